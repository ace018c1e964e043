"""Counts and classes beside dgpsi's likelihood layers, on the same runs.

    python benchmarks/likelihoods.py linkgasp --seeds 0 1 2
    python benchmarks/likelihoods.py dgpsi --seeds 0 1 2      # this needs dgpsi 2.6, but not linkgasp
    python benchmarks/likelihoods.py table --seeds 0 1 2

Each result is kept in --cache, so the two can run in different environments. Delete a file to measure it again.
The log score is the mean log probability of fresh runs, so higher is better. The calibration error is the mean gap
between an event's predicted probability and its frequency, in ten groups of equal size. Times leave out compiling.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

TEST_RUNS = 2000


class Case(NamedTuple):
    simulate: Callable  # from inputs (n, inputs) in the unit cube and a generator, to whole numbers (n,)
    inputs: int
    runs: int
    encoding: dict  # a class has the choices 0, 1, ...
    layers: tuple[str, ...]  # dgpsi's likelihoods for it
    event: range  # the values whose joint probability is checked for calibration
    replicates: int = 1


def rate(x):
    return np.exp(1.5 + 1.2 * np.sin(5 * x[:, 0]) + x[:, 1] * np.cos(3 * x[:, 0]))


def poisson(x, rng):
    return rng.poisson(rate(x))


def overdispersed(x, rng):
    return rng.negative_binomial(3, 3 / (3 + rate(x)))


def extra_zeros(x, rng):
    return poisson(x, rng) * (rng.random(len(x)) > 0.3)


def varying_zeros(x, rng):
    return rng.negative_binomial(8, 8 / (8 + 2 * rate(x))) * (rng.random(len(x)) < ndtr(4 * x[:, 1] - 1.5))


def binomial(x, rng):
    return rng.binomial(20, ndtr(0.6 + 0.6 * np.sin(5 * x[:, 0]) + 0.5 * x[:, 1]))


def outbreak(x, rng):
    """The final size of a Reed-Frost epidemic among 60 people, which either dies out early or takes off."""
    susceptible = np.full(len(x), 60)
    infected = 1 + (3 * x[:, 1]).astype(int)
    while infected.any():
        infected = rng.binomial(susceptible, 1 - (1 - (0.3 + 1.2 * x[:, 0]) / 60) ** infected)
        susceptible = susceptible - infected
    return 60 - susceptible


def wave(noise):
    """Two classes on either side of a wavy line. `noise` is the standard deviation of a scatter across it."""

    def simulate(x, rng):
        return (x[:, 1] - 0.5 - 0.25 * np.sin(6 * x[:, 0]) > noise * rng.normal(size=len(x))).astype(int)

    return simulate


def phases(noise):
    """Three classes whose boundaries meet in a T, as on a phase diagram. The third input does little."""

    def simulate(x, rng):
        scatter = noise * rng.normal(size=(2, len(x)))
        is_gas = x[:, 1] < 0.1 + 0.6 * x[:, 0] ** 2 + 0.1 * x[:, 2] + scatter[0]
        return np.where(is_gas, 1, 2 * (x[:, 0] > 0.3 + 0.25 * x[:, 1] + scatter[1]))

    return simulate


def contest(noise):
    """Four classes, each of which wins where its own smooth score is highest. No nesting has smooth boundaries."""

    def simulate(x, rng):
        a, b = x.T
        scores = np.column_stack([np.sin(4 * a), np.cos(3 * b), 2 * a * b, 1.1 * np.sin(3 * (b - a))])
        return np.argmax(scores + noise * rng.gumbel(size=scores.shape), axis=1)

    return simulate


def flipped(x, rng):
    """A disc, with a tenth of the labels wrong wherever they lie."""
    return (np.hypot(*(x - 0.45).T) < 0.35) ^ (rng.random(len(x)) < 0.1) * 1


def of_classes(simulate, inputs, runs, count):
    return Case(simulate, inputs, runs, {"choices": list(range(count))}, ("Categorical",), range(1))


COUNT = {"integer": True, "low": 0}

# dgpsi 2.6 has no layer for extra zeros, so its negative binomial, whose dispersion is a second GP, stands in.
CASES = {
    "Poisson": Case(poisson, 2, 80, COUNT, ("Poisson",), range(4)),
    "overdispersed": Case(overdispersed, 2, 80, COUNT, ("NegBin",), range(4)),
    "replicated": Case(overdispersed, 2, 30, COUNT, ("NegBin",), range(4), replicates=5),
    "extra zeros": Case(extra_zeros, 2, 100, COUNT, ("NegBin",), range(1)),
    "varying zeros": Case(varying_zeros, 2, 100, COUNT, ("NegBin",), range(1)),
    "binomial": Case(binomial, 2, 80, COUNT, ("Poisson",), range(15, 21)),
    "outbreak": Case(outbreak, 2, 100, COUNT, ("NegBin",), range(4)),
    "two classes": of_classes(wave(0.0), 2, 60, 2),
    "two noisy classes": of_classes(wave(0.15), 2, 80, 2),
    "flipped labels": of_classes(flipped, 2, 80, 2),
    "three classes": of_classes(phases(0.0), 3, 60, 3),
    "three noisy classes": of_classes(phases(0.1), 3, 80, 3),
    "four classes": of_classes(contest(0.0), 2, 60, 4),
    "four noisy classes": of_classes(contest(0.15), 2, 80, 4),
}


def fit_linkgasp(case, layer, x, y, seed):
    """Fit the runs, and return the function that gives the log probabilities of others."""
    from linkgasp import Encoding, Node

    columns = {f"x{k}": column for k, column in enumerate(x.T)}
    encodings = {"y": Encoding(**case.encoding)}
    node = Node.fit("model", columns | {"y": y}, list(columns), ["y"], encodings=encodings, nugget="auto")
    return lambda x, y: node.outputs["y"].log_density(x, y.astype(float))


def fit_dgpsi(case, layer, x, y, seed, iterations=500):
    """Do the same with one layer of GPs under a likelihood, and dgpsi's default iterations and imputations."""
    import dgpsi

    np.random.seed(seed)
    dgpsi.nb_seed(seed)
    classes = len(case.encoding.get("choices", ()))
    latents = {"Poisson": 1, "NegBin": 2, "Categorical": classes if classes > 2 else 1}[layer]
    gps = [dgpsi.kernel(np.ones(case.inputs), name="matern2.5", scale_est=True) for _ in range(latents)]
    model = dgpsi.dgp(x, y[:, None], dgpsi.combine(gps, [getattr(dgpsi, layer)()]))
    model.train(iterations, disable=True)
    emulator = dgpsi.emulator(model.estimate())
    if classes > 2:  # `nllik` would take ten nodes along every latent, which needs gigabytes

        def log_probability(x, y):
            draws = np.array(emulator.predict(x, method="sampling", sample_size=100))
            return np.log(draws.mean(axis=2)[y, np.arange(len(y))])

        return log_probability
    return lambda x, y: -emulator.nllik(x, y[:, None])[1]


def calibration_error(chances, happened):
    groups = np.array_split(np.argsort(chances), 10)
    return np.mean([abs(chances[group].mean() - happened[group].mean()) for group in groups])


def runs_of(case, seed):
    """The training runs and the test runs. dgpsi's `nllik` mispairs points and results unless they are sorted."""
    rng = np.random.default_rng(seed)
    x = np.repeat(qmc.LatinHypercube(case.inputs, seed=seed).random(case.runs), case.replicates, axis=0)
    test_x = np.unique(rng.random((TEST_RUNS, case.inputs)), axis=0)
    return x, case.simulate(x, rng), test_x, case.simulate(test_x, rng)


def measure(fit, case, layer, seed):
    x, y, test_x, test_y = runs_of(case, seed)
    start = time.process_time()
    log_probability = fit(case, layer, x, y, seed)
    seconds = time.process_time() - start
    chances = sum(np.exp(log_probability(test_x, np.full(TEST_RUNS, value))) for value in case.event)
    return {
        "log score": log_probability(test_x, test_y).mean(),
        "calibration error": calibration_error(chances, np.isin(test_y, case.event)),
        "seconds": seconds,
    }


def path_of(cache, name, layer, seed):
    return cache / f"{name}-{layer}-{seed}.json".replace(" ", "_")


def run(method, names, seeds, cache):
    cache.mkdir(parents=True, exist_ok=True)
    is_ours = method == "linkgasp"
    fit = fit_linkgasp if is_ours else fit_dgpsi
    for name in names:
        case = CASES[name]
        for layer in [method] if is_ours else case.layers:
            missing = [seed for seed in seeds if not path_of(cache, name, layer, seed).exists()]
            if missing:  # a first fit compiles
                fit(case, layer, *runs_of(case, missing[0])[:2], 0, **({} if is_ours else {"iterations": 4}))
            for seed in missing:
                result = measure(fit, case, layer, seed)
                path_of(cache, name, layer, seed).write_text(json.dumps(result))
                print(name, layer, seed, json.dumps(result), flush=True)


def table(names, seeds, cache):
    print("| Case | Method | Seeds | Log score | Calibration error | Seconds to fit |\n" + "| --- " * 6 + "|")
    for name in names:
        for layer in ("linkgasp", *CASES[name].layers):
            paths = [path_of(cache, name, layer, seed) for seed in seeds]
            results = [list(json.loads(path.read_text()).values()) for path in paths if path.exists()]
            if results:
                score, error, seconds = np.median(results, axis=0)
                method = layer if layer == "linkgasp" else f"dgpsi {layer}"
                print(f"| {name} | {method} | {len(results)} | {score:.3f} | {error:.3f} | {seconds:.2g} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("method", choices=["linkgasp", "dgpsi", "table"])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=range(10))
    parser.add_argument("--cache", type=Path, default=Path("build/likelihoods"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.method == "table":
        table(arguments.cases, arguments.seeds, arguments.cache)
    else:
        with threadpool_limits(1):
            run(arguments.method, arguments.cases, arguments.seeds, arguments.cache)
