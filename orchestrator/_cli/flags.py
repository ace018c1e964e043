"""Flags for a campaign's settings and limits."""

import inspect
import json
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from simulators import hint

from .._errors import CampaignError
from .._record import Settings, optional

Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any setting, as in nugget=estimate.")
]
Candidates = Annotated[str | None, typer.Option(metavar="N_OR_TABLE", help="How many points to score, or your own.")]


def flags(*options: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make a command's `**keywords` stand for the fields that have a help text."""

    def decorate(command: Any) -> Any:
        signature = inspect.signature(command)
        parameters = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        for option in (option for each in options for option in fields(each) if "help" in option.metadata):
            annotation = Annotated[optional(option), typer.Option(help=option.metadata["help"])]  # type: ignore[valid-type]
            command.__annotations__[option.name] = annotation
            parameters.append(
                inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            )
        command.__signature__ = signature.replace(parameters=parameters)
        return command

    return decorate


def given(options: type, values: dict[str, Any]) -> dict[str, Any]:
    """The fields of `options` whose flags were used."""
    return {option.name: values[option.name] for option in fields(options) if values.get(option.name) is not None}


def assignments(texts: list[str] | None, flag: str) -> dict[str, str]:
    for text in (text for text in texts or () if not all(text.partition("="))):
        raise CampaignError(f'{flag} takes two things with "=" between, not "{text}".')
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in texts or ())}


def value_of(text: str) -> Any:
    """JSON, a number as Python reads it, or else the text itself."""
    for read in (json.loads, float):
        try:
            return read(text)
        except (ValueError, RecursionError):
            continue
    return text


def settings_in(texts: list[str] | None) -> dict[str, Any]:
    pairs, known = assignments(texts, "--set"), [setting.name for setting in fields(Settings)]
    for name in (name for name in pairs if name not in known):
        raise CampaignError(f'There is no setting "{name}". {hint(name, known)}')
    return {name: value_of(text) for name, text in pairs.items()}


def candidates_in(text: str | None) -> dict[str, Any]:
    """As a keyword, if there are any."""
    return {} if text is None else {"candidates": int(text) if text.isdecimal() and len(text) < 20 else Path(text)}
