"""A simulator that serves at several places has one set of runs and one fit, under its own names."""

import json
import math
import random
import sys

import numpy as np
import pytest
from quick import QUICK, quick

from emulation import validate
from orchestrator import Campaign
from simulators import Choice, Command, Input, Model, System, Variable


def stage(w0, k1):
    return w0 + 0.3 * math.sin(3 * w0) * k1 + 0.2 * k1**2


def three_stages(*, shared=True, code=stage, **options):
    models = [Model("first", code, outputs=["w1"])]
    for name, inputs, output in (("second", ["w1", "k2"], "w2"), ("third", ["w2", "k3"], "w3")):
        if shared:
            models.append(Model(name, same_as="first", inputs=inputs, outputs=[output]))
        else:
            function = {"second": lambda w1, k2: stage(w1, k2), "third": lambda w2, k3: stage(w2, k3)}[name]
            models.append(Model(name, function, outputs=[output]))
    return System({"w0": (0, 1), "k1": (0, 1), "k2": (0, 1), "k3": (0, 1)}, models, **options)


def proposals(campaign):
    events = map(json.loads, (campaign.directory / "journal.jsonl").read_text().splitlines())
    return [event for event in events if event.get("event") == "proposed"]


def error(campaign, output):
    fresh = campaign.system.evaluate(campaign.system.feasible(200, seed=1))
    return validate(campaign.emulator, fresh).nrmsep.sel(output=output).item()


def test_the_uses_share_one_initial_design_whose_rows_pass_from_each_to_the_next(tmp_path):
    campaign = quick(three_stages(), tmp_path, initial=9).run(10, inline=True)
    runs = proposals(campaign)
    assert [run["origin"] for run in runs] == ["initial"] * 9 + ["adaptive"]
    assert all(run["model"] == "first" and list(run["inputs"]) == ["w0", "k1"] for run in runs)
    for row in range(3):
        first, second, third = (run for run in runs if run.get("row") == row)
        assert (first.get("use"), second["use"], third["use"]) == (None, "second", "third")
        assert second["inputs"] == {"w0": stage(**first["inputs"]), "k1": second["point"]["k2"]}
        assert third["inputs"] == {"w0": stage(**second["inputs"]), "k1": third["point"]["k3"]}


@pytest.mark.slow
def test_three_equal_stages_have_under_a_third_of_the_error_of_three_models(tmp_path):
    shared = quick(three_stages(), tmp_path / "shared").run(27, inline=True)
    separate = quick(three_stages(shared=False), tmp_path / "separate").run(27, inline=True)
    assert error(shared, "w3") < error(separate, "w3") / 3


def test_a_row_that_asks_twice_for_the_same_inputs_makes_one_run(tmp_path):
    models = [
        Model("left", lambda x: math.sin(3 * x), outputs=["a"]),
        Model("right", same_as="left", outputs=["b"]),
        Model("join", lambda a, b: a * b, outputs=["y"]),
    ]
    campaign = quick(System({"x": (0, 1)}, models), tmp_path, initial=6).run(12, inline=True)
    left, join = campaign.runs("left"), campaign.runs("join")
    assert len(set(left.x.values)) == left.sizes["run"] == 6
    assert join.sizes["run"] == 6
    assert join.a.values == pytest.approx(join.b.values)


def test_a_failure_at_one_use_keeps_the_others_away(tmp_path):
    def leg(a):
        if a > 0.7:
            raise RuntimeError("buckled")
        return math.sin(9 * a)

    models = [Model("left", leg, outputs=["y"]), Model("right", same_as="left", inputs=["b"], outputs=["z"])]
    campaign = quick(System({"a": (0, 1), "b": (0, 1)}, models), tmp_path, initial=8).run(18, inline=True)
    runs = campaign.runs()
    assert len(set(runs.a.values)) == 18
    assert (runs.a[runs.origin == "adaptive"] > 0.8).sum() == 0


def test_few_discrete_inputs_are_each_run_once_over_all_the_uses(tmp_path):
    models = [
        Model("left", lambda n: math.sqrt(n), outputs=["y"]),
        Model("right", same_as="left", inputs=["m"], outputs=["z"]),
    ]
    system = System({"n": Input(1, 3, integer=True), "m": Input(2, 5, integer=True)}, models)
    campaign = quick(system, tmp_path, initial=8).run(20, inline=True)
    assert sorted(campaign.runs().n.values) == [1, 2, 3, 4, 5]


def test_a_batch_repeats_no_inputs_across_the_uses(tmp_path):
    models = [
        Model("left", lambda n: math.sin(n / 2), outputs=["y"]),
        Model("right", same_as="left", inputs=["m"], outputs=["z"]),
    ]
    system = System({"n": Input(1, 30, integer=True), "m": Input(1, 30, integer=True)}, models)
    campaign = quick(system, tmp_path, initial=6).run(6, inline=True)
    asked = [proposal.inputs["n"] for proposal in campaign.ask(20)]
    assert len(asked) == 20
    assert len({*asked, *campaign.runs().n.values}) == 26


def test_matched_variables_get_one_scale_under_auto(tmp_path):
    models = [
        Model("source", lambda x: math.exp(9 * x), outputs=["p"]),
        Model("first", lambda p: 3 * p**0.8, outputs=["q"]),
        Model("second", same_as="first", inputs=["q"], outputs=["r"]),
    ]
    campaign = quick(System({"x": (0, 1)}, models), tmp_path, scale="auto").run(18, inline=True)
    for emulator in (campaign.emulator, Campaign.open(tmp_path).emulator):
        assert [emulator.encoding(name).scale for name in "pqr"] == ["log"] * 3
        assert emulator.predict({"x": 0.1}).r.item() == pytest.approx(3 * (3 * math.exp(0.72)) ** 0.8, rel=0.01)


@pytest.mark.long
def test_a_use_that_runs_before_its_simulator_is_rounded_by_its_placeholders(tmp_path):
    program = Command([sys.executable, "-S", "-c", "print({u:.2f} ** 2 + 0.1)"])
    models = [
        Model("later", program, inputs=["u"], outputs=["y"]),
        Model("sooner", same_as="later", inputs=["x"], outputs=["u"]),
    ]
    campaign = quick(System({"x": (0, 1)}, models), tmp_path, initial=6).run(8, inline=True)
    sent = [run["inputs"]["u"] for run in proposals(campaign)]
    assert sent == [round(value, 2) for value in sent]
    assert campaign.emulator.predict({"x": 0.5}).y.item() == pytest.approx(0.35**2 + 0.1, abs=0.005)


def profile_chain():
    depth = np.linspace(0, 1, 12)

    def cool(T0, k1):
        return T0 * np.exp(-k1 * depth)

    models = [
        Model("inlet", lambda x: 1 + x * np.sin(3 * depth), outputs=["T0"]),
        Model("first", cool, outputs=["T1"]),
        Model("second", same_as="first", inputs=["T1", "k2"], outputs=["T2"]),
    ]
    fields = {name: Variable(dims=["depth"]) for name in ("T0", "T1", "T2")}
    return System({"x": (0, 1), "k1": (0, 0.5), "k2": (0, 0.5)}, models, variables=fields)


@pytest.mark.long
def test_equal_stages_pass_a_field_along_and_resume_to_the_same_design(tmp_path):
    system = profile_chain()
    for stop in (11, 19, 30):
        campaign = quick(system, tmp_path / "stopped").run(stop, inline=True)
    assert error(campaign, "T2") < 0.01
    point = {"x": 0.3, "k1": 0.2, "k2": 0.4}
    assert Campaign.open(tmp_path / "stopped").emulator.predict(point).identical(campaign.emulator.predict(point))
    unbroken = quick(system, tmp_path / "unbroken").run(20, inline=True)
    assert proposals(unbroken)[-1]["point"] == proposals(campaign)[19]["point"]


@pytest.mark.long
def test_two_uses_feed_each_other_in_a_loop(tmp_path):
    models = [
        Model("hot", lambda a, v: a + 0.4 * math.cos(v), outputs=["u"]),
        Model("cold", same_as="hot", inputs=["b", "u"], outputs=["v"]),
    ]
    system = System({"a": (0, 1), "b": (1, 2)}, models, ["u"], guesses={"v": 1})
    assert error(quick(system, tmp_path).run(24, inline=True), "u") < 0.003


@pytest.mark.long
def test_a_stochastic_simulator_is_replicated_under_its_own_names(tmp_path):
    def noisy(a, kind, seed):
        return random.Random(seed).gauss(a + (kind == "big"), 0.05)

    models = [
        Model("left", noisy, outputs=["y"], seed="seed"),
        Model("right", same_as="left", inputs=["b", "sort"], outputs=["z"]),
    ]
    kinds = Choice(["big", "small"])
    system = System({"a": (0, 1), "b": (0, 2), "kind": kinds, "sort": kinds}, models)
    campaign = quick(system, tmp_path, nugget="auto").run(30, inline=True)
    assert len(set(campaign.runs().a.values)) < 30
    assert campaign.emulator.predict({"a": 0, "kind": "big", "b": 1.5, "sort": "big"}).z.item() == pytest.approx(
        2.5, abs=0.1
    )


def test_an_independent_design_covers_the_range_that_each_use_is_given(tmp_path):
    ranges = {"w1": (2, 3), "w2": (4, 5)}
    campaign = Campaign(three_stages(), tmp_path, independent=ranges, initial=9, **QUICK)
    assert sorted(int(proposal.inputs["w0"]) for proposal in campaign.ask(9)) == [0] * 3 + [2] * 3 + [4] * 3
