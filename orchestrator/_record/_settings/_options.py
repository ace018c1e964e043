"""Options that are declared once, as the fields of a dataclass, and offered as keywords, file keys and flags."""

import functools
import inspect
import numbers
from collections.abc import Callable
from dataclasses import MISSING, Field, field, fields
from types import UnionType
from typing import Any, TypeVar, cast

from simulators import hint

from ..._errors import CampaignError

Function = TypeVar("Function", bound=Callable[..., object])


def flag(metavar: str, help: str, default: object = MISSING) -> Any:
    """Declare a dataclass field that `linkgasp run` also takes as a flag. `metavar` names its value in `--help`.

    As with `dataclasses.field`, the result stands where a value of the field's own type would, so its type is `Any`.
    """
    return field(default=default, metadata={"flag": {"metavar": metavar, "help": help}})


def optional_type(option: Field[Any]) -> UnionType:
    """Return the type that an option has where it need not be given."""
    return cast(UnionType, option.type) | None


def keywords(options: type) -> Callable[[Function], Function]:
    """Make a method's `**keywords` stand for the fields of the dataclass `options`.

    The fields appear in the method's signature, and any other keyword is a TypeError that suggests one of them.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = {name: each for name, each in signature.parameters.items() if each.kind is not each.VAR_KEYWORD}
        for option in fields(options):
            keyword = inspect.Parameter(
                option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=optional_type(option)
            )
            parameters.setdefault(option.name, keyword)
        without_self = list(parameters)[1:]

        @functools.wraps(function)
        def checked(*arguments: object, **given: object) -> object:
            unknown = [name for name in given if name not in parameters]
            if unknown:
                raise TypeError(f'{function.__qualname__} takes no "{unknown[0]}". {hint(unknown[0], without_self)}')
            return function(*arguments, **given)

        checked.__signature__ = signature.replace(parameters=list(parameters.values()))  # type: ignore[attr-defined]
        return cast(Function, checked)

    return decorate


def checked_int(name: str, value: object, least: int) -> int:
    """Return the option `name` as an int. Refuse it unless it is a whole number of at least `least`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise CampaignError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
