"""Campaigns on systems with loops."""

import json
import math
import shlex
import warnings

import numpy as np
import pytest
from commands import linkgasp
from quick import QUICK, QUICK_TABLE, quick
from scipy.special import lambertw

from emulation import examine_loops, validate
from orchestrator import Campaign, CampaignError, plots
from simulators import Input, Model, System, Variable

pytestmark = [pytest.mark.takes(6), pytest.mark.filterwarnings("ignore:The loop of")]


def pair(f, g, inputs, guess=0.0, **options):
    models = [Model("f", f, outputs=["u"], isolate=False), Model("g", g, outputs=["v"], isolate=False)]
    return System(inputs, models, ["v"], guesses={"v": guess}, **options)


def smooth(guess=0.0, **options):
    return pair(lambda a, v: a + math.sin(v), lambda u, b: b * u, {"a": (0.5, 1.5), "b": (0.3, 0.8)}, guess, **options)


def check(campaign, nrmsep):
    scores = validate(campaign.emulator, campaign.system.evaluate(campaign.system.feasible(60, seed=1)))
    assert (scores.nrmsep < nrmsep).all() and (scores.coverage > 0.8).all()


def test_no_real_loop_is_converged_and_the_gain_is_reported(tmp_path):
    calls = []
    system = pair(lambda a, v: calls.append(v) or a - 3 * v, lambda u, b: b * u, {"a": (1, 2), "b": (0.5, 1)})
    campaign = Campaign(system, tmp_path).run(26, inline=True)
    assert len(calls) == campaign.runs("f").sizes["run"] and len(set(calls[:7])) > 3
    assert campaign.emulator.predict({"a": 1.5, "b": 0.8}).v.item() == pytest.approx(1.2 / 3.4, rel=1e-3)
    (loop,) = campaign.status()["loops"]
    assert loop["gain"] == pytest.approx([-3, -1.5], abs=0.03) and (loop["unsolved"], loop["several"]) == (0, 0)
    assert "Gain of the loop of f, g: -3 to -1.5" in linkgasp("status", tmp_path).stdout
    assert len(plots.graph(campaign).texts) >= 4
    with pytest.raises(CampaignError, match="converged runs"):
        campaign.composite()


@pytest.mark.slow
def test_a_slow_loop_is_followed_far_beyond_its_first_sweeps(tmp_path):
    system = pair(lambda a, v: a + v + math.sin(a) / 10, lambda u, k: k * u, {"a": (1, 2), "k": (0.8, 0.97)})
    campaign = quick(system, tmp_path).run(36, inline=True)
    check(campaign, 1e-3)
    assert any("gain near 1" in warning for warning in campaign.status()["warnings"])


@pytest.mark.parametrize(("seed", "settings"), [(0, {}), (1, QUICK), (2, QUICK)])
@pytest.mark.slow
def test_a_loop_that_always_runs_away_spends_its_budget_near_its_first_runs(tmp_path, seed, settings):
    system = pair(lambda a, v: a + v * v, lambda u: u, {"a": (0.3, 1)})
    campaign = Campaign(system, tmp_path, seed=seed, **settings).run(28, inline=True)
    assert campaign.runs().sizes["run"] == 28 and 0 <= campaign.runs().v.min() < campaign.runs("f").v.max() < 10
    assert np.isnan(campaign.emulator.predict({"a": np.linspace(0.3, 1, 20)}).v).all()
    assert campaign.status()["errors"] == {"v": 1} and "no solution" in linkgasp("status", tmp_path).stdout


@pytest.mark.slow
def test_where_a_loop_runs_away_the_edge_is_found_and_the_rest_is_accurate(tmp_path):
    system = pair(lambda a, v: a * math.exp(v), lambda u: u, {"a": (0.05, 0.6)})
    campaign, a = quick(system, tmp_path).run(36, inline=True), np.linspace(0.05, 0.6, 56)
    predicted = campaign.emulator.predict({"a": a}).v.values
    assert (np.isnan(predicted) == (a > 1 / math.e)).all() and campaign.runs("f").v.max() < 6
    assert predicted[:32] == pytest.approx(-lambertw(-a[:32]).real, abs=2e-3)


@pytest.mark.slow
def test_a_second_solution_is_found_and_new_guesses_lead_to_it(tmp_path):
    def system(guess):
        return pair(lambda a, v: a + 2 * v - v**3 / 3, lambda u: u, {"a": (-1, 1)}, guess)

    campaign = quick(system(1.5), tmp_path).run(36, inline=True)
    assert campaign.emulator.predict({"a": 0}).v.item() == pytest.approx(3**0.5, abs=1e-3)
    examined = examine_loops(campaign.emulator, {"a": [-0.9, 0, 0.9]})
    assert examined.solved.all() and examined.several.values.ravel().tolist() == [False, True, False]
    assert any("several solutions" in warning for warning in campaign.status()["warnings"])
    quick(system(-1.5), tmp_path).run(40, inline=True)
    assert Campaign.open(tmp_path).emulator.predict({"a": 0}).v.item() == pytest.approx(-(3**0.5), abs=1e-2)


@pytest.mark.slow
def test_a_diode_of_enormous_gain_is_stepped_towards_its_solution(tmp_path):
    system = pair(
        lambda v: 1e-14 * math.exp(v / 0.026),
        lambda u, V, R: V - u * R,
        {"V": (1, 5), "R": (500, 2000)},
        0.65,
        variables={"u": Variable(scale="log")},
    )
    campaign = quick(system, tmp_path).run(44, inline=True)
    current = 0.026 / 1000 * lambertw(1e-14 * 1000 / 0.026 * math.exp(3 / 0.026)).real
    assert campaign.emulator.predict({"V": 3, "R": 1000}, outputs=["u"]).u.item() == pytest.approx(current, rel=0.02)
    assert campaign.runs("g").u.max() < 1e3  # a full second sweep would send 1e45 A


def test_a_solution_that_repels_is_visited_across_zero(tmp_path):
    system = pair(lambda a, v: v - a, lambda u, k: k * u, {"a": (1, 2), "k": (1.5, 3)})
    check(quick(system, tmp_path).run(34, inline=True), 3e-4)


@pytest.mark.slow
def test_a_gain_of_one_leads_the_design_only_so_far(tmp_path):
    campaign = quick(pair(lambda a, v: a + v, lambda u: u + 1, {"a": (0.3, 1)}), tmp_path).run(36, inline=True)
    assert campaign.runs("f").v.max() < 200 and campaign.status()["loops"][0]["unsolved"] == 1


def test_no_target_is_met_while_a_slow_loop_is_still_being_followed(tmp_path):
    system = pair(lambda F, v: F + v, lambda u, x: u * (1 - x), {"F": (50, 150), "x": (0.004, 0.02)})
    campaign = quick(system, tmp_path).run(70, target_error=0.02, inline=True)
    assert campaign.status()["reason"] == "target" and campaign.status()["loops"][0]["unsolved"] < 0.01
    check(campaign, 0.04)


def test_runs_that_a_wild_guess_put_far_off_are_named_for_excluding(tmp_path):
    def system(guess):
        return pair(
            lambda q, v: q + math.tanh(v - 1e5), lambda u, k: 1e5 + k * u, {"q": (0, 1), "k": (0.2, 0.6)}, guess
        )

    (warning,) = [w for w in quick(system(0), tmp_path).run(30, inline=True).status()["warnings"] if "far off" in w]
    linkgasp(*shlex.split(warning.partition("linkgasp ")[2]))
    check(quick(system(1e5), tmp_path).run(40, inline=True), 1e-3)


def test_a_guess_that_a_model_cannot_take_is_named(tmp_path):
    with pytest.raises(CampaignError, match="guess of v: try another"):
        Campaign(pair(lambda a, v: a / v, lambda u: 1 + u, {"a": (1, 2)}), tmp_path).run(20, inline=True)


def test_a_value_that_has_always_been_positive_is_never_sent_negative(tmp_path):
    system = pair(lambda a, v: a / (1 + v) ** 2, lambda u, k: k * math.sqrt(u), {"a": (0.001, 2), "k": (0.5, 2)})
    assert (quick(system, tmp_path).run(32, inline=True).runs().status == "ok").all()


def test_converged_runs_are_used_and_the_design_adds_the_slopes(tmp_path):
    system = smooth()
    campaign = Campaign(system, tmp_path)
    campaign.add_runs(system.evaluate(system.feasible(14)))
    assert "lie on their loop's solution" in " ".join(campaign.status()["warnings"])
    campaign.run(10, inline=True)
    assert not campaign.status()["warnings"] and campaign.system_runs().sizes["run"] == 14
    check(campaign, 2e-3)
    a, b, v = (campaign.system_runs()[name].values for name in "abv")
    gain = examine_loops(campaign.emulator, {"a": a, "b": b}).gain.values[:, 0]
    assert gain == pytest.approx(b * np.cos(v), abs=0.03)
    assert validate(campaign.composite(), campaign.system_runs()).nrmsep < 1e-3


@pytest.mark.parametrize(
    "settings", [{"rule": "variance"}, {"scale": "auto"}, {"independent": {"u": (0.5, 2.5), "v": (0, 2)}}]
)
def test_other_settings_work_through_a_loop(tmp_path, settings):
    check(quick(smooth(0.5), tmp_path, **settings).run(30, inline=True), 5e-3)


def test_runs_go_in_parallel_on_workers(tmp_path, client):
    campaign = quick(smooth(), tmp_path).run(32, client, parallel=4)
    check(campaign, 5e-3)


def test_failures_inside_a_loop_are_kept_away_from(tmp_path):
    system = pair(lambda a, v: a + math.sin(v), lambda u, b: b * u / (b < 0.7), {"a": (0.5, 1.5), "b": (0.3, 0.8)})
    campaign = quick(system, tmp_path).run(36, inline=True)
    assert (campaign.runs().status == "failed").sum() < 8
    assert validate(campaign.emulator, smooth().evaluate({"a": [0.6, 1, 1.4], "b": [0.35, 0.6, 0.5]})).nrmsep < 5e-3


@pytest.mark.slow
def test_a_stochastic_model_in_a_loop_has_its_noise_multiplied_by_the_loop(tmp_path):
    def f(a, v, seed):
        return a + v + 0.02 * np.random.default_rng(seed).normal()

    models = [Model("f", f, outputs=["u"], seed="seed"), Model("g", lambda u: 0.6 * u, outputs=["v"])]
    campaign = quick(System({"a": (0, 1)}, models, ["u"], guesses={"v": 0}), tmp_path, nugget="auto").run(
        70, inline=True
    )
    predicted = campaign.emulator.predict({"a": 0.5}, noise=True)
    assert predicted.u.item() == pytest.approx(1.25, abs=0.03)
    assert predicted.u_noise.item() ** 0.5 == pytest.approx(0.05, rel=0.3)


def test_a_small_discrete_domain_converges_and_then_ends(tmp_path):
    system = pair(lambda n, v: n + math.cos(v) / 2, lambda u: u / 2, {"n": Input(1, 3, integer=True)})
    campaign = quick(system, tmp_path).run(target_error=1e-4, inline=True)
    assert campaign.runs().sizes["run"] < 40
    exact = system.evaluate({"n": [1, 2, 3]})
    assert campaign.emulator.predict(exact).v.values == pytest.approx(exact.v.values, abs=1e-3)


@pytest.mark.takes(15)
@pytest.mark.slow
def test_two_fields_feed_each_other(tmp_path):
    x = np.linspace(0, 1, 12)
    system = pair(
        lambda q, v: q * np.sqrt(1.05 - x * x) * np.tanh(0.5 + 4 * v),
        lambda u, k: np.cumsum(np.cumsum(u[::-1])[::-1]) / 144 / k,
        {"q": (0.5, 1.5), "k": (1.5, 3)},
        variables=dict.fromkeys("uv", Variable(dims=["x"], coords={"x": x})),
    )
    campaign = quick(system, tmp_path).run(30, inline=True)
    check(campaign, 5e-3)
    point = {"q": 1.2, "k": 2}
    predicted = Campaign.open(tmp_path).emulator.predict(point)
    assert predicted.identical(campaign.emulator.predict(point))
    drawn = campaign.emulator.sample(point, 4000).v.var("draw")
    assert predicted.v_variance.values == pytest.approx(drawn.values, rel=0.2)


def test_a_guess_off_its_scale_is_refused_before_any_run(tmp_path):
    with pytest.raises(CampaignError, match=r'guess cannot be used: .*"v"'):
        Campaign(smooth(variables={"v": Variable(scale="log")}), tmp_path / "c")
    assert not (tmp_path / "c").exists()


def test_a_campaign_file_with_a_loop_is_checked_run_and_examined(tmp_path):
    (tmp_path / "m.py").write_text("def f(a, v):\n    return a + v / 2\n\n\ndef g(u):\n    return u * u / 4\n")
    (file := tmp_path / "campaign.toml").write_text(
        '[inputs]\na = [0, 3]\n[system]\noutputs = ["u"]\nguesses = { v = 0 }\n'
        '[models.f]\npython = "m.py:f"\noutputs = ["u"]\n[models.g]\npython = "m.py:g"\noutputs = ["v"]\n' + QUICK_TABLE
    )
    assert "loop   f, g" in linkgasp("check", file).stdout
    linkgasp("run", file, "--inline", "--budget", 28)
    (tmp_path / "p.csv").write_text("a\n1.5\n2.5\n")
    warnings.simplefilter("always")
    predicted = linkgasp("predict", file, tmp_path / "p.csv")
    assert float(predicted.stdout.splitlines()[1].split(",")[1]) == pytest.approx(2, abs=1e-3)
    assert predicted.stdout.splitlines()[2] == "2.5,," and "no solution" in predicted.stderr
    (loop,) = json.loads(linkgasp("status", file, "--json").stdout)["loops"]
    assert loop["unsolved"] == pytest.approx(1 / 3, abs=0.02)
    linkgasp("report", file, "-o", tmp_path / "r.html")
    assert "no solution" in (tmp_path / "r.html").read_text()
