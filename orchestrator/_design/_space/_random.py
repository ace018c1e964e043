"""A campaign's random numbers.

Every generator follows from the campaign's seed, a purpose and a count of runs. No generator is kept between
decisions, so a campaign that is stopped and resumed makes the same design.
"""

from enum import IntEnum

import numpy as np

from ..._record import State

# A run's seed is positive and fits 32 signed bits, so that any simulator can take it.
_SEED_LIMIT = 2**31


class Stream(IntEnum):
    """What some random numbers are for. To change a value here would change every seeded campaign."""

    INITIAL_DESIGN = 0
    ASSESSMENT = 1
    FILLING = 2
    ACQUISITION = 3
    RUN_SEEDS = 4
    GOAL = 5


def generator(state: State, stream: Stream, step: int | None = None) -> np.random.Generator:
    """The generator for this purpose at this step, which by default is the number of runs so far."""
    return np.random.default_rng([state.settings.seed, stream.value, len(state.runs) if step is None else step])


def claim_fresh_seed(state: State, used: set[object]) -> int:
    """A seed for the next run that is not among those `used`. It is added to them."""
    rng = generator(state, Stream.RUN_SEEDS)
    while True:
        seed = int(rng.integers(1, _SEED_LIMIT))
        if seed not in used:
            used.add(seed)
            return seed
