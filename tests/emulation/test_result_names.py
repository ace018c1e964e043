"""A part of a result never displaces a variable or a dimension of the user's. Each variable here is a known plane."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import linkgasp

import emulation
from emulation import LinkedGaSP, Node
from simulators import Model, System

A, B = np.random.default_rng(0).random((2, 10))


def planes(inputs, outputs):
    """An emulator whose output number k is k + a + 2 b, over the unit square."""
    runs = dict(zip(inputs, (A, B), strict=True)) | {name: k + A + 2 * B for k, name in enumerate(outputs)}
    node = Node.fit("f", runs, inputs, outputs, trend="linear")
    return LinkedGaSP([node], domain=dict.fromkeys(inputs, (0, 1)))


def test_a_prediction_keeps_outputs_named_like_its_parts():
    emulator = planes(["a", "b"], ["y", "y_variance", "y_variance_", "y_low", "model", "input", "draw"])
    point = {"a": [0.5], "b": [0.25]}
    predicted = emulator.predict(point, interval=0.9)
    expected = dict(zip(emulator.outputs, range(1, 8), strict=True))
    assert {name: predicted[name].item() for name in expected} == pytest.approx(expected)
    assert predicted.y_variance__.item() < 1e-9 and predicted.y_variance__.attrs["part"] == "variance of y"
    assert predicted.y_low_.item() == pytest.approx(1) and list(emulator.predict_arrays(point, interval=0.9)) == list(
        predicted
    )
    assert emulator.gradient(point)["input"].sel(input_="b").item() == pytest.approx(2)
    assert emulator.decompose(point)["model"].dims == ("point", "model_")
    for draws in (emulator.sample(point, 3), emulation.sample_functions(emulator, point, 3)):
        assert draws["draw"].values == pytest.approx(np.full((1, 3), 7))
    runs = {"a": B, "b": A} | {name: k + B + 2 * A for k, name in enumerate(emulator.outputs)}
    assert emulation.validate(emulator, runs)["variance"].max() < 1e-9
    assert emulation.propagate_uncertainty(emulator, samples=16).from_emulator.max() < 1e-9


def test_an_optimum_keeps_variables_named_like_its_parts():
    inputs = ["feasible", "y_variance"]
    outputs = ["y", "optimum", "y_real", "feasible_"]
    model = Model("f", lambda **x: [k + x["feasible"] + 2 * x["y_variance"] for k in range(4)], inputs, outputs)
    system = System(dict.fromkeys(inputs, (0, 1)), [model])
    best = emulation.optimise(planes(inputs, outputs), "y", True, ["feasible <= 0.25"], confirm=system, samples=64)
    users = {"feasible": 0.25, "y_variance": 1, "y": 2.25, "optimum": 3.25, "y_real": 4.25, "feasible_": 5.25}
    parts = {"feasible__": 1, "optimum_": 2.25, "y_real_": 2.25, "optimum_real": 3.25, "optimum_real_": 2.25}
    assert {name: best[name].item() for name in users | parts} == pytest.approx(users | parts)


def test_history_matching_keeps_inputs_named_like_its_parts():
    emulator = planes(["plausible", "implausibility"], ["y"])
    points = {"plausible": [0.5, 0.1], "implausibility": [0.25, 0.1]}
    found = emulation.history_match(emulator, {"y": 1}, error={"y": 0.1}, points=points)
    assert found.plausible.values.tolist() == [0.5, 0.1] and found.implausibility.values.tolist() == [0.25, 0.1]
    assert found.plausible_.values.tolist() == [True, False] and found.implausibility_[1].item() == pytest.approx(7)


@pytest.fixture
def layered():
    """y = a, and a field T = a * its coordinate, over dimensions that have the names of results' own."""
    coords = {"level": [10, 20], "output": [1, 3], "input": [1]}
    values = A[:, None, None, None] * np.outer(coords["level"], coords["output"])[..., None]
    runs = {"a": A, "y": A, "T": xr.DataArray(values, dims=["run", *coords], coords=coords)}
    return LinkedGaSP([Node.fit("f", runs, ["a"], ["y", "T"], trend="linear")], domain={"a": (0, 1)})


def test_a_fields_dimensions_keep_their_names(layered):
    spread = emulation.propagate_uncertainty(layered, levels=[0.25], samples=256)
    assert spread.T_quantiles.sel(level=20, output=3, level_=0.25).item() == pytest.approx(15, rel=0.02)
    assert spread["mean"].sel(output_="y").item() == pytest.approx(0.5, abs=0.01)
    indices = emulation.sobol_indices(layered, samples=256)
    assert indices.T_total_order.sel(level=10, output=1, input_="a").item() == pytest.approx(1, abs=0.02)


def test_commands_print_a_field_whose_dimensions_have_those_names(layered, tmp_path):
    layered.save(tmp_path / "e.nc")
    options = ["e.nc", "--samples", 256, "--json"]
    spread = json.loads(linkgasp("propagate", *options, cwd=tmp_path).stdout)
    assert [row["mean"] for row in spread.values()] == pytest.approx([0.5, 15], rel=0.01)
    indices = json.loads(linkgasp("sobol", *options, cwd=tmp_path).stdout)
    assert indices["y"]["a"]["total_order"] == pytest.approx(1, abs=0.02)


def test_commands_print_the_answer_and_not_a_namesake(tmp_path):
    planes(["y_variance", "plausible"], ["y", "feasible", "optimum"]).save(tmp_path / "e.nc")
    printed = linkgasp(
        "optimise", "e.nc", "y", "--maximise", "--subject-to", "y <= 9", "--samples", 64, cwd=tmp_path
    ).stdout
    assert "The maximum of y is 3 " in printed and "probability" not in printed

    (tmp_path / "points.csv").write_text("y_variance,plausible\n0.5,0.25\n")
    for flags in ([], ["--gradient"]):
        linkgasp("predict", "e.nc", "points.csv", "-o", "out.csv", *flags, cwd=tmp_path)
        row = pd.read_csv(tmp_path / "out.csv").iloc[0]
        assert row[["y_variance", "y", "y_variance_"]].tolist() == pytest.approx([0.5, 1, 0], abs=1e-6)

    linkgasp("match", "e.nc", "--observed", "y=3", "--error", "y=0.1", "--samples", 256, "-o", "left.csv", cwd=tmp_path)
    assert pd.read_csv(tmp_path / "left.csv").plausible.between(0.85, 1).all()


@pytest.mark.slow
def test_a_posterior_keeps_inputs_named_like_its_parts(tmp_path):
    planes(["chain", "r_hat"], ["y"]).save(tmp_path / "e.nc")
    flags = ["--observed", "y=1.5", "--error", "y=0.3", "--json", "-o", "draws.csv", "--plot", "draws.png"]
    rows = json.loads(linkgasp("infer", "e.nc", *flags, cwd=tmp_path).stdout)
    for name in ("chain", "r_hat"):
        assert rows[name]["mean"] == pytest.approx(0.5, abs=0.05) and rows[name]["r_hat"] == pytest.approx(1, abs=0.05)


def test_commands_take_headings_in_every_flag(tmp_path):
    planes(["Flow, in [kg/s]", "Re=1e6"], ["Lift (a=5)", "Cost, all"]).save(tmp_path / "e.nc")
    flags = ["--subject-to", "`Cost, all` <= 1.75 or Flow, in [kg/s] < 0.1", "--input", "Re=1e6=0.25", "--samples", 64]
    best = json.loads(
        linkgasp("optimise", "e.nc", "2 * Lift (a=5)", "--maximise", "--json", *flags, cwd=tmp_path).stdout
    )
    assert (best["Flow, in [kg/s]"], best["optimum"]) == pytest.approx((0.25, 1.5))

    law = "Flow, in [kg/s],`Re=1e6`=multivariate_normal([0.5, 0.5], cov=[[0.01, 0], [0, 0.01]])"
    found = linkgasp("exceedance", "e.nc", "Lift (a=5)=1.5", "--input", law, "--samples", 2048, "--json", cwd=tmp_path)
    assert json.loads(found.stdout)["Lift (a=5)"]["probability"] == pytest.approx(0.5, abs=0.05)
