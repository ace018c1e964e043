"""Exports that were edited before they were imported, and tables that only look like exports."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import linkgasp

from orchestrator import Campaign, CampaignError
from simulators import Choice, Model, System, Variable

pytestmark = pytest.mark.usefixtures("no_fits")

X = np.array([0.2, 0.5, 0.9])
CHAIN = System({"x": (0, 1)}, [Model("f", None, ["x"], ["w"]), Model("g", None, ["w"], ["y"])])


@pytest.fixture
def new(tmp_path):
    folders = iter(range(100))

    def campaign(system, runs=None):
        made = Campaign(system, tmp_path / str(next(folders)), initial=3)
        if runs is not None:
            made.add_runs(runs)
        return made

    return campaign


def single(inputs=("x",), outputs=("y",), name="f", variables=None, **options):
    return System(dict.fromkeys(inputs, (0, 9)), [Model(name, None, inputs, outputs, **options)], variables=variables)


def as_file(campaign, suffix=".csv"):
    path = campaign.directory.with_suffix(suffix)
    linkgasp("export", campaign.directory, "-o", path)
    return path


@pytest.mark.parametrize("outputs", [["y"], ["y", "v"]])
def test_an_output_that_was_deleted_or_misspelt_makes_no_failed_runs(new, outputs):
    frame = new(single(outputs=outputs), dict.fromkeys(["x", *outputs], X)).runs().to_dataframe()
    for edited in (frame.drop(columns="y"), frame.rename(columns={"y": "yy"})):
        with pytest.raises(CampaignError, match='no column "y"'):
            new(single(outputs=outputs)).add_runs(edited)


def test_a_field_that_was_deleted_makes_no_failed_runs(new):
    system = single(variables={"y": Variable(dims=["t"])})
    runs = new(system, {"x": X, "y_1": X, "y_2": X}).runs()
    with pytest.raises(CampaignError, match='no column "y"'):
        new(system).add_runs(runs.drop_dims("t"))


def test_another_models_columns_may_be_joined_to_an_export(new):
    source = new(CHAIN, {"x": X, "w": X**2, "y": X + 1})
    for table in (source.runs("f").to_dataframe().assign(y=X + 1), source.runs("g").to_dataframe().assign(x=X)):
        target = new(CHAIN)
        assert target.add_runs(table) == {"f": 3, "g": 3}
        assert target.add_runs(source) == {"f": 0, "g": 0}
        assert new(CHAIN).add_runs("g", table) == {"g": 3}


def test_a_new_input_beside_an_export_does_not_turn_its_chosen_inputs_into_outputs(new):
    reader = Model("g", None, ["x", "w"], ["y"])
    source = new(System({"x": (0, 1)}, [CHAIN.models["f"], reader]), {"x": X, "w": X**2, "y": X})
    wider = System({"x": (0, 1), "z": (0, 1)}, [Model("f", None, ["x", "z"], ["w"]), reader])
    assert new(wider).add_runs(source.runs("g").to_dataframe().assign(z=0.5)) == {"f": 0, "g": 3}


def test_what_the_user_adds_to_an_export_outranks_its_definition(new, caplog):
    frame = new(single(constants={"k": 2}), {"x": X, "y": X}).runs("f").to_dataframe()
    assert new(single(["u"], ["v"], name="h")).add_runs(frame.rename(columns={"x": "u", "y": "v"})) == {"h": 3}
    assert new(single(constants={"k": 3})).add_runs(frame.assign(k=3, y=1.5 * X)) == {"f": 3}
    assert new(single(["u"], constants={"k": 2})).add_runs(frame.assign(u=2 * X)) == {"f": 3}
    assert "inputs differ" in caplog.text


def test_an_input_may_be_dropped_only_where_the_rows_have_one_value_of_it(new, caplog):
    frame = new(single(["x", "z"]), {"x": X, "z": [1, 1, 2], "y": X}).runs().to_dataframe()
    with pytest.raises(CampaignError, match='takes "z".*delete that column'):
        new(single()).add_runs(frame)
    assert new(single()).add_runs(frame[frame.z == 1]) == {"f": 2} and "inputs differ" in caplog.text


def test_a_log_with_a_few_of_an_exports_headings_is_the_users_own(new):
    log = pd.DataFrame({"x": X, "w": X**2, "y": [1, 2, np.nan]})
    log = log.assign(status="", origin="lab", started="May", excused="yes", guessed="yes", definition="draft")
    campaign = new(CHAIN)
    assert campaign.add_runs(log) == {"f": 3, "g": 3}
    assert not campaign.runs().excused.any()
    with pytest.raises(CampaignError, match="a finite number is needed"):
        new(CHAIN).add_runs(log.assign(x=[np.nan, 0.5, 0.9]))


def test_runs_at_a_choice_that_is_lacking_are_left_out_of_a_folder_and_of_its_export(new, caplog):
    def system(*choices):
        return System({"x": (0, 1), "c": Choice(choices)}, [Model("f", None, ["x", "c"], ["y"])])

    source = new(system("a", "b", "c"), {"x": X, "c": ["a", "b", "c"], "y": X})
    for data in (source, as_file(source)):
        caplog.clear()
        assert new(system("a", "b")).add_runs(data) == {"f": 2} and 'such as c = "c"' in caplog.text
        with pytest.raises(
            CampaignError, match="no runs to import. All are at choices that this campaign does not have"
        ):
            new(system("d", "e")).add_runs(data)
    source.amend(system("a", "b"))
    assert source.add_runs(as_file(source)) == {"f": 0}
    with pytest.raises(CampaignError, match='no choice "c"'):
        source.add_runs({"x": [0.1], "c": ["c"], "y": [1]})


def series(labels):
    return xr.Dataset({"x": ("run", X), "y": (("run", "t"), X[:, None] + [1, 2, 3])}, {"t": labels})


SERIES = single(variables={"y": Variable(dims=["t"])})


@pytest.mark.parametrize(
    "labels",
    [
        ("t", [0.5, 1.0, 2.0], {"units": "h"}),
        xr.date_range("2001-02-28", periods=3, calendar="360_day", use_cftime=True),
        xr.date_range("2004-02-27", periods=3, calendar="noleap", use_cftime=True),
        pd.to_timedelta([1, 2, 3], unit="h"),
    ],
    ids=["hours", "360_day", "noleap", "durations"],
)
def test_a_text_export_keeps_the_unit_and_calendar_of_its_coordinates(new, labels):
    source = new(SERIES, series(labels))
    target = new(SERIES, as_file(source))
    xr.testing.assert_equal(target.runs().y, source.runs().y)
    assert target.runs().t.attrs == source.runs().t.attrs
    assert source.add_runs(as_file(target)) == {"f": 0}


def test_coordinates_in_hours_are_not_taken_for_seconds(new):
    hours, seconds = (new(SERIES, series(("t", [1, 2, 3], {"units": unit}))) for unit in ("h", "s"))
    with pytest.raises(CampaignError, match='other values of "t"'):
        seconds.add_runs(as_file(hours))
    frames = [pd.read_csv(as_file(campaign)) for campaign in (hours, seconds)]
    with pytest.raises(CampaignError, match="different units"):
        new(SERIES).add_runs(pd.concat(frames))
    cells = [heading for heading in frames[0] if heading.startswith("y_")]
    converted = frames[0].rename(columns=dict(zip(cells, ["y_3600", "y_7200", "y_10800"], strict=True)))
    assert "units" not in new(SERIES, converted).runs().t.attrs
