"""A level that a variable may pass, and the margin by which it does."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._arguments import as_mapping, as_number
from ..._errors import EmulationError
from ..._graph import LinkedGaSP
from ..._labels import require_unit
from ..._numerics import Array
from ..._sampling import (
    ClassEvent,
    FieldSummary,
    Known,
    Linearised,
    class_positions,
    clipped_latent,
    draws_of_extreme,
    equivalent_margin,
    linearise_extreme,
    summary_by_formula,
    with_chance_of_mixture,
    with_summaries,
)
from ..._variables import Encoding

_EXAMPLE = '{"height": 3.0}'


def within_bounds(encoding: Encoding, values: Array) -> Array:
    """Clip natural values to a variable's bounds."""
    return np.clip(values, encoding.low, encoding.high)


def _latent_that_passes(emulator: LinkedGaSP, name: str, level: float, below: bool) -> str | None:
    """Name the latent that passes a level exactly when a bounded output does. It needs no cloud, so is quicker."""
    model = emulator.producer(name).latent_fields.get(name)
    latent = next(iter(model.variables(name))) if model and not model.label else clipped_latent(emulator, name)
    if not latent:
        return None
    just_past = np.nextafter(level, -np.inf if below else np.inf)
    ends = np.array([level, just_past])
    return latent if (within_bounds(emulator.encoding(name), ends) == ends).all() else None


@dataclass(frozen=True, slots=True)
class Threshold:
    """A level of the variable `name`. A field passes it if any of its cells does."""

    name: str
    natural_level: float
    level: float  # on the variable's scale
    sign: float  # 1 if it is passed by going above it, and -1 by going below
    summary: FieldSummary | None = None  # its extreme cell, if it is a field that a formula makes
    latent: str | None = None  # if it has bounds, the latent that passes the level when it does

    has_levels: ClassVar[bool] = True

    @classmethod
    def each_of(cls, emulator: LinkedGaSP, thresholds: object, below: bool) -> list[Threshold]:
        """Check the user's mapping from variables to their levels in natural units."""
        levels = as_mapping("thresholds", thresholds, _EXAMPLE)
        if not levels:
            raise EmulationError(f"No threshold is given. Thresholds map names to numbers, as in {_EXAMPLE}.")
        checked: list[Threshold] = []
        for name, given in levels.items():
            emulator.inputs_of([name])  # which refuses a name that no model makes
            encoding = emulator.encoding(name)
            if encoding.choices:
                checked.append(ClassThreshold.of(emulator, name, given, below))
                continue
            if encoding.period:
                raise EmulationError(
                    f'"{name}" is an angle, so it is neither above nor below a threshold. For its nearness to '
                    f'd, add a formula "cos(({name} - d) * 2 * pi / {encoding.period:g})", and give that a threshold.'
                )
            require_unit(given, encoding.unit, f'The threshold of "{name}"')
            level = as_number(f'The threshold of "{name}"', given)
            objection = Encoding(encoding.scale).objection(np.array([level]))
            if objection:
                raise EmulationError(f'The threshold of "{name}" cannot be passed: it {objection}.')
            latent = _latent_that_passes(emulator, name, level, below)
            summary = None if latent else summary_by_formula(emulator, name, "min" if below else "max")
            on_scale = float(Encoding(encoding.scale).encode(level, name))
            checked.append(cls(name, level, on_scale, -1.0 if below else 1.0, summary, latent))
        return checked

    @property
    def event(self) -> str:
        """What it is to pass, as a condition."""
        return f"{self.name} {'<' if self.sign < 0 else '>'} {self.natural_level:g}"

    @property
    def variable(self) -> str:
        """The variable that must be `known`, of the emulator that `applied_to` returns."""
        return self.summary.name if self.summary else self.latent or self.name

    def applied_to(self, emulator: LinkedGaSP) -> LinkedGaSP:
        """Return the emulator with any summary or latent that the threshold needs."""
        return emulator.unfolded if self.latent else with_summaries(emulator, [self.summary])

    def drawn_margin(self, known: Known, errors: Mapping[str, Array]) -> Array:
        """Return the margin (n, draws) under draws of the sources' errors, in each of which any cell may pass."""
        drawn = self.sign * (draws_of_extreme(known, self.variable, self.sign, errors) - self.level)
        if not known[self.variable].spread:
            return drawn
        # A formula's draw is a mean over any noise, which says too little of one run. Nor has an undefined draw a side.
        margin = self.margin(known)
        return np.where((margin.noise > 0)[:, None] | np.isnan(drawn), margin.with_errors(errors), drawn)

    def margin(self, known: Known) -> Linearised:
        """Return how far the variable is past the level, on its scale. That is above zero where it has passed."""
        if known[self.variable].spread:
            return equivalent_margin(known, self.variable, self.natural_level, self.sign)
        margin = linearise_extreme(known, self.variable, self.sign).times(self.sign, plus=-self.sign * self.level)
        return with_chance_of_mixture(margin, known[self.variable], self.level, self.sign)


@dataclass(frozen=True, slots=True)
class ClassThreshold(Threshold):
    """Some choices of a class, which passes by being one of them. It has no level."""

    choices: tuple[object, ...] = ()
    by_signs: ClassEvent | None = None  # once the class is fitted

    has_levels: ClassVar[bool] = False

    @classmethod
    def of(cls, emulator: LinkedGaSP, name: str, given: object, below: bool) -> ClassThreshold:
        """Check one choice, or a list of them."""
        every = emulator.encoding(name).choices
        positions = class_positions(emulator, name, given)
        if below:
            raise EmulationError(f'"{name}" is a class, which has no order. Leave out below, and list the choices.')
        if len(positions) == len(every):
            raise EmulationError(f'"{name}" is always one of {list(every)}. Ask for the probability of fewer choices.')
        choices = tuple(every[k] for k in positions)
        return cls(name, np.nan, np.nan, 1.0, choices=choices, by_signs=ClassEvent.of(emulator, name, positions))

    @property
    def event(self) -> str:
        """What it is to pass, as a condition."""
        return f"{self.name} in {self.choices}" if len(self.choices) > 1 else f"{self.name} == {self.choices[0]!r}"

    def drawn_margin(self, known: Known, errors: Mapping[str, Array]) -> Array:
        """Return the margin (n, draws) under draws of the sources' errors."""
        assert self.by_signs
        return self.by_signs.drawn_margin(known, errors)

    def margin(self, known: Known) -> Linearised:
        """Return how far the latent that decides the class is on the side of these choices."""
        assert self.by_signs
        return self.by_signs.margin(known)
