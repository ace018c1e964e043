"""The price of a run, and models that are free."""

import math
import random

import numpy as np
import pytest
from quick import quick

from orchestrator import Campaign
from orchestrator._design import Request
from orchestrator._design._planner._allowance import Allowance
from orchestrator._design._planner._price import price
from orchestrator._record import Limits
from orchestrator._report._evidence import Evidence
from orchestrator._report._forecast import FurtherRuns
from orchestrator._report._verdict import verdict
from orchestrator._running import Job
from orchestrator._views import status_lines, status_of
from simulators import Formula, Model, System

SQUARE = {"x": (0, 1), "z": (0, 1)}


def wavy(x, z):
    return math.sin(5 * x) * math.exp(z)


def smooth(w, z):
    return w / (1 + z)


def chain(cost, last=smooth, **options):
    return System(
        SQUARE, [Model("slow", wavy, outputs=["w"]), Model("cheap", last, outputs=["y"], cost=cost, **options)]
    )


def counts(campaign):
    return {name: model["ok"] + model["failed"] for name, model in campaign.status()["models"].items()}


@pytest.fixture
def low_cap(monkeypatch):
    for module in ("_record._state._costs", "_record._diagnostics._cheap_models", "_design._planner._allowance"):
        monkeypatch.setattr(f"orchestrator.{module}.MOST_FREE_RUNS", 24)


@pytest.mark.parametrize(
    ("limits", "prices"),
    [
        (Limits(budget=50), [100, 10, 100]),  # a place has its full price, or a tenth for half of the error
        (Limits(max_cost=500), [100, 4, 1]),  # none is under a hundredth of the dearest
        (Limits(target_error=0.1), [100, 4, 1]),
        (Limits(budget=50, max_cost=1000), [100, 10, 20]),  # a fiftieth of the budget is as much as 20 of the 1000
        (Limits(budget=50, max_cost=1e9), [100, 10, 100]),
        (Limits(budget=10**6, max_cost=500), [100, 4, 1]),
    ],
)
def test_a_run_is_priced_by_the_limit_that_binds(tmp_path, limits, prices):
    models = [Model(f"m{k}", None, ["x"], [f"y{k}"], cost=cost) for k, cost in enumerate([100, 4, 1e-6])]
    state = Campaign(System({"x": (0, 1)}, models), tmp_path, initial=0)._ledger.state
    found = Allowance(state, Request(1, [], limits)).prices(lambda: {"m1": 0.5, "m2": 0.0})
    assert list(found.values()) == pytest.approx(prices)


@pytest.mark.parametrize("cost_per_place", [0, 0.05, math.inf])
def test_a_price_has_no_jump_and_rises_with_the_cost_and_the_places_taken_but_falls_with_the_share(cost_per_place):
    costs = np.geomspace(1e-7, 1, 60)
    fractions = np.linspace(0, 1, 21)
    prices = np.vectorize(price)(costs[:, None, None], 1.0, cost_per_place, share=fractions[:, None], taken=fractions)
    for axis, sign in enumerate([1, -1, 1]):
        steps = sign * np.diff(np.log(prices), axis=axis)
        assert steps.min() >= 0 and steps.max() < 0.3  # a step of the costs is 0.27


def test_each_run_of_a_batch_raises_the_price_of_the_next(tmp_path):
    state = Campaign(chain(1e-4), tmp_path, initial=0)._ledger.state
    allowance = Allowance(state, Request(20, [], Limits(budget=20)))
    allowance.reserve({})
    for _ in range(10):
        allowance.take("cheap")
    assert allowance.prices(lambda: {"cheap": 1.0}) == pytest.approx({"slow": 1, "cheap": 0.1})


@pytest.mark.parametrize("hard", ["slow", "cheap"])
def test_a_budget_in_runs_goes_to_the_source_of_the_error_whatever_the_costs(tmp_path, hard):
    functions = dict.fromkeys(["slow", "cheap"], lambda x, z: x + z) | {hard: wavy}
    models = [
        Model("slow", functions["slow"], outputs=["u"]),
        Model("cheap", functions["cheap"], outputs=["v"], cost=1e-4),
        Model("sum", lambda u, v: u + v, outputs=["y"], cost=0.02),
    ]
    assert counts(quick(System(SQUARE, models), tmp_path, initial=6).run(26, inline=True))[hard] >= 12


@pytest.mark.parametrize("cost", [1e-6, 2e-3, 0.3])
def test_a_cheap_model_with_almost_none_of_the_error_gets_no_run_at_any_cost(tmp_path, cost):
    models = [
        Model("slow", wavy, outputs=["u"]),
        Model("cheap", lambda x, z: wavy(z, x), outputs=["v"], cost=cost),
        Model("total", Formula(y="u + v / 20")),  # so the cheap model starts with about 1/400 of the variance
    ]
    assert counts(quick(System(SQUARE, models), tmp_path, initial=8).run(20, inline=True)) == {"slow": 12, "cheap": 8}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return quick(chain(0), tmp_path_factory.mktemp("free"), initial=5).run(14, inline=True)


def test_a_free_model_takes_none_of_the_budget_and_leaves_a_negligible_error(finished):
    status = finished.status()
    assert (status["reason"], status["runs"], status["cost"]) == ("budget", 14, 14)
    assert counts(finished) == {"slow": 14, "cheap": status["free_runs"]}
    assert f"14 of 14 runs made, plus {status['free_runs']} free." in repr(finished)

    # The error that is left is that of the slow model's emulator, passed through the true cheap model.
    x, z = np.random.default_rng(0).random((2, 500))
    predicted = finished.emulator.predict({"x": x, "z": z}, outputs=["w", "y"])
    passed_on = smooth(predicted.w.values, z)
    truth = smooth(np.sin(5 * x) * np.exp(z), z)
    assert np.std(predicted.y.values - passed_on) < 0.3 * np.std(passed_on - truth)


def test_free_runs_come_in_batches_and_the_history_counts_them_apart(finished):
    history = finished.history()
    assert history.runs[-1] == 14 and history.free_runs[-1] == counts(finished)["cheap"]
    batches = np.diff(np.unique(history.free_runs))
    assert len(batches) and batches.min() >= 8


def test_the_forecast_counts_only_the_runs_that_are_paid_for(finished, monkeypatch):
    asked = []
    monkeypatch.setattr(
        "orchestrator._report._forecast.more_runs", lambda runs, *_: asked.append(runs) or FurtherRuns(5, 2, 9)
    )

    assert "beyond the 14 so far" in verdict(Evidence(finished, None, 0, None)).runs_needed
    assert asked == [[14]]


@pytest.mark.parametrize(("costs", "rule"), [("measured", "integrated"), ("equal", "variance")])
def test_a_free_model_is_free_under_any_costs_and_rule(tmp_path, costs, rule):
    system = System(
        SQUARE, [Model("cheap", wavy, outputs=["w"], cost=0), Model("slow", lambda w: math.sin(2 * w), outputs=["y"])]
    )
    campaign = quick(system, tmp_path, initial=4, costs=costs, rule=rule).run(5, inline=True)
    assert counts(campaign)["slow"] == 5 and counts(campaign)["cheap"] >= 12
    assert campaign.status()["models"]["cheap"]["cost"] == 0


def test_a_free_model_is_topped_up_when_the_initial_design_spends_the_cost_limit(tmp_path):
    campaign = quick(chain(0), tmp_path, initial=5).run(max_cost=5, inline=True)
    assert campaign.status()["reason"] == "cost"
    assert counts(campaign)["slow"] == 5 and counts(campaign)["cheap"] > 5


def test_the_default_budget_leaves_free_models_out(tmp_path):
    campaign = quick(chain(0), tmp_path, initial=3).run(inline=True)
    assert campaign.status()["budget"] == counts(campaign)["slow"] == 9


@pytest.mark.parametrize("target", [None, 1e-2])
def test_a_campaign_of_free_models_ends_by_itself(tmp_path, target):
    system = System({"x": (0, 1)}, [Model("f", lambda x: math.sin(7 * x), outputs=["y"], cost=0)])
    campaign = quick(system, tmp_path, initial=4).run(target_error=target, inline=True)
    assert (campaign.status()["reason"], campaign.status()["runs"]) == ("target", 0)
    x = np.linspace(0, 1, 200)
    assert np.std(campaign.emulator.predict({"x": x}).y.values - np.sin(7 * x)) < 2 * (target or 1e-4)


def test_a_free_model_that_stays_rough_stops_at_the_cap_and_saves_the_budget(tmp_path, low_cap):
    models = [
        Model("slow", lambda x: x * x, outputs=["w"]),
        Model("cheap", lambda w, z: abs(math.sin(9 * w * z)), outputs=["y"], cost=0),
    ]
    campaign = quick(System(SQUARE, models), tmp_path, initial=5).run(40, inline=True)
    status = campaign.status()
    assert status["reason"] == "size" and status["runs"] < 15
    assert counts(campaign)["cheap"] == 24
    assert any('"cheap" has reached 24 runs' in warning for warning in status["warnings"])


def failing(w, z):
    if z > 0.7:
        raise ValueError("out of range")
    return abs(w - z)


def noisy(w, z, seed):
    return w * z + random.Random(seed).gauss(0, 0.3)


@pytest.mark.parametrize(("last", "options"), [(failing, {}), (noisy, {"seed": "seed"}), (lambda w, z: 1.0, {})])
def test_a_free_model_that_fails_is_noisy_or_never_varies_ends_within_the_cap(tmp_path, low_cap, last, options):
    campaign = quick(chain(0, last, **options), tmp_path, initial=6).run(7, inline=True)
    assert campaign.status()["reason"] == "budget"
    assert counts(campaign)["slow"] == 7 and 6 < counts(campaign)["cheap"] <= 24


def test_a_campaign_that_is_killed_in_a_batch_makes_the_same_runs(tmp_path, finished):
    calls = []

    def interrupted(w, z):
        calls.append(w)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return smooth(w, z)

    with pytest.raises(KeyboardInterrupt):
        quick(chain(0, interrupted), tmp_path, initial=5).run(14, inline=True)
    assert Campaign.open(tmp_path).status()["models"]["cheap"]["pending"] > 1
    resumed = quick(chain(0, interrupted), tmp_path, initial=5).run(14, inline=True)
    assert resumed.runs("cheap").w.values.tolist() == finished.runs("cheap").w.values.tolist()
    assert len(calls) == counts(finished)["cheap"] + 1


def test_a_change_of_cost_neither_refunds_nor_charges_earlier_runs(tmp_path):
    quick(chain(1), tmp_path, initial=4).run(8, inline=True)
    status = quick(chain(0), tmp_path, initial=4).run(8, inline=True).status()
    assert status["runs"] == 8 and status["free_runs"] > 0
    later = quick(chain(1), tmp_path, initial=4).run(9, inline=True).status()
    assert (later["runs"], later["free_runs"]) == (9, status["free_runs"])


def test_a_free_model_serves_a_simulator_that_is_run_elsewhere(tmp_path):
    models = [Model("slow", None, ["x", "z"], ["w"]), Model("cheap", smooth, outputs=["y"], cost=0)]
    campaign = quick(System(SQUARE, models), tmp_path, initial=5)
    for proposal in campaign.ask(5, models=["slow"]):
        campaign.tell(proposal, {"w": wavy(**proposal.inputs)})
    status = campaign.run(20, inline=True).status()
    assert (status["reason"], status["runs"]) == ("waiting", 5) and status["free_runs"] > 5
    assert [proposal.model for proposal in campaign.ask(1)] == ["slow"]
    assert [proposal.model for proposal in campaign.ask(2, models=["cheap"])] == ["cheap"] * 2


def test_a_free_model_that_is_run_elsewhere_is_asked_for_first(tmp_path):
    models = [Model("slow", lambda x: x * x, outputs=["w"]), Model("cheap", None, ["w", "z"], ["y"], cost=0)]
    campaign = quick(System(SQUARE, models), tmp_path, initial=5).run(20, inline=True)
    for proposal in campaign.ask(5):
        campaign.tell(proposal, {"y": wavy(*proposal.inputs.values())})
    status = campaign.run(20, inline=True).status()
    assert status["reason"] == "waiting" and status["runs"] < 10 and status["free_runs"] == 5
    assert [proposal.model for proposal in campaign.ask(3)] == ["cheap"] * 3


@pytest.mark.parametrize(
    ("slow", "fast", "cost", "is_suggested"),
    [
        (60, 1e-3, None, True),
        (60, 1e-3, 1e-5, True),
        (60, 1e-3, 0, False),  # it is free already
        (0.01, 1e-6, None, False),  # both are quick
        (10, 0.5, None, False),  # it is not far quicker
        (36000, 60, None, False),  # hundreds of its runs would take hours
    ],
)
def test_the_status_points_out_a_model_that_is_far_quicker(tmp_path, slow, fast, cost, is_suggested):
    models = [Model("slow", None, ["x"], ["u"]), Model("fast", None, ["x"], ["v"], cost=cost)]
    campaign = Campaign(System({"x": (0, 1)}, models), tmp_path, initial=3)
    for proposal in campaign.ask(6):
        output, seconds = ("u", slow) if proposal.model == "slow" else ("v", fast)
        campaign.tell(proposal, {output: proposal.inputs["x"]}, seconds=seconds)
    assert campaign.status()["quick"] == ({"fast": fast} if is_suggested else {})
    assert ("exact=True" in " ".join(status_lines(status_of(campaign)))) == is_suggested


@pytest.mark.parametrize(("options", "is_isolated"), [({}, False), ({"timeout": 5}, True), ({"cost": 1}, True)])
def test_a_free_function_gets_no_process_of_its_own_unless_it_needs_one(tmp_path, options, is_isolated):
    model = Model("cheap", smooth, outputs=["y"], **{"cost": 0} | options)
    assert Job.of(model.pinned(), "campaign", tmp_path, packed=False).isolate == is_isolated


def test_a_free_model_may_serve_in_two_places_before_a_formula(tmp_path):
    models = [
        Model("slow", wavy, outputs=["w"]),
        Model("cheap", lambda w: math.sin(2 * w), outputs=["u"], cost=0),
        Model("again", same_as="cheap", inputs=["u"], outputs=["v"]),
        Model("total", Formula(y="u + 2 * v")),
    ]
    status = quick(System(SQUARE, models), tmp_path, initial=4).run(12, inline=True).status()
    assert (status["runs"], status["models"]["slow"]["ok"]) == (12, 12)
    assert status["models"]["cheap"]["share"] < 0.05
