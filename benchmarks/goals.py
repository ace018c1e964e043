"""Designs aimed at one question, beside the unaimed design and an aimed composite."""

import argparse
import warnings
from itertools import repeat

import numpy as np
from common import campaign, over, row
from scipy import optimize, stats

from emulation import exceedance, infer, optimise
from simulators import Model, System

FOUR_BRANCH, SELLAR = 4.46e-3, 3.18339  # as published
NORMAL = {"x1": "norm(0, 1)", "x2": "norm(0, 1)"}


def ridge(a, b, c):
    return np.sin(4 * a) * np.cos(3 * b) + 0.8 * np.sin(a + 5 * c)


def bump(d, e):
    return (1 + np.sin(6 * e) / 2) * np.exp(-3 * (d - 0.6) ** 2)


def mix(u, v):
    return v * (0.6 * v - u - 0.4 * np.sin(3 * u))


def whole(a, b, c, d, e):
    return mix(ridge(a, b, c), bump(d, e))


def curved(x1, x2):
    return 3 + (x1 - x2) ** 2 / 10 - abs(x1 + x2) / 2**0.5


def straight(x1, x2):
    return 6 / 2**0.5 - abs(x1 - x2)


def system(inputs, **functions):
    return System(inputs, [Model(f"makes {name}", function, outputs=[name]) for name, function in functions.items()])


def emulators(linked, composite, goal, budget, seed, **settings):
    """Aimed, unaimed, and the aimed composite, whose runs each cost one of every model."""
    for own, aim, runs in (
        (linked, goal, budget),
        (linked, None, budget),
        (composite, goal, budget // len(linked.models)),
    ):
        with campaign(own, seed=seed, **settings) as study:
            yield study.run(runs, inline=True, goal=aim).emulator


BOX = dict.fromkeys("abcde", (0, 1))
FIVE = system(BOX, u=ridge, v=bump, y=mix), system(BOX, y=whole)
POINTS = dict(zip(BOX, stats.qmc.Sobol(5, rng=0).random(2**16).T, strict=True))
VALUES = whole(**POINTS)


def misjudged(seed):
    level = np.quantile(VALUES, 0.005)
    found = emulators(*FIVE, {"threshold": {"y": level}, "below": True}, 75, seed)
    return [np.mean((e.predict(POINTS, variance=False).y.values < level) != (level > VALUES)) / 0.005 for e in found]


def regret(seed):
    starts = np.column_stack(list(POINTS.values()))[VALUES.argsort()[:20]]
    least = min(optimize.minimize(lambda x: whole(*x), start, bounds=[(0, 1)] * 5).fun for start in starts)
    found = (optimise(emulator, "y") for emulator in emulators(*FIVE, {"minimise": "y"}, 60, seed))
    return [(whole(*(best[name].item() for name in BOX)) - least) / np.ptp(VALUES) for best in found]


def four_branch(seed):
    square = dict.fromkeys(NORMAL, (-6, 6))
    linked = system(square, first=curved, second=straight, g=lambda first, second: min(first, second))
    composite = system(square, g=lambda x1, x2: min(curved(x1, x2), straight(x1, x2)))
    found = emulators(linked, composite, {"threshold": {"g": 0}, "below": True, "laws": NORMAL}, 120, seed)
    return [abs(exceedance(e, {"g": 0}, NORMAL, below=True).probability.item() / FOUR_BRANCH - 1) for e in found]


def first_discipline(z1, z2, x, y2):
    return z1**2 + z2 + x - 0.2 * y2


def second_discipline(z1, z2, y1):
    return abs(y1) ** 0.5 + z1 + z2


def by_slsqp():
    """The calls of each discipline in OpenMDAO's own Sellar example, with its analytic derivatives not counted."""
    import openmdao.api as om
    from openmdao.test_suite.components.sellar import SellarDerivatives

    problem = om.Problem(
        SellarDerivatives(), driver=om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False), reports=False
    )
    problem.model.nonlinear_solver = om.NonlinearBlockGS(iprint=-1)
    problem.model.linear_solver = om.ScipyKrylov(iprint=-1)
    problem.model.add_design_var("z", lower=[-10, 0], upper=[10, 10])
    problem.model.add_design_var("x", lower=0, upper=10)
    problem.model.add_objective("obj")
    for name in ("con1", "con2"):
        problem.model.add_constraint(name, upper=0)
    problem.setup()
    problem.run_driver()
    assert abs(problem.get_val("obj").item() / SELLAR - 1) < 1e-3
    return problem.model.d1.execution_count + problem.model.d2.execution_count


def sellar(seed, budget=44):
    """The larger of the errors in the emulated optimum, and in the real objective and constraint at its inputs."""
    inputs = {"z1": (-10, 10), "z2": (0, 10), "x": (0, 10)}
    models = [Model("first", first_discipline, outputs=["y1"]), Model("second", second_discipline, outputs=["y2"])]
    linked = System(inputs, models, ["y1", "y2"], guesses={"y2": 1.0})

    def solved(z1, z2, x):
        return [linked.evaluate({"z1": z1, "z2": z2, "x": x})[name].item() for name in linked.outputs]

    composite = System(inputs, [Model("whole", solved, outputs=["y1", "y2"])])
    goal = {"minimise": "x**2 + z2 + y1 + exp(-y2)", "subject_to": ["y1 >= 3.16", "y2 <= 24"]}
    errors = []
    for emulator in emulators(linked, composite, goal, budget, seed):
        best = optimise(emulator, goal["minimise"], subject_to=goal["subject_to"], confirm=linked)
        errors.append(max(abs(best.optimum / SELLAR - 1), abs(best.optimum_real / SELLAR - 1), 1 - best.y1_real / 3.16))
    return errors


def aimed(options):
    row("Question", "Aimed", "Its worst seed", "Unaimed", "Aimed composite")
    row(*["---"] * 5)
    for name in options.questions:
        errors = over(globals()[name], range(options.first, options.first + options.seeds))
        (own, unaimed, composite), worst = np.median(errors, axis=0), errors[:, 0].max()
        row(name, *(f"{value:.1e}" for value in (own, worst, unaimed, composite)))
    if "sellar" in options.questions:
        print(f"OpenMDAO's SLSQP calls the two disciplines {by_slsqp()} times.")


CHAIN = system(
    {"a": (0, 1), "b": (0, 1)}, w=lambda a, b: np.exp(a) + np.sin(2 * b) / 2, y=lambda w, b: w * w / 3 - 2 * b * b
)


def holds(emulator, truth):
    """Whether the 90% interval of each input holds a truth drawn from the prior."""
    rng, error = np.random.default_rng(truth), {"w": 0.02, "y": 0.02}
    real = CHAIN.evaluate(dict(zip("ab", rng.random(2), strict=True)))
    observed = {name: rng.normal(real[name].item(), sd) for name, sd in error.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No inputs fit")  # one truth in a hundred may be that far out
        ends = infer(emulator, observed, error=error, seed=truth)[["a", "b"]].quantile([0.05, 0.95])
    return [ends[name][0] <= real[name].item() <= ends[name][1] for name in "ab"]


def coverage(options):
    with campaign(CHAIN) as study:
        emulator = study.run(20, inline=True).emulator
    held = over(holds, repeat(emulator), range(100)).sum(axis=0)
    print(f"Of 100 truths, the 90% intervals of a and b hold {held[0]} and {held[1]}.")


if __name__ == "__main__":
    tables, questions = {"aimed": aimed, "coverage": coverage}, ["misjudged", "regret", "four_branch", "sellar"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--questions", nargs="+", default=questions, choices=questions)
    parser.add_argument("--seeds", type=int, default=10, help="how many times to repeat, each with its own seed")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    for name in options.tables:
        tables[name](options)
        print()
