"""Draws of whole functions, and the intervals that they give an answer."""

import numpy as np
import pytest
from small_emulators import node, rough

from emulation import LinkedGaSP, exceedance, optimise, propagate_uncertainty, sample_functions, sobol_indices


def test_whole_functions_have_the_posterior_covariance():
    emulator, x = rough()[0], np.linspace(0.01, 0.99, 30)
    drawn = sample_functions(emulator, {"x": x}, 20_000).y
    expected = 4 * emulator["w"].covariance(x, x)
    assert np.cov(drawn.values) == pytest.approx(expected, abs=0.06 * expected.max())
    assert drawn.mean("draw").values == pytest.approx(emulator.predict({"x": x}).y.values, abs=1e-6)


@pytest.mark.takes(5)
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


def test_outputs_of_separate_models_are_drawn_together_with_independent_errors():
    nodes = [node("u", lambda x: np.sin(5 * x), 5, x=(0, 1)), node("v", lambda x: np.cos(7 * x), 5, x=(0, 1))]
    drawn = sample_functions(LinkedGaSP(nodes), {"x": [0.5]}, 4000)
    variances = [each.outputs[name].predict([0.5]).variance.item() for each, name in zip(nodes, "uv", strict=True)]
    assert [drawn.u.var().item(), drawn.v.var().item()] == pytest.approx(variances, rel=0.1)
    assert abs(np.corrcoef(drawn.u[0], drawn.v[0])[0, 1]) < 0.1
