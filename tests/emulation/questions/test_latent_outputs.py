"""Questions about classes, bounds, jumps, counts and angles, against the functions that made the runs."""

import numpy as np
import pytest
from scipy import stats

from emulation import (
    EmulationError,
    Encoding,
    LinkedGaSP,
    Node,
    exceedance,
    history_match,
    infer,
    optimise,
    propagate_uncertainty,
    sobol_indices,
)
from emulation._questions._calibration._measured import observation_model
from emulation._support import read_goal

ENCODINGS = {
    "mode": Encoding(choices=["held", "snapped"]),
    "phase": Encoding(choices=["ice", "water", "steam"]),
    "gear": Encoding(choices=[5, 1]),
    "sag": Encoding(regime="mode"),
    "spill": Encoding(low=0),
    "heading": Encoding(period=360),
    "cases": Encoding(integer=True, low=0),
}


def rate(a):
    return np.exp(2 * a)


def real(a, b, seed=100):
    is_held = a + b**2 / 2 < 0.7
    return {
        "a": a,
        "b": b,
        "mode": np.where(is_held, "held", "snapped"),
        "phase": np.select([a < 0.3, b < 0.6], ["ice", "water"], "steam"),
        "gear": np.where(is_held, 1, 5),
        "sag": np.where(is_held, 0.0, 2.0) - a + (b - 0.5) ** 2,
        "spill": np.maximum(a + b - 1.2, 0),
        "heading": (330 + 80 * a + 20 * b) % 360,
        "cases": np.random.default_rng(seed).poisson(rate(a)),
    }


@pytest.fixture(scope="module")
def node():
    runs = real(*stats.qmc.Sobol(2, seed=100).random(128).T[:, :90])
    return Node.fit("arch", runs, ["a", "b"], list(ENCODINGS), encodings=ENCODINGS)


def giving(node, *outputs):
    return LinkedGaSP([node], outputs, domain={"a": (0, 1), "b": (0, 1)})


def run_at(answer):
    return {name: value.item() for name, value in real(answer.a.values[None], answer.b.values[None]).items()}


def test_an_optimum_under_a_class_keeps_clear_of_its_boundary_and_safety_moves_it_further(node):
    emulator = giving(node, "mode")
    near, far = (optimise(emulator, "a + b", True, ['mode == "held"'], safety=sds, samples=256) for sds in (0, 2.5))
    assert run_at(near)["mode"] == near["mode"].item() == "held"
    assert near.feasible.item() == pytest.approx(stats.norm.cdf(2), abs=0.01)
    assert near.mode_probability.sel(mode_choice="held").item() == pytest.approx(near.feasible.item(), abs=0.01)
    assert far.optimum < near.optimum
    assert 1.05 < near.optimum <= 1.2 <= near.optimum_high


@pytest.mark.long
@pytest.mark.parametrize(
    ("objective", "subject_to"),
    [
        ("sag", []),
        ("(b - 0.5) ** 2 - a", ["sag <= 0.5"]),
        ('(b - 0.5) ** 2 - a + where(mode == "held", 0, 2)', []),
        ("(b - 0.5) ** 2 - a + gear - 1", []),
        ("(b - 0.5) ** 2 - a", ["gear < 2", 'phase in ("ice", "water")']),
    ],
)
def test_an_optimum_at_the_edge_of_a_jump_is_on_the_right_side(node, objective, subject_to):
    answer = optimise(giving(node, "sag"), objective, subject_to=subject_to, samples=256)
    assert run_at(answer)["mode"] == "held"
    assert answer.optimum.item() == pytest.approx(run_at(answer)["sag"], abs=2e-3)
    assert answer.optimum_low <= -0.7 + 1 / 12 <= answer.optimum < -0.55


@pytest.mark.parametrize(("constraint", "maximise"), [("spill == 0", True), ("spill <= 0", True), ("0 < spill", False)])
def test_a_constraint_at_a_bound_ends_where_the_output_leaves_it(node, constraint, maximise):
    answer = optimise(giving(node, "spill"), "a + b", maximise, [constraint], samples=128)
    assert answer.optimum.item() == pytest.approx(1.2, abs=2e-3)


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"minimise": "mode"}, '"mode" is a class'),
        ({"maximise": "heading"}, '"heading" is an angle'),
        ({"minimise": "a", "subject_to": ['mode == "hold"']}, "not one of the choices.*held"),
        ({"minimise": "a", "subject_to": ["gear == 2"]}, "one of 5, 1"),
        ({"minimise": "a", "subject_to": ["mode <= 1"]}, "Cannot read"),
        ({"minimise": "a", "subject_to": ["gear > 9"]}, "No class can meet"),
        ({"threshold": {"heading": 10}}, '"heading" is an angle'),
        ({"threshold": {"mode": 0.5}}, '"mode" is a class'),
        ({"threshold": {"mode": "held"}, "below": True}, "no order"),
        ({"threshold": {"mode": ["held", "snapped"]}}, "always one of"),
        ({"observed": {"mode": "held"}, "error": {"mode": 0.1}}, "no error"),
        ({"observed": {"cases": 2.5}}, "no count"),
        ({"observed": {"spill": -1}}, "past its bound"),
    ],
)
def test_a_goal_that_makes_no_sense_is_refused_by_name(node, goal, message):
    with pytest.raises(EmulationError, match=message):
        read_goal(goal, giving(node, "sag"))


@pytest.mark.parametrize(
    ("thresholds", "expected"),
    [
        ({"mode": "held"}, 0.7 - 1 / 6),
        ({"phase": "steam"}, 0.7 * 0.4),
        ({"phase": ["ice", "water"]}, 1 - 0.7 * 0.4),
        ({"spill": 0}, 0.32),
        ({"sag": 0.5}, 0.3 + 1 / 6),
    ],
)
def test_the_probability_of_an_event_is_within_its_interval(node, thresholds, expected):
    found = exceedance(giving(node, "sag"), thresholds, samples=1024).isel(output=0)
    assert found.probability_low <= expected <= found.probability_high
    assert found.probability_high - found.probability_low < 0.16


@pytest.mark.parametrize(
    "goal", [{"threshold": {"mode": "held"}}, {"maximise": "a", "subject_to": ['mode == "held"']}, {"minimise": "sag"}]
)
def test_a_goal_looks_at_the_boundary(node, goal):
    emulator = giving(node, "sag")
    goal = read_goal(goal, emulator)
    points = goal.focus(emulator, 32, np.random.default_rng(100)).points
    assert np.median(np.abs(points["a"] + points["b"] ** 2 / 2 - 0.7)) < 0.06
    weights = goal.weights(emulator, points, emulator.propagate(points, outputs=goal.variables(emulator)))
    assert weights["mode[0]"].sum() > 0


def test_the_chance_that_a_count_passes_a_level_agrees_with_draws(node):
    emulator = giving(node, "cases")
    a, b = stats.qmc.Sobol(2, seed=101).random(256).T
    draws = emulator.sample({"a": a, "b": b}, draws=64, seed=100).cases
    found = exceedance(emulator, {"cases": 6}, samples=512).probability.item()
    assert found == pytest.approx((draws > 6).mean().item(), abs=0.025)


def test_uncertainty_gives_probabilities_a_mean_direction_and_a_counts_scatter_as_noise(node):
    result = propagate_uncertainty(giving(node, "mode", "heading", "cases", "spill"), samples=128)
    mean_rate = (np.e**2 - 1) / 2
    held = result.sel(output='mode == "held"')
    assert held.mean_low <= 0.7 - 1 / 6 <= held.mean_high
    assert result["mean"].sel(output="cases") == pytest.approx(node.outputs["cases"].y.mean(), rel=0.05)
    assert result["mean"].sel(output="spill") == pytest.approx(0.8**3 / 6, abs=3e-3)
    heading = result.sel(output="heading")
    assert [heading.mean_low, heading.mean_high] == pytest.approx([20, 20], abs=0.2)
    assert heading.from_inputs == pytest.approx((80**2 + 20**2) / 12, rel=0.02)
    assert result.from_noise.sel(output="cases") == pytest.approx(mean_rate, rel=0.3)
    assert result.from_emulator.sel(output="cases") < mean_rate / 10


@pytest.mark.long
def test_sobol_indices_of_a_class_and_of_an_angle_that_crosses_north(node):
    result = sobol_indices(giving(node, "phase", "heading"), samples=256)
    # Given a, the three indicators have the means (1, 0, 0) or (0, 0.6, 0.4).
    by_a = 0.3 * 0.7 * (1 + 0.6**2 + 0.4**2) / (1 - 0.3**2 - 0.42**2 - 0.28**2)
    phase = result.sel(output="phase", input="a")
    assert phase.first_order_low <= by_a <= phase.first_order_high
    assert result.first_order.sel(output="heading").values == pytest.approx([16 / 17, 1 / 17], abs=0.02)


def log_likelihood(emulator, points, observed, error=None):
    model = observation_model(emulator, observed, error, None)
    return model.log_likelihood(points, emulator.propagate(points, outputs=model.variables))


@pytest.mark.parametrize(
    ("observed", "error"),
    [({"phase": "water"}, None), ({"cases": 3}, None), ({"spill": 0}, None), ({"spill": 0.01}, {"spill": 0.02})],
)
def test_an_observations_likelihood_agrees_with_draws(node, observed, error):
    emulator = giving(node, *observed)
    points = {"a": np.array([0.3, 0.62, 0.68, 0.65]), "b": np.array([0.3, 0.59, 0.55, 0.61])}
    ((name, value),) = observed.items()
    draws = emulator.sample(points, draws=4000, seed=100)[name].values
    each = stats.norm.pdf(value, draws, error[name]) * np.sqrt(2 * np.pi) if error else draws == value
    expected = each.mean(axis=1)
    assert np.exp(log_likelihood(emulator, points, observed, error)) == pytest.approx(
        expected, abs=0.03 * expected.max() + 0.01
    )


def test_history_matching_rules_out_the_wrong_class_and_goes_round_an_angle(node):
    emulator = giving(node, "sag")
    points = {"a": np.array([0.1, 0.34, 0.36, 0.9]), "b": np.full(4, 0.1)}

    def plausible(observed, **options):
        return history_match(emulator, observed, points=points, **options).plausible.values.tolist()

    assert plausible({"mode": "held"}) == [True, True, True, False]
    assert plausible({"heading": 0}, error={"heading": 0.5}) == [False, True, True, False]
    assert plausible({"cases": 12}) == [False, False, False, True]
    assert plausible({"mode": "snapped", "sag": 1.26}, error={"sag": 0.01}) == [False, False, False, True]


@pytest.mark.long
def test_the_posterior_given_a_class_and_a_zero_is_uniform_where_both_hold(node):
    posterior = infer(giving(node, "sag"), {"mode": "snapped", "spill": 0})
    prior = real(*np.random.default_rng(100).random((2, 100_000)))
    kept = (prior["mode"] == "snapped") & (prior["spill"] == 0)
    for name in "ab":
        assert posterior[name].mean().item() == pytest.approx(prior[name][kept].mean(), abs=0.03)
