"""SIGKILL the driver and its workers at seeded random moments, then audit the simulators' own log."""

import argparse
import contextlib
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

MODELS = """
import math, random, time
from pathlib import Path

def note(word, key):
    with open(Path(__file__).with_name("log"), "a") as log:
        log.write(f"{word} {key}\\n")

def simulate(key, value):
    note("start", key)
    time.sleep(random.Random(key).uniform(0.2, 3))
    note("finish", key)
    return value

def f(a, b):
    return simulate(f"f:{a!r}:{b!r}", abs(math.sin(5 * a)) * b)

def g(c, w):
    return simulate(f"g:{c!r}:{w!r}", abs(w - c))
"""
FILE = """
inputs = { a = [0, 1], b = [0, 1], c = [0, 1] }
models.f = { python = "models.py:f", outputs = ["w"] }
models.g = { python = "models.py:g", outputs = ["y"] }
campaign = { initial = 8, kernel = "matern-1.5", parallel = 4 }
"""


def ours(folder):
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.environ().get("LINKGASP_SOAK") == str(folder):
                found.append(process)
    return found


def logged(folder, word):
    return Counter(line.split()[1] for line in (folder / "log").read_text().splitlines() if line.startswith(word))


def soak(folder, kills, rng):
    (folder / "models.py").write_text(MODELS)
    (folder / "soak.toml").write_text(FILE)
    (folder / "log").touch()

    def drive(budget):
        command = [Path(sys.executable).with_name("linkgasp"), "run", "soak.toml", "--workers=2", f"--budget={budget}"]
        with open(folder / "driver.log", "a") as log:
            environment = os.environ | {"LINKGASP_SOAK": str(folder)}
            return subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)

    driver, tally = drive(4000), Counter()
    try:
        while tally["driver"] + tally["worker"] < kills:
            # Most kills wait for a new run to start, or they would all fall on processes that are starting up.
            started, deadline = logged(folder, "start").total(), time.monotonic() + 120 * (rng.random() < 0.75)
            while logged(folder, "start").total() == started and time.monotonic() < deadline and driver.poll() is None:
                time.sleep(0.05)
            time.sleep(rng.uniform(0, 1.5))
            if driver.poll() is not None:
                sys.exit("The driver stopped by itself:\n" + (folder / "driver.log").read_text()[-3000:])
            tally["mid-run"] += bool(logged(folder, "start") - logged(folder, "finish"))
            workers = [
                child for child in psutil.Process(driver.pid).children() if child.status() != psutil.STATUS_ZOMBIE
            ]
            if workers and rng.random() < 0.6:
                rng.choice(workers).kill()
                tally["worker"] += 1
            else:
                driver.kill(), driver.wait()
                driver = drive(4000)
                tally["driver"] += 1
    finally:
        driver.kill(), driver.wait()
    budget = logged(folder, "start").total() + 8
    if drive(budget).wait(300):
        sys.exit("The last driver failed:\n" + (folder / "driver.log").read_text()[-3000:])
    return tally, budget


def audit(folder, tally, budget):
    events = [json.loads(line) for line in (folder / "runs/soak/journal.jsonl").read_text().splitlines()]
    keys = {
        e["id"]: ":".join([e["model"], *map(repr, e["inputs"].values())]) for e in events if e["event"] == "proposed"
    }
    recorded = Counter(keys[e["id"]] for e in events if e["event"] == "finished" and e["status"] == "ok")
    faults = {
        "lost": len(logged(folder, "finish").keys() - recorded.keys()),
        "started twice": sum(count > 1 for count in logged(folder, "start").values()),
        "recorded twice": sum(count > 1 for count in recorded.values()),
        "processes left": len(psutil.wait_procs(ours(folder), 10)[1]),
    }
    print(
        f"Kills: {tally['driver']} of the driver and {tally['worker']} of a worker, {tally['mid-run']} with runs going."
    )
    print(f"Runs: {recorded.total()} of a budget of {budget}; " + ", ".join(f"{k} {v}" for k, v in faults.items()))
    return any(faults.values()) or recorded.total() != budget


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(audit(Path(scratch), *soak(Path(scratch), options.kills, random.Random(options.seed))))
