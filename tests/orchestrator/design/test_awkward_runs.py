"""Nothing that a simulator returns stops a campaign for good, or passes for more than it is."""

import itertools
import json
import math

import numpy as np
import pytest
from commands import linkgasp
from quick import quick
from systems import single

from emulation import EmulationWarning
from orchestrator import Campaign, CampaignError
from orchestrator._design._planner import _exploring
from simulators import Command, Input, Model, System, load

SQUARE = {"x": (0, 1), "z": (0, 1)}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::emulation.EmulationWarning")]


def ramp(x, z):
    return 50 * max(0.0, x + z - 1.6)


@pytest.mark.parametrize(
    "models",
    [
        [Model("f", ramp, outputs=["y"])],
        [Model("f", ramp, outputs=["w"]), Model("g", lambda w, x: w + x, outputs=["y"])],
        [Model("f", ramp, outputs=["y"]), Model("g", lambda x: x, outputs=["v"])],
    ],
    ids=["alone", "upstream", "beside"],
)
def test_a_flat_start_is_flagged_meets_no_target_and_is_explored(tmp_path, models):
    campaign = quick(System(SQUARE, models), tmp_path).run(7 * len(models), inline=True)
    flat = models[0].outputs[0]
    assert campaign.status()["unvaried"] == [flat] and "in every run" in repr(campaign)
    with pytest.warns(EmulationWarning, match=f'"{flat}" is 0 in every run'):
        assert campaign.emulator.predict({"x": 1, "z": 1}, outputs=[flat])[f"{flat}_variance"] > 0.01
    status = campaign.run(7 * len(models) + 12, inline=True, target_error=0.01).status()
    assert not status["unvaried"] and campaign.runs("f")[flat].max() > 1


def test_an_output_that_is_really_constant_ends_a_campaign_that_has_no_other_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(_exploring, "RUNS_BEFORE_GIVING_UP", 12)
    status = Campaign(single(lambda x: 3.0), tmp_path).run(inline=True, target_error=2).status()
    assert (status["reason"], status["runs"], status["errors"]) == ("unvaried", 12, {"y": 1})


def test_a_cut_system_says_so_and_what_its_estimate_leaves_out(tmp_path):
    Campaign(load("satellite"), tmp_path).report(tmp_path / "r.html")
    assert set(Campaign.open(tmp_path).status()["held"]) == {"theta_slew", "I_max", "I_min"}
    for text in (linkgasp("status", tmp_path).stdout, (tmp_path / "r.html").read_text()):
        assert "The system is cut" in text and "leaves out the error of the cut" in text


def chain(odd):
    models = [
        Model("f", lambda x: odd if 3 / 7 < x < 4 / 7 else x * x, outputs=["w"]),
        Model("g", math_cos, outputs=["y"]),
    ]
    return System({"x": (0, 1)}, models)


def math_cos(w):
    return math.cos(w)


@pytest.mark.parametrize("odd", [1e308, -1e141])
def test_an_absurd_value_fails_its_run_by_name_and_the_campaign_goes_on(tmp_path, odd):
    campaign = quick(chain(odd), tmp_path).run(18, inline=True)
    runs = campaign.runs("f")
    assert f'"w" is {odd:g}' in runs.reason[runs.status == "failed"].values[0]
    assert campaign.emulator.predict({"x": 0.2}).y.item() == pytest.approx(math.cos(0.04), abs=0.01)
    campaign.tell(campaign.ask(models=["f"])[0], odd), campaign.add_runs("f", {"x": [0.1], "w": [odd]})
    assert campaign.runs().status.values[-2:].tolist() == ["failed"] * 2


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("odd", [1e139, 1e38, -1e15, 5e-324])
def test_a_wild_value_that_is_taken_stops_nothing(tmp_path, odd):
    assert Campaign(chain(odd), tmp_path).run(18, inline=True).status()["reason"] == "budget"


def test_runs_that_no_emulator_can_be_fitted_to_are_added_to_evenly_and_not_without_end(tmp_path, caplog):
    campaign = Campaign(single(lambda x: 1e-200 * x), tmp_path)
    assert campaign.run(12, inline=True).status()["reason"] == "budget" and "spread evenly" in caplog.text
    assert np.diff(np.sort(campaign.runs().x)).min() > 0.01
    with pytest.raises(CampaignError, match="25 more runs.*Rescale"):
        campaign.run(100, inline=True)


@pytest.mark.parametrize("spoilt", [{"outputs": {"y": 1e308}}, {"inputs": {"x": 0.0}}])
def test_a_campaign_that_release_0_1_left_stuck_resumes(tmp_path, spoilt):
    system = single(lambda x: math.log(x), Input(1e-5, 1, log=True))
    Campaign(system, tmp_path).run(7, inline=True)
    events = [json.loads(line) for line in (tmp_path / "journal.jsonl").read_text().splitlines()]
    events[0]["format"], events[3] = 1, events[3] | spoilt
    (tmp_path / "journal.jsonl").write_text(
        "".join(json.dumps(e | {"after": ""} if "after" in e else e) + "\n" for e in events)
    )
    assert Campaign(system, tmp_path).run(10, inline=True).runs().status.values.tolist() == ["failed"] + ["ok"] * 9


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("span", "placeholder", "trend", "message"),
    [
        ("{ low = 1e-5, high = 1, log = true }", "{x:.3f}", "constant", "log scale, so it cannot be 0"),
        ("[0, 1]", "{x}", "log(x)", "not finite at x=0"),
        ("[-1, 2]", "{x}", "1 / x", "not finite at x=0"),
        ("[0.01, 1]", "{x:.1f}", "log(x)", "not finite at x=0"),
        ("[0, 1]", "{x}", "+".join(["x"] * 900), "operations deep"),
    ],
    ids=["rounded", "edge", "pole", "both", "deep"],
)
def test_what_could_never_be_fitted_is_refused_before_any_run(tmp_path, command, span, placeholder, trend, message):
    model = f'{{ command = ["echo", "{placeholder}"], inputs = "x", outputs = "y", trend = "{trend}" }}'
    (tmp_path / "c.toml").write_text(f"inputs.x = {span}\nmodels.f = {model}")
    assert message in linkgasp(command, "c.toml", cwd=tmp_path, status=2).stderr and not (tmp_path / "runs").exists()


def test_inputs_are_compared_as_they_will_be_sent(tmp_path):
    program = Command(["awk", "BEGIN { print sin({n:d}) + {m:.0f} ^ 2 / 9 }"])
    system = System({"n": (1, 3), "m": (1, 4)}, [Model("f", program, ["n", "m"], ["y"])])
    campaign = quick(system, tmp_path, initial=9).run(25, inline=True, parallel=3)
    runs = campaign.runs("f")
    assert sorted(zip(runs.n.values, runs.m.values, strict=True)) == list(itertools.product((1, 2, 3), (1, 2, 3, 4)))
    assert campaign.status()["reason"] == "exhausted"


def test_a_model_that_can_take_only_two_inputs_runs_each_once_and_feeds_the_next(tmp_path):
    models = [Model("f", Command(["echo", "{n:d}"]), ["n"], ["w"]), Model("g", lambda w, x: w + x * x, outputs=["y"])]
    status = quick(System({"n": (0, 1), "x": (0, 1)}, models), tmp_path).run(12, inline=True).status()
    assert {name: model["ok"] for name, model in status["models"].items()} == {"f": 2, "g": 10}


@pytest.mark.parametrize("given", ["at first", "to run", "with an import"])
def test_the_initial_design_is_drawn_from_the_users_candidates(tmp_path, given):
    grid = [(x, z) for x in np.linspace(0, 1, 5) for z in np.linspace(0, 1, 9) if x + z <= 1]
    candidates = dict(zip("xz", np.transpose(grid), strict=True))
    models = [Model("f", lambda x: math.sin(3 * x), outputs=["w"]), Model("g", lambda w, z: w + z * z, outputs=["y"])]
    quick(System(SQUARE, models), tmp_path, candidates=candidates if given != "to run" else None)
    campaign = Campaign(System(SQUARE, models), tmp_path)
    if given == "with an import":
        campaign.add_runs("f", {"x": [0.25], "w": [math.sin(0.75)]})
    campaign.run(15, inline=True, candidates=candidates if given == "to run" else None)
    f, g, whole = campaign.runs("f"), campaign.runs("g"), campaign.system_runs()
    assert len(set(f.x.values)) == f.sizes["run"] and set(f.x.values) <= set(candidates["x"])
    assert set(g.z.values) <= set(candidates["z"]) and set(zip(whole.x.values, whole.z.values, strict=True)) <= set(
        grid
    )
    assert whole.sizes["run"] == (0 if given == "with an import" else 7)
