"""Points of a system's inputs that meet its constraints."""

from collections.abc import Callable, Mapping

from .._errors import DefinitionError
from ._variables import Span, Value

# Rejection sampling gives up after this many points.
_MOST_DRAWS = 10_000_000

# It draws this many at a time, which bounds its memory.
_DRAWS_AT_A_TIME = 50_000


def latin_hypercube(inputs: Mapping[str, Span], count: int, seed: int) -> dict[str, Value]:
    """A column of `count` values for each input."""
    from scipy.stats import qmc

    return _columns_at(inputs, qmc.LatinHypercube(len(inputs), rng=seed).random(count))


def by_rejection(
    inputs: Mapping[str, Span], allows: Callable[[dict[str, Value]], Value], count: int, seed: int
) -> dict[str, Value]:
    """A column of `count` values for each input, at uniform random points that are allowed."""
    import numpy as np

    rng = np.random.default_rng(seed)
    found = np.empty((0, len(inputs)))
    for _ in range(_MOST_DRAWS // _DRAWS_AT_A_TIME):
        unit = rng.random((_DRAWS_AT_A_TIME, len(inputs)))
        found = np.vstack([found, unit[allows(_columns_at(inputs, unit))]])
        if len(found) >= count:
            return _columns_at(inputs, found[:count])
    raise DefinitionError(
        f"Only {len(found)} of {_MOST_DRAWS:,} random points meet the constraints, and {count} are needed."
    )


def _columns_at(inputs: Mapping[str, Span], unit: Value) -> dict[str, Value]:
    """The inputs' values at points (n, inputs) of the unit cube."""
    return {name: span.at(unit[:, k]) for k, (name, span) in enumerate(inputs.items())}
