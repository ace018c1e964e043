"""Options that are declared once, as the fields of a dataclass, and offered as keywords, keys and flags."""

import functools
import inspect
import numbers
from collections.abc import Callable
from dataclasses import MISSING, Field, field, fields
from typing import Any, TypeVar, cast

from simulators import hint

from .._errors import CampaignError

F = TypeVar("F", bound=Callable[..., Any])


def flag(help: str, default: Any = MISSING) -> Any:
    """A field that `linkgasp run` also takes as a flag."""
    return field(default=default, metadata={"help": help})


def optional(option: Field[Any]) -> Any:
    """The option's type where it need not be given."""
    return cast(Any, option.type) | None


def keywords(options: type) -> Callable[[F], F]:
    """Make a function's `**keywords` stand for the fields of `options`, in its signature too."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        known = {name: p for name, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        for option in fields(options):
            added = inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None)
            known.setdefault(option.name, added.replace(annotation=optional(option)))

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            if unknown := [name for name in given if name not in known]:
                raise TypeError(f'{function.__qualname__} takes no "{unknown[0]}". {hint(unknown[0], list(known)[1:])}')
            return function(*arguments, **given)

        checked.__signature__ = signature.replace(parameters=list(known.values()))  # type: ignore[attr-defined]
        return cast(F, checked)

    return decorate


def whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or value < least:
        raise CampaignError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
