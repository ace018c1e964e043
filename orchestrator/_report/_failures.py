"""Where a model fails, in words."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

Flags = NDArray[np.bool_]

_MOST_CUTS, _MOST_CONDITIONS = 64, 3
_CHANCE = 0.05  # that the best of the conditions tried would part failures that fell at random as well as this


def _log_choose(n: float, k: float) -> float:
    return float(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))


def _between(low: float, high: float) -> str:
    """The shortest number that parts two others."""
    return next(
        (text for digits in range(1, 18) if low <= float(text := f"{low / 2 + high / 2:.{digits}g}") < high), repr(low)
    )


def _conditions(name: str, values: NDArray[Any], failed: Flags, is_choice: bool) -> Iterator[tuple[str, Flags]]:
    if is_choice:
        yield from ((f"{name} = {value}", values == value) for value in np.unique(values[failed]).tolist())
        return
    levels = np.unique(values)
    at = np.searchsorted(levels, np.unique(values[failed]))
    for k in at[np.unique(np.linspace(0, len(at) - 1, _MOST_CUTS).round().astype(int))]:
        if k > 0:
            yield f"{name} > {float(_between(levels[k - 1], levels[k])):.12g}", values >= levels[k]
        if k + 1 < len(levels):
            yield (
                f"{name} < {float(_between(np.nextafter(levels[k], math.inf), levels[k + 1])):.12g}",
                values <= levels[k],
            )


def _log_chance(inside: Flags, among: Flags, failed: Flags) -> float:
    """Of just so many failures inside, if they fell at random `among` these runs. Zero unless they gather there."""
    total, bad, size, hits = among.sum(), (among & failed).sum(), inside.sum(), (inside & failed).sum()
    if hits * total <= bad * size:
        return 0.0
    return _log_choose(size, hits) + _log_choose(total - size, bad - hits) - _log_choose(total, bad)


def failing_region(model: str, inputs: Mapping[str, NDArray[Any]], choices: set[str], failed: Flags) -> str:
    """A sentence on a model's failed runs, with a box that they gather in, if chance would not explain it."""
    inside, words = np.ones(len(failed), dtype=bool), list[str]()
    while len(words) < _MOST_CONDITIONS and not failed[inside].all():
        tried = [
            (_log_chance(inside & flags, inside, failed), text, flags)
            for name, values in inputs.items()
            for text, flags in _conditions(name, values, failed & inside, name in choices)
        ]
        if not tried or (best := min(tried, key=lambda each: each[0]))[0] > math.log(_CHANCE / len(tried)) + math.log(
            4
        ) * bool(words):
            break
        inside, words = inside & best[2], [*words, best[1]]
    if not words:
        return f'Model "{model}" failed in {failed.sum()} of its {len(failed)} runs, in no clear region.'
    return (
        f'Model "{model}" fails where {" and ".join(words)}: in {failed[inside].sum()} of {inside.sum()} runs there, '
        f"and {failed[~inside].sum()} of {(~inside).sum()} elsewhere. Predictions there are guesses."
    )
