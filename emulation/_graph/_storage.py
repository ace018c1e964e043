"""Emulators as NetCDF files. "Stored formats" in the manual describes the layout.

Each output model gives its own arrays. Two attributes hold JSON: "graph" has what format 1 knew, and "variables" what
has been added since.

A *node* holds the output models of one sub-model. Its *readings* are the principal components by which it reads each
*field*, which is a variable that is an array.
"""

from __future__ import annotations

import itertools
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, BinaryIO, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import EmulationError
from .._labels import GridAxis
from .._lazy import xr
from .._outputs import (
    Components,
    SuccessModel,
    restored_basis,
    restored_model,
    stored_basis,
    stored_components,
    stored_form,
)
from .._variables import LINEAR, Encoding
from ._formulas import bases_read
from ._kinds import Emulated, Exact, NodeKind
from ._node import Node

FORMAT = 3
# The first format in which a simulator can have several uses, and a model can be a formula.
_FORMAT_OF_USES = 3
_FORMAT_OF_FORMULAS = 3
# The first format that holds failed runs.
_FORMAT_OF_FAILURES = 3
# The fields of an encoding that format 3 added. They are stored only where they are set.
_LATER_FIELDS = ("low", "high", "period", "ordered", "regime", "jumps")
_FORMAT_OF_LATER_FIELDS = 3

_Json = dict[str, Any]
_Arrays = Mapping[str, NDArray[Any]]


class Options(TypedDict):
    """The arguments of LinkedGaSP beside its nodes."""

    outputs: Sequence[str]
    domain: Mapping[str, tuple[float, float]]
    covariances: bool
    encodings: Mapping[str, Encoding]
    constraints: Sequence[str]
    guesses: Mapping[str, ArrayLike]


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a file to write, which takes the place of `path` only once it is whole."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.unlink(missing_ok=True)  # it could be a link that someone left there
        yield partial
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def save(path: str | os.PathLike[str], nodes: Sequence[Node], options: Options) -> None:
    """Write an emulator in the oldest format that can hold it, so that older releases read what they can."""
    writer = _NodeWriter(nodes, version=_oldest_format_of_variables(nodes, options))
    stored_nodes = [writer.entry(node) for node in nodes]
    graph = {
        "nodes": stored_nodes,
        "outputs": options["outputs"],
        "domain": options["domain"],
        "covariances": options["covariances"],
    }
    variables = _variables_as_json(nodes, options)
    attrs = {"linkgasp_format": writer.version, "graph": _as_json(graph), "variables": _as_json(variables)}
    dataset = xr.Dataset(writer.arrays, attrs=attrs)
    with replacing(path) as partial:
        partial.write_bytes(dataset.to_netcdf(engine="h5netcdf"))


class _NodeWriter:
    """Gives the entry of each of a graph's nodes, and gathers their arrays and the oldest format that holds them."""

    def __init__(self, nodes: Sequence[Node], version: int) -> None:
        self.version = version
        self.arrays: dict[str, tuple[Any, ...]] = {}
        self._nodes = nodes
        self._numbers = itertools.count()  # which keep the arrays' names apart

    def entry(self, node: Node) -> _Json:
        """Return a node's entry in "graph"."""
        by_kind: dict[type[NodeKind], Callable[[Node], _Json]] = {Emulated: self._emulated, Exact: self._exact}
        return self._further_use(node) if node.same_as else by_kind[type(node.kind)](node)

    def _further_use(self, node: Node) -> _Json:
        """Describe a node whose runs and fit are stored with its simulator."""
        self.version = max(self.version, _FORMAT_OF_USES)
        outputs = {own: name for name, own in node.own_names.items()}
        return {"name": node.name, "same_as": node.same_as, "inputs": node.inputs, "outputs": outputs}

    def _emulated(self, node: Node) -> _Json:
        """Describe each of a node's output models, and keep its runs."""
        entries = {}
        for output, model in node.outputs.items():
            form = stored_form(model, output, node.encodings[output], key=f"gasp{next(self._numbers)}")
            entries[output] = form.entry
            self.arrays |= form.arrays
            self.version = max(self.version, form.oldest_format)
        return {
            "name": node.name,
            "inputs": node.inputs,
            "logged": node.logged,
            "unfitted": node.unfitted,
            "gasps": entries,
            **self._bases(node.latent_fields),
            **({"success": self._success(node.success)} if node.success else {}),
        }

    def _success(self, model: SuccessModel) -> _Json:
        """Describe where a simulator fails, and keep the inputs and the result of each of its runs."""
        self.version = max(self.version, _FORMAT_OF_FAILURES)
        key = f"success{next(self._numbers)}"
        self.arrays[f"{key}_x"] = ((f"{key}_run", f"{key}_input"), model.x)
        self.arrays[f"{key}_y"] = ((f"{key}_run",), model.succeeded.astype(np.int8))
        return {"key": key, "parameters": model.parameters()}

    def _exact(self, node: Node) -> _Json:
        """Describe a formula, and keep the components by which GPs read its fields."""
        assert node.formula
        self.version = max(self.version, _FORMAT_OF_FORMULAS)
        stored = {"name": node.name, "kind": "formula", "inputs": node.inputs, **node.formula.description()}
        return stored | self._bases(node.outputs)

    def _bases(self, outputs: Iterable[str]) -> _Json:
        """Keep the components by which GPs read any of these outputs, which have none of their own."""
        stored: _Json = {}
        for output, components in bases_read(self._nodes, outputs).items():
            entry, arrays = stored_basis(components, key=f"basis{next(self._numbers)}")
            stored.setdefault("bases", {})[output] = entry
            self.arrays |= arrays
        return stored


def _as_json(value: _Json) -> str:
    """Write JSON, with any of NumPy's scalars and arrays as Python's own."""

    def plain(item: object) -> object:
        listed = item.tolist() if isinstance(item, np.generic | np.ndarray) else item
        if not isinstance(listed, bool | int | float | str | list):
            raise EmulationError(f"A saved emulator cannot hold {item!r}. Use numbers, text or booleans.")
        return listed

    return json.dumps(value, default=plain)


def _oldest_format_of_variables(nodes: Sequence[Node], options: Options) -> int:
    """Return the oldest format that can describe the variables, whatever their output models need."""
    encodings = [*options["encodings"].values(), *(each for node in nodes for each in node.encodings.values())]
    if any(getattr(each, key) != getattr(LINEAR, key) for each in encodings for key in _LATER_FIELDS):
        return _FORMAT_OF_LATER_FIELDS
    return 1 if _format_1_can_describe(nodes, options) else 2


def _format_1_can_describe(nodes: Sequence[Node], options: Options) -> bool:
    """Say whether "variables", which release 0.1 passes over, would say no more than units and log inputs."""
    if options["constraints"] or options["guesses"]:
        return False
    encodings = list(options["encodings"].values())
    for node in nodes:
        if not all(node.encodings[output].output_law.is_identity for output in (*node.outputs, *node.unfitted)):
            return False
        encodings += node.encodings.values()
    return all(each.scale in ("linear", "log") and not each.discrete and not each.dims for each in encodings)


def _variables_as_json(nodes: Sequence[Node], options: Options) -> _Json:
    readings = {}
    for node in nodes:
        own = node.readings if node.kind.has_runs else {}  # a formula gets its readings when it is linked
        readings[node.name] = {name: len(components) for name, components in own.items()}
    return {
        "inputs": _encodings_as_json(options["encodings"]),
        "nodes": {node.name: _encodings_as_json(node.encodings) for node in nodes},
        "constraints": options["constraints"],
        "readings": readings,
        "settings": {node.name: dict(node.settings) for node in nodes},
        # JSON has no NaN, so a masked cell is null.
        "guesses": {name: np.ma.masked_invalid(guess).tolist() for name, guess in options["guesses"].items()},
    }


def _encodings_as_json(encodings: Mapping[str, Encoding]) -> _Json:
    stored = {}
    for name, encoding in encodings.items():
        stored[name] = asdict(encoding)
        for key in ("dims", *_LATER_FIELDS):
            if getattr(encoding, key) == getattr(LINEAR, key):
                del stored[name][key]
    return stored


def _encodings_from_json(stored: _Json) -> dict[str, Encoding]:
    return {name: Encoding(**fields) for name, fields in stored.items()}


def load(path: str | os.PathLike[str]) -> tuple[list[Node], Options]:
    """Read an emulator's nodes, and the other arguments of LinkedGaSP."""
    with open(path, "rb") as file:
        try:
            attrs, arrays = _contents(file)
        except (OSError, ValueError):
            raise EmulationError(f"{path} is not a saved emulator: it is not a whole NetCDF-4 file.") from None
    version = attrs.get("linkgasp_format")
    if version is None:
        raise EmulationError(f"{path} is a NetCDF file, but not a saved emulator.")
    if version > FORMAT:
        raise EmulationError(f"{path} has format {version}, and this linkgasp reads up to {FORMAT}. Upgrade linkgasp.")
    try:
        graph = json.loads(attrs["graph"])
        variables = json.loads(attrs.get("variables", "{}"))
        options = Options(
            outputs=graph.get("outputs", ()),
            domain=graph.get("domain", {}),
            covariances=graph.get("covariances", True),
            encodings=_encodings_from_json(variables.get("inputs", {})),
            constraints=variables.get("constraints", ()),
            guesses=variables.get("guesses", {}),
        )
        return _restored_nodes(graph["nodes"], variables, arrays), options
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise EmulationError(
            f"{path} is damaged ({error!r}). Restore it from a copy, or save the emulator again."
        ) from None


def _contents(file: BinaryIO) -> tuple[dict[str, Any], _Arrays]:
    """Return a file's attributes, and its arrays if it is an emulator."""
    import h5netcdf

    with h5netcdf.File(file, "r", phony_dims="sort") as stored:
        attrs = dict(stored.attrs)
        if "linkgasp_format" not in attrs:
            return attrs, {}
        # Only a field's coordinates need xarray to decode them, and it is slow to start.
        # `_outputs/_fields/_stored.py` names the arrays of coordinates, as in "gasp0_axis1".
        if not any("_axis" in name for name in stored.variables):
            return attrs, {name: values[...] for name, values in stored.variables.items()}
    file.seek(0)
    # Format 2 may hold dates that nanoseconds cannot, so the coarsest unit that loses nothing is taken.
    dataset = xr.load_dataset(file, engine="h5netcdf", decode_times=xr.coders.CFDatetimeCoder(time_unit="us"))
    return attrs, {str(name): values.values for name, values in dataset.variables.items()}


def _restored_nodes(stored_nodes: Sequence[_Json], variables: _Json, arrays: _Arrays) -> list[Node]:
    """Rebuild the nodes. Every field's components are read first, since in a loop a reader may precede its field."""
    encodings = {name: _encodings_from_json(stored) for name, stored in variables.get("nodes", {}).items()}
    fitted = [stored for stored in stored_nodes if "same_as" not in stored and "kind" not in stored]
    uses = [stored for stored in stored_nodes if "same_as" in stored]
    components: dict[str, Components] = {}
    for stored in fitted:
        for output, entry in stored["gasps"].items():
            dims = encodings.get(stored["name"], {}).get(output, LINEAR).dims
            if dims:
                components[output] = stored_components(entry, arrays, dims)
    for stored in stored_nodes:
        components |= {output: restored_basis(entry, arrays) for output, entry in stored.get("bases", {}).items()}
    outputs_of = {stored["name"]: stored["gasps"] for stored in fitted}
    for use in uses:
        shared = [own for own in outputs_of[use["same_as"]] if own in components]
        components |= {use["outputs"][own]: components[own] for own in shared}

    nodes = {}
    for stored in fitted:
        name = stored["name"]
        own_encodings = encodings.get(name, {})
        counts = variables.get("readings", {}).get(name, {})
        empty = Node(
            name,
            stored["inputs"],
            {},
            logged=stored["logged"],
            encodings=own_encodings,
            settings=variables.get("settings", {}).get(name, {}),
            readings={field: components[field].first(count) for field, count in counts.items() if field in components},
        )
        models = {
            output: restored_model(
                entry, arrays, empty.names, components.get(output), own_encodings.get(output, LINEAR)
            )
            for output, entry in stored["gasps"].items()
        }
        nodes[name] = replace(empty, outputs=models, unfitted=stored["unfitted"], encodings=own_encodings)
        if "success" in stored:
            nodes[name] = replace(nodes[name], success=_restored_success(stored["success"], arrays, empty.names))
    for use in uses:
        placed = nodes[use["same_as"]].at(use["name"], use["inputs"], use["outputs"])
        nodes[placed.name] = replace(placed, encodings=encodings[placed.name])
    for stored in stored_nodes:
        if "kind" in stored:
            nodes[stored["name"]] = _restored_formula(stored, encodings[stored["name"]])
    return [nodes[stored["name"]] for stored in stored_nodes]


def _restored_success(stored: _Json, arrays: _Arrays, names: Sequence[str]) -> SuccessModel:
    key = stored["key"]
    return SuccessModel.restored(arrays[f"{key}_x"], arrays[f"{key}_y"], names, stored["parameters"])


def _restored_formula(stored: _Json, encodings: Mapping[str, Encoding]) -> Node:
    """Rebuild a node that has a kind, of which a formula is the only one so far."""
    if stored["kind"] != "formula":
        raise EmulationError(
            f'Model "{stored["name"]}" is of the kind {stored["kind"]!r}, which this linkgasp cannot read. Upgrade it.'
        )
    options = {key: stored[key] for key in ("inputs", "outputs", "constants")}
    coords = {
        dim: GridAxis.of(np.array(axis["values"]).astype(axis["type"]), axis.get("unit", ""), axis.get("calendar", ""))
        for dim, axis in stored.get("coords", {}).items()
    }
    return Node.exact(stored["name"], stored["lines"], encodings=encodings, coords=coords, **options)
