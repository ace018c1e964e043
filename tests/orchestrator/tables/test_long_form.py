"""Fields with a row for each cell."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from orchestrator import Campaign, CampaignError
from orchestrator._tables import read_table
from simulators import Choice, Model, System, Variable

SERIES = {"flow": ["hour"]}


def read(tmp_path, text, numbers=("rain", "flow"), fields=SERIES):
    (tmp_path / "runs.csv").write_text(text.replace(" / ", "\n") + "\n")
    return read_table(tmp_path / "runs.csv", numbers, fields=fields)


def planted(rng):
    """Runs with a series, a map over text and numbers, a number and a choice. The last two have the same inputs."""
    count = int(rng.integers(3, 6))
    rain = np.append(rng.random(count - 2), [0.5, 0.5])
    hours = np.sort(rng.choice(100, 4, replace=False)) / 4
    return xr.Dataset(
        {
            "rain": ("run", rain),
            "soil": ("run", [*rng.choice(["clay", "sand"], count - 2), "clay", "clay"]),
            "peak": ("run", rng.random(count)),
            "flow": (("run", "hour"), rng.random((count, 4))),
            "salt": (("run", "ion", "depth"), rng.random((count, 2, 3))),
        },
        {"run": np.arange(count), "hour": hours, "ion": ["Na", "Cl"], "depth": [0.0, 5, 20]},
    )


WRITERS = {
    "frame": None,
    "runs.csv": lambda frame, path: frame.to_csv(path),
    "semicolons.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=","),
    "runs.xlsx": lambda frame, path: frame.reset_index().to_excel(path, index=False),
    "runs.parquet": lambda frame, path: frame.to_parquet(path),
    "runs.nc": lambda frame, path: frame.reset_index().to_xarray().to_netcdf(path, engine="h5netcdf"),
}


@pytest.mark.parametrize(("seed", "name"), list(enumerate(WRITERS)))
def test_shuffled_rows_in_any_format_import_as_the_runs_that_they_came_from(tmp_path, seed, name):
    rng = np.random.default_rng(seed)
    runs = planted(rng)
    data = runs.to_dataframe().sample(frac=1, random_state=seed)
    if WRITERS[name]:
        WRITERS[name](data, tmp_path / name)
        data = tmp_path / name
    system = System(
        {"rain": (0, 1), "soil": Choice(["clay", "sand"])},
        [Model("m", None, ["rain", "soil"], ["peak", "flow", "salt"])],
        variables={"flow": Variable(dims=["hour"]), "salt": Variable(dims=["ion", "depth"])},
    )
    campaign = Campaign(system, tmp_path / "campaign")
    assert campaign.add_runs(data) == {"m": runs.sizes["run"]}

    got = campaign.runs("m").sortby("peak").sel(hour=runs.hour, ion=runs.ion, depth=runs.depth)
    expected = runs.sortby("peak")
    assert got.soil.values.tolist() == expected.soil.values.tolist()
    for variable in ("rain", "peak", "flow", "salt"):
        np.testing.assert_allclose(got[variable].values, expected[variable].values, rtol=1e-13)
    assert campaign.add_runs(data) == {"m": 0}


@pytest.mark.parametrize(
    "text",
    [
        "rain,hour,flow / 1,0,10 / 1,2,12 / 3,0,30 / 3,2,32",
        "rain,hour,flow / 1,0,10 / 3,0,30 / 1,2,12 / 3,2,32",
        "rain,hour,flow / 1,0,10 / ,2,12 / 3,0,30 / ,2,32",
        "run,rain,hour,flow / a,1,0,10 / a,,2,12 / b,3,0,30 / b,,2,32",
        "run,rain,hour,flow / 1,1,0,10 / 1,1,2,12 / 1,3,2,32 / 1,3,0,30",
        "Rain,Hour [h],Flow [m3/s] / 1,0,10 / 1,2.0,12 / 3,0.0,30 / 3,2,32",
    ],
)
def test_the_usual_layouts_give_the_same_runs(tmp_path, text):
    table = read(tmp_path, text)
    assert table.numbers["rain"].tolist() == [1, 3]
    assert table.fields["flow"].values.tolist() == [[10, 12], [30, 32]]
    assert table.fields["flow"].hour.values.tolist() == [0, 2]


def test_units_of_the_field_and_of_its_coordinates_are_kept(tmp_path):
    table = read(tmp_path, "rain,hour [h],flow [m3/s] / 1,0,10 / 1,2,12")
    assert table.units == {"flow": "m3/s"} and table.fields["flow"].hour.attrs["units"] == "h"


def test_a_number_may_stand_in_the_last_row_of_its_run_alone(tmp_path):
    text = "rain,hour,flow,peak / 1,0,10, / 1,2,12,7 / 3,0,30, / 3,2,32,9"
    assert read(tmp_path, text, ("rain", "flow", "peak")).numbers["peak"].tolist() == [7, 9]


def test_replicates_that_follow_one_another_need_no_numbers(tmp_path):
    table = read(tmp_path, "rain,hour,flow / 1,0,10 / 1,2,12 / 1,0,11 / 1,2,13")
    assert table.fields["flow"].values.tolist() == [[10, 12], [11, 13]]


def test_a_run_that_crashed_or_gave_nothing_has_gaps(tmp_path):
    table = read(tmp_path, "rain,hour,flow / 1,0,10 / 1,2,12 / 2,NA,NA / 3,0,30")
    np.testing.assert_array_equal(table.fields["flow"], [[10, 12], [np.nan, np.nan], [30, np.nan]])
    assert list(table.rows) == [2, 4, 5]


def test_clocks_that_differ_by_rounding_are_one_grid():
    hours = np.arange(1, 50) / 10
    frame = pd.DataFrame({"rain": np.repeat([1, 2], 49), "hour": [*hours, *hours.astype("f4").astype(float)]})
    flow = read_table(frame.assign(flow=np.arange(98)), ["rain", "flow"], fields=SERIES).fields["flow"]
    np.testing.assert_array_equal(flow, np.arange(98).reshape(2, 49))


def test_dates_are_coordinates(tmp_path):
    flow = read(tmp_path, "rain,hour,flow / 1,2024-02-01,2 / 1,2024-01-01,1 / 1,2024-03-01,3").fields["flow"]
    assert flow.values.tolist() == [[1, 2, 3]] and flow.hour.dt.month.values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rain,hour,flow,peak / 1,0,10,1 / 1,2,12,2 / 3,0,30,3 / 3,2,32,4", '"peak" changes with hour'),
        ("run,rain,hour,flow,peak / 1,1,0,10,0 / 1,1,2,12,0 / 2,3,0,30,0 / 2,3,2,32,1", '"peak" changes with hour'),
        ("rain,hour,flow / 1,0,10 / 1,1,11 / 1,3,13 / 3,0,30 / 3,2,32 / 3,3,33", "at different values of hour"),
        ("rain,hour,flow / 1,0,10 / 1,0,11 / 1,2,12 / 1,2,13", 'row 4: .* number them in a column "run"'),
        ("rain,hour,flow / 1,0,10 / 1,,12", 'row 3, column "hour"'),
        ("rain,flow / 1,10", "give each cell a row"),
    ],
)
def test_rows_that_are_not_runs_on_one_grid_are_refused(tmp_path, text, message):
    with pytest.raises(CampaignError, match=message):
        read(tmp_path, text, ("rain", "flow", "peak"))


def test_a_cell_that_is_repeated_beside_another_field_must_agree_with_itself(tmp_path):
    text = "rain,hour,depth,flow,salt / 1,0,5,10,1 / 1,0,9,11,2"
    with pytest.raises(CampaignError, match="another value at the same hour"):
        read(tmp_path, text, ("rain", "flow", "salt"), SERIES | {"salt": ["depth"]})


def test_proposals_are_answered_in_long_form(tmp_path):
    system = System(
        {"rain": (0, 1)}, [Model("m", None, ["rain"], ["flow"])], variables={"flow": Variable(dims=["hour"])}
    )
    campaign = Campaign(system, tmp_path)
    asked = campaign.ask(2)
    rows = [{"run": each.id, "hour": hour, "flow": each.inputs["rain"] + hour} for hour in (1, 2, 3) for each in asked]
    assert campaign.tell_table(pd.DataFrame(rows)) == 2
    runs = campaign.runs("m")
    np.testing.assert_allclose(runs.flow, runs.rain + runs.hour)
