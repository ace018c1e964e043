"""One run, on a worker. Dask may call this twice for the same run, so the guard against a repeat is on disk."""

import fcntl
import hashlib
import json
import os
import pickle
import re
import subprocess
import sys
import tempfile
import uuid
from dataclasses import dataclass, replace
from pathlib import Path

from simulators import Model

from . import _journal, _lock, _outcome, _shipping
from ._outcome import Outcome
from ._state import Run
from ._supervisor import end_group

THREAD_VARIABLES = tuple(f"{name}_NUM_THREADS" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR"))


def folder_name(campaign: str, run: Run) -> str:
    """The digest ties the folder to this campaign and these inputs, so a stale result is never taken for this one."""
    digest = hashlib.sha256(json.dumps([campaign, run.model, run.inputs]).encode()).hexdigest()[:8]
    return f"{run.id:06d}-{re.sub(r'[^A-Za-z0-9_]', '_', run.model)[:40]}-{digest}"


def attempts(folder: Path) -> int:
    return len(list(folder.glob("attempt-*/")))


@dataclass(frozen=True, slots=True)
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
    inputs: dict[str, float] | None = None
    last_attempt: int = sys.maxsize

    @classmethod
    def of(cls, model: Model, campaign: str, directory: Path) -> "Job":
        return cls(
            campaign, str(directory), _shipping.pack(model), _shipping.user_paths(), _shipping.files_of(model),
            model.isolate, model.timeout, model.threads, uuid.uuid4().hex,
        )  # fmt: skip

    def at(self, run: Run, last_attempt: int = sys.maxsize) -> "Job":
        return replace(self, name=folder_name(self.campaign, run), inputs=run.inputs, last_attempt=last_attempt)


def _scratch(campaign: str) -> Path:
    folder = Path(tempfile.gettempdir(), f"linkgasp-{os.getuid()}-{campaign}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.stat().st_uid != os.getuid():
        raise PermissionError(f"{folder} belongs to another user")
    return folder


def _is_shared(campaign: str, directory: str) -> bool:
    try:
        with open(Path(directory, _journal.NAME), "rb") as file:
            return campaign.encode() in file.read(200) and os.access(directory, os.W_OK)
    except OSError:
        return False


def cancel(campaign: str, directory: str, names: list[str]) -> None:
    """Tell the supervisors of these runs to end them."""
    base = Path(directory) if _is_shared(campaign, directory) else _scratch(campaign)
    for name in names:
        if (base / "runs" / name).is_dir():
            (base / "runs" / name / _outcome.CANCEL).touch()


def execute(job: Job) -> Outcome:
    """Make the run, unless it has been made. "lacks" names a guarantee that this worker cannot give."""
    shared = _is_shared(job.campaign, job.directory)
    try:
        root = ""
        if not all(map(os.path.exists, job.files)):
            root = str(_scratch(job.campaign) / job.code)
            if not os.path.isdir(root):
                if job.bundle is None:
                    return {"status": "needs files"}
                _shipping.extract(job.bundle, Path(root))
        folder = (Path(job.directory) if shared else _scratch(job.campaign)) / "runs" / job.name
        folder.mkdir(parents=True, exist_ok=True)
        # The driver holds its lock, so a worker that finds it free is on a file system whose locks do not reach.
        lacks = "folder" if not shared else None if _lock.is_locked(Path(job.directory, _lock.NAME)) else "locks"
        with open(folder / _outcome.LOCK, "ab") as guard:
            _lock.lock(guard.fileno(), fcntl.LOCK_EX)
            outcome = _outcome.read(folder / _outcome.RESULT) or _start(job, folder, root, guard.fileno(), shared)
    except OSError as error:
        return {"status": "fatal", "reason": f"A worker cannot write the run's files: {error}"}
    return outcome | {"lacks": lacks}


def _start(job: Job, folder: Path, root: str, guard: int, shared: bool) -> Outcome:
    if not shared:
        (folder / _outcome.CANCEL).unlink(missing_ok=True)
    elif (folder / _outcome.CANCEL).exists():
        return {"status": "interrupted", "reason": "It was cancelled."}
    if attempts(folder) >= job.last_attempt:
        return {"status": "abandoned", "reason": f"It was started {attempts(folder)} times, and interrupted each time."}
    work = Path(tempfile.mkdtemp(prefix=f"attempt-{attempts(folder) + 1}-", dir=folder))
    work.chmod(folder.stat().st_mode)
    draft = folder / f".{work.name}.json"
    _outcome.reserve(draft)
    assert job.inputs is not None
    if job.isolate:
        _supervise(job, work, draft, root, guard, shared)
    else:
        outcome = _outcome.attempt(_shipping.unpack(job.model, job.paths, root), job.inputs, work)
        (_outcome.write if outcome["status"] == "fatal" else _outcome.publish)(draft, outcome)
    lost = {"status": "interrupted", "reason": f"Its supervisor was killed. See {work / 'stderr.log'}"}
    return _outcome.read(folder / _outcome.RESULT) or _outcome.read(draft) or lost


def _supervise(job: Job, work: Path, draft: Path, root: str, guard: int, shared: bool) -> None:
    orders = {
        "model": job.model, "paths": job.paths, "root": root, "inputs": job.inputs, "timeout": job.timeout,
        "draft": str(draft),
        "worker": None if shared else os.getpid(),  # nobody could collect the result once that worker is gone
    }  # fmt: skip
    environment = {name: value for name, value in os.environ.items() if name != "MALLOC_TRIM_THRESHOLD_"}
    environment |= dict.fromkeys(THREAD_VARIABLES, str(job.threads)) | {"PWD": str(work)}
    with open(work / "stdout.log", "ab") as stdout, open(work / "stderr.log", "ab") as stderr:
        supervisor = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", "orchestrator._supervisor"],
            stdin=subprocess.PIPE, stdout=stdout, stderr=stderr, cwd=work, env=environment,
            pass_fds=[guard], start_new_session=True,
        )  # fmt: skip
    supervisor.communicate(pickle.dumps(orders))
    leader = draft.with_suffix(".pid")
    if supervisor.returncode and leader.exists() and leader.read_text():
        end_group(int(leader.read_text()))
    leader.unlink(missing_ok=True)
