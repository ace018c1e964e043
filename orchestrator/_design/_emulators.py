"""From recorded runs to emulators."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from emulation import MAX_RUNS, EmulationError, GaSP, LinkedGaSP, Node
from simulators import System

from .._errors import CampaignError, log
from .._record import Fitted, Run, Settings, State
from ._space import encodings

NUMERICAL = (EmulationError, FloatingPointError, OverflowError, np.linalg.LinAlgError)  # what some runs can cause

_ALWAYS_SEARCH = 60  # runs; beyond this one more run barely moves the ranges
_SEARCH_GROWTH = 1.1


def columns(runs: Sequence[Run], names: Sequence[str]) -> dict[str, Any]:
    """These variables of these runs as arrays, with NaN for a missing output."""
    return {name: np.array([run.inputs.get(name, run.outputs.get(name, np.nan)) for run in runs]) for name in names}


class Emulators:
    """Builds each model's Node from its runs and its journalled parameters, and keeps the latest."""

    def __init__(self, system: System) -> None:
        self._system, self._encodings = system, encodings(system.inputs)
        self._domain = {name: (span.low, span.high) for name, span in system.inputs.items()}
        self._nodes: dict[str, tuple[tuple[int, int], Node]] = {}

    def empty(self, name: str, reason: str = "") -> Node:
        model = self._system.models[name]
        return Node(name, model.inputs, {}, encodings=self._encodings, unfitted=dict.fromkeys(model.outputs, reason))

    def _data(self, name: str, runs: Sequence[Run]) -> dict[str, Any]:
        model = self._system.models[name]
        return columns(runs[:MAX_RUNS], (*model.inputs, *model.outputs))

    def node(self, state: State, name: str) -> Node:
        """The model's runs under its last fitted parameters. Nothing is refitted."""
        runs, fit = state.good[name], state.fits.get(name)
        if not fit:
            return self.empty(name, f"The model has {len(runs)} successful runs, and needs at least 2.")
        key = (len(runs), fit.runs)
        cached = self._nodes.get(name)
        if cached is None or cached[0] != key:
            empty, data, outputs = self.empty(name), self._data(name, runs), {}
            unfitted = dict(fit.unfitted)
            for output, parameters in fit.outputs.items():
                x, y = empty.training(data, output)
                if len(y) < 2:  # only in format 1, which kept values that now count as failures
                    unfitted[output] = f"It has {len(y)} usable runs, and needs at least 2."
                    continue
                try:
                    gp = GaSP(x=x, y=y, names=tuple(empty.inputs), **parameters)
                except (TypeError, ValueError) as error:
                    raise CampaignError(
                        f'The journal\'s last fit of "{output}" is damaged ({error}). Delete that line.'
                    ) from None
                outputs[output] = gp.calibrated() if gp.flat else gp
            cached = self._nodes[name] = key, replace(empty, outputs=outputs, unfitted=unfitted)
        return cached[1]

    def linked(self, state: State) -> LinkedGaSP:
        return LinkedGaSP(
            [self.node(state, name) for name in self._system.models],
            self._system.outputs,
            domain=self._domain,
            covariances=state.settings.covariances,
        )

    def composite(self, runs: Any, settings: Settings) -> LinkedGaSP:
        """One GaSP from the system's inputs to each output, on runs of the whole system."""
        system, options = self._system, asdict(settings.for_model())
        inputs = [name for name in system.inputs if any(name in model.inputs for model in system.models.values())]
        node = Node.fit("composite", runs, inputs, system.outputs, encodings=self._encodings, **options)
        return LinkedGaSP([node], domain=self._domain)

    def refit(self, state: State, models: Sequence[str] | None = None) -> Iterator[Fitted]:
        """Fit the models that have new runs. Each event is applied to `state`, then yielded for the journal."""
        for name in self._system.models if models is None else models:
            count = len(state.good[name])
            if count >= 2 and count != state.runs_fitted(name):
                try:
                    event = self._fit(state, name)
                except NUMERICAL as error:
                    log.warning('Model "%s" could not be fitted. %s', name, error)
                    unfitted = dict.fromkeys(self._system.models[name].outputs, str(error))
                    event = Fitted(model=name, runs=count, searched=count, outputs={}, unfitted=unfitted)
                    self._nodes.pop(name, None)
                state.apply(event)
                yield event

    def _fit(self, state: State, name: str) -> Fitted:
        runs, last = state.good[name], state.fits.get(name)
        # A fit made part way through the initial design is never built on: where one stopped must not matter.
        earlier = self.node(state, name) if last and last.runs >= state.settings.initial else None
        data, model = self._data(name, runs), self._system.models[name]
        searched = len(runs)
        # The ranges of an output that had never varied were never searched for.
        was_flat = (
            last
            and earlier
            and any(np.ptp(gp.y[: last.searched]) == 0 < np.ptp(gp.y) for gp in earlier.outputs.values())
        )
        if (
            last
            and earlier
            and not earlier.unfitted
            and not was_flat
            and _ALWAYS_SEARCH < len(runs) < _SEARCH_GROWTH * last.searched
        ):
            node, searched = earlier, last.searched
            node = replace(node, outputs={output: gp.rescaled() for output, gp in node.outputs.items()})
        else:
            settings = asdict(state.settings.for_model(name))
            node = Node.fit(
                name, data, model.inputs, model.outputs, encodings=self._encodings, start=earlier, **settings
            )
        outputs = {
            output: gp.calibrated(_surprises(runs, output)) if state.settings.calibrate or gp.flat else gp
            for output, gp in node.outputs.items()
        }
        if overflown := [output for output, gp in outputs.items() if not math.isfinite(gp.variance)]:
            raise FloatingPointError(f'The variance of "{overflown[0]}" is not finite.')
        node = replace(node, outputs=outputs)
        self._nodes[name] = (len(runs), len(runs)), node
        parameters = {output: gp.parameters() for output, gp in node.outputs.items()}
        return Fitted(model=name, runs=len(runs), searched=searched, outputs=parameters, unfitted=dict(node.unfitted))


def _surprises(runs: Sequence[Run], output: str) -> list[float]:
    """The standardised errors of the predictions made before each run, oldest first."""
    made = [(run.outputs[output], *run.expected[output]) for run in runs if run.expected and output in run.expected]
    return [(value - mean) / variance**0.5 for value, mean, variance in made if variance > 0]
