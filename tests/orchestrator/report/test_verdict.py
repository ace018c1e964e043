import html
import re

import browser
import numpy as np
import pytest
from commands import linkgasp
from scipy.optimize import minimize

from emulation import GaSP, LinkedGaSP, Node
from emulation._support import learning_rates
from orchestrator import Campaign
from orchestrator._report._evidence import Evidence
from orchestrator._report._failures import Failures
from orchestrator._report._forecast import more_runs
from orchestrator._report._verdict import verdict
from simulators import Choice, Input, Model, System

SQUARE = {"x": (0, 1), "z": (0, 1)}


def failing_region(*arguments):
    return str(Failures.of(*arguments))


def imported(folder, function, runs, *, seed=0):
    system = System(SQUARE, [Model("f", None, ["x", "z"], ["y"])])
    (campaign := Campaign(system, folder)).add_runs((points := system.feasible(runs, seed)) | {"y": function(**points)})
    return campaign


def judged(campaign, test=None, target=None):
    return verdict(Evidence(campaign, test, 0, target))


def test_the_error_that_it_states_is_the_real_one_and_it_says_how_that_is_known(finished):
    fresh = finished.system.evaluate(finished.system.feasible(200, seed=1))
    real = float(((finished.emulator.predict(fresh).y - fresh.y) ** 2).mean() ** 0.5 / np.ptp(fresh.y.values))
    tested, alone = judged(finished, fresh), judged(finished)
    stated = [float(re.search(r"error is ([\d.]+)%", each.headline)[1]) / 100 for each in (tested, alone)]
    assert stated[0] == pytest.approx(real, rel=0.06) and real / 5 < stated[1] < 5 * real
    assert "measured on 200 test runs" in tested.accuracy["y"] and "own estimate" not in tested.headline
    assert "own estimate" in alone.headline and "7 runs of the whole system" in alone.accuracy["y"]


def test_it_names_the_model_that_is_hard_to_emulate(tmp_path):
    system = System(
        SQUARE,
        [Model("hard", lambda x: np.sin(23 * x), outputs=["w"]), Model("easy", lambda w, z: w + z, outputs=["y"])],
    )
    (campaign := Campaign(system, tmp_path)).add_runs(system.evaluate(system.feasible(9)))
    found = judged(campaign)
    assert found.model_to_improve.startswith('"hard" causes') and found.tone == "poor"


def test_test_runs_that_find_what_the_runs_missed_overrule_the_estimate(tmp_path):
    campaign = imported(tmp_path, lambda x, z: x + z * z, 20)
    fresh = campaign.system.feasible(100, seed=1)
    found = judged(campaign, fresh | {"y": fresh["x"] + fresh["z"] ** 2 + 2 * (fresh["x"] * fresh["z"] > 0.4)})
    untested = judged(campaign)
    assert (untested.tone, untested.warnings) == ("good", [])
    assert found.tone == "poor" and 'intervals of "y" are too narrow' in found.warnings[0]


def test_noise_and_a_changed_simulator_are_named(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.1, 60)
    (warning,) = judged(imported(tmp_path / "noisy", lambda x, z: x + z + noise, 60)).warnings
    assert float(re.search(r'"y" is noisy: one run scatters by about ([\d.]+)\.', warning)[1]) == pytest.approx(
        0.1, rel=0.3
    )
    for budget, function in ((6, lambda x: x * x), (7, lambda x: x**2 + 0)):
        campaign = Campaign(System({"x": (0, 1)}, [Model("f", function, outputs=["y"])]), tmp_path / "changed").run(
            budget, inline=True
        )
    found = judged(campaign)
    assert 'The simulator of model "f" has changed' in found.warnings[0] and found.tone != "good"


def test_a_failing_region_is_found_and_failures_by_chance_are_given_none():
    rng = np.random.default_rng(0)
    inputs = {"a": rng.random(120), "b": 1e4 * rng.random(120), "k": rng.choice(["p", "q", "r"], 120)}
    corner = failing_region("f", inputs, {"k"}, failed := (inputs["a"] > 0.6) & (inputs["b"] < 4000))
    assert float(re.search(r"a > (\S+?):? ", corner)[1]) == pytest.approx(0.6, abs=0.06)
    assert float(re.search(r"b < (\S+?):? ", corner)[1]) == pytest.approx(4000, abs=600)
    assert f"in {failed.sum()} of {failed.sum()} runs there, and 0 of" in corner
    assert "fails where k = q:" in failing_region("f", inputs, {"k"}, inputs["k"] == "q")
    assert sum("no clear region" in failing_region("f", inputs, {"k"}, rng.random(120) < 0.15) for _ in range(60)) >= 54


@pytest.mark.parametrize(("kernel", "rate"), [("exponential", 0.5), ("matern-1.5", 1.5), ("matern-2.5", 2.5)])
def test_the_rate_of_learning_is_that_of_the_theory(kernel, rate):
    """In one dimension, a Matérn kernel's error goes as the spacing to the power of its smoothness."""
    x = np.linspace(0, 1, 65)
    emulator = LinkedGaSP(
        [Node("f", ["x"], {"y": GaSP.fit(x, np.sin(5 * x), kernel, ranges=[0.3])})], domain={"x": (0, 1)}
    )
    assert learning_rates(emulator, ["y"])["y"] == pytest.approx(rate, rel=0.25)


def test_the_further_runs_are_the_fewest_that_a_search_finds():
    assert more_runs([100], [1.0], [16, 2], [2, 1]) == pytest.approx((300, 100, 1500))
    runs, shares = np.array([10.0, 40, 25]), np.array([0.7, 0.299, 0.001])
    meets = {"type": "ineq", "fun": lambda n: -np.log(9 * shares @ (runs / n) ** 3)}
    best = minimize(np.sum, 3 * runs, method="SLSQP", bounds=[(n, None) for n in runs], constraints=meets)
    assert more_runs(runs, shares, [3], [1.5]).likely == pytest.approx(best.fun - runs.sum(), rel=1e-4)


def test_the_runs_are_foreseen_for_the_campaigns_target_or_one_that_is_given(tmp_path):
    campaign = imported(tmp_path / "imported", lambda x, z: np.sin(5 * x * z), 16)
    error = campaign.status()["errors"]["y"]
    assert (
        "No target is set" in judged(campaign).runs_needed
        and "is met" in judged(campaign, target=2 * error).runs_needed
    )
    assert "out of reach" in judged(campaign, target=1e-40).runs_needed
    assert (
        4
        < int(
            re.search(r"needs roughly (\d+) more runs, beyond the 16", judged(campaign, target=error / 8).runs_needed)[
                1
            ]
        )
        < 100
    )
    assert "target_error" in linkgasp("report", campaign.directory, "--target-error", -1, cwd=tmp_path, status=2).stderr
    system = System({"x": (0, 1)}, [Model("f", lambda x: np.sin(9 * x), outputs=["y"])])
    assert (
        "target of 0.001% needs"
        in judged(Campaign(system, tmp_path / "run").run(7, inline=True, target_error=1e-5)).runs_needed
    )


@pytest.mark.parametrize("runs", [0, 2, 12])
def test_an_import_has_a_report_with_no_empty_plot_and_says_what_it_cannot_check(tmp_path, runs):
    campaign = Campaign(System(SQUARE, [Model("f", None, ["x"], ["w"]), Model("g", None, ["w", "z"], ["y"])]), tmp_path)
    x, z = np.random.default_rng(0).random((2, runs))
    if runs:
        campaign.add_runs("f", {"x": x, "w": np.sin(2 * x)}), campaign.add_runs("g", {"w": x, "z": z, "y": x * z})
        assert f"{2 * runs} runs imported." in linkgasp("status", tmp_path).stdout
    campaign.report(tmp_path / "r.html", folds=0)
    text = html.unescape((tmp_path / "r.html").read_text())
    drawn = browser.pictures(text)
    assert not {"Estimated error against cost", "Runs given to each model"} & drawn.keys()
    assert all('clip-path="url' in svg for svg in drawn.values())  # which only what is drawn within the axes has
    assert ("no emulator yet" in text) == (not runs) == ("<script" not in text)
    if runs > 2:
        assert "No run of the whole system checks that" in text
        assert "no score as a whole, since fewer than three" in linkgasp("validate", tmp_path, "--folds", 0).stdout


def test_test_runs_come_from_a_file_and_a_bad_one_leaves_the_last_report(finished, tmp_path):
    finished.system.evaluate(finished.system.feasible(12, seed=2)).to_dataframe().to_csv(
        tmp_path / "t.csv", sep=";", decimal=","
    )
    linkgasp("report", finished.directory, "t.csv", "--folds", 0, cwd=tmp_path)
    before = (tmp_path / "report.html").read_text()
    assert "y: the test runs" in browser.pictures(before) and "measured on 12 test runs" in before
    (tmp_path / "t.csv").write_text("x1,y\n1,2\n")
    assert "x2" in linkgasp("report", finished.directory, "t.csv", cwd=tmp_path, status=2).stderr
    assert (tmp_path / "report.html").read_text() == before


def test_runs_that_are_the_campaigns_own_or_outside_its_domain_are_no_test(tmp_path):
    campaign = imported(tmp_path, wiggly := lambda x, z: np.sin(30 * x * z), 15)
    own = campaign.runs()[["x", "z", "y"]].to_dataframe().round(7)
    found = judged(campaign, own)
    assert found.tone == "poor" and "15 of the 15 test runs are among the campaign's own" in found.warnings[0]
    x, z = np.r_[own.x, np.linspace(0, 1.9, 20)], np.r_[own.z, np.full(20, 0.7)]
    found = judged(campaign, {"x": x, "z": z, "y": wiggly(x, z)})
    assert (
        "9 of the 35 test runs are outside" in found.warnings[0] and "measured on 11 test runs" in found.accuracy["y"]
    )


def test_one_test_run_that_is_far_off_counts_and_no_target_is_then_met(tmp_path):
    campaign = imported(tmp_path, lambda x, z: x + z * z, 20)
    campaign.amend(goal={"threshold": {"y": 1.0}})
    found = judged(campaign, {"x": [0.3], "z": [0.4], "y": [100.0]}, target=0.5)
    assert found.tone == "poor" and "measured on 1 test run (" in found.accuracy["y"]
    assert "too narrow" in found.runs_needed and found.answer.startswith("Probability")
    campaign.amend(goal={"minimise": "y", "subject_to": ["y >= 10"]})
    found = judged(campaign, target=0.5)
    assert found.tone != "good" and "no answer yet" in found.warnings[0] and "until the goal" in found.runs_needed


def test_a_domain_whose_every_point_has_been_run_needs_no_more(tmp_path):
    system = System(
        {"n": Input(1, 4, integer=True), "k": Choice(list("abc"))},
        [Model("f", lambda n, k: n * ord(k) % 7, outputs=["y"])],
    )
    (campaign := Campaign(system, tmp_path)).add_runs(
        system.evaluate({"n": [1, 2, 3, 4] * 3, "k": list("aaaabbbbcccc")})
    )
    assert (found := judged(campaign)).tone == "good" and "every point of the domain has been run" in found.runs_needed


@pytest.mark.filterwarnings("ignore::emulation.EmulationWarning")
def test_an_input_that_never_varied_and_a_failing_region_qualify_the_verdict(tmp_path):
    campaign, x = (
        Campaign(System(SQUARE, [Model("f", None, ["x", "z"], ["y"])]), tmp_path / "same"),
        np.linspace(0, 1, 9),
    )
    campaign.add_runs({"x": x, "z": 0.5, "y": x * x})
    assert 'Input "z" is the same in every run' in judged(campaign).warnings[0]
    found = judged(imported(tmp_path / "failing", lambda x, z: np.where(x < 0.5, x + z * z, np.nan), 40))
    assert "accurate where runs succeed" in found.headline and "fails where x > 0.5:" in found.warnings[0]
