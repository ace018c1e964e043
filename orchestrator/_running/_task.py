"""One run, on a worker. Dask may call this twice for the same run, so the guard against a repeat is on disk."""

import contextlib
import fcntl
import os
import pickle
import socket
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from simulators import Model

from .._stored import (
    DRIVER_LOCK,
    JOURNAL,
    SILENCE,
    Abandoned,
    CutOff,
    Failed,
    Fatal,
    NeedsFiles,
    Outcome,
    is_locked,
    open_plain,
    take_lock,
)
from . import _shipping
from ._attempt import attempt, not_yet_imported, unless_disk_is_full
from ._folder import Draft, RunFolder
from ._job import Job
from ._orders import Orders, signal_session

THREAD_VARIABLES = tuple(f"{name}_NUM_THREADS" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR"))
# Left to themselves, MPI launchers bind the ranks of every run to the node's same first cores.
_UNBOUND = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "I_MPI_PIN": "0",
}
_LOOK_AGAIN = 0.5  # seconds

Lack = Literal["folder", "locks"]


@dataclass(frozen=True, slots=True)
class Report:
    outcome: Outcome
    lacks: Lack | None = None  # what the worker would need to guarantee that no run is repeated


def _scratch(campaign: str) -> Path:
    folder = Path(tempfile.gettempdir(), f"linkgasp-{os.getuid()}-{campaign}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.stat().st_uid != os.getuid():
        raise PermissionError(f"{folder} belongs to another user")
    return folder


def _is_shared(campaign: str, directory: str) -> bool:
    try:
        with open(open_plain(Path(directory, JOURNAL), os.O_RDONLY), "rb") as file:
            return campaign.encode() in file.read(200) and os.access(directory, os.W_OK)
    except OSError:
        return False


def _folders(campaign: str, directory: str, names: list[str]) -> dict[str, RunFolder]:
    base = Path(directory) if _is_shared(campaign, directory) else _scratch(campaign)
    return {name: RunFolder.within(base, name) for name in names}


def cancel(campaign: str, directory: str, names: list[str], driver: str = "") -> None:
    """Tell the supervisors of these runs to end them."""
    for folder in _folders(campaign, directory, names).values():
        folder.cancel(driver)


def kept_here(campaign: str, directory: str, names: list[str]) -> dict[str, Outcome | None]:
    """Those of these runs that this host is making, and those that it has the result of."""
    found = {name: (run.is_running(), run.result()) for name, run in _folders(campaign, directory, names).items()}
    return {name: result for name, (running, result) in found.items() if running or result}


def _make(folder: Path) -> None:
    """One that another host has just made may be there, and yet not show."""
    if folder.is_symlink():
        folder.unlink()
    deadline = time.monotonic() + SILENCE
    while not folder.is_dir():
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except FileExistsError as error:
            if (os.path.lexists(error.filename) and not os.path.isdir(error.filename)) or time.monotonic() > deadline:
                raise
            time.sleep(_LOOK_AGAIN)


def execute(job: Job, here: Model | None = None) -> Report:
    """Make the run, unless it has been made. `here` is the model itself, to be called in this process."""
    shared = _is_shared(job.campaign, job.directory)
    try:
        root = ""
        if here is None and (lacking := job.lacking()):
            root = str(_scratch(job.campaign) / job.code)
            if not os.path.isdir(root):
                if job.bundle is None:
                    return Report(NeedsFiles(lacking))
                _shipping.extract(job.bundle, Path(root))
        folder = RunFolder.within(job.directory if shared else _scratch(job.campaign), job.name)
        _make(folder.path)
        # The driver holds its lock, so a worker that finds it free is on a file system whose locks do not reach.
        lacks: Lack | None = (
            "folder" if not shared else None if is_locked(Path(job.directory, DRIVER_LOCK)) else "locks"
        )
        with open(open_plain(folder.lock, os.O_WRONLY | os.O_CREAT), "ab") as guard:
            take_lock(guard.fileno(), fcntl.LOCK_EX)
            while folder.is_going_elsewhere() and not folder.is_cancelled(job.driver):
                time.sleep(_LOOK_AGAIN)
            outcome = folder.result() or _refusal(job, folder)
            place = _Place(root, guard.fileno(), shared, locks_reach=not lacks and job.host != socket.gethostname())
            return Report(outcome or _start(job, here, folder, place), None if here else lacks)
    except OSError as error:
        return Report(Fatal(f"A worker cannot write the run's files: {error}"))


def _refusal(job: Job, folder: RunFolder) -> Outcome | None:
    if folder.is_cancelled(job.driver):
        return CutOff("It was cancelled.")
    folder.uncancel()
    if (starts := folder.starts()) > job.retries:
        return Abandoned(f"It was started {starts} times, and interrupted each time.")
    return None


@dataclass(frozen=True, slots=True)
class _Place:
    root: str  # where the model's files were laid out, or "" if they are in place
    guard: int  # the run's lock
    shared: bool  # whether the driver sees the run's folder
    locks_reach: bool  # whether they are known to pass between hosts


def _start(job: Job, here: Model | None, folder: RunFolder, place: _Place) -> Outcome:
    work = Path(tempfile.mkdtemp(prefix=f"attempt-{folder.attempts() + 1}-", dir=folder.path))
    work.chmod(folder.path.stat().st_mode)
    draft = Draft(os.open(folder.path, os.O_RDONLY), f".{work.name}.json")
    try:
        try:
            draft.reserve(job.room)
        except OSError:
            work.rmdir()  # it never started, so it does not count
            raise
        draft.claim.say("locked" if place.locks_reach else "beating")
        call = job.call(in_place=not place.root)
        if here or not job.isolate:
            if here:  # what this process has imported stays as it is, whatever happens to the files
                call = replace(call, sources=not_yet_imported(call.sources))
            model = here or _shipping.unpack_afresh(job.model, job.paths, place.root, call.sources)
            outcome = unless_disk_is_full(attempt(model, call, work), work)
            with contextlib.suppress(OSError):  # the driver can still record it
                draft.conclude(outcome)
            return outcome
        worker = None if place.shared else os.getpid()
        orders = Orders(
            model=job.model,
            paths=job.paths,
            root=place.root,
            call=call,
            timeout=job.timeout,
            draft=draft,
            worker=worker,
        )
        _supervise(orders, work, place.guard, _environment(job, work))
        written = draft.read()
        if not draft.is_published():
            draft.claim.say("over")
        if isinstance(written, Failed) and not draft.is_published():
            written = None  # only the supervisor could have told whether the failure was the run's own
        return written or CutOff(f"Its supervisor was killed. See {work / 'stderr.log'}")
    finally:
        os.close(draft.folder)


def _environment(job: Job, work: Path) -> dict[str, str]:
    environment = {name: value for name, value in os.environ.items() if name != "MALLOC_TRIM_THRESHOLD_"}
    environment |= dict.fromkeys(THREAD_VARIABLES, str(job.threads)) | {"PWD": str(work)}
    return (_UNBOUND if job.cores > job.threads else {}) | environment


def _supervise(orders: Orders, work: Path, guard: int, environment: dict[str, str]) -> None:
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
    if supervisor.returncode:
        signal_session(supervisor.pid)
