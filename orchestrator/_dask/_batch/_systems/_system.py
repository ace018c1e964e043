"""The interface of a batch system, with the rules that hold for all of them.

A job's id is taken only from a line in one of the queue's own forms. A job counts as gone only if the queue says so,
or leaves it out of a listing that was whole and understood.
"""

import re
import shlex
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

from ._replies import GONE, JobId, Listed, QueueError, Reply
from ._request import Request

if TYPE_CHECKING:
    from dask_jobqueue.core import Job

# A site's wrapper may put its name before the queue's line, as in "sbatch: " or "[site] ".
LABEL = r"(?:\S+[:\]] +)?"
# A wrapper may exit with 0 whatever became of the queue's command. These words show that the listing may not be whole.
_TROUBLE = re.compile(r"error|cannot|can't|unable|fail|timed out|not responding|is down|refused|denied", re.IGNORECASE)
_NOTHING = re.compile(r"(?!)")
# A job of several parts, such as an array, is as far along as its liveliest part.
_LIVELIEST_FIRST = ("began", "waiting", "ended")


class BatchSystem(ABC):
    """One kind of queue. Its patterns are matched against single lines, without their outer spaces."""

    kind: str  # as in the cluster's table
    submit_program: str
    # Whether the commands are left to the class of job, which turns the script into them in some way of its own.
    is_driven_by_class = False
    # The environment variables that change what the commands print or which jobs they act on. "*" is a wildcard.
    unset_variables: tuple[str, ...] = ()

    # The sentences in which the queue names a job that it has accepted, and then the forms that are the id alone.
    sentences: tuple[re.Pattern[str], ...] = ()
    bare_ids: tuple[re.Pattern[str], ...] = ()

    row: re.Pattern[str] = _NOTHING  # a job's line in a listing, with the group "number"
    heading: re.Pattern[str] = _NOTHING  # a line that shows a listing to be one, even if it has no rows
    no_jobs: re.Pattern[str] = _NOTHING  # a complaint that there is nothing to list
    no_such_job: re.Pattern[str] = _NOTHING  # a complaint that a job, which it names, has ended or is unknown

    def environment(self, inherited: Mapping[str, str]) -> dict[str, str]:
        """Return the environment for the queue's commands."""
        return {
            name: value
            for name, value in inherited.items()
            if not any(fnmatchcase(name, pattern) for pattern in self.unset_variables)
        }

    # The script.

    @abstractmethod
    def walltime(self, request: Request) -> str:
        """Return the time limit that the queue will take from a request, as it is written there, or ""."""

    @abstractmethod
    def seconds(self, walltime: str) -> float | None:
        """Read a time limit, or return None for one that is unlimited or that the queue would not accept."""

    def shortest(self, walltimes: Sequence[str]) -> str:
        """Return the time limit that is reached first, or "" if none sets a limit."""
        return min(filter(self.seconds, walltimes), key=lambda text: self.seconds(text) or 0, default="")

    def shell(self, request: Request) -> str:
        """Return the shell that will run the script, or "" if that is not known."""
        return request.interpreter

    def header(self, header: str, request: Request) -> str:
        """Return the directives that dask-jobqueue wrote, with any change that this queue needs."""
        return header

    def directives_for_ranks(self, cores: int, directives: Sequence[str]) -> list[str]:
        """Return the directives to add to the user's so that MPI finds a slot on each core."""
        return []

    # Submitting and cancelling.

    def submit_command(self, job: "Job", script: str) -> list[str]:
        """Return the command that submits a script's file."""
        return [*shlex.split(job.submit_command), script]

    def accepted_job(self, reply: Reply, request: Request) -> JobId:
        """Return the job that a submission's answer names, or raise a QueueError that quotes the answer."""
        if reply.status:
            raise QueueError(reply.words)
        jobs = self.jobs_named(reply, request)
        if len(jobs) == 1:
            return jobs.pop()
        raise QueueError(
            f'its answer names {"more than one" if jobs else "no"} job: "{reply.words}". '
            "If a job was queued nevertheless, cancel it yourself. Remove any option that silences the submit command, "
            "such as --quiet. If your site words the answer in its own way, use a dask-jobqueue job class that sets "
            "job_id_regexp."
        )

    def jobs_named(self, reply: Reply, request: Request) -> set[JobId]:
        """Return the jobs that an answer names in the surest form that it has."""
        searches = [(form, reply.output_lines) for form in self.sentences]
        searches += [(form, reply.error_lines) for form in self.sentences]
        searches += [(form, reply.output_lines) for form in self.bare_ids]
        for form, lines in searches:
            matches = [match for match in map(form.fullmatch, lines) if match]
            if matches:
                return {self.job_from(match, request) for match in matches}
        return set()

    def job_from(self, answer: re.Match[str], request: Request) -> JobId:
        """Make the id from the line of an answer that names the job."""
        return JobId(answer["number"], answer["number"])

    def cancel_options(self, command: Sequence[str], job: JobId) -> list[str]:
        """Direct the cancelling command to where the job is. The job's id will follow these words."""
        return list(command)

    # Listing.

    def list_command(self, jobs: Sequence[JobId], user: str) -> list[str] | None:
        """Return the command that lists these jobs, which are all in one place, or None if there is no such command."""
        return None

    def read_row(self, row: re.Match[str], job: JobId) -> Listed | None:
        """Read a row that has the job's number, or return None if it does not tell how the job stands."""
        return None

    def read_listing(self, reply: Reply, jobs: Sequence[JobId]) -> dict[JobId, Listed]:
        """Return what the reply to `list_command` says of each job. One that it leaves in doubt is left out."""
        rows: dict[str, list[re.Match[str]]] = {}
        other_lines = []
        for line in reply.output_lines:
            row = self.row.fullmatch(line)
            if row:
                rows.setdefault(row["number"], []).append(row)
            else:
                other_lines.append(line)

        remarks = other_lines + reply.error_lines
        called_unknown = numbers_in([line for line in remarks if self.no_such_job.search(line)])
        not_understood = numbers_in(other_lines)
        is_whole = self._is_whole(reply, other_lines, has_rows=bool(rows))

        listing = {}
        for job in jobs:
            if job.number in rows:
                listed = liveliest([self.read_row(row, job) for row in rows[job.number]])
                if listed:
                    listing[job] = listed
            elif job.number in called_unknown or (is_whole and job.number not in not_understood):
                listing[job] = GONE
        return listing

    def _is_whole(self, reply: Reply, other_lines: Sequence[str], has_rows: bool) -> bool:
        """Whether a listing would have shown any job that the queue has."""
        remarks = [*other_lines, *reply.error_lines]
        if any(_TROUBLE.search(line) for line in remarks):
            return False
        if any(self.no_jobs.search(line) for line in remarks):
            return True
        is_understood = has_rows or not other_lines or any(self.heading.match(line) for line in other_lines)
        return is_understood and reply.status == 0


def liveliest(parts: Sequence[Listed | None]) -> Listed | None:
    """Say how a job stands from the rows of its parts. It has not ended while any part is in doubt."""
    known = [part for part in parts if part]
    best = min(known, key=lambda part: _LIVELIEST_FIRST.index(part.stage), default=None)
    if best and best.stage == "ended" and len(known) < len(parts):
        return None
    return best


def numbers_in(lines: Sequence[str]) -> set[str]:
    """Return the numbers that could be jobs'. Those within a name, a time or a count such as "4*node" are not."""
    return {number for line in lines for number in re.findall(r"(?<![\w.-])(\d+)(?![\d:%]|\*\w)", line)}
