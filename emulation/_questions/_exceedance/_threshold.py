"""A level that a variable may pass, and the margin by which it does."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._arguments import as_mapping, as_number
from ..._errors import EmulationError
from ..._graph import LinkedGaSP
from ..._labels import require_unit
from ..._numerics import Array
from ..._sampling import (
    FieldSummary,
    Known,
    Linearised,
    draws_of_extreme,
    equivalent_margin,
    linearise_extreme,
    summary_by_formula,
    with_summaries,
)

_EXAMPLE = '{"height": 3.0}'


def _latent_that_passes(emulator: LinkedGaSP, name: str, level: float, below: bool) -> str | None:
    """Name the latent field that passes a level exactly when a bounded field does. It needs no cloud, so is quicker."""
    model = emulator.producer(name).latent_fields.get(name)
    if not model or model.label:
        return None
    just_past = np.nextafter(level, -np.inf if below else np.inf)
    ends = np.array([level, just_past])
    return next(iter(model.variables(name))) if (model.bounds.nearest(ends) == ends).all() else None


@dataclass(frozen=True, slots=True)
class Threshold:
    """A level of the variable `name`. A field passes it if any of its cells does."""

    name: str
    natural_level: float
    level: float  # on the variable's scale
    sign: float  # 1 if it is passed by going above it, and -1 by going below
    summary: FieldSummary | None = None  # its extreme cell, if it is a field that a formula makes
    latent: str | None = None  # if it is a field with bounds, the latent field that passes the level when it does

    @classmethod
    def each_of(cls, emulator: LinkedGaSP, thresholds: object, below: bool) -> list[Threshold]:
        """Check the user's mapping from variables to their levels in natural units."""
        levels = as_mapping("thresholds", thresholds, _EXAMPLE)
        if not levels:
            raise EmulationError(f"No threshold is given. Thresholds map names to numbers, as in {_EXAMPLE}.")
        checked = []
        for name, given in levels.items():
            emulator.inputs_of([name])  # which refuses a name that no model makes
            encoding = emulator.encoding(name)
            require_unit(given, encoding.unit, f'The threshold of "{name}"')
            level = as_number(f'The threshold of "{name}"', given)
            objection = encoding.objection(np.array([level]))
            if objection:
                raise EmulationError(f'The threshold of "{name}" cannot be passed: it {objection}.')
            latent = _latent_that_passes(emulator, name, level, below)
            summary = None if latent else summary_by_formula(emulator, name, "min" if below else "max")
            on_scale = level if encoding.period else float(encoding.encode(level, name))
            checked.append(cls(name, level, on_scale, -1.0 if below else 1.0, summary, latent))
        return checked

    @property
    def variable(self) -> str:
        """The variable that must be `known`, of the emulator that `applied_to` returns."""
        return self.summary.name if self.summary else self.latent or self.name

    def applied_to(self, emulator: LinkedGaSP) -> LinkedGaSP:
        """Return the emulator with any summary or latent field that the threshold needs."""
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
        return linearise_extreme(known, self.variable, self.sign).times(self.sign, plus=-self.sign * self.level)
