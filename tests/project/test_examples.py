import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import linkgasp
from processes import need

from emulation import validate
from orchestrator import Campaign

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.long
@pytest.mark.takes(40)
def test_the_demo_prints_the_runs_and_the_accuracy(tmp_path):
    printed = subprocess.check_output([sys.executable, EXAMPLES / "satellite.py"], cwd=tmp_path, text=True)
    assert sum(map(int, re.findall(r"(?:orbit|attitude|power) +(\d+)", printed))) == 90
    assert np.mean([float(error) for error in re.findall(r"NRMSEP (\S+),", printed)]) < 6e-4


@pytest.mark.slow
@pytest.mark.takes(25)
def test_the_sellar_emulator_agrees_with_openmdao(tmp_path):
    printed = subprocess.check_output([sys.executable, EXAMPLES / "sellar.py"], cwd=tmp_path, text=True)
    scores = np.array(re.findall(r"NRMSEP (\S+), coverage (\S+),", printed), dtype=float)
    assert len(scores) == 2 and (scores[:, 0] < 3e-4).all() and (scores[:, 1] > 0.85).all()


@pytest.mark.slow
@pytest.mark.takes(35)
def test_the_ngspice_emulator_agrees_with_fresh_ngspice_runs(tmp_path):
    need("ngspice")
    file = (
        shutil.copytree(EXAMPLES / "ngspice", tmp_path / "e", ignore=shutil.ignore_patterns("runs")) / "campaign.toml"
    )
    linkgasp("run", file, "--workers", 1)
    campaign, rng = Campaign.from_file(file), np.random.default_rng(0)
    assert (campaign.runs().status == "ok").all()
    fresh = campaign.system.evaluate({name: span.at(rng.random(40)) for name, span in campaign.system.inputs.items()})
    assert np.allclose(fresh.gain, fresh.collector / fresh.emitter, rtol=0.1)  # the textbook gain
    assert validate(campaign.emulator, fresh).nrmsep < 0.01


@pytest.mark.long
@pytest.mark.takes(90)
def test_the_ignition_emulator_agrees_with_fresh_cantera_runs(tmp_path):
    file = (
        shutil.copytree(EXAMPLES / "ignition", tmp_path / "e", ignore=shutil.ignore_patterns("runs")) / "campaign.toml"
    )
    linkgasp("run", file, "--inline", "--seed", 11)
    campaign = Campaign.from_file(file)
    fresh = campaign.system.evaluate(campaign.system.feasible(40))
    assert (campaign.runs().status == "ok").all() and fresh.delay.max() > 500 * fresh.delay.min()
    assert abs(campaign.emulator.predict(fresh).delay / fresh.delay - 1).median() < 0.03


@pytest.mark.long
@pytest.mark.takes(60)
def test_the_climate_emulator_agrees_with_fresh_fair_runs(tmp_path):
    folder = shutil.copytree(EXAMPLES / "climate", tmp_path / "e", ignore=shutil.ignore_patterns("runs"))
    assert "<201 values" in linkgasp("check", folder / "campaign.toml").stdout
    linkgasp("run", folder / "campaign.toml", "--inline", "--budget", 40)
    campaign = Campaign.from_file(folder / "campaign.toml")
    fresh = campaign.system.evaluate(campaign.system.feasible(30))
    assert (campaign.runs().status == "ok").all() and 0.7 < fresh.temperature.sel(year=2020).mean() < 1.5
    scores = validate(campaign.emulator, fresh)
    assert (scores.nrmsep < 0.05).all() and (scores.coverage > 0.85).all()
