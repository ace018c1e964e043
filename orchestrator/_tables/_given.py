"""One field, or one sample of the inputs, in a file of its own."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simulators._support import coordinates, placed

from .._errors import CampaignError, log
from ._read import read_table


def read_field(path: str, name: str, dims: Sequence[str]) -> Any:
    """One field: an array, a variable, a row of a wide table, or a column beside its coordinates."""
    if path.lower().endswith(".npy"):
        try:
            return np.load(path, allow_pickle=False)
        except (ValueError, EOFError) as error:
            raise CampaignError(f"{path} is not a whole array of numbers: {str(error)[:200]}") from None
    try:
        table = read_table(path, [name], fields={name: dims})
    except CampaignError:
        table = read_table(path, [name], dims)
    table.require([name])
    if name in table.fields:
        return table.fields[name]
    if table.texts.keys() >= set(dims):
        return placed(name, table.numbers[name], {dim: coordinates(table.texts[dim]) for dim in dims})
    if len(dims) > 1 or len(list(filter(None, table.headings))) > 1:
        raise CampaignError(f'{path} needs a column for each of {", ".join(dims)}, to place the values of "{name}" by.')
    return table.numbers[name]


def read_sample(path: os.PathLike[str], inputs: Sequence[str], choices: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    """The columns of whichever inputs the table has."""
    table = read_table(path, inputs, choices=choices)
    if not (names := [name for name in inputs if name in table.numbers]):
        table.require(inputs)
    if len(names) < min(len(inputs), len(list(filter(None, table.headings)))):  # a heading may be misspelt
        log.warning("%s has no column for %s.", path, ", ".join(name for name in inputs if name not in names))
    for heading in (h for h in table.headings if h.lower() in ("weight", "weights") and h.lower() not in inputs):
        log.warning('%s: every row counts equally, so "%s" is not used.', path, heading)
    return dict(table.complete(names))


def read_test_runs(path: Path, emulator: Any) -> dict[str, Any]:
    """Runs of the whole system, to score this LinkedGaSP on."""
    fields = {name: dims for name in emulator.variables if (dims := emulator.encoding(name).dims)}
    table = read_table(path, (*emulator.inputs, *emulator.outputs), choices=emulator.choices, fields=fields)
    if "model" in table.headings:
        raise CampaignError(f"{path} holds runs of single models. A test needs runs of the whole system.")
    table.require_scalars(emulator.outputs, (), emulator.inputs)
    return {**table.numbers, **table.fields} | table.complete(emulator.inputs)
