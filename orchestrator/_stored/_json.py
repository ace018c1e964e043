"""Turning typed values into JSON's dicts, and back.

A value is a dataclass, and the names of its fields are its keys. There are four exceptions:

- An event's `kind` is written as "event", and an outcome's `status` as "status". They say which class to read.
- The keys of a field called `ending` join those of the value that holds it.
- A field with "key" in its metadata is written under that key.
- A field with "bulky" in its metadata is written only on request.
"""

from collections.abc import Mapping
from dataclasses import Field, fields
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from .._errors import CampaignError

if TYPE_CHECKING:
    from pydantic import TypeAdapter

JsonObject = dict[str, Any]  # its values are whatever JSON can hold


class Stored:
    """The base of every dataclass that is written as JSON. Reading refuses a key that it has no field for."""

    __slots__ = ()
    __pydantic_config__: ClassVar = {"extra": "forbid", "allow_inf_nan": False}
    keeps_defaults: ClassVar = False  # whether a field is written even when it has its default

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Field[Any]]]


StoredT = TypeVar("StoredT", bound=Stored)


def to_json_object(value: Stored, *, bulk: bool = False) -> JsonObject:
    """Return a value as a dict for JSON. The arrays that are attached to fields are included only with `bulk`."""
    result: JsonObject = {}
    if hasattr(value, "kind"):
        result["event"] = value.kind
    if hasattr(value, "status"):
        result["status"] = value.status
    for field in fields(value):
        item = getattr(value, field.name)
        if field.name == "ending":
            result |= to_json_object(item, bulk=bulk)
            continue
        is_default = item is field.default and not value.keeps_defaults
        is_too_bulky = "bulky" in field.metadata and not bulk
        if not (is_default or is_too_bulky):
            result[field.metadata.get("key", field.name)] = _encoded_item(item, bulk)
    return result


def _encoded_item(item: object, bulk: bool) -> object:
    """Encode a stored value, or those directly within a list or a dict. Anything else is fit for JSON as it is."""
    if isinstance(item, Stored):
        return to_json_object(item, bulk=bulk)
    if isinstance(item, list) and item and isinstance(item[0], Stored):
        return [_encoded_item(each, bulk) for each in item]
    if isinstance(item, dict) and any(isinstance(each, Stored) for each in item.values()):
        return {key: _encoded_item(each, bulk) for key, each in item.items()}
    return item


def split_tag(kinds: Mapping[str, type[StoredT]], given: object, key: str) -> tuple[type[StoredT], JsonObject]:
    """Return the class among `kinds` that a dict names under `key`, and the rest of the dict."""
    if not isinstance(given, dict) or not isinstance(given.get(key), str):
        raise ValueError(f'it has no "{key}"')
    if given[key] not in kinds:
        raise ValueError(f'the {key} "{given[key][:40]}" is unknown')
    return kinds[given[key]], {name: value for name, value in given.items() if name != key}


@cache
def _reader(kind: type) -> tuple["TypeAdapter[Any]", dict[str, str]]:
    """Return the validator of a class, and the field's name for each key that differs from it."""
    from pydantic import TypeAdapter  # a run that succeeds reads nothing, so its supervisor is spared this import

    field_names = {field.metadata["key"]: field.name for field in fields(kind) if "key" in field.metadata}
    return TypeAdapter(kind), field_names


def from_json_object(kind: type[StoredT], given: JsonObject) -> StoredT:
    """Build a value of this class from a dict. A key that is missing, unknown or of the wrong type is a ValueError."""
    from pydantic import ValidationError

    stored_class: type = kind  # mypy does not see that a type variable's class can be a key of the cache
    adapter, field_names = _reader(stored_class)
    try:
        return adapter.validate_python({field_names.get(key, key): value for key, value in given.items()})
    except ValidationError as error:
        problem = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
    except CampaignError as error:  # from the class's own `__post_init__`
        raise ValueError(str(error)) from None
