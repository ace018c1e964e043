"""Campaigns with outputs that may sit on a bound, which stand here for all that are read off latent GPs."""

import math
import random
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from emulation import EmulationWarning, Encoding, LinkedGaSP, Node
from orchestrator import Campaign
from orchestrator._design import Planner, Request
from orchestrator._design._space import at_means, candidate_draws, drawn_links, with_draws
from orchestrator._fitting import Emulators
from orchestrator._record import Limits
from simulators import Input, Model, System, Variable

SQUARE = {"x": (0, 1), "z": (0, 1)}
FLOOR = {"w": Variable(low=0)}
QUICK = {"kernel": "matern-2.5", "candidates": 128, "seed": 100}


def level(x, z):
    return 1.8 * np.sin(2 * x) * (0.5 + z) - 0.7


def response(w):
    return math.sin(2 * w) + w


def chain(first, variables=FLOOR, inputs=SQUARE, **options):
    models = [Model("f", first, outputs=["w"], **options), Model("g", response, outputs=["y"])]
    return System(inputs, models, variables=variables)


def with_imports(folder, runs, variables=FLOOR, **settings):
    system = System(SQUARE, [Model("f", None, ["x", "z"], ["w"])], variables=variables)
    campaign = Campaign(system, folder, **QUICK | settings)
    campaign.add_runs(runs)
    return campaign


def floored_runs(count):
    x, z = stats.qmc.Halton(2, seed=100).random(count).T
    return {"x": x, "z": z, "w": np.maximum(level(x, z), 0)}


def error_of(campaign):
    fresh = campaign.system.evaluate(campaign.system.feasible(100, seed=101), seed=101)
    return float(np.sqrt(np.mean((campaign.emulator.predict(fresh).y - fresh.y) ** 2)) / np.ptp(fresh.y.values))


BOTH = chain(lambda x, z: float(np.clip(level(x, z), 0, 1)), {"w": Variable(low=0, high=1)})


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    return Campaign(BOTH, tmp_path_factory.mktemp("both"), initial=8, **QUICK).run(20, inline=True)


def test_a_model_downstream_is_run_once_on_each_bound_and_never_beyond(both):
    sent = np.sort(both.runs("g").w.values)
    assert np.isin(both.runs("f").w, [0, 1]).sum() > 2
    assert (sent[0], sent[-1]) == (0, 1) and (np.diff(sent) > 1e-6).all()
    assert error_of(both) < 0.05


def test_a_resumed_campaign_makes_the_same_runs(both, tmp_path):
    for budget in (5, 17, 20):
        resumed = Campaign(BOTH, tmp_path, initial=8, **QUICK).run(budget, inline=True)
    assert resumed.runs().drop_vars(["started", "seconds"]).identical(both.runs().drop_vars(["started", "seconds"]))


def test_forecast_errors_are_kept_for_the_runs_inside_the_bounds(both):
    runs = both.runs("f")
    inside = (runs.origin == "adaptive") & (runs.w > 0) & (runs.w < 1)
    assert len(both._ledger.state.standardised_errors["w[latent]"]) == inside.sum() > 0


@pytest.mark.parametrize("rule", ["integrated", "variance"])
def test_pending_runs_are_distinct_and_within_the_bounds(both, rule):
    state = both._ledger.state.copy()
    state.settings = replace(state.settings, rule=rule)
    count = 20 if rule == "integrated" else 2
    list(Planner().propose(state, Request(count, ["g"], Limits(), asked=True)))
    sent = np.sort([run.inputs["w"] for run in state.runs_of("g")])
    assert len(state.pending) == count and (sent[0], sent[-1]) == (0, 1) and np.diff(sent).all()


def test_candidates_take_the_floor_by_its_chance_and_later_models_follow_them():
    x = np.array([0, 0.1, 0.7, 0.85, 1])
    w = np.linspace(0, 1, 12)
    first = Node.fit("f", {"x": x, "w": np.maximum(x**3 - 0.1, 0)}, ["x"], ["w"], encodings={"w": Encoding(low=0)})
    second = Node.fit("g", {"w": w, "v": np.exp(-3 * w)}, ["w"], ["v"])
    third = Node.fit("h", {"v": w, "y": w**2}, ["v"], ["y"])
    emulator = LinkedGaSP([first, second, third])
    along = np.linspace(0.1, 0.7, 200)
    latent = emulator["w[latent]"].predict(along[:, None])
    chances = stats.norm.cdf(0, latent.mean, np.sqrt(latent.variance))
    row = np.abs(chances - 0.7).argmin()

    points = {"x": np.full(500, along[row])}
    known = emulator.propagate(points)
    links = drawn_links(emulator, known)
    values = with_draws(emulator, points, known, candidate_draws(emulator, links, np.linspace(0, 1, 500)[:, None]))
    assert 0.6 < chances[row] < 0.8 and np.mean(values["w"] == 0) == pytest.approx(chances[row], abs=0.005)
    assert values["w"].min() == 0 and values["v"] == pytest.approx(np.exp(-3 * values["w"]), abs=2e-3)
    central = at_means(emulator, points, known)
    assert (central["w"] == 0).all() and central["v"] == pytest.approx(1, abs=1e-4)


def test_a_fit_to_runs_inside_the_bounds_takes_in_later_ones_on_them(tmp_path):
    runs = floored_runs(24)
    inside = runs["w"] > 0
    campaign = with_imports(tmp_path, {name: values[inside] for name, values in runs.items()})
    earlier = campaign._ledger.state.fits["f"]
    campaign.add_runs({name: values[~inside] for name, values in runs.items()})
    state = campaign._ledger.state.copy()
    state.fits["f"] = earlier
    emulator = Emulators().linked(state)
    assert len(emulator["w"].y) == 24
    assert emulator.predict({"x": runs["x"], "z": runs["z"]}).w.values == pytest.approx(runs["w"], abs=0.01)


def test_a_floor_is_neither_noise_nor_an_outlier_but_a_wrong_run_is_found(tmp_path):
    runs = floored_runs(36)
    status = with_imports(tmp_path / "clean", runs).status()
    assert not (status["noisy"] or status["outliers"] or status["better_scales"] or status["warnings"])

    wrong = int(np.flatnonzero(runs["w"] > 0.5)[-1])
    runs["w"][wrong] *= 10
    fit = with_imports(tmp_path / "spoilt", runs)._ledger.state.fits["f"]
    assert fit.outliers == {"w": [(wrong, pytest.approx(runs["w"][wrong] / 10, rel=0.05))]}


def test_a_bound_can_be_declared_and_withdrawn_by_amendments(tmp_path):
    campaign = with_imports(tmp_path, floored_runs(24), variables={})
    plain = campaign.system
    points = dict(zip("xz", np.random.default_rng(101).random((2, 200)), strict=True))
    assert campaign.emulator.predict(points).w.min() < -1e-3

    campaign.amend(System(SQUARE, list(plain.models.values()), variables=FLOOR))
    predicted = Campaign.open(tmp_path).emulator.predict(points).w.values
    assert predicted.min() >= 0 and predicted == pytest.approx(np.maximum(level(**points), 0), abs=0.05)
    campaign.amend(plain)
    assert Campaign.open(tmp_path).emulator.predict(points).w.min() < -1e-3


def test_auto_chooses_among_the_scales_that_reach_the_bound(tmp_path):
    runs = floored_runs(16)
    runs["w"] = np.minimum(np.exp(6 * runs["x"] + runs["z"]), 200)
    capped = with_imports(tmp_path / "cap", runs, {"w": Variable(high=200)}, scale="auto")
    assert capped.emulator.encoding("w").scale == "log"
    assert capped.emulator.predict({"x": [0.5, 1], "z": 0.5}).w.values == pytest.approx([math.exp(3.5), 200], rel=1e-3)
    floored = with_imports(tmp_path / "floor", runs, {"w": Variable(low=0, high=200)}, scale="auto")
    assert floored.emulator.encoding("w").scale == "linear"


def test_an_output_that_has_only_sat_on_its_floor_is_explored_and_meets_no_target(tmp_path):
    campaign = Campaign(chain(lambda x, z: 0.0), tmp_path, **QUICK).run(12, target_error=0.1, inline=True)
    status = campaign.status()
    assert (status["reason"], status["unvaried"]) == ("budget", ["w", "y"])
    assert campaign.runs("g").sizes["run"] == 2
    with pytest.warns(EmulationWarning, match="is 0 in every run"):
        assert campaign.emulator.predict({"x": 0.5, "z": 1}, outputs=["w"]).w == 0


def test_a_finite_domain_is_used_up_with_no_run_made_twice(tmp_path):
    system = chain(lambda n: max(n - 3.5, 0) / 2, inputs={"n": Input(0, 7, integer=True)})
    campaign = Campaign(system, tmp_path, **QUICK).run(40, inline=True)
    assert campaign.status()["reason"] == "exhausted"
    sent = np.sort(campaign.runs("g").w.values)
    assert np.diff(sent).min() > 1e-6 and all(np.abs(sent - w).min() < 1e-3 for w in (0, 0.25, 0.75, 1.25, 1.75))


def test_the_composite_emulator_keeps_the_bound(tmp_path):
    composite = with_imports(tmp_path, floored_runs(16)).composite()
    assert composite.predict({"x": 0.02, "z": 0.1}).w_at_bound.item() > 0.99


@pytest.mark.long
def test_a_floor_that_the_first_runs_never_leave_is_left_in_the_end(tmp_path):
    campaign = Campaign(chain(lambda x, z: max(x + z - 1.7, 0)), tmp_path, seed=100).run(26, inline=True)
    runs = campaign.runs("f")
    assert not runs.w[runs.origin == "initial"].any() and error_of(campaign) < 0.01


@pytest.mark.long
def test_a_loop_is_sent_no_value_beyond_its_floor(tmp_path):
    models = [
        Model("f", lambda x, y: max(2 * x - 0.5 - y / 2, 0), outputs=["w"]),
        Model("g", lambda w, z: math.sin(w) + z / 2, outputs=["y"]),
    ]
    campaign = Campaign(System(SQUARE, models, ["y"], guesses={"y": 0.5}, variables=FLOOR), tmp_path, seed=100)
    assert campaign.run(22, inline=True).runs("g").w.min() == 0 and error_of(campaign) < 1e-3


@pytest.mark.long
def test_noise_before_the_floor_is_measured_and_passed_on(tmp_path):
    system = chain(lambda x, z, seed: max(x + z - 1 + random.Random(seed).gauss(0, 0.05), 0), seed="seed")
    campaign = Campaign(system, tmp_path, seed=100).run(50, inline=True)
    assert campaign.runs("g").w.min() == 0 and 0.02 < campaign.status()["noisy"]["w"] < 0.08


@pytest.mark.long
def test_many_runs_are_searched_in_the_background(tmp_path):
    state = with_imports(tmp_path, floored_runs(340), initial=0)._ledger.state.copy()
    state.fits.clear()
    calls = []

    def beside(call):
        calls.append((call, Future()))
        return calls[-1][1]

    emulators = Emulators()
    (sampled,) = emulators.refit(state, beside=beside)
    ((call, future),) = calls
    points = dict(zip("xz", np.random.default_rng(101).random((2, 200)), strict=True))
    expected = pytest.approx(np.maximum(level(**points), 0), abs=2e-3)
    assert sampled.searched == 300 and emulators.linked(state).predict(points).w.values == expected
    future.set_result(call())
    (found,) = emulators.refit(state, beside=beside)
    assert found.searched == 340 and emulators.linked(state).predict(points).w.values == expected
