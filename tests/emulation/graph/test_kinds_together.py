"""Classes and regimes together with loops and with pending runs."""

import numpy as np
import pytest
from scipy import stats

from emulation import EmulationError, Encoding, LinkedGaSP, Node
from emulation._outputs._latent._pending_signs import sign_correlation
from orchestrator import Campaign
from simulators import Model, System, Variable

MODE = Encoding(choices=["held", "snapped"])


def arch_and_support(encodings):
    load, push = np.random.default_rng(102).random((2, 40)) * [[1], [2]]
    has_snapped = load + 0.01 * push > 0.6
    runs = {"load": load, "push": push, "sag": has_snapped + load + 0.1 * push}
    runs["mode"] = np.where(has_snapped, "snapped", "held")
    sag = np.linspace(0, 2.2, 8)
    return [
        Node.fit("arch", runs, ["load", "push"], list(encodings), encodings=encodings),
        Node.fit("support", {"sag": sag, "push": sag / 2}, ["sag"], ["push"]),
    ]


@pytest.mark.filterwarnings("ignore:The loop of .* has several solutions")
@pytest.mark.parametrize("encodings", [{"mode": MODE, "sag": Encoding(regime="mode")}, {"sag": Encoding(jumps=True)}])
def test_the_doubt_about_a_regime_goes_round_a_loop(encodings):
    emulator = LinkedGaSP(arch_and_support(encodings), ["push"], guesses={"push": 0.3})
    points = {"load": [0.595, 0.61]}
    predicted = emulator.predict(points)
    drawn = emulator.sample(points, 1000, seed=100).push
    # The loop is linearised, so it makes too much of a jump that feeds itself.
    assert (np.abs(predicted.push - drawn.mean("draw")) < drawn.std("draw") / 2).all()
    ratio = np.sqrt(predicted.push_variance) / drawn.std("draw")
    assert ((ratio > 0.7) & (ratio < 2)).all()


def test_a_cycle_is_named_by_its_models_and_not_by_their_readouts():
    nodes = arch_and_support({"mode": MODE, "sag": Encoding(regime="mode")})
    with pytest.raises(EmulationError, match=r"cycle: arch -> support -> arch\."):
        LinkedGaSP(nodes, ["push"])


@pytest.mark.parametrize(("a", "b", "correlation"), [(0, 0, 0.5), (0.3, -1, 0.9), (1, 2, -0.7), (0.2, 0.8, 0.9999)])
def test_the_correlation_of_two_signs_is_that_of_the_bivariate_normal(a, b, correlation):
    both = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf([a, b])
    p, q = stats.norm.cdf([a, b])
    expected = (both - p * q) / np.sqrt(p * (1 - p) * q * (1 - q))
    assert sign_correlation(np.array(a), np.array(b), np.array(correlation)) == pytest.approx(expected, abs=2e-3)


def test_runs_that_are_asked_for_together_spread_across_a_boundary(tmp_path):
    model = Model("arch", None, inputs=["load"], outputs=["mode"])
    system = System({"load": (0, 1)}, [model], variables={"mode": Variable(choices=["held", "snapped"])})
    campaign = Campaign(system, tmp_path / "arch", seed=100)
    load = np.array([0.02, 0.1, 0.2, 0.3, 0.35, 0.55, 0.6, 0.7, 0.85, 0.98])
    campaign.add_runs({"load": load, "mode": np.where(load > 0.42, "snapped", "held")})
    asked = np.sort([proposal.inputs["load"] for proposal in campaign.ask(3)])
    assert ((asked > 0.35) & (asked < 0.55)).all()
    assert np.diff(asked).min() > 0.01
