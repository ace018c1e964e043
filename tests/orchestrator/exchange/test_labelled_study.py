"""A field with noleap dates, depths in metres and stations such as "01" keeps its labels through a whole study."""

import sys

import browser
import cftime
import numpy as np
import pytest
import xarray as xr
from commands import linkgasp

from emulation import infer
from orchestrator import Campaign
from simulators import Command, Model, System, Variable

DIMS = ["time", "depth", "station"]
TRUTH = 0.6
GAUGE = """
import xarray as xr
h = xr.load_dataarray("h.nc")
assert h.time.dt.calendar == "noleap" and h.depth.units == "m"
print("y =", h.sel(time="2000-03-01", depth=20, station="01").item())
"""


def make_lake():
    def lake(x):
        """A level whose cells all differ, in an order that depends on x."""
        times = cftime.num2date([0, 59], "days since 2000-01-01", "noleap")
        coords = {"time": times, "depth": ("depth", [20.0, 5.0], {"units": "m"}), "station": ["10", "01", "1"]}
        level = xr.DataArray(x * np.arange(1, 13.0).reshape(2, 2, 3), coords, ["time", "depth", "station"])
        rng = np.random.default_rng(int(x * 1e6))
        return level.isel({dim: rng.permutation(size) for dim, size in level.sizes.items()})

    return lake  # a local function reaches a worker by value


lake = make_lake()


def system_of(*downstream):
    return System(
        {"x": (0.1, 1)}, [Model("lake", lake, outputs=["h"]), *downstream], variables={"h": Variable(dims=DIMS)}
    )


def assert_holds_the_lake(campaign, count):
    runs = campaign.runs("lake")
    assert runs.status.values.tolist() == ["ok"] * count
    assert runs.time.dt.calendar == "noleap" and runs.depth.units == "m"
    expected = lake(1.0)
    assert np.allclose((runs.h / runs.x).sel({dim: expected[dim] for dim in DIMS}) / expected, 1)


@pytest.fixture(scope="module")
def told(tmp_path_factory):
    campaign = Campaign(system_of(), tmp_path_factory.mktemp("told") / "campaign")
    for k, proposal in enumerate(campaign.ask(6)):
        level = lake(proposal.inputs["x"])
        campaign.tell(proposal, level.to_series() if k % 2 else level)
    return campaign


def observed():
    """A shuffled Series, with one cell missing and another left out."""
    series = lake(TRUTH).to_series().sample(frac=1, random_state=1).astype("Float64")
    series.iloc[0] = None
    return series.iloc[:-1]


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_an_export_imports_as_the_same_fields(told, tmp_path, suffix):
    assert_holds_the_lake(told, 6)
    linkgasp("export", told.directory, "-o", tmp_path / f"runs.{suffix}")
    other = Campaign(system_of(), tmp_path / "other")
    other.add_runs(tmp_path / f"runs.{suffix}")
    (proposal,) = other.ask(1)
    other.tell(proposal, lake(proposal.inputs["x"]))
    assert_holds_the_lake(other, 7)


@pytest.mark.slow
def test_a_shuffled_series_with_gaps_gives_the_planted_input(told):
    posterior = infer(told.emulator, {"h": observed()}, error={"h": 0.01 * lake(1.0).to_series()})
    assert float(posterior.x.mean()) == pytest.approx(TRUTH, abs=0.005)


@pytest.mark.slow
def test_isolated_runs_on_workers_feed_a_program_and_an_observed_goal(tmp_path):
    (tmp_path / "gauge.py").write_text(GAUGE)
    gauge = Model("gauge", Command([sys.executable, str(tmp_path / "gauge.py")], arrays={"h": "h.nc"}), ["h"], ["y"])
    campaign = Campaign(system_of(gauge), tmp_path / "campaign", initial=3)
    campaign.run(budget=7, workers=2, goal={"observed": {"h": observed()}, "error": {"h": 0.05}})
    campaign = Campaign.open(tmp_path / "campaign")
    assert_holds_the_lake(campaign, campaign.runs("lake").sizes["run"])
    runs = campaign.runs("gauge")
    assert set(runs.status.values) == {"ok"}
    assert np.allclose(runs.y, runs.h.max(DIMS) * 8 / 12)
    assert float(campaign.answer().x.mean()) == pytest.approx(TRUTH, abs=0.02)


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_the_explorer_shows_the_field(told, tmp_path):
    told.report(tmp_path / "report.html", folds=0)
    with browser.opened(tmp_path / "report.html") as page:
        browser.move(page, {"x": TRUTH})
        assert browser.shown(page, "h")[0] == pytest.approx(12 * TRUTH, rel=0.01)
        browser.wait_for_plots(page)
        assert sorted(page.locator(".plot .xtick text").all_text_contents()) == ["01", "1", "10"]
