"""How many runs to choose ahead of their slots, so that none idles while the next decision is made.

Runs that are chosen ahead wait in the policy's reserve. Its size follows from how long decisions take, and from how
many of the runs in flight are expected to end in that time.
"""

from bisect import bisect_right
from collections import defaultdict, deque
from typing import NamedTuple

# With fewer slots than this, a run chosen early would miss too large a part of the results.
_FEWEST_SLOTS = 17
# The reserve is topped up when it would last the first of these, and to last the second. Each is a multiple of the
# time that a decision takes. The gap between them lets one decision choose many runs.
_LOW_WATER = 1.5
_HIGH_WATER = 3.0
# Only each simulator's latest runs and the latest decisions are used, since their times change as a campaign grows.
_RECENT_RUNS = 200
_RECENT_DECISIONS = 3


class _Start(NamedTuple):
    simulator: str
    time: float


class Lookahead:
    """Learns how long runs and decisions take. It is told the time, and has no clock."""

    def __init__(self) -> None:
        self._starts: dict[int, _Start] = {}  # of the runs in flight, by id
        self._run_seconds: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_RECENT_RUNS))
        self._decision_seconds: deque[float] = deque([0.0], maxlen=_RECENT_DECISIONS)

    def note_start(self, id: int, simulator: str, now: float) -> None:
        self._starts[id] = _Start(simulator, now)

    def note_end(self, id: int, now: float) -> None:
        start = self._starts.pop(id, None)
        if start:
            self._run_seconds[start.simulator].append(now - start.time)

    def note_decision(self, seconds: float) -> None:
        self._decision_seconds.append(seconds)

    def runs_wanted(self, slots: int, spare: int, now: float) -> int:
        """Return how many runs to decide on now. `spare` is the runs in reserve, less the slots that are free."""
        unfilled = max(-spare, 0)
        if slots < _FEWEST_SLOTS:
            return unfilled
        largest_reserve = slots // 2
        decision = max(self._decision_seconds)
        low_water = min(self._expected_to_end(now, _LOW_WATER * decision), largest_reserve * _LOW_WATER / _HIGH_WATER)
        if spare >= low_water:
            return unfilled
        high_water = min(self._expected_to_end(now, _HIGH_WATER * decision), largest_reserve)
        return high_water - spare

    def _expected_to_end(self, now: float, within: float) -> int:
        """Estimate how many runs in flight end within so many seconds.

        A run's chance is the share that did so among its simulator's earlier runs that reached its present age.
        """
        sorted_seconds = {simulator: sorted(seconds) for simulator, seconds in self._run_seconds.items()}
        expected = 0.0
        for start in self._starts.values():
            durations = sorted_seconds.get(start.simulator, [])
            age = now - start.time
            ended_younger = bisect_right(durations, age)
            reached_age = len(durations) - ended_younger
            if reached_age:
                expected += (bisect_right(durations, age + within) - ended_younger) / reached_age
        return round(expected)
