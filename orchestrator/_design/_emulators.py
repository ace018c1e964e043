"""From recorded runs to emulators."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from emulation import MAX_RUNS, EmulationError, Encoding, GaSP, LinkedGaSP, Node
from simulators import Choice, Input, System

from .._errors import CampaignError, log
from .._record import Fitted, Run, State, is_undeclared
from ._space import Columns, encodings

NUMERICAL = (EmulationError, FloatingPointError, OverflowError, np.linalg.LinAlgError)  # what some runs can cause

_ALWAYS_SEARCH = 60  # runs; beyond this one more run barely moves the ranges
_SEARCH_GROWTH, _ADVICE_GROWTH = 1.1, 1.5


def column(system: System, name: str, values: Sequence[Any]) -> Any:
    """A variable's values as an array. None, for a missing one, becomes NaN, or "" among text."""
    span = system.inputs.get(name)
    if isinstance(span, Choice) and span.is_text:
        return np.array([value or "" for value in values], dtype=str)
    return np.array([np.nan if value is None else value for value in values])


def columns(system: System, runs: Sequence[Run], names: Sequence[str]) -> Columns:
    return {name: column(system, name, [run.inputs.get(name, run.outputs.get(name)) for run in runs]) for name in names}


def _scales(state: State, model: str) -> dict[str, str]:
    """Of the emulated variables that the model reads or makes, where they are not linear."""
    own = state.system.models[model]
    names = (name for name in (*own.inputs, *own.outputs) if name in state.system.producers)
    return {name: scale for name in names if (scale := state.scale(name)) != "linear"}


def _open_scales(state: State, name: str) -> list[str]:
    """The scales that `auto` may choose from: those that can take every value seen, not counting those predicted."""
    values = [
        run.outputs.get(name, np.nan if run.origin == "adaptive" else run.inputs.get(name, np.nan))
        for runs in state.good.values()
        for run in runs
    ]
    return [scale for scale in ("linear", "log", "logit") if Encoding(scale).admits(values).all()]


def _auto(state: State, model: str) -> list[str]:
    return sorted(name for name in state.system.models[model].outputs if state.declared_scale(name) == "auto")


def is_misscaled(state: State, model: str) -> bool:
    """Whether the model's last fit is on other scales than now apply."""
    if not (fit := state.fits.get(model)):
        return False
    auto = _auto(state, model)
    ruled_out = any(fit.scales.get(name, "linear") not in _open_scales(state, name) for name in auto)
    return fit.scales != _scales(state, model) or fit.auto != auto or ruled_out


class Emulators:
    """Builds each model's Node from its runs and its journalled parameters, and keeps the latest."""

    def __init__(self) -> None:
        self._nodes: dict[str, tuple[int, Fitted, System, Node]] = {}

    def empty(self, state: State, name: str, reason: str = "") -> Node:
        model = state.system.models[name]
        return Node(name, model.inputs, {}, encodings=encodings(state), unfitted=dict.fromkeys(model.outputs, reason))

    def _data(self, state: State, name: str) -> Columns:
        model = state.system.models[name]
        data = columns(state.system, state.good[name][:MAX_RUNS], (*model.inputs, *model.outputs))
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
        scales = {name: _open_scales(state, name) for name in system.outputs if state.declared_scale(name) == "auto"}
        node = Node.fit("composite", runs, inputs, system.outputs, encodings=encodings(state), scales=scales, **options)
        return LinkedGaSP([node], **_domain(state))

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
                    auto = _auto(state, name)
                    scales = {v: scale for v, scale in _scales(state, name).items() if v not in auto}
                    event = Fitted(
                        model=name, runs=count, searched=count, outputs={}, unfitted=unfitted, scales=scales, auto=auto
                    )
                state.apply(event)
                yield event

    def _fit(self, state: State, name: str) -> Fitted:
        runs, model = state.good[name], state.system.models[name]
        # A fit made part way through the initial design is never built on: where one stopped must not matter.
        last = state.fits.get(name) if state.runs_fitted(name) >= state.settings.initial else None
        earlier = self.node(state, name) if last and not is_misscaled(state, name) else None
        if (
            last
            and earlier
            and _ALWAYS_SEARCH < len(runs) < _SEARCH_GROWTH * last.searched
            and _is_known(earlier, last)
        ):
            node = replace(earlier, outputs={output: gp.rescaled() for output, gp in earlier.outputs.items()})
            searched = last.searched
        else:
            scales = {v: _open_scales(state, v) for v in _auto(state, name)}
            given = encodings(state) | {v: Encoding(unit=state.system.unit_of(v)) for v in scales if not last}
            data, settings = self._data(state, name), asdict(state.settings.for_model(name))
            for output in model.outputs:  # the campaign has said so already, as each run came in
                data[output] = np.where(given[output].admits(data[output]) | (output in scales), data[output], np.nan)
            node = Node.fit(
                name, data, model.inputs, model.outputs, encodings=given, scales=scales, start=earlier, **settings
            )
            searched = len(runs)
        outputs = {
            output: gp.calibrated(_surprises(runs, output, node.encodings[output]))
            if state.settings.calibrate or gp.flat
            else gp
            for output, gp in node.outputs.items()
        }
        if overflown := [output for output, gp in outputs.items() if not math.isfinite(gp.variance)]:
            raise FloatingPointError(f'The variance of "{overflown[0]}" is not finite.')
        better, advised = (last.better, last.advised) if last else ({}, 0)
        if len(runs) >= _ADVICE_GROWTH * advised:
            found = ((v, node.better_scale(v)) for v in outputs if is_undeclared(v, state.system, state.settings.scale))
            better, advised = {output: scale for output, scale in found if scale}, len(runs)
        event = Fitted(
            model=name,
            runs=len(runs),
            searched=searched,
            outputs={output: gp.parameters() for output, gp in outputs.items()},
            unfitted=dict(node.unfitted),
            auto=_auto(state, name),
            better=better,
            advised=advised,
            scales={
                v: e.scale for v, e in node.encodings.items() if v in state.system.producers and e.scale != "linear"
            },
        )
        self._nodes[name] = len(runs), event, state.system, replace(node, outputs=outputs)
        return event


def _domain(state: State) -> dict[str, Any]:
    system, kinds = state.system, encodings(state)
    return {
        "domain": {name: (span.low, span.high) for name, span in system.inputs.items() if isinstance(span, Input)},
        "encodings": {name: kinds[name] for name in system.inputs},
        "constraints": system.constraints,
    }


def _is_known(node: Node, fit: Fitted) -> bool:
    """Whether the last search saw each output and each column vary that does now, and so found ranges for them."""
    columns = (np.column_stack([gp.x, gp.y]) for gp in node.outputs.values())
    return not node.unfitted and all(
        ((np.ptp(c[: fit.searched], axis=0) > 0) >= (np.ptp(c, axis=0) > 0)).all() for c in columns
    )


def _surprises(runs: Sequence[Run], output: str, encoding: Encoding) -> list[float]:
    """The standardised errors of the predictions made on this scale before each run, oldest first."""
    made = [
        (run.outputs[output], *run.expected[output])
        for run in runs
        if run.expected and output in run.expected and (run.scales or {}).get(output, "linear") == encoding.scale
    ]
    values, means, variances = np.reshape(made, (-1, 3)).T
    kept = (variances > 0) & encoding.admits(values)
    return [
        error / variance**0.5
        for error, variance in zip(
            (encoding.encode(values[kept], output) - means[kept]).tolist(), variances[kept].tolist(), strict=True
        )
    ]
