"""Sensitivity, propagation and history matching, mostly on the Ishigami function split into four models."""

import numpy as np
import pytest
from scipy import stats

from emulation import (
    EmulationError,
    Encoding,
    GaSP,
    LinkedGaSP,
    Node,
    history_match,
    propagate_uncertainty,
    sobol_indices,
)


def ishigami_parts(x1, x2, x3):
    parts = {"x1": x1, "x2": x2, "x3": x3, "a": np.sin(x1), "b": 7 * np.sin(x2) ** 2, "c": 1 + 0.1 * x3**4}
    return parts | {"y": parts["a"] * parts["c"] + parts["b"]}


def ishigami(runs):
    data = ishigami_parts(*(2 * stats.qmc.LatinHypercube(3, rng=0).random(runs).T - 1) * np.pi)
    wiring = {"a": ["x1"], "b": ["x2"], "c": ["x3"], "y": ["a", "b", "c"]}
    nodes = [Node.fit(f"model_{name}", data, inputs, [name]) for name, inputs in wiring.items()]
    return LinkedGaSP(nodes, domain=dict.fromkeys(("x1", "x2", "x3"), (-np.pi, np.pi)))


@pytest.fixture(scope="module")
def emulator():
    return ishigami(60)


def test_sobol_indices_of_the_ishigami_function_match_the_closed_form(emulator):
    first, second, both = 0.5 * (1 + 0.1 * np.pi**4 / 5) ** 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    expected = {"first_order": [first, second, 0], "total_order": [first + both, second, both]}
    result = sobol_indices(emulator).sel(output="y")
    for order, parts in expected.items():
        exact = np.array(parts) / (first + second + both)
        assert result[order].values == pytest.approx(exact, abs=0.01)
        assert ((result[f"{order}_low"] < exact) & (exact < result[f"{order}_high"])).all()
        assert (result[f"{order}_high"] - result[f"{order}_low"] < 0.15).all()


@pytest.mark.filterwarnings("ignore:Some points lie outside")
def test_propagation_matches_monte_carlo_and_reports_the_emulators_part_apart(emulator):
    laws = {"x1": stats.norm(0.5, 0.4), "x2": stats.Uniform(a=0, b=1), "x3": 1.0}
    rng = np.random.default_rng(0)
    y = ishigami_parts(rng.normal(0.5, 0.4, 400_000), rng.random(400_000), 1.0)["y"]
    result = propagate_uncertainty(emulator, laws).sel(output="y")
    assert (result["mean"].item(), result.from_inputs.item()) == pytest.approx((y.mean(), y.var()), rel=0.01)
    assert result.quantiles.values == pytest.approx(np.quantile(y, [0.025, 0.5, 0.975]), abs=0.02)
    assert result.from_emulator < 1e-3 * propagate_uncertainty(ishigami(10), laws).from_emulator.item()


def test_history_matching_keeps_the_true_input_and_rules_out_most_of_the_rest(emulator):
    true = {"x1": 1.0, "x2": -0.6, "x3": 2.0}
    observed = {name: ishigami_parts(**true)[name] for name in ("y", "b")}
    errors = {"error": {"y": 0.06, "b": 0.1}, "discrepancy": {"y": 0.08}}
    assert history_match(emulator, observed, points=true, **errors).plausible.item()
    result = history_match(emulator, observed, **errors)
    assert 0 < result.plausible.mean() < 0.02
    real = ishigami_parts(result.x1, result.x2, result.x3)
    exact = np.maximum(abs(real["y"] - observed["y"]), abs(real["b"] - observed["b"])) / 0.1
    assert result.plausible[exact < 2.8].all() and not result.plausible[exact > 5].any()


def test_mistakes_are_named(emulator):
    with pytest.raises(EmulationError, match='no input "x4"'):
        sobol_indices(emulator, {"x4": 1.0})
    with pytest.raises(EmulationError, match='"x1" needs a number, or'):
        propagate_uncertainty(emulator, {"x1": stats.norm(0, -1)})
    with pytest.raises(EmulationError, match='"z" needs an observation'):
        history_match(emulator, {"y": 1.0}, error={"z": 1.0})


def test_one_varying_input_explains_everything(emulator):
    assert sobol_indices(emulator, {"x2": 1.0, "x3": 1.0}).total_order.item() == pytest.approx(1, abs=0.01)


def test_sobol_indices_on_the_log_scale_are_those_of_the_log():
    """The log is 12 a + 6 b, whose variance splits as 4 to 1."""
    x = np.random.default_rng(0).random((12, 2))
    node = Node("f", ["a", "b"], {"y": GaSP.fit(x, x @ [12, 6], trend="linear")}, encodings={"y": Encoding("log")})
    found = sobol_indices(LinkedGaSP([node], domain=dict.fromkeys("ab", (0, 1))), samples=256, encoded=True)
    for key in ("first_order", "total_order"):
        assert found[key].values[0] == pytest.approx([0.8, 0.2], abs=0.02)
