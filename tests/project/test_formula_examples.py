"""The examples in which a real simulator is joined to exact formulas."""

import importlib.util
import shutil
from pathlib import Path

import numpy as np
import pytest

from emulation import validate
from orchestrator import Campaign
from simulators import PythonFunction

EXAMPLES = Path(__file__).parents[2] / "examples"

pytestmark = pytest.mark.long


def campaign_of(example, package, tmp_path):
    if not importlib.util.find_spec(package):  # Importing PyBaMM is left to the example, which turns off its telemetry.
        pytest.skip(f"{package} is not installed")
    folder = shutil.copytree(EXAMPLES / example, tmp_path / "e", ignore=shutil.ignore_patterns("runs"))
    file = folder / "campaign.toml"
    file.write_text(file.read_text() + "seed = 0\n")
    campaign = Campaign.from_file(file)
    for model in campaign.system.simulators.values():
        model.isolate = False  # or each run would import its package again
    return campaign.run(50, inline=True)


def function_of(example, name):
    return PythonFunction(f"models.py:{name}", home=EXAMPLES / example).function


@pytest.mark.takes(120)
def test_the_battery_emulator_agrees_with_fresh_pybamm_runs(tmp_path):
    campaign = campaign_of("battery", "pybamm", tmp_path)
    assert list(campaign.system.simulators) == ["cell"] and campaign.runs("cell").sizes["run"] == 50

    points = campaign.system.feasible(20)
    points["current"] = np.minimum(points["current"], 5)  # at which no cell reaches its cut-off
    fresh = campaign.system.evaluate(points)
    first = fresh.isel(point=0)
    names = ("voltage", "temperature", "thickness", "porosity", "cooling")
    for name, value in function_of("battery", "pack")(*(first[name].values for name in names)).items():
        assert first[name].item() == pytest.approx(value, rel=1e-12)
    scores = validate(campaign.emulator, fresh).sel(output=list(campaign.system.outputs))
    assert (scores.nrmsep.sel(output=["range", "price"]) < 0.03).all()
    assert (scores.coverage > 0.8).all()  # The extremes of the cycle are far less accurate, and their intervals say so.


@pytest.mark.takes(80)
def test_the_bracket_emulator_agrees_with_fresh_finite_element_runs(tmp_path):
    campaign = campaign_of("bracket", "skfem", tmp_path)
    assert list(campaign.system.simulators) == ["plate"] and campaign.runs("plate").sizes["run"] == 50

    # With a small hole, the plate bends as Timoshenko's beam does.
    force, length, height, thickness, modulus = 1000, 300, 60, 5, 70_000
    bending = 4 * force * length**3 / (modulus * thickness * height**3)
    shearing = 1.2 * force * length * 2 * 1.33 / (modulus * thickness * height)
    solid = function_of("bracket", "plate")(0, force, height, thickness, 0.05, modulus / 1000)
    assert solid["deflection"] == pytest.approx(bending + shearing, rel=0.02)

    scores = validate(campaign.emulator, campaign.system.evaluate(campaign.system.feasible(40)))
    scores = scores.sel(output=list(campaign.system.outputs))
    assert scores.nrmsep.sel(output="plate_mass") < 1e-12
    assert (scores.nrmsep < 0.08).all() and scores.coverage.mean() > 0.8
