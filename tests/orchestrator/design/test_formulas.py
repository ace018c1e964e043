"""A campaign passes its rows and its candidates through formulas, and spends no run on them."""

import logging
import math

import numpy as np
import pytest
from quick import quick

from emulation import validate
from orchestrator import Campaign, CampaignError
from simulators import Formula, Model, System, Variable

X = {"x": (0, 1), "z": (0, 1)}


def between(text, **options):
    models = [
        Model("f", lambda x: math.sin(6 * x), outputs=["w"]),
        Model("step", Formula(v=text)),
        Model("g", lambda v, z: math.exp(v * z), outputs=["y"]),
    ]
    return System(X, models, **options)


def hill(kerb):
    """The level passes the kerb only for x above about 0.7."""
    level = Model("river", lambda x, z: 2 * x + 0.15 * math.sin(7 * z + 5 * x), outputs=["level"])
    return System(X, [level, Model("loss", Formula(damage=f"max(0, level - {kerb})"))])


def test_rows_pass_through_formulas_which_take_no_run(tmp_path):
    models = [
        Model("load", Formula(u="x * z")),
        Model("f", lambda u: math.sin(3 * u), outputs=["w"]),
        Model("step", Formula(v="abs(w - 0.5)")),
        Model("g", lambda v: v**2, outputs=["s"]),
        Model("price", Formula(y="s * cost")),
    ]
    campaign = quick(System(X | {"cost": (1, 2)}, models), tmp_path, initial=4).run(9, inline=True)
    runs = campaign.runs()
    assert set(runs.model.values) == {"f", "g"}
    assert runs.origin.values.tolist() == ["initial"] * 8 + ["adaptive"]
    sent = np.sort(campaign.runs("g").v.values[:4])
    assert sent == pytest.approx(np.sort(abs(np.sin(3 * campaign.runs("f").u.values[:4]) - 0.5)))
    point = {"x": 0.5, "z": 0.6, "cost": 1.5}
    assert Campaign.open(tmp_path).emulator.predict(point).identical(campaign.emulator.predict(point))


def test_the_default_budget_and_design_count_only_simulators(tmp_path):
    inputs = {f"p{k}": (0, 1) for k in range(12)}
    f = Model("f", lambda x: x**2, outputs=["w"])
    alone = quick(System({"x": (0, 1)}, [f]), tmp_path / "alone")
    summed = quick(
        System({"x": (0, 1)} | inputs, [f, Model("sum", Formula(y=" + ".join(["w", *inputs])))]), tmp_path / "sum"
    )
    assert len(summed.ask(50)) == len(alone.ask(50))


def test_a_simulator_is_sent_only_values_that_a_switch_can_give(tmp_path):
    campaign = quick(between("where(w > 0.3, 1, 0)"), tmp_path, initial=4).run(15, inline=True)
    runs = campaign.runs("g")
    assert (runs.origin == "adaptive").any()
    assert set(runs.v.values) == {0, 1}


def test_nothing_is_sent_on_where_a_formula_is_undefined_and_the_user_is_told_once(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        campaign = quick(between("sqrt(w)"), tmp_path, initial=6).run(16, inline=True)
    runs = campaign.runs("g")
    assert (runs.origin == "initial").sum() == 6
    assert (runs.status == "ok").all()
    assert (runs.v >= 0).all()
    (told,) = [message for message in caplog.messages if "undefined" in message]
    assert '"step"' in told
    assert "x=0." in told


def test_a_formula_of_the_inputs_alone_limits_no_trend(tmp_path):
    models = [Model("load", Formula(u="1 + x * z")), Model("f", lambda u: 3 * math.log(u), outputs=["y"])]
    campaign = quick(System(X, models), tmp_path, trend=["log(u)"], initial=5).run(5, inline=True)
    assert campaign.emulator.predict({"x": 0.5, "z": 0.5}).y.item() == pytest.approx(3 * math.log(1.25))


def test_a_formula_that_is_never_defined_stops_the_campaign_by_name(tmp_path, caplog):
    campaign = quick(between("sqrt(w - 2)"), tmp_path, initial=4).run(16, inline=True)
    assert campaign.runs().model.values.tolist() == ["f"] * 4
    assert any('"g" cannot be given enough runs, because the formula "step"' in each for each in caplog.messages)


@pytest.mark.parametrize("rule", ["integrated", "variance"])
def test_runs_go_where_a_threshold_is_in_doubt_or_passed(tmp_path, rule):
    runs = quick(hill(1.4), tmp_path, rule=rule, initial=12).run(20, inline=True).runs()
    assert (runs.level[runs.origin == "adaptive"] > 1).sum() >= 7  # of 8, where even runs would have 4


def test_a_batch_goes_where_a_threshold_is_in_doubt_or_passed(tmp_path):
    campaign = quick(hill(1.4), tmp_path, initial=16).run(16, inline=True)
    assert sum(proposal.inputs["x"] > 0.5 for proposal in campaign.ask(18)) >= 15


@pytest.mark.long
def test_workers_choose_the_runs_that_one_process_does(tmp_path, client):
    here = quick(between("max(w, 0)"), tmp_path / "here").run(22, inline=True)
    there = quick(between("max(w, 0)"), tmp_path / "there").run(22, client=client, parallel=1)
    assert there.runs().v.identical(here.runs().v)
    there.run(60, client=client, parallel=20)
    assert (there.runs().status == "ok").all()
    assert validate(there.emulator, there.system.evaluate(there.system.feasible(100))).nrmsep.item() < 0.01


@pytest.mark.long
def test_a_target_is_met_for_an_output_that_is_mostly_zero(tmp_path):
    system = hill(1.8)
    campaign = quick(system, tmp_path).run(80, target_error=0.003, inline=True)
    assert campaign.runs().sizes["run"] < 80
    assert validate(campaign.emulator, system.evaluate(system.feasible(1000))).nrmsep.item() < 0.01


def test_no_target_is_met_while_a_formula_has_never_left_zero(tmp_path):
    campaign = quick(hill(50), tmp_path, initial=8).run(11, target_error=0.5, inline=True)
    assert campaign.runs().sizes["run"] == 11


def test_a_campaign_scale_leaves_a_formula_linear_unless_it_declares_one(tmp_path):
    models = [
        Model("f", lambda x: math.exp(4 * x), outputs=["w"]),
        Model("g", Formula(over="max(0, w - 9)", y="2 * w")),
    ]
    system = System({"x": (0, 1)}, models, variables={"y": Variable(scale="log")})
    emulator = quick(system, tmp_path, scale="log", initial=5).run(6, inline=True).emulator
    assert [emulator.encoding(name).scale for name in ("w", "over", "y")] == ["log", "linear", "log"]
    assert emulator.predict({"x": [0.1, 0.9]}).over.values == pytest.approx([0, math.exp(3.6) - 9], abs=0.05)


def test_an_independent_design_needs_a_range_for_what_a_formula_sends_on(tmp_path):
    with pytest.raises(CampaignError, match='range .* for "v"'):
        quick(between("2 * w"), tmp_path / "refused", independent={"w": (-1, 1)})
    campaign = quick(between("2 * w"), tmp_path / "c", independent={"v": (-2, 2)}, initial=4)
    sent = sorted(proposal.inputs["v"] for proposal in campaign.ask(8) if proposal.model == "g")
    assert [math.floor(value) for value in sent] == [-2, -1, 0, 1]


@pytest.mark.parametrize("guessed", [pytest.param("w", marks=pytest.mark.long), "v"])
def test_the_sweeps_of_a_loop_pass_through_its_formula(tmp_path, guessed):
    models = [
        Model("f", lambda x, v: x + 0.5 * math.cos(v), outputs=["w"]),
        Model("back", Formula(v="w * (1 + z) / 2")),
    ]
    system = System(X, models, ["w"], guesses={guessed: 0.5})
    campaign = quick(system, tmp_path, initial=8).run(13, inline=True)
    assert validate(campaign.emulator, system.evaluate(system.feasible(30))).nrmsep.item() < 0.01


@pytest.mark.long
def test_a_simulator_reads_the_peak_of_a_field(tmp_path):
    time = np.linspace(0, 1, 20)
    models = [
        Model("f", lambda x: np.sin(3 * time + x) * (1 + x), outputs=["T"]),
        Model("peak", Formula(top="max(T)")),
        Model("g", lambda top, z: top**2 + z, outputs=["y"]),
    ]
    system = System(X, models, variables={"T": Variable(dims=["time"])})
    campaign = quick(system, tmp_path).run(22, inline=True)
    assert validate(campaign.emulator, system.evaluate(system.feasible(50))).nrmsep.item() < 0.01
