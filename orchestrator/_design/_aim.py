"""What a goal changes in a design: the points that the rule looks at, and those that it chooses among."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from emulation import EmulationError, GaSP, LinkedGaSP, Node, serial_blas
from emulation._support import Focus, Goal

from .._errors import CampaignError
from .._fitting import Array, Columns, Emulators
from .._record import Answer, State
from ._tried import at_means, blocked, is_lost, tried_by_model

POINTS = 384


def checked_goal(state: State, given: object) -> dict[str, object]:
    """As the journal holds it. An empty one is none."""
    if isinstance(given, dict) and not given:
        return {}
    try:
        return Goal.of(given, Emulators().blank(state)).spec
    except EmulationError as error:
        raise CampaignError(f"The goal cannot be used. {error}") from None


def where_runs_work(state: State, emulator: LinkedGaSP, names: Sequence[str]) -> Callable[[Any], Any] | None:
    """A test of points: whether the runs that make these variables should succeed there. None if none has failed."""
    if not any(is_lost(state, run) for run in state.runs):
        return None
    tried = tried_by_model(emulator, state, {})

    def works(points: Columns) -> Any:
        fails = blocked(tried, at_means(points, emulator.propagate(points, outputs=names)))
        return ~np.any([fails[state.system.producers[name]] for name in names], axis=0)

    return works


def focus_of(state: State, emulator: LinkedGaSP, rng: np.random.Generator) -> Focus | None:
    """None while a variable of the goal has no emulator, or has never varied."""
    goal = Goal(state.goal)
    names = goal.variables(emulator)
    if any(map(emulator.obstacle, names)) or all(emulator[name].flat for name in names):
        return None
    with serial_blas():
        guide = emulator.with_nodes(*map(unwary, emulator.nodes.values()))
        return goal.focus(emulator, POINTS, rng, where_runs_work(state, emulator, names), guide)


def unwary(node: Node) -> Node:
    """Without the widening that surprises have brought, for choosing among models.

    Intervals must allow for the largest errors, but an answer is misled in proportion to the usual ones. Left in, a few
    early surprises send a model runs that the others need.
    """

    def narrower(gp: Any) -> Any:
        if not isinstance(gp, GaSP) or gp.flat or gp.inflation <= 1:
            return gp
        return min(gp, gp.calibrated(), key=lambda each: each.inflation)

    return replace(node, outputs={name: narrower(gp) for name, gp in node.outputs.items()})


def as_answer(focus: Focus | None) -> Answer:
    return Answer(focus.values, focus.error, focus.at) if focus else Answer({}, 1.0)


def candidates_near(emulator: LinkedGaSP, points: Columns) -> Array:
    """Unit points. Laws may reach beyond the domain, and no run does."""
    unit = np.unique(np.clip(emulator.region.unit(points), 0, 1), axis=0)
    return unit[emulator.region.allows(emulator.region.at(unit))]
