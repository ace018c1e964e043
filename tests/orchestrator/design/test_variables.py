"""Campaigns on scales, integers, choices and constraints."""

import html
import itertools
import math

import numpy as np
import pytest
from commands import linkgasp
from matplotlib.figure import Figure
from quick import quick
from systems import single

from emulation import validate
from orchestrator import Campaign, CampaignError, plots
from simulators import Choice, Command, Input, Model, System, Variable

pytestmark = pytest.mark.slow

SQUARE = {"x": (0, 1), "z": (0, 1)}


def rate(**options):
    models = [
        Model("f", lambda x, z: 10 ** (5 * x + z - 6), outputs=["k"]),
        Model("g", lambda k: -math.log10(k), outputs=["y"]),
    ]
    return System(SQUARE, models, **options)


def test_auto_takes_a_rate_over_six_decades_through_the_link(tmp_path):
    campaign = quick(rate(), tmp_path, scale="auto", seed=7).run(30, inline=True)
    assert (campaign.runs().status == "ok").all() and campaign.status()["scales"] == {"k": "log", "y": "linear"}
    assert validate(campaign.emulator, rate().evaluate(rate().feasible(200))).nrmsep < 1e-4


def test_a_better_scale_is_suggested_everywhere_and_taking_the_advice_keeps_every_run(tmp_path):
    (tmp_path / "m.py").write_text("def f(x, z): return 10 ** (5 * x + z - 6)")
    text = 'inputs = { x = [0, 1], z = [0, 1] }\nmodels.f = { python = "m.py:f", outputs = "k" }\n'
    text += "campaign = { budget = 12, polish = false }\n"
    (tmp_path / "c.toml").write_text(text)
    line = 'k = { scale = "log" }'

    def said():
        linkgasp("run", "c.toml", "--inline", cwd=tmp_path), linkgasp("report", "c.toml", cwd=tmp_path)
        shown = [linkgasp(command, "c.toml", cwd=tmp_path).stdout for command in ("status", "validate")]
        return [*shown, html.unescape((tmp_path / "report.html").read_text())]

    assert all(line in shown for shown in said())
    (tmp_path / "c.toml").write_text(f"{text}[variables]\n{line}")
    assert all(line not in shown and "relative" in shown for shown in said())
    campaign = Campaign.open(tmp_path / "runs/c")
    assert campaign.status()["runs"] == 12 and campaign.status()["errors"]["k"] < 1e-3
    assert campaign.emulator.predict({"x": 0.1, "z": 0.2}).k.item() == pytest.approx(10**-5.3, rel=1e-3)


def test_auto_is_not_held_back_by_the_negative_values_that_a_linear_emulator_once_predicted(tmp_path):
    f = Model("f", lambda x, z: 10 ** (5 * x + z - 6), outputs=["k"])
    system = System(SQUARE, [f, Model("g", lambda k: math.atan(1e3 * k), outputs=["y"])])
    assert (Campaign(system, tmp_path).run(24, inline=True).runs("g").k < 0).any()
    campaign = Campaign(system.declaring({"k": Variable(scale="auto")}), tmp_path)
    assert campaign.emulator.encoding("k").scale == "log"  # at once, with no new run of its model
    assert campaign.run(27, inline=True).status()["scales"]["k"] == "log" and (campaign.runs().status == "ok").all()


def test_a_target_on_a_log_output_is_a_relative_error(tmp_path):
    system = single(lambda x: math.exp(9 * math.sin(4 * x))).declaring({"y": Variable(scale="log")})
    campaign = quick(system, tmp_path).run(40, inline=True, target_error=1e-3)
    fresh = system.evaluate({"x": np.linspace(0, 1, 99)})
    assert campaign.status()["reason"] == "target" and (campaign.emulator.predict(fresh).y / fresh.y - 1).std() < 2e-3


@pytest.mark.parametrize(("scale", "edge"), [("log", 0.0), ("log", -2.0), ("logit", 1.0)])
def test_a_result_off_its_scale_is_named_and_kept_and_never_sent_on(tmp_path, caplog, scale, edge):
    models = [
        Model("f", lambda x: edge if x > 0.8 else 0.1 + x * x, outputs=["w"]),
        Model("g", lambda w: math.log(w), outputs=["y"]),
    ]
    campaign = quick(System({"x": (0, 1)}, models, variables={"w": Variable(scale=scale)}), tmp_path).run(
        24, inline=True
    )
    f, g, message = campaign.runs("f"), campaign.runs("g"), f'"w" is on a {scale} scale, so it cannot be {edge:g}'
    off = f.isel(run=f.x > 0.8)
    assert 0 < off.sizes["run"] <= 4 and (off.w == edge).all() and (off.status == "ok").all()
    assert message in off.reason[0].item() and message in caplog.text and message in campaign.status()["warnings"][0]
    assert (g.status == "ok").all() and 0 < g.w.min() < g.w.max() < 1
    assert campaign.emulator.predict({"x": 0.5}).y.item() == pytest.approx(math.log(0.35), abs=0.01)
    campaign.report(tmp_path / "r.html")


@pytest.mark.parametrize("late", [{"x": [0.5], "z": [0.5], "k": [0.0]}, {"k": [-1.0], "y": [9.0]}])
def test_auto_gives_up_a_scale_that_a_later_run_of_any_model_rules_out(tmp_path, late):
    campaign = quick(rate(), tmp_path, scale="auto").run(14, inline=True)
    campaign.add_runs(late)
    assert Campaign.open(tmp_path).emulator.encoding("k").scale == "linear" and len(campaign.ask(2)) == 2


@pytest.mark.parametrize("options", [{}, {"rule": "variance"}, {"initial": 20}])
def test_a_small_discrete_domain_ends_exhausted_with_no_repeats(tmp_path, options):
    inputs = {"n": Input(1, 4, integer=True), "c": Choice(["a", "b", "c"])}
    models = [
        Model("f", lambda n: math.sqrt(n), outputs=["w"]),
        Model("g", lambda w, c: math.sin(w) * ord(c), outputs=["y"]),
    ]
    system = System(inputs, models, constraints=['n < 4 or c != "a"'])
    campaign = quick(system, tmp_path, **options).run(60, inline=True, parallel=3)
    f, g = campaign.runs("f"), campaign.runs("g")
    assert campaign.status()["reason"] == "exhausted" and sorted(f.n.values) == [1, 2, 3, 4]
    assert sorted(zip((g.w.values**2).round(), g.c.values, strict=True)) == [
        p for p in itertools.product((1, 2, 3, 4), "abc") if p != (4, "a")
    ]


def test_a_scale_that_no_result_fits_stops_the_campaign_and_can_be_mended(tmp_path):
    system = single(lambda x: 10 + 80 * x)
    with pytest.raises(CampaignError, match="None of its values is on that scale"):
        quick(system.declaring({"y": Variable(scale="logit")}), tmp_path).run(40, inline=True)
    campaign = quick(system, tmp_path)
    assert campaign.status()["runs"] < 10
    assert campaign.emulator.predict({"x": 0.5}).y.item() == pytest.approx(50, rel=1e-3)


def test_a_choice_at_which_every_run_fails_is_named(tmp_path):
    model = Model("f", lambda x, k: x * x + {"a": 1, "b": 0}[k], outputs=["y"])
    campaign = quick(System({"x": (0, 1), "k": Choice(list("abc"))}, [model]), tmp_path).run(10, inline=True)
    (warning,) = campaign.status()["warnings"]
    assert warning.startswith('Every run of "f" with k = c has failed.')


def test_an_integer_with_a_wide_range_is_emulated_between_its_runs(tmp_path):
    system = single(lambda x: math.sin(x / 100), Input(0, 600, integer=True))
    campaign = quick(system, tmp_path, initial=4, polish=True).run(12, inline=True)
    assert (
        campaign.runs().x.dtype.kind == "i"
        and validate(campaign.emulator, system.evaluate({"x": range(601)})).nrmsep < 1e-3
    )


@pytest.mark.parametrize("options", [{}, {"independent": {}}])
def test_no_run_leaves_a_thin_region(tmp_path, options):
    names = list("abcdefgh")
    model = Model("m", lambda **x: math.sin(3 * x["a"]) + sum(x.values()) ** 2, names, ["y"])
    system = System(dict.fromkeys(names, (0, 1)), [model], constraints=[" + ".join(names) + " <= 1"])
    runs = quick(system, tmp_path, kernel="matern-2.5", polish=True, **options).run(18, inline=True).runs("m")
    assert runs.sizes["run"] == 18 and 0.9 < sum(runs[name] for name in names).max() <= 1


@pytest.mark.parametrize("seed", range(3))
def test_a_constrained_initial_design_gives_each_choice_its_turns(tmp_path, seed):
    model = Model("f", None, ["x", "c"], ["y"])
    system = System({"x": (0, 1), "c": Choice(list("abcd"))}, [model], constraints=['c != "b" or x < 0.2'])
    asked = [proposal.inputs for proposal in Campaign(system, tmp_path, seed=seed).ask(12)]
    assert sorted(run["c"] for run in asked) == sorted("abcd" * 3) and all(map(system.allows, asked))


def test_nor_does_a_placeholders_rounding_take_one_out(tmp_path):
    program = Command(["awk", "BEGIN { print sin(9 * {x:.1f} * {z:.1f}) }"])
    system = System(SQUARE, [Model("f", program, ["x", "z"], ["y"])], constraints=["x + z <= 0.86"])
    runs = quick(system, tmp_path, polish=True).run(14, inline=True).runs("f")
    assert runs.sizes["run"] == 14 and (runs.x + runs.z).max() < 0.86


def test_an_empty_region_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(CampaignError, match="No inputs could be found that meet the constraints: x \\+ z > 2.5"):
        Campaign(rate(constraints=["x + z > 2.5"]), tmp_path / "c")
    assert not (tmp_path / "c").exists()


def test_reordered_choices_resume_and_other_changes_of_kind_are_refused(tmp_path):
    def system(choices, integer=True, constraints=()):
        inputs = {"c": Choice(choices), "x": Input(0, 9, integer=integer)}
        return System(inputs, [Model("f", lambda c, x: x * ord(c), outputs=["y"])], constraints=constraints)

    before = Campaign(system(["a", "b"]), tmp_path).run(7, inline=True).emulator.predict({"c": "b", "x": 4})
    assert Campaign(system(["b", "a"]), tmp_path).emulator.predict({"c": "b", "x": 4}).identical(before)
    for other in (system(["a", "c"]), system(["a", "b"], False), system(["a", "b"], constraints=["x < 5"])):
        with pytest.raises(CampaignError, match="another system"):
            Campaign(other, tmp_path)


def test_a_campaign_file_has_every_kind_and_its_plots_follow_them(tmp_path):
    (tmp_path / "in.txt").write_text("{cells} {fuel} {mode} {steps} {fast}")
    (tmp_path / "c.toml").write_text("""
        inputs = { cells = { low = 1, high = 8, integer = true }, fuel = { choices = ["CH4", "H2"], unit = "kind" } }
        variables.delay = { scale = "log", unit = "s" }
        system.constraints = ['cells > 1 or fuel == "H2"']
        [models.f]
        command = ["awk", '/^[1-8] (CH4|H2) exact 20 true$/ { print exp($1) * length($2) }', "in.txt"]
        templates = ["in.txt"]
        constants = { mode = "exact", steps = 20, fast = true }
        inputs = ["cells", "fuel"]
        outputs = "delay"
    """)
    assert "cells=4, fuel=H2 -> delay=109.196" in linkgasp("check", tmp_path / "c.toml").stdout
    campaign = Campaign.from_file(tmp_path / "c.toml").run(8, inline=True)
    assert (
        campaign.runs().delay.attrs == {"units": "s"}
        and campaign.emulator.predict({"cells": 2, "fuel": "H2"}).delay_variance.units == "s^2"
    )
    ax = plots.profile(campaign.emulator, "cells", Figure().subplots(), at={"fuel": "CH4"})
    assert (ax.get_yscale(), ax.get_ylabel(), ax.lines[0].get_xdata().tolist()) == (
        "log",
        "delay (s)",
        [2, 3, 4, 5, 6, 7, 8],
    )
    ax = plots.design(campaign, "f", Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["CH4", "H2"] and ax.get_ylabel() == "fuel (kind)"
    assert (
        "delay"
        in linkgasp("propagate", tmp_path / "c.toml", "--input", "fuel=h2", "--input", "cells=randint(2, 5)").stdout
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2.5,a", 'row 2, column "n".*integer'),
        ("2,d", 'row 2, column "c": there is no choice "d"'),
        ("2,", "one of a, b is needed"),
    ],
)
def test_a_value_of_the_wrong_kind_in_a_table_is_refused_by_row(tmp_path, row, message):
    system = System({"n": Input(1, 4, integer=True), "c": Choice(["a", "b"])}, [Model("f", None, ["n", "c"], ["y"])])
    (tmp_path / "t.csv").write_text(f"n,c,y\n{row},1")
    with pytest.raises(CampaignError, match=message):
        Campaign(system, tmp_path / "c").add_runs(tmp_path / "t.csv")
