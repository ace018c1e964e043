"""Break each guard against a lost or repeated run, in a copy of the project, and see whether a test notices."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
RECORD = "tests/orchestrator/record/test_writers.py tests/orchestrator/record/test_acknowledged.py"
RUNNING = "tests/orchestrator/running/test_repeats.py tests/orchestrator/running/test_results.py"
KILLED_DRIVER = "tests/orchestrator/execution/test_interruptions.py -k killed_drivers"
RUN_LOCK = ("_running/_task.py", "take_lock(guard.fileno(), fcntl.LOCK_EX)", "pass")

# The file, what is replaced, what replaces it, and the tests that should notice.
BREAKS = {
    "the run's lock": (*RUN_LOCK, RUNNING),
    "the run's lock, under a killed driver": (*RUN_LOCK, KILLED_DRIVER),
    "the supervisor's hold on that lock": ("_running/_launch.py", "pass_fds=[guard, ", "pass_fds=[", KILLED_DRIVER),
    "the driver's lock on its folder": (
        "_record/_journal/_lock.py",
        "_take(folder_descriptor) is False",
        "False",
        RECORD,
    ),
    "the driver's lock on its file": (
        "_record/_journal/_lock.py",
        "taken = _take(file_descriptor)",
        "taken = True",
        RECORD,
    ),
    "the driver's heartbeat": ("_record/_journal/_lock.py", "os.utime(descriptor)", "pass", RECORD),
    "the chain of the journal's lines": ("_record/_journal/_journal.py", "after == self.last or", "True or", RECORD),
    "the writer's check of its own file": (
        "_record/_journal/_journal.py",
        "return os.path.samestat(",
        "return True or (",
        RECORD,
    ),
    "fsync of an event": ("_record/_journal/_journal.py", "os.fsync(self._held)", "pass", RECORD),
    "fsync of a new journal": ("_record/_journal/_journal.py", "os.fsync(file.fileno())", "pass", RECORD),
    "fsync of the journal's name": ("_record/_journal/_journal.py", "    sync_folder(path.parent)", "", RECORD),
    "undoing a failed write": ("_record/_journal/_journal.py", "== data[:written]:", "is None:", RECORD),
    "fsync of a result": ("_running/_draft.py", "os.fsync(file.fileno())", "pass", RUNNING),
    "fsync of a result's name": ("_running/_draft.py", "sync_folder(self.folder)", "pass", RUNNING),
    "the result file, read by a task": ("_running/_task.py", "folder.result() or _refusal", "_refusal", RUNNING),
    "the result file, read by the driver": (
        "_execution/_driver.py",
        "if result := self._executor.folder(run).result():",
        "if result := None:",
        "tests/orchestrator/execution/test_stops.py -k scheduler_frozen",
    ),
    "the result's reserve": ("_running/_launch.py", "draft.reserve(job.room)", "draft.reserve(4096)", RUNNING),
}


def noticed(file, old, new, tests):
    """The first test that fails."""
    with tempfile.TemporaryDirectory() as copy:
        for name in ("orchestrator", "tests"):
            shutil.copytree(ROOT / name, Path(copy, name), ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        source = Path(copy, "orchestrator", file)
        assert source.read_text().count(old) == 1, f"{file} has changed"
        source.write_text(source.read_text().replace(old, new))
        command = [sys.executable, "-m", "pytest", "-xq", *tests.split()]
        done = subprocess.run(command, cwd=copy, env=os.environ | {"PYTHONPATH": copy}, capture_output=True, text=True)
    assert done.returncode in (0, 1), done.stdout + done.stderr
    return next(iter(re.findall(r"^FAILED \S+::(\w+)", done.stdout, re.MULTILINE)), None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="?", default="", help="only the guards with these words in their names")
    words, missed = parser.parse_args().words, 0
    chosen = [name for name in BREAKS if words in name]
    for tests, (file, old, *_) in {BREAKS[name][-1]: BREAKS[name] for name in chosen}.items():
        if failed := noticed(file, old, old, tests):
            sys.exit(f"{failed} fails with nothing broken.")
    for name in chosen:
        test = noticed(*BREAKS[name])
        missed += test is None
        print(f"{name}: {test or 'NOT NOTICED'}", flush=True)
    sys.exit(missed)
