"""Observations, laws and other values, as the command line gives them. A campaign's goal supplies the rest."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simulators import parse_number

from .._errors import CampaignError
from .common import emulator_of, is_saved, opened, say

if TYPE_CHECKING:
    from emulation import LinkedGaSP


def fields_of(emulator: Any) -> dict[str, Sequence[str]]:
    return {name: field.grid.dims for node in emulator.nodes.values() for name, field in node.fields.items()}


def pairs(texts: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in found:
            raise CampaignError(f'"{text}" should look like NAME=VALUE, with each name given once.')
        found[name] = value
    return found


def numbers(texts: list[str] | None, fields: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    """For a field, the value may be a file."""
    from .._tables import read_field

    values = {}
    for name, text in pairs(texts).items():
        try:
            values[name] = parse_number(text)
        except ValueError as error:
            if name not in fields:
                raise CampaignError(f"{error}.") from None
            values[name] = read_field(text, name, fields[name])
    return values


def _laws(texts: list[str] | None, emulator: Any, sample: Path | None) -> dict[str, Any]:
    from emulation._support import read_law

    from .._tables import read_sample, read_table

    found: dict[str, Any] = read_sample(sample, emulator.inputs, emulator.choices) if sample else {}
    for name, text in pairs(texts).items():
        if name in found:
            raise CampaignError(f'"{name}" is in {sample}, and has a law too.')
        if name in emulator.choices:
            try:
                found[name] = read_table({name: [text]}, [name], choices=emulator.choices).complete([name])[name].item()
            except CampaignError as error:
                raise CampaignError(f"--input {name}: {str(error).partition(': ')[2]}") from None
            continue
        try:
            found[name] = parse_number(text)
        except ValueError:
            found[name] = law = read_law(text)
            # SciPy's loc and scale are easily taken for bounds.
            if hasattr(law, "interval") and math.isfinite(law.median()):
                say("{}: 95% of {} lies from {:g} to {:g}.".format(name, text, *law.interval(0.95)))
    return found


class Subject:
    """What a question is put to: a campaign or a saved emulator, with the goal, which may be empty."""

    def __init__(self, target: Path, no_goal: bool) -> None:
        from emulation._support import Goal

        self._target, self.campaign = target, None if is_saved(target) else opened(target)
        self.goal = Goal(self.campaign.goal if self.campaign and not no_goal else {})

    @cached_property
    def emulator(self) -> "LinkedGaSP":
        return self.campaign.emulator if self.campaign else emulator_of(self._target)

    def laws(self, texts: list[str] | None, sample: Path | None = None, *, only_values: bool = False) -> dict[str, Any]:
        return _with_laws_of(self.goal, _laws(texts, self.emulator, sample), only_values)


def taken(goal: Any, **parts: Any) -> None:
    if parts := {key: value for key, value in parts.items() if value}:
        say(f"From the goal: {type(goal)(parts)}. --no-goal leaves it out.")


def _with_laws_of(goal: Any, given: dict[str, Any], only_values: bool) -> dict[str, Any]:
    """The goal's laws, for the inputs that are given none. Two samples cannot be joined, so a new one wins."""
    named, kept = goal.inputs_in(given), dict[str, Any]()
    has_sample = any(getattr(law, "ndim", 0) for law in given.values())
    for key, law in goal.laws.items():
        names = goal.inputs_in([key])
        is_value = isinstance(law, int | float) or (isinstance(law, str) and "(" not in law)
        if (only_values and not is_value) or (has_sample and isinstance(law, list)):
            continue
        if names & named and names - named:
            raise CampaignError(f"The goal has one law for {key}. Give one for each of them, or --no-goal.")
        kept |= {} if names & named else {key: law}
    taken(goal, laws=kept)
    return kept | given


def observations(goal: Any, emulator: Any, *texts: list[str] | None) -> list[dict[str, Any]]:
    """The observed values, their errors and their discrepancies."""
    values, *given = (numbers(each, fields_of(emulator)) for each in texts)
    if not values:
        if goal.kind != "observed":
            raise CampaignError("Give --observed, since there is no such goal to take it from.")
        taken(goal, observed=goal.spec["observed"])
    kept = [each or {} for each in goal.observed]
    values = values or kept[0]
    rest = [
        {v: sd for v, sd in old.items() if v in values and v not in new}
        for old, new in zip(kept[1:], given, strict=True)
    ]
    taken(
        goal,
        **{key: {v: goal.spec[key][v] for v in old} for key, old in zip(("error", "discrepancy"), rest, strict=True)},
    )
    return [values, *(old | new for old, new in zip(rest, given, strict=True))]
