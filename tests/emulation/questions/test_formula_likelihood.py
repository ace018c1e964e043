"""The likelihood of measurements of formulas' outputs, against quadrature over the variable that they read."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

from emulation import Encoding, LinkedGaSP, Node, infer
from emulation._questions._calibration._normal_errors import NormalErrors

X = np.linspace(0.002, 0.998, 200)
SCORES = norm.ppf((np.arange(4000) + 0.5) / 4000)
KINK = "max(0, level - 0.6)"


@cache
def river():
    x = np.linspace(0, 1, 5)
    return Node.fit("river", {"x": x, "level": np.sin(4 * x)}, ["x"], ["level"])


def linked(text, scale="linear"):
    formula = Node.exact("loss", {"y": text}, encodings={"y": Encoding(scale)})
    return LinkedGaSP([river(), formula], domain={"x": (0, 1)})


def kink(level):
    return np.maximum(0, level - 0.6)


def by_quadrature(function, observed, error):
    """The posterior's weights at X."""
    predicted = LinkedGaSP([river()]).predict_arrays({"x": X})
    level = predicted["level"][:, None] + np.sqrt(predicted["level_variance"])[:, None] * SCORES
    values = {"level": level, "y": function(level)}
    densities = [norm.pdf(values[name], observed[name], error[name] or 1e-12) for name in observed]
    weights = np.nan_to_num(np.prod(densities, axis=0)).mean(axis=1)
    return weights / weights.sum()


@pytest.mark.parametrize(
    ("text", "function", "observed", "error", "scale"),
    [
        (KINK, kink, {"y": 0.0}, {"y": 0.0}, "linear"),
        (KINK, kink, {"y": -0.002}, {"y": 0.002}, "linear"),
        (KINK, kink, {"y": 0.02}, {"y": 0.002}, "linear"),
        (f"0.01 + {KINK}", lambda w: 0.01 + kink(w), {"y": 0.03}, {"y": 0.004}, "log"),
        ("where(level > 0.6, 1, 0)", lambda w: w > 0.6, {"y": 1}, {"y": 0.05}, "linear"),
        ("abs(level - 0.6)", lambda w: abs(w - 0.6), {"y": 0.02}, {"y": 0.005}, "linear"),
        ("sqrt(level - 0.6)", lambda w: np.where(w > 0.6, kink(w), np.nan) ** 0.5, {"y": 0.15}, {"y": 0.02}, "linear"),
        (KINK, kink, {"y": 0.02, "level": 0.63}, {"y": 0.005, "level": 0.02}, "linear"),
        (KINK, kink, {"y": 0.0, "level": 0.55}, {"y": 0.005, "level": 0.03}, "linear"),
    ],
)
def test_the_posterior_is_that_of_quadrature(text, function, observed, error, scale):
    emulator = linked(text, scale)
    known = emulator.propagate({"x": X}, outputs=list(observed))
    log_likelihood = NormalErrors.of(emulator, observed, error, None).log_likelihood({"x": X}, known)
    weights = np.exp(log_likelihood - log_likelihood.max())
    misplaced = np.abs(weights / weights.sum() - by_quadrature(function, observed, error)).sum() / 2
    assert misplaced < 0.02


def test_a_measurement_that_the_formula_cannot_give_still_ranks_the_points():
    emulator = linked(KINK)
    points = {"x": np.array([0.6, 0.62, 0.65])}  # along which the damage falls
    known = emulator.propagate(points, outputs=["y"])
    log_likelihood = NormalErrors.of(emulator, {"y": 3.0}, {}, None).log_likelihood(points, known)
    assert np.isfinite(log_likelihood).all()
    assert (np.diff(log_likelihood) < 0).all()


@pytest.mark.long
def test_infer_samples_that_posterior():
    drawn = infer(linked(KINK), {"y": 0.02}, error={"y": 0.002}, distributions={"x": "uniform(0.4, 0.6)"}).x
    weights = by_quadrature(kink, {"y": 0.02}, {"y": 0.002}) * (X > 0.4)
    mean = np.average(X, weights=weights)
    assert drawn.mean() == pytest.approx(mean, abs=0.002)
    assert drawn.std() == pytest.approx(np.sqrt(np.average((X - mean) ** 2, weights=weights)), rel=0.1)
