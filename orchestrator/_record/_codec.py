"""Typed values to JSON's dicts and back. Each value's fields are its keys, and an ending's join those of its owner."""

from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, get_args

from .._errors import CampaignError
from ._events import Event, Finished, Header, Imported
from ._outcomes import Ending, Outcome, Stored
from ._settings import Settings

_EVENTS = {event.kind: event for event in (Header, *get_args(Event))}
_OUTCOMES = {outcome.status: outcome for outcome in get_args(Outcome | Ending)}
_KEYS = {"awaited": "for"}  # where the key is not a name that Python allows


def encoded(value: Any) -> Any:
    """A field that has its default of None or False is left out. Settings are all kept, since defaults may change."""
    if isinstance(value, list) and value and is_dataclass(value[0]):
        return [encoded(item) for item in value]
    if not isinstance(value, Stored):
        return value
    tags = (("event", "kind"), ("status", "status"))
    result = {key: getattr(value, tag) for key, tag in tags if hasattr(value, tag)}
    for field in fields(value):  # type: ignore[arg-type]
        item = getattr(value, field.name)
        if field.name == "ending":
            result |= encoded(item)
        elif isinstance(value, Settings) or item is not field.default:
            result[_KEYS.get(field.name, field.name)] = encoded(item)
    return result


@cache
def _adapter(kind: type) -> Any:
    from pydantic import TypeAdapter  # a run that succeeds reads nothing, so its supervisor does without

    return TypeAdapter(kind)


def _checked(kind: type, given: dict[str, Any]) -> Any:
    from pydantic import ValidationError

    try:
        return _adapter(kind).validate_python(given)
    except ValidationError as error:
        problem = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
    except CampaignError as error:  # a value's own check
        raise ValueError(str(error)) from None


def _tagged(kinds: dict[str, type], given: Any, key: str) -> tuple[type, dict[str, Any]]:
    if not isinstance(given, dict) or not isinstance(given.get(key), str):
        raise ValueError(f'it has no "{key}"')
    if given[key] not in kinds:
        raise ValueError(f'the {key} "{given[key][:40]}" is unknown')
    return kinds[given[key]], {name: value for name, value in given.items() if name != key}


def outcome_from(given: Any) -> Any:
    """The outcome or ending in a dict. One that is malformed is a ValueError."""
    kind, rest = _tagged(_OUTCOMES, given, "status")
    if "reason" not in kind.__annotations__:
        rest.pop("reason", None)
    return _checked(kind, rest)


def _with_ending(given: Any, own: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ValueError("a run is not an object")
    ending = outcome_from({key: value for key, value in given.items() if key not in own})
    return {key: given[key] for key in own if key in given} | {"ending": ending}


def event_from(given: Any) -> Header | Event:
    """The event in a dict, less its time. One that is malformed is a ValueError."""
    kind, rest = _tagged(_EVENTS, given, "event")
    rest.pop("time", None)
    if kind is Finished:
        rest = _with_ending(rest, ("id",))
    elif kind is Imported and isinstance(rest.get("runs"), list):
        rest["runs"] = [_with_ending(run, ("id", "model", "inputs", "row")) for run in rest["runs"]]
    for name, key in _KEYS.items():
        if key in rest:
            rest[name] = rest.pop(key)
    return _checked(kind, rest)
