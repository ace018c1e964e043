"""Build a simulator's node from its runs and from the parameters that the journal holds. Nothing is fitted here.

A field is a variable that is an array.
"""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from emulation import Components, FieldGaSP, GaSP, Node
from emulation._support import SCALE_VARIANCE, OutputModel, restored_latent_field
from simulators import System

from .._errors import CampaignError
from .._record import Fitted, State, simulator_making, uses_read_by
from ._components import FEWEST_RUNS, components_of, follows_formula, formula_components
from ._encodings import current_encodings
from ._field_bases import Basis, affordable_components, fitted_basis, formula_bases
from ._latent_outputs import restored, stays_on_one_branch
from ._pools import pool_of, usable_values
from ._training_runs import runs_behind, training_data

_NEW_COMPONENTS = "It has yet to be fitted to its new principal components."


class _NodeKey(NamedTuple):
    """All that a simulator's node depends on."""

    runs: int
    generation: int
    fit: Fitted
    system: System
    bases: dict[str, Basis]


class _ComponentsKey(NamedTuple):
    """All that a field's components depend on."""

    basis: Basis
    scale: str
    generation: int


class _TooFewRuns(Exception):
    """An output has parameters in the journal, but too few usable runs. The message says so to the user."""


def fit_options(state: State, simulator: str) -> dict[str, Any]:
    """The keywords of `GaSP.fit` for this simulator."""
    system = state.system
    settings = state.settings.for_model(simulator)
    has_emulated_inputs = any(uses_read_by(system, use.name) for use in system.uses_of(simulator))
    if settings.form == "auto" and has_emulated_inputs:
        settings = replace(settings, form="product")  # the radial form has no closed-form link
    return asdict(settings)


def bare_node(state: State, simulator: str, reason: str = "") -> Node:
    """The simulator's node with every output unfitted for this `reason`. It rests on no fit of any simulator."""
    use = state.system.uses[simulator]
    return Node(
        use.name,
        use.inputs,
        {},
        encodings=current_encodings(state),
        unfitted=dict.fromkeys(use.outputs, reason),
        settings=fit_options(state, simulator),
    )


def formula_node(state: State, formula: str) -> Node:
    """A formula's node, which needs only its text and the encodings of its variables."""
    model = state.system.formulas[formula]
    dims = [dim for name in model.outputs for dim in state.system.fields.get(name, ()) if dim in state.system.coords]
    assert model.formula
    return Node.exact(
        formula,
        model.formula.lines,
        inputs=model.inputs,
        outputs=model.outputs,
        constants=model.constants,
        encodings=current_encodings(state),
        coords=state.layouts.axes(state.system, state.arrays, dims),
    )


class NodeCache:
    """Builds each simulator's node and each field's components, and keeps the latest of each."""

    def __init__(self) -> None:
        self._nodes: dict[str, tuple[_NodeKey, Node]] = {}
        self._components: dict[str, tuple[_ComponentsKey, Components]] = {}

    def node(self, state: State, simulator: str) -> Node:
        """The node that has all of the simulator's runs, under the parameters of its last fit."""
        count = len(state.good[simulator])
        fit = state.fits.get(simulator)
        if not fit:
            reason = f"The model has {count} successful runs, and needs at least {FEWEST_RUNS}."
            return self.unfitted_node(state, simulator, affordable_components(state, simulator), reason)

        key = _NodeKey(count, state.generation, fit, state.system, formula_bases(state, simulator))
        with_fewer_runs = None
        if simulator in self._nodes:
            kept_key, kept = self._nodes[simulator]
            if kept_key == key:
                return kept
            if kept_key._replace(runs=count) == key:
                with_fewer_runs = kept
        node = self._restored(state, fit, with_fewer_runs)
        self._nodes[simulator] = (key, node)
        return node

    def keep(self, state: State, fit: Fitted, node: Node) -> None:
        """Keep a node that has just been fitted, so that it need not be rebuilt from its event."""
        # Latents are rebuilt only to within rounding, and a campaign must go on just as it would after a resume.
        if not node.latent_outputs:
            node_key = _NodeKey(fit.runs, state.generation, fit, state.system, formula_bases(state, fit.model))
            self._nodes[fit.model] = (node_key, node)
        for name, field in node.fields.items():
            basis = Basis(runs=field.components.runs, size=len(field.leading))
            key = _ComponentsKey(basis, node.encodings[name].scale, state.generation)
            self._components[name] = (key, field.components)

    def unfitted_node(self, state: State, simulator: str, counts: Mapping[str, int], reason: str = "") -> Node:
        """The simulator's `bare_node`, reading this many components of each field that has any."""
        readings = {}
        for field, count in counts.items():
            components = self.components(state, field)
            if components:
                readings[field] = components.first(count)
        return replace(bare_node(state, simulator, reason), readings=readings)

    def components(self, state: State, field: str) -> Components | None:
        """A field's principal components under the last fit of the simulator that makes it, if there are any.

        They rest on no other field's, so two models of a loop may each read the other's field.
        """
        if follows_formula(state.system, field):
            return formula_components(state, field)
        field = pool_of(state.system, field)[0]
        basis = fitted_basis(state, field)
        if basis is None:
            return None
        key = _ComponentsKey(basis, state.scale(field), state.generation)
        if field in self._components:
            kept_key, kept = self._components[field]
            if kept_key == key:
                return kept

        simulator = simulator_making(state.system, field)
        pooled = (state.fits[simulator].pooled or {}).get(field)
        if pooled:
            values = [value for name, count in pooled.items() for value in usable_values(state, name)[:count]]
        else:
            values = [
                run.outputs[field] for run in runs_behind(state, bare_node(state, simulator), field)[: basis.runs]
            ]
        if len(values) < FEWEST_RUNS:
            return None
        components = components_of(state, field, values, basis.size, exactly=True)
        self._components[field] = (key, components)
        return components

    def _restored(self, state: State, fit: Fitted, with_fewer_runs: Node | None) -> Node:
        """The node under this fit. `with_fewer_runs` is an earlier one under it, whose Cholesky factors are reused."""
        inputs = state.system.simulators[fit.model].inputs
        counts = {field: count for field, (_, count) in fit.reads.items() if field in inputs}
        bare = self.unfitted_node(state, fit.model, counts)
        if any(
            len(bare.readings.get(field, ())) < count
            for field, count in counts.items()
            if follows_formula(state.system, field)
        ):
            return replace(bare, unfitted=dict.fromkeys(bare.unfitted, _NEW_COMPONENTS))
        data = training_data(state, bare)
        bare = bare.ordered_as(data)

        outputs = {}
        unfitted = dict(fit.unfitted)
        for output in fit.outputs:
            try:
                model = self._restored_output(state, bare, data, output, fit)
                earlier = with_fewer_runs.outputs.get(output) if with_fewer_runs else None
                if isinstance(earlier, GaSP) and not earlier.flat:
                    model = earlier.with_runs(model.x, model.y)
                outputs[output] = model
            except _TooFewRuns as error:  # as in format 1, which kept values that count as failures
                unfitted[output] = str(error)
            except (TypeError, ValueError, KeyError) as error:
                raise CampaignError(
                    f'The journal\'s last fit of "{output}" is damaged ({error}). Delete that line from journal.jsonl.'
                ) from None
        return replace(bare, outputs=outputs, unfitted=unfitted)

    def _restored_output(
        self, state: State, bare: Node, data: Mapping[str, object], output: str, fit: Fitted
    ) -> OutputModel:
        """One output's emulator, from its stored parameters and the runs in `data`."""
        parameters: dict[str, Any] = fit.outputs[output]
        components = None
        if output in state.system.fields:
            components = self.components(state, output)
            if not components:
                raise _TooFewRuns(f"It has fewer than {FEWEST_RUNS} usable runs.")
            # A pool's first field may have been fitted again since.
            if "kind" not in parameters and len(components) != len(parameters["leading"]):
                raise _TooFewRuns(_NEW_COMPONENTS)
        x, y = bare.training(data, output, components.grid if components else None)
        if len(y) < FEWEST_RUNS:
            raise _TooFewRuns(f"It has {len(y)} usable runs, and needs at least {FEWEST_RUNS}.")
        model: OutputModel
        if components and "kind" in parameters:
            model = restored_latent_field(bare, data, output, components.grid, parameters)
        elif components:
            model = FieldGaSP.restored(x, y, bare.names, components, parameters)
        elif "kind" in parameters:
            model = restored(state, bare, data, output, fit)
        else:
            model = GaSP(x=x, y=y, names=bare.names, **parameters)
        is_widened = model.flat and not stays_on_one_branch(model)
        return SCALE_VARIANCE.of(model, output).scaled_to_errors() if is_widened else model
