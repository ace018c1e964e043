"""Probabilities of passing a threshold, however small."""

import numpy as np
import pytest
from scipy import integrate, stats
from small_emulators import exact, linear_chain, node

from emulation import EmulationWarning, LinkedGaSP, Node, exceedance

NORMAL = {"a": stats.norm(), "b": "norm(0, 1)"}


@pytest.fixture(scope="module")
def linear():
    return linear_chain()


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


def test_a_samples_few_rows_widen_the_interval(linear):
    a = np.random.default_rng(0).normal(size=400)
    found = exceedance(linear, {"w": 1}, {"a": a, "b": 0}).squeeze()
    assert found.sampling_error == pytest.approx(np.std(a > 1) / 20, rel=0.15)
    with pytest.warns(EmulationWarning, match="about 0 rows"):
        none = exceedance(linear, {"w": 6}, {"a": a, "b": 0}, samples=2048).squeeze()
    assert none.probability == 0 and none.probability_high == pytest.approx(1 - 0.05 ** (1 / 400), rel=0.01)
