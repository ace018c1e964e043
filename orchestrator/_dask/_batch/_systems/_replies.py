"""What a queue's commands print, and what is read from it."""

import re
from dataclasses import dataclass
from typing import Literal

from ...._errors import printable

# No more than this of a reply is quoted, so that the message around it can still be read.
_QUOTED_CHARACTERS = 1000
# Sites colour their banners, and the code that ends the colour may open the queue's own line.
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")


class QueueError(RuntimeError):
    """A queue refused a job, or did not say which job it had accepted."""


@dataclass(frozen=True, slots=True)
class JobId:
    """A job, as its queue named it on accepting it. Two clusters may give out the same number."""

    number: str  # as in listings and in the names of logs
    text: str  # as the queue's commands take it, such as "12.north" or "12.0"
    place: str = ""  # the cluster or server that holds it, where the commands need to be told

    def __str__(self) -> str:
        return self.text if self.place in self.text else f"{self.text} ({self.place})"


@dataclass(frozen=True, slots=True)
class Listed:
    """What the queue says of one job.

    A held or suspended job is "waiting". One that never can begin has "ended". One that the queue does not know is
    "gone", which a new job may be for a moment.
    """

    stage: Literal["waiting", "began", "ended", "gone"]
    reason: str = ""  # why it waits, or how it ended
    left: float | None = None  # seconds of walltime, where the queue tells


GONE = Listed("gone", "it has left the queue")


@dataclass(frozen=True, slots=True)
class Reply:
    """The output and the exit status of one command."""

    stdout: str = ""
    stderr: str = ""
    status: int = 0

    @property
    def output_lines(self) -> list[str]:
        return _plain_lines(self.stdout)

    @property
    def error_lines(self) -> list[str]:
        return _plain_lines(self.stderr)

    @property
    def words(self) -> str:
        """All that was printed, on one line. The end is kept of a long reply, since banners come first."""
        one_line = " ".join(" ".join(self.output_lines + self.error_lines).split())
        if not one_line and self.status:
            return f"it printed nothing, and exited with status {self.status}"
        return printable(one_line[-_QUOTED_CHARACTERS:])


def _plain_lines(text: str) -> list[str]:
    lines = [line.strip() for line in _COLOUR_CODE.sub("", text).splitlines()]
    return [line for line in lines if line]
