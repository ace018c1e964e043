"""The parts of a question as the command line gives them. The campaign's goal supplies those that it does not.

A field is a variable that is an array.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from simulators import parse_number

from ..._errors import CampaignError
from ._console import say
from ._targets import emulator_of, fields_of, is_saved_emulator, open_campaign

if TYPE_CHECKING:
    from emulation import LinkedGaSP

Assignments = list[str] | None  # each is NAME=VALUE, from a flag that may be repeated


class Observed(NamedTuple):
    """Observed values, with the standard deviations of their errors and discrepancies, by variable."""

    values: dict[str, Any]
    error: dict[str, Any]
    discrepancy: dict[str, Any]


class Subject:
    """What a question is put to: a campaign or a saved emulator, with a goal whose parts may all be empty."""

    def __init__(self, target: Path, no_goal: bool) -> None:
        from emulation._support import read_goal

        self._target = target
        self.campaign = None if is_saved_emulator(target) else open_campaign(target)
        self.goal = read_goal(self.campaign.goal if self.campaign and not no_goal else {})

    @cached_property
    def emulator(self) -> LinkedGaSP:
        return self.campaign.emulator if self.campaign else emulator_of(self._target)

    def say_taken_from_goal(self, **parts: object) -> None:
        """Tell the user of these parts of the question, unless they are empty, since they were not asked for."""
        from emulation._support import describe_goal

        taken = {key: value for key, value in parts.items() if value}
        if taken:
            say(f"From the goal: {describe_goal(taken)}. Add --no-goal to ignore the campaign's goal.")

    def distributions(
        self, texts: Assignments, sample: Path | None = None, *, only_values: bool = False
    ) -> dict[str, Any]:
        """The inputs' distributions from `--input` and `--sample`, with the goal's for the inputs that have none.

        With `only_values`, the goal gives only the inputs that it holds at a value.
        """
        given = _read_distributions(texts, sample, self.emulator)
        given_inputs = self.goal.inputs_in(given, self.emulator.inputs)
        has_sample = any(getattr(distribution, "ndim", 0) for distribution in given.values())
        kept = {}
        for key, distribution in self.goal.distributions.items():
            if only_values and not _is_one_value(distribution, is_choice=key in self.emulator.region.categories):
                continue
            if has_sample and isinstance(distribution, list):  # two samples cannot be joined, so the new one wins
                continue
            inputs = self.goal.inputs_in([key], self.emulator.inputs)
            if not inputs & given_inputs:
                kept[key] = distribution
            elif inputs - given_inputs:
                raise CampaignError(
                    f"The campaign's goal gives {key} a joint distribution, so you cannot replace only part of it. "
                    "Give --input for each of those inputs, or add --no-goal."
                )
        self.say_taken_from_goal(laws=kept)
        return kept | given

    def observations(self, values: Assignments, errors: Assignments, discrepancies: Assignments) -> Observed:
        """What `--observed`, `--error` and `--discrepancy` give, completed from the goal."""
        fields = fields_of(self.emulator)
        given = Observed(
            numbers_in(values, self.emulator, fields),
            *(numbers_in(texts, self.emulator, fields, are_values=False) for texts in (errors, discrepancies)),
        )
        stored = self.goal.observed
        observed = given.values or dict(stored.values or {})
        if not observed:
            raise CampaignError("Give --observed NAME=VALUE. The campaign has no such goal to take it from.")
        if not given.values:
            self.say_taken_from_goal(observed=self.goal.spec["observed"])

        def lacking(own: Mapping[str, Any], goals: Mapping[str, Any] | None) -> dict[str, Any]:
            return {name: sd for name, sd in (goals or {}).items() if name in observed and name not in own}

        error = lacking(given.error, stored.error)
        discrepancy = lacking(given.discrepancy, stored.discrepancy)
        self.say_taken_from_goal(
            error={name: self.goal.spec["error"][name] for name in error},
            discrepancy={name: self.goal.spec["discrepancy"][name] for name in discrepancy},
        )
        return Observed(observed, error | given.error, discrepancy | given.discrepancy)


def _is_one_value(distribution: object, *, is_choice: bool) -> bool:
    """Whether a stored distribution is a number or a choice, and not text such as "norm(0, 1)" or a sample."""
    return isinstance(distribution, int | float) or (is_choice and isinstance(distribution, str))


def _by_name(texts: Assignments, known: Sequence[str]) -> dict[str, str]:
    from emulation._support import split_assignment

    found: dict[str, str] = {}
    for text in texts or ():
        sides = split_assignment(text, known)
        if sides is None or sides[0] in found:
            raise CampaignError(f'"{text}" should look like NAME=VALUE, with each name given once.')
        name, value = sides
        found[name] = value
    return found


def numbers_in(
    texts: Assignments, emulator: LinkedGaSP, fields: Mapping[str, Sequence[str]], *, are_values: bool = True
) -> dict[str, Any]:
    """Read each NAME=VALUE as a number. For one of the `fields`, the value may also name a file.

    A class's value is one of its choices, or several with commas between them.
    """
    from ..._tables import read_field

    values: dict[str, Any] = {}
    for name, text in _by_name(texts, emulator.variables).items():
        if emulator.encoding(name).choices and are_values:
            values[name] = _read_classes(name, text, emulator.encoding(name).choices)
            continue
        try:
            values[name] = parse_number(text)
        except ValueError as error:
            if name not in fields:
                raise CampaignError(f"{error}.") from None
            values[name] = read_field(text, name, fields[name])
    return values


def _read_classes(name: str, text: str, choices: Sequence[object]) -> object:
    """Read each choice as a table's cell would be. One with a comma of its own is taken whole."""
    from ..._tables import read_table

    cells = [text] if text in choices else [each.strip() for each in text.split(",")]
    try:
        values = read_table({name: cells}, [name], choices={name: choices}).complete_columns([name])[name].tolist()
    except CampaignError as error:
        _, _, problem = str(error).partition(": ")  # what comes first is its place in that table
        raise CampaignError(f"{name}={text}: {problem}") from None
    return values[0] if len(values) == 1 else values


def _read_distributions(texts: Assignments, sample: Path | None, emulator: LinkedGaSP) -> dict[str, Any]:
    from ..._tables import read_sample

    found: dict[str, Any] = read_sample(sample, emulator.inputs, emulator.region.categories) if sample else {}
    for name, text in _by_name(texts, emulator.inputs).items():
        if name in found:
            raise CampaignError(f'"{name}" is given both by --input and as a column of {sample}. Remove one of them.')
        if name in emulator.region.categories:
            found[name] = _read_choice(name, text, emulator)
        else:
            found[name] = _read_number_or_distribution(name, text)
    return found


def _read_choice(name: str, text: str, emulator: LinkedGaSP) -> object:
    """Read the text as a table's cell would be, so that a choice may be spelt in the same ways."""
    from ..._tables import read_table

    try:
        table = read_table({name: [text]}, [name], choices=emulator.region.categories)
        return table.complete_columns([name])[name].item()
    except CampaignError as error:
        _, _, problem = str(error).partition(": ")  # what comes first is its place in that table
        raise CampaignError(f"--input {name}: {problem}") from None


def _read_number_or_distribution(name: str, text: str) -> object:
    from emulation._support import read_distribution

    try:
        return parse_number(text)
    except ValueError:
        distribution = read_distribution(text)
    # SciPy's loc and scale are easily taken for bounds, so the user is shown what they came to.
    if hasattr(distribution, "interval") and math.isfinite(distribution.median()):
        low, high = distribution.interval(0.95)
        say(f"{name}: 95% of {text} lies from {low:g} to {high:g}.")
    return distribution
