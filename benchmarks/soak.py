"""Harm a running campaign at seeded random moments, then audit it against the simulators' own log.

`--kills` sends SIGKILL to the driver and its workers. `--faults` draws from SIGKILL, SIGTERM, SIGSTOP and a full disk,
and aims the signals at supervisors and simulators too. Its disk is a small tmpfs, in a mount namespace of its own.
With `--fields`, the models also pass and make series.
"""

import argparse
import contextlib
import json
import math
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from pathlib import Path

import psutil

from orchestrator import Campaign

MODELS = """
import math, os, random, sys, time

def note(word, key):
    with open(os.path.join(os.path.dirname(__file__), "log"), "a") as log:
        log.write(f"{word} {key} {os.getsid(0)} {time.time()}\\n")

def f(a, b):
    note("start", key := f"f:{a!r}:{b!r}")
    time.sleep(random.Random(key).uniform(0.2, 3))
    note("finish", key)
    return {"w": abs(math.sin(5 * a)) * b, "T": [a * k + b for k in range(2000)]}

if __name__ == "__main__":  # a solver that prints its iterations, and never checks that it could
    c, w = map(float, sys.argv[1:])
    note("start", key := f"g:{c!r}:{w!r}")
    for step in range(20, -1, -1):
        time.sleep(random.Random(key).uniform(0.2, 3) / 21)
        try:
            os.write(1, f"y = {abs(w - c) + step!r}\\n".encode() * 100)
        except OSError:
            pass
    if os.path.exists("T.csv"):
        lines = ["S", *(repr(c * float(row.split(",")[1])) for row in open("T.csv").readlines()[1:]), ""]
        try:
            os.write(os.open("S.txt", os.O_WRONLY | os.O_CREAT), "\\n".join(lines).encode())
        except OSError:
            pass
    note("finish", key)
"""
FILE = """
inputs = {{ a = [0, 1], b = [0, 1], c = [0, 1] }}
models.f.python = "models.py:f"
models.g.command = ["{python}", "-S", "models.py", "{{c}}", "{{w}}"]
campaign = {{ initial = 8, kernel = "matern-1.5", parallel = 4, retries = 1000 }}
"""
SCALARS = """
models.f.outputs = ["w"]
models.g.inputs = ["c", "w"]
models.g.outputs = ["y"]
"""
FIELDS = """
variables = { T.dims = ["k"], S.dims = ["k"] }
models.f.outputs = ["w", "T"]
models.g.inputs = ["c", "w", "T"]
models.g.outputs = ["y", "S"]
models.g.arrays = { T = "T.csv", S = "S.txt" }
"""
TRUTH = {"f": lambda a, b: {"w": abs(math.sin(5 * a)) * b}, "g": lambda c, w: {"y": abs(w - c)}}
TARGETS = {
    "SIGKILL": ["driver", "worker", "worker", "supervisor"],  # a simulator that is killed outright has failed
    "SIGTERM": ["driver", "worker", "supervisor", "simulator"],
    "SIGSTOP": ["driver", "worker", "supervisor", "simulator"],
    "full disk": ["disk"],
}


class Soak:
    def __init__(self, folder, rng, fields):
        self.folder, self.rng, self.tally, self.frozen = folder, rng, Counter(), []
        self.cut = set()  # the sessions of runs that a fault was meant to end
        self.spells = []  # when the disk was full, or a driver was ending its runs
        self.excusable = False  # whether this driver has been given a reason to stop
        (folder / "models.py").write_text(MODELS)
        (folder / "soak.toml").write_text(FILE.format(python=sys.executable) + (FIELDS if fields else SCALARS))
        (folder / "log").touch()

    def ours(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("LINKGASP_SOAK") == str(self.folder):
                    found.append(process)
        return found

    def logged(self, word):
        """Each line's run, session and time."""
        lines = (line.split() for line in (self.folder / "log").read_text().split("\n")[:-1])
        return [(key, int(session), float(when)) for first, key, session, when in lines if first == word]

    def going(self):
        sessions = {session for _, session, _ in self.logged("start")} - {s for _, s, _ in self.logged("finish")}
        return sorted(session for session in sessions if psutil.pid_exists(session))

    def drive(self, budget=4000):
        command = [Path(sys.executable).with_name("linkgasp"), "run", "soak.toml", "--workers=2", f"--budget={budget}"]
        with open(self.folder / "driver.log", "a") as log:
            environment = os.environ | {"LINKGASP_SOAK": str(self.folder)}
            self.driver = subprocess.Popen(command, cwd=self.folder, env=environment, stdout=log, stderr=log)
        self.excusable = any(start < time.time() < end + 5 for start, end, what in self.spells if what == "disk")

    def give_up(self, why):
        sys.exit(f"{why}:\n" + (self.folder / "driver.log").read_text()[-3000:])

    def keep_driving(self):
        if self.driver.poll() is not None:
            if not self.excusable:
                self.give_up("The driver stopped by itself")
            self.drive()

    def wait_a_while(self):
        """Most faults wait for a run to be going, or they would all fall on processes that are starting up."""
        started, deadline = len(self.logged("start")), time.monotonic() + 180
        patient = self.rng.random() < 0.75
        while patient and len(self.logged("start")) == started:
            self.keep_driving()
            if time.monotonic() > deadline:
                self.give_up("No run has started for three minutes")
            time.sleep(0.05)
        time.sleep(self.rng.uniform(0, 1.5))
        self.keep_driving()

    def victims(self, target):
        if target == "driver":
            return [psutil.Process(self.driver.pid)]
        if target == "worker":
            return [p for p in psutil.Process(self.driver.pid).children() if p.status() != psutil.STATUS_ZOMBIE]
        supervisors = [psutil.Process(session) for session in self.going()]
        return supervisors if target == "supervisor" else [p.children(recursive=True)[-1] for p in supervisors]

    def fill_disk(self):
        began, self.excusable = time.time(), True
        with contextlib.suppress(OSError), open(self.folder / "runs/filler", "wb", buffering=0) as filler:
            while True:
                filler.write(bytes(2**20))
        time.sleep(self.rng.uniform(0.1, 2))
        (self.folder / "runs/filler").unlink(missing_ok=True)
        self.spells.append((began, time.time(), "disk"))

    def harm(self, kind, target):
        """Whether there was anything to harm."""
        if target == "disk":
            self.fill_disk()
            return True
        try:
            victim, began = self.rng.choice(self.victims(target)), time.time()
            session = os.getsid(victim.pid)
            victim.send_signal(getattr(signal, kind))
        except (IndexError, psutil.Error, ProcessLookupError):
            return False
        if kind == "SIGSTOP":
            self.frozen.append(threading.Timer(self.rng.uniform(0.5, 8), thaw, [victim]))
            self.frozen[-1].start()
        elif target == "driver":
            self.driver.wait(120)
            self.spells += [(began, time.time(), "driver")] * (kind == "SIGTERM")
            self.drive()
        elif target != "worker":
            self.cut.add(session)
        return True

    def run(self, count, targets):
        self.drive()
        try:
            while self.tally.total() < count:
                self.wait_a_while()
                kind, going = self.rng.choice(list(targets)), bool(self.going())
                if self.harm(kind, target := self.rng.choice(targets[kind])):
                    self.tally[kind, target, going] += 1
        finally:
            self.driver.kill(), self.driver.wait()
            for timer in self.frozen:
                timer.join()
        budget = Campaign.open(self.folder / "runs/soak").runs().sizes["run"] + 8
        for _ in range(3):  # a run that met the last full disk may yet stop a driver
            self.drive(budget)
            if not self.driver.wait(300) or "full disk" not in targets:
                break
        if self.driver.returncode:
            self.give_up("The last driver failed")
        return budget

    def had_cause(self, key, session, began, ended):
        """Whether a fault ended this attempt, or filled the disk under its program."""
        spells = (what for start, end, what in self.spells if start < ended + 1 and began < end + 1)
        return session in self.cut or any(what == "driver" or key.startswith("g") for what in spells)

    def wrong_arrays(self):
        """Reading checks each against its digest, so one that is lost or torn is an error."""
        campaign = Campaign.open(self.folder / "runs/soak")
        if not campaign.system.fields:
            return 0
        f, g = campaign.runs("f"), campaign.runs("g")
        return int((f.a * f.k + f.b != f.T).any("k").sum() + (g.c * g.T != g.S).any("k").sum())

    def audit(self, budget):
        lines = (self.folder / "runs/soak/journal.jsonl").read_text().splitlines()
        events = list(map(json.loads, lines))
        proposed = {e["id"]: e for e in events if e["event"] == "proposed"}
        results = [(proposed[e["id"]], e) for e in events if e["event"] == "finished"]
        good = [
            (run | {"inputs": numbers(run["inputs"])}, numbers(e["outputs"]))
            for run, e in results
            if e["status"] == "ok"
        ]
        recorded = Counter(":".join([run["model"], *map(repr, run["inputs"].values())]) for run, _ in good)
        finished, attempts = {(key, session): when for key, session, when in self.logged("finish")}, defaultdict(list)
        for key, session, when in self.logged("start"):
            attempts[key].append((key, session, when, finished.get((key, session), when + 12)))
        earlier = [attempt for tries in attempts.values() for attempt in tries[:-1]]
        faults = {
            "lost": len({key for key, _ in finished} - recorded.keys()),
            "started twice": sum(not self.had_cause(*attempt) for attempt in earlier),
            "recorded twice": sum(count > 1 for count in recorded.values()),
            "processes left": len(psutil.wait_procs(self.ours(), 10)[1]),
            "wrong": sum(outputs != TRUTH[run["model"]](**run["inputs"]) for run, outputs in good),
            "blamed": len(results) - len(good),
            "arrays wrong": self.wrong_arrays(),
        }
        aimed = Counter()
        for (kind, target, _), count in sorted(self.tally.items()):
            aimed[kind if target == "disk" else f"{kind} to {target}"] += count
        going = sum(count for (*_, going), count in self.tally.items() if going)
        print(f"Faults: {', '.join(f'{name} {count}' for name, count in aimed.items())}; {going} with runs going.")
        whole = sum(attempt[:2] in finished for attempt in earlier)
        print(f"Attempts that were made again: {len(earlier)}, of which {whole} had reached their last line.")
        print(f"Runs: {recorded.total()} of a budget of {budget}; " + ", ".join(f"{k} {v}" for k, v in faults.items()))
        return any(faults.values()) or recorded.total() != budget


def numbers(values):
    return {name: value for name, value in values.items() if not isinstance(value, dict)}


def thaw(process):
    with contextlib.suppress(psutil.Error):
        process.resume()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, help="how many SIGKILLs to send, in place of --faults")
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--fields", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if not options.kills and "LINKGASP_SOAK_MOUNTS" not in os.environ:
        os.environ["LINKGASP_SOAK_MOUNTS"] = "own"
        os.execvp("unshare", ["unshare", "-rm", sys.executable, *sys.argv])
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        soak = Soak(Path(scratch), random.Random(options.seed), options.fields)
        if options.kills:
            return soak.audit(soak.run(options.kills, {"SIGKILL": ["driver"] * 2 + ["worker"] * 3}))
        (disk := Path(scratch, "runs")).mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={32 + options.faults // 4}m", "tmpfs", disk], check=True)
        stack.callback(subprocess.run, ["umount", "--lazy", disk])
        return soak.audit(soak.run(options.faults, TARGETS))


if __name__ == "__main__":
    sys.exit(main())
