"""Typed values to JSON's dicts and back. A value's fields are its keys, and an ending's join those of its owner."""

from dataclasses import fields
from functools import cache
from typing import Any, ClassVar

from .._errors import CampaignError


class Stored:
    """A value that is written as JSON. Reading refuses a key that it has no field for."""

    __slots__ = ()
    __pydantic_config__: ClassVar = {"extra": "forbid", "allow_inf_nan": False}
    keeps_defaults: ClassVar = False  # whether a field is written even when it has its default


def encoded(value: Any, *, bulk: bool = False) -> Any:
    """Without `bulk`, the arrays that fields carry are left out."""
    if isinstance(value, list) and value and isinstance(value[0], Stored):
        return [encoded(item, bulk=bulk) for item in value]
    if isinstance(value, dict) and any(isinstance(item, Stored) for item in value.values()):
        return {key: encoded(item, bulk=bulk) for key, item in value.items()}
    if not isinstance(value, Stored):
        return value
    tags = (("event", "kind"), ("status", "status"))
    result = {key: getattr(value, tag) for key, tag in tags if hasattr(value, tag)}
    for field in fields(value):  # type: ignore[arg-type]
        item = getattr(value, field.name)
        if field.name == "ending":
            result |= encoded(item, bulk=bulk)
        elif (value.keeps_defaults or item is not field.default) and (bulk or "bulky" not in field.metadata):
            result[field.metadata.get("key", field.name)] = encoded(item, bulk=bulk)
    return result


def tagged(kinds: dict[str, type], given: Any, key: str) -> tuple[type, dict[str, Any]]:
    """The kind that a dict's `key` names, and the rest of the dict."""
    if not isinstance(given, dict) or not isinstance(given.get(key), str):
        raise ValueError(f'it has no "{key}"')
    if given[key] not in kinds:
        raise ValueError(f'the {key} "{given[key][:40]}" is unknown')
    return kinds[given[key]], {name: value for name, value in given.items() if name != key}


@cache
def _reader(kind: type) -> tuple[Any, dict[str, str]]:
    from pydantic import TypeAdapter  # a run that succeeds reads nothing, so its supervisor does without

    return TypeAdapter(kind), {field.metadata["key"]: field.name for field in fields(kind) if "key" in field.metadata}


def checked(kind: type, given: dict[str, Any]) -> Any:
    """The value with these fields. A field that is missing, unknown or of the wrong type is a ValueError."""
    from pydantic import ValidationError

    adapter, names = _reader(kind)
    try:
        return adapter.validate_python({names.get(key, key): value for key, value in given.items()})
    except ValidationError as error:
        problem = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
    except CampaignError as error:  # the value's own check
        raise ValueError(str(error)) from None
