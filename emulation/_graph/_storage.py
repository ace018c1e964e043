"""Emulators as NetCDF files. docs/formats.md describes the layout."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import xarray as xr

from .._errors import EmulationError
from .._gasp import GaSP
from ._encoding import Encoding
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
    return {name: asdict(encoding) for name, encoding in encodings.items()}


def _encodings(described: Mapping[str, Any]) -> dict[str, Encoding]:
    return {name: Encoding(**fields) for name, fields in described.items()}


def _attributes(encoding: Encoding) -> dict[str, str]:
    return encoding.attrs if encoding.scale == "linear" else {"scale": encoding.scale}


def save(path: str | os.PathLike[str], nodes: Sequence[Node], options: Mapping[str, Any]) -> None:
    """`options` are the other arguments of LinkedGaSP."""
    arrays: dict[str, Any] = {}
    described = []
    for node in nodes:
        gasps = {}
        for output, gp in node.outputs.items():
            key = f"gasp{len(arrays) // 2}"
            gasps[output] = {"key": key, "parameters": gp.parameters()}
            arrays[f"{key}_x"] = ((f"{key}_run", f"{key}_input"), gp.x, {"long_name": ", ".join(node.names)})
            arrays[f"{key}_y"] = (f"{key}_run", gp.y, {"long_name": output, **_attributes(node.encodings[output])})
        described.append(
            {"name": node.name, "inputs": node.inputs, "logged": node.logged, "unfitted": node.unfitted, "gasps": gasps}
        )
    graph = {"nodes": described} | {key: options[key] for key in ("outputs", "domain", "covariances")}
    variables = {
        "inputs": _described(options["encodings"]),
        "nodes": {node.name: _described(node.encodings) for node in nodes},
        "constraints": options["constraints"],
        "settings": {node.name: dict(node.settings) for node in nodes},
    }
    # Release 0.1 passes over `variables`, which is right where they say no more than units and log inputs.
    kinds = [*options["encodings"].values(), *(encoding for node in nodes for encoding in node.encodings.values())]
    plain = not options["constraints"] and not any(kind.discrete or kind.scale == "logit" for kind in kinds)
    plain &= all(
        node.encodings[output].scale == "linear" for node in nodes for output in (*node.outputs, *node.unfitted)
    )
    plain &= not any(gp.local or gp.noise or gp.form == "radial" for node in nodes for gp in node.outputs.values())
    attrs = {"linkgasp_format": 1 if plain else FORMAT, "graph": json.dumps(graph), "variables": json.dumps(variables)}
    dataset = xr.Dataset(arrays, attrs=attrs)
    with replacing(path) as partial:
        partial.write_bytes(dataset.to_netcdf(engine="h5netcdf"))


def load(path: str | os.PathLike[str]) -> tuple[list[Node], dict[str, Any]]:
    """The nodes, and the other arguments of LinkedGaSP."""
    with open(path, "rb") as file:
        try:
            dataset = xr.load_dataset(file, engine="h5netcdf")
        except (OSError, ValueError):
            raise EmulationError(f"{path} is not a saved emulator: it is not a whole NetCDF-4 file.") from None
    version = dataset.attrs.get("linkgasp_format")
    if version is None:
        raise EmulationError(f"{path} is a NetCDF file, but not a saved emulator.")
    if version > FORMAT:
        raise EmulationError(f"{path} has format {version}, and this linkgasp reads up to {FORMAT}. Upgrade linkgasp.")
    try:
        graph = json.loads(dataset.attrs["graph"])
        variables = json.loads(dataset.attrs.get("variables", "{}"))
        graph |= {"encodings": _encodings(variables.get("inputs", {})), "constraints": variables.get("constraints", ())}
        nodes = []
        for node in graph.pop("nodes"):
            encodings = _encodings(variables.get("nodes", {}).get(node["name"], {}))
            settings = variables.get("settings", {}).get(node["name"], {})
            empty = Node(
                node["name"], node["inputs"], {}, logged=node["logged"], encodings=encodings, settings=settings
            )
            gasps = {
                output: GaSP(
                    x=dataset[f"{gp['key']}_x"].values,
                    y=dataset[f"{gp['key']}_y"].values,
                    names=empty.names,
                    **gp["parameters"],
                )
                for output, gp in node["gasps"].items()
            }
            nodes.append(replace(empty, outputs=gasps, unfitted=node["unfitted"], encodings=encodings))
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise EmulationError(f"{path} is damaged: {error!r}.") from None
    return nodes, graph
