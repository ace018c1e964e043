"""What each batch system says of its jobs, and how it writes a time limit."""

import getpass
import math
import re
import subprocess
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Listed:
    stage: Literal["", "began", "ended"]
    reason: str = ""
    left: float | None = None  # seconds of walltime, where the queue tells


@dataclass(frozen=True, slots=True)
class _Lister:
    """Each job has a line that starts with its id. The patterns are sought in the rest of it."""

    command: tuple[str, ...]
    began: str
    ended: str  # or it never can begin


_PBS = _Lister(("qstat", "-u", "{user}"), r" R +\S+$", r" [CF] +\S+$")
_LISTERS = {
    "slurm": _Lister(
        ("squeue", "--noheader", "--all", "--states=all", "--user={user}", "--format=%i %T %L %r"),
        "^RUNNING ",
        "^(COMPLETED|CANCELLED|FAILED|TIMEOUT|NODE_FAIL|OUT_OF_MEMORY|BOOT_FAIL|DEADLINE|PREEMPTED) "
        "|Partition(TimeLimit|NodeLimit|Config)|PerJobLimit|requeued held",
    ),
    "pbs": _PBS,
    "moab": _PBS,
    "sge": _Lister(("qstat", "-u", "{user}"), r" R?r +\d+/", r" E\w+ +\d+/"),
    "lsf": _Lister(("bjobs", "-w"), " RUN ", " (DONE|EXIT) "),
    "htcondor": _Lister(("condor_q", "-af:j", "JobStatus", "HoldReason"), "^2 ", "^[345] "),
}


def walltime_seconds(text: str, kind: str) -> float | None:
    """Read a batch system's time limit, or return None for one like "unlimited"."""
    days, _, clock = str(text).rpartition("-")
    try:
        parts, whole_days = [float(part) for part in clock.split(":")], float(days or 0)
    except ValueError:
        return None
    if days or len(parts) == 3 or kind == "oar" or (kind == "lsf" and len(parts) == 2):
        units: tuple[int, ...] = (3600, 60, 1)
    else:
        units = (1,) if len(parts) == 1 and kind in ("pbs", "sge", "moab") else (60, 1)
    return 86400 * whole_days + sum(part * unit for part, unit in zip(parts, units, strict=False))


def read_listing(kind: str, text: str) -> dict[str, Listed]:
    lister, found = _LISTERS[kind], {}
    for id, rest in re.findall(r"^ *(\d+(?:\.\d+(?= ))?)\S* +(.*\S)", text, re.MULTILINE):
        if re.search(lister.ended, rest):
            found[id] = Listed("ended", " ".join(rest.split()))
        elif kind != "slurm":
            found[id] = Listed("began" if re.search(lister.began, rest) else "")
        elif re.search(lister.began, rest):
            left = walltime_seconds(rest.split()[1], kind)
            found[id] = Listed("began", left=math.inf if "UNLIMITED" in rest else left)
        else:
            found[id] = Listed("", "".join(rest.split(maxsplit=2)[2:]).replace("None", ""))
    return found


def listing(kind: str) -> dict[str, Listed] | None:
    """The user's jobs by id, or None if the queue is of an unknown kind or does not answer."""
    if kind not in _LISTERS:
        return None
    try:
        command = [part.replace("{user}", getpass.getuser()) for part in _LISTERS[kind].command]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, timeout=60, check=True)
    except (OSError, KeyError, subprocess.SubprocessError):
        return None
    return read_listing(kind, done.stdout.decode(errors="replace"))
