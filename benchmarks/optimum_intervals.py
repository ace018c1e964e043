"""How often the interval of `optimise` holds the real optimum, and how often `feasible` is borne out.

Each real function is drawn from the GaSP's own prior, so a right interval holds the optimum 95 times in 100.
"""

import argparse
import time
import warnings

import numpy as np
from scipy import optimize, stats

from emulation import EmulationError, GaSP, LinkedGaSP, Node, optimise

FEATURES = 400
RANGE = 0.5
# The real optimum and the emulator's are both found only to about this.
ROUNDING = 1e-6

# The inputs, the runs, the objective, and the constraint with its margin. Both are functions of a, u and v.
CASES = {
    "plain": (2, 14, "u", None, None),
    "square": (2, 14, "(u - 1.5)**2", None, None),
    "largest": (2, 14, "max(u, v)", None, None),
    "ratio": (2, 14, "u / (0.2 + v**2)", None, None),
    "constrained": (2, 14, "u", "v >= 0.3", "v - 0.3"),
    "band": (2, 14, "a", "0.29 <= v <= 0.31", "0.01 - abs(v - 0.3)"),
    "weak": (2, 6, "a + b", "v >= 0.3", "v - 0.3"),
    "either": (2, 14, "a + b", "u >= 0.8 or v >= 0.8", "max(u, v) - 0.8"),
    "accurate": (3, 150, "u", "v >= 0.3", "v - 0.3"),
}


def prior_draw(inputs, rng):
    """A function with the squared exponential kernel, as a sum of random waves."""
    frequencies = rng.normal(size=(inputs, FEATURES)) * 2**0.5 / RANGE
    phases = rng.uniform(0, 2 * np.pi, FEATURES)
    weights = rng.normal(size=FEATURES) * (2 / FEATURES) ** 0.5
    return lambda x: np.cos(x @ frequencies + phases) @ weights


def emulator_of(functions, x):
    names = tuple("abc"[: x.shape[1]])
    known = {"kernel": "squared-exponential", "form": "product", "trend": ("constant",), "nugget": 1e-10}
    ranges = np.full(len(names), RANGE)
    outputs = {
        name: GaSP(x=x, y=f(x), names=names, ranges=ranges, variance=1.0, **known) for name, f in functions.items()
    }
    return LinkedGaSP([Node("f", names, outputs)], domain=dict.fromkeys(names, (0, 1)))


def real_optimum(objective, margin, inputs):
    """The best of many points, and of SLSQP from the best few. It is infinite if none is feasible."""
    x = np.clip(1.1 * stats.qmc.Sobol(inputs, rng=0).random(2**13) - 0.05, 0, 1)
    values = np.where(margin(x) >= 0, objective(x), np.inf)
    least = values.min()
    for start in x[values.argsort()[:4]]:
        constraint = {"type": "ineq", "fun": margin}
        found = optimize.minimize(objective, start, bounds=[(0, 1)] * inputs, constraints=constraint, tol=1e-12)
        if margin(found.x) >= -1e-9:
            least = min(least, found.fun)
    return least


def trial(case, seed):
    """Whether the interval holds the optimum, its width, `feasible`, whether that came true, and the seconds."""
    inputs, runs, objective, constraint, margin = CASES[case]
    rng = np.random.default_rng(seed)
    functions = {name: prior_draw(inputs, rng) for name in "uv"}
    emulator = emulator_of(functions, stats.qmc.LatinHypercube(inputs, rng=rng).random(runs))

    def real(formula):
        def value(x):
            variables = {name: f(x) for name, f in functions.items()} | dict(zip("abc", x.T, strict=False))
            return eval(formula, {"max": np.maximum}, variables)

        return value

    margin = real(margin or "1 + a")
    truth = real_optimum(real(objective), margin, inputs)
    started = time.process_time()
    try:
        best = optimise(emulator, objective, subject_to=[constraint] if constraint else [], samples=1024)
    except EmulationError:  # the emulator meets the constraint nowhere
        return None
    seconds = time.process_time() - started
    if not np.isfinite(truth):
        return None
    low, high = best.optimum_low.item(), best.optimum_high.item()
    holds = margin(np.array([best[name].item() for name in emulator.inputs])) >= 0
    return low - ROUNDING <= truth <= high + ROUNDING, high - low, best.feasible.item(), holds, seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--seeds", type=int, default=60, help="how many times to repeat, each with its own seed")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Case | Held | Median width | Widest | Mean `feasible` | Really feasible | Median seconds |")
    for name in options.cases:
        trials = [each for each in (trial(name, seed) for seed in range(options.seeds)) if each]
        if not trials:
            print(f"| {name} | refused |")
            continue
        held, width, feasible, holds, seconds = np.array(trials, dtype=float).T
        cells = [f"{held.sum():.0f} of {len(held)}", f"{np.median(width):.2g}", f"{width.max():.2g}"]
        cells += [f"{feasible.mean():.2f}", f"{holds.mean():.2f}", f"{np.median(seconds):.2f}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
