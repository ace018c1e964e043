"""From recorded runs to emulators."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from emulation import EmulationError, Encoding, GaSP, LinkedGaSP, Node
from simulators import Input, System

from .._errors import CampaignError, log
from .._record import Fitted, Run, State
from ._advice import advised
from ._data import columns, is_misscaled, on_auto, open_scales, scales_in_force, surprises
from ._space import Columns, encodings

NUMERICAL = (EmulationError, FloatingPointError, OverflowError, np.linalg.LinAlgError)  # what some runs can cause

_ALWAYS_SEARCH = 60  # runs; beyond this one more run barely moves the ranges
_SEARCH_GROWTH = 1.1


class Emulators:
    """Builds each model's Node from its runs and its journalled parameters, and keeps the latest."""

    def __init__(self) -> None:
        self._nodes: dict[str, tuple[int, Fitted, System, Node]] = {}

    def empty(self, state: State, name: str, reason: str = "") -> Node:
        model = state.system.models[name]
        unfitted, settings = dict.fromkeys(model.outputs, reason), _settings(state, name)
        return Node(name, model.inputs, {}, encodings=encodings(state), unfitted=unfitted, settings=settings)

    def _data(self, state: State, name: str) -> Columns:
        model = state.system.models[name]
        data = columns(state.system, state.good[name], (*model.inputs, *model.outputs))
        admitted = self.empty(state, name).admits(data)
        return {variable: values[admitted] for variable, values in data.items()}

    def node(self, state: State, name: str) -> Node:
        """The model's runs under its last fitted parameters. Nothing is refitted."""
        count, fit = len(state.good[name]), state.fits.get(name)
        if not fit:
            return self.empty(state, name, f"The model has {count} successful runs, and needs at least 2.")
        cached = self._nodes.get(name)
        if cached is None or cached[:3] != (count, fit, state.system):
            data, outputs, unfitted = self._data(state, name), {}, dict(fit.unfitted)
            empty = self.empty(state, name).ordered_as(data)
            for output, parameters in fit.outputs.items():
                x, y = empty.training(data, output)
                if len(y) < 2:  # as in format 1, which kept values that now count as failures
                    unfitted[output] = f"It has {len(y)} usable runs, and needs at least 2."
                    continue
                try:
                    gp = GaSP(x=x, y=y, names=empty.names, **parameters)
                except (TypeError, ValueError) as error:
                    raise CampaignError(
                        f'The journal\'s last fit of "{output}" is damaged ({error}). Delete that line.'
                    ) from None
                outputs[output] = gp.calibrated() if gp.flat else gp
            cached = self._nodes[name] = count, fit, state.system, replace(empty, outputs=outputs, unfitted=unfitted)
        return cached[3]

    def linked(self, state: State) -> LinkedGaSP:
        nodes = [self.node(state, name) for name in state.system.models]
        return LinkedGaSP(nodes, state.system.outputs, covariances=state.settings.covariances, **_domain(state))

    def composite(self, state: State, runs: Any) -> LinkedGaSP:
        """One GaSP from the system's inputs to each output, on runs of the whole system."""
        system, options = state.system, asdict(state.settings.for_model())
        inputs = [name for name in system.inputs if any(name in model.inputs for model in system.models.values())]
        scales = {name: open_scales(state, name) for name in system.outputs if state.declared_scale(name) == "auto"}
        node = Node.fit("composite", runs, inputs, system.outputs, encodings=encodings(state), scales=scales, **options)
        return LinkedGaSP([_calibrated(state, node, [])], **_domain(state))

    def refit(self, state: State, models: Sequence[str] | None = None) -> Iterator[Fitted]:
        """Fit those of the models that have new runs, and any whose scales have changed.

        Each event is applied to `state`, then yielded for the journal.
        """
        for name, model in state.system.models.items():
            count, misscaled = len(state.good[name]), is_misscaled(state, name)
            if misscaled or (count >= 2 and count != state.runs_fitted(name) and (models is None or name in models)):
                try:
                    event = self._fit(state, name)
                except NUMERICAL as error:
                    log.warning('Model "%s" could not be fitted. %s', name, error)
                    unfitted = dict.fromkeys(model.outputs, str(error))
                    auto = on_auto(state, name)
                    scales = {v: scale for v, scale in scales_in_force(state, name).items() if v not in auto}
                    event = Fitted(
                        model=name, runs=count, searched=count, outputs={}, unfitted=unfitted, scales=scales, auto=auto
                    )
                state.apply(event)
                yield event

    def _fit(self, state: State, name: str) -> Fitted:
        count = len(state.good[name])
        # A fit made part way through the initial design is never built on: where one stopped must not matter.
        last = state.fits.get(name) if state.runs_fitted(name) >= state.settings.initial else None
        earlier = self.node(state, name) if last and not is_misscaled(state, name) else None
        if last and earlier and _ALWAYS_SEARCH < count < _SEARCH_GROWTH * last.searched and _is_known(earlier, last):
            node = replace(earlier, outputs={output: gp.rescaled() for output, gp in earlier.outputs.items()})
            searched = last.searched
        else:
            node, searched = self._searched(state, name, earlier, first=not last), count
        node = _calibrated(state, node, state.good[name])
        if overflown := [output for output, gp in node.outputs.items() if not math.isfinite(gp.variance)]:
            raise FloatingPointError(f'The variance of "{overflown[0]}" is not finite.')
        emulated = {v: encoding.scale for v, encoding in node.encodings.items() if v in state.system.producers}
        event = Fitted(
            model=name,
            runs=count,
            searched=searched,
            outputs={output: gp.parameters() for output, gp in node.outputs.items()},
            unfitted=dict(node.unfitted),
            auto=on_auto(state, name),
            noise={v: float(np.mean(gp.predict(gp.x).noise) ** 0.5) for v, gp in node.outputs.items() if gp.noisy},
            scales={v: scale for v, scale in emulated.items() if scale != "linear"},
        )
        event = advised(event, last, state, node)
        self._nodes[name] = count, event, state.system, node
        return event

    def _searched(self, state: State, name: str, earlier: Node | None, first: bool) -> Node:
        model, data = state.system.models[name], self._data(state, name)
        scales = {v: open_scales(state, v) for v in on_auto(state, name)}
        given = encodings(state) | {v: Encoding(unit=state.system.unit_of(v)) for v in scales if first}
        for output in model.outputs:  # the campaign has said so already, as each run came in
            data[output] = np.where(given[output].admits(data[output]) | (output in scales), data[output], np.nan)
        settings = _settings(state, name)
        return Node.fit(
            name, data, model.inputs, model.outputs, encodings=given, scales=scales, start=earlier, **settings
        )


def _settings(state: State, model: str) -> dict[str, Any]:
    settings = state.settings.for_model(model)
    closed_form = settings.form == "auto" and state.system.upstream(model)  # the radial form has none for the link
    return asdict(replace(settings, form="product") if closed_form else settings)


def _calibrated(state: State, node: Node, runs: Sequence[Run]) -> Node:
    wanted = {name: gp for name, gp in node.outputs.items() if state.settings.calibrate or gp.flat}
    found = {name: gp.calibrated(surprises(runs, name, node.encodings[name])) for name, gp in wanted.items()}
    return replace(node, outputs={**node.outputs, **found})


def _domain(state: State) -> dict[str, Any]:
    system, kinds = state.system, encodings(state)
    return {
        "domain": {name: (span.low, span.high) for name, span in system.inputs.items() if isinstance(span, Input)},
        "encodings": {name: kinds[name] for name in system.inputs},
        "constraints": system.constraints,
    }


def _is_known(node: Node, fit: Fitted) -> bool:
    """Whether the last search saw each output and each column vary that does now, and so found ranges for them.

    Replicates that disagree are news too, to a GaSP that has no noise.
    """
    if any(gp.stochastic and not gp.noisy for gp in node.outputs.values()):
        return False
    columns = (np.column_stack([gp.x, gp.y]) for gp in node.outputs.values())
    return not node.unfitted and all(
        ((np.ptp(c[: fit.searched], axis=0) > 0) >= (np.ptp(c, axis=0) > 0)).all() for c in columns
    )
