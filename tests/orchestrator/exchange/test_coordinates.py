"""A campaign keeps its fields on one grid, whatever order, unit or calendar their coordinates come in."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from orchestrator import Campaign, CampaignError, plots
from orchestrator._record import Finished, Ledger
from orchestrator._stored import Succeeded, pack_field
from orchestrator._tables import write_table
from simulators import Model, System, Variable

DEPTH = xr.DataArray([30, 20, 10, 0], dims="z", attrs={"units": "m"})
LEVELS = np.array([3.0, np.nan, 1.0, 0.5])


def system(coords=None, name="h", reader=False, **declared):
    models = [Model("m", None, ["x"], [name]), *([Model("top", None, [name], ["y"])] if reader else [])]
    return System({"x": (0, 1)}, models, variables={name: Variable(dims=["z"], coords=coords, **declared)})


def runs_at(*x, z=DEPTH):
    return xr.Dataset({"x": ("run", list(x)), "h": (("run", "z"), np.add.outer(x, LEVELS))}, {"z": z})


def assert_true_to(campaign, count, z=DEPTH):
    runs = Campaign.open(campaign.directory).runs("m")
    good = runs.isel(run=runs.status == "ok").sel(z=np.asarray(z))
    assert good.sizes["run"] == count
    np.testing.assert_allclose(good.h, np.add.outer(good.x.values, LEVELS))


@pytest.mark.parametrize("seed", range(2))
def test_runs_in_any_order_unit_or_form_join_the_first_runs_grid(seed, tmp_path):
    rng = np.random.default_rng(seed)
    campaign = Campaign(system(), tmp_path / "c", initial=6)
    proposals = campaign.ask(3)
    campaign.add_runs(runs_at(0.01))
    in_km = (DEPTH / 1000).assign_attrs(units="km")
    campaign.add_runs(runs_at(0.02, 0.03, z=in_km).isel(z=rng.permutation(4)).transpose())
    campaign.add_runs(runs_at(0.04, z=DEPTH + 0.004).isel(z=rng.permutation(4)))
    each_its_own = [runs_at(x).h[0].to_series().iloc[rng.permutation(4)] for x in (0.05, 0.06)]
    campaign.add_runs({"x": [0.05, 0.06], "h": each_its_own})
    campaign.add_runs({"x": pd.Series([0.07, 0.08]), "h": runs_at(0.07, 0.08).h.to_pandas().iloc[::-1, ::-1]})
    for proposal, form in zip(
        proposals, [xr.DataArray.copy, xr.DataArray.to_series, xr.DataArray.to_dataset], strict=True
    ):
        campaign.tell(proposal, form(runs_at(proposal.inputs["x"]).h[0, rng.permutation(4)]))
    assert_true_to(campaign, 11)
    assert campaign.runs().z.units == "m"
    for other in DEPTH.assign_attrs(units="km"), DEPTH + 1:
        with pytest.raises(CampaignError, match="same grid"):
            campaign.add_runs(runs_at(0.09, z=other))


def test_the_first_runs_may_finish_together_in_different_orders(tmp_path):
    campaign = Campaign(system(), tmp_path / "c", initial=6)
    proposals = campaign.ask(3)
    fields = [runs_at(each.inputs["x"]).h[0] for each in proposals]
    fields[1:] = fields[1][::-1], fields[2].assign_coords(z=[1, 2, 3, 4])
    ledger = Ledger(campaign.directory)
    with ledger.writing():
        for proposal, field in zip(proposals, fields, strict=True):
            ledger.record(Finished(proposal.id, Succeeded({"h": pack_field(field, ["z"])})))
    assert_true_to(campaign, 2)


def test_two_fields_of_one_run_share_the_order_of_their_dimension(tmp_path):
    field = Variable(dims=["z"])
    campaign = Campaign(
        System({"x": (0, 1)}, [Model("m", None, ["x"], ["h", "g"])], variables={"h": field, "g": field}), tmp_path / "c"
    )
    (proposal,) = campaign.ask(1)
    h = runs_at(0.5).h[0]
    campaign.tell(proposal, {"h": h, "g": h[::-1]})
    campaign.add_runs({"x": [0.25], "h": runs_at(0.25).h[:, ::-1], "g": runs_at(0.25).h})
    np.testing.assert_array_equal(campaign.runs().h, campaign.runs().g)


def test_declaring_another_order_is_refused_on_resuming_and_reorders_runs_in_an_amendment(tmp_path):
    campaign = Campaign(system(), tmp_path / "c")
    campaign.add_runs(runs_at(0.1, 0.2))
    with pytest.raises(CampaignError, match=r'"z" from 30 to 0 m.*amend'):
        Campaign(system([0, 10, 20, 30]), campaign.directory)
    Campaign(system([30, 20, 10, 0]), campaign.directory)
    for count, order in enumerate([[0, 10, 20, 30], [10, 0, 30, 20]], start=3):
        campaign = campaign.amend(system(order))
        campaign.add_runs(runs_at(0.1, count / 10))
        assert campaign.runs().z.values.tolist() == order
        assert_true_to(campaign, count)


@pytest.mark.parametrize(
    "declared", [{"coords": [1, 2, 3, 4]}, {"coords": [30, 20, 10, 0], "coord_units": {"z": "km"}}]
)
def test_declaring_other_coordinates_sets_runs_aside(declared, tmp_path):
    campaign = Campaign(system(), tmp_path / "c")
    campaign.add_runs(runs_at(0.1, 0.2))
    with pytest.raises(CampaignError, match="amend"):
        Campaign(system(**declared), campaign.directory)
    assert campaign.amend(system(**declared)).runs().status.values.tolist() == ["set aside"] * 2


def test_runs_that_cannot_follow_a_new_order_are_set_aside(tmp_path):
    name = "h [kg/s]"
    campaign = Campaign(system(name=name, reader=True), tmp_path / "c")
    campaign.add_runs(runs_at(0.1).assign(y=("run", [1.0])).rename(h=name))
    campaign.add_runs({"x": [0.2], name: [LEVELS + 0.2]})
    for _ in range(2):
        campaign = campaign.amend(system([0, 10, 20, 30], name, reader=True))
        assert campaign.runs().status.values.tolist() == ["ok", "set aside", "set aside"]
        campaign = campaign.amend(system([0, 10, 20, 30], name, reader=True, unit="kg/s"))


def test_a_goals_plain_observations_follow_their_coordinates_or_are_dropped(tmp_path):
    campaign = Campaign(system([30, 20, 10, 0]), tmp_path / "c")
    campaign = campaign.amend(goal={"observed": {"h": LEVELS}, "error": {"h": 0.1}})
    campaign = campaign.amend(system([0, 10, 30, 20]))
    assert campaign.goal == {"observed": {"h": [0.5, 1.0, 3.0, None]}, "error": {"h": 0.1}}
    assert not campaign.amend(system([1, 2, 3, 4])).goal


def test_a_run_that_comes_back_on_another_grid_is_not_mixed_with_the_rest(tmp_path):
    campaign = Campaign(system(), tmp_path / "c")
    campaign.add_runs(runs_at(0.1))
    campaign.exclude([0], "It is on the old grid.")
    campaign.add_runs(runs_at(0.2, z=DEPTH + 5))
    campaign.include([0])
    assert campaign.runs().status.values.tolist() == ["ok", "set aside"]


@pytest.mark.parametrize(("before", "after"), [(1.7e9, 1.7e9 + 30), (11646500, 11646501), (2000.00001, 2000.00002)])
def test_declared_coordinates_that_move_by_a_part_of_a_step_are_others(before, after, tmp_path):
    step = 100 * (after - before)
    Campaign(system([before, before + step]), tmp_path / "c")
    with pytest.raises(CampaignError, match="another system"):
        Campaign(system([after, after + step]), tmp_path / "c")


AXES = {
    "unit": DEPTH,
    "text like numbers": ["01", "1e3", "2.50", "-0"],
    "text that is one number": ["1", "01", "1.0", "1e0"],
    "noleap": cftime.num2date([15, 45, 74, 200_000], "days since 2000-01-01", "noleap"),
    "360_day": cftime.num2date([15, 45, 59, 60.5], "days since 0001-01-01", "360_day"),
    "far dates": np.array(["2100", "2200", "2300", "2500"], "M8[us]"),
    "zoned dates": pd.date_range("2020-03-28", periods=4, tz="Europe/Paris"),
    "durations": np.array([0, 90, 180, 86_400], "m8[m]").astype("m8[s]"),
    "nanoseconds": np.array([1, 2, 3, 4], "m8[ns]"),
}


@pytest.mark.parametrize("kind", AXES)
def test_an_axis_outlasts_the_journal_and_its_exports_come_back_as_the_same_runs(kind, tmp_path):
    given = runs_at(0.1, 0.5, 0.9, z=AXES[kind])
    campaign = Campaign(system(), tmp_path / "c")
    campaign.add_runs(given)
    runs = Campaign.open(campaign.directory).runs()
    assert (runs.z.values == given.z.values).all() and runs.z.attrs == given.z.attrs
    for file in "runs.csv", "runs.nc":
        write_table(runs, tmp_path / file)
        campaign.add_runs(tmp_path / file)
        assert campaign.runs().sizes["run"] == 3


@pytest.mark.parametrize(
    ("kind", "label"), [("unit", "z (m)"), ("360_day", "z (year, 360_day calendar)"), ("durations", "z (d)")]
)
def test_predictions_and_plots_have_the_runs_axis(kind, label, tmp_path):
    given = runs_at(0.1, 0.3, 0.5, 0.7, 0.9, z=AXES[kind])
    campaign = Campaign(system(), tmp_path / "c")
    campaign.add_runs(given)
    predicted = campaign.emulator.predict({"x": [0.5]})
    assert (predicted.z.values == given.z.values).all() and predicted.z.attrs == given.z.attrs
    assert plots.field(campaign.emulator, "h").get_xlabel() == label
