"""A campaign whose simulator logs its own starts and finishes, and waits at a gate that the test holds."""

import json
from collections import Counter

from processes import alive

MODELS = """
import math, os, time
from pathlib import Path

import beside

WATCH = Path({watch!r})

def note(word, x):
    with open(WATCH / "log", "a") as log:
        log.write(f"{{word}} {{x!r}} {{os.getpid()}}\\n")

def f(x):
    note("start", x)
    started = [line.split()[1] for line in (WATCH / "log").read_text().splitlines() if line.startswith("start")]
    mine = started.index(repr(x))
    while mine >= {free} and not (WATCH / "open").exists() and not (WATCH / f"open-{{os.getpid()}}").exists():
        time.sleep(0.05)
    note("finish", x)
    return math.sin(beside.FREQUENCY * x)
"""


class Gated:
    """The first `free` runs to start pass straight through. The rest wait for `open`."""

    def __init__(self, folder, free, budget, extra="", model=""):
        self.free = free
        self.watch = folder / "watch"
        self.home = folder / "home"
        self.watch.mkdir()
        self.home.mkdir()
        (self.watch / "log").touch()
        (self.home / "beside.py").write_text("FREQUENCY = 5")
        (self.home / "models.py").write_text(MODELS.format(watch=str(self.watch), free=free))
        self.file = self.home / "c.toml"
        self.directory = self.home / "runs/c"
        self.file.write_text(
            f'[inputs]\nx = [0, 1]\n[models.f]\npython = "models.py:f"\noutputs = ["y"]\n{model}\n'
            f"[campaign]\ninitial = 4\nbudget = {budget}\n{extra}"
        )

    def open(self, *pids):
        """For these runs, or for all."""
        for name in [f"open-{pid}" for pid in pids] or ["open"]:
            (self.watch / name).touch()

    def lines(self, word):
        """The input and the process id, as text, of each "start" or "finish" that the simulator has logged."""
        return [line.split()[1:] for line in (self.watch / "log").read_text().splitlines() if line.startswith(word)]

    def count(self, word):
        """How often each input has had a "start", or a "finish"."""
        return Counter(float(x) for x, _ in self.lines(word))

    def waiting(self):
        """The process ids of runs that started and have not finished, less any free one that is passing through."""
        started, finished = self.lines("start"), self.lines("finish")
        free = {x for x, _ in started[: self.free]}
        return {int(pid) for x, pid in started if x not in free and [x, pid] not in finished}

    def at_the_gate(self):
        """Those of them that are still alive."""
        return set(filter(alive, self.waiting()))

    def events(self, kind):
        path = self.directory / "journal.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [event for event in map(json.loads, lines) if event["event"] == kind]

    def recorded(self):
        """How often the journal has a success for each input."""
        successes = [event["id"] for event in self.events("finished") if event["status"] == "ok"]
        inputs = {event["id"]: event["inputs"]["x"] for event in self.events("proposed") if event["model"] == "f"}
        return Counter(inputs[id] for id in successes if id in inputs)
