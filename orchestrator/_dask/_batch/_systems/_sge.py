"""Grid Engine, by qsub(1), qstat(1), sge_types(5) and queue_conf(5)."""

import os
import re
import shutil
from collections.abc import Sequence

from ._replies import JobId, Listed
from ._request import HOUR, MINUTE, Request, clock_seconds, last, option_values, resource_values
from ._system import LABEL, BatchSystem

# An array's tasks follow its number, as in "12.1-4:1".
_JOB = r"(?P<number>\d+)(?:\.\d+-\d+:\d+)?"
# The hard limit kills a job, and the soft one sends it a signal that a worker does not survive.
_TIME_LIMITS = ("h_rt", "s_rt")
# A line that only csh can run. A prologue with one was written for the queue's own shell, whatever the shebang says.
_CSH_LINE = re.compile(r"^[ \t]*(setenv |unsetenv |set \w+ ?=|(un)?limit |source \S+\.t?csh\b)", re.MULTILINE)


class GridEngine(BatchSystem):
    kind = "sge"
    submit_program = "qsub"
    unset_variables = ("SGE_DEBUG_LEVEL",)

    sentences = (re.compile(LABEL + rf"Your job(?:-array)? {_JOB} \(.*\) has been submitted\.?"),)
    bare_ids = (re.compile(_JOB),)  # under -terse

    # The state is the word before the date.
    row = re.compile(r"(?P<number>\d+) +\d+\.\d+ .* (?P<state>[A-Za-z]+) +\d+[/-]\d+[/-]\d+[ T].*")
    heading = re.compile(r"job-ID +prior")
    no_such_job = re.compile(r"job .* does not exist|is already in deletion")

    def _options(self, request: Request) -> list[str]:
        """Directives count anywhere in the script, and the command line overrides them."""
        return request.directives("#$", anywhere=True) + request.flags(self.submit_program)

    def walltime(self, request: Request) -> str:
        options = _without_soft_requests(self._options(request))
        return self.shortest([last(resource_values(options, name)) for name in _TIME_LIMITS])

    def seconds(self, walltime: str) -> float | None:
        """Read seconds as C writes an integer, or H:M:S, in which a zero may be left out."""
        if re.fullmatch(r"0[xX][0-9a-fA-F]+", walltime):
            return int(walltime, 16) or None
        if re.fullmatch(r"0[0-7]+", walltime):
            return int(walltime, 8) or None
        filled = ":".join(part or "0" for part in walltime.split(":"))
        return clock_seconds(filled, [(1,), (HOUR, MINUTE, 1)]) or None

    def shell(self, request: Request) -> str:
        """By default the shebang is ignored. Without -S the script goes to the queue's shell, which is often csh."""
        return last(option_values(self._options(request), "-S"))

    def header(self, header: str, request: Request) -> str:
        """Ask for the shell that the shebang names, unless the user has chosen one."""
        if self.shell(request) or not request.interpreter or _CSH_LINE.search(request.script):
            return header
        return f"{header}\n#$ -S {_path_of(request.interpreter)}"

    def list_command(self, jobs: Sequence[JobId], user: str) -> list[str]:
        """Name the user and the states, since a .sge_qstat file may give other defaults for both."""
        return ["qstat", "-u", user, "-s", "prs"]

    def read_row(self, row: re.Match[str], job: JobId) -> Listed | None:
        state = row["state"]
        letters = set(state)
        if "E" in letters:
            return Listed("ended", f"it is in the error state {state}, as when its log cannot be written")
        if letters & set("dz"):
            return Listed("ended", "deleted")
        if letters & set("sST"):
            return Listed("waiting", "suspended")
        if "r" in letters:
            return Listed("began")
        if "q" in letters:
            return Listed("waiting", "held" if "h" in letters else "")
        return None


def _without_soft_requests(options: Sequence[str]) -> list[str]:
    """Leave out what follows -soft, up to the next -hard. Those are wishes, and set no limit."""
    kept = []
    is_hard = True
    for word in options:
        if word in ("-hard", "-soft"):
            is_hard = word == "-hard"
        elif is_hard:
            kept.append(word)
    return kept


def _path_of(shell: str) -> str:
    """Find a shell where the nodes are likeliest to have it too."""
    usual = os.path.join("/bin", shell)
    return usual if os.path.exists(usual) else shutil.which(shell) or usual
