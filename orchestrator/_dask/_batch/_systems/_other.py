"""A queue of a kind that linkgasp does not know. Its class of job submits and cancels, and its jobs are not listed."""

import re

from ._replies import JobId, Reply
from ._request import Request
from ._system import BatchSystem, numbers_in


class OtherSystem(BatchSystem):
    """`clock` is the system whose way of writing a time limit this one is taken to share."""

    submit_program = ""
    is_driven_by_class = True
    bare_ids = (re.compile(r"(?P<number>\d+)"),)

    def __init__(self, kind: str, clock: BatchSystem) -> None:
        self.kind = kind
        self._clock = clock

    def jobs_named(self, reply: Reply, request: Request) -> set[JobId]:
        """Take a number on a line of its own, or else the first, as dask-jobqueue does, with any that rival it."""
        first = re.findall(r"\d+", " ".join(reply.output_lines))[:1]
        rivals = numbers_in(reply.output_lines)
        return super().jobs_named(reply, request) or {JobId(number, number) for number in [*first, *rivals]}

    def walltime(self, request: Request) -> str:
        return ""

    def seconds(self, walltime: str) -> float | None:
        return self._clock.seconds(walltime)
