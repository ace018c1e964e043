"""The jobs that never gave a worker: how long to pause before the next, and when to give up."""

import math

from ..._errors import log
from ._systems import JobId

# The campaign gives up after so many tries in a row. Once a job has worked, the fault is likely to pass.
_TRIES_AT_FIRST = 3
_TRIES_ONCE_ONE_HAS_WORKED = 7
# The pause doubles with each try up to this, so that a queue that is only full is asked seldom, but not never.
_LONGEST_PAUSE_SECONDS = 300.0
# Doubling stops here, past the longest pause, so that any number of tries gives a finite power.
_MOST_DOUBLINGS = 10
# The ids of so many failed jobs are kept, since the latest may not have written its log yet.
_IDS_KEPT = 5


class FailedStarts:
    """Counts tries in a row at starting a job. It is told the time, and has no clock."""

    def __init__(self) -> None:
        self.tries = 0
        self.reason = ""  # why the latest failed
        self.ids: list[JobId] = []  # of the latest jobs, if the queue accepted those
        self.pause_until = -math.inf
        self._last_try_failed_at = -math.inf
        self._has_worked = False

    @property
    def is_hopeless(self) -> bool:
        return self.tries >= (_TRIES_ONCE_ONE_HAS_WORKED if self._has_worked else _TRIES_AT_FIRST)

    def note_id(self, id: JobId | None) -> None:
        """Remember a failed job for its log. One that the queue refused has no id, and no older log explains it."""
        self.ids = [*self.ids, id][-_IDS_KEPT:] if id else []

    def count(self, reason: str, submitted: float, now: float) -> None:
        """Count a job that failed. Those that were submitted together fail together, and are one try."""
        if not self.tries:
            log.warning("%s", reason)
        self.reason = reason
        if submitted >= self._last_try_failed_at:
            self.tries += 1
            self._last_try_failed_at = now
            self.pause_until = now + min(2.0 ** min(self.tries, _MOST_DOUBLINGS), _LONGEST_PAUSE_SECONDS)

    def note_success(self) -> None:
        self._has_worked = True
        self.reset()

    def reset(self) -> None:
        self.tries = 0
        self.pause_until = -math.inf
