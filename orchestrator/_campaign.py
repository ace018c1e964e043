"""The campaign, as users see it."""

import contextlib
import os
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from emulation import EmulationError, LinkedGaSP, Node
from simulators import System

from . import _display, _export, _intake, _lock, _rules, _settings, _status
from ._driver import Driver
from ._errors import CampaignError, NotReadyError, log
from ._executor import Executor
from ._initial import make_design
from ._journal import Event, Journal
from ._planner import Halt, Planner, Request
from ._settings import Limits, whole
from ._state import Ledger, Proposal
from ._tables import read_table

MOST_CANDIDATES = 1_000_000


class Campaign:
    """An adaptive design for a system, kept in `directory`. An existing campaign there is resumed.

    A campaign keeps the settings that it began with. docs/reference.md describes each, with its default.
    """

    def __init__(
        self,
        system: System,
        directory: str | os.PathLike[str],
        initial: int | None = None,
        seed: int | None = None,
        rule: str | _rules.Rule | None = None,
        kernel: str | None = None,
        *,
        trend: str | Sequence[str] | None = None,
        nugget: float | str | None = None,
        form: str | None = None,
        prior: str | None = None,
        emulators: Mapping[str, Mapping[str, Any]] | None = None,
        costs: str | None = None,
        polish: bool | None = None,
        calibrate: bool | None = None,
        covariances: bool | None = None,
        independent: Mapping[str, tuple[float, float]] | None = None,
        candidates: Any = None,
    ) -> None:
        if not isinstance(system, System):
            raise CampaignError(f"A campaign needs a System, not {system!r}. For a built-in one, use simulators.load.")
        if system.loop:
            raise CampaignError(
                f"The system has a loop, {system.loop}, and an emulator needs a feed-forward system. Find the weak "
                f"links with system.rank_links(), then cut them: system.cut({list(system.guesses)}), or "
                '"cut" in a campaign file.'
            )
        given = _settings.plain({
            "initial": initial, "seed": seed, "rule": rule, "kernel": kernel, "trend": trend, "nugget": nugget,
            "form": form, "prior": prior, "emulators": emulators, "costs": costs, "polish": polish,
            "calibrate": calibrate, "covariances": covariances, "independent": independent,
        })  # fmt: skip
        self.system, self.directory = system, Path(directory).absolute()
        self._candidates = self._read_candidates(candidates)
        if not Journal(self.directory).path.exists():
            self._create(given)
        self._ledger = Ledger(self.directory)
        state = self._ledger.state
        _settings.check_same_system(state.system, system, self.directory)
        _settings.warn_of_changes(state.settings, given)
        own_rule = rule if callable(rule) and state.settings["rule"] == "custom" else None
        # The stored order of inputs and models decides the design, whatever order the user lists them in now.
        self._wiring = System.described(state.system)
        self._planner = Planner(self._wiring, own_rule or state.settings["rule"])

    def _create(self, given: dict[str, Any]) -> None:
        settings = _settings.resolve(self.system, given)
        if settings["rule"] != "custom":
            _rules.named(settings["rule"])
        read = {name for model in self.system.models.values() for name in model.inputs}
        for name in (name for name in self.system.inputs if name not in read):
            log.warning('No model reads the input "%s". Is it misspelt?', name)
        description = self.system.describe()
        elsewhere = [name for name, model in self.system.models.items() if not model.adapter]
        design = make_design(System.described(description), settings)
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
            with _lock.writing(self.directory):
                if not (journal := Journal(self.directory)).path.exists():
                    header = {"id": uuid.uuid4().hex, "system": description, "settings": settings}
                    journal.create(header | {"elsewhere": elsewhere, "design": design})
        except OSError as error:
            raise CampaignError(f"Cannot make a campaign in {self.directory}: {error.strerror}.") from None

    @classmethod
    def open(cls, directory: str | os.PathLike[str]) -> "Campaign":
        """Read a campaign, live or not, with no simulator code. It can do everything but run the models."""
        return cls(System.described(Journal(Path(directory)).header()["system"]), directory)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], directory: str | os.PathLike[str] | None = None) -> "Campaign":
        """The campaign that a TOML file describes. Its limits and cluster are for `linkgasp run` alone."""
        from ._campaign_file import read_campaign_file

        return read_campaign_file(Path(path)).campaign(directory)

    @property
    def id(self) -> str:
        """What tells this campaign from every other."""
        return self._ledger.state.id

    @property
    def settings(self) -> dict[str, Any]:
        return _settings.plain(self._ledger.state.settings) | {"nugget": self._ledger.state.settings["nugget"]}

    @property
    def emulator(self) -> LinkedGaSP:
        """The linked emulator of every run so far, under the parameters in the journal."""
        state, emulators = self._ledger.refresh().copy(), self._planner.emulators
        # Only a driver that is in, or died in, the initial design leaves a model with no fit to speak of.
        stale = [name for name, runs in state.good.items() if len(runs) > 2 * state.fits.get(name, {"runs": 0})["runs"]]
        list(emulators.refit(state, stale))
        emulator = emulators.linked(state)
        if all(map(emulator.obstacle, emulator.outputs)):
            raise NotReadyError(f"There is no emulator yet: {emulator.obstacle(emulator.outputs[0])}")
        return emulator

    def composite(self) -> LinkedGaSP:
        """The paper's baseline: one GaSP from the system's inputs to each output, on the whole-system runs."""
        runs, wiring = self.system_runs(), self._wiring
        inputs = [name for name in wiring.inputs if any(name in model.inputs for model in wiring.models.values())]
        logged = [name for name in inputs if wiring.inputs[name].log]
        settings = {key: self._ledger.state.settings[key] for key in _settings.EMULATOR_KEYS}
        node = Node.fit("composite", runs, inputs, wiring.outputs, logged=logged, **settings)
        return LinkedGaSP([node], domain={name: (span.low, span.high) for name, span in wiring.inputs.items()})

    def runs(self, model: str | None = None) -> xr.Dataset:
        """One model's runs, or all: inputs, outputs, "status", "origin", "started", "seconds" and "reason"."""
        name = None if model is None else _intake.model_named(self._wiring, model).name
        return _export.runs_dataset(self._wiring, self._ledger.refresh(), name)

    def system_runs(self) -> xr.Dataset:
        """Every variable, for the runs of the whole system: those of the initial design and of imported tables."""
        return _export.system_runs(self._wiring, self._ledger.refresh())

    def history(self) -> xr.Dataset:
        """The estimated "error" by output and "share" by model, over "step", with the "runs" and "cost" spent."""
        return _export.history(self._wiring, self._ledger.refresh())

    def status(self) -> dict[str, Any]:
        """What `linkgasp status --json` prints."""
        self._ledger.refresh()
        return _status.status(self._ledger)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page of plots, settings and failed runs."""
        from ._report import page

        Path(path).write_text(page(self), encoding="utf-8")

    @property
    def pending(self) -> list[Proposal]:
        """The proposals that have no result yet."""
        return [run.proposal for run in self._ledger.refresh().pending]

    def run(
        self,
        budget: int | None = None,
        client: Any = None,
        parallel: int | None = None,
        inline: bool = False,
        *,
        max_cost: float | None = None,
        max_seconds: float | None = None,
        target_error: float | None = None,
        until: Callable[["Campaign"], bool] | None = None,
        workers: int | None = None,
        cluster: Mapping[str, Any] | None = None,
        candidates: Any = None,
        retries: int = 5,
        progress: bool | None = None,
    ) -> "Campaign":
        """Make runs until a limit is reached, then wait for those in flight.

        `budget` counts runs over the campaign's whole life, failures included. With no limit at all, the last
        call's limits hold. `client` is a Dask Client, cluster or address, and is left open; `cluster` is a
        campaign file's [cluster] table; with neither, a local cluster of `workers` is started and closed.
        `inline` runs in this process. `status()` says why it stopped.
        """

        def satisfied() -> bool:
            try:
                return bool(until and until(self))
            except (NotReadyError, EmulationError):
                if min(map(len, self._ledger.state.good.values())) >= 2:
                    raise
                return False  # it asked for an emulator that has no runs yet

        limits = Limits(budget, max_cost, max_seconds, target_error, satisfied if until else None)
        parallel = None if parallel is None else whole("parallel", parallel, 1)
        retries = whole("retries", retries, 0)
        if sum((client is not None, cluster is not None, workers is not None, inline)) > 1:
            raise CampaignError("Give one of client, cluster, workers and inline, since each says where to run.")
        if not any(model.adapter for model in self.system.models.values()):
            raise CampaignError(
                "No model here has a simulator to run, so its runs come through ask and tell, or an import."
            )
        with self._writing(candidates), contextlib.ExitStack() as stack:
            state = self._ledger.state
            if limits == Limits():
                default = {"budget": 3 * max(state.settings["initial"], 3) * len(self.system.models)}
                limits = Limits(**state.started.get("limits") or default)
            if inline:
                executor = Executor(self.system, state.id, self.directory)
            else:
                from ._dispatch import on_dask

                table = cluster if workers is None else {"workers": whole("workers", workers, 1)}
                executor = stack.enter_context(on_dask(self.system, state.id, self.directory, client, table, parallel))
            self._ledger.record({
                "event": "started", "limits": limits.stored(), "dashboard": executor.dashboard,
                "finished": state.spent - len(state.pending),
                "costs": {name: model.cost for name, model in self.system.models.items()},
                "elsewhere": [name for name, model in self.system.models.items() if not model.adapter],
            })  # fmt: skip
            show = stack.enter_context(_display.progress(self._ledger, progress))
            halt = Driver(self.system, self._ledger, self._planner, executor, limits, parallel, retries, show).run()
        if halt.reason in ("exhausted", "waiting", "size"):
            log.warning("Stopped short. %s", halt.message)
        if barren := [name for name, good in state.good.items() if not good and state.of(name)]:
            log.warning('Model "%s" has no successful run yet.', barren[0])
        return self

    def ask(self, count: int = 1, *, models: Sequence[str] | None = None, candidates: Any = None) -> list[Proposal]:
        """Up to `count` runs for the caller to make, of any model or of `models`. They stay pending until told."""
        names = [models] if isinstance(models, str) else models or self._wiring.models
        request = Request(
            whole("count", count, 1), [_intake.model_named(self._wiring, n).name for n in names], Limits(), True
        )
        with self._writing(candidates):
            state = self._ledger.state
            before = len(state.runs)
            items = list(self._planner.propose(state.copy(), request))  # an interrupt meanwhile hands out nothing
            for item in items:
                if isinstance(item, Halt):
                    log.warning(
                        "%d of the %d runs asked for can be proposed. %s", len(state.runs) - before, count, item.message
                    )
                else:
                    self._ledger.record(item)
            return [run.proposal for run in state.runs[before:]]

    def tell(
        self, proposal: Proposal | int, result: Any = None, *, reason: str | None = None, seconds: float | None = None
    ) -> None:
        """Record a proposal's outputs: a number, a sequence or a mapping. None, NaN or a `reason` is a failure."""
        with self._writing():
            run = _intake.proposed_run(self._ledger.state, proposal)
            self._take(_intake.as_news(run, _intake.told(self._wiring, run, result, reason, seconds)))

    def tell_table(self, data: Any) -> int:
        """Record the results in a table with a "run" column, as `linkgasp tell` does. Returns how many were new."""
        with self._writing():
            events = _intake.told_table(self._wiring, self._ledger.state, data)
            for event in (event for event in events if event["status"] == "failed"):
                log.warning("Run %d is recorded as failed: %s", event["id"], event["reason"])
            return self._take(events)

    def withdraw(self, proposal: Proposal | int) -> None:
        """Give up a pending proposal, at no charge."""
        with self._writing():
            self._take(_intake.as_news(_intake.proposed_run(self._ledger.state, proposal), {"status": "withdrawn"}))

    def add_runs(self, model: Any, data: Any = None) -> dict[str, int]:
        """Import runs from a file, DataFrame, Dataset or mapping, and return how many were new for each model.

        With no model, as in `add_runs(data)`, the table feeds every model whose variables it holds.
        """
        model, data = (None, model) if data is None else (model, data)
        with self._writing():
            runs = _intake.imported(self._wiring, self._ledger.state, model, data)
            self._take([{"event": "imported", "runs": runs}] if runs else [])
        return {name: sum(run["model"] == name for run in runs) for name in ([model] if model else self._wiring.models)}

    def _take(self, events: list[Event]) -> int:
        for event in events:
            self._ledger.record(event)
        for event in self._planner.update(self._ledger.state.copy()):
            self._ledger.record(event)
        return len(events)

    def _read_candidates(self, candidates: Any) -> int | dict[str, list[float]] | None:
        if candidates is None:
            return None
        if isinstance(candidates, int):
            size, result = whole("candidates", candidates, 2), candidates
        else:
            points = read_table(candidates, list(self.system.inputs)).complete(list(self.system.inputs))
            for name, span in self.system.inputs.items():
                if not len(points[name]):
                    raise CampaignError("The table of candidates has no rows.")
                if not span.low <= points[name].min() <= points[name].max() <= span.high:
                    raise CampaignError(f'Candidates need values of "{name}", all from {span.low:g} to {span.high:g}.')
            size, result = len(points[name]), {name: values.tolist() for name, values in points.items()}  # type: ignore[assignment]
        if size > MOST_CANDIDATES:
            raise CampaignError(f"{size:,} candidates is more than the {MOST_CANDIDATES:,} supported.")
        return result

    @contextlib.contextmanager
    def _writing(self, candidates: Any = None) -> Iterator[None]:
        candidates = self._read_candidates(candidates) or self._candidates
        with _lock.writing(self.directory):
            if candidates not in (None, self._ledger.refresh().candidates):
                self._ledger.record({"event": "candidates", "candidates": candidates})
            self._candidates = None
            yield

    def __repr__(self) -> str:
        return f"<Campaign in {self.directory}. {' '.join(_status.headline(self.status()))}>"

    def _repr_html_(self) -> str:
        return _display.as_html(self.status())
