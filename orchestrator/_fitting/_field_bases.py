"""The principal components (PCA bases) by which a simulator's emulator reads the fields among its inputs.

A field is a variable that is an array.
"""

from collections.abc import Mapping
from typing import NamedTuple

from .._record import State, simulator_making
from ._components import follows_formula, formula_components
from ._pools import has_outgrown_components, pool_of, pooled_outputs

# A simulator reads about one score for every two of its runs. Each score is one more length scale to estimate.
_RUNS_PER_SCORE = 2


class Basis(NamedTuple):
    """A field's leading components, as the last fit of its simulator has them, or as runs give them for a formula's."""

    runs: int  # that the components were found from
    size: int  # the number of components


def fitted_basis(state: State, field: str) -> Basis | None:
    """The field's basis, or None while the field has no emulator."""
    if follows_formula(state.system, field):
        components = formula_components(state, field)
        return Basis(components.runs, len(components)) if components else None
    leader = pool_of(state.system, field)[0]
    fit = state.fits.get(simulator_making(state.system, leader))
    parameters = fit.outputs.get(leader) if fit else None
    if parameters is None:
        return None
    return Basis(runs=parameters["based_on"], size=len(parameters["leading"]))


def _bases_read_by(state: State, simulator: str) -> dict[str, Basis]:
    """The basis of each field that the simulator reads, and that has one."""
    fields = [name for name in state.system.simulators[simulator].inputs if name in state.system.fields]
    bases = {name: fitted_basis(state, name) for name in fields}
    return {name: basis for name, basis in bases.items() if basis is not None}


def _bases_relied_on(state: State, simulator: str) -> dict[str, Basis]:
    """Those that the simulator reads, and those that its own fields take over from another simulator's."""
    system = state.system
    bases = _bases_read_by(state, simulator)
    for name in pooled_outputs(system, simulator):
        basis = fitted_basis(state, name)
        if basis and (follows_formula(system, name) or simulator_making(system, pool_of(system, name)[0]) != simulator):
            bases[name] = basis
    return bases


def formula_bases(state: State, simulator: str) -> dict[str, Basis]:
    """Those that it relies on which follow a formula. They can change with no new fit, and with no run of its own."""
    bases = _bases_relied_on(state, simulator)
    return {name: basis for name, basis in bases.items() if follows_formula(state.system, name)}


def affordable_components(state: State, simulator: str) -> dict[str, int]:
    """How many components of each field the simulator has enough runs to read."""
    bases = _bases_read_by(state, simulator)
    scalars = sum(name not in state.system.fields for name in state.system.simulators[simulator].inputs)
    spare_runs = len(state.good[simulator]) - scalars
    most = max(spare_runs // (_RUNS_PER_SCORE * max(len(bases), 1)), 1)
    return {name: min(basis.size, most) for name, basis in bases.items()}


def recorded_reads(state: State, simulator: str, counts: Mapping[str, int]) -> dict[str, tuple[int, int]]:
    """`Fitted.reads` for a fit that reads this many components of each field."""
    inputs = state.system.simulators[simulator].inputs
    return {
        name: (basis.runs, counts.get(name, 1) if name in inputs else basis.size)
        for name, basis in _bases_relied_on(state, simulator).items()
    }


def has_outdated_bases(state: State, simulator: str) -> bool:
    """Whether the simulator's last fit, which must exist, rests on other components than the fields are to have."""
    fields = state.system.fields.keys() & state.system.simulators[simulator].outputs
    if any(has_outgrown_components(state, name) for name in fields):
        return True
    reads = state.fits[simulator].reads
    bases = _bases_relied_on(state, simulator)
    if bases.keys() != reads.keys():
        return True
    return any(bases[name].runs != runs or bases[name].size < count for name, (runs, count) in reads.items())
