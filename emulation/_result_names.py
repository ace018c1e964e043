"""The names in a result, where the user's variables and dimensions lie beside the result's own parts.

A *part* is what a question adds: "feasible", the dimension "input", or something of one variable, such as its variance.
The user's names always stay. A part whose name is taken gets an underscore after it, and its attribute "part" says
what it is.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from typing import Any, TypeVar

from ._lazy import xr

# A name, or a variable and a suffix: ("y", "variance") is usually called "y_variance".
Part = str | tuple[str, str]
AnyPart = TypeVar("AnyPart", bound=Part)

_ATTRIBUTE = "part"


def _usual_name(part: Part) -> str:
    return part if isinstance(part, str) else "_".join(part)


def _description(part: Part) -> str:
    return part if isinstance(part, str) else f"{part[1]} of {part[0]}"


def part_names(parts: Iterable[AnyPart], taken: Container[object]) -> dict[AnyPart, str]:
    """Return the name in the result of each part, given the user's names that are `taken`."""
    usual = {part: _usual_name(part) for part in parts}
    reserved = set(usual.values())
    given: set[str] = set()
    names = {}
    for part, name in usual.items():
        if name in taken or name in given:
            while name in taken or name in reserved:
                name += "_"
            reserved.add(name)
        given.add(name)
        names[part] = name
    return names


def marked(result: xr.Dataset, names: Mapping[AnyPart, str]) -> xr.Dataset:
    """Say on each part of a result that could not have its usual name what it is. `names` is from `part_names`."""
    for part, name in names.items():
        if name != _usual_name(part) and name in result.variables:
            result.variables[name].attrs[_ATTRIBUTE] = _description(part)
    return result


def with_parts(result: xr.Dataset, parts: Mapping[AnyPart, Any]) -> xr.Dataset:
    """Add some parts to a result, without displacing anything that it has."""
    names = part_names(parts, {*result.variables, *result.dims})
    return marked(result.assign({names[part]: value for part, value in parts.items()}), names)


def assembled(parts: Mapping[Part, Any], coords: Mapping[str, Any], dims: Mapping[str, str]) -> xr.Dataset:
    """Make a result of parts alone, some of which lie along the user's dimensions.

    `dims` has the names of the result's own dimensions, from `part_names`. `coords` labels some of them.
    """
    taken = {name for value in parts.values() if isinstance(value, xr.DataArray) for name in value.dims}
    names = part_names(parts, taken)
    variables = {names[part]: value for part, value in parts.items()}
    result = xr.Dataset(variables, {dims[dim]: labels for dim, labels in coords.items()})
    return marked(marked(result, names), dims)


def name_in(result: xr.Dataset, part: Part) -> str:
    """Return the name under which a result holds this part."""
    description = _description(part)
    renamed = [name for name, variable in result.variables.items() if variable.attrs.get(_ATTRIBUTE) == description]
    return str(renamed[0]) if renamed else _usual_name(part)


def with_usual_names(result: xr.Dataset, parts: Iterable[str]) -> xr.Dataset:
    """Give these parts their usual names, and leave out whatever of the user's had those. This is for showing them."""
    renamed = {name_in(result, part): part for part in parts if name_in(result, part) != part}
    displaced = list(renamed.values())
    return result.drop_dims(displaced, errors="ignore").drop_vars(displaced, errors="ignore").rename(renamed)
