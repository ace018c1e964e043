"""Draws of the emulator's error go through the objective and the whole condition together."""

import numpy as np
import pytest
from scipy import stats
from small_emulators import exact, node, rough

from emulation import Encoding, GaSP, LinkedGaSP, Node, exceedance, optimise

DRAWS = 100_000


def vague(function, output="w", encoding=None, runs=(0.0, 1.0), variance=1.0, nugget=1e-10):
    """A node whose GaSP of x has so few runs that it is unsure between them. `function` is on the output's scale."""
    x = np.array(runs)[:, None]
    known = {"kernel": "matern-2.5", "form": "product", "trend": ("constant",), "ranges": np.array([0.6])}
    gp = GaSP(x=x, y=function(x[:, 0]), names=("x",), nugget=nugget, variance=variance, **known)
    return Node(f"makes {output}", ["x"], {output: gp}, encodings={output: encoding or Encoding()})


def linked(*nodes, outputs=None, **options):
    """Link the nodes over x, and over an input z that only an objective reads."""
    return LinkedGaSP(nodes, outputs, domain={"x": (0, 1), "z": (0, 1)}, **options)


def law_of(emulator, name, x):
    predicted = emulator[name].predict([x])
    return stats.norm(predicted.mean.item(), (predicted.variance - predicted.noise).item() ** 0.5)


def feasible_at_middle(emulator, *constraints, **options):
    return optimise(emulator, "z", subject_to=constraints, fixed={"x": 0.5}, samples=16, **options).feasible.item()


@pytest.fixture(scope="module")
def fork():
    """w is unsure. Both of the models that read it are all but exact."""
    readers = [exact("up", lambda w: 2 * w, w=(-5, 5)), node("square", lambda w: w * w, 30, w=(-5, 5))]
    return linked(vague(lambda x: x), *readers, outputs=["w", "up", "square"])


@pytest.mark.parametrize(
    ("constraints", "in_python"),
    [
        (["0.45 <= w <= 0.6"], lambda w: 0.45 <= w <= 0.6),
        (["w <= 0.7", "w <= 0.8"], lambda w: w <= 0.7),
        (["w >= 0.3", "up <= 1.4"], lambda w: 0.3 <= w <= 0.7),
        (["w >= 0.4 or up <= -0.4"], lambda w: w >= 0.4 or w <= -0.2),
        (["not (w > 0.6 and up < 2)"], lambda w: not 0.6 < w < 1),
        (["(w - 0.5)**2 <= 0.04"], lambda w: abs(w - 0.5) <= 0.2),
        (["1 / w >= 1.5"], lambda w: 0 < w <= 2 / 3),
        (["sqrt(w) <= 1"], lambda w: 0 <= w <= 1),
        (["square <= 1", "w >= 0"], lambda w: 0 <= w <= 1),
        (["w >= 0.4 or z > 2"], lambda w: w >= 0.4),
    ],
)
def test_feasible_is_the_integral_over_the_shared_error(fork, constraints, in_python):
    w = law_of(fork, "w", 0.5).ppf((np.arange(4000) + 0.5) / 4000)
    assert feasible_at_middle(fork, *constraints) == pytest.approx(np.mean([in_python(each) for each in w]), abs=0.005)


@pytest.mark.parametrize(("scale", "inverse"), [("log", np.log), ("logit", lambda p: np.log(p / (1 - p)))])
def test_feasible_and_safety_follow_the_outputs_scale(scale, inverse):
    emulator = linked(vague(lambda x: x - 1.5, encoding=Encoding(scale), variance=4.0))
    law = law_of(emulator, "w", 0.5)
    expected = law.cdf(inverse(0.6)) - law.cdf(inverse(0.1))
    assert feasible_at_middle(emulator, "0.1 <= w <= 0.6") == pytest.approx(expected, abs=0.002)
    safe = optimise(emulator, "z", maximise=True, subject_to="z <= w", fixed={"x": 0.5}, safety=2, samples=16)
    assert inverse(safe.z.item()) == pytest.approx(law.ppf(stats.norm.cdf(-2)), abs=1e-3)
    assert safe.optimum_low > 0 and safe.feasible.item() == pytest.approx(stats.norm.cdf(2), abs=0.002)


def test_feasible_leaves_out_the_noise():
    emulator = linked(vague(lambda x: x, runs=(0, 0.1, 0.9, 1), nugget=0.3))
    law = law_of(emulator, "w", 0.5)
    assert emulator.noisy
    assert feasible_at_middle(emulator, "0.3 <= w <= 0.9") == pytest.approx(law.cdf(0.9) - law.cdf(0.3), abs=0.002)


def test_feasible_goes_round_a_loop():
    first = exact("p", lambda w, q: w + q / 2, w=(-6, 6), q=(-9, 9))
    emulator = linked(
        vague(lambda x: x), first, exact("q", lambda p: p / 2, p=(-9, 9)), outputs=["p"], guesses={"q": 0}
    )
    law = law_of(emulator, "w", 0.5)  # p = 4 w / 3, and q = 2 w / 3
    assert feasible_at_middle(emulator, "p <= 1", "q >= 0.2") == pytest.approx(law.cdf(0.75) - law.cdf(0.3), abs=0.005)


@pytest.fixture(scope="module")
def two_peaks():
    """A series with two equal peaks at x = 0.5, whose heights are unsure and move against each other."""
    x = np.array([0, 0.1, 0.2, 0.8, 0.9, 1])
    t = np.linspace(0, 1, 81)
    series = 3 * np.sin(2 * np.pi * t) ** 2 + np.sin(9 * (x[:, None] - 0.5)) * np.sin(2 * np.pi * t)
    return linked(Node.fit("f", {"x": x, "T": series}, ["x"], ["T"], ranges=0.15))


def test_any_cell_of_a_field_may_be_its_extreme(two_peaks):
    drawn = two_peaks.sample({"x": [0.5]}, DRAWS // 4)["T"]
    peak = drawn.values[0].max(axis=0)
    assert feasible_at_middle(two_peaks, "max(T) <= 3.3") == pytest.approx(np.mean(peak <= 3.3), abs=0.015)
    best = optimise(two_peaks, "max(T) + z", fixed={"x": 0.5}, samples=16)
    assert best.optimum_low >= 3 - 1e-6 and best.optimum_high.item() == pytest.approx(np.quantile(peak, 0.975), rel=0.1)


def test_a_threshold_is_in_doubt_from_every_cell(two_peaks):
    # The peak is at least 3 in every draw, since one of the two rises whenever the other falls.
    found = exceedance(two_peaks, {"T": 2.99}, {"x": 0.5}, samples=256)
    assert found.probability_low.item() > 0.8


@pytest.mark.parametrize(
    ("objective", "in_python"),
    [
        ("(w - 0.5)**2", lambda w: (w - 0.5) ** 2),
        ("abs(w - 0.4)", lambda w: abs(w - 0.4)),
        ("1 / (1 + w * w)", lambda w: 1 / (1 + w * w)),
        ("max(w, 1 - up)", lambda w: np.maximum(w, 1 - 2 * w)),
        ("min(w, 0.6)", lambda w: np.minimum(w, 0.6)),
    ],
)
def test_the_optimums_interval_and_variance_are_those_of_the_formula(fork, objective, in_python):
    best = optimise(fork, f"{objective} + z", fixed={"x": 0.5}, samples=16)
    values = in_python(law_of(fork, "w", 0.5).rvs(DRAWS, random_state=0))
    assert values.min() - 1e-6 <= best.optimum_low <= np.quantile(values, 0.07)
    assert np.quantile(values, 0.93) - 1e-6 <= best.optimum_high <= np.quantile(values, 0.998) + 1e-6
    assert best.optimum_variance.item() == pytest.approx(values.var(), rel=0.5)


@pytest.mark.parametrize("comparison", [">=", "=="])
@pytest.mark.parametrize("sd", [1e-5, 0.05])
def test_an_unsure_boundary_moves_the_optimum_as_far_as_it_moves(comparison, sd):
    emulator = linked(vague(lambda x: x, variance=sd**2))
    best = optimise(emulator, "z", subject_to=f"z * z {comparison} w", fixed={"x": 0.5}, samples=64)
    law = law_of(emulator, "w", 0.5)
    assert law.cdf(best.optimum_low.item() ** 2) == pytest.approx(0.025, abs=0.022)
    assert law.cdf(best.optimum_high.item() ** 2) == pytest.approx(0.975, abs=0.022)


def test_an_interval_keeps_to_what_the_domain_and_the_constraints_allow(fork):
    weak = optimise(fork, "z", subject_to="w + 1e-4 * z >= 0.50005", fixed={"x": 0.5}, samples=64)
    assert weak.z.item() == pytest.approx(0.5, abs=0.01) and 0 <= weak.optimum_low <= weak.optimum_high <= 1
    bounded = optimise(fork, "w", subject_to="w >= 0.4", fixed={"z": 0}, samples=256)
    assert bounded.optimum_low >= 0.4 - 1e-6 and bounded.optimum_high < 0.41


def test_the_next_integer_serves_where_the_best_may_fail():
    emulator = LinkedGaSP(
        [vague(lambda x: x)], domain={"x": (0, 1), "n": (-9, 9)}, encodings={"n": Encoding(integer=True)}
    )
    best = optimise(emulator, "n", subject_to="n >= 4 * w", fixed={"x": 0.5})
    ends = np.ceil(4 * law_of(emulator, "w", 0.5).ppf([0.025, 0.975]))
    assert [best.optimum_low.item(), best.optimum_high.item()] == pytest.approx(ends, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "constraints", "in_python"),
    [
        ("abs(y - 1) + x", [], lambda x, y: abs(y - 1) + x),
        ("x", ["y >= 1 or y <= -1.5"], lambda x, y: np.where((y >= 1) | (y <= -1.5), x, np.inf)),
    ],
)
def test_intervals_hold_the_real_optimum(objective, constraints, in_python):
    held = []
    for seed in range(30):
        emulator, truth = rough(7, seed)
        least = in_python(np.linspace(0, 1, 401), truth).min()
        if np.isfinite(in_python(0, 2 * emulator["w"].y)).any():  # some run is feasible
            best = optimise(emulator, objective, subject_to=constraints, samples=256)
            held.append(best.optimum_low - 0.01 <= least <= best.optimum_high + 0.01)  # the truth is on a grid
    assert len(held) > 20 and np.mean(held) >= 0.85


@pytest.mark.parametrize("nugget", [1e-3, 0.3])
@pytest.mark.parametrize(
    ("constraint", "in_python"),
    [
        ("square <= 0.9", lambda w, square: square <= 0.9),
        ("square >= 0.8 or w >= 0.3", lambda w, square: (square >= 0.8) | (w >= 0.3)),
        ("w / square >= 0.5", lambda w, square: w / square >= 0.5),
    ],
)
def test_feasible_goes_through_the_curve_of_a_model_that_reads_a_noisy_one(fork, nugget, constraint, in_python):
    emulator = linked(vague(lambda x: x, nugget=nugget, variance=0.5), fork.producer("square"), outputs=["w", "square"])
    assert "w" in emulator.noisy
    w = law_of(emulator, "w", 0.5).ppf((np.arange(4000) + 0.5) / 4000)
    mean_square = w * w + emulator["w"].predict([0.5]).noise
    assert feasible_at_middle(emulator, constraint) == pytest.approx(in_python(w, mean_square).mean(), abs=0.01)


def test_a_seed_may_be_whatever_numpy_takes(fork):
    seeds = [[1, 2], np.array([1, 2]), range(1, 3)]
    assert len({feasible_at_middle(fork, "square <= 1", "w >= 0", seed=seed) for seed in seeds}) == 1
