"""Measure exact formulas and shared models: a flood chain, the battery and bracket examples, and three equal stages.

    python benchmarks/formulas.py FOLDER run flood battery bracket stages --seeds 10
    python benchmarks/formulas.py FOLDER table

FOLDER keeps the test runs and each seed's result, so a second command makes only what is missing. To measure another
version of linkgasp, put its checkout first on PYTHONPATH, and give `--methods emulated --label NAME`.
"""

import argparse
import importlib.util
import json
import time
import tomllib
import warnings
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import campaign, row
from scipy.stats import norm, qmc
from threadpoolctl import threadpool_limits

from emulation import validate
from simulators import Input, Model, System, Variable

EXAMPLES = Path(__file__).parents[1] / "examples"

# What a formula costs when it is emulated, as a share of a simulator's run.
FORMULA_COST = 1e-4


def catchment(depth, length, store, lag):
    """The hourly runoff from a storm, through a soil store and two linear reservoirs."""
    storm = np.exp(-(((np.arange(48) - 12) / length) ** 2) / 2)
    soil = 0.3 * store
    upper = lower = 0.0
    flow = []
    for rain in depth * storm / storm.sum():
        runoff = -rain * np.expm1(-2 * soil / store)
        soil = 0.99 * soil + rain - runoff
        upper += runoff - upper / lag
        lower += (upper - lower) / lag
        flow.append(lower / lag)
    return np.array(flow)


def sewer(flow, pump):
    """A smooth maximum of the level in a basin that is pumped out."""
    levels = [0.0]
    for inflow in flow:
        levels.append(levels[-1] + 0.1 * (inflow - pump * np.tanh(levels[-1])))
    return np.linalg.norm(levels, 12)


def damage(level, value):
    """None below a kerb at 1.2, and at most the whole value."""
    return value * np.minimum(1, 2 * np.maximum(0, level - 1.2) ** 2)


def flood(method):
    inputs = {"depth": (20, 90), "length": (2, 8), "store": (30, 120), "lag": (1.5, 5), "pump": (2, 5), "value": (1, 3)}
    models = [
        Model("catchment", catchment, outputs=["flow"]),
        Model("sewer", sewer, outputs=["level"]),
        Model("loss", damage, outputs=["damage"], **({"exact": True} if method == "exact" else {})),
    ]
    return System(inputs, models, variables={"flow": Variable(dims=["hour"])})


def tank(fed, rate):
    """What leaves a stirred tank, in which a reaction of second order takes place."""
    return 2 * fed / (1 + np.sqrt(1 + 4 * rate * fed))


def stages(method):
    """Three equal tanks in a row, each at its own rate."""
    models = [Model("tank1", lambda c0, rate1: tank(c0, rate1), outputs=["c1"])]
    if method == "same_as":
        models += [
            Model("tank2", same_as="tank1", inputs=["c1", "rate2"], outputs=["c2"]),
            Model("tank3", same_as="tank1", inputs=["c2", "rate3"], outputs=["c3"]),
        ]
    else:
        models += [
            Model("tank2", lambda c1, rate2: tank(c1, rate2), outputs=["c2"]),
            Model("tank3", lambda c2, rate3: tank(c2, rate3), outputs=["c3"]),
        ]
    return System({"c0": (0.5, 2), "rate1": (0.1, 1), "rate2": (0.1, 1), "rate3": (0.1, 1)}, models)


def example(name, method):
    """An example's system, built here so that a version with no `exact` can read it too."""
    file = tomllib.loads((EXAMPLES / name / "campaign.toml").read_text())
    spec = importlib.util.spec_from_file_location(f"{name}_models", EXAMPLES / name / "models.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    as_formula = {"exact": True} if method == "exact" else {"cost": FORMULA_COST}
    models = [
        Model(key, getattr(module, key), outputs=table["outputs"], **(as_formula if table.get("exact") else {}))
        for key, table in file["models"].items()
    ]
    inputs = {key: Input(**span) if isinstance(span, dict) else span for key, span in file["inputs"].items()}
    variables = {key: Variable(**declared) for key, declared in file["variables"].items()}
    return System(inputs, models, file.get("system", {}).get("outputs"), variables=variables)


class Case(NamedTuple):
    build: object  # from a method to the system
    methods: tuple[str, ...]
    budget: int
    test_runs: int


ON_EXAMPLES = ("exact", "emulated", "scikit-learn")
CASES = {
    "flood": Case(flood, ("exact", "emulated"), 90, 1024),
    "battery": Case(lambda method: example("battery", method), ON_EXAMPLES, 50, 128),
    "bracket": Case(lambda method: example("bracket", method), ON_EXAMPLES, 60, 256),
    "stages": Case(stages, ("same_as", "separate"), 45, 1024),
}


def points_at(system, unit):
    return {name: span.at(unit[:, k]) for k, (name, span) in enumerate(system.inputs.items())}


def real_runs(system, points):
    """The inputs and the outputs at the points where the chain does not fail."""
    kept = []
    for values in zip(*points.values(), strict=True):
        known = dict(zip(points, values, strict=True))
        try:
            for model in system.models.values():
                known |= model.run(known)
        except RuntimeError:
            continue
        kept.append(known)
    return {name: np.array([run[name] for run in kept]) for name in (*system.inputs, *system.outputs)}


def test_runs(folder, name):
    """Runs of the real functions at Sobol points that no campaign uses."""
    file = folder / f"{name}.npz"
    if not file.exists():
        system = CASES[name].build("real")
        unit = qmc.Sobol(len(system.inputs), rng=987654321).random(CASES[name].test_runs)
        np.savez(file, **real_runs(system, points_at(system, unit)))
    return dict(np.load(file))


def by_campaign(system, budget, seed, test):
    for model in system.models.values():
        model.isolate = False
    with campaign(system, seed=seed) as study:
        emulator = study.run(budget, inline=True, progress=False).emulator
        simulators = getattr(system, "simulators", system.models)  # release 0.2 has only the models
        runs = {name: study.runs(name).sizes.get("run", 0) for name in simulators}
    scores = validate(emulator, test)
    outputs = {}
    for name in system.outputs:
        own = scores.sel(output=name)
        outputs[name] = [own.nrmsep.item(), own.coverage.item(), own.predicted.min().item()]
    return {"runs": runs, "outputs": outputs}


def by_scikit_learn(system, budget, seed, test):
    """One Gaussian process for each output, on a Latin hypercube of runs of the whole chain."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    def fractions(runs):
        columns = []
        for name, span in system.inputs.items():
            scale = np.log if span.log else np.asarray
            columns.append((scale(runs[name]) - scale(span.low)) / (scale(span.high) - scale(span.low)))
        return np.column_stack(columns)

    unit = qmc.LatinHypercube(len(system.inputs), optimization="random-cd", rng=seed).random(budget)
    train = real_runs(system, points_at(system, unit))
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(len(system.inputs)), nu=2.5)
    outputs = {}
    for name in system.outputs:
        process = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True, n_restarts_optimizer=2, random_state=0)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            mean, sd = process.fit(fractions(train), train[name]).predict(fractions(test), return_std=True)
        errors = mean - test[name]
        nrmsep = np.sqrt(np.mean(errors**2)) / np.ptp(test[name])
        outputs[name] = [nrmsep, np.mean(abs(errors) <= norm.ppf(0.975) * sd), mean.min()]
    return {"runs": {"whole chain": budget}, "outputs": outputs}


def run(options):
    options.folder.mkdir(parents=True, exist_ok=True)
    for seed in range(options.seeds):
        for name in options.cases:
            case = CASES[name]
            for method in case.methods:
                label = options.label or method
                file = options.folder / f"{name}.{label}.{seed}.json"
                if file.exists() or method not in (options.methods or case.methods):
                    continue
                test = test_runs(options.folder, name)
                system = case.build(method)
                measure = by_scikit_learn if method == "scikit-learn" else by_campaign
                start = time.process_time()
                result = measure(system, case.budget, seed, test)
                result |= {"case": name, "method": label, "seconds": time.process_time() - start}
                file.write_text(json.dumps(result))
                print(f"Seed {seed}: {json.dumps(result)}", flush=True)


def table(options):
    """Medians over the seeds, and the lowest prediction of any seed."""
    results = defaultdict(list)
    for file in sorted(options.folder.glob("*.json")):
        result = json.loads(file.read_text())
        for output in result["outputs"]:
            results[result["case"], output, result["method"]].append(result)
    row("System", "Output", "Method", "Seeds", "Runs", "NRMSEP", "Coverage", "Lowest prediction")
    row(*["---"] * 8)
    for (name, output, method), seeds in sorted(results.items()):
        scores = np.array([result["outputs"][output] for result in seeds])
        error, coverage, _ = np.median(scores, axis=0)
        runs = ", ".join(f"{key} {np.median([each['runs'][key] for each in seeds]):g}" for key in seeds[0]["runs"])
        row(name, output, method, len(seeds), runs, f"{error:.1e}", f"{coverage:.2f}", f"{scores[:, 2].min():.3g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    commands = parser.add_subparsers(required=True)
    running = commands.add_parser("run")
    running.add_argument("cases", nargs="+", choices=CASES)
    running.add_argument("--seeds", type=int, default=10)
    running.add_argument("--methods", nargs="+", choices=(*ON_EXAMPLES, "same_as", "separate"))
    running.add_argument("--label", help="the name under which the results of one method are kept")
    running.set_defaults(command=run)
    commands.add_parser("table").set_defaults(command=table)
    options = parser.parse_args()
    if getattr(options, "label", None) and len(options.methods or ()) != 1:
        parser.error("--label names the results of one method, so give exactly one with --methods.")
    with threadpool_limits(1):
        options.command(options)


if __name__ == "__main__":
    main()
