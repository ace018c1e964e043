"""The runs whose simulator's server did not answer, each waiting longer and longer for its next try."""

from collections import Counter

# The pause doubles from a second up to this, so that a server that comes back is soon noticed.
_LONGEST_PAUSE_SECONDS = 60.0
# Doubling stops here, well past the longest pause, so that any number of retries gives a finite power.
_MOST_DOUBLINGS = 10


class Backoff:
    """Keeps each run's pause, by its id. It is told the time, and has no clock."""

    def __init__(self) -> None:
        self._pauses: Counter[int] = Counter()
        self._due: dict[int, float] = {}

    def pauses(self, id: int) -> int:
        """Return how many times in a row the run has been paused."""
        return self._pauses[id]

    def pause(self, id: int, now: float) -> float:
        """Pause the run, and return for how many seconds."""
        seconds = min(2.0 ** min(self._pauses[id], _MOST_DOUBLINGS), _LONGEST_PAUSE_SECONDS)
        self._pauses[id] += 1
        self._due[id] = now + seconds
        return seconds

    def due_by(self, time: float) -> list[int]:
        return [id for id, due in self._due.items() if due <= time]

    def end_pause(self, id: int) -> None:
        self._due.pop(id, None)

    def reset(self, id: int) -> None:
        """Let the run's next pause be the shortest again."""
        self._pauses.pop(id, None)
