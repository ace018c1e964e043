"""Fields in a campaign: in tables, on the disk, and in the design."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import linkgasp

from emulation import EmulationError, history_match, validate
from orchestrator import Campaign, CampaignError, plots
from simulators import DefinitionError, Model, System, Variable

YEARS = np.arange(1998, 2010)


def path_of(x):
    return np.sin(np.multiply.outer(1 + x, YEARS - 1998) / 9)


def runs_of(size=8):
    x = np.linspace(0, 1, size)
    return xr.Dataset({"x": ("run", x), "T": (("run", "year"), path_of(x))}, {"year": YEARS})


def one_model(simulator=None, **variable):
    return System(
        {"x": (0, 1)}, [Model("f", simulator, ["x"], ["T"])], variables={"T": Variable(**{"dims": ["year"]} | variable)}
    )


def wide(runs):
    return pd.DataFrame({"x": runs.x} | {f"T_{year}": runs.T.sel(year=year) for year in YEARS})


def saved(form, runs, path):
    frame = wide(runs)
    match form:
        case "nc":
            runs.to_netcdf(path)
        case "nc, transposed and renamed":
            runs.transpose().rename(year="time", run="member").to_netcdf(path, engine="scipy")
        case "csv":
            frame.assign(T_mean=0, note="a").to_csv(path)
        case "sorted columns":
            frame[list(frame)[3:] + list(frame)[:3]].to_csv(path, index=False)
        case "german":
            frame.rename(columns=str.lower).to_csv(path, sep=";", decimal=",", encoding="utf-16")
        case "xlsx":
            frame.to_excel(path := path.with_suffix(".xlsx"), startrow=1)
        case _:
            return {
                "Dataset": runs,
                "DataFrame": frame,
                "cells": pd.DataFrame({"x": runs.x, "T": list(runs.T.values)}),
            }[form]
    return path


@pytest.mark.parametrize(
    "form",
    ["nc", "nc, transposed and renamed", "csv", "sorted columns", "german", "xlsx", "Dataset", "DataFrame", "cells"],
)
def test_a_field_is_imported_once_from_any_kind_of_table(tmp_path, form):
    campaign, runs = Campaign(one_model(), tmp_path / "c"), runs_of()
    assert campaign.add_runs(saved(form, runs, tmp_path / "table")) == {"f": 8} and campaign.add_runs(runs) == {"f": 0}
    got = Campaign.open(tmp_path / "c").runs()
    assert got.T.values == pytest.approx(runs.T.values, rel=1e-15) and (form == "cells" or (got.year == YEARS).all())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda runs: runs.isel(year=slice(1, None)), r"shape \(11,\), and must have shape \(12,\)"),
        (lambda runs: runs.assign_coords(year=YEARS + 1), "from 1999 to 2010"),
        (lambda runs: pd.DataFrame({"x": [0.1], "T": [3.0]}), "should hold a field"),
        (lambda runs: runs.assign(T=runs.x), "should hold a field"),
        (lambda runs: wide(runs).drop(columns="T_2000"), r"shape \(11,\)"),
    ],
)
def test_a_table_on_another_grid_is_refused_whole(tmp_path, change, message):
    campaign = Campaign(one_model(), tmp_path)
    campaign.add_runs(runs_of())
    with pytest.raises(CampaignError, match=message):
        campaign.add_runs(change(runs_of(4)))
    assert campaign.runs().sizes["run"] == 8
    campaign.add_runs(runs_of(4).isel(year=slice(None, None, -1)))  # the same grid, backwards
    assert campaign.runs().T[8].values == pytest.approx(path_of(1 / 3))


def test_a_stray_gap_fails_its_run_and_a_fixed_one_is_a_mask(tmp_path):
    campaign, runs = Campaign(one_model(), tmp_path), runs_of()
    runs["T"][:, 3] = runs["T"][0, 7] = np.nan
    assert [campaign.add_runs(runs) for _ in range(2)] == [{"f": 8}, {"f": 0}]
    assert campaign.runs().status.values.tolist() == ["failed"] + ["ok"] * 7
    assert np.flatnonzero(campaign.emulator.predict({"x": [0.5]}).T[0].isnull()).tolist() == [3]


def test_runs_of_the_wrong_shape_fail_and_a_first_that_blew_up_fixes_no_mask(tmp_path):
    calls = []

    def f(x):
        calls.append(x)
        return {1: np.where(YEARS > 2005, np.nan, 1), 4: np.ones(5)}.get(len(calls), path_of(x))

    Campaign(one_model(f), tmp_path).run(9, inline=True)
    runs = Campaign.open(tmp_path).runs()
    assert np.flatnonzero(runs.status == "failed").tolist() == [0, 3] and "mask" in runs.reason[0].item()
    assert "shape (5,), and must have shape (12,)" in runs.reason[3].item()


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_the_command_line_alone_goes_from_a_table_to_answers(tmp_path, suffix):
    saved("nc", runs_of(9), tmp_path / "runs.nc") if suffix == "nc" else wide(runs_of(9)).to_csv(tmp_path / "runs.csv")
    pd.DataFrame({"year": YEARS, "T": path_of(0.3)}).to_csv(tmp_path / "seen.csv")
    said = [
        linkgasp(*command.split(), cwd=tmp_path).stdout
        for command in (
            f"init --from runs.{suffix} --outputs T",
            f"import campaign.toml runs.{suffix}",
            f"validate campaign.toml runs.{suffix}",
            "sobol campaign.toml --samples 64 -o sobol.nc",
            "propagate campaign.toml --samples 64",
            "match campaign.toml --observed T=seen.csv --error T=0.01 --samples 256 -o kept.csv",
            f"predict campaign.toml runs.{suffix} -o out.csv",
        )
    ]
    assert 'T = { dims = ["year"] }' in said[0] and "T, averaged" in said[4]
    assert abs(pd.read_csv(tmp_path / "kept.csv").x - 0.3).max() < 0.1
    assert xr.load_dataset(tmp_path / "sobol.nc").T_total_order.dims == ("input", "year")
    out = pd.read_csv(tmp_path / "out.csv")
    assert out.T_2005.values == pytest.approx(runs_of(9).T.sel(year=2005).values, abs=1e-4) and "T_variance_2005" in out


CHAIN = System(
    {"x": (0, 1), "z": (0, 1)},
    [
        Model("f", lambda x: xr.DataArray(path_of(x), {"year": YEARS}), outputs=["T"]),
        Model("g", lambda T, z: float(np.exp(z * T).mean()), outputs=["y"]),
    ],
    variables={"T": Variable(dims=["year"])},
)


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    return Campaign(CHAIN, tmp_path_factory.mktemp("chain")).run(24, inline=True)


@pytest.mark.xdist_group("chain")
def test_arrays_lie_beside_a_small_journal_and_status_reads_none(chain, tmp_path):
    folder = shutil.copytree(chain.directory, tmp_path / "c", ignore=shutil.ignore_patterns("runs"))
    events = [json.loads(line) for line in (folder / "journal.jsonl").read_text().splitlines()]
    first = next(event["outputs"]["T"] for event in events if event["event"] == "finished")
    file = folder / f"arrays/{first['digest']}.npy"
    assert len(json.dumps(first)) < 250 and (np.load(file) == chain.runs().T[0]).all()
    file.write_bytes(file.read_bytes()[:-1] + b"\1")
    assert f"{file.name} is damaged" in linkgasp("export", folder, status=2).stderr
    shutil.rmtree(folder / "arrays")
    assert json.loads(linkgasp("status", folder, "--json").stdout)["errors"] == chain.status()["errors"]


@pytest.mark.xdist_group("chain")
def test_a_reader_is_sent_whole_fields_near_the_real_ones_and_pending_runs_spread_out(chain, tmp_path):
    assert validate(chain.emulator, CHAIN.evaluate(CHAIN.feasible(50))).nrmsep < 0.01
    campaign = Campaign(CHAIN, shutil.copytree(chain.directory, tmp_path / "c"))
    proposals = campaign.ask(3, models=["g"])
    real = path_of(np.linspace(0, 1, 2001))
    assert all(np.abs(real - each.inputs["T"]).max(axis=1).min() < 0.01 for each in proposals)
    assert len({(round(each.inputs["z"], 2), each.inputs["T"][-1].round(2)) for each in proposals}) == 3
    campaign.tell(proposals[0], CHAIN.models["g"].run(proposals[0].inputs))
    (upstream,) = campaign.ask(models=["f"])
    with pytest.raises(CampaignError, match=r"shape \(3,\), and must have shape \(12,\)"):
        campaign.tell(upstream, [1, 2, 3])
    assert len(campaign.pending) == 3


@pytest.mark.xdist_group("chain")
def test_a_series_is_drawn_with_its_band(chain):
    ax = plots.field(chain.emulator, "T", at={"x": 0.2})
    assert (
        ax.lines[0].get_ydata() == pytest.approx(path_of(0.2), abs=1e-2)
        and ax.collections
        and ax.get_xlabel() == "year"
    )


def test_a_disk_too_full_for_the_array_records_nothing_and_loses_nothing(small_disk):
    campaign = Campaign(one_model(), small_disk / "c")
    (proposal,) = campaign.ask()
    (small_disk / "filler").write_bytes(bytes(300_000))
    with pytest.raises(CampaignError, match="No space"):
        campaign.tell(proposal, np.arange(40_000))
    assert not list((small_disk / "c/arrays").iterdir()) and len(campaign.pending) == 1
    (small_disk / "filler").unlink()
    campaign.tell(proposal, np.arange(40_000))
    assert Campaign.open(small_disk / "c").runs().T[0, -1] == 39_999


def test_runs_of_a_reader_may_come_before_those_of_the_field(tmp_path):
    campaign, runs = Campaign(CHAIN, tmp_path), CHAIN.evaluate(CHAIN.feasible(20))
    campaign.add_runs("g", runs)
    campaign.add_runs("f", runs)
    assert validate(Campaign.open(tmp_path).emulator, CHAIN.evaluate(CHAIN.feasible(30, 1))).nrmsep < 0.02


def test_what_cannot_work_with_a_field_is_refused_by_name(tmp_path):
    with pytest.raises(CampaignError, match='"T" is a field'):
        Campaign(CHAIN, tmp_path, independent={"T": [0, 1]})
    with pytest.raises(DefinitionError, match='"T" is a field'):
        CHAIN.cut(["T"])
    Campaign(one_model(), tmp_path)
    with pytest.raises(CampaignError, match="was over year and is now over day"):
        Campaign(one_model(dims=["day"]), tmp_path)


@pytest.mark.parametrize(
    ("labels", "coords"),
    [
        (["412", "107", "233"], [412, 107, 233]),
        (["1", "10", "2"], [1, 2, 10]),
        (["Oslo", "Paris, TX", "Rome"], ["Oslo", "Paris, TX", "Rome"]),
        (["2020-01-01", "2020-02-01", "2020-03-01"], pd.date_range("2020", periods=3, freq="MS")),
    ],
)
def test_a_wide_table_keeps_its_cells_and_their_order_through_an_export(tmp_path, labels, coords):
    x = np.linspace(0, 1, 5)
    pd.DataFrame({"x": x} | {f"T_{label}": k + x for k, label in enumerate(labels)}).to_csv(tmp_path / "a.csv")
    for source, target in ("ab", "bc"):
        (campaign := Campaign(one_model(), tmp_path / source)).add_runs(tmp_path / f"{source}.csv")
        assert list(campaign.runs().indexes["year"]) == list(coords)
        linkgasp("export", campaign.directory, "-o", tmp_path / f"{target}.csv")


def test_an_observation_is_placed_by_its_coordinates_in_any_order_and_may_lack_some(tmp_path):
    (campaign := Campaign(one_model(), tmp_path / "c")).add_runs(runs_of())
    seen = pd.Series(path_of(0.3), pd.Index(YEARS, name="year"), name="T")

    def kept(file):
        arguments = f"match c --observed T={file} --error T=0.01 --samples 256 -o kept.csv".split()
        linkgasp(*arguments, cwd=tmp_path)
        return pd.read_csv(tmp_path / "kept.csv").x

    seen.iloc[:4:-1].to_csv(tmp_path / "some.csv")
    seen.iloc[::-1].rename_axis("time").to_xarray().to_netcdf(tmp_path / "renamed.nc")
    np.save(tmp_path / "plain.npy", seen)
    for file in ("some.csv", "renamed.nc", "plain.npy"):
        assert (x := kept(file)).min() < 0.3 < x.max() < x.min() + 0.2
    with pytest.raises(EmulationError, match="same grid"):
        history_match(campaign.emulator, {"T": seen.set_axis(pd.Index(YEARS + 3, name="time")).to_xarray()})
