"""Free models with fields, goals, loops and real workers. Expected values come from the functions themselves."""

import math

import numpy as np
import pytest
from quick import quick
from scipy.optimize import brentq

from orchestrator import Campaign
from simulators import Model, System, Variable

HOURS = np.linspace(0, 1, 12)
SERIES = {"flow": Variable(dims=["hour"], coords={"hour": HOURS})}
X = np.linspace(0.05, 0.95, 19)


def river(x):
    return np.exp(-(1 + 2 * x) * HOURS) + x * HOURS


def town(flow):
    return math.sin(4 * float(np.mean(np.square(flow))))


def done(campaign):
    return {name: model["ok"] for name, model in campaign.status()["models"].items()}


@pytest.mark.parametrize(("free", "paid"), [("river", "town"), ("town", "river")])
def test_a_free_model_may_make_or_read_a_field(tmp_path, free, paid):
    costs = {free: 0, paid: 1}
    models = [
        Model("river", river, outputs=["flow"], cost=costs["river"]),
        Model("town", town, outputs=["y"], cost=costs["town"]),
    ]
    quick(System({"x": (0, 1)}, models, variables=SERIES), tmp_path, initial=4).run(7, inline=True)
    campaign = Campaign.open(tmp_path)
    assert campaign.status()["reason"] == "budget"
    assert done(campaign)[paid] == 7 and 4 < done(campaign)[free] < 60
    truth = [town(river(x)) for x in X]
    np.testing.assert_allclose(campaign.emulator.predict({"x": X}).y, truth, atol=0.02 * np.ptp(truth))


def valley():
    models = [
        Model("slow", lambda x: math.sin(3 * x), outputs=["w"]),
        Model("cheap", lambda w, z: math.cos(4 * z) - w, outputs=["y"], cost=0),
    ]
    return System({"x": (0, 1), "z": (0, 1)}, models)


def test_a_free_model_serves_a_goal(tmp_path):
    campaign = quick(valley(), tmp_path, initial=4).run(6, inline=True, goal={"minimise": "y"})
    assert done(campaign)["slow"] == 6 and done(campaign)["cheap"] > 4
    best = campaign.status()["answer"]["at"]
    assert (best["x"], best["z"]) == pytest.approx((math.pi / 6, math.pi / 4), abs=0.02)


def test_a_goal_that_needs_only_free_models_ends_at_its_answer_and_saves_the_budget(tmp_path):
    models = [
        Model("cheap", lambda x: math.sin(3 * x), outputs=["w"], cost=0),
        Model("slow", lambda w: w * w, outputs=["y"]),
    ]
    campaign = quick(System({"x": (0, 1)}, models), tmp_path, initial=4).run(20, inline=True, goal={"maximise": "w"})
    status = campaign.status()
    assert (status["reason"], status["runs"]) == ("target", 4)
    assert status["answer"]["at"]["x"] == pytest.approx(math.pi / 6, abs=1e-3)


def air(x, twist):
    return (0.5 + x) * math.tanh(0.4 + 2 * twist)


def wing(lift):
    return math.sin(2 * lift) / 5


@pytest.mark.parametrize("air_cost", [1, 0])
def test_a_loop_may_have_one_free_model_or_only_those(tmp_path, air_cost):
    models = [Model("air", air, outputs=["lift"], cost=air_cost), Model("wing", wing, outputs=["twist"], cost=0)]
    system = System({"x": (0, 1)}, models, outputs=["lift"], guesses={"twist": 0})
    campaign = quick(system, tmp_path, initial=4).run(10, target_error=1e-3, inline=True)
    assert campaign.status()["runs"] == air_cost * done(campaign)["air"]
    truth = [brentq(lambda lift, x=x: air(x, wing(lift)) - lift, 0, 2) for x in X]
    np.testing.assert_allclose(campaign.emulator.predict({"x": X}).lift, truth, atol=0.01)


def test_workers_make_the_batches_of_a_free_model_with_a_field(tmp_path, client):
    models = [
        Model("river", lambda x: np.exp(-(1 + 2 * x) * np.linspace(0, 1, 12)), outputs=["flow"], cost=0),
        Model("town", lambda flow: float(np.mean(flow)), outputs=["y"], isolate=False),
    ]
    campaign = quick(System({"x": (0, 1)}, models, variables=SERIES), tmp_path, initial=3).run(7, client=client)
    status = campaign.status()
    assert (status["reason"], status["runs"]) == ("budget", 7) and status["free_runs"] > 3
    assert not any(model["running"] or model["pending"] or model["failed"] for model in status["models"].values())
    runs = campaign.runs("river")
    np.testing.assert_allclose(runs.flow, np.exp(-np.outer(1 + 2 * runs.x, HOURS)))
