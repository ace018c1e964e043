"""The tables of a campaign file, and how a mistake in one is reported."""

from collections.abc import Collection
from dataclasses import fields
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from simulators import hint

from .._errors import CampaignError
from .._record import optional


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


T = TypeVar("T", bound=Table)


class StrictTable(Table):
    model_config = ConfigDict(strict=True)


def table_of(*options: type, without: Collection[str] = ()) -> Any:
    """A table with an optional key for each field of these dataclasses."""
    keys: dict[str, Any] = {
        f.name: (optional(f), None) for each in options for f in fields(each) if f.name not in without
    }
    return create_model("Keys", __base__=StrictTable, **keys)


def validated(table: type[T], given: Any, key: str) -> T:
    """Check one table. An error names the key and the likely fix."""
    try:
        return table.model_validate(given)
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    problem = problems[0]
    name = str(problem["loc"][0]) if problem["loc"] else ""
    where = ".".join(filter(None, (key, name)))
    if problem["type"] == "extra_forbidden" and len(problem["loc"]) == 1:
        raise CampaignError(f"{where} is not a known key. {hint(name, table.model_fields)}")
    if problem["type"] == "missing" and len(problem["loc"]) == 1:
        others = [other for other in given if other not in table.model_fields and hint(other, [name]).startswith("Did")]
        raise CampaignError(f"{where} is missing." + (f' Is "{others[0]}" meant to be it?' if others else ""))
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    inner = f" ({problem['loc'][-1]})" if problem["type"] in ("missing", "extra_forbidden") else ""
    raise CampaignError(f"{where}: {message}{inner}" + (f", but is {given[name]!r}." if name else "."))
