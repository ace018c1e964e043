"""The campaign's own batch jobs: how many to have, and what to do about those that are lost or never connect.

Dask's `adapt` cannot do this. It matches workers to jobs by a name that differs when a job has several processes,
cancels a whole job for one idle worker, and never learns that a job has died before connecting.
"""

import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import NamedTuple

from ..._errors import CampaignError, log
from .._placing import Need, Node, Worker, by_host
from ._failed_starts import FailedStarts
from ._queue import Queue
from ._systems import JobId, Listed

# A spare job is kept this long, since a new run is usually on its way and a new job would have to queue.
_IDLE_SECONDS = 30.0
# A job whose workers have all gone is kept this long, in which their nannies may bring them back.
_RESTART_SECONDS = 10.0
# The rest of a job's workers have this long to follow its first, before another job is asked for in their place.
_GATHER_SECONDS = 30.0
# Where the queue does not say how much walltime is left, a job is taken to have run unnoticed for this share of it,
# but for no longer than this.
_UNNOTICED_SHARE = 0.1
_MOST_UNNOTICED_SECONDS = 120.0
# A new job may take this long to show in its queue's listing. One that is missing after that has ended.
_UNLISTED_SECONDS = 60.0
# The queue's server is everyone's, so it is asked for a listing soon while a job is new, and seldom after that: at
# this share of the age of the youngest job that has not connected, within these limits.
_LISTING_SHARE_OF_AGE = 0.25
_SHORTEST_LISTING_SECONDS = 2.0
_LONGEST_LISTING_SECONDS = 60.0
# When a job connects, the next listing is brought forward to this long after the last, to learn its walltime.
_LISTING_SECONDS_ON_CONNECTING = 1.0
# Shares of a job, such as thirds, must not add up to a hair over a whole one.
_ROUNDING = 1e-9
_NAME_PREFIX = "linkgasp-"


class Capacity(NamedTuple):
    slots: int
    cores: int


@dataclass(slots=True)
class _Job:
    """One batch job. Its times are by the pool's clock."""

    submission: Future[JobId]
    submitted_at: float
    needed_at: float  # when it last had a run, or one was waiting for it
    id: JobId | None = None  # the queue's, once it has accepted the job
    listed: Listed | None = None
    began_at: float | None = None  # when it was first seen to be running
    was_put_back: bool = False  # whether it was requeued or suspended after it began
    connected_at: float | None = None  # when its first worker was seen
    seen_at: float = 0.0  # when it last had a worker
    deadline: float = math.inf  # the end of its walltime
    workers: dict[str, Worker] = field(default_factory=dict)

    @property
    def has_connected(self) -> bool:
        return self.connected_at is not None


class JobPool:
    """Keeps between `fewest` and `most` jobs. `start_timeout` is the seconds that one may run without connecting."""

    def __init__(
        self, queue: Queue, fewest: int, most: int, start_timeout: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._queue = queue
        self._fewest = fewest
        self._most = most
        self._start_timeout = start_timeout
        self._clock = clock
        self._jobs: dict[str, _Job] = {}  # by name
        self._jobs_made = 0
        # The workers whose names match no job, as when the user's arguments rename them. While there are any, a job
        # without workers may well be at work, and so is not given up.
        self._unmatched: dict[str, Worker] = {}
        self._failed_starts = FailedStarts()
        self._listing: Future[dict[JobId, Listed]] | None = None
        self._listed_at = -math.inf
        self._next_listing_at = -math.inf

    @property
    def capacity(self) -> Capacity | None:
        """The pool's full size if it grows only for runs that are waiting, and None if its size is fixed."""
        if self._fewest == self._most:
            return None
        return Capacity(slots=self._most * self._queue.slots, cores=self._most * self._queue.cores)

    @property
    def remark(self) -> str:
        """The queue's reason for keeping a job waiting."""
        return next((job.listed.reason for job in self._jobs.values() if job.listed and not job.has_connected), "")

    def nodes(self) -> dict[str, Node]:
        """Return a node for each job that has workers, under its name, and for each host of unmatched workers."""
        nodes = by_host(self._unmatched)
        for name, job in self._jobs.items():
            if job.workers and job.connected_at is not None:
                left = job.deadline - self._clock()
                nodes[name] = Node(job.workers, self._queue.cores, left=left, life=job.deadline - job.connected_at)
        return nodes

    def see(self, workers: Mapping[str, Worker]) -> None:
        """Match the scheduler's present workers, by address, to their jobs."""
        now = self._clock()
        self._unmatched = {}
        for job in self._jobs.values():
            job.workers = {}
        for address, worker in workers.items():
            # A worker has its job's name, with a number after it if the job has several.
            own_job = self._jobs.get(worker.name) or self._jobs.get(worker.name.rpartition("-")[0])
            if own_job:
                own_job.workers[address] = worker
                own_job.seen_at = now
                if not own_job.has_connected:
                    self._welcome(own_job, now)
            elif not worker.name.startswith(_NAME_PREFIX):  # otherwise its job has been cancelled
                self._unmatched[address] = worker

    def _welcome(self, job: _Job, now: float) -> None:
        """Note a job's first worker, and reckon the job's deadline unless the queue has told it."""
        job.connected_at = now
        job.needed_at = now
        if not (job.listed and job.listed.left):
            unnoticed = min(_UNNOTICED_SHARE * self._queue.walltime, _MOST_UNNOTICED_SECONDS)
            began_at = max(job.submitted_at, (job.began_at or now) - unnoticed)
            job.deadline = began_at + self._queue.walltime
        self._failed_starts.note_success()
        self._list_by(self._listed_at + _LISTING_SECONDS_ON_CONNECTING)

    def tend(self, busy: Collection[str], waiting: Sequence[Need]) -> None:
        """Replace, give back and add jobs. `busy` are the nodes with a run going, and `waiting` runs have no seat."""
        self._follow_listing()
        for name, job in list(self._jobs.items()):
            if not job.has_connected:
                self._follow_start(name, job)
            elif name in busy or (self._unmatched and not job.workers):
                job.needed_at = self._clock()
            elif not job.workers and self._is_lost(name, job):
                log.warning("Job %s has ended or lost its workers. A new job will be submitted if needed.", job.id)
                self._drop(name)
        self._resize(busy, waiting)

    def close(self) -> None:
        for name in list(self._jobs):
            self._drop(name)

    def _drop(self, name: str) -> None:
        job = self._jobs.pop(name)
        if job.has_connected:  # a queue that refused jobs for being full has room again
            self._failed_starts.reset()
        self._queue.cancel(name)

    # What the queue says.

    def _list_by(self, time: float) -> None:
        self._next_listing_at = min(self._next_listing_at, time)

    def _follow_listing(self) -> None:
        now = self._clock()
        jobs = self._jobs.values()
        if self._listing is None and now >= self._next_listing_at and any(job.id for job in jobs):
            self._listing = self._queue.listing([job.id for job in jobs if job.id])
            self._listed_at = now
            youngest = min((now - job.submitted_at for job in jobs if not job.has_connected), default=math.inf)
            interval = max(_LISTING_SHARE_OF_AGE * youngest, _SHORTEST_LISTING_SECONDS)
            self._next_listing_at = now + min(interval, _LONGEST_LISTING_SECONDS)
        if self._listing and self._listing.done():
            listing = self._listing.result()
            self._listing = None
            for job in jobs:
                if job.id in listing:
                    self._note_listed(job, listing[job.id])

    def _note_listed(self, job: _Job, listed: Listed) -> None:
        is_too_new_to_show = not job.listed and self._listed_at - job.submitted_at <= _UNLISTED_SECONDS
        if listed.stage == "gone" and is_too_new_to_show:
            return
        job.listed = listed
        if listed.left is not None:
            job.deadline = self._listed_at + listed.left
        if listed.stage == "waiting" and job.began_at is not None and job.began_at < self._listed_at:
            job.was_put_back = True
            job.began_at = None

    # Jobs that fail.

    def _follow_start(self, name: str, job: _Job) -> None:
        """Give up on a job that has not connected if it was refused, has ended, or has run for too long."""
        if not job.submission.done():
            return
        error = job.submission.exception()
        if error:
            self._fail(name, f"Submitting a job to {self._queue.kind} failed: {error}")
            return
        if not job.id:
            job.id = job.submission.result()
            self._list_by(self._clock() + _SHORTEST_LISTING_SECONDS)

        stage_by_script = self._queue.stage(name)
        listed = job.listed or Listed("waiting")
        # The script's note outlasts a job's being put back, so from then on only the queue can tell.
        has_begun = listed.stage == "began" or (stage_by_script == "began" and not job.was_put_back)
        if listed.stage in ("ended", "gone"):
            self._fail(name, f"Job {job.id} ended before a worker connected ({listed.reason}).")
        elif stage_by_script == "ended":
            self._fail(name, f"Job {job.id} ended before a worker connected.")
        elif has_begun and not self._unmatched:
            if job.began_at is None:
                job.began_at = self._clock()
            if self._clock() - job.began_at > self._start_timeout:
                self._fail(
                    name,
                    f"Job {job.id} ran for {self._start_timeout:g} s, and no worker connected. If the nodes cannot "
                    "reach the driver's host, set interface in the [cluster] table. If workers are only slow to "
                    "start, raise start_timeout.",
                )

    def _fail(self, name: str, reason: str) -> None:
        job = self._jobs[name]
        self._failed_starts.note_id(job.id)
        self._drop(name)
        may_have_worked = self._unmatched and job.id  # under another name
        if not may_have_worked:
            self._failed_starts.count(reason, job.submitted_at, self._clock())

    def _is_lost(self, name: str, job: _Job) -> bool:
        now = self._clock()
        return now - job.seen_at > _RESTART_SECONDS or now > job.deadline or self._queue.stage(name) == "ended"

    # The pool's size.

    def _resize(self, busy: Collection[str], waiting: Sequence[Need]) -> None:
        now = self._clock()
        nodes = self.nodes()
        wanted = self._jobs_to_hold(waiting)
        coming = [job for job in self._jobs.values() if self._has_workers_coming(job)]
        for job in coming[:wanted]:
            job.needed_at = now
        shortfall = wanted - len(coming)

        for name, job in reversed(list(self._jobs.items())):
            if name in busy or not job.id:
                continue
            if shortfall > 0 and name in nodes and not all(need.has_time_on(nodes[name]) for need in waiting):
                log.info("Job %s has too little walltime left for the next run, and will be replaced.", job.id)
                self._drop(name)
            elif now - job.needed_at > _IDLE_SECONDS and len(self._jobs) > self._fewest and not self._unmatched:
                self._drop(name)

        missing = max(shortfall, self._fewest - len(self._jobs))
        self._grow(min(missing, self._most - len(self._jobs)))

    def _jobs_to_hold(self, waiting: Sequence[Need]) -> int:
        cores = self._queue.cores
        shares = 0.0
        for need in waiting:
            runs_per_job = min(cores // min(need.cores, cores), self._queue.slots)
            shares += 1 / runs_per_job
        return math.ceil(shares - _ROUNDING)

    def _has_workers_coming(self, job: _Job) -> bool:
        if job.connected_at is None:
            return True
        has_only_some = 0 < len(job.workers) < self._queue.processes
        return has_only_some and self._clock() - job.connected_at < _GATHER_SECONDS

    def _grow(self, count: int) -> None:
        """Submit so many jobs, unless failures call for a pause. It raises if no worker can be had at all."""
        now = self._clock()
        failed = self._failed_starts
        if failed.is_hopeless:
            if not self._jobs:
                log_ending = f" {self._queue.log(failed.ids)}" if failed.ids else ""
                raise CampaignError(f"No worker could be started in {failed.tries} tries. {failed.reason}{log_ending}")
            if not any(job.has_connected for job in self._jobs.values()):
                return  # the jobs that are left decide it
        if now < failed.pause_until:
            return
        for _ in range(count):
            self._jobs_made += 1
            name = f"{_NAME_PREFIX}job{self._jobs_made}"
            self._jobs[name] = _Job(self._queue.submit(name), submitted_at=now, needed_at=now)
