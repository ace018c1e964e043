"""A queue of a kind that linkgasp does not know. Its class of job submits and cancels, and its jobs are not listed."""

import re

from ._request import Request
from ._system import BatchSystem


class OtherSystem(BatchSystem):
    """`clock` is the system whose way of writing a time limit this one is taken to share."""

    submit_program = ""
    is_driven_by_class = True
    # dask-jobqueue takes the first number in the answer. Here that must be on the only line that can name the job:
    # the only one that is a number alone, or failing that the only one with a number in it.
    bare_ids = (re.compile(r"(?P<number>\d+)"), re.compile(r"\D*(?P<number>\d+)(?:\D.*)?"))

    def __init__(self, kind: str, clock: BatchSystem) -> None:
        self.kind = kind
        self._clock = clock

    def walltime(self, request: Request) -> str:
        return ""

    def seconds(self, walltime: str) -> float | None:
        return self._clock.seconds(walltime)
