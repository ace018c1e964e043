"""The initial design's points as rows, moved to the user's own candidates if there are any.

A use is a simulator's place in the graph.
"""

from dataclasses import dataclass

import numpy as np

from simulators import System

from ..._fitting import encoding_of, region_of
from ..._record import Points, State
from ..._stored import Inputs


@dataclass(frozen=True, slots=True)
class Rows:
    """The values that the initial design gives each model's inputs, a row at a time."""

    inputs: dict[str, list[Inputs]]  # by model. With too few candidates, there are fewer rows than the design's size.
    points: list[Inputs] | None  # the system's inputs in each row, where its runs' own inputs do not tell them all

    @classmethod
    def of(cls, state: State) -> "Rows":
        """The rows as the campaign began with them, or else each at the nearest candidate that is not yet taken."""
        size = state.settings.initial
        inputs = {use: _as_rows(design, size) for use, design in state.design.items()}
        if isinstance(state.candidates, dict):
            return cls._at_candidates(state, inputs, state.candidates)
        has_discrete_input = any(encoding_of(span).discrete for span in state.system.inputs.values())
        if (
            has_discrete_input or len(state.system.models) > len(state.system.simulators)
        ) and state.settings.independent is None:
            return cls(inputs, _as_rows(_shared_design(state), size))
        return cls(inputs, None)

    @classmethod
    def _at_candidates(cls, state: State, inputs: dict[str, list[Inputs]], candidates: Points) -> "Rows":
        # The uses share one candidate for each row, except in an independent design.
        shared_picks: list[int] = []
        if state.settings.independent is None:
            shared_picks = _nearest_candidates(state.system, _shared_design(state), candidates)

        moved = {}
        for use, design in state.design.items():
            names = [name for name in design if name in candidates]
            rows = inputs[use]
            if names:
                picks = shared_picks or _nearest_candidates(state.system, design, candidates)
                rows = [
                    row | {name: candidates[name][pick] for name in names}
                    for row, pick in zip(rows, picks, strict=False)
                ]
            elif shared_picks:
                rows = rows[: len(shared_picks)]
            moved[use] = rows
        points = [_row(candidates, pick) for pick in shared_picks]
        return cls(moved, points or None)


def _row(points: Points, index: int) -> Inputs:
    return {name: column[index] for name, column in points.items()}


def _as_rows(points: Points, size: int) -> list[Inputs]:
    return [_row(points, index) for index in range(size)]


def _shared_design(state: State) -> Points:
    """The one hypercube that all the uses' designs were taken from, unless the design is independent."""
    return {name: column for design in state.design.values() for name, column in design.items()}


def _nearest_candidates(system: System, wanted: Points, candidates: Points) -> list[int]:
    """For each wanted point in turn, the index of the nearest candidate not yet taken, for as long as there is one."""
    region = region_of({name: span for name, span in system.inputs.items() if name in wanted})
    distinct, indices = np.unique(region.unit(candidates), axis=0, return_index=True)
    picks: list[int] = []
    for point in region.unit(wanted)[: len(distinct)]:
        distance = (region.offsets(distinct, point) ** 2).sum(axis=1)
        distance[picks] = np.inf
        picks.append(int(distance.argmin()))
    return indices[picks].tolist()
