"""Writing a campaign file for a table of runs, which is what `linkgasp init --from` does.

A field is a variable that is an array.
"""

import re
from pathlib import Path

import numpy as np

from simulators import DefinitionError, Model

from .._errors import CampaignError, log, printable
from .._tables import RUN, read_table
from ._infer_input import (
    Column,
    Keys,
    LabelsTheRowsError,
    NotAnInputError,
    as_toml,
    choices_of,
    is_mistyped_numbers,
    range_of,
    suits_a_log_scale,
)
from ._infer_kinds import in_order, turn_of
from ._infer_output import Guess, kind_of_column
from ._table_survey import Survey, survey

# An output whose largest value is this many times its smallest is given a log scale. Others are left to "auto".
_RATIO_FOR_LOG_OUTPUT = 100
# Control characters in a heading could end a comment, and so put the user's text among the keys.
_CONTROLS_TO_SPACES = dict.fromkeys([*range(32), 127], " ")


def campaign_text(path: Path, outputs: str, dims: str = "") -> str:
    """A campaign file in which every column but the outputs is an input of one model, which is run elsewhere.

    `outputs` and `dims` are names with commas between. The `dims` are the columns of coordinates in a long table.
    """
    found = survey(path, outputs, dims)
    inputs = {}
    left_out = [f"{as_toml(name)} is left out: it is an array, and not among the outputs" for name in found.arrays]
    labels = []
    for name in found.others:
        try:
            inputs[name] = _input(name, found, path) | _unit(name, found)
        except LabelsTheRowsError as error:
            labels.append(f"{as_toml(name)} is left out: {error}")
        except (NotAnInputError, DefinitionError) as error:
            why = str(error).removeprefix('Model "model": ').replace("Rename it.", "If it is an input, rename it.")
            left_out.append(f"{as_toml(name)} is left out: {why}")
    if not inputs:
        raise CampaignError(f"{path} has no column that could be an input.\n" + "\n".join([*labels, *left_out]))
    for remark in labels:
        log.warning("The column %s.", remark, extra={"notice": True})
    for remark in left_out:
        log.warning("The column %s.", remark.removesuffix("."))

    declarations = {name: _output(name, found) | _unit(name, found) for name in found.outputs}
    variables = [f"{_key(name)} = {_inline(keys)}" for name, keys in declarations.items() if keys]
    for name in found.outputs:
        guess = _kind(name, found)
        if guess and not guess.is_plain:
            keys = ", ".join(f"{key} = {as_toml(value)}" for key, value in guess.keys.items())
            variables.append(_comment(f"{as_toml(name)} {guess.evidence}, declare: {keys}"))
    lines = [
        printable(_comment(f"Inferred from {path.name}. Check the kinds and ranges before you import.")),
        "",
        "[inputs]",
        *(f"{_key(name)} = {_inline(keys)}" for name, keys in inputs.items()),
        *map(_comment, [*labels, *left_out]),
        "",
    ]
    if variables:
        lines += ["[variables]", *variables, ""]
    lines += [
        f"[models.{_key(found.model or 'model')}]",
        "# To let `linkgasp run` make more runs, add a `python` or `command` key that runs your simulator.",
        f"inputs = {as_toml(list(inputs))}",
        f"outputs = {as_toml(found.outputs)}",
        "",
        "[campaign]",
        'scale = "auto"',
        "",
    ]
    return "\n".join(lines)


def _input(name: str, found: Survey, path: Path) -> Keys:
    if name == RUN:
        raise LabelsTheRowsError("it numbers the runs")
    Model("model", None, [name], found.outputs)  # this refuses a name that no variable may have
    if name in found.table.numbers:
        column = found.table.numbers[name]
        turn = turn_of(name, found.table.units.get(name, ""), column)
        return {"low": turn[0], "high": turn[1], "periodic": True} if turn else range_of(name, column)
    if is_mistyped_numbers(found.texts[name]):
        read_table(path, [name])  # reading them as numbers raises the error that names the mistake
    keys = choices_of(found.texts[name])
    ordered = in_order({cell for cell in found.texts[name] if cell and cell.lower() != "nan"})
    return {"choices": ordered, "ordered": True} if ordered else keys


def _output(name: str, found: Survey) -> Keys:
    if name in found.classes:
        return {"choices": found.classes[name]}
    guess = _kind(name, found)
    if guess and guess.is_plain:
        return guess.keys
    if name not in found.fields:
        return {"scale": "log"} if _spans_decades(found.table.numbers[name]) else {}
    return {"dims": list(found.fields[name])}


def _kind(name: str, found: Survey) -> Guess | None:
    if name in found.classes or name in found.fields:
        return None
    return kind_of_column(found.table.numbers[name], found.table.units.get(name, ""))


def _unit(name: str, found: Survey) -> Keys:
    unit = found.table.units.get(name)
    return {"unit": printable(unit)} if unit else {}


def _inline(keys: Keys) -> str:
    """A declaration as TOML. A plain range is written as a list."""
    if list(keys) == ["low", "high"]:
        return as_toml(list(keys.values()))
    return "{ " + ", ".join(f"{key} = {as_toml(value)}" for key, value in keys.items()) + " }"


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
