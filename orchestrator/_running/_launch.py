"""Make one attempt at a run whose folder is locked, either under a supervisor or in this process."""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path

from simulators import Model

from .._stored import CutOff, Failed, Outcome
from . import _shipping
from ._attempt import Call, attempt, excuse_if_disk_is_full, not_yet_imported
from ._draft import Draft
from ._folder import RunFolder
from ._job import Job
from ._orders import Orders
from ._session import signal_session

_THREAD_VARIABLES = tuple(f"{name}_NUM_THREADS" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR"))
# Left to themselves, MPI launchers bind the ranks of every run to the node's same first cores.
_NO_MPI_BINDING = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "I_MPI_PIN": "0",
}
# A fork is quicker than a new interpreter. But macOS ends a forked process that calls its system frameworks, as any
# look-up of proxies by urllib or requests does.
_MAY_FORK = sys.platform != "darwin"


@dataclass(frozen=True, slots=True)
class Site:
    """Where an attempt is made, and what can be relied on there."""

    folder: RunFolder
    _: KW_ONLY
    guard: int  # the descriptor that holds the run's lock
    root: str  # where a copy of the simulator's files was laid out, or "" if they are in place
    is_shared: bool  # whether the driver sees the run's folder
    locks_reach: bool  # whether locks are known to pass between hosts


def launch(job: Job, here: Model | None, site: Site) -> Outcome:
    """Make a new attempt, and wait for its outcome. `here` is the simulator itself, if the driver calls it."""
    folder = site.folder
    work = Path(tempfile.mkdtemp(prefix=f"attempt-{folder.attempts() + 1}-", dir=folder.path))
    work.chmod(folder.path.stat().st_mode)  # mkdtemp would keep out everyone but its owner
    draft = Draft(os.open(folder.path, os.O_RDONLY), f".{work.name}.json")
    try:
        try:
            draft.reserve(job.room)
        except OSError:
            work.rmdir()  # it never started, so it does not count
            raise
        draft.claim.say("locked" if site.locks_reach else "beating")
        call = job.call(in_place=not site.root, runs=folder.path.parent)
        if here:
            # What the driver has imported stays as it is, whatever happens to the files.
            return _run_in_process(here, replace(call, sources=not_yet_imported(call.sources)), work, draft)
        if not job.isolate:
            model = _shipping.unpack_afresh(job.pickled_model, job.import_paths, site.root, call.sources)
            return _run_in_process(model, call, work, draft)
        return _run_supervised(job, call, work, draft, site)
    finally:
        os.close(draft.folder)


def _run_in_process(model: Model, call: Call, work: Path, draft: Draft) -> Outcome:
    outcome = excuse_if_disk_is_full(attempt(model, call, work), work)
    with contextlib.suppress(OSError):  # the driver can still record it
        draft.conclude(outcome)
    return outcome


def _run_supervised(job: Job, call: Call, work: Path, draft: Draft, site: Site) -> Outcome:
    orders = Orders(
        pickled_model=job.pickled_model,
        import_paths=job.import_paths,
        root=site.root,
        call=call,
        timeout=job.timeout,
        draft=draft,
        collector=None if site.is_shared else os.getpid(),
        may_fork=_MAY_FORK,
    )
    _await_supervisor(orders, work, site.guard, _environment(job, work))
    written = draft.read()
    if not draft.is_published():
        draft.claim.say("over")
        if isinstance(written, Failed):
            written = None  # only the supervisor could have told whether the failure was the run's own
    return written or CutOff(f"The process that supervises the run was killed. See {work / 'stderr.log'}")


def _environment(job: Job, work: Path) -> dict[str, str]:
    """Return the simulator's environment: the worker's, less what Dask's nanny has set for its own ends."""
    environment = dict(_NO_MPI_BINDING) if job.cores > job.threads else {}
    environment.update(os.environ)
    environment.pop("MALLOC_TRIM_THRESHOLD_", None)
    environment.update(dict.fromkeys(_THREAD_VARIABLES, str(job.threads)))
    environment["PWD"] = str(work)
    return environment


def _await_supervisor(orders: Orders, work: Path, guard: int, environment: dict[str, str]) -> None:
    """Start a supervisor that inherits the run's lock and its open folder, and wait until it has gone."""
    with open(work / "stdout.log", "ab") as stdout, open(work / "stderr.log", "ab") as stderr:
        supervisor = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", f"{__package__}._supervisor"],
            stdin=subprocess.PIPE,
            stdout=stdout,
            stderr=stderr,
            cwd=work,
            env=environment,
            pass_fds=[guard, orders.draft.folder],
            start_new_session=True,
        )
    supervisor.communicate(pickle.dumps(orders))
    if supervisor.returncode:  # it was killed, and so could not end the run's other processes
        signal_session(supervisor.pid)
