"""A campaign's runs, filed so that an event can find those that it bears on without a pass over the rest.

A field is a variable that is an array, and its layout is its shape, its mask and its coordinates.
"""

import copy
import heapq
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from ._layouts import fields_of
from ._relabelling import Relabelling, renamed
from ._run import Run

# One run shows a layout and a second settles it. Further runs with that same layout show nothing more.
_RUNS_TO_SETTLE_A_LAYOUT = 2

# The fields that a run made, whether it was sent a guess, and the form of each of its fields.
_Layout = tuple[frozenset[str], bool, frozenset[tuple[str, object]]]


@dataclass(frozen=True, slots=True)
class SimulatorRuns:
    """The ids of one simulator's runs. An event that deals with those in a shorter list takes them off it."""

    every: list[int] = field(default_factory=list)
    predicted: list[int] = field(default_factory=list)  # those that may have `expected` values, in rising order
    in_design: list[int] = field(default_factory=list)  # those that may still be part of the initial design
    in_rows: list[int] = field(default_factory=list)  # those that may still have a `row`

    def copy(self) -> "SimulatorRuns":
        return SimulatorRuns(list(self.every), list(self.predicted), list(self.in_design), list(self.in_rows))

    def note_design_of(self, run: Run) -> None:
        self.in_design.append(run.id)
        if run.row is not None:
            self.in_rows.append(run.id)


class RunIndex:
    """The runs, and the lists that follow from them. All are kept true by `append` and `put`."""

    def __init__(self, simulators: Collection[str]) -> None:
        self.runs: list[Run] = []
        self.good: dict[str, list[Run]] = {name: [] for name in simulators}  # in the order in which they finished
        self.by_simulator: defaultdict[str, SimulatorRuns] = defaultdict(SimulatorRuns)
        self.aside: set[int] = set()
        self.bound_to_grids: set[int] = set()  # the runs that may have coordinates of their own, or a field to spare
        self.taken_back: Counter[str] = Counter()  # the number of each simulator's runs that do not count
        self._by_layout: dict[_Layout, list[Run]] = {}  # the good runs that have fields, in the same order
        self._arrival: list[int] = []  # for each run that has succeeded, its place in that order
        self._arrivals = 0

    def copy(self) -> "RunIndex":
        """Return an index that later changes to this one leave alone."""
        other = copy.copy(self)
        other.runs = list(self.runs)
        other.good = {name: list(runs) for name, runs in self.good.items()}
        other.by_simulator = defaultdict(SimulatorRuns, {name: ids.copy() for name, ids in self.by_simulator.items()})
        other.aside = set(self.aside)
        other.bound_to_grids = set(self.bound_to_grids)
        other.taken_back = self.taken_back.copy()
        other._by_layout = {layout: list(runs) for layout, runs in self._by_layout.items()}
        other._arrival = list(self._arrival)
        return other

    def with_only_good_runs_of(self, simulators: Collection[str]) -> "RunIndex":
        """Return an index that holds nothing else, and is only for reading."""
        light = RunIndex(self.good)
        light.good |= {name: list(runs) for name, runs in self.good.items() if name in simulators}
        return light

    def append(self, run: Run) -> None:
        """Add a pending run."""
        self.runs.append(run)
        self._arrival.append(0)
        self._note_grids(run)
        self.file(run)

    def file(self, run: Run) -> None:
        """List a run under its simulator, whose runs must come in the order of their ids."""
        ids = self.by_simulator[run.model]
        ids.every.append(run.id)
        if run.expected is not None:
            ids.predicted.append(run.id)
        ids.note_design_of(run)

    def unfile(self, simulators: Collection[str]) -> set[int]:
        """Forget which runs these simulators have, and return their ids. Each must be filed again."""
        return {id for name in simulators for id in self.by_simulator.pop(name).every}

    def put(self, run: Run, *, has_just_ended: bool = False) -> None:
        """Put a run in place of the one that has its id."""
        old = self.runs[run.id]
        self.runs[run.id] = run
        self._note_grids(run)
        if old.status == "ok":
            self._unlist_good(old)
        if has_just_ended:
            self._arrivals += 1
            self._arrival[run.id] = self._arrivals
        if run.status == "ok":
            self._list_good(run)

        if not old.counts:
            self.taken_back[old.model] -= 1
        if not run.counts:
            self.taken_back[run.model] += 1
        if run.aside:
            self.aside.add(run.id)
        else:
            self.aside.discard(run.id)

    def _note_grids(self, run: Run) -> None:
        has_coords = any(value.coords for value in fields_of(run.inputs | run.outputs).values())
        if has_coords or fields_of(run.fixed | run.spare):
            self.bound_to_grids.add(run.id)

    def rename(self, relabelling: Relabelling) -> None:
        """File the runs under new names. Each must be given to `relabel` before it is put again."""
        variables = relabelling.variables
        self._by_layout = {_renamed_layout(layout, variables): runs for layout, runs in self._by_layout.items()}
        names = relabelling.models
        self.good = renamed(self.good, names)
        self.by_simulator = defaultdict(SimulatorRuns, renamed(self.by_simulator, names))
        self.taken_back = Counter(renamed(self.taken_back, names))

    def relabel(self, run: Run) -> None:
        """Put a run in place of one that has the same status and the same fields."""
        self.runs[run.id] = run
        if run.status == "ok":
            layout = _layout_of(run)
            for runs in (self.good[run.model], layout and self._by_layout[layout]):
                if runs:
                    runs[self._place_among(runs, run)] = run

    def _place_among(self, runs: list[Run], run: Run) -> int:
        arrival = self._arrival[run.id]
        if not runs or self._arrival[runs[-1].id] < arrival:  # as it is for nearly every run
            return len(runs)
        return bisect_left(runs, arrival, key=lambda other: self._arrival[other.id])

    def _list_good(self, run: Run) -> None:
        good = self.good.setdefault(run.model, [])
        good.insert(self._place_among(good, run), run)
        layout = _layout_of(run)
        if layout:
            alike = self._by_layout.setdefault(layout, [])
            alike.insert(self._place_among(alike, run), run)

    def _unlist_good(self, run: Run) -> None:
        good = self.good[run.model]
        del good[self._place_among(good, run)]
        layout = _layout_of(run)
        if layout:
            alike = self._by_layout[layout]
            del alike[self._place_among(alike, run)]
            if not alike:
                del self._by_layout[layout]

    def runs_showing_layouts(self) -> Iterator[Run]:
        """Yield the first good runs that have each layout of fields, in the order in which they finished.

        The caller may take back the run that it is given. The next with that layout is then yielded in its turn.
        """
        queue = [(self._arrival[alike[0].id], 0, alike) for alike in self._by_layout.values()]
        heapq.heapify(queue)
        while queue:
            _, place, alike = heapq.heappop(queue)
            run = alike[place]
            yield run
            if self.runs[run.id].status == "ok":
                place += 1
            if place < min(len(alike), _RUNS_TO_SETTLE_A_LAYOUT):
                heapq.heappush(queue, (self._arrival[alike[place].id], place, alike))


def _layout_of(run: Run) -> _Layout | None:
    """Return all that a run can show of its fields' layouts, or None if it has no field."""
    fields = fields_of(run.inputs) | fields_of(run.outputs)
    if not fields:
        return None
    forms = frozenset(
        (name, (value.shape, value.mask, frozenset((dim, value.axis_key(dim)) for dim in value.coords or ())))
        for name, value in fields.items()
    )
    return frozenset(fields_of(run.outputs)), run.guessed, forms


def _renamed_layout(layout: _Layout, names: Mapping[str, str]) -> _Layout:
    made, guessed, forms = layout
    return frozenset(names.get(name, name) for name in made), guessed, frozenset(renamed(dict(forms), names).items())
