"""What a system says of its simulators: which makes a variable, its declared scale, and what a run is made with.

A field is a variable that is an array.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from simulators import System, Variable
from simulators._support import AUTO, SCALES, scale_admits

from ..._stored import Arrays, Inputs, Scalar, digest_of, pack_field
from ._uses import matches_of

# No name holds a line break, so no constant can be taken for a grid.
_BETWEEN_FIELD_AND_AXIS = "\n"

# Declared coordinates are compared to the digits of single precision, or to as many more as show a part of a step.
_FEWEST_DIGITS = 7
_DIGITS_OF_A_STEP = 4


def simulator_making(system: System, variable: str) -> str:
    """Return the name of the simulator whose runs give this variable, or else of the formula that does."""
    maker = system.producers[variable]
    return system.uses[maker].simulator if maker in system.uses else maker


def declared_scale(system: System, name: str, *, default: str) -> str:
    """Return the scale that an output declares, or else `default`, which is the campaign's. It may be "auto".

    No fit chooses a scale for what a formula makes, so that is linear unless it declares another. So are its matches.
    Nor does the campaign's scale apply to a class, a count or an angle, or to a bound that the scale cannot take.
    """
    variable = system.declared.get(name)
    scale = variable.scale if variable else None
    if system.formulas and any(system.producers.get(each) in system.formulas for each in matches_of(system, name)):
        return scale if scale and scale != AUTO else "linear"
    scale = scale or default
    return scale if variable is None or _suits(variable, scale) else "linear"


def _suits(variable: Variable, scale: str) -> bool:
    """Return whether an output of this kind can be emulated on a scale or, for "auto", on more than one."""
    if variable.choices or variable.integer or variable.period:
        return False
    bounds = [bound for bound in (variable.low, variable.high) if bound is not None]
    suitable = [each for each in SCALES if all(scale_admits(each, bound) for bound in bounds)]
    return len(suitable) > 1 if scale == AUTO else scale in suitable


def conditions(system: System, simulator: str) -> Inputs:
    """Return all that a simulator's runs depend on, other than their inputs.

    That is its constants and, under each `grid_key`, a digest of each declared set of coordinates of its fields.
    """
    model = system.simulators[simulator]
    grids = {}
    for name, dims in model.fields.items():
        for axis, dim in enumerate(dims):
            if dim in system.coords:
                grids[grid_key(name, axis)] = digest_of(coordinates_text(system.coords[dim]).encode())
    if not grids:
        return model.constants  # no copy is made, since every run holds on to the result
    return model.constants | grids


def grid_key(name: str, axis: int) -> str:
    """Return the key under which a run's conditions hold the coordinates along one axis of a field."""
    return f"{name}{_BETWEEN_FIELD_AND_AXIS}{axis}"


def grid_of_key(key: str) -> tuple[str, int] | None:
    """Return the field and the axis that a `grid_key` stands for, or None for the name of a constant."""
    name, separator, axis = key.partition(_BETWEEN_FIELD_AND_AXIS)
    return (name, int(axis)) if separator else None


def coordinates_text(coordinates: Sequence[Any]) -> str:
    """Write out declared coordinates. Two sets of them are taken to be the same if their texts are."""
    if isinstance(coordinates[0], str):
        return ", ".join(coordinates)
    ordered = sorted(coordinates)
    step = min((high - low for low, high in itertools.pairwise(ordered)), default=math.inf)
    steps_from_zero = min(max(-ordered[0], ordered[-1]) / step, 2.0**53)
    digits = max(_FEWEST_DIGITS, math.ceil(math.log10(max(steps_from_zero, 1))) + _DIGITS_OF_A_STEP)
    return ", ".join(_number_text(value, digits) for value in coordinates)


def _number_text(value: float, digits: int) -> str:
    """A whole number may name a thing, such as a station, so it keeps every digit."""
    rounded = value if value % 1 == 0 else float(f"{value:.{digits}g}")
    return str(int(rounded)) if rounded % 1 == 0 and abs(rounded) < 2**53 else repr(float(rounded))


def guess_as_input(system: System, arrays: Arrays, name: str) -> Scalar:
    """Return the guess of a loop's variable as a run holds it: a number, or a `Field`."""
    if name not in system.fields:
        return system.guess(name)
    key = (system, name)
    if key not in arrays.derived:
        arrays.derived[key] = pack_field(system.guess(name), system.fields[name])
    return arrays.derived[key]
