"""Check that a change to the code leaves seeded campaigns and their answers the same, bit for bit.

Run it with `--save FILE` before the change, and with `--against FILE` after it, on the same machine.
It uses only released names, so the same script runs on an earlier release.
"""

import argparse
import hashlib
import json
import logging
import math
import random
import sys
import tempfile
import warnings
from pathlib import Path

import xarray as xr

import emulation
from orchestrator import Campaign
from simulators import Choice, Input, Model, System, Variable, load

SQUARE = {"x": (0, 1), "z": (0, 1)}
# These parts of a journal's lines differ between any two campaigns.
VARYING = {"time", "after", "started", "seconds", "simulator", "simulators", "directory", "seconds_left"}


def chain(first, second, inputs=SQUARE, **options):
    return System(inputs, [Model("f", first, outputs=["w"]), Model("g", second, outputs=["y"])], **options)


def plain():
    return chain(lambda x: math.sin(3 * x), lambda w, z: w * z + z * z)


def field():
    def series(x, kind):
        return [math.exp(x * step / 3 + (kind == "a") / 4) + math.sin(step * x) for step in range(9)]

    variables = {"w": Variable(scale="log", dims=["t"])}
    return chain(series, lambda w, z: w.mean() * (1 + z), SQUARE | {"kind": Choice(["a", "b"])}, variables=variables)


def loop():
    variables = {"w": Variable(scale="log")}
    options = {"outputs": ["y"], "guesses": {"y": 1}, "variables": variables, "constraints": ["x + z < 1.8"]}
    return chain(lambda x, y: math.exp(x - 0.9 * y), lambda w, z: w * (2 + z), **options)


def noisy():
    def draw(x, seed):
        return math.exp(random.Random(seed).gauss(math.sin(2 * x), 0.004 * 5**x))

    models = [Model("f", draw, outputs=["w"], seed="seed"), Model("g", lambda w, z: w * (1 + z), outputs=["y"])]
    return System(SQUARE, models, variables={"w": Variable(scale="log")})


def mixed():
    def fails_in_a_corner(x, n, fuel):
        return math.nan if x > 0.9 else 10 ** (3 * x + n / 4 + (fuel == "H2"))

    inputs = SQUARE | {"n": Input(1, 4, integer=True), "fuel": Choice(["H2", "CO", "NH3"])}
    options = {"variables": {"y": Variable(scale="logit")}, "constraints": ['fuel != "H2" or x + z < 1.5']}
    return chain(fails_in_a_corner, lambda w, z: 1 / (1 + w**0.3 * (0.1 + z)), inputs, **options)


# Each case has a system, its settings and a budget.
CASES = {
    "satellite": (lambda: load("satellite"), {}, 40),
    "field": (field, {}, 28),
    "loop": (loop, {}, 24),
    "noisy": (noisy, {}, 34),
    "mixed": (mixed, {"scale": "auto"}, 28),
    "paper": (lambda: load("synthetic"), {"rule": "variance", "kernel": "matern-2.5", "trend": "linear"}, 28),
    "minimum": (plain, {"goal": {"minimise": "y + 0.1 * x", "subject_to": ["w * w >= 0.3"]}}, 17),
    "threshold": (plain, {"goal": {"threshold": {"y": 1.9}}}, 17),
    "posterior": (plain, {"goal": {"observed": {"y": 1.0}, "error": {"y": 0.05}}}, 16),
    "distributions": (plain, {"goal": {"laws": {"x": "norm(0.5, 0.1)"}}}, 17),
}


def digest(value):
    if isinstance(value, xr.Dataset):
        value = value.to_dict()
    return hashlib.sha256(json.dumps(without_varying(value), default=str).encode()).hexdigest()[:16]


def without_varying(value):
    if isinstance(value, dict):
        return {key: without_varying(each) for key, each in value.items() if key not in VARYING}
    return [without_varying(each) for each in value] if isinstance(value, list) else value


def results_of(case, folder):
    """A digest of each line of the case's journal, and of each answer that its emulator gives."""
    make_system, settings, budget = CASES[case]
    system = make_system()
    campaign = Campaign(system, folder, seed=1, **settings).run(budget, inline=True, progress=False)
    yield "status", campaign.status()
    campaign.ask(12)
    for number, line in enumerate((folder / "journal.jsonl").read_text().splitlines()):
        event = json.loads(line)
        if event["event"] == "campaign":
            del event["id"]
        yield f"journal line {number + 1} ({event['event']})", event

    emulator = Campaign.open(folder).emulator
    points = system.feasible(12, seed=2)
    if "goal" in settings:
        options = {"draws": 20} if case == "posterior" else {}
        yield "answer", campaign.answer(**options)
        return
    yield "predict", emulator.predict(points, interval=0.9, noise=True, outputs=emulator.variables)
    yield "decompose", emulator.decompose(points)
    yield "sample", emulator.sample(points, 5)
    yield "gradient", emulator.gradient(points)
    yield "leave_one_out", emulation.leave_one_out(emulator)
    yield "cross_validate", emulation.cross_validate(emulator, folds=2)
    yield "outliers", emulation.outliers(emulator)
    yield "propagate_uncertainty", emulation.propagate_uncertainty(emulator, samples=128)
    yield "sobol_indices", emulation.sobol_indices(emulator, samples=64)
    output = emulator.outputs[0]
    observed = {output: emulator.predict(points)[output].values[0]}
    yield "history_match", emulation.history_match(emulator, observed, error={output: 0.1}, samples=64)
    emulator.save(folder / "emulator.nc")
    yield "saved emulator", xr.load_dataset(folder / "emulator.nc", engine="h5netcdf")
    yield "loaded emulator", emulation.LinkedGaSP.load(folder / "emulator.nc").predict(points)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--save", type=Path, help="write the digests here")
    parser.add_argument("--against", type=Path, help="compare the digests with those in this file")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", emulation.EmulationWarning)

    expected = json.loads(arguments.against.read_text()) if arguments.against else {}
    found = {}
    for case in arguments.cases or CASES:
        with tempfile.TemporaryDirectory() as folder:
            found[case] = {name: digest(value) for name, value in results_of(case, Path(folder))}
        if arguments.against:
            names = found[case] | expected[case]
            changed = [name for name in names if found[case].get(name) != expected[case].get(name)]
            print(f"{case}: " + (f"{len(changed)} differ: {'; '.join(changed[:4])}" if changed else "the same"))
    if arguments.save:
        arguments.save.write_text(json.dumps(found, indent=1))
    return int(bool(arguments.against) and any(found[case] != expected[case] for case in found))


if __name__ == "__main__":
    sys.exit(main())
