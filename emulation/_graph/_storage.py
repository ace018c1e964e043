"""Emulators as NetCDF files. docs/formats.md describes the layout."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from .._errors import EmulationError
from .._gasp import GaSP
from ._node import Node

FORMAT = 1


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


def save(
    path: str | os.PathLike[str],
    nodes: Sequence[Node],
    outputs: Sequence[str],
    domain: Mapping[str, tuple[float, float]],
    covariances: bool,
) -> None:
    arrays: dict[str, Any] = {}
    described = []
    for node in nodes:
        gasps = {}
        for output, gp in node.outputs.items():
            key = f"gasp{len(arrays) // 2}"
            gasps[output] = {"key": key, "parameters": gp.parameters()}
            arrays[f"{key}_x"] = ((f"{key}_run", f"{key}_input"), gp.x, {"long_name": ", ".join(node.inputs)})
            arrays[f"{key}_y"] = (f"{key}_run", gp.y, {"long_name": output})
        described.append(
            {"name": node.name, "inputs": node.inputs, "logged": node.logged, "unfitted": node.unfitted, "gasps": gasps}
        )
    graph = {"nodes": described, "outputs": outputs, "domain": domain, "covariances": covariances}
    dataset = xr.Dataset(arrays, attrs={"linkgasp_format": FORMAT, "graph": json.dumps(graph)})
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
        nodes = []
        for node in graph.pop("nodes"):
            gasps = {
                output: GaSP(
                    x=dataset[f"{gp['key']}_x"].values,
                    y=dataset[f"{gp['key']}_y"].values,
                    names=node["inputs"],
                    **gp["parameters"],
                )
                for output, gp in node["gasps"].items()
            }
            nodes.append(Node(node["name"], node["inputs"], gasps, logged=node["logged"], unfitted=node["unfitted"]))
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise EmulationError(f"{path} is damaged: {error!r}.") from None
    return nodes, graph
