"""Campaigns on fields with bounds or regimes."""

import numpy as np
import pytest
import xarray as xr

from linkgasp import Campaign, CampaignError, DefinitionError, Input, Model, System, Variable, validate

ALONG = np.linspace(0, 1, 12)
INPUTS = {"a": Input(0, 1), "b": Input(0, 1)}
FLOOR = Variable(low=0, dims=["s"])
SENT = []


def river(a, b):
    return {"depth": np.maximum(0.05 + 0.6 * a**1.5 + 0.4 * b * (ALONG - 0.5) - 3 * (ALONG - 0.4) ** 2, 0)}


def town(depth):
    SENT.append(np.asarray(depth))
    return float(np.sqrt(0.1 + np.mean(depth)) + 0.05 * np.sin(20 * np.max(depth)))


def arch(a, b):
    snapped = a + 0.3 * b > 0.65
    shape = (-0.6 - 0.3 * b if snapped else 1 - 0.4 * a**2) * (1 + np.sin(np.pi * ALONG))
    return {"mode": "snapped" if snapped else "held", "shape": shape}


def panel(shape):
    SENT.append(np.asarray(shape))
    return float(np.sin(6 * np.mean(shape)))


def flood_system(depth=FLOOR):
    models = [Model("river", river, outputs=["depth"]), Model("town", town, outputs=["loss"])]
    return System(INPUTS, models, outputs=["depth", "loss"], variables={"depth": depth})


def arch_system(choices=("held", "snapped")):
    models = [Model("arch", arch, outputs=["mode", "shape"]), Model("panel", panel, outputs=["stress"])]
    variables = {"mode": Variable(choices=list(choices)), "shape": Variable(regime="mode", dims=["s"])}
    return System(INPUTS, models, outputs=["stress"], variables=variables)


@pytest.mark.parametrize("rule", ["integrated", pytest.param("variance", marks=pytest.mark.long)])
def test_no_simulator_is_sent_a_cell_past_a_bound_and_the_journal_restores_the_fit(tmp_path, rule):
    SENT.clear()
    system = flood_system()
    campaign = Campaign(system, tmp_path / "c", seed=100, initial=7, rule=rule).run(budget=17, inline=True)
    assert len(SENT) > 7
    assert min(depth.min() for depth in SENT) == 0
    fresh = system.evaluate({"a": np.linspace(0.1, 0.9, 9), "b": np.linspace(0.8, 0.2, 9)})
    assert validate(campaign.emulator, fresh).nrmsep.sel(output="depth") < 0.03
    reopened = Campaign.open(tmp_path / "c").emulator
    xr.testing.assert_identical(reopened.predict(fresh), campaign.emulator.predict(fresh))


@pytest.mark.long
def test_a_simulator_is_sent_the_field_of_one_regime_and_never_a_blend(tmp_path):
    SENT.clear()
    campaign = Campaign(arch_system(), tmp_path / "c", seed=100, initial=10).run(budget=28, inline=True)
    assert len(SENT) > 10
    # At its ends, a held arch is from 0.6 to 1 anywhere in the domain, and a snapped one from -0.9 to -0.6.
    assert [shape[0] for shape in SENT if not 0.55 < abs(shape[0]) < 1.05] == []
    points = {"a": [0.1, 0.9], "b": 0.5}
    reopened = Campaign.open(tmp_path / "c").emulator
    xr.testing.assert_identical(reopened.predict(points), campaign.emulator.predict(points))


def test_what_cannot_work_is_refused_before_any_run(tmp_path):
    with pytest.raises(DefinitionError, match="cannot have jumps=True. Have its model also give a class"):
        Variable(jumps=True, dims=["s"])
    with pytest.raises(DefinitionError, match="Remove low if the output never reaches it, and otherwise remove the"):
        Variable(scale="log", low=0, dims=["s"])

    first = Model("river", river, outputs=["depth"])
    declared = {"depth": FLOOR}
    loop = System(
        {"a": Input(0, 1)},
        [first, Model("town", town, outputs=["b"])],
        outputs=["b"],
        variables=declared,
        guesses={"b": 0.5},
    )
    second = Model("second", same_as="river", inputs=["b", "a"], outputs=["other"])
    refusals = {
        '"depth" is a field with bounds, which model "town" cannot read in a loop': loop,
        r"is a field with bounds, so it cannot come from a simulator that has several uses \(same_as\)": System(
            INPUTS, [first, second], variables=declared
        ),
        '"shape" is a field, which can have at most 6 regimes, and "mode" has 7': arch_system("abcdefg"),
    }
    for message, system in refusals.items():
        with pytest.raises(CampaignError, match=message):
            Campaign(system, tmp_path / "c")
    assert not (tmp_path / "c" / "journal.jsonl").exists()
