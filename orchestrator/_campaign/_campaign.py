"""Beginning a campaign, running it, and amending it."""

import contextlib
import dataclasses
import os
import shlex
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulation import EmulationError
from emulation._support import compiling
from simulators import System

from .._design import Planner, Rule, check_formats, check_guesses, check_settings, checked_goal, make_design
from .._errors import CampaignError, NotReadyError, log, shown
from .._exchange import read_candidates
from .._fitting import Emulators
from .._record import (
    FORMAT,
    Candidates,
    Declared,
    Event,
    Header,
    Ledger,
    Limits,
    OtherSystemError,
    Settings,
    Started,
    State,
    as_stored,
    doubtful_changes,
    keywords,
    loop_remarks,
    never_varied,
    outlying_runs,
    unvaried,
    whole,
)
from ._changing import Changing

# Running, amending and campaign files are imported when they are used, so that a prediction does not wait for them.
if TYPE_CHECKING:
    from .._amending import Amendment
    from .._config import Plan


class Campaign(Changing):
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
        rule: str | Rule | None = None,
        kernel: str | None = None,
        *,
        candidates: Any = None,
        goal: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        if not isinstance(system, System):
            raise CampaignError(f"A campaign needs a System, not {system!r}. For a built-in one, use simulators.load.")
        given = as_stored({"initial": initial, "seed": seed, "rule": rule, "kernel": kernel, **settings})
        self._system, self.directory = system, Path(directory).absolute()
        self._candidates, self._goal = read_candidates(system, candidates), goal
        if new := not Ledger.exists(self.directory):
            self._create(Settings.of(system, given))
        self._ledger, self._emulators = Ledger(self.directory), Emulators()
        self._adopt(system, rule)
        for remark in doubtful_changes(self._ledger.state.system, system):
            log.warning("%s", remark)
        self._ledger.state.settings.warn_of_changes(given, self.directory)
        if goal:
            checked_goal(self._state(), goal)
        if new and self._candidates is not None:  # at once, since the initial design is drawn from them
            with self._ledger.writing():
                self._ledger.record(Candidates(self._candidates))
            self._candidates = None

    def _create(self, settings: Settings) -> None:
        check_settings(self.system, settings)
        read = {name for model in self.system.models.values() for name in model.inputs}
        for name in (name for name in self.system.inputs if name not in read and not self.system.held):
            log.warning('No model reads the input "%s". Is it misspelt?', name)
        roundings = {name: rounding for name, model in self.system.models.items() if (rounding := model.rounding())}
        header = Header(
            format=FORMAT,
            id=uuid.uuid4().hex,
            system=(description := self.system.describe()),
            settings=settings,
            elsewhere=self._elsewhere(),
            design=make_design(System.described(description), settings, roundings),
        )
        if self._goal:
            checked_goal(State(header), self._goal)
        Ledger.create(self.directory, header)

    def _adopt(self, system: System | None, rule: str | Rule | None) -> None:
        """With no system, it follows the journal's."""
        state, self._system, self._rule = self._ledger.state, system, rule
        self._require_current(state)
        self._planner, self._amendments = Planner(rule if callable(rule) else None), len(state.amendments)
        if system:
            check_guesses(system, state.settings)
        now, before = (
            Declared(each.get("variables", {}), each.get("guesses", {}))
            for each in ((system or state.system).describe(), state.system.describe())
        )
        self._declared = None if now == before else now

    def _elsewhere(self) -> list[str]:
        return [name for name, model in self.system.models.items() if not model.adapter]

    @classmethod
    def open(cls, directory: str | os.PathLike[str]) -> "Campaign":
        """Read a campaign, live or not, with no simulator code. It can do everything but run the models."""
        campaign = cls.__new__(cls)
        campaign.directory, campaign._candidates, campaign._goal = Path(directory).absolute(), None, None
        campaign._ledger, campaign._emulators = Ledger(campaign.directory), Emulators()
        campaign._adopt(None, None)
        return campaign

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], directory: str | os.PathLike[str] | None = None) -> "Campaign":
        """The campaign that a TOML file describes. Its limits and cluster are for `linkgasp run` alone."""
        from .._config import read_campaign_file

        return planned(read_campaign_file(Path(path)), directory)

    @keywords(Limits)
    def run(
        self,
        budget: int | None = None,
        client: Any = None,
        parallel: int | None = None,
        inline: bool = False,
        *,
        until: Callable[["Campaign"], bool] | None = None,
        workers: int | None = None,
        cluster: Mapping[str, Any] | None = None,
        candidates: Any = None,
        goal: Mapping[str, Any] | None = None,
        retries: int = 5,
        progress: bool | None = None,
        **limits: Any,
    ) -> "Campaign":
        """Make runs until a limit is reached, then wait for those in flight.

        `budget` counts runs over the campaign's whole life, failures included. With no limit at all, the last
        call's limits hold. `client` is a Dask Client, cluster or address, and is left open; `cluster` is a
        campaign file's [cluster] table; with neither, a local cluster of `workers` is started and closed.
        `inline` runs in this process. `status()` says why it stopped.

        `goal` aims the runs at one question, and `target_error` is then that of its answer. It holds until another is
        given, and `{}` ends it.
        """
        from .._execution import Driver, Executor, Terms
        from .._views import live_view

        def satisfied() -> bool:
            try:
                return bool(until and until(self))
            except (NotReadyError, EmulationError):
                if min(map(len, self._ledger.state.good.values())) >= 2:
                    raise
                return False  # it asked for an emulator that has no runs yet

        parallel = None if parallel is None else whole("parallel", parallel, 1)
        given, terms = (
            Limits(budget, **limits),
            Terms(until=satisfied, parallel=parallel, retries=whole("retries", retries, 0)),
        )
        if sum((client is not None, cluster is not None, workers is not None, inline)) > 1:
            raise CampaignError("Give one of client, cluster, workers and inline, since each says where to run.")
        if not any(model.adapter for model in self.system.models.values()):
            raise CampaignError(
                "No model here has a simulator to run, so its runs come through ask and tell, or an import."
            )
        check_formats(self.system)
        with self._writing(candidates, goal), contextlib.ExitStack() as stack:
            state = self._ledger.state
            if given == Limits() and not until:
                default = Limits(3 * max(state.settings.initial, 3) * len(self.system.models))
                given = state.started.limits if state.started and state.limits != Limits() else default
            elif (kept := state.limits_given(given)) != given:
                changed = {
                    key: value for key, value in dataclasses.asdict(kept).items() if value != getattr(given, key)
                }
                log.warning("This campaign's limits were changed after it was last run with these: %s.", shown(changed))
            kernels = {name: state.settings.for_model(name).kernel for name in self.system.models}
            linked = [kernel for name, kernel in kernels.items() if self.system.upstream(name)]
            terms = dataclasses.replace(terms, is_compiling=stack.enter_context(compiling(kernels.values(), linked)))
            if inline:
                executor = Executor(self.system, state.id, self.directory)
            else:
                from .._dask import on_dask

                table = cluster if workers is None else {"workers": whole("workers", workers, 1)}
                executor = stack.enter_context(on_dask(self.system, state.id, self.directory, client, table, parallel))
            started = Started(
                limits=given,
                dashboard=executor.dashboard,
                finished=state.spent - len(state.pending),
                costs={name: model.cost for name, model in self.system.models.items()},
                elsewhere=self._elsewhere(),
                simulators=executor.simulators,
                held=list(self.system.held),
            )
            show = stack.enter_context(live_view(self._ledger, progress))
            halt = Driver(self._ledger, self._planner, executor, terms, show).run(started)
        for name, value in unvaried(state).items():
            log.warning("%s", never_varied(name, value))
        for remark in (*outlying_runs(self._ledger.state), *loop_remarks(self._ledger.state)):
            log.warning("%s", remark)
        if halt.reason in ("exhausted", "waiting", "size", "unvaried"):
            log.warning("Stopped short. %s", halt.message)
        if barren := [name for name, good in state.good.items() if not good and state.of(name)]:
            log.warning('Model "%s" has no successful run yet.', barren[0])
        return self

    @keywords(Settings)
    def amend(
        self,
        system: System | None = None,
        *,
        replace: Sequence[str] = (),
        keep: Sequence[str] = (),
        restore: Sequence[str] = (),
        rename: Mapping[str, str] | None = None,
        was: Mapping[str, Any] | None = None,
        candidates: Any = None,
        goal: Mapping[str, Any] | None = None,
        dry_run: bool = False,
        show: Callable[["Amendment"], object] | None = None,
        **settings: Any,
    ) -> "Campaign":
        """Change the study to this system and these settings, and keep every run that is still true.

        `replace` names models whose earlier runs no longer hold, and `keep` those whose code changed but whose results
        did not. `restore` takes back the latest setting aside of a model's runs. `rename` maps old names to new.
        `was` gives the value that earlier runs had for a new input.
        `show`, such as `print`, is given what will change before it does. With `dry_run`, nothing does.
        """
        from .._amending import Amendment, Wishes, plan_amendment

        if system is not None and not isinstance(system, System):
            raise CampaignError(f"amend takes the System as it now is, not {system!r}.")

        def plan(state: State) -> tuple[list[Event], Amendment]:
            now = system or self._system or state.system
            if not system:
                self._require_current(state)
            wishes = Wishes(
                system=now,
                settings=as_stored(settings),
                candidates=read_candidates(now, candidates),
                replace=[replace] if isinstance(replace, str) else list(replace),
                keep=[keep] if isinstance(keep, str) else list(keep),
                restore=[restore] if isinstance(restore, str) else list(restore),
                rename=dict(rename or {}),
                was=as_stored(was or {}),
                goal=goal,
                has_code=now is not state.system,
            )
            return plan_amendment(state, wishes)

        if dry_run:
            (show or print)(plan(self._ledger.snapshot())[1])
            return self
        with self._ledger.writing():
            self._answer_requests()
            events, amendment = plan(self._ledger.state)
            while self._answer_requests():  # they came meanwhile, and are in the old study's terms
                events, amendment = plan(self._ledger.state)
            if show:
                show(amendment)
            self._ledger.record(*events)
            for note in () if show else amendment.notes:
                log.warning("%s", note)
            rule = settings.get("rule") if callable(settings.get("rule")) else self._rule
            self._adopt(system or self._system, rule)
            self._candidates, self._goal = (None, None) if events else (self._candidates, self._goal)
            if events:
                self._refit()
        return self


def planned(plan: "Plan", directory: str | os.PathLike[str] | None = None, **overrides: Any) -> Campaign:
    """The campaign of a file or a named system. An error gains that name."""
    try:
        return Campaign(plan.system, directory or plan.directory, **plan.settings | overrides)
    except OtherSystemError as error:
        command = shlex.join(["linkgasp", "amend", plan.source, *(["--dir", str(directory)] if directory else [])])
        raise CampaignError(
            f"{plan.source}: {error.finding} To change it, and keep every run that is still true: {command}"
        ) from None
    except CampaignError as error:
        raise CampaignError(f"{plan.source}: {error}") from None
