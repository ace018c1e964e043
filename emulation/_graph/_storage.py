"""Emulators as NetCDF files. docs/formats.md describes the layout."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._errors import EmulationError
from .._gp import GaSP
from .._lazy import xr
from .._outputs import Components, FieldGaSP, Grid
from .._variables import LINEAR, Encoding
from ._node import Node

FORMAT = 2


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a file to write, which takes the place of `path` only once it is whole."""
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


def _described(encodings: Mapping[str, Encoding]) -> dict[str, Any]:
    return {name: {k: v for k, v in asdict(each).items() if v or k != "dims"} for name, each in encodings.items()}


def _encodings(described: Mapping[str, Any]) -> dict[str, Encoding]:
    return {name: Encoding(**fields) for name, fields in described.items()}


def _attributes(encoding: Encoding) -> dict[str, str]:
    return encoding.attrs if encoding.scale == "linear" else {"scale": encoding.scale}


def _components_as_arrays(key: str, components: Components) -> dict[str, Any]:
    grid = components.grid
    axes = {dim: f"{key}_axis{k}" for k, dim in enumerate(grid.dims)}
    return {
        f"{key}_valid": (list(axes.values()), grid.valid.astype(np.int8)),
        f"{key}_centre": (f"{key}_cell", components.centre),
        f"{key}_patterns": ((f"{key}_component", f"{key}_cell"), components.patterns),
    } | {axes[dim]: (axes[dim], values, {"long_name": dim}) for dim, values in grid.coords.items()}


def _components(arrays: Mapping[str, Any], described: Mapping[str, Any], dims: Sequence[str]) -> Components:
    key = described["key"]
    coords = {dim: arrays[axis] for k, dim in enumerate(dims) if (axis := f"{key}_axis{k}") in arrays}
    grid = Grid(tuple(dims), arrays[f"{key}_valid"] > 0, coords)
    return Components(grid, arrays[f"{key}_centre"], arrays[f"{key}_patterns"], described["parameters"]["based_on"])


def _restored(
    arrays: Mapping[str, Any], described: Mapping[str, Any], node: Node, components: Components | None
) -> GaSP | FieldGaSP:
    key, parameters = described["key"], described["parameters"]
    x, y = arrays[f"{key}_x"], arrays[f"{key}_y"]
    if components is None:
        return GaSP(x=x, y=y, names=node.names, **parameters)
    y.flags.writeable = False
    return FieldGaSP.restored(x, y, node.names, components, parameters)


def save(path: str | os.PathLike[str], nodes: Sequence[Node], options: Mapping[str, Any]) -> None:
    """`options` are the other arguments of LinkedGaSP."""
    arrays: dict[str, Any] = {}
    described = []
    for node in nodes:
        gasps = {}
        for output, gp in node.outputs.items():
            key = f"gasp{sum(name.endswith('_x') for name in arrays)}"
            gasps[output] = {"key": key, "parameters": gp.parameters()}
            arrays[f"{key}_x"] = ((f"{key}_run", f"{key}_input"), gp.x, {"long_name": ", ".join(node.names)})
            attrs = {"long_name": output, **_attributes(node.encodings[output])}
            arrays[f"{key}_y"] = ((f"{key}_run", f"{key}_cell")[: gp.y.ndim], gp.y, attrs)
            arrays |= _components_as_arrays(key, gp.components) if isinstance(gp, FieldGaSP) else {}
        described.append(
            {"name": node.name, "inputs": node.inputs, "logged": node.logged, "unfitted": node.unfitted, "gasps": gasps}
        )
    graph = {"nodes": described} | {key: options[key] for key in ("outputs", "domain", "covariances")}
    variables = {
        "inputs": _described(options["encodings"]),
        "nodes": {node.name: _described(node.encodings) for node in nodes},
        "constraints": options["constraints"],
        "readings": {node.name: {name: len(each) for name, each in node.readings.items()} for node in nodes},
        "settings": {node.name: dict(node.settings) for node in nodes},
        "guesses": {name: np.ma.masked_invalid(guess).tolist() for name, guess in options["guesses"].items()},
    }
    # Release 0.1 passes over `variables`, which is right where they say no more than units and log inputs.
    kinds = [*options["encodings"].values(), *(encoding for node in nodes for encoding in node.encodings.values())]
    plain = (
        not options["constraints"]
        and not options["guesses"]
        and not any(kind.discrete or kind.dims or kind.scale == "logit" for kind in kinds)
    )
    plain &= all(
        node.encodings[output].scale == "linear" for node in nodes for output in (*node.outputs, *node.unfitted)
    )
    plain &= not any(gp.local or gp.noise or gp.form == "radial" for node in nodes for gp in node.gasps.values())
    about = {"linkgasp_format": 1 if plain else FORMAT, "graph": json.dumps(graph), "variables": json.dumps(variables)}
    dataset = xr.Dataset(arrays, attrs=about)
    with replacing(path) as partial:
        partial.write_bytes(dataset.to_netcdf(engine="h5netcdf"))


def _contents(file: BinaryIO) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its attributes, and an emulator's arrays. Only coordinates need xarray, which is slow to start."""
    import h5netcdf

    with h5netcdf.File(file, "r", phony_dims="sort") as stored:
        about = dict(stored.attrs)
        if "linkgasp_format" not in about:
            return about, {}
        if not any("_axis" in name for name in stored.variables):
            return about, {name: values[...] for name, values in stored.variables.items()}
    file.seek(0)
    dataset = xr.load_dataset(file, engine="h5netcdf")
    return about, {str(name): values.values for name, values in dataset.variables.items()}


def load(path: str | os.PathLike[str]) -> tuple[list[Node], dict[str, Any]]:
    """The nodes, and the other arguments of LinkedGaSP."""
    with open(path, "rb") as file:
        try:
            about, arrays = _contents(file)
        except (OSError, ValueError):
            raise EmulationError(f"{path} is not a saved emulator: it is not a whole NetCDF-4 file.") from None
    version = about.get("linkgasp_format")
    if version is None:
        raise EmulationError(f"{path} is a NetCDF file, but not a saved emulator.")
    if version > FORMAT:
        raise EmulationError(f"{path} has format {version}, and this linkgasp reads up to {FORMAT}. Upgrade linkgasp.")
    try:
        graph = json.loads(about["graph"])
        variables = json.loads(about.get("variables", "{}"))
        graph |= {"encodings": _encodings(variables.get("inputs", {})), "constraints": variables.get("constraints", ())}
        graph["guesses"], nodes = variables.get("guesses"), list[Node]()
        kinds = {name: _encodings(described) for name, described in variables.get("nodes", {}).items()}
        fields = {
            name: _components(arrays, gp, dims)
            for node in graph["nodes"]
            for name, gp in node["gasps"].items()
            if (dims := kinds.get(node["name"], {}).get(name, LINEAR).dims)
        }
        for node in graph.pop("nodes"):
            encodings, settings = kinds.get(node["name"], {}), variables.get("settings", {}).get(node["name"], {})
            counts = variables.get("readings", {}).get(node["name"], {})
            readings = {name: fields[name].first(count) for name, count in counts.items() if name in fields}
            empty = Node(
                node["name"],
                node["inputs"],
                {},
                logged=node["logged"],
                encodings=encodings,
                settings=settings,
                readings=readings,
            )
            gasps = {name: _restored(arrays, gp, empty, fields.get(name)) for name, gp in node["gasps"].items()}
            nodes.append(replace(empty, outputs=gasps, unfitted=node["unfitted"], encodings=encodings))
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise EmulationError(f"{path} is damaged: {error!r}.") from None
    return nodes, graph
