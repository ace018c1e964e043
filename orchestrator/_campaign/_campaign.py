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
    """An adaptive design for a system, kept in `directory`. An existing campaign there is resumed.

    A campaign keeps its settings until it is amended. docs/reference.md describes each, with its default.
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
            raise CampaignError(f"A campaign needs a System, not {system!r}. For a built-in one, use simulators.load.")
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
        """Open a campaign, live or not, without its simulators' code. It can do everything but run the models."""
        campaign = cls.__new__(cls)
        campaign._assemble(Handle(Path(directory).absolute(), system=None, rule=None))
        return campaign

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], directory: str | os.PathLike[str] | None = None) -> Campaign:
        """Begin or resume the campaign that a TOML file describes. Only `linkgasp run` uses its limits and cluster."""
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
        """Make runs until a limit is reached, then wait for those in flight. `status()` says why it stopped.

        `budget` counts runs over the campaign's whole life, failures included. With no limit at all, the last
        call's limits hold.

        `client` is a Dask Client, cluster or address, and is left open. `cluster` is a campaign file's [cluster]
        table. With neither, a local cluster of `workers` is started and closed. `inline` runs in this process.

        `goal` aims the runs at one question, and `target_error` is then the error of its answer. A goal holds until
        another is given, and `{}` ends it.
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
        """Change the running driver's limits, such as its budget. They still hold if it is resumed as it was run."""
        new_limits = Limits(**limits)
        if new_limits == Limits():
            raise CampaignError("Give a limit to change, such as the budget.")
        if not self._handle.snapshot().started:
            raise CampaignError("The campaign has not been run yet. Give its limits when you run it.")
        self._courier.send(lambda state: [Limited(new_limits)])

    def stop(self) -> bool:
        """Ask the driver to stop once the runs in flight have finished. Returns whether one was running."""
        return self._courier.stop_driver()

    # Runs made elsewhere

    def ask(self, count: int = 1, *, models: Sequence[str] | None = None, candidates: object = None) -> list[Proposal]:
        """Propose up to `count` runs for the caller to make, of any model or of `models`. They wait to be told."""
        return self._outside_runs.ask(checked_int("count", count, least=1), models, candidates)

    def tell(
        self,
        proposal: Proposal | int,
        result: object = None,
        *,
        reason: str | None = None,
        seconds: float | None = None,
    ) -> None:
        """Record a proposal's outputs: a number, a sequence or a mapping. None, NaN or a `reason` is a failure."""
        self._outside_runs.tell(proposal, result, reason, seconds)

    def tell_table(self, data: object) -> int:
        """Record the results in a table with a "run" column, as `linkgasp tell` does. Returns how many were new."""
        return self._outside_runs.tell_table(data)

    def withdraw(self, proposal: Proposal | int) -> None:
        """Give up a pending proposal. It is not charged to the budget."""
        self._outside_runs.withdraw(proposal)

    @property
    def pending(self) -> list[Proposal]:
        """The proposals that have no result yet."""
        state = self._handle.snapshot()
        return [proposal_of(state, run) for run in state.pending]

    def table_of(self, proposals: Sequence[Proposal]) -> xr.Dataset:
        """The table that `linkgasp ask` writes: the proposals' inputs, and blanks to fill in for `tell_table`."""
        return proposals_dataset(self._handle.snapshot(), proposals)

    def add_runs(
        self, model: Any, data: object = None, *, replace: bool | Callable[[list[int]], bool] = False
    ) -> dict[str, int]:
        """Import runs from a file, DataFrame, Dataset, mapping or other campaign. Returns how many were new, by model.

        With no model, as in `add_runs(data)`, the table feeds every model whose variables it holds. Earlier runs that
        the table contradicts are named in a warning or, with `replace`, excluded. `replace` may also be a function
        that is given those runs' numbers and decides.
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
        """Leave these runs out of the emulator, by their numbers. They stay in the journal, with the reason."""
        numbers = _rereadable(runs)
        self._courier.send(lambda state: exclusion_events(state, numbers, reason))

    def include(self, runs: object) -> None:
        """Use runs again that were excluded."""
        numbers = _rereadable(runs)
        self._courier.send(lambda state: inclusion_events(state, numbers))

    def retry(self, runs: object = None, *, model: str | None = None) -> list[int]:
        """Have failed runs made again, and stop holding their failures against their inputs.

        Each is made at the same inputs and seed: at once by a live driver, or else by the next `run` or `ask`, even if
        the budget is spent or the target is met. The new run takes the failure's place in the budget and in the
        initial design. The failure stays on record.

        Parameters
        ----------
        runs
            The numbers of failed or abandoned runs, as in ``runs().run``. By default, all that have not been retried.
        model
            Retry only this model's runs.

        Returns
        -------
        list of int
            The numbers of the runs that are newly retried.

        Raises
        ------
        CampaignError
            If one of `runs` has not failed. Then none is retried.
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
        """Change the study to this system and these settings, and keep every run that is still true.

        `replace` names models whose earlier runs no longer hold. `keep` names those whose code changed but whose
        results did not. `restore` takes back the latest setting aside of a model's runs. `rename` maps old names to
        new. `was` gives the value that earlier runs had for a new input.

        `show`, such as `print`, is called with what will change before it does. With `dry_run`, nothing changes.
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
        """The linked emulator of every run so far, under the parameters in the journal."""
        return self._reader.emulator()

    def composite(self) -> LinkedGaSP:
        """The paper's baseline: one GaSP from the system's inputs to each output, on the whole-system runs.

        It is fitted, and its variance scaled, by the campaign's own settings.
        """
        return self._reader.composite()

    def answer(self, goal: Mapping[str, object] | None = None, **options: object) -> xr.Dataset:
        """Answer this goal, or else the campaign's own, in full. No optimum is sought where runs fail.

        The `options` go to `optimise`, `exceedance`, `infer` or `propagate_uncertainty`, whichever the goal asks for.
        """
        return self._reader.answer(goal, options)

    def validate(
        self, test: TestRuns | str | os.PathLike[str] | None = None, *, folds: int | None = None
    ) -> dict[str, xr.Dataset]:
        """Work out every score that the runs allow, beside the composite's, as `linkgasp validate` prints them.

        `test` holds fresh runs of the whole system, or names a file of them.
        `folds` is for k-fold cross-validation. It is 5 unless refitting would be slow, and 0 leaves that out.
        """
        return score_sections(self.emulator, self, self._reader.test_runs(test), folds)

    def outliers(self) -> xr.Dataset:
        """The runs that the others do not explain. This is `emulation.outliers`, with a "run" in place of each row."""
        return self._reader.outliers()

    def report(
        self,
        path: str | os.PathLike[str],
        test: TestRuns | str | os.PathLike[str] | None = None,
        *,
        folds: int | None = None,
        target_error: float | None = None,
    ) -> None:
        """Write one self-contained HTML page: a verdict, an explorer and plots.

        `test` and `folds` are as for `validate`. The page forecasts the runs that are needed to reach `target_error`,
        or else the campaign's own target.
        """
        from .._report import page

        target = Limits(target_error=target_error).target_error
        with replacing(path) as partial:
            html = page(self, self._reader.test_runs(test), folds, target)
            partial.write_text(html, encoding="utf-8", errors="replace")

    # What is on record

    @property
    def system(self) -> System:
        """The system that was given or, for a campaign that was opened, the journal's, which has no simulators."""
        return self._handle.system

    @system.setter
    def system(self, system: System) -> None:
        self._handle.given_system = system

    def _snapshot(self) -> State:
        return self._handle.snapshot()

    @property
    def id(self) -> str:
        """The random name that tells this campaign from every other."""
        return self._ledger.state.id

    @property
    def settings(self) -> dict[str, Any]:
        """The settings in force, by their keywords."""
        return self._handle.snapshot().settings.as_dict()

    @property
    def goal(self) -> dict[str, Any]:
        """The goal in force, as the journal stores it. It is empty if there is none."""
        return copy.deepcopy(self._handle.snapshot().goal)

    def runs(self, model: str | None = None) -> xr.Dataset:
        """List the campaign's runs, in a table that `add_runs` takes back as the same runs.

        Parameters
        ----------
        model
            The model whose runs are wanted. By default, every model's are listed.

        Returns
        -------
        xarray.Dataset
            The variables and seeds along the dimension ``run``, with ``model``, ``status``, ``origin``, ``started``,
            ``seconds``, ``reason``, ``revision``, ``excused``, ``guessed`` and ``definition``. Each of the last four
            gets an underscore if a variable has its name.
        """
        state = self._handle.snapshot()
        if state.waiting_runs and is_driven(self.directory):
            log.warning("The last %d runs wait for the driver, and their numbers may change.", state.waiting_runs)
        return runs_dataset(state, None if model is None else model_named(state.system, model).name)

    def system_runs(self) -> xr.Dataset:
        """Every variable, for the runs of the whole system: those of the initial design and of imported tables.

        The initial design does not converge a loop, so a system with a loop has only the imported ones.
        """
        return system_runs(self._handle.snapshot())

    def history(self) -> xr.Dataset:
        """The estimated "error" by output and "share" by model, over "step", with the "runs" and "cost" spent."""
        return history(self._handle.snapshot())

    def status(self) -> dict[str, Any]:
        """The campaign at a glance, as the plain values that `linkgasp status --json` prints."""
        return status_of(self).as_dict()

    def watch(self, every: float = 1.0) -> None:
        """Show the live view, in a terminal or a notebook, until the driver in another process stops."""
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
