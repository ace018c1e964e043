"""An output model as its entry and its arrays in a saved emulator. "Stored formats" in the manual has the layout.

The entry is JSON, and has the model's `parameters` and its `key`, with which the name of each of its arrays begins.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from .._gp import GaSP
from .._variables import Encoding
from ._capabilities import STORE
from ._fields import Components, FieldGaSP, components_as_arrays, components_from_arrays, notes_on_axes
from ._latent import Runs, restored_output
from ._latent_fields import LatentField
from ._protocols import OutputModel


@dataclass(frozen=True, slots=True, eq=False)
class StoredForm:
    """What a file holds of one output model."""

    entry: dict[str, Any]
    arrays: dict[str, tuple[Any, ...]]  # as xarray's (dims, values[, attrs])
    oldest_format: int  # that can hold it


def stored_form(model: OutputModel, name: str, encoding: Encoding, key: str) -> StoredForm:
    """Ask the model of the output `name` for its own form, and add its runs."""
    model = STORE.of(model, name)
    entry: dict[str, Any] = {"key": key, "parameters": model.parameters()}
    if model.grid and notes_on_axes(model.grid):
        entry["axes"] = notes_on_axes(model.grid)
    # The runs are on the latent scale, so the unit applies only where that is the natural one.
    attrs = encoding.attrs if encoding.output_law.is_identity else {"scale": encoding.scale}
    y_dims = (f"{key}_run",) if model.scalar else (f"{key}_run", f"{key}_cell")
    arrays = {
        f"{key}_x": ((f"{key}_run", f"{key}_input"), model.x, {"long_name": ", ".join(model.names)}),
        f"{key}_y": (y_dims, model.y, {"long_name": name, **attrs}),
        **model.stored_arrays(key),
    }
    return StoredForm(entry, arrays, model.oldest_format)


def stored_components(entry: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]], dims: Sequence[str]) -> Components:
    """Read a stored field's components, which the models that read it need before any model is restored."""
    return components_from_arrays(arrays, entry["key"], dims, entry["parameters"]["based_on"], entry.get("axes", {}))


def stored_basis(components: Components, key: str) -> tuple[dict[str, Any], dict[str, tuple[Any, ...]]]:
    """Return the entry and the arrays of components that belong to no model, as those of a formula's field do."""
    grid = components.grid
    entry = {"key": key, "dims": grid.dims, "based_on": components.runs, "axes": notes_on_axes(grid)}
    return entry, components_as_arrays(components, key)


def restored_basis(entry: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Components:
    """Read back what `stored_basis` gave."""
    return components_from_arrays(arrays, entry["key"], entry["dims"], entry["based_on"], entry["axes"])


def restored_model(
    entry: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
    names: Sequence[str],
    components: Components | None,
    encoding: Encoding,
) -> OutputModel:
    """Rebuild a model with these input columns. A field has `components`, and a latent output names its kind."""
    key = entry["key"]
    parameters = entry["parameters"]
    x = arrays[f"{key}_x"]
    y = arrays[f"{key}_y"]
    if "kind" in parameters and components:
        runs = Runs(x, y, arrays.get(f"{key}_labels"))
        return LatentField.restored(encoding, runs, names, components.grid, parameters)
    if "kind" in parameters:
        return restored_output(Runs(x, y, arrays.get(f"{key}_labels")), names, encoding, parameters)
    if components is None:
        return GaSP(x=x, y=y, names=tuple(names), **parameters)
    y.flags.writeable = False  # which spares the field a copy of its own
    return FieldGaSP.restored(x, y, names, components, parameters)
