"""Programs, campaign files and scripts written against each release keep working."""

import json
import runpy
import shutil

import pandas as pd
import pytest
import surface
from commands import linkgasp
from oracles import DATA

from emulation import LinkedGaSP
from orchestrator import Campaign
from orchestrator._config import _cluster_table, _keys
from simulators import load

every_release = pytest.mark.parametrize("release", ["release-0.1", "release-0.2"])


def surface_of(release):
    return json.loads((DATA / release / "surface.json").read_text())


def breaks(released, now):
    """The released parameters that a call could no longer rely on, and any new ones that it would have to give."""
    by_name = {parameter[0]: parameter for parameter in now}
    for position, (name, kind, default) in enumerate(released):
        if kind == "POSITIONAL_OR_KEYWORD":
            present = now[position] if position < len(now) else [None] * 3
            was_required = default is None  # every call gave it, so it may gain a default
            if present[:2] != [name, kind] or not (was_required or present[2] == default):
                yield name
        if kind == "KEYWORD_ONLY" and (name not in by_name or by_name[name][2] != default):
            yield name
        if kind.startswith("VAR") and kind not in (parameter[1] for parameter in now):
            yield name
    known = {parameter[0] for parameter in released}
    yield from (name for name, kind, default in now if name not in known and not (default or kind.startswith("VAR")))


@every_release
def test_every_public_name_keeps_its_parameters_their_order_and_their_defaults(release):
    names = surface_of(release)
    del names["commands"]
    now = surface.names()
    assert not names.keys() - now.keys()
    assert not {name: broken for name in names if (broken := list(breaks(names[name], now[name])))}


@every_release
def test_every_command_keeps_its_arguments_and_flags(release):
    now = surface.commands()
    for name, released in surface_of(release)["commands"].items():
        arguments, flags = now[name]["arguments"], now[name]["flags"]
        assert len(arguments) >= len(released["arguments"]) and sum(arguments) <= sum(released["arguments"]), name
        assert {flag: flags.get(flag) for flag in released["flags"]} == released["flags"], name
        assert not [flag for flag, (required, *_) in flags.items() if required and flag not in released["flags"]]


@pytest.fixture
def files(tmp_path):
    return shutil.copytree(DATA / "release-0.1/files", tmp_path / "files")


def test_every_key_of_the_campaign_file_is_still_read(files):
    campaign = Campaign.from_file(files / "every-key.toml")
    own = {"kernel": "matern-1.5", "trend": ["x", "sin(k)"], "nugget": 1e-8, "form": "additive", "prior": "none"}
    expected = {"initial": 5, "seed": 3, "rule": "variance", "costs": "measured", "polish": True, "calibrate": True}
    expected |= {"covariances": False, "independent": {"w": [0, 14]}, "emulators": {"source": own}}
    expected |= {"kernel": "matern-2.5", "trend": "linear", "nugget": "estimate", "prior": "reference"}
    assert {key: campaign.settings[key] for key in expected} == expected
    source = campaign.system.models["source"]
    assert (source.cost, source.isolate, source.threads, source.resources) == (3, False, 2, {"memory": 4})
    assert campaign.directory == files / "elsewhere" and source.run({"x": 1, "k": 3})["w"] == 5


@pytest.mark.parametrize(("name", "models"), [("loop", 2), ("standing", 3), ("batch", 3)])
def test_every_kind_of_system_and_cluster_is_still_read(files, name, models):
    assert len(Campaign.from_file(files / f"{name}.toml").system.models) == models


def test_every_table_of_the_campaign_file_keeps_its_keys():
    tables = vars(_keys) | vars(_cluster_table)
    for table, keys in json.loads((DATA / "release-0.2/keys.json").read_text()).items():
        assert set(keys) <= tables[table].model_fields.keys(), table


def test_the_keys_that_came_with_the_second_release_mean_what_they_did(tmp_path):
    campaign = Campaign.from_file(DATA / "release-0.2/files/every-new-key.toml", tmp_path)
    assert len(campaign.ask()) == 1  # the first write records the goal
    system = campaign.system
    climate = system.models["climate"]
    assert (climate.seed, climate.cores, climate.parallel) == ("seed", 2, 3)
    assert system.inputs["n"].integer and list(system.inputs["fuel"].choices) == ["gas", "coal"]
    assert (system.declared["T"].scale, system.unit_of("T"), list(system.fields["T"])) == ("log", "K", ["year"])
    assert not system.allows({"x": 1, "n": 3, "fuel": "coal"})
    assert [campaign.settings[key] for key in ("scale", "form", "nugget")] == ["auto"] * 3
    assert campaign.settings["emulators"] == {"climate": {"kernel": "auto", "form": "radial", "nugget": "smallest"}}
    series = {"dims": ["year"], "coords": {"year": [2020, 2021, 2022]}, "data": [1.5, 3, 4]}
    assert campaign.goal == {
        "observed": {"T": series, "y": 2},
        "error": {"T": 0.1, "y": 0.2},
        "discrepancy": {"y": 0.3},
        "laws": {"x": [0.5, 1.5, 1.1], "n": 2},
    }


@pytest.mark.parametrize(
    ("name", "goal"),
    [
        ("minimum", {"minimise": "y", "subject_to": ["x1 <= 1"]}),
        ("maximum", {"maximise": "y"}),
        ("threshold", {"threshold": {"y": 1}, "below": True, "laws": {"x1": "norm(1, 0.1)"}}),
    ],
)
def test_every_kind_of_goal_is_still_read(tmp_path, name, goal):
    campaign = Campaign.from_file(DATA / f"release-0.2/files/{name}.toml", tmp_path)
    campaign.ask()
    assert campaign.goal == goal


@every_release
def test_a_program_written_against_the_release_still_runs(release, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(DATA / release / "program.py"), run_name="released")
    assert capsys.readouterr().out == "It still runs.\n"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(DATA / "release-0.2/stored", tmp_path / "stored")


def test_what_the_second_release_stored_predicts_what_it_did(stored):
    expected = pd.read_csv(stored / "expected.csv")
    for emulator in (Campaign.open(stored / "campaigns/campaign").emulator, LinkedGaSP.load(stored / "emulator.nc")):
        predicted = emulator.predict(expected)
        assert predicted.response.values == pytest.approx(expected.response.values, rel=1e-7)
        assert predicted.response_variance.values == pytest.approx(expected.response_variance.values, rel=1e-4)


def test_its_campaigns_resume_and_know_their_simulators_again(stored):
    """A simulator is known by a digest of its code, which must not change when linkgasp's own code does."""
    resumed = linkgasp("run", "campaign.toml", "--dir", "campaigns/campaign", "--inline", "--budget", 19, cwd=stored)
    assert "19 of 19 runs" in resumed.stdout and "Warning" not in resumed.stderr
    built_in = Campaign(load("three-layer"), stored / "campaigns/built-in").run(9, inline=True)
    for campaign in (built_in, Campaign.open(stored / "campaigns/campaign")):
        assert not any(model["changed"] for model in campaign.status()["models"].values())
