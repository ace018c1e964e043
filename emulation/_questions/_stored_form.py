"""A goal as the journal holds it: plain values that JSON can carry, and a description of them for people."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import EmulationError
from .._expressions import joined_names
from .._graph import LinkedGaSP
from .._lazy import pd, xr
from .._numerics import as_floats
from .._sampling import is_multivariate_normal

StoredGoal = dict[str, Any]  # JSON values

# A sample or an observed field is stored in the journal, which every reader of the campaign replays.
_MOST_VALUES = 200_000
# A description gives a longer list by its length.
_MOST_LISTED = 3


def to_stored(value: Any) -> Any:
    """Convert a goal, or any part of one, to JSON values. NaN becomes null, and a SciPy distribution becomes text."""
    if isinstance(value, xr.DataArray) and value.ndim:
        return _field_to_stored(value)
    if isinstance(value, Mapping | pd.DataFrame):
        return {key: to_stored(value[key]) for key in value}
    if np.size(value) > _MOST_VALUES:
        raise EmulationError(f"A goal can hold an array of at most {_MOST_VALUES:,} values. Give fewer.")
    if isinstance(value, list | tuple):
        return [to_stored(item) for item in value]
    if hasattr(value, "tolist") or isinstance(value, xr.DataArray):
        listed = np.asarray(value).tolist()
        return [to_stored(item) for item in listed] if isinstance(listed, list) else to_stored(listed)
    if isinstance(value, float) and not np.isfinite(value):
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    return _distribution_as_text(value)


def _field_to_stored(field: xr.DataArray) -> dict[str, Any]:
    coords: dict[str, Any] = {}
    for dimension in field.dims:
        if dimension not in field.coords:
            continue
        labels = field[dimension].values
        if labels.dtype.kind in "mM":  # JSON has neither durations nor dates
            coords[str(dimension)] = {"type": str(labels.dtype), "values": labels.astype(str).tolist()}
        else:
            coords[str(dimension)] = labels.tolist()
    return {"dims": list(field.dims), "coords": coords, "data": to_stored(field.values)}


def observation_from_stored(value: Any) -> Any:
    """Undo `to_stored` for one variable's observation or error: a number, an array, or a labelled field."""
    if isinstance(value, list):
        return as_floats(value, "An observation")
    if not isinstance(value, Mapping):
        return value
    if value.keys() != {"dims", "coords", "data"}:
        raise EmulationError('An observation is a number or a field. Its error goes apart, as in error = {"y": 0.1}.')
    coords = {
        dimension: np.array(labels["values"], dtype=labels["type"]) if isinstance(labels, Mapping) else labels
        for dimension, labels in value["coords"].items()
    }
    return xr.DataArray(np.array(value["data"], dtype=float), coords, value["dims"])


def _distribution_as_text(distribution: Any) -> str:
    """Write a frozen SciPy distribution as the text that `read_distribution` reads."""
    if hasattr(distribution, "dist") and hasattr(distribution, "kwds"):
        arguments = [repr(float(value)) for value in distribution.args]
        arguments += [f"{key}={float(value)!r}" for key, value in distribution.kwds.items()]
        return f"{distribution.dist.name}({', '.join(arguments)})"
    if is_multivariate_normal(distribution):
        return f"multivariate_normal({distribution.mean.tolist()}, {distribution.cov.tolist()})"
    raise EmulationError(
        f'A goal is stored, and {type(distribution).__name__} cannot be. Write it as "norm(5, 1)", or give a sample.'
    )


def storable_distributions(given: Any, emulator: LinkedGaSP) -> dict[Any, Any]:
    """Rewrite the inputs' distributions, in any form that the questions take, as a mapping that `to_stored` keeps."""
    if isinstance(given, pd.DataFrame | xr.Dataset):
        return {name: np.ravel(given[name]) for name in emulator.inputs if name in given}
    if not isinstance(given, Mapping):
        given = {emulator.inputs: given}
    storable = {joined_names(key, emulator.inputs) if isinstance(key, tuple) else key: given[key] for key in given}
    for name, weights in given.items():
        if name in emulator.inputs and isinstance(weights, Mapping):
            # The keys of a JSON object can only be text, and the values of a choice need not be.
            storable[name] = {"values": list(weights), "weights": list(weights.values())}
    return storable


def distributions_from_stored(spec: StoredGoal) -> dict[str, Any]:
    """Return a stored goal's distributions, in a form that the questions take."""
    distributions = dict(spec.get("laws") or {})
    for name, stored in distributions.items():
        if isinstance(stored, Mapping) and stored.keys() == {"values", "weights"}:
            distributions[name] = dict(zip(stored["values"], stored["weights"], strict=True))
    return distributions


def describe_goal(parts: Mapping[str, Any]) -> str:
    """Describe a stored goal, or some of its keys, in one line such as "minimise mass; subject_to stress <= 200"."""
    return "; ".join(f"{key} {_describe(value)}" for key, value in parts.items())


def _describe(value: object) -> str:
    if isinstance(value, Mapping):
        if "dims" in value:
            return "a field"
        return ", ".join(f"{key} = {_describe(item)}" for key, item in value.items())
    if isinstance(value, list):
        if len(value) > _MOST_LISTED:
            return f"{len(value)} values"
        return ", ".join(_describe(item) for item in value)
    if isinstance(value, bool):
        return str(value).lower()  # as in a campaign file
    return str(value)
