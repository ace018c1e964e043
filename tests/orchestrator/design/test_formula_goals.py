"""A campaign aims at a question about the output of a formula."""

import math

import numpy as np
import pytest
from quick import quick

from emulation import optimise, validate
from orchestrator import plots
from simulators import Formula, Model, System, Variable


def flood():
    """The level passes the kerb between x = 1/4 log 2 and the end, and the damage is 1 at x = 1/4 log 3."""
    river = Model("river", lambda x: math.exp(4 * x), outputs=["level"])
    return System({"x": (0, 1)}, [river, Model("loss", Formula(damage="max(0, level - 2)", mass="2 * x"))])


def answer(tmp_path, goal):
    campaign = quick(flood(), tmp_path, initial=4, goal=goal).run(8, inline=True)
    return campaign, campaign.answer()


def test_a_threshold_of_zero(tmp_path):
    _, found = answer(tmp_path, {"threshold": {"damage": 0}})
    assert found.probability.item() == pytest.approx(1 - math.log(2) / 4, abs=0.015)


@pytest.mark.long
def test_an_exact_objective_under_a_kinked_constraint(tmp_path):
    campaign, found = answer(tmp_path, {"maximise": "mass", "subject_to": ["damage <= 1"]})
    assert found.x.item() == pytest.approx(math.log(3) / 4, abs=0.005)
    confirmed = optimise(campaign.emulator, "mass", maximise=True, subject_to=["damage <= 1"], confirm=flood())
    assert confirmed.damage_real.item() == pytest.approx(1, abs=0.05)


@pytest.mark.long
def test_a_measurement(tmp_path):
    _, found = answer(tmp_path, {"observed": {"damage": 1.0}, "error": {"damage": 0.12}})
    assert found.x.mean().item() == pytest.approx(math.log(3) / 4, abs=0.005)
    assert found.x.std().item() == pytest.approx(0.01, rel=0.3)  # the slope there is 12


def test_plotted_intervals_keep_within_the_range(tmp_path):
    emulator = quick(flood(), tmp_path, initial=4).run(4, inline=True).emulator
    x = np.linspace(0, 0.4, 20)
    scores = validate(emulator, {"x": x, "damage": np.maximum(np.exp(4 * x) - 2, 0), "mass": 2 * x})
    (bars,) = plots.predicted(emulator, scores, output="damage").collections
    predicted = emulator.predict({"x": x}, interval=0.95)
    ends = np.array(bars.get_segments())[:, :, 1]
    np.testing.assert_allclose(ends, np.column_stack([predicted.damage_low, predicted.damage_high]), atol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("goal", "part", "expected"),
    [
        ({"threshold": {"damage": 1}}, "probability", 1 - math.log(3) / 4),
        ({"maximise": "x", "subject_to": ["max(damage) <= 1"]}, "x", math.log(3) / 4),
    ],
)
def test_a_goal_on_a_field_that_a_formula_makes(tmp_path, goal, part, expected):
    river = Model("river", lambda x: np.exp(4 * x * np.array([0.5, 1, 0.75])), outputs=["level"])
    models = [river, Model("loss", Formula(damage="max(0, level - 2)"))]
    system = System({"x": (0, 1)}, models, variables={"level": Variable(dims=["day"])})
    campaign = quick(system, tmp_path, initial=4, goal=goal).run(8, inline=True)
    assert campaign.answer(samples=4096)[part].item() == pytest.approx(expected, abs=0.02)
