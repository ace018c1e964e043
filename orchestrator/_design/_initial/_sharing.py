"""How the uses of one simulator share its initial design.

Each takes only the first rows, so that together they have about as many runs as a simulator with one use. The models
after them are topped up at predicted inputs.

A use is a simulator's place in the graph.
"""

import math

from simulators import System

# Two runs show the range that a use will meet, and a third shows whether the response is curved there.
_FEWEST_ROWS = 3


def rows_taken(system: System, size: int) -> dict[str, int]:
    """For each use, how many of the design's `size` rows it is run in, if the models before it are."""
    # A loop's sweeps come in waves that need every row.
    before_loops = {name for loop in system.loops for name in system.ancestors(loop[0])}
    counts = {}
    for name, use in system.uses.items():
        share = math.ceil(size / len(system.uses_of(use.simulator)))
        counts[name] = size if name in before_loops else min(max(share, _FEWEST_ROWS), size)
    return counts
