"""What the executor knows of one run that it has been given."""

import math
from dataclasses import dataclass

from distributed import Future

from ..._record import Run
from .._placing import Seat


@dataclass(slots=True)
class Ticket:
    """One submission of a run. It is adrift, waiting or sent, and passes through those in that order.

    Adrift: an earlier attempt may be going with no task to report on it, so no other is sent yet.
    Waiting: it needs a task, and gets one as soon as there is room.
    Sent: it has a `task`.
    """

    run: Run
    retries: int
    is_adrift: bool
    task: Future | None = None
    seat: Seat | None = None  # kept for as long as the run may be going there
    sent_at: float = 0.0
    longest_attempt: float = 0.0  # the most seconds that an attempt had before it was cut off

    # With no shared folder, a run that is adrift is sought on the workers.
    keeper: str | None = None  # the worker that has it in a folder of its own
    workers_when_sent: int = 0  # how many there were, and so how many should be asked
    workers_asked: frozenset[str] = frozenset()
    search_ends_at: float = math.inf  # when the wait for the other workers ends

    @property
    def is_waiting(self) -> bool:
        return not (self.is_adrift or self.task)

    @property
    def may_have_begun(self) -> bool:
        return bool(self.sent_at or self.keeper)

    def drop_task(self) -> None:
        """Release an unfinished task, which Dask would compute again if its worker died.

        One that is done is released by the thread that gathers its result.
        """
        if self.task and not self.task.done():
            self.task.release()


Tickets = dict[int, Ticket]  # by the run's id
