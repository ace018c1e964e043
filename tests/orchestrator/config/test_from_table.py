import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import linkgasp

from orchestrator import Campaign
from simulators import Model, System


@pytest.mark.parametrize("name", ["runs.csv", "runs.xlsx", "runs.nc", "semicolons.csv"])
def test_a_table_gives_a_campaign_file_with_its_kinds_ranges_and_scales(tmp_path, name):
    rng, size = np.random.default_rng(0), 40
    frame = pd.DataFrame(
        {
            "ID": np.arange(size) + 100,
            "label": [f"case {k}" for k in range(size)],
            "T in": rng.uniform(330, 450, size),
            "rate": 10 ** rng.uniform(-4, 0, size),
            "cells": rng.integers(1, 7, size),
            "p": rng.choice([100, 150, 200], size),
            "fuel": rng.choice(["CH4", 'H"2'], size),
            "wet": rng.random(size) < 0.5,
            "g": 9.81,
            "status": "ok",
        }
    )
    frame = frame.assign(y=frame.rate * frame.cells, z=frame["T in"] - 400 + frame.wet)
    writers = {
        ".xlsx": frame.to_excel,
        ".nc": lambda path: frame.to_xarray().to_netcdf(path, engine="h5netcdf"),
        ".csv": frame.to_csv,
    }
    writers[(path := tmp_path / name).suffix](path, **({"sep": ";", "decimal": ","} if "semi" in name else {}))
    printed = linkgasp("init", "--from", name, "--outputs", "y, z", cwd=tmp_path).stdout
    file = tomllib.loads((tmp_path / "campaign.toml").read_text())
    inputs = file["inputs"]
    assert (
        list(inputs) == ["T in", "rate", "cells", "p", "fuel", "wet"]
        and '"ID" is left out: it numbers the rows' in printed
    )
    assert 325 <= inputs["T in"][0] <= frame["T in"].min() and inputs["rate"]["log"] and inputs["p"] == [100, 200]
    assert inputs["cells"] == {"low": 1, "high": 6, "integer": True}
    assert (inputs["fuel"], inputs["wet"]) == ({"choices": ["CH4", 'H"2']}, {"choices": [False, True]})
    assert (file["variables"], file["campaign"]) == ({"y": {"scale": "log"}}, {"scale": "auto"})
    if name == "runs.csv":
        said = linkgasp("import", "campaign.toml", name, cwd=tmp_path).stderr
        assert "Warning" not in said and 'are not used: "ID", "label", "g"' in said
        assert Campaign.open(tmp_path / "runs/campaign").emulator.predict(frame).y.values == pytest.approx(
            frame.y, rel=1e-3
        )


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("x,y\n1,2", [], "go together"),
        ("x,y\n1,2\n3,4", ["--outputs", "y,Z"], 'no column "Z"'),
        ("x,y\n1,2\n1,4", ["--outputs", "y"], "it is 1 in every row"),
        ("x,y\n" + "1.5,2\n2.5,3\n" * 5 + "1.5O,3", ["--outputs", "y"], 'row 12, column "x"'),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(tmp_path, text, flags, message):
    (tmp_path / "t.csv").write_text(text)
    assert message in linkgasp("init", "--from", "t.csv", *flags, cwd=tmp_path, status=2).stderr
    assert not (tmp_path / "campaign.toml").exists()


def test_labels_dates_and_counts_are_told_apart(tmp_path):
    rows = zip(["Co", "CO"] * 6, ["1:1", "1:2", "2:1"] * 4, [*"344344344", "3", "4", "4L"], strict=True)
    body = "".join(f"{a},{b},30{c},2024-01-{k + 10},{k * 37 % 89},{k}.5\n" for k, (a, b, c) in enumerate(rows))
    (tmp_path / "t.csv").write_text("salt,mix,steel,day,particle no,y\n" + body)
    assert "it holds dates" in linkgasp("init", "--from", "t.csv", "--outputs", "y", cwd=tmp_path).stdout
    assert tomllib.loads((tmp_path / "campaign.toml").read_text())["inputs"] == {
        "salt": {"choices": ["CO", "Co"]},
        "mix": {"choices": ["1:1", "1:2", "2:1"]},
        "steel": {"choices": ["303", "304", "304L"]},
        "particle no": {"low": 0, "high": 81, "integer": True},
    }
    linkgasp("import", "campaign.toml", "t.csv", cwd=tmp_path)
    assert Campaign.open(tmp_path / "runs/campaign").runs().salt.values.tolist() == ["Co", "CO"] * 6


def test_the_example_leaves_its_scales_to_the_evidence(tmp_path):
    linkgasp("init", tmp_path)
    assert Campaign.from_file(tmp_path / "campaign.toml").settings["scale"] == "auto"


def inferred(folder, *flags, table="t.csv"):
    """The campaign file that `init` writes for a table, what it warns of, and the campaign with the table imported."""
    warnings = linkgasp("init", "--from", table, *flags, cwd=folder).stderr
    linkgasp("import", "campaign.toml", table, cwd=folder)
    return tomllib.loads((folder / "campaign.toml").read_text()), warnings, Campaign.open(folder / "runs/campaign")


def test_any_heading_names_a_variable_and_a_column_that_is_left_out_gets_a_warning(tmp_path):
    x = np.random.default_rng(0).random((2, 8))
    frame = pd.DataFrame({"Flow [kg/s]": x[0], "L/D": x[1], "g": 9.81, "Stress, max (MPa)": x[0] + x[1], "y": x[0]})
    frame.to_csv(tmp_path / "t.csv", index=False)
    file, warnings, campaign = inferred(tmp_path, "--outputs", "Stress, max (MPa),y")
    assert list(file["inputs"]) == ["Flow [kg/s]", "L/D"]
    assert warnings == 'Warning: The column "g" is left out: it is 9.81 in every row.\n'
    assert campaign.runs()["Stress, max (MPa)"].values == pytest.approx(x.sum(axis=0))


def test_units_are_taken_from_a_netcdf_file_and_an_array_that_is_left_out_is_named(tmp_path):
    x = np.linspace(0.05, 0.95, 6)
    series = ("run", "t"), np.outer(x, [1, 2, 3])
    variables = {"x": ("run", x, {"units": "m s-1"}), "h": (*series, {"units": "mm"}), "rain": series}
    xr.Dataset(variables, {"t": [0, 5, 10]}).to_netcdf(tmp_path / "t.nc", engine="h5netcdf")
    file, warnings, _ = inferred(tmp_path, "--outputs", "h", table="t.nc")
    assert file["inputs"]["x"]["unit"] == "m s-1" and file["variables"] == {"h": {"dims": ["t"], "unit": "mm"}}
    assert '"rain" is left out' in warnings and '"t"' not in warnings


def test_an_output_may_be_named_without_the_unit_in_its_heading(tmp_path):
    (tmp_path / "t.csv").write_text("x,sag [mm]\n0.15,1\n0.55,2\n0.95,4\n")
    file, _, _ = inferred(tmp_path, "--outputs", "sag")
    assert list(file["inputs"]) == ["x"] and file["variables"] == {"sag": {"unit": "mm"}}


def test_in_a_long_table_the_outputs_that_change_within_runs_are_fields(tmp_path):
    rows = [(x, hour, x * hour, 2 * x) for x in (0.15, 0.55, 0.95) for hour in (1, 2)]
    pd.DataFrame(rows, columns=["x", "hour", "flow", "peak"]).to_csv(tmp_path / "t.csv", index=False)
    file, _, campaign = inferred(tmp_path, "--outputs", "flow,peak", "--dims", "hour")
    assert list(file["inputs"]) == ["x"] and file["variables"] == {"flow": {"dims": ["hour"]}}
    assert campaign.runs().flow.values.tolist() == [[0.15, 0.3], [0.55, 1.1], [0.95, 1.9]]


def test_the_export_of_one_model_gives_a_campaign_of_that_model(tmp_path):
    old = Campaign(System({"x": (0, 1)}, [Model("beam", None, ["x"], ["y"])]), tmp_path / "old")
    old.add_runs({"x": [0.15, 0.55, 0.95], "y": [1, 2, 4]})
    linkgasp("export", "old", "-o", "t.csv", cwd=tmp_path)
    file, warnings, campaign = inferred(tmp_path, "--outputs", "y")
    assert list(file["inputs"]) == ["x"] and not warnings
    assert campaign.runs("beam").y.values.tolist() == [1, 2, 4]
