"""The initial design: a Latin hypercube passed through the models, topped up where it falls short."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulation import EmulationError
from simulators import Choice, Input, System

from .._errors import CampaignError
from .._fitting import Columns, encoding_of, furthest_apart, maximin_latin_hypercube, region_of, roots
from .._record import EXCLUDED, Points, Proposed, Run, Settings, State, off_scale, on_solution_only
from .._stored import Inputs
from ._sweeps import Sweeps, Swept
from ._tried import Roundings, as_sent

_POOL = 512  # points that a design within constraints is chosen from
_AMPLE = 30  # runs for each of a model's inputs, however large its design


def _coupling_ranges(system: System, settings: Settings) -> dict[str, Input]:
    """The user's ranges for an independent design."""
    ranges = {}
    for name in (name for model in system.models.values() for name in model.inputs if name in system.producers):
        if name in system.fields:
            raise CampaignError(f'"{name}" is a field, which has no range, so there can be no independent design.')
        scale = (name in system.declared and system.declared[name].scale) or settings.scale
        try:
            low, high = (settings.independent or {})[name]
            ranges[name] = Input(low, high, log=scale == "log" and low > 0)
        except (KeyError, TypeError, ValueError):
            raise CampaignError(f'An independent design needs a range (low, high) for "{name}".') from None
        if objection := off_scale(name, low, scale) or off_scale(name, high, scale):
            raise CampaignError(f"The independent design is out of bounds: {objection}")
    return ranges


def _feasible(system: System, size: int, rng: np.random.Generator, roundings: Roundings) -> Columns:
    """The constrained inputs, at points far apart that are feasible, also as each model's placeholders round them."""
    region = region_of(system.inputs, system.constraints)
    try:
        unit = region.spread(max(_POOL, 4 * size), rng)
    except EmulationError as error:
        raise CampaignError(str(error)) from None
    values = region.at(unit)
    allowed = np.ones(len(unit), dtype=bool)
    for name, rounding in roundings.items():
        reads = system.models[name].inputs
        sent = as_sent(reads, {variable: np.ones(len(unit)) for variable in reads} | values, rounding)
        allowed &= region.allows(values | sent)
    if not allowed.any():
        raise CampaignError("No inputs meet the constraints once their placeholders round them. Print more digits.")
    tied = region.only([name for group in region.groups() if region.only(group).constraints for name in group])
    unit = unit[allowed][:, [region.names.index(name) for name in tied.names]]
    return tied.at(unit[furthest_apart(tied, unit, size)])


def make_design(system: System, settings: Settings, roundings: Roundings) -> dict[str, Points]:
    """For each model, the values that the design gives its inputs. The rest come from the runs upstream."""
    rng, size = np.random.default_rng([settings.seed, 0]), settings.initial
    feasible = _feasible(system, size, rng, roundings) if system.constraints else {}

    def hypercube(ranges: Mapping[str, Input | Choice]) -> Points:
        points = region_of(ranges).at(maximin_latin_hypercube(size, len(ranges), rng))
        return {name: feasible.get(name, values).tolist() for name, values in points.items()}

    if settings.independent is not None:
        ranges = system.inputs | _coupling_ranges(system, settings)
        return {name: hypercube({v: ranges[v] for v in model.inputs}) for name, model in system.models.items()}
    shared = hypercube(system.inputs)
    return {name: {v: shared[v] for v in model.inputs if v in shared} for name, model in system.models.items()}


@dataclass(frozen=True, slots=True)
class Rows:
    """The initial design's values of each model's inputs, a row at a time."""

    inputs: dict[str, list[Inputs]]
    points: list[Inputs] | None = None  # the system's inputs in each, where they come from a finite set

    @classmethod
    def of(cls, state: State) -> "Rows":
        """As the campaign began with them, or else each moved to the nearest of the user's candidates not yet taken."""
        system, size, own = state.system, state.settings.initial, state.candidates
        inputs = {
            name: [{v: column[row] for v, column in design.items()} for row in range(size)]
            for name, design in state.design.items()
        }
        shared = {name: column for design in state.design.values() for name, column in design.items()}
        if not isinstance(own, dict):
            discrete = state.settings.independent is None and any(
                encoding_of(s).discrete for s in system.inputs.values()
            )
            return cls(
                inputs, [{v: column[row] for v, column in shared.items()} for row in range(size)] if discrete else None
            )
        chosen = None if state.settings.independent is not None else _nearest(system, shared, own)
        for name, design in state.design.items():
            if exact := [variable for variable in design if variable in own]:
                picks = chosen or _nearest(system, design, own)
                inputs[name] = [
                    row | {v: own[v][pick] for v in exact} for row, pick in zip(inputs[name], picks, strict=False)
                ]
            elif chosen:
                del inputs[name][len(chosen) :]
        return cls(
            inputs, [{name: column[pick] for name, column in own.items()} for pick in chosen] if chosen else None
        )


def _nearest(system: System, wanted: Points, candidates: Points) -> list[int]:
    region = region_of({name: span for name, span in system.inputs.items() if name in wanted})
    unit, first = np.unique(region.unit(candidates), axis=0, return_index=True)
    picks: list[int] = []
    for point in region.unit(wanted)[: len(unit)]:
        distance = ((unit - point) ** 2).sum(axis=1)
        distance[picks] = np.inf
        picks.append(int(distance.argmin()))
    return first[picks].tolist()


class InitialDesign:
    """What the initial design still needs, in one state of the campaign."""

    def __init__(self, state: State, rows: Rows, roundings: Roundings) -> None:
        system = state.system
        self._system, self._state, self._size = system, state, state.settings.initial
        self._rows, self._roundings = rows, roundings
        self.saturated: set[str] = set()  # models with no inputs left to try, which must do with the runs they have
        self._runs = {name: [run for run in state.of(name) if run.stands] for name in system.models}
        self.ready: list[Proposed] = []  # rows whose inputs are known, any of which could be the next run
        self.owed = dict.fromkeys(system.models, 0)  # rows that have yet to be proposed
        given = (run for runs in self._runs.values() for run in runs if run.origin == "imported" or run.carried)
        imported = {run.model for run in given}  # or kept through an amendment that changed the rows
        chained = system.models if imported and state.settings.independent is None else ()
        self._seeded = imported | {name for name in chained if imported & system.ancestors(name)}  # these take no rows
        self._off_solution = on_solution_only(state)
        self._sweeps = Sweeps(state)
        # A row whose run is excluded is not made again: it might only go wrong again.
        rows_made = (run for run in state.runs if run.stands or run.status == EXCLUDED)
        made = {(run.model, run.row): run for run in rows_made if run.origin == "initial" and not run.carried}
        discrete = (run for name, runs in self._runs.items() if self.is_discrete(name) for run in runs)
        self._made = {(run.model, frozenset(run.inputs.items())): run for run in discrete}
        for row in range(self._size):
            self._follow(row, made)

    def _follow(self, row: int, made: Mapping[tuple[str, Any], Run]) -> None:
        self._sweeps.rows.append(swept := Swept())
        values, lost = swept.values, swept.lost
        for name, model in self._system.models.items():
            if not (run := made.get((name, row))):
                if self._is_cut_off(name, row):
                    lost.add(name)
                    continue
                known = values | self._starts(name, row) | self._rows.inputs[name][row]
                if not known.keys() >= set(model.inputs):
                    self.owed[name] += 1
                    continue
                inputs = self._roundings.get(name, dict)({variable: known[variable] for variable in model.inputs})
                if self._state.off_scale(inputs):  # no model is sent such a value
                    lost.add(name)
                    continue
                if not (run := self._made.get((name, frozenset(inputs.items())))):
                    self.owed[name] += 1
                    point = self._rows.points[row] if self._rows.points else None
                    self.ready.append(Proposed(len(self._state.runs), name, inputs, "initial", row=row, point=point))
                    continue
            values |= run.outputs
            swept.starts |= {variable: run.inputs[variable] for variable in self._system.fed_back(name)}
            swept.lacking.update(self._state.predates(run))
            if run.status not in ("ok", "pending"):
                lost.add(name)

    def distinct(self) -> Iterator[Proposed]:
        """The rows that are `ready`, less any that asks for the same run as an earlier one."""
        seen: set[tuple[str, frozenset[Any]]] = set()
        for row in self.ready:
            if (key := (row.model, frozenset(row.inputs.items()))) not in seen:
                seen.add(key)
                yield row

    def _is_cut_off(self, name: str, row: int) -> bool:
        """Whether the model can have no run in this row."""
        system, swept = self._system, self._sweeps.rows[row]
        if name in self._seeded or row >= len(self._rows.inputs[name]):
            return True
        if self._state.settings.independent is not None:
            return False
        read = [v for v in system.models[name].inputs if v in system.producers and v not in system.fed_back(name)]
        return any(
            system.producers[v] in swept.lost
            or v in swept.lacking
            or (system.loop_of(system.producers[v]) and self._sweeps.is_absurd(v, row))
            for v in read
        )

    def _starts(self, name: str, row: int) -> Inputs:
        """What is fed back to the model in this row, as far as that is known yet."""
        fed_back = self._system.fed_back(name) if self._state.settings.independent is None else ()
        return {v: value for v in fed_back if (value := self._sweeps.start(v, row)) is not None}

    def is_discrete(self, name: str) -> bool:
        """Whether the model's inputs come from a finite set, so that two rows can ask for the same run."""
        spans = (
            self._system.inputs[root]
            for root in (roots(self._system, name) if self._rows.points else self._system.models[name].inputs)
            if root in self._system.inputs
        )
        return (
            name in self._roundings
            or isinstance(self._state.candidates, dict)
            or any(encoding_of(s).discrete for s in spans)
        )

    def _width(self, name: str) -> int:
        """The columns of the model's GaSPs."""
        spans = (self._system.inputs.get(variable) for variable in self._system.models[name].inputs)
        return sum(len(encoding_of(span).columns("")) if span else 1 for span in spans)

    def _fewest(self, name: str) -> int:
        """The successful runs that a model needs before its emulator can guide anything."""
        settings, inputs = self._state.settings.for_model(name), self._width(name)
        terms = [settings.trend] if isinstance(settings.trend, str) else settings.trend
        size = sum({"constant": 0, "linear": inputs}.get(term, 1) for term in terms)
        size += inputs + 1 if settings.prior == "reference" else 0  # its information matrix must have full rank
        return size + (2 if self._size == 2 else 3)

    def _usable(self, name: str) -> int:
        counts = {
            output: sum(
                output in run.outputs and not self._state.off_scale({output: run.outputs[output]})
                for run in self._state.good[name]
                if not run.guessed
            )
            for output in self._system.models[name].outputs
        }
        return min((count for output, count in counts.items() if count or output in self._state.added), default=0)

    def shortfall(self, name: str) -> int:
        """The runs that this model needs beyond its rows and its pending runs."""
        if name in self.saturated:
            return 0
        runs = self._runs[name]
        coming = self.owed[name] + sum(run.status == "pending" for run in runs)
        counted = sum(run.status == "ok" or run.charged for run in runs)
        newer = [run for run in runs if not self._state.predates(run)]
        gained = len(newer) < len(runs)
        return max(
            self._fewest(name) - self._usable(name) - coming,
            self._size - counted if name in self._seeded else 0,
            self._off_solution.get(name, 0) - coming,
            self._size - sum(run.status == "ok" or run.charged for run in newer) - self.owed[name] if gained else 0,
            self._state.owing(name),
            0,
        )

    def is_settled(self, name: str) -> bool:
        waiting = any(run.status == "pending" and run.origin == "initial" for run in self._runs[name])
        return not (waiting or self.owed[name] or self.shortfall(name))

    def can_guide(self, name: str) -> bool:
        """Whether enough of the model's design is in for adaptive runs to fill slots that would be idle."""
        enough = max(self._fewest(name), min(self._size / 2, _AMPLE * self._width(name)))
        return self.is_settled(name) or (self._usable(name) >= enough and name not in self._off_solution)

    def to_fill(self) -> Iterator[str]:
        """The models that are short of runs, and whose inputs can be predicted."""
        for name in self._system.models:
            before = (other for other in self._system.upstream(name) if other not in self._system.loop_of(name))
            if self.shortfall(name) and all(map(self.can_guide, before)):
                yield name
