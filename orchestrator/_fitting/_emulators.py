"""A campaign's emulators: refitting them in the order of the graph, and linking them.

A field is a variable that is an array. A use is a simulator's place in the graph.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from emulation import EmulationError, LinkedGaSP, Node
from simulators import Input, System

from .._errors import log
from .._record import Classified, Fitted, State
from ._background import Beside
from ._components import FEWEST_RUNS
from ._encodings import current_encodings, encoding_of
from ._fitter import Fitter, failed_fit, is_outdated
from ._nodes import NodeCache, bare_node, formula_node
from ._scales import possible_scales
from ._search import FieldNotEmulated
from ._success import Classifiers, is_lost
from ._uses import placed_at, simulator_name
from ._variance_scaling import with_scaled_variances

if TYPE_CHECKING:
    import xarray as xr

# The errors that awkward runs can cause in fitting or predicting. A campaign goes on after one of them.
NUMERICAL_ERRORS = (EmulationError, FloatingPointError, OverflowError, np.linalg.LinAlgError)

# Passes round a loop, for its fits to agree on the scales and the components by which they read each other.
_PASSES_ROUND_A_LOOP = 3


class Emulators:
    """Builds emulators from states of one campaign. It keeps the latest nodes, so that it repeats no work.

    `for_design` lets the chance of success lag a little behind hundreds of runs, which keeps each decision quick.
    """

    def __init__(self, *, for_design: bool = False) -> None:
        self._classifiers = Classifiers(may_lag=for_design)
        self._cache = NodeCache()
        self._fitter = Fitter(self._cache)

    def linked(self, state: State) -> LinkedGaSP:
        """The system's emulator, in which each use has its simulator's runs under the last fit. Nothing is refitted."""
        fitted = {name: self._cache.node(state, name) for name in state.system.simulators}
        fitted = {name: self._classifiers.added_to(state, node) for name, node in fitted.items()}
        return _link(state, _placed(state, fitted), covariances=state.settings.covariances)

    @staticmethod
    def unfitted_node(state: State, use: str) -> Node:
        """A use's node with no emulator for any output. It knows only how its variables are encoded."""
        place = state.system.uses[use]
        return placed_at(place, bare_node(state, place.simulator))

    @staticmethod
    def unfitted_graph(state: State) -> LinkedGaSP:
        """The system's graph and domain, with no emulator for any output."""
        return _link(state, _placed(state, {name: bare_node(state, name) for name in state.system.simulators}))

    @staticmethod
    def composite(state: State, runs: xr.Dataset) -> LinkedGaSP:
        """One GaSP from the system's inputs to each of its outputs, fitted to runs of the whole system."""
        system = state.system
        read = {name for model in system.models.values() for name in model.inputs}
        auto = [name for name in system.outputs if state.declared_scale(name) == "auto"]
        encodings = current_encodings(state)
        labels = [label for name in system.outputs if (label := encodings[name].regime)]
        node = Node.fit(
            "composite",
            runs,
            [name for name in system.inputs if name in read],
            list(dict.fromkeys([*system.outputs, *labels])),
            encodings=encodings,
            scales={name: possible_scales(state, name) for name in auto},
            **asdict(state.settings.for_model()),
        )
        return _link(state, [with_scaled_variances(state, node, runs=[], part_errors={})], is_composite=True)

    def refit(
        self, state: State, simulators: Collection[str] | None = None, beside: Beside | None = None
    ) -> Iterator[Fitted | Classified]:
        """Fit those of these simulators that have new runs, and any whose scales or components have changed.

        Each event is applied to `state`, and then yielded for the journal. A simulator is fitted again if a
        later fit changes what it reads. With `beside`, a long search is left to a worker, and a later call
        takes in what it found.
        """
        for uses, passes in _groups_to_fit(state.system):
            for number in range(passes):
                for use in uses:
                    simulator = simulator_name(state.system, use)
                    found = self._fitter.background.take_result(state, simulator)
                    if found:
                        state.apply(found)
                        yield found
                    is_wanted = simulators is None or simulator in simulators
                    if (is_wanted and _has_new_runs(state, simulator)) or is_outdated(state, simulator):
                        event = self._fit(state, simulator, beside=beside, is_repeat=number > 0)
                        state.apply(event)
                        yield event
        for simulator in state.system.simulators if simulators is None else simulators:
            if any(is_lost(state, run) for run in state.runs_of(simulator)):
                classified = self._classifiers.search(state, self._cache.node(state, simulator))
                if classified:
                    state.apply(classified)
                    yield classified

    def _fit(self, state: State, simulator: str, *, beside: Beside | None, is_repeat: bool) -> Fitted:
        """Fit one simulator. A numerical fault gives an event that says why its outputs have no emulator."""
        try:
            event = None
            if beside:
                event = self._fitter.fit_without_waiting(state, simulator, beside, is_repeat=is_repeat)
            return event or self._fitter.fit(state, simulator, is_repeat=is_repeat)
        except FieldNotEmulated as error:  # this only waits for the simulator that makes the field
            return failed_fit(state, simulator, str(error))
        except NUMERICAL_ERRORS as error:
            log.warning('Model "%s" could not be fitted. %s', simulator, error)
            return failed_fit(state, simulator, str(error))


def _groups_to_fit(system: System) -> list[tuple[list[str], int]]:
    """The uses in groups whose fits may outdate each other, in order, each with the passes that it may need."""
    if system.matches:  # a later use can then change the scales or the components of an earlier one, as in a loop
        return [(list(system.uses), _PASSES_ROUND_A_LOOP)]
    return [
        ([name for name in stage if name in system.uses], _PASSES_ROUND_A_LOOP if len(stage) > 1 else 1)
        for stage in system.stages
    ]


def _placed(state: State, fitted: Mapping[str, Node]) -> list[Node]:
    """A node for each of the system's models, in order, given that of each simulator."""
    uses = state.system.uses
    return [
        placed_at(uses[name], fitted[uses[name].simulator]) if name in uses else formula_node(state, name)
        for name in state.system.models
    ]


def _has_new_runs(state: State, simulator: str) -> bool:
    count = len(state.good[simulator])
    return count >= FEWEST_RUNS and count != state.runs_fitted(simulator)


def _link(state: State, nodes: list[Node], *, covariances: bool = True, is_composite: bool = False) -> LinkedGaSP:
    """Link these nodes over the system's domain. A composite has no loop to guess for."""
    system = state.system
    return LinkedGaSP(
        nodes,
        system.outputs,
        domain={name: (span.low, span.high) for name, span in system.inputs.items() if isinstance(span, Input)},
        covariances=covariances,
        encodings={name: encoding_of(span) for name, span in system.inputs.items()},
        constraints=system.constraints,
        guesses=None if is_composite else system.describe().get("guesses"),
    )
