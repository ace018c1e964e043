"""Questions about a field that a formula makes, against the real function and draws of what the formula reads."""

from functools import cache

import numpy as np
import pytest

from emulation import (
    Encoding,
    LinkedGaSP,
    Node,
    exceedance,
    history_match,
    optimise,
    propagate_uncertainty,
    sample_functions,
)
from simulators import Formula, Model, System, Variable

TIME = np.linspace(0, 1, 5)
X = np.linspace(0, 1, 2001)


def series(x):
    return 2 + np.sin(3 * np.asarray(x)[..., None] + TIME)


@cache
def heat(runs):
    x = np.linspace(0, 1, runs)
    return Node.fit("heat", {"x": x, "T": series(x)}, ["x"], ["T"], encodings={"T": Encoding(dims=["time"])})


def linked(lines, runs=9, **options):
    return LinkedGaSP([heat(runs), Node.exact("f", lines, **options)], domain={"x": (0, 1)})


@pytest.mark.parametrize(("level", "below"), [(0.0, False), (0.1, True)])
def test_a_threshold_is_passed_if_any_cell_passes(level, below):
    found = exceedance(linked({"y": "max(0, T - 2.5)"}), {"y": level}, below=below, samples=1024)
    real = np.maximum(0, series(X) - 2.5)
    expected = (real < level if below else real > level).any(axis=1).mean()
    assert found.output.values.tolist() == ["y"]
    assert found.probability.item() == pytest.approx(expected, abs=0.04)
    assert found.probability_low.item() < expected < found.probability_high.item()


def test_an_objective_and_a_constraint_summarise_it():
    lines = {"y": "T**2", "max(y)": "-x"}  # the second has the name that a summary would take
    system = System(
        {"x": (0, 1)},
        [Model("heat", lambda x: series(x), outputs=["T"]), Model("f", Formula(lines))],
        variables={"T": Variable(dims=["time"])},
    )
    emulator = linked(lines, encodings={"y": Encoding("log", dims=["time"])})
    best = optimise(emulator, "mean(y)", subject_to=["min(y) >= 5", "max(y) < 20"], samples=64, confirm=system)
    real = series(X) ** 2
    allowed = np.where(real.min(axis=1) >= 5, real.mean(axis=1), np.inf)
    assert best.x.item() == pytest.approx(X[allowed.argmin()], abs=0.005)
    assert best.optimum.item() == pytest.approx(allowed.min(), abs=0.05)
    assert best.optimum_real.item() == pytest.approx((series(best.x.item()) ** 2).mean())
    assert best.y.dims == ("time",)
    assert not [name for name in best if name.startswith(("mean(", "min(", "max(y)__"))]


@pytest.mark.filterwarnings("ignore:.*undefined")
def test_a_summary_does_not_skip_a_cell_that_is_undefined():
    found = exceedance(linked({"y": "sqrt(T - 2)"}), {"y": 0.99}, samples=1024)
    defined = series(X)[(series(X) > 2).all(axis=1)]
    assert found.probability.item() == pytest.approx((defined > 2 + 0.99**2).any(axis=1).mean(), abs=0.04)


def test_the_interval_of_a_cell_is_that_of_draws_through_the_kink():
    emulator = linked({"y": "max(0, T - 2.97)"}, runs=4)
    x = np.linspace(0.47, 0.5, 16)
    found = propagate_uncertainty(emulator, {"x": x}, samples=64)
    drawn = sample_functions(emulator, {"x": x}, 4000, outputs=["T"])["T"].values
    low, high = np.quantile(np.maximum(0, drawn - 2.97).mean(axis=0), [0.025, 0.975], axis=1)
    assert found.y_mean_low.min() >= 0
    np.testing.assert_allclose(found.y_mean_low, low, atol=0.15 * high.max())
    np.testing.assert_allclose(found.y_mean_high, high, atol=0.15 * high.max())


@pytest.mark.parametrize("error", [0.0, 1e-6])
def test_history_matching_keeps_a_point_at_which_a_cell_may_just_pass_the_kink(error):
    at = {"x": [0.5]}
    predicted = LinkedGaSP([heat(4)]).predict(at)
    mean, sd = predicted["T"].values[0, 0], predicted.T_variance.values[0, 0] ** 0.5
    emulator = linked({"y": f"max(0, T - {mean + 2 * sd})"}, runs=4)
    seen = [0.4 * sd, *[np.nan] * 4]  # for which the first cell of T is 2.4 standard deviations above its mean
    found = history_match(emulator, {"y": seen}, error={"y": error}, points=at)
    assert found.implausibility.item() == pytest.approx(2.4, abs=0.25)


def test_a_ratio_whose_denominator_may_be_zero_has_no_variance():
    with pytest.warns(match="has no variance"):
        found = propagate_uncertainty(linked({"y": "1 / (T - 2.5)"}, runs=4), samples=32)
    assert np.isinf(found.y_from_emulator).all()
