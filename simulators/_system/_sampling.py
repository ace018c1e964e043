"""Points of a system's inputs that meet its constraints."""

import numbers
from collections.abc import Callable, Mapping

from .._errors import DefinitionError
from ._variables import Span, Value

# Rejection sampling gives up after this many points.
_MOST_DRAWS = 10_000_000

# It draws this many at a time, which bounds its memory.
_DRAWS_AT_A_TIME = 50_000


def checked_count(name: str, value: Value) -> int:
    """A whole number that is not negative, as one of Python's integers."""
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and float(value).is_integer() and not value < 0):
        raise DefinitionError(f"{name} must be a whole number that is not negative, not {repr(value)[:60]}.")
    return round(float(value))


def checked_seed(seed: Value) -> Value:
    """A seed as Python's `random` takes it, which NumPy's integers are not. None and NumPy's generators are kept."""
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool):
        return int(seed)
    return seed if seed is None or hasattr(seed, "bit_generator") else checked_count("seed", seed)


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
        f"Only {len(found)} of {_MOST_DRAWS:,} random points meet the constraints, and {count} are needed. "
        "Check that the constraints can be met, or narrow the inputs' ranges around the feasible region."
    )


def _columns_at(inputs: Mapping[str, Span], unit: Value) -> dict[str, Value]:
    """The inputs' values at points (n, inputs) of the unit cube."""
    return {name: span.at(unit[:, k]) for k, (name, span) in enumerate(inputs.items())}
