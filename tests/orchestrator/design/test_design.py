import math
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracles import DATA
from quick import quick
from scipy.spatial.distance import pdist
from scipy.stats import qmc
from systems import single

from emulation import validate
from orchestrator import Campaign, CampaignError
from orchestrator._design import integrated, scorer_of
from simulators import Input, Model, System, load

PAPER = {"rule": "variance", "kernel": "matern-2.5"}


def design(campaign):
    return campaign.runs().drop_vars(["started", "seconds"])


def test_the_initial_design_is_a_spread_latin_hypercube_passed_through_the_models(tmp_path):
    system = load("synthetic")
    campaign = quick(system, tmp_path, initial=10).run(30, inline=True, parallel=4)
    assert set(campaign.runs().origin.values) == {"initial"}
    whole = campaign.system_runs()
    assert whole.y.values == pytest.approx(system.evaluate(whole).y.values)
    unit = np.c_[whole.x1, whole.x2] / 2
    assert (np.sort((unit * 10).astype(int), axis=0) == np.arange(10)[:, None]).all()
    random = [pdist(qmc.LatinHypercube(2, rng=seed).random(10)).min() for seed in range(100)]
    assert pdist(unit).min() > np.quantile(random, 0.9)


@pytest.mark.parametrize("seed", range(3))
def test_the_variance_rule_makes_the_choices_of_algorithm_1(tmp_path, seed):
    grid = dict(zip(("x1", "x2"), np.random.default_rng(seed).uniform(0, 2, (2, 300)), strict=True))
    campaign = Campaign(load("synthetic"), tmp_path, initial=7, seed=seed, candidates=grid, **PAPER).run(
        21, inline=True
    )
    for _ in range(5):
        emulator = campaign.emulator
        w1, w2 = emulator["w1"].predict(grid["x1"]), emulator["w2"].predict(grid["x2"])
        moments = emulator["y"].propagate(np.c_[w1.mean, w2.mean], np.c_[w1.variance, w2.variance])
        layer, i = np.unravel_index(np.argmax([moments.from_inputs, moments.from_emulator]), (2, 300))
        choices = [
            ("f1", {"x1": grid["x1"][i]}),
            ("f2", {"x2": grid["x2"][i]}),
            ("f3", {"w1": w1.mean[i], "w2": w2.mean[i]}),
        ]
        model, inputs = choices[2 if layer else moments.by_input[i].argmax()]
        (proposal,) = campaign.ask()
        assert (proposal.model, proposal.inputs) == (model, pytest.approx(inputs, rel=1e-9))
        campaign.tell(proposal, campaign.system.models[model].simulator(**proposal.inputs))


def test_the_integrated_rule_picks_the_run_that_most_lowers_the_mean_variance(tmp_path):
    x = np.random.default_rng(0).random(60)
    campaign = Campaign(
        single(lambda x: math.sin(9 * x)), tmp_path, initial=5, kernel="matern-2.5", candidates={"x": x}
    )
    gp = campaign.run(5, inline=True).emulator["y"]
    left = [gp.with_runs(np.r_[gp.x[:, 0], new], np.r_[gp.y, 0]).predict(x).variance.mean() for new in x]
    assert campaign.ask()[0].inputs["x"] == x[np.argmin(left)]


@pytest.mark.slow
def test_the_papers_method_emulates_the_satellite(tmp_path):
    campaign = Campaign(load("satellite"), tmp_path, initial=12, **PAPER).run(90, inline=True)
    assert validate(campaign.emulator, pd.read_csv(DATA / "satellite.csv")).nrmsep.mean() <= 6e-4
    assert campaign.runs("attitude").sizes["run"] > 40


def test_the_defaults_beat_the_sequential_design_with_honest_intervals(tmp_path, finished):
    truth = finished.system.evaluate(xr.Dataset(coords={name: np.linspace(0, 2, 30) for name in ("x1", "x2")}))
    sequential = Campaign(finished.system, tmp_path, initial=10, **PAPER).run(30, inline=True)
    scores = validate(finished.emulator, truth)
    assert scores.nrmsep < validate(sequential.emulator, truth).nrmsep < validate(sequential.composite(), truth).nrmsep
    assert scores.coverage > 0.7


@pytest.mark.parametrize("stops", [(5, 10), (8, 12, 13, 18)])
def test_stopping_and_resuming_gives_the_same_design(tmp_path, stops):
    system = single(lambda x: math.sin(9 * x)) if len(stops) == 2 else load("synthetic")
    for budget in stops:
        resumed = Campaign(system, tmp_path / "a", initial=4, seed=3).run(budget, inline=True)
    assert design(resumed).identical(
        design(Campaign(system, tmp_path / "b", initial=4, seed=3).run(stops[-1], inline=True))
    )


def test_few_candidates_are_never_repeated_and_the_stop_is_explained(tmp_path, client):
    candidates = [0.05, 0.3, 0.5, 0.7, 0.95]
    campaign = quick(single(lambda x: math.sin(9 * x)), tmp_path, initial=3, candidates={"x": candidates})
    runs = campaign.run(10, client, parallel=4).runs("f")
    assert sorted(runs.x.values) == candidates
    assert campaign.status()["reason"] == "exhausted"


def test_pending_runs_spread_over_inputs_and_over_models_that_are_alike(tmp_path):
    proposals = quick(twins(), tmp_path, initial=7).run(14, inline=True).ask(8)
    for model in ("dear", "cheap"):
        inputs = [list(proposal.inputs.values()) for proposal in proposals if proposal.model == model]
        assert len(inputs) >= 2 and pdist(inputs).min() > 0.02


@pytest.mark.parametrize("settings", [{}, PAPER])
def test_the_budget_does_not_drain_into_a_region_that_fails(tmp_path, settings):
    def f(x):
        if x > 0.8:
            raise ValueError("too hot")
        return math.sin(9 * x)

    campaign = Campaign(single(f), tmp_path, initial=6, **settings).run(30, inline=True)
    runs = campaign.runs("f")
    assert set(runs.reason[runs.status == "failed"].values) == {"ValueError: too hot"}
    assert (runs.status == "failed").sum() <= 6
    assert campaign.emulator.predict({"x": 0.4}).y.item() == pytest.approx(math.sin(3.6), abs=1e-3)


def test_an_initial_design_left_too_small_is_topped_up(tmp_path):
    models = [
        Model("f", lambda x: x**2 if x < 0.35 else None, outputs=["w"]),
        Model("g", lambda w: math.exp(w), outputs=["y"]),
    ]
    campaign = quick(System({"x": (0, 1)}, models), tmp_path, initial=4).run(16, inline=True)
    assert campaign.status()["reason"] == "budget"
    assert campaign.emulator.predict({"x": 0.2}).y.item() == pytest.approx(math.exp(0.04), abs=1e-2)


def test_a_model_that_always_fails_stops_early_and_is_forgiven_once_mended(tmp_path):
    with pytest.raises(CampaignError, match='"f" failed 8 times.*ZeroDivisionError'):
        quick(single(lambda x: x / 0), tmp_path, initial=5).run(100, inline=True)
    assert Campaign.open(tmp_path).status()["reason"] == "failing"
    mended = quick(single(lambda x: math.sin(3 * x)), tmp_path).run(20, inline=True)
    assert mended.status()["models"]["f"]["ok"] == 12
    assert mended.status()["errors"]["y"] < 1e-3


def test_a_constant_upstream_model_does_not_stall_the_campaign(tmp_path):
    models = [Model("f", lambda x: 3.0, outputs=["w"]), Model("g", lambda w, x: w * math.sin(4 * x), outputs=["y"])]
    campaign = quick(System({"x": (0, 1)}, models, ["w", "y"]), tmp_path, initial=4).run(14, inline=True)
    predicted = campaign.emulator.predict({"x": 0.3})
    assert (predicted.w.item(), predicted.y.item()) == (3.0, pytest.approx(3 * math.sin(1.2), abs=1e-2))


@pytest.mark.parametrize("settings", [{}, PAPER])
def test_linear_models_give_finite_scores(tmp_path, settings):
    models = [Model("f", lambda x: 2 * x + 1, outputs=["w"]), Model("g", lambda w: 3 * w - 4, outputs=["y"])]
    campaign = Campaign(System({"x": (0, 1)}, models), tmp_path, initial=40, **settings).run(84, inline=True)
    assert (campaign.emulator.predict(campaign.system_runs()).y_variance >= 0).all()
    assert campaign.status()["runs"] == 84


def test_a_log_input_is_sampled_on_its_log(tmp_path):
    system = System({"x": Input(1e-6, 1, log=True)}, [Model("f", lambda x: math.log10(x) ** 2, outputs=["y"])])
    campaign = Campaign(system, tmp_path, initial=6).run(10, inline=True)
    assert sorted(np.floor(np.log10(campaign.runs("f").x[:6]))) == [-6, -5, -4, -3, -2, -1]
    assert campaign.emulator.predict({"x": 1e-5}).y.item() == pytest.approx(25, rel=1e-2)


def test_an_independent_design_covers_the_users_ranges(tmp_path):
    ranges = {"w1": (20, 40), "w2": (4, 5)}
    runs = Campaign(load("synthetic"), tmp_path, initial=5, independent=ranges).run(15, inline=True).runs("f3")
    assert sorted(((runs.w1 - 20) // 4).values) == sorted(((runs.w2 - 4) // 0.2).values) == [0, 1, 2, 3, 4]


def wave(x):
    return 1 / (1 + 9 * x * x)


def twins(cost=None):
    models = [Model("dear", wave, outputs=["a"], cost=cost), Model("cheap", lambda z: wave(z), outputs=["b"])]
    return System({"x": (-1, 1), "z": (-1, 1)}, models)


@pytest.fixture
def timed_twins(monkeypatch):
    """The twins under a clock that only their runs move: by 100 s for the dear one, and by 1 s for the other."""
    clock = SimpleNamespace(now=0.0)
    fake = SimpleNamespace(**vars(time) | dict.fromkeys(["monotonic", "perf_counter"], lambda: clock.now))
    monkeypatch.setattr("orchestrator._running._attempt.time", fake)
    monkeypatch.setattr("orchestrator._execution._driver.time", fake)

    def taking(seconds, x):
        clock.now += seconds
        return wave(x)

    models = [
        Model("dear", lambda x: taking(100, x), outputs=["a"]),
        Model("cheap", lambda z: taking(1, z), outputs=["b"]),
    ]
    return System(twins().inputs, models)


@pytest.mark.parametrize("costs", ["declared", "measured"])
def test_a_cheap_model_gets_more_runs_but_not_all(tmp_path, timed_twins, costs):
    system = timed_twins if costs == "measured" else twins(cost=100)
    models = (
        quick(system, tmp_path, initial=5, costs=costs, kernel="matern-2.5").run(34, inline=True).status()["models"]
    )
    assert 5 < models["dear"]["ok"] < models["cheap"]["ok"] - 3


def test_each_limit_stops_the_campaign_and_is_recorded(tmp_path, timed_twins):
    def stop(name, system, **limits):
        quick(system, tmp_path / name, initial=5, kernel="matern-2.5").run(inline=True, **limits)
        status = Campaign.open(tmp_path / name).status()
        assert status["reason"] == name
        return status

    assert 800 < stop("cost", twins(cost=100), max_cost=900)["cost"] <= 900
    assert max(stop("target", twins(), target_error=3e-3, budget=200)["errors"].values()) <= 3e-3
    assert stop("time", timed_twins, max_seconds=150, budget=200)["runs"] < 10
    assert stop("predicate", twins(), until=lambda c: len(c.emulator["b"].y) >= 4)["models"]["cheap"]["ok"] == 4


def test_a_rule_of_ones_own_is_used(tmp_path):
    def rightmost(situation):
        return lambda values, known: {"f": values["x"]}

    system = single(lambda x: x**2)
    assert Campaign(system, tmp_path, initial=3, rule=rightmost).run(4, inline=True).runs("f").x[-1] == 1
    with pytest.raises(CampaignError, match="Pass it again"):
        Campaign(system, tmp_path).run(5, inline=True)


def test_each_model_has_its_own_emulator_settings_and_they_are_kept(tmp_path, caplog):
    own = {"f3": {"kernel": "matern-1.5", "trend": "linear", "form": "additive", "prior": "none", "nugget": 1e-6}}
    Campaign(load("synthetic"), tmp_path, initial=6, kernel="matern-3.5", emulators=own).run(19, inline=True)
    emulator = Campaign(load("synthetic"), tmp_path, kernel="exponential").run(21, inline=True).emulator
    assert "keeps it" in caplog.text
    gp = emulator["y"]
    assert (gp.kernel, gp.trend, gp.form, gp.nugget) == ("matern-1.5", ("linear",), "additive", 1e-6)
    assert emulator["w1"].kernel == "matern-3.5"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"initial": -1}, "initial"),
        ({"initial": 10**6}, "at most 100,000"),
        ({"rule": "varience"}, 'Did you mean "variance"'),
        ({"kernel": "matern"}, "Unknown kernel"),
        ({"emulators": {"f4": {}}}, "not a model"),
        ({"emulators": {"f3": {"trend": "w1**2"}}}, 'not linear in "w1"'),
        ({"independent": {"w1": (0, 1)}}, '"w2"'),
        ({"candidates": {"x1": [3.0], "x2": [1.0]}}, '"x1"'),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(CampaignError, match=message):
        Campaign(load("synthetic"), tmp_path / "new", **settings)
    assert not (tmp_path / "new").exists()


def test_polishing_by_gradients_has_the_slopes_of_the_whole_score(finished):
    rng = np.random.default_rng(0)
    scorer = scorer_of(finished._ledger.state, finished.emulator, integrated, {}, rng)
    unit = rng.uniform(0.05, 0.95, (20, 2))
    trials = (unit[:, None] + np.array([[-1e-3], [1e-3]])).reshape(-1, 2)
    by_gradients, whole = scorer.benefits_near(unit, trials), scorer.benefits(trials)
    found, expected = (np.diff(scores["f3"].reshape(-1, 2)) for scores in (by_gradients, whole))
    assert np.median(np.abs(found / expected - 1)) < 0.01 and not np.array_equal(found, expected)
