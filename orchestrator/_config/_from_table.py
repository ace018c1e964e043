"""Writing a campaign file for a table of runs, which is what `linkgasp init --from` does.

A field is a variable that is an array.
"""

import re
from pathlib import Path

import numpy as np

from simulators import DefinitionError, Model

from .._errors import CampaignError, printable
from .._tables import MISSING, Dims, fields_in, read_table, wide_headings
from ._infer_input import (
    Column,
    NotAnInputError,
    as_toml,
    choices_of,
    is_mistyped_numbers,
    is_number,
    range_of,
    suits_a_log_scale,
)

# An output whose largest value is this many times its smallest is given a log scale. Others are left to "auto".
_RATIO_FOR_LOG_OUTPUT = 100
# Control characters in a heading could end a comment, and so put the user's text among the keys.
_CONTROLS_TO_SPACES = dict.fromkeys([*range(32), 127], " ")


def campaign_text(path: Path, outputs: list[str]) -> str:
    """A campaign file in which every column but the outputs is an input of one model, which is run elsewhere."""
    fields, along_fields = fields_in(path, outputs)
    names = _possible_inputs(path, outputs, fields, along_fields)
    texts = read_table(path, outputs, names, fields=fields).texts
    numeric = [name for name in names if all(is_number(cell) or cell.lower() in MISSING for cell in texts[name])]
    # The columns are read together, since one of them may prove which decimal mark the others use.
    numbers = read_table(path, [*outputs, *numeric], fields=fields).numbers

    inputs = {}
    left_out = []
    for name in names:
        try:
            Model("model", None, [name], outputs)  # this refuses a name that no variable may have
            if name in numeric:
                inputs[name] = range_of(name, numbers[name])
                continue
            if is_mistyped_numbers(texts[name]):
                read_table(path, [name])  # reading them as numbers raises the error that names the mistake
            inputs[name] = choices_of(texts[name])
        except (NotAnInputError, DefinitionError) as error:
            why = str(error).removeprefix('Model "model": ').replace("Rename it.", "If it is an input, rename it.")
            left_out.append(_comment(f"{as_toml(name)} is left out: {why}"))
    if not inputs:
        raise CampaignError(f"{path} has no column that could be an input.\n" + "\n".join(left_out))

    scalars = [name for name in outputs if name not in fields]
    variables = [f'{_key(name)} = {{ scale = "log" }}' for name in scalars if _spans_decades(numbers[name])]
    variables += [f"{_key(name)} = {{ dims = {as_toml(list(dims))} }}" for name, dims in fields.items()]
    lines = [
        printable(_comment(f"Inferred from {path.name}. Check the kinds and ranges before you import.")),
        "",
        "[inputs]",
        *(f"{_key(name)} = {span}" for name, span in inputs.items()),
        *left_out,
        "",
    ]
    if variables:
        lines += ["[variables]", *variables, ""]
    lines += [
        "[models.model]",
        "# With a `python` or a `command` key here, `linkgasp run` can make more runs.",
        f"inputs = {as_toml(list(inputs))}",
        f"outputs = {as_toml(outputs)}",
        "",
        "[campaign]",
        'scale = "auto"',
        "",
    ]
    return "\n".join(lines)


def _possible_inputs(path: Path, outputs: list[str], fields: Dims, along_fields: set[str]) -> list[str]:
    """The headings that are neither outputs nor parts of an output's field."""
    table = read_table(path, outputs, fields=fields)
    table.require_columns(outputs)
    excluded = {*outputs, *along_fields}
    for headings in wide_headings(table.headings, fields, outputs, str(path)).values():
        excluded.update(headings)
    # An output with no heading of exactly its name has matched one that differs only in case.
    matched_exactly = {name.casefold() for name in outputs if name in table.headings}
    matched_loosely = {name.casefold() for name in outputs} - matched_exactly
    return [
        heading
        for heading in dict.fromkeys(table.headings)
        if heading and heading not in excluded and heading.casefold() not in matched_loosely
    ]


def _spans_decades(column: Column) -> bool:
    values = np.unique(column[np.isfinite(column)])
    if not len(values) or values[0] <= 0:
        return False
    return bool(values[-1] >= _RATIO_FOR_LOG_OUTPUT * values[0]) and suits_a_log_scale(values)


def _key(name: str) -> str:
    # TOML takes a key such as max_stress without quotes.
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else as_toml(name)


def _comment(text: str) -> str:
    return f"# {text}".translate(_CONTROLS_TO_SPACES)
