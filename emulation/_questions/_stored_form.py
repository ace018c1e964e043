"""A goal as the journal holds it: plain values that JSON can carry, and a description of them for people."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import EmulationError
from .._expressions import joined_names
from .._graph import LinkedGaSP
from .._labels import GridAxis, counts_rows, flat_columns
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
    if _count_values(value) > _MOST_VALUES:
        raise EmulationError(
            f"A goal can hold an array of at most {_MOST_VALUES:,} values, because the campaign stores it. "
            "Give a smaller sample, or observe fewer cells."
        )
    if isinstance(value, list | tuple):
        return [to_stored(item) for item in value]
    if hasattr(value, "tolist") or isinstance(value, xr.DataArray):
        listed = np.asanyarray(value).tolist()  # a masked value is listed as None
        return [to_stored(item) for item in listed] if isinstance(listed, list) else to_stored(listed)
    if isinstance(value, float) and not np.isfinite(value):
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    return _distribution_as_text(value)


def _count_values(value: Any) -> int:
    """Count the values in an array, or in lists whose items need not be of one shape."""
    return sum(map(_count_values, value)) if isinstance(value, list | tuple) else getattr(value, "size", 1)


def observations_to_store(observations: Any) -> Any:
    """Rewrite a goal's observations, or their errors, so that `to_stored` keeps all of their labels.

    pandas' labels are placed only once the field's grid is known, so a Series or a DataFrame is stored as what it is.
    """
    if not isinstance(observations, Mapping):
        return observations
    return {name: _table_to_stored(value) if hasattr(value, "iloc") else value for name, value in observations.items()}


def _table_to_stored(table: pd.Series | pd.DataFrame) -> Any:
    if all(index.name is None and counts_rows(index) for index in table.axes):
        return table.to_numpy(dtype=float, na_value=np.nan)
    indexes = [_index_to_stored(index) for index in table.axes]
    return {"dims": [], "indexes": indexes, "data": table.to_numpy(dtype=float, na_value=np.nan)}


def _index_to_stored(index: pd.Index) -> dict[str, Any]:
    names = [None if name is None else str(name) for name in index.names]
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    return {"names": names, "levels": [_labels_to_stored(index.get_level_values(k)) for k in range(index.nlevels)]}


def _index_from_stored(stored: Mapping[str, Any]) -> pd.Index:
    if "range" in stored:
        return pd.RangeIndex(*stored["range"], name=stored["names"][0])
    levels = [_labels_from_stored(level).values for level in stored["levels"]]
    if len(levels) == 1:
        return pd.Index(levels[0], name=stored["names"][0])
    return pd.MultiIndex.from_arrays(levels, names=stored["names"])


def _field_to_stored(field: xr.DataArray) -> dict[str, Any]:
    if any(index.nlevels > 1 for index in field.indexes.values()):
        field = field.unstack()
    # A further coordinate along a dimension may be the one that the field is known by.
    along = {str(name): labels for name, labels in field.coords.items() if labels.ndim == 1}
    coords = {name: _labels_to_stored(labels) for name, labels in along.items() if name in field.dims}
    stored = {"dims": list(field.dims), "coords": coords, "data": to_stored(field.values)}
    further = {
        name: [labels.dims[0], _labels_to_stored(labels)] for name, labels in along.items() if name not in coords
    }
    if further:
        stored["further"] = further
    if field.attrs.get("units"):
        stored["unit"] = str(field.attrs["units"])
    return stored


def _labels_to_stored(labels: Any) -> list[Any] | dict[str, Any]:
    """Write labels as a list, or with what JSON needs beside one: a unit, a calendar, or the type of times."""
    values, notes = GridAxis.of(labels).as_stored()
    if values.dtype.kind in "mM":
        listed = values.astype(str if values.dtype.kind == "M" else np.int64).tolist()
        return {"type": str(values.dtype), "values": listed}
    return {"values": to_stored(values), **notes} if notes else to_stored(values)


def _labels_from_stored(stored: Any) -> GridAxis:
    if not isinstance(stored, Mapping):
        return GridAxis.of(stored)
    values = np.array(stored["values"], dtype=stored.get("type"))
    return GridAxis.of(values, stored.get("unit", ""), stored.get("calendar", ""))


def observation_from_stored(value: Any) -> Any:
    """Undo `to_stored` for one variable's observation or error: a number, an array, a labelled field, or classes."""
    if isinstance(value, list) and not any(isinstance(item, str) for item in value):
        return as_floats(value, "An observation")
    if not isinstance(value, Mapping):
        return value
    if value.keys() == {"dims", "indexes", "data"}:
        indexes = [_index_from_stored(index) for index in value["indexes"]]
        kind = pd.Series if len(indexes) == 1 else pd.DataFrame
        return kind(np.array(value["data"], dtype=float), *indexes)
    if value.keys() - {"further", "unit"} != {"dims", "coords", "data"}:
        raise EmulationError(
            'An observation is a number or a field. Its error goes apart from it, under the key "error", as in '
            'error = {"y": 0.1}.'
        )
    along = {dim: (dim, labels) for dim, labels in value["coords"].items()} | value.get("further", {})
    coords = {name: _labels_from_stored(labels).as_coordinate(dim) for name, (dim, labels) in along.items()}
    attrs = {"units": value["unit"]} if "unit" in value else {}
    return xr.DataArray(np.array(value["data"], dtype=float), coords, value["dims"], attrs=attrs)


def _distribution_as_text(distribution: Any) -> str:
    """Write a frozen SciPy distribution as the text that `read_distribution` reads."""
    if hasattr(distribution, "dist") and hasattr(distribution, "kwds"):
        arguments = [repr(float(value)) for value in distribution.args]
        arguments += [f"{key}={float(value)!r}" for key, value in distribution.kwds.items()]
        return f"{distribution.dist.name}({', '.join(arguments)})"
    if is_multivariate_normal(distribution):
        return f"multivariate_normal({distribution.mean.tolist()}, {distribution.cov.tolist()})"
    raise EmulationError(
        f"A campaign stores its goal, and cannot store a {type(distribution).__name__}. "
        'Write a distribution as text, such as "norm(5, 1)", or give a sample of it.'
    )


def storable_distributions(given: Any, emulator: LinkedGaSP) -> dict[Any, Any]:
    """Rewrite the inputs' distributions, in any form that the questions take, as a mapping that `to_stored` keeps."""
    if isinstance(given, pd.DataFrame | xr.Dataset):
        return flat_columns({name: given[name] for name in emulator.inputs if name in given})
    if not isinstance(given, Mapping):
        given = {emulator.inputs: given}
    storable = {joined_names(key, emulator.inputs) if isinstance(key, tuple) else key: given[key] for key in given}
    for name, weights in given.items():
        if name in emulator.inputs and isinstance(weights, Mapping):
            # The keys of a JSON object can only be text, and the values of a choice need not be.
            storable[name] = {"values": list(weights), "weights": list(weights.values())}
    labelled = {name: given[name] for name in emulator.inputs if name in given and _has_labelled_rows(given[name])}
    return storable | flat_columns(labelled)


def _has_labelled_rows(values: object) -> bool:
    return isinstance(values, pd.Series | xr.DataArray) and values.ndim > 0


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
