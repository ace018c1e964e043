"""The campaign's own batch jobs: how many to have, and what to do about those that are lost or never connect.

Dask's `adapt` cannot do this. It matches workers to jobs by a name that differs when a job has several processes,
cancels a whole job for one idle worker, and never learns that a job has died before connecting.
"""

import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Protocol

from .._errors import CampaignError, log
from ._placing import Need, Node, Worker, by_host
from ._queues import Listed

IDLE = 30.0  # seconds for which a job is spare before it is given back
_TO_RESTART = 10.0  # for a job whose workers have all gone, in which their nannies may bring them back
_TO_GATHER = 30.0  # for the rest of a job's workers to follow its first
_START_UP = 120.0  # the most that a job is taken to have run before it is noticed, if its queue does not say
_UNLISTED = 60.0  # for a new job to show in its queue
_REFUSALS_AT_FIRST, _REFUSALS_LATER = 3, 7  # in a row; once a job has worked, the fault is likely to pass
_LONGEST_PAUSE = 300.0


class Queue(Protocol):
    """A batch system. What takes time gives a future."""

    kind: str
    cores: int  # of each job
    processes: int
    slots: int
    walltime: float

    def submit(self, name: str) -> Future[str]:
        """The job's id, or the queue's own error."""

    def cancel(self, name: str) -> None: ...

    def listing(self) -> Future[dict[str, Listed] | None]:
        """By id, or None if the queue cannot say."""

    def stage(self, name: str) -> str:
        """What the job's script has said of itself: "", "began" or "ended"."""

    def log(self, ids: Sequence[str]) -> str:
        """The end of the log of the last of these jobs to have one."""


@dataclass(slots=True)
class _Job:
    submitted: float
    submission: Future[str]
    id: str = ""
    listed: Listed | None = None
    began: float | None = None
    connected: float | None = None
    seen: float = 0.0  # when it last had a worker
    needed: float = 0.0  # when it last had a run, or one was waiting for it
    deadline: float = math.inf
    workers: dict[str, Worker] = field(default_factory=dict)


class Jobs:
    def __init__(
        self, queue: Queue, fewest: int, most: int, patience: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        """`patience` is the seconds that a job may run without connecting."""
        self.queue, self._fewest, self._most, self._patience, self._clock = queue, fewest, most, patience, clock
        self._jobs: dict[str, _Job] = {}
        self._strangers: dict[str, Worker] = {}  # as when the user's arguments rename the workers
        self._made = self._refusals = 0
        self._has_worked, self._refusal, self._failed = False, "", list[str]()
        self._refused_at = self._pause_until = self._list_at = self._listed_at = -math.inf
        self._listing: Future[dict[str, Listed] | None] | None = None

    @property
    def room(self) -> tuple[int, int] | None:
        """The slots and cores of its full size, if it grows only for runs that are waiting."""
        return None if self._fewest == self._most else (self._most * self.queue.slots, self._most * self.queue.cores)

    @property
    def remark(self) -> str:
        """The queue's reason for keeping a job waiting."""
        return next((job.listed.reason for job in self._jobs.values() if job.listed and job.connected is None), "")

    def nodes(self) -> dict[str, Node]:
        return by_host(self._strangers) | {
            name: Node(job.workers, self.queue.cores, job.deadline - self._clock(), job.deadline - job.connected)
            for name, job in self._jobs.items()
            if job.workers and job.connected is not None
        }

    def see(self, workers: Mapping[str, Worker]) -> None:
        now, self._strangers = self._clock(), {}
        for job in self._jobs.values():
            job.workers = {}
        for address, worker in workers.items():
            if not (found := self._jobs.get(worker.name) or self._jobs.get(worker.name.rpartition("-")[0])):
                self._strangers |= {} if worker.name.startswith("linkgasp-") else {address: worker}
                continue
            found.workers[address], found.seen = worker, now
            if found.connected is None:
                found.connected = found.needed = now
                if not (found.listed and found.listed.left):
                    began = (found.began or now) - min(_START_UP, self.queue.walltime / 10)
                    found.deadline = max(found.submitted, began) + self.queue.walltime
                self._has_worked, self._refusals, self._pause_until = True, 0, -math.inf
                self._list_at = min(self._list_at, self._listed_at + 1)

    def tend(self, busy: Collection[str], waiting: Sequence[Need]) -> None:
        """`busy` are the nodes with a run going, and `waiting` the runs that have found no seat."""
        self._follow_listing()
        for name, job in list(self._jobs.items()):
            if job.connected is None:
                self._await(name, job)
            elif name in busy or (self._strangers and not job.workers):
                job.needed = self._clock()
            elif not job.workers and self._is_lost(name, job):
                log.warning("Job %s has ended or lost its workers. It is replaced if it is needed.", job.id)
                self._drop(name)
        self._resize(busy, waiting)

    def _follow_listing(self) -> None:
        now = self._clock()
        if self._listing is None and now >= self._list_at and any(job.id for job in self._jobs.values()):
            # Soon while a job is new, and seldom after that, since the queue's server is everyone's.
            ages = [now - job.submitted for job in self._jobs.values() if job.connected is None]
            self._listing, self._listed_at = self.queue.listing(), now
            self._list_at = now + min(max(min(ages, default=math.inf) / 4, 2.0), 60.0)
        if not (self._listing and self._listing.done()):
            return
        found, self._listing = self._listing.result(), None
        for job in self._jobs.values() if found is not None else ():
            if found and (listed := found.get(job.id)):
                job.listed = listed
                job.deadline = job.deadline if listed.left is None else self._listed_at + listed.left
            elif job.id and (job.listed or self._listed_at - job.submitted > _UNLISTED):
                job.listed = Listed("ended", "it has left the queue")

    def _await(self, name: str, job: _Job) -> None:
        if not job.submission.done():
            return
        if error := job.submission.exception():
            self._refused(name, f"{self.queue.kind} refused a job: {error}")
            return
        if not job.id:
            job.id, self._list_at = job.submission.result(), min(self._list_at, self._clock() + 2)
        stages = self.queue.stage(name), job.listed and job.listed.stage
        if "ended" in stages:
            reason = f" ({job.listed.reason})" if job.listed and stages[1] == "ended" else ""
            self._refused(name, f"Job {job.id} ended before a worker connected{reason}.")
        elif "began" in stages and not self._strangers:
            job.began = self._clock() if job.began is None else job.began
            if self._clock() - job.began > self._patience:
                self._refused(name, f"Job {job.id} ran for {self._patience:g} s, and no worker connected.")

    def _is_lost(self, name: str, job: _Job) -> bool:
        now = self._clock()
        return now - job.seen > _TO_RESTART or now > job.deadline or self.queue.stage(name) == "ended"

    def _refused(self, name: str, words: str) -> None:
        id, submitted = self._jobs[name].id, self._jobs[name].submitted
        self._failed = [*self._failed[-4:], id] if id else []
        self._drop(name)
        if self._strangers and id:  # it may well have done its work, under another name
            return
        if not self._refusals:
            log.warning("%s", words)
        if submitted >= self._refused_at:  # those that were submitted together fail together, and count once
            self._refusals, self._refused_at = self._refusals + 1, self._clock()
            self._pause_until = self._clock() + min(2.0 ** min(self._refusals, 10), _LONGEST_PAUSE)
        self._refusal = words

    def _drop(self, name: str) -> None:
        if self._jobs.pop(name).connected is not None:  # a queue that refused jobs for being full now has room
            self._refusals, self._pause_until = 0, -math.inf
        self.queue.cancel(name)

    def _is_coming(self, job: _Job) -> bool:
        if job.connected is None:
            return True
        return 0 < len(job.workers) < self.queue.processes and self._clock() - job.connected < _TO_GATHER

    def _resize(self, busy: Collection[str], waiting: Sequence[Need]) -> None:
        now, nodes, cores = self._clock(), self.nodes(), self.queue.cores
        wanted = math.ceil(sum(1 / min(cores // min(need.cores, cores), self.queue.slots) for need in waiting) - 1e-9)
        coming = [name for name, job in self._jobs.items() if self._is_coming(job)]
        for name in coming[:wanted]:
            self._jobs[name].needed = now
        short = wanted - len(coming)
        for name in [name for name in reversed(self._jobs) if name not in busy and self._jobs[name].id]:
            job = self._jobs[name]
            if short > 0 and name in nodes and not all(need.has_time_on(nodes[name]) for need in waiting):
                log.info("Job %s has too little walltime left for the next run, and is replaced.", job.id)
                self._drop(name)
            elif now - job.needed > IDLE and len(self._jobs) > self._fewest and not self._strangers:
                self._drop(name)
        self._grow(min(max(short, self._fewest - len(self._jobs)), self._most - len(self._jobs)))

    def _grow(self, count: int) -> None:
        now, jobs = self._clock(), self._jobs.values()
        if self._refusals >= (_REFUSALS_LATER if self._has_worked else _REFUSALS_AT_FIRST):
            if not jobs:
                ending = f" {self.queue.log(self._failed)}" if self._failed else ""
                raise CampaignError(f"No worker could be started in {self._refusals} tries. {self._refusal}{ending}")
            if all(job.connected is None for job in jobs):
                return
        for _ in range(count if now >= self._pause_until else 0):
            self._made += 1
            name = f"linkgasp-job{self._made}"
            self._jobs[name] = _Job(now, self.queue.submit(name), needed=now)

    def close(self) -> None:
        for name in list(self._jobs):
            self._drop(name)
