import tracemalloc

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracles import integrate_predictions

from emulation import EmulationError, EmulationWarning, GaSP, LinkedGaSP, Node, leave_one_out, validate


def chain(runs=8, seed=0, **settings):
    x1, x2 = np.random.default_rng(seed).random((2, runs))
    data = {"x1": x1, "x2": x2, "w1": np.sin(5 * x1), "w2": np.exp(-3 * x2)}
    data["y"] = data["w1"] * data["w2"] + x1
    wiring = {"f3": (["w1", "w2", "x1"], ["y"]), "f1": (["x1"], ["w1"]), "f2": (["x2"], ["w2"])}
    nodes = [Node.fit(name, data, *ends, **settings) for name, ends in wiring.items()]
    return LinkedGaSP(nodes, domain={"x1": (0, 1), "x2": (0, 1)}), data


def diamond(sign, kernel="matern-2.5", skip=False):
    x, u = np.linspace(0, 1, 6), np.linspace(-1.5, 1.5, 25)
    v = np.random.default_rng(0).uniform(-2, 2, (2, 60))
    return [
        Node("root", ["x"], {"u": GaSP.fit(x, np.sin(5 * x), kernel)}),
        Node("left", ["u"], {"a": GaSP.fit(u, np.sin(u), kernel)}),
        Node("right", ["u"], {"b": GaSP.fit(u, u + 0.1 * u**2, kernel)}),
        Node("join", ["a", "u" if skip else "b"], {"y": GaSP.fit(v.T, v[0] + sign * v[1] + 0.1 * v[0] * v[1], kernel)}),
    ]


POINTS = {"x1": np.array([0.1, 0.5, 0.95]), "x2": np.array([0.9, 0.3, 0.02])}


def test_two_layers_match_quadrature_and_split_v1_by_each_inputs_own_effect():
    emulator, _ = chain()
    predicted, shares = emulator.predict(POINTS), emulator.decompose(POINTS)["y"]
    w1, w2 = emulator["w1"].predict(POINTS["x1"]), emulator["w2"].predict(POINTS["x2"])
    for i in range(3):
        mean, v1, v2, alone = integrate_predictions(
            emulator["y"], [w1.mean[i], w2.mean[i], POINTS["x1"][i]], [w1.variance[i], w2.variance[i], 0]
        )
        assert (predicted.y[i].item(), predicted.y_variance[i].item()) == pytest.approx((mean, v1 + v2), rel=1e-4)
        expected = [v1 * alone[0] / sum(alone), v1 * alone[1] / sum(alone), v2]
        assert shares.sel(model=["f1", "f2", "f3"])[i].values == pytest.approx(expected, abs=1e-4 * (v1 + v2))


@pytest.mark.parametrize("kernel", ["matern-2.5", "squared-exponential"])
@pytest.mark.parametrize(("sign", "skip"), [(1, False), (-0.7, False), (1, True)])
def test_shared_ancestors_give_the_monte_carlo_variance(sign, skip, kernel):
    nodes, points = diamond(sign, kernel, skip), {"x": [0.1, 0.3, 0.5, 0.72]}
    emulator = LinkedGaSP(nodes, ["y"])
    sampled = emulator.sample(points, 20_000).y.var("draw").values
    assert emulator.predict(points).y_variance.values == pytest.approx(sampled, rel=0.1)
    independent = LinkedGaSP(nodes, ["y"], covariances=False).predict(points).y_variance.values
    assert (abs(independent / sampled - 1) > 0.25).all()
    shares = emulator.decompose(points).y
    assert shares.sum("model").values == pytest.approx(emulator.predict(points).y_variance.values)
    assert (shares >= 0).all()
    assert emulator.predict(points, variance=False).y.values == pytest.approx(emulator.predict(points).y.values)


def test_an_ancestor_whose_effects_cancel_is_not_blamed():
    x, u, v = np.linspace(0, 1, 5), np.linspace(-2, 2, 12), np.random.default_rng(0).uniform(-2, 2, (12, 2))
    nodes = [
        Node("root", ["x"], {"u": GaSP.fit(x, np.sin(5 * x))}),
        Node("copy", ["u"], {"a": GaSP.fit(u, u, trend="linear")}),
        Node("noisy", ["x"], {"b": GaSP.fit(x, 0.01 * np.cos(5 * x))}),
        Node("difference", ["a", "u"], {"c": GaSP.fit(v, v[:, 0] - v[:, 1], trend="linear")}),
        Node("sum", ["b", "c"], {"y": GaSP.fit(v, v.sum(axis=1), trend="linear")}),
    ]
    shares = LinkedGaSP(nodes).decompose({"x": [0.4]}).y
    assert shares.sel(model="root") < 1e-6 * shares.sel(model="noisy")


def test_samples_are_seeded_and_have_the_linked_moments():
    emulator, _ = chain()
    draws, predicted = emulator.sample(POINTS, 40_000, seed=1).y, emulator.predict(POINTS)
    assert (abs(draws.mean("draw") - predicted.y) < 4 * (predicted.y_variance / 40_000) ** 0.5).all()
    assert draws.var("draw").values == pytest.approx(predicted.y_variance.values, rel=0.05)
    assert draws.equals(emulator.sample(POINTS, 40_000, seed=1).y)
    assert not draws.equals(emulator.sample(POINTS, 40_000, seed=2).y)


def test_a_grid_in_gives_a_grid_out_and_tables_agree():
    emulator, _ = chain()
    grid = emulator.predict(xr.Dataset(coords=POINTS))
    assert grid.y.dims == ("x1", "x2")
    assert grid.x1.values.tolist() == POINTS["x1"].tolist()
    frame = emulator.predict(pd.DataFrame(POINTS, index=["a", "b", "c"]).assign(note="text"))
    assert frame.y.sel(point=["a", "b", "c"]).values == pytest.approx(np.diag(grid.y))
    assert emulator.predict({"x1": 0.5, "x2": POINTS["x2"]}, threads=2).y.values == pytest.approx(grid.y[1].values)
    assert emulator.predict(POINTS, variance=False).y.values == pytest.approx(frame.y.values)
    assert set(emulator.predict({"x1": [0.5]}, outputs=["w1"])) == {"w1", "w1_variance"}
    assert emulator.predict({"x1": 0.5, "x2": POINTS["x2"]}, outputs=["w1"]).w1.shape == (3,)
    assert emulator.predict({"x1": [], "x2": []}).y.size == 0


def test_lazy_points_stay_lazy():
    emulator, _ = chain()
    lazy = xr.Dataset({name: ("point", dask.array.from_array(values, 2)) for name, values in POINTS.items()})
    for method in (emulator.predict, emulator.decompose):
        result = method(lazy)
        assert result.y.chunks
        xr.testing.assert_allclose(result.compute(scheduler="sync"), method(POINTS))


def test_a_constant_upstream_model_leaves_everything_finite():
    x = np.linspace(0, 1, 8)
    data = {"x": x, "w": np.full(8, 3.0), "y": 3.0 * np.sin(x)}
    emulator = LinkedGaSP([Node.fit("a", data, ["x"], ["w"]), Node.fit("b", data, ["w", "x"], ["y"])], ["w", "y"])
    with pytest.warns(EmulationWarning, match='"w" is 3 in every run'):
        predicted, shares = emulator.predict({"x": [0.33]}), emulator.decompose({"x": [0.33]})
    assert (predicted.w.item(), predicted.w_variance.item()) == (3.0, 0.0)
    assert predicted.y.item() == pytest.approx(3 * np.sin(0.33), abs=1e-3)
    assert shares.y.sum().item() == pytest.approx(predicted.y_variance.item())


@pytest.mark.parametrize("kernel", ["matern-2.5", "squared-exponential", "exponential"])
def test_linear_models_at_their_own_runs_have_no_negative_variance(kernel):
    x = np.linspace(0, 1, 40)
    data = {"x": x, "w": 2 * x + 1, "y": 6 * x - 1}
    emulator = LinkedGaSP(Node.fit(n, data, [i], [o], kernel=kernel) for n, i, o in ("axw", "bwy"))
    assert emulator.predict(data).y.values == pytest.approx(data["y"], abs=1e-4)
    shares = emulator.decompose(data).y
    assert ((shares >= 0) & (shares < 1e-6)).all()


def test_an_output_that_cannot_be_fitted_is_named_and_the_others_are_kept():
    x = np.linspace(0, 1, 8)
    with pytest.warns(EmulationWarning, match='"b" of model "f"'):
        node = Node.fit("f", {"x": x, "a": x**2, "b": np.full(8, np.nan), "c": -x}, ["x"], ["a", "b", "c"])
    with pytest.warns(EmulationWarning, match='"b" cannot be predicted'):
        predicted = LinkedGaSP([node]).predict({"x": [0.5]})
    assert set(predicted) == {"a", "a_variance", "c", "c_variance"}
    assert predicted.a.item() == pytest.approx(0.25, abs=1e-3)


def test_memory_does_not_grow_with_runs_times_points():
    emulator, _ = chain(200, ranges=0.5, nugget=1e-8)
    points = dict(zip(["x1", "x2"], np.random.default_rng(0).random((2, 50_000)), strict=True))
    emulator.predict(POINTS)
    tracemalloc.start()
    emulator.predict(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 50_000 * 8 / 4


def test_a_log_input_is_emulated_on_its_log():
    x = np.geomspace(1e-4, 1, 9)
    emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": np.log(x) ** 2}, ["x"], ["y"], logged=["x"])])
    assert emulator.predict({"x": 5e-4}).y.item() == pytest.approx(np.log(5e-4) ** 2, rel=1e-2)
    with pytest.raises(EmulationError, match="log scale"):
        emulator.predict({"x": 0.0})


def test_bad_points_and_graphs_are_named():
    emulator, _ = chain()
    with pytest.warns(EmulationWarning, match='outside the domain of "x2"'):
        emulator.predict({"x1": 0.5, "x2": 1.5})
    for points, message in [
        ({"x1": [0.5]}, 'no input "x2"'),
        ({"x1": [0.5, np.nan], "x2": 0.5}, '"x1" must be finite'),
        ({"x1": [0.1, 0.2], "x2": [0.1, 0.2, 0.3]}, "differ in shape"),
        (np.zeros((2, 2)), "mapping"),
    ]:
        with pytest.raises(EmulationError, match=message):
            emulator.predict(points)
    gp = emulator["w1"]
    with pytest.raises(EmulationError, match="cycle"):
        LinkedGaSP([Node("a", ["u"], {"v": gp}), Node("b", ["v"], {"u": gp})])
    with pytest.raises(EmulationError, match='both "a" and "b"'):
        LinkedGaSP([Node("a", ["x"], {"v": gp}), Node("b", ["x"], {"v": gp})])


def test_a_saved_emulator_predicts_the_same(tmp_path):
    emulator, _ = chain(12, kernel="matern-1.5", trend="linear")
    emulator.save(tmp_path / "emulator.nc")
    loaded = LinkedGaSP.load(tmp_path / "emulator.nc")
    assert loaded.predict(POINTS).identical(emulator.predict(POINTS))
    assert loaded.domain == emulator.domain


def test_newer_and_foreign_files_are_refused(tmp_path):
    path = tmp_path / "emulator.nc"
    for attrs, message in [({"linkgasp_format": 99}, "Upgrade"), ({}, "not a saved emulator")]:
        xr.Dataset(attrs=attrs).to_netcdf(path, engine="h5netcdf")
        with pytest.raises(EmulationError, match=message):
            LinkedGaSP.load(path)
    path.write_text("x,y\n")
    with pytest.raises(EmulationError, match="not a whole NetCDF"):
        LinkedGaSP.load(path)


def test_validation_scores_follow_their_definitions():
    emulator, _ = chain()
    predicted = emulator.predict(POINTS)
    errors = np.array([0.5, -1.0, 3.0]) * predicted.y_variance.values**0.5
    observed = predicted.y.values + errors
    scores = validate(emulator, POINTS | {"y": observed}).sel(output="y")
    assert scores.nrmsep.item() == pytest.approx(np.mean(errors**2) ** 0.5 / np.ptp(observed))
    assert scores.coverage.item() == pytest.approx(2 / 3)
    assert scores.standardised.values == pytest.approx([0.5, -1.0, 3.0])


def test_linked_leave_one_out_drops_a_run_from_every_model():
    emulator, data = chain(10, ranges=0.6, nugget=1e-8)
    rest = {name: values[1:] for name, values in data.items()}
    nodes = [
        Node.fit(n.name, rest, n.inputs, list(n.outputs), ranges=0.6, nugget=1e-8) for n in emulator.nodes.values()
    ]
    expected = LinkedGaSP(nodes).predict({name: values[:1] for name, values in data.items()}).y.item()
    assert leave_one_out(emulator, data).predicted[0, 0].item() == pytest.approx(expected, abs=1e-3)
    assert leave_one_out(emulator).output.values.tolist() == ["w1", "w2", "y"]
