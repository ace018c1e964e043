"""Flags made from the fields of a dataclass."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any

import typer

from .._record import optional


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
