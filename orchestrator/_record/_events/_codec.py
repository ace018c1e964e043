"""The list of all events, and reading one from the JSON of a journal's line."""

from typing import get_args

from ..._stored import JsonObject, from_json_object, outcome_from, split_tag
from ._driver import Limited, Paced, Served, Started, Stopped, Stopping, Waiting
from ._fits import Assessed, Classified, Fitted
from ._runs import Excluded, Excused, Finished, Imported, Included, Interrupted, Proposed, Retried
from ._study import Aimed, Amended, Candidates, Declared, Header

Event = (
    Started
    | Proposed
    | Finished
    | Imported
    | Interrupted
    | Excused
    | Retried
    | Fitted
    | Classified
    | Assessed
    | Declared
    | Candidates
    | Waiting
    | Paced
    | Stopped
    | Aimed
    | Excluded
    | Included
    | Amended
    | Limited
    | Stopping
    | Served
)

_CLASSES: dict[str, type[Header | Event]] = {each.kind: each for each in (Header, *get_args(Event))}


def event_from(given: object) -> Header | Event:
    """Read the event in a dict, ignoring its time. One that is malformed is a ValueError."""
    kind, values = split_tag(_CLASSES, given, "event")
    values.pop("time", None)
    if kind is Finished:
        values = _with_ending(values, own_keys=("id",))
    elif kind is Imported and isinstance(values.get("runs"), list):
        own_keys = ("id", "model", "inputs", "row", "seed", "excused", "guessed", "use", "context")
        values["runs"] = [_with_ending(run, own_keys) for run in values["runs"]]
    elif kind is Served:
        values = with_events(values)
    return from_json_object(kind, values)


def _with_ending(given: object, own_keys: tuple[str, ...]) -> JsonObject:
    """Read a run's ending, whose keys are written beside the run's own, and put it under the key "ending"."""
    if not isinstance(given, dict):
        raise ValueError("a run is not an object")
    own = {key: given[key] for key in own_keys if key in given}
    ending = outcome_from({key: value for key, value in given.items() if key not in own_keys})
    return own | {"ending": ending}


def with_events(given: object) -> JsonObject:
    """Return the dict of a request or of its answer, with each of its "events" read."""
    if not (isinstance(given, dict) and isinstance(given.get("events"), list)):
        raise ValueError("it has no events")
    events = [event_from(each) for each in given["events"]]
    if any(isinstance(event, Header | Served) for event in events):
        raise ValueError("it holds an event that stands only by itself")
    return given | {"events": events}
