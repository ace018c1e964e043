"""Run a queue's commands to submit, list and cancel jobs.

A user's class of job may have its own way to submit, to read the answer or to cancel, as through ssh. Each such way is
kept. dask-jobqueue's own are not used, since they lose stderr and take any number in the answer for the job's.
"""

import asyncio
import contextlib
import inspect
import os
import pwd
import re
import shlex
import subprocess
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from ..._errors import log
from .._background import in_background
from ._systems import GONE, SYSTEMS, BatchSystem, JobId, Listed, OtherSystem, QueueError, Reply, Request

if TYPE_CHECKING:
    from dask_jobqueue.core import Job

# A listing is made in the background, so a busy queue may take this long. After that it counts as not answering.
_LISTING_SECONDS = 60
# The methods of a class of job that make up each of its ways.
_SUBMITTING = ("start", "_submit_job", "_call")
_READING = ("_job_id_from_submit_output",)
_CANCELLING = ("close", "_close_job", "_call")


class Commands:
    """The commands for jobs like `sample`. `config_name` is their section of the Dask configuration."""

    def __init__(self, sample: "Job", config_name: str) -> None:
        self.system = _system_of(sample, config_name)
        job_class = type(sample)
        has_own_pattern = sample.job_id_regexp != getattr(_library_base(job_class), "job_id_regexp", None)
        self._submits_itself = self.system.is_driven_by_class or _overrides(job_class, _SUBMITTING)
        self._reads_itself = has_own_pattern or _overrides(job_class, _READING)
        self._cancels_itself = self.system.is_driven_by_class or _overrides(job_class, _CANCELLING)
        # A job that is sent or named in some other way may not show in this host's listing. So its absence means
        # nothing until it has been seen there.
        has_usual_program = _program_of(sample) == self.system.submit_program
        self._is_sure_to_be_listed = has_usual_program and not (self._submits_itself or self._reads_itself)
        self._ever_listed: set[JobId] = set()
        self._has_warned_of_listing = False

    def request(self, job: "Job") -> Request:
        return Request(job.job_script(), job.submit_command or "", self._environment())

    def walltime(self, job: "Job", option: object) -> str:
        """Return a job's time limit as it is written. A class that submits in its own way may pass `option` unseen."""
        written = self.system.walltime(self.request(job))
        return str(option) if option and self._submits_itself and not written else written

    def _environment(self) -> dict[str, str]:
        return self.system.environment(os.environ)

    async def _run(self, command: Sequence[str]) -> Reply:
        return await asyncio.wrap_future(in_background(lambda: _run(command, self._environment())))

    async def submit(self, job: "Job") -> JobId:
        """Submit a job and return its id, or raise a QueueError with the queue's own words."""
        try:
            if self._submits_itself:
                return await self._submit_by_class(job)
            with job.job_file() as script:
                reply = await self._run(self.system.submit_command(job, script))
            return self._accepted(job, reply, job._job_id_from_submit_output)
        except QueueError:
            raise
        except Exception as error:  # noqa: BLE001  (a job's class may raise anything, and the pool reports it)
            raise QueueError(_reply_in(error).words) from None

    async def _submit_by_class(self, job: "Job") -> JobId:
        """Let the class start the job, and step in where it reads the answer."""
        read_by_class = job._job_id_from_submit_output
        accepted = []

        def read(answer: str) -> str:
            accepted.append(self._accepted(job, Reply(answer), read_by_class))
            return accepted[-1].text

        job._job_id_from_submit_output = read  # type: ignore[method-assign]
        await job.start()
        return accepted[-1] if accepted else JobId(str(job.job_id), str(job.job_id))

    def _accepted(self, job: "Job", reply: Reply, read_by_class: Callable[[str], object]) -> JobId:
        request = self.request(job)
        if reply.status or not self._reads_itself:
            # A class may borrow a system's scripts for a program of another, which answers in its own words.
            is_foreign = self.system.submit_program not in request.command
            if is_foreign and not self.system.jobs_named(reply, request):
                return OtherSystem(self.system.kind, clock=self.system).accepted_job(reply, request)
            return self.system.accepted_job(reply, request)
        text = str(read_by_class(reply.stdout))
        # The class's id stands. The queue's own forms may still tell where the job is.
        for answer in (reply, Reply(text)):
            with contextlib.suppress(QueueError):
                named = self.system.accepted_job(answer, request)
                if text in (named.text, named.number):
                    return named
        return JobId(text, text)

    async def cancel(self, job: "Job", id: JobId) -> None:
        """Cancel a job where it was accepted, and warn if the queue fails to."""
        given = shlex.split(job.cancel_command or "")
        command = self.system.cancel_options(given, id)
        if self._cancels_itself:
            job.job_id = job.job_id or id.text  # type: ignore[assignment]
            if command != given:
                job.cancel_command = shlex.join(command)  # type: ignore[assignment]
            with contextlib.suppress(OSError):  # it has gone already
                closing = job.close()
                if inspect.isawaitable(closing):
                    await closing
            return
        reply = await self._run([*command, id.text])
        if reply.status and not self.system.no_such_job.search(reply.words):
            log.warning("Job %s could not be cancelled: %s. Check that it has ended.", id, reply.words.rstrip("."))

    def listing(self, ids: Sequence[JobId]) -> dict[JobId, Listed]:
        """Ask each cluster or server for its jobs. A job of which the queue cannot say is left out."""
        listing: dict[JobId, Listed] = {}
        for place in dict.fromkeys(id.place for id in ids):
            listing |= self._listing_in_one_place([id for id in ids if id.place == place])
        if self._is_sure_to_be_listed:
            return listing
        self._ever_listed |= {id for id, listed in listing.items() if listed != GONE}
        return {id: listed for id, listed in listing.items() if id in self._ever_listed}

    def _listing_in_one_place(self, ids: Sequence[JobId]) -> dict[JobId, Listed]:
        command = self.system.list_command(ids, _user())
        if not command:
            return {}
        reply = _run(command, self._environment(), _LISTING_SECONDS)
        listing = self.system.read_listing(reply, ids)
        if reply.status and not listing and not self._has_warned_of_listing:
            self._has_warned_of_listing = True
            log.warning(
                "%s could not list the jobs: %s. The campaign carries on, and assumes that its jobs still exist.",
                command[0],
                reply.words.rstrip("."),
            )
        return listing


def _run(command: Sequence[str], environment: Mapping[str, str], timeout: float | None = None) -> Reply:
    """Run a command. One that cannot be run, or does not end in time, gives a reply that says so."""
    try:
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, env=environment, timeout=timeout)
    except (OSError, subprocess.TimeoutExpired) as error:
        return Reply(stderr=str(error), status=1)
    return Reply(done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace"), done.returncode)


def _user() -> str:
    """Name the owner of the jobs. The variables USER and LOGNAME may name someone else, as after su."""
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # the user has no name on this host
        return str(os.getuid())


def _reply_in(error: Exception) -> Reply:
    """Return what a command printed, without the command and status that dask-jobqueue puts round it."""
    streams = re.search(r"stdout:\n(.*)stderr:\n(.*)", str(error), re.DOTALL)
    if streams and (streams[1] + streams[2]).strip():
        return Reply(streams[1], streams[2])
    return Reply(str(error))


def _library_base(job_class: type) -> type:
    """Return the nearest class of dask-jobqueue's own that this one derives from."""
    return next((base for base in job_class.__mro__ if base.__module__.startswith("dask_jobqueue.")), object)


def _overrides(job_class: type, methods: Sequence[str]) -> bool:
    """Whether any of these methods is the user's own, by a subclass or by assignment."""
    modules = [getattr(getattr(job_class, name, None), "__module__", None) or "" for name in methods]
    return not all(module.startswith("dask_jobqueue.") for module in modules)


def _program_of(job: "Job") -> str:
    words = (job.submit_command or "").split()
    return os.path.basename(words[0]) if words else ""


def _system_of(job: "Job", config_name: str) -> BatchSystem:
    """Find a job's system from the class that it derives from, or from its name if it also has that one's program."""
    inherited_name = getattr(_library_base(type(job)), "config_name", None)
    if inherited_name in SYSTEMS:
        return SYSTEMS[inherited_name]
    namesake = SYSTEMS.get(config_name)
    if namesake and namesake.submit_program == _program_of(job):
        return namesake
    return OtherSystem(inherited_name or config_name, clock=namesake or SYSTEMS["slurm"])
