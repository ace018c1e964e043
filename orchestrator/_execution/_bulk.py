"""The batches of free runs, which are recorded whole and then share the slots with the runs that are paid for."""

from collections import deque

from .._record import Run

# While there are other runs to make, a batch gets one slot in this many, and never less than one slot.
_SLOTS_PER_BULK_SLOT = 4


class Bulk:
    """The ids of the runs of such batches: those that wait for a slot, and those that have one."""

    def __init__(self) -> None:
        self._waiting: deque[int] = deque()
        self.going: set[int] = set()

    def __len__(self) -> int:
        return len(self._waiting) + len(self.going)

    def add(self, run: Run) -> None:
        self._waiting.append(run.id)

    def slots_held(self, slots: int) -> int:
        """Return how many of these slots are in use for the batches, or are kept for them."""
        own_share = max(slots // _SLOTS_PER_BULK_SLOT, 1)
        return max(len(self.going), min(len(self), own_share))

    def start(self, count: int) -> list[int]:
        """Return up to this many of the waiting runs, which are then taken to be going."""
        starting = [self._waiting.popleft() for _ in range(min(count, len(self._waiting)))]
        self.going.update(starting)
        return starting
