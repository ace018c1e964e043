"""Programs, campaign files and scripts written against release 0.1 keep working."""

import json
import runpy
import shutil

import pytest
import surface
from oracles import DATA

from orchestrator import Campaign

RELEASE = DATA / "release-0.1"
NAMES = json.loads((RELEASE / "surface.json").read_text())
COMMANDS = NAMES.pop("commands")


def breaks(released, now):
    """The released parameters that a call could no longer rely on, and any new ones that it would have to give."""
    by_name = {parameter[0]: parameter for parameter in now}
    for position, (name, kind, default) in enumerate(released):
        if kind == "POSITIONAL_OR_KEYWORD" and now[position : position + 1] != [[name, kind, default]]:
            yield name
        if kind == "KEYWORD_ONLY" and (name not in by_name or by_name[name][2] != default):
            yield name
        if kind.startswith("VAR") and kind not in (parameter[1] for parameter in now):
            yield name
    known = {parameter[0] for parameter in released}
    yield from (name for name, kind, default in now if name not in known and not (default or kind.startswith("VAR")))


def test_every_public_name_keeps_its_parameters_their_order_and_their_defaults():
    now = surface.names()
    assert not NAMES.keys() - now.keys()
    assert not {name: broken for name in NAMES if (broken := list(breaks(NAMES[name], now[name])))}


def test_every_command_keeps_its_arguments_and_flags():
    now = surface.commands()
    for name, released in COMMANDS.items():
        arguments, flags = now[name]["arguments"], now[name]["flags"]
        assert len(arguments) >= len(released["arguments"]) and sum(arguments) <= sum(released["arguments"]), name
        assert {flag: flags.get(flag) for flag in released["flags"]} == released["flags"], name
        assert not [flag for flag, (required, *_) in flags.items() if required and flag not in released["flags"]]


@pytest.fixture
def files(tmp_path):
    return shutil.copytree(RELEASE / "files", tmp_path / "files")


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


def test_a_program_written_against_the_release_still_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(RELEASE / "program.py"), run_name="released")
    assert capsys.readouterr().out == "It still runs.\n"
