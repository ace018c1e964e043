"""Flags for a campaign's settings and limits, which follow from the fields of `Settings` and `Limits`."""

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import fields
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

import typer

from simulators import hint

from ..._errors import CampaignError
from ..._record import Settings, optional_type

Command = Callable[..., None]

# No count of candidates is longer than this, so longer text is a file's name. Python refuses to convert huge numbers.
_MOST_DIGITS = 19


def flags(*options: type) -> Callable[[Command], Command]:
    """Give a command, in place of its `**keywords`, a flag for each field of these dataclasses that declares one."""

    def decorate(command: Any) -> Command:
        signature = inspect.signature(command)
        parameters = [each for each in signature.parameters.values() if each.kind is not Parameter.VAR_KEYWORD]
        flagged = [option for dataclass in options for option in fields(dataclass) if "flag" in option.metadata]
        for option in flagged:
            annotation = Annotated[optional_type(option), typer.Option(**option.metadata["flag"])]  # type: ignore[valid-type]
            # Typer reads both the signature and the annotations.
            command.__annotations__[option.name] = annotation
            parameters.append(Parameter(option.name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
        command.__signature__ = signature.replace(parameters=parameters)
        return command

    return decorate


def flags_used(options: type, values: Mapping[str, object]) -> dict[str, Any]:
    """The values of those fields of the dataclass `options` whose flags were used."""
    return {option.name: values[option.name] for option in fields(options) if values.get(option.name) is not None}


def assignments(texts: list[str] | None, flag: str) -> dict[str, str]:
    """Split each NAME=VALUE that was given to this flag."""
    found = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not (name and equals and value):
            raise CampaignError(f'{flag} takes a name, "=" and a value, as in {flag} a=b, but was given "{text}".')
        found[name.strip()] = value.strip()
    return found


def value_of(text: str) -> object:
    """Read the text as JSON, or else as a number in Python's spelling. Otherwise it stays text."""
    for read in (json.loads, float):
        try:
            return read(text)
        except (ValueError, RecursionError):
            continue
    return text


def settings_in(texts: list[str] | None) -> dict[str, Any]:
    """The settings that were given with `--set`."""
    given = assignments(texts, "--set")
    known = [setting.name for setting in fields(Settings)]
    for name in given:
        if name not in known:
            raise CampaignError(f'There is no setting "{name}". {hint(name, known)}')
    return {name: value_of(text) for name, text in given.items()}


def candidates_in(text: str | None) -> dict[str, Any]:
    """The keyword for `--candidates`, which is a count or a file, or no keyword if the flag was not used."""
    if text is None:
        return {}
    is_count = text.isdecimal() and len(text) <= _MOST_DIGITS
    return {"candidates": int(text) if is_count else Path(text)}
