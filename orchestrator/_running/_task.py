"""One run, on a worker. Dask may call this twice for the same run, so the guard against a repeat is on disk."""

import fcntl
import os
import pickle
import subprocess
import sys
import tempfile
import uuid
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from simulators import Model

from .._stored import DRIVER_LOCK, JOURNAL, Abandoned, CutOff, Fatal, NeedsFiles, Outcome, Values, is_locked, take_lock
from . import _shipping
from ._attempt import attempt
from ._folder import Draft, RunFolder
from ._orders import Orders, end_group

THREAD_VARIABLES = tuple(f"{name}_NUM_THREADS" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR"))

Lack = Literal["folder", "locks"]


@dataclass(frozen=True, slots=True)
class Report:
    outcome: Outcome
    lacks: Lack | None = None  # what the worker would need to guarantee that no run is repeated


@dataclass(frozen=True, slots=True, kw_only=True)
class Job:
    campaign: str
    directory: str
    model: bytes
    paths: list[str]
    files: list[str]
    isolate: bool
    timeout: float | None
    threads: int
    code: str  # names this driver's copy of the files
    bundle: bytes | None = None
    name: str = ""
    inputs: Values = field(default_factory=dict)
    last_attempt: int = sys.maxsize

    @classmethod
    def of(cls, model: Model, campaign: str, directory: Path) -> "Job":
        return cls(
            campaign=campaign,
            directory=str(directory),
            model=_shipping.pack(model),
            paths=_shipping.user_paths(),
            files=_shipping.files_of(model),
            isolate=model.isolate,
            timeout=model.timeout,
            threads=model.threads,
            code=uuid.uuid4().hex,
        )

    def at(self, name: str, inputs: Values, last_attempt: int = sys.maxsize) -> "Job":
        """This model's job for one run, in the folder of this name."""
        return replace(self, name=name, inputs=inputs, last_attempt=last_attempt)


def _scratch(campaign: str) -> Path:
    folder = Path(tempfile.gettempdir(), f"linkgasp-{os.getuid()}-{campaign}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.stat().st_uid != os.getuid():
        raise PermissionError(f"{folder} belongs to another user")
    return folder


def _is_shared(campaign: str, directory: str) -> bool:
    try:
        with open(Path(directory, JOURNAL), "rb") as file:
            return campaign.encode() in file.read(200) and os.access(directory, os.W_OK)
    except OSError:
        return False


def cancel(campaign: str, directory: str, names: list[str]) -> None:
    """Tell the supervisors of these runs to end them."""
    base = Path(directory) if _is_shared(campaign, directory) else _scratch(campaign)
    for folder in (RunFolder.within(base, name) for name in names):
        if folder.path.is_dir():
            folder.cancel.touch()


def execute(job: Job) -> Report:
    """Make the run, unless it has been made."""
    shared = _is_shared(job.campaign, job.directory)
    try:
        root = ""
        if not all(map(os.path.exists, job.files)):
            root = str(_scratch(job.campaign) / job.code)
            if not os.path.isdir(root):
                if job.bundle is None:
                    return Report(NeedsFiles())
                _shipping.extract(job.bundle, Path(root))
        folder = RunFolder.within(job.directory if shared else _scratch(job.campaign), job.name)
        folder.path.mkdir(parents=True, exist_ok=True)
        # The driver holds its lock, so a worker that finds it free is on a file system whose locks do not reach.
        lacks: Lack | None = (
            "folder" if not shared else None if is_locked(Path(job.directory, DRIVER_LOCK)) else "locks"
        )
        with open(folder.lock, "ab") as guard:
            take_lock(guard.fileno(), fcntl.LOCK_EX)
            return Report(folder.result() or _start(job, folder, root, guard.fileno(), shared), lacks)
    except OSError as error:
        return Report(Fatal(f"A worker cannot write the run's files: {error}"))


def _start(job: Job, folder: RunFolder, root: str, guard: int, shared: bool) -> Outcome:
    if not shared:
        folder.cancel.unlink(missing_ok=True)
    elif folder.cancel.exists():
        return CutOff("It was cancelled.")
    if (attempts := folder.attempts()) >= job.last_attempt:
        return Abandoned(f"It was started {attempts} times, and interrupted each time.")
    work = Path(tempfile.mkdtemp(prefix=f"attempt-{attempts + 1}-", dir=folder.path))
    work.chmod(folder.path.stat().st_mode)
    draft = Draft(folder.path / f".{work.name}.json")
    draft.reserve()
    if job.isolate:
        worker = None if shared else os.getpid()
        orders = Orders(
            model=job.model,
            paths=job.paths,
            root=root,
            inputs=job.inputs,
            timeout=job.timeout,
            draft=draft,
            worker=worker,
        )
        _supervise(orders, work, guard, job.threads)
    else:
        draft.conclude(attempt(_shipping.unpack(job.model, job.paths, root), job.inputs, work))
    return folder.result() or draft.read() or CutOff(f"Its supervisor was killed. See {work / 'stderr.log'}")


def _supervise(orders: Orders, work: Path, guard: int, threads: int) -> None:
    environment = {name: value for name, value in os.environ.items() if name != "MALLOC_TRIM_THRESHOLD_"}
    environment |= dict.fromkeys(THREAD_VARIABLES, str(threads)) | {"PWD": str(work)}
    with open(work / "stdout.log", "ab") as stdout, open(work / "stderr.log", "ab") as stderr:
        supervisor = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", f"{__package__}._supervisor"],
            stdin=subprocess.PIPE,
            stdout=stdout,
            stderr=stderr,
            cwd=work,
            env=environment,
            pass_fds=[guard],
            start_new_session=True,
        )
    supervisor.communicate(pickle.dumps(orders))
    leader = orders.draft.leader
    if supervisor.returncode and leader.exists() and leader.read_text():
        end_group(int(leader.read_text()))
    leader.unlink(missing_ok=True)
