"""How many runs to choose ahead of their slots, so that none idles while the next decision is made."""

from bisect import bisect_right
from collections import defaultdict, deque

_FEWEST_SLOTS = 17  # with fewer, a run chosen early would miss too large a part of the results
_RECENT = 200  # runs of a model
_WHEN, _FOR = 1.5, 3.0  # decisions' times: the reserve is topped up when it would last the first, to last the second


class Foresight:
    """It is told the time, and has no clock."""

    def __init__(self) -> None:
        self._began: dict[int, tuple[str, float]] = {}
        self._lengths: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_RECENT))
        self._decisions: deque[float] = deque([0.0], maxlen=3)

    def began(self, id: int, model: str, now: float) -> None:
        self._began[id] = model, now

    def ended(self, id: int, now: float) -> None:
        if begun := self._began.pop(id, None):
            self._lengths[begun[0]].append(now - begun[1])

    def decided(self, seconds: float) -> None:
        self._decisions.append(seconds)

    def _due(self, now: float, within: float) -> int:
        """The runs expected to end, each going by those of its model that lasted at least as long."""
        lengths, total = {model: sorted(each) for model, each in self._lengths.items()}, 0.0
        for model, began in self._began.values():
            known = lengths.get(model, [])
            if (shorter := bisect_right(known, now - began)) < len(known):
                total += (bisect_right(known, now - began + within) - shorter) / (len(known) - shorter)
        return round(total)

    def wanted(self, slots: int, spare: int, now: float) -> int:
        """The runs to decide on now. `spare` is the runs in reserve, less the slots that are free."""
        most, seconds = slots // 2 * (slots >= _FEWEST_SLOTS), max(self._decisions)
        if not most or min(self._due(now, _WHEN * seconds), most * _WHEN / _FOR) <= spare:
            return max(-spare, 0)
        return min(self._due(now, _FOR * seconds), most) - spare
