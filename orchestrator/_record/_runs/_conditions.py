"""What a system says of its simulators: which makes a variable, its declared scale, and what a run is made with.

A field is a variable that is an array.
"""

from collections.abc import Iterable

from simulators import System

from ..._stored import Arrays, Inputs, Scalar, digest_of, pack_field


def simulator_making(system: System, variable: str) -> str:
    """Return the name of the simulator whose runs give this variable."""
    return system.uses[system.producers[variable]].simulator


def declared_scale(system: System, name: str, *, default: str) -> str:
    """Return the scale that an output declares, or else `default`, which is the campaign's. It may be "auto"."""
    variable = system.declared.get(name)
    return variable.scale if variable and variable.scale else default


def conditions(system: System, simulator: str) -> Inputs:
    """Return all that a simulator's runs depend on, other than their inputs.

    That is its constants and, under the key "FIELD/AXIS", a digest of each declared set of coordinates of its fields.
    """
    model = system.simulators[simulator]
    grids = {}
    for name, dims in model.fields.items():
        for axis, dim in enumerate(dims):
            if dim in system.coords:
                grids[f"{name}/{axis}"] = digest_of(coordinates_text(system.coords[dim]).encode())
    if not grids:
        return model.constants  # no copy is made, since every run holds on to the result
    return model.constants | grids


def coordinates_text(coordinates: Iterable[object]) -> str:
    """Write out coordinates. Two sets of them are taken to be the same if their texts are."""
    return ", ".join(f"{value:.7g}" if isinstance(value, int | float) else str(value) for value in coordinates)


def guess_as_input(system: System, arrays: Arrays, name: str) -> Scalar:
    """Return the guess of a loop's variable as a run holds it: a number, or a `Field`."""
    if name not in system.fields:
        return system.guess(name)
    key = (system, name)
    if key not in arrays.derived:
        arrays.derived[key] = pack_field(system.guess(name), system.fields[name])
    return arrays.derived[key]
