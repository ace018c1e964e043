"""`Campaign`: the arguments and documentation of everything that a user can do. Its parts do the work.

Running, amending, reports and campaign files are imported where they are used, so that a prediction does not wait
for them to load.

An amendment is a recorded change to the system or the settings. Runs that it makes untrue are set aside.
"""

from __future__ import annotations

import copy
import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulation import LinkedGaSP
from emulation._support import replacing
from simulators import System
from simulators._support import checked_switch

from .._design import RuleFunction
from .._errors import CampaignError, log
from .._exchange import (
    exclusion_events,
    history,
    inclusion_events,
    model_named,
    proposal_of,
    proposals_dataset,
    retry_events,
    runs_dataset,
    system_runs,
)
from .._record import (
    Limited,
    Limits,
    OtherSystemError,
    Proposal,
    Retried,
    Settings,
    State,
    checked_int,
    is_driven,
    keywords,
)
from .._views import TestRuns, score_sections, status_html, status_lines, status_of
from ._courier import Courier
from ._handle import Handle
from ._opening import begin_or_resume
from ._outside_runs import OutsideRuns
from ._reader import Reader
from ._writer import Writer

if TYPE_CHECKING:
    import xarray as xr

    from .._amending import Amendment
    from .._config import Plan


class Campaign:
    """Choose, make and record the runs of a system's models, and build an emulator from those runs.

    A campaign is an adaptive design of experiments (active learning). It starts with a small Latin hypercube, the
    *initial design*. After that, it fits a Gaussian process (GP) to each model's outputs, and chooses each further run
    where that run should lower the emulator's error most.

    Every run is recorded in a *journal*, a file in the campaign's folder. Creating a ``Campaign`` makes no runs. It
    begins a new journal, or resumes the one that the folder already has. Call ``run`` to make runs. Any thread may
    read a campaign while it runs. Warnings and progress go to the logger named ``linkgasp``.

    The parameters from ``initial`` on, other than ``candidates`` and ``goal``, are the campaign's *settings*. They are
    stored when the campaign begins. If you resume a campaign with other settings, it warns and keeps the stored ones.
    Use ``amend`` to change them. ``rule="variance"`` with ``kernel="matern-2.5"`` gives the method of Ming and
    Guillas's paper.

    Parameters
    ----------
    system
        The models, and the ranges of the system's inputs. To resume a campaign, give the same variables, ranges,
        dimensions, constraints, constants, seeds and links as before. The outputs' scales and units, the models' costs
        and a loop's guesses may change.
    directory
        The campaign's folder, which holds its journal and the files of its runs. It is created if it does not exist.
    initial
        The number of runs of each model in the initial design. The default is the largest of 7, the most inputs of any
        model plus 4, and 3 times the most values of any choice input. Imported runs count towards this number.
    seed
        The seed of the campaign's random numbers. When runs are made one at a time, the same seed gives the same
        design. The default is 0.
    rule
        The acquisition function, which scores the possible next runs. The default, ``"integrated"``, takes the run that
        lowers the outputs' variance most, averaged over the inputs' ranges (IMSE) and divided by the run's price.
        ``"variance"`` is the paper's rule, which runs the model that adds most variance, at the point where the
        variance is largest. You may also name a rule that another package registers or, in Python, give a function or a
        ``Rule``.
    kernel
        The GPs' covariance function: ``"exponential"``, ``"matern-1.5"``, ``"matern-2.5"`` and so on up to
        ``"matern-50.5"``, or ``"squared-exponential"``. The default, ``"auto"``, chooses one for each output from its
        runs.
    candidates
        The points among which each run is chosen. Give the number of fresh points to score for each choice, which is
        1,024 by default. Or give a table of your own points, with a column for each of the system's inputs and at most
        a million rows. The initial design is then drawn from that table too. The last value that you gave is kept.
    goal
        A question to aim the runs at, such as ``{"minimise": "cost"}`` or ``{"threshold": {"stress": 200}}``. It has
        one of the keys ``minimise``, ``maximise``, ``threshold`` and ``observed``, or ``laws`` alone. It is kept until
        you give another, and ``{}`` ends it. With no goal, the runs lower the average error over the inputs' ranges.
    trend
        The GPs' mean function: ``"constant"``, which is the default, ``"linear"``, or a list of terms such as
        ``["w", "sin(x)", "x**2"]``. A variable that another model makes may appear only as a bare name. A variable on a
        log or logit scale means its logarithm or logit, and a choice input gives one term for each of its values. A
        term must be finite over the inputs' ranges, and have at most 2,000 characters.
    nugget
        How the GPs treat noise. ``"auto"`` passes through the runs unless they show noise, ``"estimate"`` always fits
        noise, and ``"smallest"`` always passes through the runs. A number fixes the noise, as a fraction of the GP's
        variance. The default is ``"auto"``. If you name a kernel, the default is to pass through the runs unless runs
        at the same inputs disagree.
    form
        How the kernel combines several inputs: ``"product"`` (separable), ``"radial"`` or ``"additive"``. ``"auto"``
        chooses between product and radial. The default is ``"auto"``, or ``"product"`` if you name a kernel.
    prior
        The prior on the length scales and the nugget: ``"jointly-robust"``, which is the default, or ``"reference"``.
        ``"none"`` maximises the marginal likelihood alone.
    scale
        The scale on which an output is emulated, unless that output declares its own: ``"linear"``, which is the
        default, ``"log"`` or ``"logit"``. ``"auto"`` chooses a scale for each output from its runs.
    costs
        What a run is taken to cost when the next run is chosen. The default, ``"declared"``, uses each model's
        ``cost``. ``"measured"`` uses the models' run times in seconds, and ``"equal"`` treats all models the same.
        Costs count for less under a ``budget`` with no ``max_cost``. A model with ``cost=0`` is always free.
    polish
        Whether to improve the best candidates by a local search before choosing one. It is on by default, except with
        the rule ``"variance"``. Points from your own table of candidates are never moved.
    calibrate
        Whether to apply variance scaling, which adjusts each GP's variance from place to place to match the errors that
        it has really made. It is on by default, except with the rule ``"variance"`` and a named kernel. This setting
        has nothing to do with fitting inputs to measurements.
    covariances
        Whether to allow for the correlation between a model's inputs when they come from the same upstream model. It is
        on by default.
    independent
        A range for each variable that passes between models, such as ``[0, 1]`` under the name ``w``. Each model then
        gets its own Latin hypercube as its initial design. By default, one Latin hypercube is passed through the whole
        system, so that each model is run on what the models upstream really gave.
    emulators
        Settings for single models, by model name, such as ``{"flow": {"kernel": "matern-1.5"}}``. A model may have its
        own ``kernel``, ``trend``, ``nugget``, ``form`` and ``prior``. By default, all models share the campaign's.

    Attributes
    ----------
    directory
        The campaign's folder, as an absolute ``pathlib.Path``.

    Raises
    ------
    CampaignError
        If a setting is not valid, or the folder holds a campaign on a different system.

    Examples
    --------
    >>> from linkgasp import Campaign, Model, System
    >>> system = System({"x": (0, 1)}, [Model("square", lambda x: x**2, outputs=["y"])])
    >>> campaign = Campaign(system, "runs/square").run(budget=8, inline=True)
    >>> campaign.status()["runs"]
    8
    >>> round(campaign.emulator.predict({"x": [0.5]}).y.item(), 2)
    0.25
    """

    @keywords(Settings)
    def __init__(
        self,
        system: System,
        directory: str | os.PathLike[str],
        initial: int | None = None,
        seed: int | None = None,
        rule: str | RuleFunction | None = None,
        kernel: str | None = None,
        *,
        candidates: object = None,
        goal: Mapping[str, object] | None = None,
        **settings: object,
    ) -> None:
        if not isinstance(system, System):
            raise CampaignError(
                f"A campaign needs a System, not {system!r}. For a built-in one, use linkgasp.load. "
                "For a campaign file, use Campaign.from_file."
            )
        settings = {"initial": initial, "seed": seed, "rule": rule, "kernel": kernel, **settings}
        self._assemble(begin_or_resume(system, Path(directory).absolute(), rule, settings, candidates, goal))

    def _assemble(self, handle: Handle) -> None:
        self.directory = handle.directory
        self._handle = handle
        self._ledger = handle.ledger
        self._reader = Reader(handle)
        self._writer = Writer(handle)
        self._courier = Courier(handle, self._writer)
        self._outside_runs = OutsideRuns(handle, self._courier)

    @classmethod
    def open(cls, directory: str | os.PathLike[str]) -> Campaign:
        """Open an existing campaign without the code of its simulators.

        The campaign may be running in another process. You can predict, export, import, ask, tell and amend through
        the result, but you cannot call ``run`` on it.

        Parameters
        ----------
        directory
            The campaign's folder.

        Returns
        -------
        Campaign
            The campaign, with the system that its journal describes.

        Raises
        ------
        CampaignError
            If the folder has no journal, or the journal is damaged or comes from a newer release.

        Examples
        --------
        >>> from linkgasp import Campaign, Model, System
        >>> system = System({"x": (0, 1)}, [Model("square", lambda x: x**2, outputs=["y"])])
        >>> _ = Campaign(system, "runs/square", initial=10)
        >>> Campaign.open("runs/square").settings["initial"]
        10
        """
        campaign = cls.__new__(cls)
        campaign._assemble(Handle(Path(directory).absolute(), system=None, rule=None))
        return campaign

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], directory: str | os.PathLike[str] | None = None) -> Campaign:
        """Begin or resume the campaign that a campaign file describes.

        Only the command ``linkgasp run`` reads the file's limits, such as ``budget``, and its ``[cluster]`` table. In
        Python, give those to ``run``. A campaign file can run code, so open only files that you trust.

        Parameters
        ----------
        path
            The campaign file, in TOML.
        directory
            The campaign's folder. By default it is the file's ``directory`` key or, if there is none, ``runs/NAME``
            beside a file called ``NAME.toml``.

        Returns
        -------
        Campaign
            The campaign, with the file's system and settings.
        """
        from .._config import read_campaign_file

        return campaign_of(read_campaign_file(Path(path)), directory)

    # Making runs

    @keywords(Limits)
    def run(
        self,
        budget: int | None = None,
        client: object = None,
        parallel: int | None = None,
        inline: bool = False,
        *,
        until: Callable[[Campaign], bool] | None = None,
        workers: int | None = None,
        cluster: Mapping[str, object] | None = None,
        candidates: object = None,
        goal: Mapping[str, object] | None = None,
        retries: int = 5,
        progress: bool | None = None,
        **limits: float | None,
    ) -> Campaign:
        """Make runs until a limit is reached, and wait for the last of them to finish.

        The process that calls this method becomes the campaign's *driver*: it chooses the runs and records their
        results. To resume a campaign that was stopped or killed, make the same call again.

        The *limits* are ``budget``, ``max_cost``, ``max_seconds`` and ``target_error``. The first one that is reached
        stops the campaign, and ``status()["reason"]`` then says which it was. If you give no limit and no ``until``,
        the previous call's limits apply.

        ``client``, ``cluster``, ``workers`` and ``inline`` each say where the runs are made, so give at most one of
        them. With none, linkgasp starts a Dask cluster on this machine, and closes it at the end.

        Parameters
        ----------
        budget
            The total number of runs, of all models, over the campaign's whole life. Failed runs count, and imported
            runs do not. A retried run takes the place of its failure. If the campaign has never been given a limit, the
            default is three times the number of runs in the initial design. Models with ``cost=0`` are left out of
            both numbers.
        client
            A Dask ``Client``, a Dask cluster, or a scheduler's address. It is left open afterwards.
        parallel
            The number of runs to keep going at once. By default, it is as many as the workers can hold.
        inline
            Whether to make the runs in this process, one at a time, with no Dask cluster. It is off by default, and
            suits fast models and debugging.
        until
            A function that takes the campaign, and returns true to stop it. It is called after each run.
        workers
            The number of worker processes to start on this machine. The default is one for each core.
        cluster
            A cluster for linkgasp to start and close, such as a pool of Slurm jobs. Give a dict with the keys of a
            campaign file's ``[cluster]`` table.
        candidates
            The points among which each run is chosen, as for ``Campaign``. By default, the last value given is kept.
        goal
            A question to aim the runs at, as for ``Campaign``. By default the last goal is kept, and ``{}`` ends it.
        retries
            How many times to start a run again after it is interrupted, for example by a killed worker or the end of a
            job's walltime. The count carries over when you resume the campaign. After that, the run is abandoned. A run
            that fails by itself is not started again. The default is 5.
        progress
            Whether to show the live view of progress. By default, it is shown in a terminal or a notebook. Without it,
            a line of progress is logged from time to time.
        max_cost
            The total cost of the runs over the campaign's whole life, in the unit of the models' ``cost``. It is in
            seconds if the setting ``costs`` is ``"measured"``. By default there is no such limit.
        max_seconds
            The time, in seconds, after which no new run is started. Runs that have started are allowed to finish. By
            default there is no such limit.
        target_error
            Stop when every output's estimated error is this small. The error is the root-mean-square error as a
            fraction of the output's range (NRMSEP), or the relative error for an output on a log scale. Noise does not
            count, and an output that has never varied meets no target. With a goal, the target applies to the error of
            the goal's answer. By default there is no target.

        Returns
        -------
        Campaign
            This campaign, so that you can chain calls.

        Raises
        ------
        CampaignError
            If another driver is running the campaign, or the campaign cannot go on, as when a model fails every time.
        KeyboardInterrupt
            On Ctrl-C, once the campaign has stopped cleanly.
        SystemExit
            On SIGTERM, once the campaign has stopped cleanly.

        Examples
        --------
        >>> from linkgasp import Campaign, Model, System
        >>> system = System({"x": (0, 1)}, [Model("square", lambda x: x**2, outputs=["y"])])
        >>> campaign = Campaign(system, "runs/square").run(budget=8, inline=True)
        >>> campaign.status()["reason"]
        'budget'

        The budget is a total, so this makes one more run:

        >>> campaign.run(budget=9, inline=True).status()["runs"]
        9
        """
        from ._driving import Venue, drive

        parallel = None if parallel is None else checked_int("parallel", parallel, least=1)
        checked_limits = Limits(budget, **limits)
        retries = checked_int("retries", retries, least=0)
        inline = checked_switch("inline", inline, CampaignError)
        drive(
            self._handle,
            self._writer,
            Venue(client=client, cluster=cluster, workers=workers, inline=inline),
            checked_limits,
            until=(lambda: until(self)) if until else None,
            parallel=parallel,
            retries=retries,
            candidates=candidates,
            goal=goal,
            progress=progress,
        )
        return self

    @keywords(Limits)
    def limit(self, **limits: Any) -> None:
        """Change the limits of a campaign while it runs.

        You can call this from any process that sees the campaign's folder. Limits that you do not give stay as they
        are. The change also survives a restart with the original limits, as when a batch job is requeued.

        Parameters
        ----------
        budget
            The new total number of runs.
        max_cost
            The new total cost of the runs.
        max_seconds
            The new time, in seconds, after which no run is started.
        target_error
            The new estimated error at which to stop. ``run`` describes all four limits in full.

        Raises
        ------
        CampaignError
            If you give no limit, or the campaign has never been run.
        """
        new_limits = Limits(**limits)
        if new_limits == Limits():
            raise CampaignError("Give a limit to change, such as the budget.")
        if not self._handle.snapshot().started:
            raise CampaignError("The campaign has not been run yet. Give its limits when you run it.")
        self._courier.send(lambda state: [Limited(new_limits)])

    def stop(self) -> bool:
        """Ask the running campaign to start no more runs, and to stop when the current ones finish.

        You can call this from any process that sees the campaign's folder. It does not wait for the runs, and it has
        no effect on a later call to ``run``.

        Returns
        -------
        bool
            Whether the campaign was running.
        """
        return self._courier.stop_driver()

    # Runs made elsewhere

    def ask(self, count: int = 1, *, models: Sequence[str] | None = None, candidates: object = None) -> list[Proposal]:
        """Propose runs for you to make yourself, outside linkgasp.

        Each proposal is *pending* until you give its result to ``tell``, or give it up with ``withdraw``. Later
        proposals allow for the pending ones. This method ignores the budget, but its runs count against the budget of
        a later ``run``.

        Parameters
        ----------
        count
            The most runs to propose. The default is 1.
        models
            The names of the models to propose runs of. By default, any model may be proposed.
        candidates
            The points among which the runs are chosen, as for ``Campaign``. They cannot be changed while the campaign
            is running.

        Returns
        -------
        list of Proposal
            The new proposals. There may be fewer than ``count``, as when a model must wait for results from upstream. A
            warning then says why.

        Examples
        --------
        >>> from linkgasp import Campaign, Model, System
        >>> system = System({"dose": (0, 1)}, [Model("assay", None, ["dose"], ["effect"])])
        >>> campaign = Campaign(system, "runs/lab")
        >>> proposals = campaign.ask(2)
        >>> [(proposal.id, proposal.model) for proposal in proposals]
        [(0, 'assay'), (1, 'assay')]
        >>> campaign.tell(proposals[0], proposals[0].inputs["dose"] ** 2)
        >>> [proposal.id for proposal in campaign.pending]
        [1]
        """
        return self._outside_runs.ask(checked_int("count", count, least=1), models, candidates)

    def tell(
        self,
        proposal: Proposal | int,
        result: object = None,
        *,
        reason: str | None = None,
        seconds: float | None = None,
    ) -> None:
        """Record the result of a run that ``ask`` proposed.

        Parameters
        ----------
        proposal
            The proposal, or its ``id``.
        result
            The model's outputs: one number, a sequence in the order of the model's outputs, or a mapping by name. None,
            which is the default, or a value that is not finite records a failed run.
        reason
            Why the run failed. Giving a reason records a failed run, whatever ``result`` is.
        seconds
            How long the run took, if you know. It is used when the setting ``costs`` is ``"measured"``.

        Raises
        ------
        CampaignError
            If the proposal is not this campaign's, the result has the wrong shape, or the run already has another
            result. To replace a wrong result, ``exclude`` the run first.
        """
        self._outside_runs.tell(proposal, result, reason, seconds)

    def tell_table(self, data: object) -> int:
        """Record the results of several proposals from a table, as ``linkgasp tell`` does.

        A row with blank outputs stays pending, and a result that is already recorded is skipped. If any row is
        refused, nothing is recorded.

        Parameters
        ----------
        data
            A file's path, a DataFrame, a Dataset or a mapping of columns. It needs a ``run`` column with the proposals'
            ids, and a column for each output. ``table_of`` makes such a table.

        Returns
        -------
        int
            The number of results that were new.
        """
        return self._outside_runs.tell_table(data)

    def withdraw(self, proposal: Proposal | int) -> None:
        """Give up a pending proposal, which then does not count against the budget.

        Parameters
        ----------
        proposal
            The proposal, or its ``id``.
        """
        self._outside_runs.withdraw(proposal)

    @property
    def pending(self) -> list[Proposal]:
        """The proposed runs that have no result yet, as a list of ``Proposal``."""
        state = self._handle.snapshot()
        return [proposal_of(state, run) for run in state.pending]

    def table_of(self, proposals: Sequence[Proposal]) -> xr.Dataset:
        """Make a table of proposals to fill in, like the one that ``linkgasp ask`` writes.

        Parameters
        ----------
        proposals
            The proposals, from ``ask`` or ``pending``.

        Returns
        -------
        xarray.Dataset
            Along the dimension ``run``: the ``model``, the inputs and any seed of each proposal, with NaN for its
            outputs and a blank ``status`` and ``reason``. Fill it in and give it to ``tell_table``.
        """
        return proposals_dataset(self._handle.snapshot(), proposals)

    def add_runs(
        self, model: Any, data: object = None, *, replace: bool | Callable[[list[int]], bool] = False
    ) -> dict[str, int]:
        """Import runs that you already have, from a table or from another campaign.

        Call ``add_runs(data)`` to give the runs to every model whose inputs and outputs the table holds. Call
        ``add_runs(model, data)`` to give them to one model. Imported runs count towards the initial design, and not
        towards the budget. Runs that the campaign already has are skipped.

        Parameters
        ----------
        model
            The name of the model that made the runs. A ``same_as`` model's table has that model's own variables. If
            this is the only argument, it is taken as ``data``.
        data
            A table with a row for each run and a column for each variable: a file's path, a DataFrame, a Dataset or a
            mapping of columns. It may also be another ``Campaign``, or that campaign's folder.
        replace
            Whether to exclude earlier runs that the table contradicts, as you would want after correcting a table. By
            default both versions are kept, and a warning names the earlier runs. You may also give a function, which
            takes the numbers of those runs and returns whether to exclude them.

        Returns
        -------
        dict
            The number of new runs of each model, by name. Unless you name a ``same_as`` model, its runs are counted
            under its simulator.

        Raises
        ------
        CampaignError
            If the table cannot be read or does not fit the models. Nothing is imported in that case.

        Examples
        --------
        >>> from linkgasp import Campaign, Model, System
        >>> system = System({"dose": (0, 1)}, [Model("assay", None, ["dose"], ["effect"])])
        >>> campaign = Campaign(system, "runs/lab")
        >>> table = {"dose": [0.1, 0.5, 0.9], "effect": [0.01, 0.25, 0.81]}
        >>> campaign.add_runs(table)
        {'assay': 3}
        >>> campaign.add_runs(table)
        {'assay': 0}
        """
        if data is None:
            data = model
            model = None
        if isinstance(data, Campaign):
            data = data.directory
        if not callable(replace):
            replace = checked_switch("replace", replace, CampaignError)
        return self._outside_runs.add_runs(model, data, replace)

    # Changing the study

    def exclude(self, runs: object, reason: str) -> None:
        """Leave runs out of the emulator, because their results are wrong.

        The runs stay in the journal, and still count against the budget. The campaign may later choose the same inputs
        again. ``include`` undoes this.

        Parameters
        ----------
        runs
            The number of a run, or several numbers, as listed in ``runs().run``.
        reason
            Why the runs are excluded. It is stored with them, and may not be empty.

        Examples
        --------
        >>> from linkgasp import Campaign, Model, System
        >>> system = System({"dose": (0, 1)}, [Model("assay", None, ["dose"], ["effect"])])
        >>> campaign = Campaign(system, "runs/lab")
        >>> _ = campaign.add_runs({"dose": [0.1, 0.5, 0.9], "effect": [0.01, 25.0, 0.81]})
        >>> campaign.exclude([1], reason="in per cent by mistake")
        >>> campaign.runs().status.values.tolist()
        ['ok', 'excluded', 'ok']
        """
        numbers = _rereadable(runs)
        self._courier.send(lambda state: exclusion_events(state, numbers, reason))

    def include(self, runs: object) -> None:
        """Put excluded runs back into the emulator.

        Parameters
        ----------
        runs
            The number of a run, or several numbers, as listed in ``runs().run``.

        Raises
        ------
        CampaignError
            If a run was set aside by an amendment, and not excluded. ``amend(restore=...)`` brings such runs back.
        """
        numbers = _rereadable(runs)
        self._courier.send(lambda state: inclusion_events(state, numbers))

    def retry(self, runs: object = None, *, model: str | None = None) -> list[int]:
        """Make failed runs again, after you have fixed a cause that had nothing to do with their inputs.

        A campaign normally keeps away from inputs where a run has failed. This method lifts that for these runs, and
        queues each one again with the same inputs and seed. A running campaign makes them next. Otherwise the next
        ``run`` or ``ask`` does, even if the budget is spent or the target is met. The new run takes the failure's
        place in the budget and in the initial design. The failure stays in the journal.

        Parameters
        ----------
        runs
            The numbers of failed or abandoned runs, as listed in ``runs().run``. By default, all such runs that have
            not been retried yet.
        model
            The name of a model, to retry only its runs. By default, every model's runs are retried.

        Returns
        -------
        list of int
            The numbers of the runs that are newly queued.

        Raises
        ------
        CampaignError
            If one of ``runs`` has not failed. No run is retried in that case.
        """
        numbers = _rereadable(runs)
        events = self._courier.send(lambda state: retry_events(state, numbers, model))
        return [id for event in events if isinstance(event, Retried) for id in event.runs]

    @keywords(Settings)
    def amend(
        self,
        system: System | None = None,
        *,
        replace: Sequence[str] = (),
        keep: Sequence[str] = (),
        restore: Sequence[str] = (),
        rename: Mapping[str, str] | None = None,
        was: Mapping[str, object] | None = None,
        candidates: object = None,
        goal: Mapping[str, object] | None = None,
        dry_run: bool = False,
        show: Callable[[Amendment], object] | None = None,
        **settings: object,
    ) -> Campaign:
        """Change the campaign's system or settings, and keep every run that is still valid.

        The change is recorded in the journal as an *amendment*. Runs that it makes invalid are *set aside*: they stay
        in the journal, but the emulator does not use them. The campaign must not be running, unless only formulas or
        costs change. The page "Rules for amendments" in the manual says what each kind of change does to earlier runs.

        Parameters
        ----------
        system
            The changed system. By default, the system stays as it is.
        replace
            The names of models that give different results from before. Their earlier runs are set aside.
        keep
            The names of models whose results are unchanged, although their code has changed, they have gained or lost a
            constant, or they have lost an input. Their earlier runs are kept. This does not cover a constant with a new
            value. For a new input, use ``was``.
        restore
            The names of models whose runs were set aside by mistake. This brings back the runs that were set aside
            most recently, provided that the model has not been run since.
        rename
            The new name of each renamed variable, constant or model, as ``{"old": "new"}``. ``{"reactor.w": "v"}``
            makes the one model ``reactor`` read ``v`` in place of ``w``.
        was
            For each new input, the value that it had in all earlier runs, such as ``{"pressure": 1.0}``. Without that
            value, the earlier runs of a model with a new input are set aside. You need not give it for an input that
            was a constant, or a function's default argument.
        candidates
            New candidate points, as for ``Campaign``. By default, the present ones are kept.
        goal
            A new goal, as for ``Campaign``. By default the present goal is kept, and ``{}`` ends it.
        dry_run
            Whether only to show what would change, and record nothing. It is off by default.
        show
            A function, such as ``print``, that is called with the ``Amendment`` before anything changes. By default, a
            dry run prints the amendment, and a real one logs its notes as warnings.
        kernel, trend, nugget, form, prior, initial, seed, rule
            New values for these settings, which ``Campaign`` describes. A setting that you do not give stays as it is.
            To go back to a default, give that default.
        scale, costs, polish, calibrate, covariances, independent, emulators
            New values for the remaining settings, in the same way.

        Returns
        -------
        Campaign
            This campaign, ready to run with the changed system.

        Raises
        ------
        CampaignError
            If the campaign is running and cannot take the change, or linkgasp cannot tell whether a variable was
            renamed or replaced.

        Examples
        --------
        >>> from linkgasp import Campaign, Model, System
        >>> assay = Model("assay", None, ["dose"], ["effect"])
        >>> campaign = Campaign(System({"dose": (0, 1)}, [assay]), "runs/lab")
        >>> _ = campaign.add_runs({"dose": [0.1, 0.5, 0.9], "effect": [0.01, 0.25, 0.81]})
        >>> _ = campaign.amend(System({"dose": (0, 2)}, [assay]), show=lambda amendment: print(amendment.kept))
        {'assay': 3}
        """
        from ._amend import Change, amend, preview

        change = Change(
            system=system,
            settings=settings,
            candidates=candidates,
            goal=goal,
            replace=replace,
            keep=keep,
            restore=restore,
            rename=rename,
            was=was,
        )
        if checked_switch("dry_run", dry_run, CampaignError):
            preview(self._handle, change, show or print)
        else:
            amend(self._handle, self._writer, change, show)
        return self

    # The emulator and its answers

    @property
    def emulator(self) -> LinkedGaSP:
        """The emulator (surrogate model) of the whole system, built from every usable run so far.

        It is a ``LinkedGaSP``, with the fitted parameters that the journal holds. An emulator never changes, so read
        this property again after more runs. Reading it raises ``CampaignError`` while there are too few runs.
        """
        return self._reader.emulator()

    def composite(self) -> LinkedGaSP:
        """Fit an emulator that treats the whole system as one black box, to compare with the linked emulator.

        This is the paper's *composite* emulator: one GP from the system's inputs straight to each output. It is fitted
        to ``system_runs()``, with the campaign's own settings, including variance scaling.

        Returns
        -------
        LinkedGaSP
            An emulator with a single node.

        Raises
        ------
        CampaignError
            If the system has a loop, and you have not imported converged runs of the whole system.
        """
        return self._reader.composite()

    def answer(self, goal: Mapping[str, object] | None = None, **options: object) -> xr.Dataset:
        """Answer a goal from the emulator, in more detail than the running estimate in ``status()["answer"]``.

        A search for an optimum keeps away from inputs where runs have failed.

        Parameters
        ----------
        goal
            The question, in the form that ``Campaign`` takes. By default, it is the campaign's own goal. Giving one
            here does not change where later runs go.
        **options
            Further keywords for the function that answers the goal. That is ``optimise`` for ``minimise`` or
            ``maximise``, ``exceedance`` for ``threshold``, ``infer`` for ``observed``, and ``propagate_uncertainty``
            for ``laws`` alone.

        Returns
        -------
        xarray.Dataset
            The result of that function.

        Raises
        ------
        CampaignError
            If there is no goal, or there are too few runs for an emulator.
        """
        return self._reader.answer(goal, options)

    def validate(
        self, test: TestRuns | str | os.PathLike[str] | None = None, *, folds: int | None = None
    ) -> dict[str, xr.Dataset]:
        """Measure the emulator's accuracy by cross-validation and on any test runs, as ``linkgasp validate`` does.

        Parameters
        ----------
        test
            Runs of the whole system that the campaign has not seen: a file's path, a DataFrame, a Dataset or a mapping
            of columns. By default there are none.
        folds
            The number of folds for k-fold cross-validation, or 0 to skip it. The default is 5, unless there are so many
            runs that refitting would be slow.

        Returns
        -------
        dict of xarray.Dataset
            A Dataset of scores, like that of the function ``validate``, for each test that the runs allow:

            - ``"models"``: each model's own GPs, by leave-one-out.
            - ``"linked"``: the linked emulator, by leave-one-out over runs of the whole system.
            - ``"models_refitted"``, ``"linked_refitted"``: the same two, by k-fold with refitting.
            - ``"composite_refitted"``: the ``composite`` emulator, on the same folds.
            - ``"test"``, ``"composite_test"``: the linked and the composite emulator, on the test runs.
        """
        return score_sections(self.emulator, self, self._reader.test_runs(test), folds)

    def outliers(self) -> xr.Dataset:
        """Find runs whose results are far from what the other runs predict, and so may be wrong.

        Returns
        -------
        xarray.Dataset
            Along the dimension ``outlier``: the ``run`` number, the ``output``, its ``observed`` and ``predicted``
            values, and the ``standardised`` error. You can give the numbers to ``exclude``.
        """
        return self._reader.outliers()

    def report(
        self,
        path: str | os.PathLike[str],
        test: TestRuns | str | os.PathLike[str] | None = None,
        *,
        folds: int | None = None,
        target_error: float | None = None,
    ) -> None:
        """Write a report on the campaign, as one HTML file that works offline.

        The report has a verdict on the emulator's accuracy, an explorer with a slider for each input, and plots.

        Parameters
        ----------
        path
            The file to write. An existing file is replaced.
        test
            Test runs of the whole system, as for ``validate``. By default there are none.
        folds
            The number of folds for cross-validation, as for ``validate``.
        target_error
            An error to aim for. The report forecasts how many runs would reach it. The default is the campaign's own
            target, if it has one.
        """
        from .._report import page

        target = Limits(target_error=target_error).target_error
        with replacing(path) as partial:
            html = page(self, self._reader.test_runs(test), folds, target)
            partial.write_text(html, encoding="utf-8", errors="replace")

    # What is on record

    @property
    def system(self) -> System:
        """The campaign's ``System``.

        After ``Campaign.open``, it is rebuilt from the journal, and its models have no simulators to run.
        """
        return self._handle.system

    @system.setter
    def system(self, system: System) -> None:
        self._handle.given_system = system

    def _snapshot(self) -> State:
        return self._handle.snapshot()

    @property
    def id(self) -> str:
        """A random identifier, which is given to the campaign when it begins."""
        return self._ledger.state.id

    @property
    def settings(self) -> dict[str, Any]:
        """The campaign's present settings, as a dict with the keywords of ``Campaign`` as its keys."""
        return self._handle.snapshot().settings.as_dict()

    @property
    def goal(self) -> dict[str, Any]:
        """The campaign's present goal, as a dict in the journal's form. It is empty if there is no goal."""
        return copy.deepcopy(self._handle.snapshot().goal)

    def runs(self, model: str | None = None) -> xr.Dataset:
        """List the campaign's runs, as the table that ``linkgasp export`` writes.

        ``add_runs`` imports this table into another campaign as the same runs. The page "Tables of runs" in the manual
        describes each column.

        Parameters
        ----------
        model
            The name of a model, to list only its runs and variables. By default, every model's runs are listed.
            A model with ``same_as`` gives those of the model that it names. An exact model has no runs.

        Returns
        -------
        xarray.Dataset
            Each variable and seed along the dimension ``run``, whose coordinate holds the runs' numbers. A variable is
            NaN in the runs of a model that does not use it. ``status`` is ``"ok"``, ``"failed"``, ``"pending"``,
            ``"abandoned"``, ``"excluded"`` or ``"set aside"``. The other columns are ``model``, ``origin``,
            ``started``, ``seconds``, ``reason``, ``revision``, ``excused``, ``guessed`` and ``definition``. Each of the
            last four gets a trailing underscore if one of your variables has its name.

        Examples
        --------
        >>> from linkgasp import Campaign, Model, System
        >>> system = System({"dose": (0, 1)}, [Model("assay", None, ["dose"], ["effect"])])
        >>> campaign = Campaign(system, "runs/lab")
        >>> _ = campaign.add_runs({"dose": [0.1, 0.9], "effect": [0.01, 0.81]})
        >>> campaign.runs().effect.values.tolist()
        [0.01, 0.81]
        """
        state = self._handle.snapshot()
        if state.waiting_runs and is_driven(self.directory):
            log.warning("The last %d runs wait for the driver, and their numbers may change.", state.waiting_runs)
        return runs_dataset(state, None if model is None else model_named(state.system, model).name)

    def system_runs(self) -> xr.Dataset:
        """List the points at which every model has been run in turn, so that the whole system's result is known.

        These come from the initial design and from imported tables. Later runs are of one model at a time, and are not
        listed. The initial design does not converge a loop, so a system with a loop has only the imported points.

        Returns
        -------
        xarray.Dataset
            Every variable of the system, along the dimension ``run``. The values of formulas are worked out.
        """
        return system_runs(self._handle.snapshot())

    def history(self) -> xr.Dataset:
        """List how the emulator's estimated error changed as the runs were made.

        Returns
        -------
        xarray.Dataset
            ``error`` over the dimensions ``step`` and ``output``, and each model's ``share`` of the error over ``step``
            and ``model``. The coordinates ``runs`` and ``cost`` give what had been spent at each step. A noisy system
            also has ``noise``, in the same form as ``error``. A campaign with a goal also has its ``answer`` at each
            step, with a 95% interval from ``answer_low`` to ``answer_high``. The runs of models with ``cost=0`` are
            counted apart, in the coordinate ``free_runs``.
        """
        return history(self._handle.snapshot())

    def status(self) -> dict[str, Any]:
        """Summarise the campaign's progress, as ``linkgasp status --json`` does.

        Returns
        -------
        dict
            Plain values that can be written as JSON. ``"state"`` is ``"new"``, ``"running"`` or ``"stopped"``, and
            ``"reason"`` says why the campaign stopped. ``"runs"`` counts the finished runs that were charged to the
            budget. ``"errors"`` has each output's estimated error, ``"models"`` has each model's counts of runs, and
            ``"warnings"`` lists reasons to doubt the emulator. The manual's reference page on the status has every key.
        """
        return status_of(self).as_dict()

    def watch(self, every: float = 1.0) -> None:
        """Show the live view of a campaign that another process is running, until that campaign stops.

        It works in a terminal or a notebook.

        Parameters
        ----------
        every
            The seconds between looks at the journal. The default is 1.
        """
        from .._views import watch

        watch(self._ledger, every)

    def __repr__(self) -> str:
        return f"<Campaign in {self.directory}. {' '.join(status_lines(status_of(self)))}>"

    def _repr_html_(self) -> str:
        return status_html(status_of(self))


def _rereadable(runs: Any) -> object:
    """A request may have to be prepared more than once, and an iterator would be empty the second time."""
    return list(runs) if hasattr(runs, "__next__") else runs


def campaign_of(plan: Plan, directory: str | os.PathLike[str] | None = None, **overrides: Any) -> Campaign:
    """Begin or resume the campaign of a file or a named system. Any error starts with that name."""
    try:
        return Campaign(plan.system, directory or plan.directory, **plan.settings | overrides)
    except OtherSystemError as error:
        command = ["linkgasp", "amend", plan.source]
        if directory:
            command += ["--dir", str(directory)]
        raise CampaignError(
            f"{plan.source}: {error.finding} To change it, and keep every run that is still true: {shlex.join(command)}"
        ) from None
    except CampaignError as error:
        raise CampaignError(f"{plan.source}: {error}") from None
