"""Fields with no campaign: the emulator, the link, and the questions put to them."""

import numpy as np
import pytest
import xarray as xr
from oracles import dense_kriging

from emulation import (
    EmulationError,
    EmulationWarning,
    Encoding,
    FieldGaSP,
    LinkedGaSP,
    Node,
    cross_validate,
    history_match,
    leave_one_out,
    outliers,
    propagate_uncertainty,
    sobol_indices,
    validate,
)

pytestmark = pytest.mark.xdist_group("fields")

TIME = np.linspace(0, 1, 40)
AUTO = {"kernel": "auto", "nugget": "auto", "form": "auto"}


def runs_of(size, seed):
    a, b, c = np.random.default_rng(seed).random((3, size, 1))
    T = (1 + a) * np.sin((2 + 3 * b) * TIME)
    S = np.cumsum(T * (c + T / 2), axis=1) / 40
    series = {"T": (("run", "t"), T), "S": (("run", "t"), S), "y": ("run", np.exp(S[:, -1] / 3))}
    return xr.Dataset({v: ("run", x[:, 0]) for v, x in zip("abc", (a, b, c), strict=True)} | series, {"t": TIME})


def linked(upstream, downstream, count=4, **settings):
    first = Node.fit("f", upstream, ["a", "b"], ["T"], **settings)
    readings = {"T": first.outputs["T"].components.first(count)}
    second = Node.fit("g", downstream, ["T", "c"], ["S", "y"], readings=readings, **settings)
    nodes = [
        Node(
            n.name,
            n.inputs,
            {v: gp.calibrated() for v, gp in n.outputs.items()},
            readings=n.readings,
            settings=n.settings,
        )
        for n in (first, second)
    ]
    return LinkedGaSP(nodes, domain=dict.fromkeys("abc", (0, 1)))


@pytest.fixture(scope="module")
def emulator():
    return linked(runs_of(30, 0), runs_of(30, 0))


@pytest.mark.parametrize("cells", [7, 300])
@pytest.mark.parametrize("components", [1, 3])
def test_under_one_kernel_every_cell_is_predicted_as_if_it_were_alone(cells, components):
    rng = np.random.default_rng(cells)
    x, new = rng.random((14, 2)), rng.random((5, 2))
    y = np.sin(x @ rng.normal(size=(2, cells)) * 3) + rng.normal(size=cells)
    predicted = FieldGaSP.fit(x, y, components=components, ranges=0.6, nugget=1e-6).predict(new)
    means, variances = np.transpose(
        [dense_kriging(x, column, new, 0.6, 1e-6, "matern-2.5") for column in y.T], (1, 2, 0)
    )
    assert predicted.mean == pytest.approx(means, abs=1e-8)  # so no component was dropped
    assert predicted.variance.mean(axis=1) == pytest.approx(variances.mean(axis=1))


def test_it_predicts_fresh_runs_as_labelled_arrays(emulator):
    fresh = runs_of(200, 1)
    predicted, scores = emulator.predict(fresh, interval=0.95), validate(emulator, fresh)
    assert predicted.S.dims == predicted.S_variance.dims == ("run", "t") and predicted.y.dims == ("run",)
    assert (predicted.t == TIME).all() and (scores.nrmsep < 0.02).all() and (scores.coverage > 0.85).all()
    squares, covered = (predicted.S - fresh.S) ** 2, (predicted.S_low <= fresh.S) & (predicted.S_high >= fresh.S)
    assert scores.rmse.sel(output="S").item() == pytest.approx(squares.mean().item() ** 0.5)
    assert scores.S_rmse.values == pytest.approx(squares.mean("run").values ** 0.5)
    assert scores.coverage.sel(output="S").item() == pytest.approx(covered.mean().item(), abs=1e-3)
    assert (predicted.S[:, 0] == 0).all() and (predicted.S_variance[:, 0] == 0).all()  # a cell that never varies


@pytest.mark.parametrize(("first", "second"), [(30, 30), (9, 60)])
def test_the_linked_variance_and_its_shares_match_monte_carlo(first, second):
    emulator, points = linked(runs_of(first, 2), runs_of(second, 3)), runs_of(6, 4)
    predicted, draws = emulator.predict(points), emulator.sample(points, 20_000)
    shares = emulator.decompose(points)
    for name in ("S", "y"):
        some = {"t": slice(1, None)} if name == "S" else {}
        variance = predicted[f"{name}_variance"].isel(some)
        assert abs(variance / draws[name].isel(some).var("draw") - 1).max() < 0.2
        assert abs((predicted[name] - draws[name].mean("draw")).isel(some) / variance**0.5).max() < 0.05
        assert shares[name].isel(some).sum("model").values == pytest.approx(variance.values)
    upstream = emulator.sample(points, 4000, outputs=["T"]).T.transpose("run", "draw", "t").values.reshape(-1, 40)
    x = emulator.nodes["g"].columns({"T": upstream, "c": np.repeat(points.c.values, 4000)})
    from_f = emulator["S"].predict(x).mean.reshape(6, 4000, 40).var(axis=1)
    assert shares.S.sel(model="f").values[:, 1:] == pytest.approx(from_f[:, 1:], rel=0.25)


def test_draws_are_as_smooth_along_the_field_as_its_real_errors(emulator):
    fresh = runs_of(300, 5)
    errors = (emulator.predict(fresh, outputs=["T"]).T - fresh.T).values
    draws = emulator.sample(fresh.isel(run=[0]), 2000, outputs=["T"]).T[0].values
    real, drawn = np.corrcoef(errors[:, 20], errors[:, 21])[0, 1], np.corrcoef(draws[20], draws[21])[0, 1]
    assert real > 0.95 and drawn == pytest.approx(real, abs=0.03)


def test_what_a_reader_cannot_see_of_a_field_is_in_its_variance_and_is_no_noise():
    blind, fresh = linked(runs_of(40, 0), runs_of(60, 6), count=1), runs_of(300, 7)
    scores = validate(blind, fresh)
    assert (scores.nrmsep > 0.01).all() and (scores.coverage > 0.88).all()
    assert blind["y"].noisy and not blind.noisy and not blind.predict(fresh, noise=True).y_noise.any()


def test_a_masked_map_on_a_log_scale_is_log_normal_cell_by_cell_and_survives_saving(tmp_path):
    def maps(x):
        values = np.exp(6 * x[:, None, None] * np.sin(np.arange(4)[:, None] + np.arange(5) * x[:, None, None]))
        values[:, 1, 2:] = np.nan
        return xr.DataArray(values, {"lat": ["n", "e", "s", "w"]}, ("run", "lat", "lon"))

    x = np.linspace(0, 1, 12)
    emulator = LinkedGaSP(
        [Node.fit("f", {"x": x, "h": maps(x)}, ["x"], ["h"], encodings={"h": Encoding("log", unit="m")})]
    )
    predicted, draws = emulator.predict({"x": [0.05, 0.5]}, interval=0.9), emulator.sample({"x": [0.05, 0.5]}, 40_000).h
    assert (predicted.h.isnull() == maps(x)[0].isnull()).all() and predicted.h_low.min() > 0
    assert predicted.h.values == pytest.approx(draws.mean("draw").values, rel=0.01, nan_ok=True)
    assert predicted.h_variance.values == pytest.approx(draws.var("draw").values, rel=0.1, nan_ok=True)
    assert predicted.h.values == pytest.approx(maps(np.array([0.05, 0.5])).values, rel=0.1, nan_ok=True)
    emulator.save(tmp_path / "e.nc")
    xr.testing.assert_identical(LinkedGaSP.load(tmp_path / "e.nc").predict({"x": [0.05, 0.5]}, interval=0.9), predicted)
    (odd := maps(x))[5, 0, 0] = np.nan
    with pytest.warns(EmulationWarning, match="NaN"):
        assert not Node.fit("f", {"x": x, "h": odd}, ["x"], ["h"]).outputs


def test_auto_gives_a_field_that_spans_decades_a_log_scale():
    x = np.random.default_rng(0).random(20)
    y = np.exp(np.outer(9 * x, 1 + TIME))
    assert Node.fit("f", {"x": x, "y": y}, ["x"], ["y"], scales={"y": ["linear", "log"]}).encodings["y"].scale == "log"


def test_a_noisy_field_has_the_noise_of_each_cell():
    rng, sd = np.random.default_rng(0), 0.01 + 0.09 * TIME
    x = np.repeat(np.linspace(0, 1, 15), 10)
    field = FieldGaSP.fit(x, np.sin(np.outer(x, 3 * TIME)) + sd * rng.normal(size=(150, 40)), **AUTO)
    assert field.predict([0.4]).noise[0] ** 0.5 == pytest.approx(sd, rel=0.3) and field.stochastic


def test_a_field_that_never_varies_is_not_claimed_to_be_known():
    node = Node.fit("f", {"x": TIME[:5], "y": np.tile(1 + TIME, (5, 1))}, ["x"], ["y"])
    with pytest.warns(EmulationWarning, match="the same in every run"):
        predicted = LinkedGaSP([Node("f", ["x"], {"y": node.outputs["y"].calibrated()})]).predict({"x": [0.9]})
    assert predicted.y[0].values == pytest.approx(1 + TIME) and (predicted.y_variance > 0.01).all()


def test_many_points_are_lazy_and_give_the_same(emulator, monkeypatch):
    grid = {"a": xr.DataArray([0.1, 0.5, 0.9], dims="a"), "b": xr.DataArray([0.2, 0.3], dims="b"), "c": 0.5}
    eager = emulator.predict(grid)
    monkeypatch.setattr("emulation._graph._points._MOST_EAGER_VALUES", 100)
    monkeypatch.setattr("emulation._graph._points._VALUES_AT_A_TIME", 100)
    lazy = emulator.predict(grid)
    assert not eager.chunks and lazy.S.chunks == ((1, 1, 1), (2,), (40,))
    xr.testing.assert_allclose(lazy.compute(), eager)
    assert emulator.predict(xr.Dataset({"c": 0.5}, {"a": [0.1, 0.5, 0.9], "b": [0.2, 0.3]})).S.chunks


def test_sobol_indices_and_moments_along_a_linear_field_are_those_of_algebra():
    a, b = np.random.default_rng(0).random((2, 12, 1))
    runs = {"a": a[:, 0], "b": b[:, 0], "y": xr.DataArray(a * TIME + 2 * b * TIME**2, dims=("run", "t"))}
    emulator = LinkedGaSP([Node.fit("f", runs, ["a", "b"], ["y"], trend="linear")], domain={"a": (0, 1), "b": (0, 1)})
    indices, spread, parts = sobol_indices(emulator), propagate_uncertainty(emulator), np.array([TIME**2, 4 * TIME**4])
    assert indices.y_first_order.values[:, 1:] == pytest.approx(parts[:, 1:] / parts.sum(axis=0)[1:], abs=0.01)
    assert indices.total_order[0].values == pytest.approx(parts.sum(axis=1) / parts.sum(), abs=0.01)
    assert not indices.y_total_order[:, 0].any() and (indices.total_order_low < indices.total_order_high).all()
    assert spread.y_mean.values == pytest.approx(TIME / 2 + TIME**2, abs=1e-3)
    assert spread.y_from_inputs.values == pytest.approx(parts.sum(axis=0) / 12, rel=0.01)


def test_history_matching_keeps_the_truth_and_sees_a_miss_in_one_cell(emulator):
    truths, rng = runs_of(40, 8), np.random.default_rng(0)
    kept = [
        history_match(emulator, {"T": run.T + 0.02 * rng.normal(size=40)}, error={"T": 0.02}, points=truths).plausible
        for run in (truths.isel(run=k) for k in range(40))
    ]
    assert np.trace(kept) >= 39 and np.mean(kept) < 0.15
    (observed := truths.T[0].values.copy())[:30] = np.nan
    assert history_match(emulator, {"T": observed}, error={"T": 0.02}, points=truths).plausible[0]
    observed[35] += 0.15
    assert not history_match(emulator, {"T": observed}, error={"T": np.full(40, 0.02)}, points=truths).plausible[0]
    with pytest.raises(EmulationError, match=r"shape \(39,\), and the field has shape \(40,\)"):
        history_match(emulator, {"T": observed[1:]})


def test_leave_one_out_is_a_fit_without_the_run_and_folds_agree_with_fresh_runs(emulator):
    field = emulator["T"]
    without = field.with_runs(field.x[1:], field.y[1:]).predict(field.x[0])
    assert field.leave_one_out().mean[0] == pytest.approx(without.mean[0], abs=1e-6)
    fresh = validate(emulator, runs_of(200, 1)).rmse
    for scores in (leave_one_out(emulator, runs_of(30, 0)), cross_validate(emulator, runs_of(30, 0), folds=3)):
        assert (scores.rmse / fresh > 0.3).all() and (scores.rmse / fresh < 8).all()


def test_a_field_ten_times_too_large_is_named():
    runs = runs_of(30, 0)
    runs["T"][7] *= 10
    assert outliers(LinkedGaSP([Node.fit("f", runs, ["a", "b"], ["T"], **AUTO)])).row.values.tolist() == [7]


def test_a_reader_must_have_the_components_of_the_field_that_it_is_linked_to(emulator):
    with pytest.raises(EmulationError, match="needs its components"):
        Node.fit("g", runs_of(9, 0), ["T", "c"], ["y"])
    with pytest.raises(EmulationError, match="must read its components"):
        emulator.with_nodes(Node.fit("f", runs_of(20, 9), ["a", "b"], ["T"]))


def test_the_shared_part_has_the_variance_that_monte_carlo_finds_under_many_wide_inputs():
    rng = np.random.default_rng(0)
    x = rng.random((60, 8))
    rest = FieldGaSP.fit(x, np.sin(np.outer(x @ rng.random(8), 3 * TIME)), components=1).rest
    mean, variance = np.full((1, 8), 0.5), np.full((1, 8), 0.09)
    drawn = rest.predict(rng.normal(mean, 0.3, (40_000, 8))).variance.mean()
    assert rest.linearised(mean, variance)[2].from_emulator == pytest.approx(drawn, rel=0.05)


def test_minor_components_share_a_kernel_while_runs_are_few():
    few, many = (Node.fit("f", runs_of(size, 0), ["a", "b"], ["T"]).outputs["T"] for size in (20, 90))
    assert len({tuple(gp.ranges) for gp in few.gasps[1:]}) == 1 < len({tuple(gp.ranges) for gp in many.gasps[1:]})
