"""Each question, put to a field that depends on a number, an integer and a choice."""

import numpy as np
import pytest

from emulation import EmulationError, EmulationWarning, Encoding, LinkedGaSP, Node, exceedance, infer, optimise
from emulation._questions._calibration import _inference

TIMES = np.linspace(0, 1, 11)


@pytest.fixture(scope="module")
def emulator():
    """T = exp((1 + level) t), where the level is least at x = 0.3, n = 17 and kind = "q"."""
    rng = np.random.default_rng(0)
    runs = {"x": rng.random(80), "n": rng.integers(0, 30, 80), "kind": rng.choice(["p", "q", "r"], 80)}
    level = (runs["x"] - 0.3) ** 2 + ((runs["n"] - 17.2) / 20) ** 2 + 0.2 * (runs["kind"] != "q")
    kinds = {"n": Encoding(integer=True), "kind": Encoding(choices=["p", "q", "r"]), "T": Encoding("log", dims=["t"])}
    field = {"T": np.exp(np.outer(1 + level, TIMES))}
    fitted = Node.fit("f", runs | field, list(runs), ["T"], encodings=kinds, kernel="auto")
    return LinkedGaSP([fitted], domain={"x": (0, 1), "n": (0, 29)})


@pytest.mark.parametrize(
    ("objective", "expected"),
    [("max(T)", np.exp(1.0001)), ("mean(T)", np.exp(1.0001 * TIMES).mean()), ("max(T, axis=0)", np.exp(1.0001))],
)
def test_a_fields_summary_is_least_at_the_right_number_integer_and_choice(emulator, objective, expected):
    best = optimise(emulator, objective)
    assert (best.kind, best.n) == ("q", 17) and best.x.item() == pytest.approx(0.3, abs=0.01)
    assert best.optimum.item() == pytest.approx(expected, rel=2e-3)


def test_constraints_on_an_integer_and_a_choice_hold(emulator):
    assert optimise(emulator, "max(T)", subject_to=['kind != "q"', "n <= 9"]).n == 9


def test_a_field_is_no_objective_until_it_is_summarised(emulator):
    with pytest.raises(EmulationError, match=r"Write max\(T\)"):
        optimise(emulator, "T")


def test_a_field_passes_a_threshold_where_its_highest_cell_does(emulator):
    passed = exceedance(emulator, {"T": np.exp(1.1601)}, {"n": 17, "kind": "q"})
    assert passed.probability.item() == pytest.approx(0.3, abs=0.015)


def test_an_observed_field_gives_the_choice_and_both_modes_even_before_the_chains_agree(emulator, monkeypatch):
    """Tempering finds the modes. The chains then take thousands of steps to cross between them often enough."""
    monkeypatch.setattr(_inference, "_MOST_STEPS", 300)
    with pytest.warns(EmulationWarning, match='not converged: for "x"'):
        found = infer(emulator, {"T": np.exp(1.05 * TIMES)}, error={"T": 0.01}, distributions={"n": 17})
    assert (found.kind == "q").all() and abs(found.x - 0.3).mean() == pytest.approx(0.05**0.5, abs=0.02)
