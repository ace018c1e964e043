"""Checking one table of a campaign file with pydantic, and putting its first mistake into words."""

from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, create_model
from pydantic_core import ErrorDetails

from simulators import hint

from .._errors import CampaignError
from .._record import optional_type
from .._toml import TomlTable


class Table(BaseModel):
    """A table that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class StrictTable(Table):
    """A table that also converts no value, so that "3" is not taken for a number."""

    model_config = ConfigDict(strict=True)


T = TypeVar("T", bound=Table)


def table_of(*options: type, without: Collection[str] = ()) -> type[StrictTable]:
    """Make a table with an optional key for each field of these dataclasses."""
    keys: dict[str, Any] = {}
    for dataclass in options:
        for option in fields(dataclass):
            if option.name not in without:
                keys[option.name] = (optional_type(option), None)
    return create_model("Keys", __base__=StrictTable, **keys)


def validate_table(table: type[T], given: TomlTable, key: str) -> T:
    """Check the table that stands under `key`. An error names the key that is wrong, and the likely fix."""
    try:
        return table.model_validate(given)
    except ValidationError as error:
        problems = error.errors()
    # A misspelt key also makes the right one missing, and the misspelling is the more useful to hear of.
    unknown_keys = [problem for problem in problems if problem["type"] == "extra_forbidden"]
    raise CampaignError(_describe_problem((unknown_keys or problems)[0], table.model_fields, given, key))


def _describe_problem(problem: ErrorDetails, known: Mapping[str, object], given: TomlTable, key: str) -> str:
    location = problem["loc"]
    name = str(location[0]) if location else ""
    where = ".".join(part for part in (key, name) if part)

    if problem["type"] == "extra_forbidden" and len(location) == 1:
        return f"{where} is not a known key. {hint(name, known)}"
    if problem["type"] == "missing" and len(location) == 1:
        lookalikes = [other for other in given if other not in known and hint(other, [name]).startswith("Did")]
        return f'{where} is missing. Is "{lookalikes[0]}" meant to be it?' if lookalikes else f"{where} is missing."

    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if problem["type"] in ("missing", "extra_forbidden"):  # it is about a key of an inner table
        message += f" ({location[-1]})"
    return f"{where}: {message}, but is {given[name]!r}." if name else f"{where}: {message}."
