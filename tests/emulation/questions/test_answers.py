"""Optima, small probabilities and posteriors, with intervals for the emulator's own error."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from emulation import (
    EmulationError,
    EmulationWarning,
    Encoding,
    GaSP,
    LinkedGaSP,
    Node,
    exceedance,
    history_match,
    infer,
    optimise,
    propagate_uncertainty,
    sample_functions,
    sobol_indices,
)

pytestmark = pytest.mark.takes(3)
NORMAL = {"a": stats.norm(), "b": "norm(0, 1)"}


def node(output, function, runs=30, seed=0, settings=None, **spans):
    unit = stats.qmc.LatinHypercube(len(spans), rng=seed).random(runs)
    data = {v: low + (high - low) * unit[:, k] for k, (v, (low, high)) in enumerate(spans.items())}
    settings = settings or {"kernel": "auto"}
    return Node.fit(f"makes {output}", data | {output: function(**data)}, list(spans), [output], **settings)


def exact(output, function, **spans):
    return node(output, function, 12, 0, {"trend": "linear"}, **spans)


WIDE = {"a": (-8, 8), "b": (-8, 8)}


@pytest.fixture(scope="module")
def linear():
    """w = a + 2b and y = 3w - b."""
    nodes = [exact("w", lambda a, b: a + 2 * b, **WIDE), exact("y", lambda w, b: 3 * w - b, w=(-24, 24), b=(-8, 8))]
    return LinkedGaSP(nodes, domain=WIDE)


def rough(runs=9, seed=0):
    """A function drawn from the GaSP's own prior, so that its intervals are exact; and an emulator of it."""
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, 401)
    d = np.abs(grid[:, None] - grid) * 5**0.5 / 0.25
    truth = np.linalg.cholesky((1 + d + d * d / 3) * np.exp(-d) + 1e-10 * np.eye(401)) @ rng.normal(size=401)
    at = np.linspace(0, 400, runs).astype(int)
    gp = GaSP(
        x=grid[at, None],
        y=truth[at],
        names=("x",),
        kernel="matern-2.5",
        form="product",
        trend=("constant",),
        ranges=np.array([0.25]),
        nugget=1e-10,
        variance=1.0,
    )
    nodes = [Node("f", ["x"], {"w": gp}), exact("y", lambda w: 2 * w, w=(-5, 5))]
    return LinkedGaSP(nodes, domain={"x": (0, 1)}), 2 * truth


def test_whole_functions_have_the_posterior_covariance():
    emulator, x = rough()[0], np.linspace(0.01, 0.99, 30)
    drawn = sample_functions(emulator, {"x": x}, 20_000).y
    expected = 4 * emulator["w"].covariance(x, x)
    assert np.cov(drawn.values) == pytest.approx(expected, abs=0.06 * expected.max())
    assert drawn.mean("draw").values == pytest.approx(emulator.predict({"x": x}).y.values, abs=1e-6)


@pytest.mark.takes(15)
def test_intervals_hold_the_answers_of_functions_from_the_prior():
    held = []
    for emulator, truth in (rough(7, seed) for seed in range(30)):
        spread, best = propagate_uncertainty(emulator, samples=512), optimise(emulator, "y", samples=256)
        level = np.median(emulator["w"].y) * 2 + 0.3
        passed = exceedance(emulator, {"y": level}, samples=2048)
        found = [
            (spread.mean_low, truth.mean(), spread.mean_high),
            (spread.quantiles_low[1], np.median(truth), spread.quantiles_high[1]),
            (best.optimum_low - 1e-3, truth.min(), best.optimum_high + 1e-3),
            (passed.probability_low, np.mean(truth > level), passed.probability_high),
        ]
        held.append([low.item() <= value <= high.item() for low, value, high in found])
        assert spread.mean_high - spread.mean_low < 4 * spread.from_emulator**0.5
    assert (np.sum(held, axis=0) >= 25).all()


def test_sobol_intervals_widen_with_the_emulators_error():
    def indices(runs):
        chain = [node("y", lambda a, b: np.sin(5 * a) + b, runs, 1, {"kernel": "matern-2.5"}, a=(0, 1), b=(0, 1))]
        return sobol_indices(LinkedGaSP(chain, domain={"a": (0, 1), "b": (0, 1)}), samples=2**15).sel(
            input="b", output="y"
        )

    of_a = 0.5 - np.sin(10) / 20 - ((1 - np.cos(5)) / 5) ** 2
    poor, good = indices(8), indices(60)
    assert poor.total_order_low < 1 / 12 / (1 / 12 + of_a) < poor.total_order_high
    assert poor.total_order_high - poor.total_order_low > 5 * (good.total_order_high - good.total_order_low)


@pytest.mark.parametrize("probability", [0.7, 1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("below", [False, True])
def test_a_linear_chains_tail_is_the_normals(linear, probability, below):
    level = stats.norm(0, 34**0.5).isf(probability) * (-1 if below else 1)
    found = exceedance(linear, {"y": level}, NORMAL, below=below).squeeze("output")
    assert found.probability.item() == pytest.approx(probability, rel=0.05)
    assert found.probability_low < found.probability < found.probability_high < 1.1 * probability
    assert found.curve.values == pytest.approx(stats.norm(0, 34**0.5).sf(found.levels * (-1 if below else 1)), rel=0.25)


def test_two_separate_tails_in_twelve_dimensions_are_both_found():
    spans = {f"x{k}": (-7, 7) for k in range(12)}
    total = node("s", lambda **x: sum(x.values()) / 12**0.5, 30, 0, {"trend": "linear"}, **spans)
    emulator = LinkedGaSP([total, node("y", lambda s: s * s, 20, s=(-8, 8))], domain=spans)
    found = exceedance(emulator, {"y": 25.0}, dict.fromkeys(spans, stats.norm()))
    assert found.probability.item() == pytest.approx(2 * stats.norm.sf(5), rel=0.08)


def test_a_small_corner_within_constraints():
    square = {"a": (0, 1), "b": (0, 1)}
    emulator = LinkedGaSP([exact("y", lambda a, b: a + b, **square)], domain=square, constraints=["a <= b"])
    assert exceedance(emulator, {"y": 1.998}).probability.item() == pytest.approx(0.002**2 / 2, rel=0.06)
    impossible = exceedance(emulator, {"y": 2.5})
    assert impossible.probability == impossible.probability_high == 0


def test_noise_counts_towards_the_probability():
    a = np.linspace(0, 1, 400)
    noisy = Node.fit(
        "f", {"a": a, "y": a + 0.1 * np.random.default_rng(0).normal(size=400)}, ["a"], ["y"], nugget="auto"
    )
    found = exceedance(LinkedGaSP([noisy], domain={"a": (0, 1)}), {"y": 1.1})
    expected = integrate.quad(lambda a: stats.norm.sf(1.1, a, 0.1), 0, 1)[0]
    assert found.probability_low < expected < found.probability_high < 2.5 * expected


COVARIANCE = [[1, 0.8], [0.8, 1]]
ROWS = np.random.default_rng(0).multivariate_normal([0, 0], COVARIANCE, 40_000)


@pytest.mark.parametrize(
    "laws",
    [
        {("a", "b"): stats.multivariate_normal([0, 0], COVARIANCE)},
        {"b, a": f"multivariate_normal([0, 0], {COVARIANCE})"},
        stats.multivariate_normal([0, 0], COVARIANCE),
        stats.multivariate_t([0, 0], COVARIANCE, df=1e4),
        pd.DataFrame(ROWS, columns=["a", "b"]).assign(note="spare"),
        {"a": ROWS[:, 0], "b": ROWS[:, 1]},
        {("a", "b"): ROWS},
    ],
    ids=range(7),
)
def test_dependent_inputs_in_every_form(linear, laws):
    variance = 9 + 25 + 2 * 15 * 0.8
    assert propagate_uncertainty(linear, laws).from_inputs.item() == pytest.approx(variance, rel=0.06)
    assert exceedance(linear, {"y": 2 * variance**0.5}, laws).probability.item() == pytest.approx(0.02275, rel=0.08)
    with pytest.raises(EmulationError, match="dependent, and Sobol"):
        sobol_indices(linear, laws)


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ({"a": stats.multivariate_normal([0, 0])}, "name its inputs together"),
        ({("a", "b"): stats.multivariate_normal([0, 0, 0])}, "2 dimensions"),
        ({"a": [0, 1, 2], "b": [0, 1, 2, 3]}, "as many values"),
        ({"a": [0, 1, np.nan], "b": [0, 1, 2]}, 'sample of "a"'),
        ({("a", "b"): ROWS, "a": 1}, "two distributions"),
        ({"a": "nrom(0, 1)"}, 'Did you mean "norm"'),
        ({"a": "norm(__import__('os'))"}, "Cannot read"),
        (pd.DataFrame({"c": [1]}), "none of the inputs"),
        (3, "2 dimensions"),
    ],
)
def test_a_wrong_law_is_named(linear, laws, message):
    with pytest.raises(EmulationError, match=message):
        propagate_uncertainty(linear, laws)


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_a_linear_chain_has_the_exact_posterior(linear, correlation):
    prior, H, noise = np.array([[1, correlation], [correlation, 1]]), np.array([[1, 2], [3, 5]]), np.diag([0.09, 0.25])
    covariance = np.linalg.inv(np.linalg.inv(prior) + H.T @ np.linalg.inv(noise) @ H)
    mean = covariance @ H.T @ np.linalg.inv(noise) @ [1, 2.5]
    laws = {("a", "b"): stats.multivariate_normal([0, 0], prior)}
    found = infer(linear, {"w": 1, "y": 2.5}, error={"w": 0.3, "y": 0.3}, discrepancy={"y": 0.4}, distributions=laws)
    draws = np.array([found.a.values.ravel(), found.b.values.ravel()])
    assert found.a.dims == ("chain", "draw") and (found.r_hat < 1.05).all() and (found.effective > 400).all()
    assert (abs(draws.mean(axis=1) - mean) < 3 * np.sqrt(covariance.diagonal() / found.effective.values)).all()
    assert np.cov(draws) == pytest.approx(covariance, rel=0.1)


def test_the_emulators_variance_is_in_the_likelihood_and_modes_have_their_weights():
    emulator, x = rough(7, 3)[0], np.linspace(0, 1, 4001)
    predicted = emulator.predict({"x": x})
    level = float(np.median(predicted.y))
    density = stats.norm.pdf(level, predicted.y, np.sqrt(predicted.y_variance + 0.05**2))
    draws = infer(emulator, {"y": level}, error={"y": 0.05}, draws=300).x.values.ravel()
    assert stats.kstest(draws, lambda at: np.interp(at, x, np.cumsum(density) / density.sum())).statistic < 0.03


def test_an_error_is_normal_in_natural_units_on_a_log_scale():
    a = np.linspace(-4, 4, 12)
    logged = {"encodings": {"y": Encoding("log")}, "trend": "linear"}
    emulator = LinkedGaSP([Node.fit("f", {"a": a, "y": np.exp(a)}, ["a"], ["y"], **logged)], domain={"a": (-4, 4)})
    grid = np.linspace(-4, 4, 4001)
    expected = np.average(grid, weights=stats.norm.pdf(1, np.exp(grid), 1))
    assert infer(emulator, {"y": 1}, error={"y": 1}).a.mean() == pytest.approx(expected, abs=0.12)
    matched = history_match(emulator, {"y": 5}, error={"y": 2}, points={"a": grid})
    assert matched.implausibility.values == pytest.approx(np.abs(np.exp(grid) - 5) / 2, abs=1e-3)


def test_a_samples_few_rows_widen_the_interval(linear):
    a = np.random.default_rng(0).normal(size=400)
    found = exceedance(linear, {"w": 1}, {"a": a, "b": 0}).squeeze()
    assert found.sampling_error == pytest.approx(np.std(a > 1) / 20, rel=0.15)
    with pytest.warns(EmulationWarning, match="about 0 rows"):
        none = exceedance(linear, {"w": 6}, {"a": a, "b": 0}, samples=2048).squeeze()
    assert none.probability == 0 and none.probability_high == pytest.approx(1 - 0.05 ** (1 / 400), rel=0.01)


def test_observations_that_nothing_fits_are_warned_of():
    emulator = LinkedGaSP([exact("y", lambda a: a, a=(0, 1))], domain={"a": (0, 1)})
    with pytest.warns(EmulationWarning, match="No inputs fit"):
        infer(emulator, {"y": 2}, error={"y": 0.1})


def test_an_earlier_wave_still_rules_out(linear):
    first = {"emulator": linear, "observed": {"w": 0.0}, "error": {"w": 1.0}}
    both = history_match(linear, {"y": 0.0}, error={"y": 1.0}, earlier=[first, linear])
    assert (both.plausible == (abs(both.a + 2 * both.b) <= 3) & (abs(3 * both.a + 5 * both.b) <= 3)).all()


@pytest.fixture(scope="module")
def bowl():
    square = {"a": (-2, 2), "b": (-2, 2)}
    nodes = [
        node("r", lambda a, b: a * a + b * b, 40, **square),
        node("y", lambda r, a: r - a, 40, r=(0, 8), a=(-2, 2)),
    ]
    return LinkedGaSP(nodes, domain=square)


@pytest.mark.parametrize(
    ("objective", "options", "a", "b", "optimum"),
    [
        ("y", {}, 0.5, 0, -0.25),
        ("a + b", {"maximise": True, "subject_to": ["r <= 2"]}, 1, 1, 2),
        ("y", {"subject_to": "1 <= a + b and r < 7"}, 0.75, 0.25, -0.125),
        ("y + b", {"subject_to": ["r == 2"]}, 1, -1, 0),
        ("exp(y)", {"fixed": {"b": 1}}, 0.5, 1, np.exp(0.75)),
        ("y", {"subject_to": ["a < -1 or a > 1.5"]}, 1.5, 0, 0.75),
    ],
)
def test_an_optimum_is_where_calculus_puts_it(bowl, objective, options, a, b, optimum):
    best = optimise(bowl, objective, **options)
    tolerance = 0.1 if " or " in str(options) else 2e-3
    assert (best.a.item(), best.b.item(), best.optimum.item()) == pytest.approx((a, b, optimum), abs=tolerance)
    assert best.optimum_low <= best.optimum <= best.optimum_high and best.y_variance > 0


def test_an_active_constraint_holds_half_the_time_and_widens_the_interval():
    emulator = rough(5, 2)[0]
    level = float(emulator.predict({"x": 0.1}).y.item())
    sense = "<=" if emulator.predict({"x": 0.0}).y > level else ">="
    best, safe = (optimise(emulator, "x", subject_to=[f"y {sense} {level}"], safety=k) for k in (0, 1))
    assert best.x.item() == pytest.approx(0.1, abs=1e-4) and best.optimum_high - best.optimum_low > 0.01
    assert (best.feasible.item(), safe.feasible.item()) == pytest.approx((0.5, stats.norm.cdf(1)), abs=0.01)


def test_choices_integers_and_a_field():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 11)
    runs = {"x": rng.random(80), "n": rng.integers(0, 30, 80), "kind": rng.choice(["p", "q", "r"], 80)}
    level = (runs["x"] - 0.3) ** 2 + ((runs["n"] - 17.2) / 20) ** 2 + 0.2 * (runs["kind"] != "q")
    kinds = {"n": Encoding(integer=True), "kind": Encoding(choices=["p", "q", "r"]), "T": Encoding("log", dims=["t"])}
    fitted = Node.fit(
        "f", runs | {"T": np.exp(np.outer(1 + level, t))}, list(runs), ["T"], encodings=kinds, kernel="auto"
    )
    emulator = LinkedGaSP([fitted], domain={"x": (0, 1), "n": (0, 29)})
    for objective, expected in (("max(T)", np.exp(1.0001)), ("mean(T)", np.exp(1.0001 * t).mean())):
        best = optimise(emulator, objective)
        assert (best.kind, best.n) == ("q", 17) and best.x.item() == pytest.approx(0.3, abs=0.01)
        assert best.optimum.item() == pytest.approx(expected, rel=2e-3)
    assert optimise(emulator, "max(T)", subject_to=['kind != "q"', "n <= 9"]).n == 9
    passed = exceedance(emulator, {"T": np.exp(1.1601)}, {"n": 17, "kind": "q"})
    assert passed.probability.item() == pytest.approx(0.3, abs=0.015)
    found = infer(emulator, {"T": np.exp(1.05 * t)}, error={"T": 0.01}, distributions={"n": 17})
    assert (found.kind == "q").all() and abs(found.x - 0.3).mean() == pytest.approx(0.05**0.5, abs=0.02)
    with pytest.raises(EmulationError, match=r"Write max\(T\)"):
        optimise(emulator, "T")


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        ("yy", {}, 'Did you mean "y"'),
        ("y +", {}, "Cannot read"),
        ("a", {}, "anything that a model makes"),
        ("y", {"subject_to": ["r < -1"]}, "No inputs were found"),
        ("y", {"subject_to": ["r < 1 or y > 0"]}, "Cannot read the constraint"),
        ("y", {"fixed": {"c": 1}}, 'no input "c"'),
        ("y", {"confirm": True}, "the System"),
    ],
)
def test_a_wrong_problem_is_named(bowl, objective, options, message):
    with pytest.raises(EmulationError, match=message):
        optimise(bowl, objective, **options)
