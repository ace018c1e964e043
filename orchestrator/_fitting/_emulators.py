"""From recorded runs to emulators."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from emulation import Components, EmulationError, Encoding, FieldGaSP, GaSP, Grid, LinkedGaSP, Node, serial_blas
from simulators import Input, System

from .._errors import CampaignError, log
from .._record import Fitted, State
from ._advice import advised
from ._data import (
    bases,
    column,
    columns,
    inputs_of,
    is_misscaled,
    on_auto,
    open_scales,
    readable_runs,
    runs_behind,
    scales_in_force,
)
from ._searches import QUICK, Beside, Searches, can_go_beside, has_short_runs
from ._space import Columns, encodings
from ._variance_scaling import calibrated, field_surprises, noise_of

NUMERICAL = (EmulationError, FloatingPointError, OverflowError, np.linalg.LinAlgError)  # what some runs can cause

_ALWAYS_SEARCH = 60  # runs; beyond this one more run barely moves the ranges
_SEARCH_GROWTH = 1.1
_BASIS_GROWTH = 1.25  # before a field's components are found again, which refits every model that reads it
_TURNS = 3  # round a loop, for its fits to agree
_MOST_READ = 10  # components with a GaSP of their own, of a field that a model reads


class Emulators:
    """Builds each model's Node from its runs and its journalled parameters, and keeps the latest."""

    def __init__(self) -> None:
        self._nodes: dict[str, tuple[tuple[int, int], Fitted, System, Node]] = {}
        self._bases: dict[str, tuple[tuple[int, int, str, int], Components]] = {}
        self._searches = Searches()

    def blind(self, state: State, name: str, reason: str = "") -> Node:
        """A node with no GaSP, which rests on no other."""
        model = state.system.models[name]
        unfitted, settings = dict.fromkeys(model.outputs, reason), _settings(state, name)
        return Node(name, model.inputs, {}, encodings=encodings(state), unfitted=unfitted, settings=settings)

    def _components(self, state: State, name: str) -> Components | None:
        """A field's, under its model's last fit. They rest on no other, so two models may read each other's."""
        fit = state.fits.get(model := state.system.producers[name])
        if not (fit and name in fit.outputs):
            return None
        key = fit.outputs[name]["based_on"], len(fit.outputs[name]["leading"]), state.scale(name), state.generation
        if self._bases.get(name, [None])[0] != key:
            runs = runs_behind(state, self.blind(state, model), name)[: key[0]]
            if len(runs) < 2:
                return None
            grid = Grid.of(
                values := column(state, name, [run.outputs[name] for run in runs]), state.system.fields[name], name
            )
            with serial_blas():
                y = Encoding(key[2]).encode(grid.cells(values, name), name)
                self._bases[name] = key, Components.of(grid, y, key[1], exactly=True)
        return self._bases[name][1]

    def _empty(self, state: State, name: str, counts: Mapping[str, int], reason: str = "") -> Node:
        """A node with no GaSP, reading this many components of each field."""
        readings = {v: components.first(counts[v]) for v in counts if (components := self._components(state, v))}
        return replace(self.blind(state, name, reason), readings=readings)

    def _data(self, state: State, node: Node) -> Columns:
        runs = readable_runs(state, node)
        data = columns(state, runs, list(node.unfitted))
        for name in data.keys() & state.system.fields:
            data[name].values.flags.writeable = False  # type: ignore[attr-defined]
        return inputs_of(state, node, runs) | data

    def node(self, state: State, name: str) -> Node:
        """The model's runs under its last fitted parameters. Nothing is refitted."""
        count, fit = len(state.good[name]), state.fits.get(name)
        if not fit:
            reason = f"The model has {count} successful runs, and needs at least 2."
            return self._empty(state, name, _to_read(state, name), reason)
        cached = self._nodes.get(name)
        key = (count, state.generation), fit, state.system
        if cached is None or cached[:3] != key:
            empty = self._empty(state, name, {v: n for v, (_, n) in fit.reads.items()})
            data, outputs, unfitted = self._data(state, empty), {}, dict(fit.unfitted)
            empty = empty.ordered_as(data)
            before = cached[3] if cached and (cached[0][1], *cached[1:3]) == (state.generation, *key[1:]) else empty
            for output, parameters in fit.outputs.items():
                try:
                    components = self._components(state, output) if output in state.system.fields else None
                    outputs[output] = gp = _restored(empty, data, output, parameters, components)
                    if isinstance(gp, GaSP) and output in before.outputs and not before.outputs[output].flat:
                        outputs[output] = before.outputs[output].with_runs(gp.x, gp.y)  # which extends its factor
                except _TooFew as error:  # as in format 1, which kept values that now count as failures
                    unfitted[output] = str(error)
                except (TypeError, ValueError, KeyError) as error:
                    raise CampaignError(
                        f'The journal\'s last fit of "{output}" is damaged ({error}). Delete that line.'
                    ) from None
            cached = self._nodes[name] = *key, replace(empty, outputs=outputs, unfitted=unfitted)
        return cached[3]

    def linked(self, state: State) -> LinkedGaSP:
        nodes = [self.node(state, name) for name in state.system.models]
        options: dict[str, Any] = _domain(state) | {"covariances": state.settings.covariances}
        return LinkedGaSP(nodes, state.system.outputs, guesses=state.system.describe().get("guesses"), **options)

    def blank(self, state: State) -> LinkedGaSP:
        """The graph alone, with no GaSP."""
        nodes = [self.blind(state, name) for name in state.system.models]
        return LinkedGaSP(nodes, state.system.outputs, guesses=state.system.describe().get("guesses"), **_domain(state))

    def composite(self, state: State, runs: Any) -> LinkedGaSP:
        """One GaSP from the system's inputs to each output, on runs of the whole system."""
        system, options = state.system, asdict(state.settings.for_model())
        inputs = [name for name in system.inputs if any(name in model.inputs for model in system.models.values())]
        scales = {name: open_scales(state, name) for name in system.outputs if state.declared_scale(name) == "auto"}
        node = Node.fit("composite", runs, inputs, system.outputs, encodings=encodings(state), scales=scales, **options)
        return LinkedGaSP([calibrated(state, node, [], {})], **_domain(state))

    def refit(
        self, state: State, models: Sequence[str] | None = None, beside: Beside | None = None
    ) -> Iterator[Fitted]:
        """Fit those of the models that have new runs, and any whose scales have changed.

        Each event is applied to `state`, then yielded for the journal. In a loop, a model whose fit is outdated by a
        later one's is fitted again, keeping its own scales and components so that the others' fits stand.
        With `beside`, a long search is left to a worker, and a later call takes in what it found.
        """
        for stage in state.system.stages:
            for turn, name in itertools.product(range(_TURNS if stage[1:] else 1), stage):
                if found := self._searches.finished(state, name):
                    state.apply(found)
                    yield found
                count = len(state.good[name])
                is_new = count >= 2 and count != state.runs_fitted(name) and (models is None or name in models)
                if is_new or is_misscaled(state, name):
                    try:
                        event = self._in_haste(state, name, beside, again=turn > 0) if beside else None
                        event = event or self._fit(state, name, again=turn > 0)
                    except NUMERICAL as error:
                        if not isinstance(error, _Unread):  # which only waits for the model that makes the field
                            log.warning('Model "%s" could not be fitted. %s', name, error)
                        event = _unfitted(state, name, str(error))
                    state.apply(event)
                    yield event

    def _in_haste(self, state: State, name: str, beside: Beside, *, again: bool) -> Fitted | None:
        """A fit that waits for no long search, if there can be one. With nothing to go on, it searches a sample."""
        count, last = len(state.good[name]), state.fits.get(name)
        if not can_go_beside(state, name) or name in self._searches.failed:
            self._searches.failed.discard(name)
            return None
        is_usable = last and last.searched >= QUICK / 2 and not is_misscaled(state, name)
        if last and is_usable and _is_known(node := self.node(state, name), last):
            searched = last.searched
        elif has_short_runs(state, name):
            node, searched = self._searched(state, name, None, first=not last, again=again, most=QUICK), QUICK
            data = self._data(state, self.blind(state, name))
            node = replace(node, outputs={v: gp.with_runs(*node.training(data, v)) for v, gp in node.outputs.items()})
        else:
            return None
        is_given = isinstance(state.settings.for_model(name).nugget, int | float)
        outputs = {v: (gp if is_given else gp.steadied()).rescaled() for v, gp in node.outputs.items()}
        node, event = self._recorded(state, replace(node, outputs=outputs), searched, {})
        if last:
            event = replace(event, better=last.better, advised=last.advised, outliers=last.outliers)
        if count >= _SEARCH_GROWTH * searched:
            (later := state.copy()).apply(event)
            self._searches.begin(later, name, _search, beside)
        return self._keep(state, node, event)

    def _fit(self, state: State, name: str, *, again: bool, due: bool = False) -> Fitted:
        count = len(state.good[name])
        # A fit made part way through the initial design is never built on: where one stopped must not matter.
        last = state.fits.get(name) if due or state.runs_fitted(name) >= state.settings.initial else None
        earlier = self.node(state, name) if last and not is_misscaled(state, name) else None
        if (
            last
            and earlier
            and not due
            and _ALWAYS_SEARCH < count < _SEARCH_GROWTH * last.searched
            and _is_known(earlier, last)
        ):
            node = replace(earlier, outputs={output: gp.rescaled() for output, gp in earlier.outputs.items()})
            searched = last.searched
        else:
            node, searched = self._searched(state, name, earlier, first=not last, again=again), count
        fresh = field_surprises(state, earlier, last.runs) if last and earlier else {}
        node, event = self._recorded(state, node, searched, fresh)
        return self._keep(state, node, advised(event, last, state, node))

    def _recorded(self, state: State, node: Node, searched: int, fresh: dict[str, list[float]]) -> tuple[Node, Fitted]:
        """The node once it is calibrated, and its event."""
        name, count = node.name, len(state.good[node.name])
        node = calibrated(
            state, node, state.good[name], {v: [*state.surprises.get(v, ()), *fresh.get(v, ())] for v in node.gasps}
        )
        if overflown := [output for output, gp in node.gasps.items() if not math.isfinite(gp.variance)]:
            raise FloatingPointError(f'The variance of "{overflown[0]}" is not finite.')
        emulated = {v: encoding.scale for v, encoding in node.encodings.items() if v in state.system.producers}
        event = Fitted(
            model=name,
            runs=count,
            searched=searched,
            outputs={output: gp.parameters() for output, gp in node.outputs.items()},
            unfitted=dict(node.unfitted),
            auto=on_auto(state, name),
            noise={v: size for v in node.outputs if (size := noise_of(node, v))},
            reads=_reads(state, name, {v: len(reading) for v, reading in node.readings.items()}),
            surprises=fresh,
            scales={v: scale for v, scale in emulated.items() if scale != "linear"},
        )
        return node, event

    def _keep(self, state: State, node: Node, event: Fitted) -> Fitted:
        self._nodes[node.name] = (event.runs, state.generation), event, state.system, node
        for v, field in node.fields.items():
            key = field.components.runs, len(field.leading), node.encodings[v].scale, state.generation
            self._bases[v] = key, field.components
        return event

    def _searched(
        self, state: State, name: str, earlier: Node | None, *, first: bool, again: bool, most: int = 0
    ) -> Node:
        model, empty = state.system.models[name], self._empty(state, name, _to_read(state, name))
        unread = [v for v in model.inputs if v in state.system.fields and v not in empty.readings]
        # In a loop one model must go first. It goes by the size of what is fed back, until that has components.
        for v in (v for v in unread if again or v not in state.system.fed_back(name)):
            raise _Unread(f'It reads the field "{v}", which has no emulator yet.')
        data, scales = self._data(state, empty), {v: open_scales(state, v) for v in on_auto(state, name)}
        if most:
            rows = np.linspace(0, len(data[model.outputs[0]]) - 1, most).round().astype(int)
            data = {v: values[np.unique(rows)] for v, values in data.items()}
        if again:
            scales = {v: open_ for v, open_ in scales.items() if state.scale(v) not in open_}
        given = {
            v: replace(each, scale="linear") if first and v in scales else each for v, each in encodings(state).items()
        }
        for output in set(model.outputs) - scales.keys() - state.system.fields.keys():
            # The campaign has said so already, as each run came in.
            data[output] = np.where(given[output].admits(data[output]), data[output], np.nan)
        read = {v for other in state.system.models.values() for v in other.inputs if v in state.system.fields}
        components: dict[str, int | Components] = dict.fromkeys(read, _MOST_READ)
        for output, field in earlier.fields.items() if earlier else ():
            if len(field.y) < _BASIS_GROWTH * field.components.runs and not field.leading[0].flat:
                components[output] = field.components
        if again:
            components |= {v: kept for v in read.intersection(model.outputs) if (kept := self._components(state, v))}
        counts = {v: sum(v in run.outputs for run in state.good[name]) for v in model.outputs if v in state.added}
        awaited = {v: "It is new, and has had fewer than 2 runs." for v, count in counts.items() if count < 2}
        node = Node.fit(
            name,
            data,
            model.inputs,
            [v for v in model.outputs if v not in awaited],
            encodings=given,
            scales=scales,
            start=earlier,
            readings=empty.readings,
            components=components,
            **_settings(state, name),
        )
        return (
            replace(node, unfitted={**node.unfitted, **awaited}, encodings={**given, **node.encodings})
            if awaited
            else node
        )


def _search(state: State, name: str) -> Fitted:
    return Emulators()._fit(state, name, again=False, due=True)


def _unfitted(state: State, name: str, reason: str) -> Fitted:
    count, auto = len(state.good[name]), on_auto(state, name)
    return Fitted(
        model=name,
        runs=count,
        searched=count,
        outputs={},
        unfitted=dict.fromkeys(state.system.models[name].outputs, reason),
        scales={v: scale for v, scale in scales_in_force(state, name).items() if v not in auto},
        auto=auto,
        reads=_reads(state, name, _to_read(state, name)),
    )


class _Unread(EmulationError):
    pass


class _TooFew(Exception):
    pass


def _restored(
    node: Node, data: Columns, output: str, parameters: dict[str, Any], components: Components | None
) -> GaSP | FieldGaSP:
    if node.encodings[output].dims and not components:
        raise _TooFew("It has fewer than 2 usable runs.")
    x, y = node.training(data, output, components.grid if components else None)
    if len(y) < 2:
        raise _TooFew(f"It has {len(y)} usable runs, and needs at least 2.")
    gp: GaSP | FieldGaSP
    if components:
        gp = FieldGaSP.restored(x, y, node.names, components, parameters)
    else:
        gp = GaSP(x=x, y=y, names=node.names, **parameters)
    return gp.calibrated() if gp.flat else gp


def _to_read(state: State, model: str) -> dict[str, int]:
    """How many components of each field the model's runs can bear: about one column for every two."""
    available, scalars = (
        bases(state, model),
        sum(v not in state.system.fields for v in state.system.models[model].inputs),
    )
    most = max((len(state.good[model]) - scalars) // (2 * max(len(available), 1)), 1)
    return {name: min(count, most) for name, (_, count) in available.items()}


def _reads(state: State, model: str, counts: Mapping[str, int]) -> dict[str, tuple[int, int]]:
    return {name: (runs, counts.get(name, 1)) for name, (runs, _) in bases(state, model).items()}


def _settings(state: State, model: str) -> dict[str, Any]:
    settings = state.settings.for_model(model)
    closed_form = settings.form == "auto" and state.system.upstream(model)  # the radial form has none for the link
    return asdict(replace(settings, form="product") if closed_form else settings)


def _domain(state: State) -> dict[str, Any]:
    system, kinds = state.system, encodings(state)
    return {
        "domain": {name: (span.low, span.high) for name, span in system.inputs.items() if isinstance(span, Input)},
        "encodings": {name: kinds[name] for name in system.inputs},
        "constraints": system.constraints,
    }


def _is_known(node: Node, fit: Fitted) -> bool:
    """Whether the last search saw each output and each column vary that does now, and so found ranges for them.

    Replicates that disagree are news too, to a GaSP that has no noise, as is any run to an output that has few.
    """
    if any((gp.stochastic and not gp.noisy) or len(gp.y) <= _ALWAYS_SEARCH for gp in node.outputs.values()):
        return False
    columns = (np.column_stack([gp.x, gp.y]) for gp in node.gasps.values() if gp.y.ndim == 1)
    return not node.unfitted and all(
        ((np.ptp(c[: fit.searched], axis=0) > 0) >= (np.ptp(c, axis=0) > 0)).all() for c in columns
    )
