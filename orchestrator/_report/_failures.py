"""Where a model fails, in words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

Flags = NDArray[np.bool_]
Condition = tuple[str, str, Any]  # a variable, "<", ">" or "=", and a value

_MOST_CUTS, _MOST_CONDITIONS = 64, 3
# That the best of the conditions tried would part failures that fell at random so well: the first, and a further one.
_CHANCES = (0.05, 0.2)


def _log_choose(n: float, k: float) -> float:
    return float(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))


def _between(low: float, high: float) -> float:
    """The shortest number that parts two others."""
    shorter = (float(f"{low / 2 + high / 2:.{digits}g}") for digits in range(1, 18))
    return next((value for value in shorter if low < value < high), float(low))


def _conditions(name: str, values: NDArray[Any], failed: Flags, is_choice: bool) -> Iterator[tuple[Condition, Flags]]:
    if is_choice:
        yield from (((name, "=", value), values == value) for value in np.unique(values[failed]).tolist())
        return
    levels = np.unique(values)
    at = np.searchsorted(levels, np.unique(values[failed]))
    for k in at[np.unique(np.linspace(0, len(at) - 1, _MOST_CUTS).round().astype(int))]:
        if k > 0:
            yield (name, ">", _between(levels[k - 1], levels[k])), values >= levels[k]
        if k + 1 < len(levels):
            yield (name, "<", _between(levels[k], levels[k + 1])), values <= levels[k]


def _log_chance(inside: Flags, among: Flags, failed: Flags) -> float:
    """Of just so many failures inside, if they fell at random `among` these runs. Zero unless they gather there."""
    total, bad, size, hits = among.sum(), (among & failed).sum(), inside.sum(), (inside & failed).sum()
    if hits * total <= bad * size:
        return 0.0
    return _log_choose(size, hits) + _log_choose(total - size, bad - hits) - _log_choose(total, bad)


@dataclass(frozen=True, slots=True, eq=False)
class Failures:
    """A model's failed runs, and a box that they gather in, if chance would not explain it."""

    model: str
    failed: Flags
    inside: Flags
    conditions: Sequence[Condition]

    @classmethod
    def of(cls, model: str, inputs: Mapping[str, NDArray[Any]], choices: set[str], failed: Flags) -> "Failures":
        inside, conditions = np.ones(len(failed), dtype=bool), list[Condition]()
        while len(conditions) < _MOST_CONDITIONS and not failed[inside].all():
            tried = [
                (_log_chance(inside & flags, inside, failed), condition, flags)
                for name, values in inputs.items()
                for condition, flags in _conditions(name, values, failed & inside, name in choices)
            ]
            best = min(tried, key=lambda each: each[0], default=None)
            if not best or best[0] > math.log(_CHANCES[bool(conditions)] / len(tried)):
                break
            inside, conditions = inside & best[2], [*conditions, best[1]]
        return cls(model, failed, inside, conditions)

    @property
    def where(self) -> str:
        return " and ".join(
            f"{name} {sign} {f'{v:.12g}' if isinstance(v, float) else v}" for name, sign, v in self.conditions
        )

    def __str__(self) -> str:
        failed, inside = self.failed, self.inside
        if not self.conditions:
            return f'Model "{self.model}" failed in {failed.sum()} of its {len(failed)} runs, in no clear region.'
        return (
            f'Model "{self.model}" fails where {self.where}: in {failed[inside].sum()} of {inside.sum()} runs there, '
            f"and {failed[~inside].sum()} of {(~inside).sum()} elsewhere. Predictions there are guesses."
        )
