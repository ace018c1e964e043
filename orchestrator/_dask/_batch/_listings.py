"""What each batch system says of its jobs, and how it writes a time limit."""

import getpass
import math
import re
import subprocess
from dataclasses import dataclass
from typing import Literal

# A listing is made in the background, so a busy queue may take this long. After that it counts as not answering.
_LISTING_SECONDS = 60
_MINUTE = 60
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR
# A line that starts with a job's id, and the rest of it. HTCondor's "7.0" is an id, and PBS's "7.server" is 7.
_JOB_LINE = re.compile(r"^ *(\d+(?:\.\d+(?= ))?)\S* +(.*\S)", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class Listed:
    """What the queue says of one job."""

    stage: Literal["", "began", "ended"]  # "" while it waits
    reason: str = ""  # why it waits, or how it ended
    left: float | None = None  # seconds of walltime, where the queue tells


@dataclass(frozen=True, slots=True)
class _Lister:
    """The command that lists jobs, and the patterns that are sought in a job's line, after its id."""

    command: tuple[str, ...]
    began: str
    ended: str  # it also matches a job that never can begin


# A PBS line ends with the state and a time, as in "R 00:05". In an SGE line a date follows the state: "r 01/31/2025".
_PBS = _Lister(("qstat", "-u", "{user}"), began=r" R +\S+$", ended=r" [CF] +\S+$")
_LISTERS = {
    "slurm": _Lister(
        ("squeue", "--noheader", "--all", "--states=all", "--user={user}", "--format=%i %T %L %r"),
        began="^RUNNING ",
        ended="^(COMPLETED|CANCELLED|FAILED|TIMEOUT|NODE_FAIL|OUT_OF_MEMORY|BOOT_FAIL|DEADLINE|PREEMPTED) "
        "|Partition(TimeLimit|NodeLimit|Config)|PerJobLimit|requeued held",
    ),
    "pbs": _PBS,
    "moab": _PBS,
    "sge": _Lister(("qstat", "-u", "{user}"), began=r" R?r +\d+/", ended=r" E\w+ +\d+/"),
    "lsf": _Lister(("bjobs", "-w"), began=" RUN ", ended=" (DONE|EXIT) "),
    "htcondor": _Lister(("condor_q", "-af:j", "JobStatus", "HoldReason"), began="^2 ", ended="^[345] "),
}


def walltime_seconds(text: str, kind: str) -> float | None:
    """Read a time limit as this kind of batch system does, or return None for one like "unlimited"."""
    days_text, _, clock = str(text).rpartition("-")
    try:
        days = float(days_text or 0)
        parts = [float(part) for part in clock.split(":")]
    except ValueError:
        return None
    if days_text or len(parts) == 3 or kind == "oar" or (kind == "lsf" and len(parts) == 2):
        units = [_HOUR, _MINUTE, 1]
    elif len(parts) == 1 and kind in ("pbs", "sge", "moab"):
        units = [1]
    else:
        units = [_MINUTE, 1]
    return _DAY * days + sum(part * unit for part, unit in zip(parts, units, strict=False))


def read_listing(kind: str, text: str) -> dict[str, Listed]:
    """Read the output of a batch system's listing command, by the jobs' ids."""
    return {id: _read_job(kind, line) for id, line in _JOB_LINE.findall(text)}


def _read_job(kind: str, line: str) -> Listed:
    lister = _LISTERS[kind]
    if re.search(lister.ended, line):
        return Listed("ended", " ".join(line.split()))
    has_begun = re.search(lister.began, line)
    if kind != "slurm":
        return Listed("began" if has_begun else "")
    # Only Slurm says more. Its line holds the state, the time left and the reason.
    if has_begun:
        left = math.inf if "UNLIMITED" in line else walltime_seconds(line.split()[1], kind)
        return Listed("began", left=left)
    reason = "".join(line.split(maxsplit=2)[2:])
    return Listed("", reason.replace("None", ""))


def list_jobs(kind: str) -> dict[str, Listed] | None:
    """List the user's jobs by id, or return None if the queue is of an unknown kind or does not answer."""
    if kind not in _LISTERS:
        return None
    try:
        command = [word.replace("{user}", getpass.getuser()) for word in _LISTERS[kind].command]
        done = subprocess.run(
            command, capture_output=True, stdin=subprocess.DEVNULL, timeout=_LISTING_SECONDS, check=True
        )
    except (OSError, KeyError, subprocess.SubprocessError):  # KeyError: the user has no name on this host
        return None
    return read_listing(kind, done.stdout.decode(errors="replace"))
