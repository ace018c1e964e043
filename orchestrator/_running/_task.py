"""What a worker is asked to do: make a run, cancel runs, or say which runs it has.

Dask may call `execute` twice for the same run, at once or later, so the guard against a repeat is on disk. The task
takes the lock of the run's folder, and starts an attempt only if the folder holds no result.
"""

import fcntl
import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from simulators import Model

from .._stored import (
    DRIVER_LOCK,
    JOURNAL,
    SILENCE,
    Abandoned,
    CutOff,
    Fatal,
    NeedsFiles,
    Outcome,
    is_locked,
    open_plain,
    take_lock,
)
from . import _shipping
from ._folder import RunFolder
from ._job import Job
from ._launch import Site, launch

# What another host does to a shared folder shows only by looking, which is done this often.
_POLL_SECONDS = 0.5
# The campaign's id lies within this many bytes of the start of its journal.
_HEADER_BYTES = 200

# What a worker may lack of the guarantee that no run is repeated: the campaign's folder, or locks that reach it.
Lack = Literal["folder", "locks"]


@dataclass(frozen=True, slots=True)
class Report:
    """What a task returns to the driver."""

    outcome: Outcome
    lacks: Lack | None = None


def execute(job: Job, here: Model | None = None) -> Report:
    """Make the run, unless it has been made. `here` is the simulator itself, if it is to be called in this process."""
    is_shared = _sees_campaign(job.campaign, job.directory)
    fault = job.why_links_are_unusable()
    if fault:
        return Report(Fatal(fault))
    try:
        root = ""
        lacking = job.lacking_files() if here is None else []
        if lacking:
            root = str(_scratch(job.campaign) / job.bundle_name)
            if not os.path.isdir(root):
                if job.bundle is None:
                    return Report(NeedsFiles(lacking))
                _shipping.extract(job.bundle, Path(root))

        folder = RunFolder.within(job.directory if is_shared else _scratch(job.campaign), job.name)
        _make_folder(folder.path)
        lacks = _what_is_lacking(job, is_shared=is_shared)
        with open(open_plain(folder.lock, os.O_WRONLY | os.O_CREAT), "ab") as guard:
            take_lock(guard.fileno(), fcntl.LOCK_EX)
            while folder.is_going_elsewhere() and not folder.is_cancelled(job.driver):
                time.sleep(_POLL_SECONDS)
            outcome = folder.result() or _refusal(job, folder)
            if outcome is None:
                locks_reach = not lacks and not job.is_on_drivers_host()
                site = Site(folder, guard=guard.fileno(), root=root, is_shared=is_shared, locks_reach=locks_reach)
                outcome = launch(job, here, site)
            return Report(outcome, None if here else lacks)
    except OSError as error:
        return Report(Fatal(f"A worker cannot write the run's files: {error}"))


def cancel(campaign: str, directory: str, names: list[str], driver: str = "") -> None:
    """Tell the supervisors of the runs with these folders' names to end them."""
    base = _base(campaign, directory)
    for name in names:
        RunFolder.within(base, name).cancel(driver)


def runs_on_this_host(campaign: str, directory: str, names: list[str]) -> dict[str, Outcome | None]:
    """Find which of these runs this host has. Each name gives its result, or None if the run is still going."""
    base = _base(campaign, directory)
    kept: dict[str, Outcome | None] = {}
    for name in names:
        folder = RunFolder.within(base, name)
        is_running = folder.is_running()  # first, or a run could finish between the two looks and seem dead
        result = folder.result()
        if is_running or result:
            kept[name] = result
    return kept


def _sees_campaign(campaign: str, directory: str) -> bool:
    """Say whether this host has the campaign's own folder at that path, and can write there."""
    try:
        with open(open_plain(Path(directory, JOURNAL), os.O_RDONLY), "rb") as file:
            return campaign.encode() in file.read(_HEADER_BYTES) and os.access(directory, os.W_OK)
    except OSError:
        return False


def _scratch(campaign: str) -> Path:
    """Return this user's private folder for the campaign on this host, making it if need be."""
    folder = Path(tempfile.gettempdir(), f"linkgasp-{os.getuid()}-{campaign}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.stat().st_uid != os.getuid():
        raise PermissionError(f"{folder} belongs to another user")
    return folder


def _base(campaign: str, directory: str) -> Path:
    """Return the directory under which this host keeps the campaign's runs."""
    return Path(directory) if _sees_campaign(campaign, directory) else _scratch(campaign)


def _make_folder(path: Path) -> None:
    """Make a run's folder. One that another host has just made may refuse to be made and yet not show for a while."""
    if path.is_symlink():
        path.unlink()
    deadline = time.monotonic() + SILENCE
    while not path.is_dir():
        try:
            path.mkdir(parents=True, exist_ok=True)
        except FileExistsError as error:
            is_blocked_by_file = os.path.lexists(error.filename) and not os.path.isdir(error.filename)
            if is_blocked_by_file or time.monotonic() > deadline:
                raise
            time.sleep(_POLL_SECONDS)


def _what_is_lacking(job: Job, *, is_shared: bool) -> Lack | None:
    if not is_shared:
        return "folder"
    # The driver holds its lock, so a worker that finds it free is on a file system whose locks do not reach.
    if not is_locked(Path(job.directory, DRIVER_LOCK)):
        return "locks"
    return None


def _refusal(job: Job, folder: RunFolder) -> Outcome | None:
    """Return why no further attempt may start, or None. An earlier driver's order to cancel is removed."""
    if folder.is_cancelled(job.driver):
        return CutOff("The run was cancelled.")
    folder.uncancel()
    attempts = folder.counted_attempts()
    if attempts > job.retries:
        return Abandoned(f"The run was started {attempts} times, and interrupted each time.")
    return None
