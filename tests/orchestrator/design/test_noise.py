"""Campaigns on noisy, stochastic and rough models."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from commands import linkgasp
from quick import quick

from emulation import propagate_uncertainty, validate
from orchestrator import Campaign, CampaignError
from simulators import Choice, DefinitionError, Model, System

pytestmark = pytest.mark.takes(5)


def source(x, seed):
    return math.cos(3 * x) + 0.02 * 10**x * np.random.default_rng(seed).normal()


CHAIN = System(
    {"x": (0, 1), "z": (0, 1)},
    [Model("f", source, outputs=["w"], seed="seed"), Model("g", lambda w, z: w * w + 3 * w + z, outputs=["y"])],
)


@pytest.fixture(scope="module")
def at_target(tmp_path_factory):
    """A campaign that has stopped at its target, and its status then."""
    campaign = Campaign(CHAIN, tmp_path_factory.mktemp("stochastic"))
    return campaign, campaign.run(400, target_error=0.008, inline=True).status()


@pytest.fixture(scope="module")
def stochastic(at_target):
    campaign, _ = at_target
    return campaign.run(160, inline=True)


@pytest.mark.xdist_group("stochastic")
@pytest.mark.slow
def test_the_mean_converges_and_the_noise_is_told_apart_in_both_regions(stochastic):
    x, z = np.random.default_rng(0).random((2, 4000))
    w, sd = np.cos(3 * x), 0.02 * 10**x
    mean, noise = w * w + sd**2 + 3 * w + z, (2 * w + 3) ** 2 * sd**2 + 2 * sd**4
    predicted, status = stochastic.emulator.predict({"x": x, "z": z}, noise=True), stochastic.status()
    error = np.sqrt(np.mean((predicted.y.values - mean) ** 2))
    assert error < 0.3 * noise.mean() ** 0.5
    assert 0.4 < status["errors"]["y"] * np.ptp(mean) / error < 3
    assert status["noise"]["y"] * np.ptp(mean) == pytest.approx(noise.mean() ** 0.5, rel=0.3)
    fresh = CHAIN.evaluate({"x": x, "z": z}, seed=1)
    for region in (x < 0.25, x > 0.75):
        assert 0.88 < validate(stochastic.emulator, fresh.isel(point=region)).coverage < 0.997
    spread = propagate_uncertainty(stochastic.emulator)
    assert spread.from_noise.item() == pytest.approx(predicted.y_noise.mean().item(), rel=0.1)
    assert spread.from_emulator < 0.2 * spread.from_noise and list(status["noisy"]) == ["w"]
    said = linkgasp("status", stochastic.directory).stdout
    assert "Noisy outputs" in said and "more runs will not remove" in said and "noise" in stochastic.history()


@pytest.mark.xdist_group("stochastic")
@pytest.mark.slow
def test_each_run_has_a_seed_of_its_own_that_gives_its_result_again(stochastic):
    runs = stochastic.runs("f").to_dataframe()
    assert runs.seed.is_unique and runs.seed.between(1, 2**31 - 1).all() and runs.x.nunique() < 0.7 * len(runs)
    assert [source(run.x, int(run.seed)) for run in runs.itertuples()] == runs.w.tolist()
    assert "seed" not in stochastic.runs("g")


@pytest.mark.xdist_group("stochastic")
@pytest.mark.slow
def test_a_target_far_below_the_noise_is_met(at_target):
    _, status = at_target
    assert status["reason"] == "target" and status["noise"]["y"] > 2 * status["errors"]["y"]


def test_a_program_and_a_person_elsewhere_get_the_seed_too(tmp_path):
    (tmp_path / "c.toml").write_text(
        '[inputs]\nx = [0, 1]\n[models.f]\ncommand = ["sh", "-c", "echo {rng} # {x}"]\ninputs = ["x"]\n'
        'outputs = ["y"]\nseed = "rng"\n[campaign]\ninitial = 3'
    )
    linkgasp("run", tmp_path / "c.toml", "--budget", 3, "--inline")
    linkgasp("ask", tmp_path / "c.toml", "-n", 2, "-o", tmp_path / "todo.csv")
    todo = pd.read_csv(tmp_path / "todo.csv", dtype=str)
    assert todo.rng.str.isdigit().all()
    todo.assign(y=todo.rng).to_csv(tmp_path / "done.csv")
    linkgasp("tell", tmp_path / "c.toml", tmp_path / "done.csv")
    runs = Campaign.open(tmp_path / "runs/c").runs()
    assert runs.sizes["run"] == 5 and (runs.y == runs.rng).all()


def test_a_stochastic_model_of_a_few_choices_is_never_exhausted_and_a_model_that_ignores_its_seed_is(tmp_path):
    def draw(kind, seed):
        return {"a": 1, "b": 2, "c": 4}[kind] + np.random.default_rng(seed).normal() / 5

    def system(f):
        return System({"kind": Choice(["a", "b", "c"])}, [Model("f", f, outputs=["y"], seed="seed")])

    campaign = quick(system(draw), tmp_path / "noisy", nugget="auto").run(45, inline=True)
    assert campaign.status()["reason"] == "budget"
    assert campaign.emulator.predict({"kind": ["a", "b", "c"]}).y.values == pytest.approx([1, 2, 4], abs=0.2)
    status = (
        quick(system(lambda kind, seed: ord(kind)), tmp_path / "exact", nugget="auto").run(45, inline=True).status()
    )
    assert (status["reason"], status["noisy"]) == ("exhausted", {}) and status["runs"] < 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, 'give the model seed="seed"'),
        ({"seed": 7}, "seed is the name by which"),
        ({"seed": "w"}, "cannot be an input, an output"),
        ({"seed": "z"}, "z"),
    ],
)
def test_a_seed_that_is_declared_wrongly_is_refused(options, message):
    with pytest.raises(DefinitionError, match=message):
        System({"x": (0, 1), "z": (0, 1)}, [Model("f", source, outputs=["w"], **options)])


def test_evaluate_draws_afresh_unless_it_is_given_a_seed():
    def y(**seed):
        return CHAIN.evaluate({"x": [0.5, 0.5], "z": 0.0}, **seed).y.values.tolist()

    assert y(seed=1) == y(seed=1) and len({*y(), *y(), *y(seed=1), *y(seed=2)}) == 8


def test_a_seed_cannot_be_added_to_a_campaign_silently(tmp_path):
    def system(**seed):
        return System({"x": (0, 1)}, [Model("f", None, ["x"], ["y"], **seed)])

    Campaign(system(), tmp_path)
    with pytest.raises(CampaignError, match="a seed as s"):
        Campaign(system(seed="s"), tmp_path)


@pytest.mark.parametrize(
    ("given", "shared", "of_f"),
    [
        ({}, ("auto", "auto"), {}),
        ({"kernel": "matern-2.5", "rule": "variance"}, (None, "product"), {}),
        ({"nugget": "smallest", "form": "product"}, ("smallest", "product"), {}),
        ({"emulators": {"f": {"kernel": "exponential"}}}, ("auto", "auto"), {"nugget": None, "form": "product"}),
        (
            {"kernel": "exponential", "emulators": {"f": {"kernel": "auto"}}},
            (None, "product"),
            {"nugget": "auto", "form": "auto"},
        ),
    ],
)
def test_the_nugget_and_the_form_are_automatic_where_the_kernel_is(tmp_path, given, shared, of_f):
    settings = Campaign(CHAIN, tmp_path, **given).settings
    assert (settings["nugget"], settings["form"]) == shared
    assert {key: value for key, value in settings["emulators"].get("f", {}).items() if key != "kernel"} == of_f


def test_resuming_with_the_same_settings_for_one_model_gives_no_warning(tmp_path, caplog):
    for _ in range(2):
        Campaign(CHAIN, tmp_path, emulators={"f": {"kernel": "exponential"}})
    assert not caplog.records


@pytest.mark.slow
def test_runs_go_to_a_front_and_the_estimate_is_of_the_right_size(tmp_path):
    system = System({"x": (0, 1)}, [Model("f", lambda x: math.atan(80 * (x - 0.65)) + x, outputs=["y"])])
    campaign, even = (Campaign(system, tmp_path / str(on), calibrate=on).run(32, inline=True) for on in (True, False))
    fresh, status = system.evaluate({"x": np.linspace(0, 1, 2001)}), campaign.status()
    scores = validate(campaign.emulator, fresh)
    assert scores.nrmsep < validate(even.emulator, fresh).nrmsep / 3 and scores.coverage > 0.9
    assert 0.5 < status["errors"]["y"] / scores.nrmsep < 6 and not status["noisy"] and not status["outliers"]


def table(size, wrong=None):
    x, z = np.random.default_rng(0).random((2, size))
    w = 2 + np.sin(3 * x)
    return pd.DataFrame({"x": x, "z": z, "w": w, "y": (w * w + z) * np.where(np.arange(size) == wrong, 10, 1)})


ELSEWHERE = System(CHAIN.inputs, [Model("f", None, ["x"], ["w"]), Model("g", None, ["w", "z"], ["y"])])


def test_a_mistyped_value_is_named_by_its_run_on_import_in_status_in_validate_and_in_the_report(tmp_path, caplog):
    campaign = Campaign(ELSEWHERE, tmp_path)
    campaign.add_runs("g", {"w": [2.5], "z": [0.5], "y": [np.nan]})  # so that runs and rows differ
    campaign.add_runs(table(20, wrong=6))
    run = campaign.runs().y.idxmax().astype(int).item()
    assert campaign.status()["outliers"] == {"y": [run]} and campaign.outliers().run.values.tolist() == [run]
    campaign.report(tmp_path / "r.html")
    texts = [linkgasp(command, tmp_path).stdout for command in ("status", "validate")]
    assert all(
        f"in run {run}, and the other runs" in text for text in (caplog.text, (tmp_path / "r.html").read_text(), *texts)
    )


def test_validate_refits_and_sets_the_calibrated_composite_beside_the_link(tmp_path):
    campaign = Campaign(ELSEWHERE, tmp_path / "c")
    campaign.add_runs(table(12))
    (test := table(60)[12:]).to_csv(tmp_path / "test.csv")
    scores = campaign.validate(test)
    printed = json.loads(linkgasp("validate", tmp_path / "c", tmp_path / "test.csv", "--json").stdout)
    assert list(scores) == list(printed) and len(scores) == 7
    assert all(printed[key]["y"]["rmse"] == pytest.approx(scores[key].rmse.sel(output="y").item()) for key in scores)
    assert scores["test"].rmse < scores["composite_test"].rmse and campaign.composite()["y"].inflation > 1
    assert list(campaign.validate(folds=0)) == ["models", "linked"]
    assert "at least 2" in linkgasp("validate", tmp_path / "c", "--folds", 1, status=2).stderr
