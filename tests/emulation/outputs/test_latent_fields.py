"""Fields with bounds, with regimes, and with both."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import integrate
from scipy.stats import qmc

from emulation._gp import Prediction
from emulation._outputs._latent_fields import _imputation
from emulation._outputs._latent_fields._moments import clipped
from linkgasp import (
    EmulationError,
    EmulationWarning,
    Encoding,
    LinkedGaSP,
    Node,
    cross_validate,
    exceedance,
    leave_one_out,
    optimise,
    validate,
)

ALONG = np.linspace(0, 1, 24)
BED = 3 * (ALONG - 0.4) ** 2 + 0.05 * np.sin(15 * ALONG)
DOMAIN = {"a": (0, 1), "b": (0, 1)}
FLOOR = Encoding(low=0, dims=["s"], unit="m")
ARCH = {"mode": Encoding(choices=["held", "snapped", "broken"]), "shape": Encoding(regime="mode", dims=["s"])}


def design(count, seed):
    return dict(zip("ab", qmc.LatinHypercube(2, seed=seed).random(count).T, strict=True))


def level(x):
    return (0.05 + 0.6 * x["a"] ** 1.5)[:, None] + 0.4 * x["b"][:, None] * (ALONG - 0.5) - BED


def flood(count, seed):
    x = design(count, seed)
    return x | {"depth": np.maximum(level(x), 0)}


def arch(count, seed):
    x = design(count, seed)
    snapped = x["a"] + 0.3 * x["b"] > 0.65
    held = (1 - 0.4 * x["a"] ** 2)[:, None] * np.sin(np.pi * ALONG)
    down = -(0.5 + x["b"])[:, None] * np.sin(np.pi * ALONG) ** 2 + 0.2 * x["a"][:, None]
    return x | {"mode": np.where(snapped, "snapped", "held"), "shape": np.where(snapped[:, None], down, held)}


def river(runs, encoding=FLOOR, **options):
    return Node.fit("river", runs, ["a", "b"], ["depth"], encodings={"depth": encoding}, **options)


@pytest.fixture(scope="module")
def bounded():
    return LinkedGaSP([river(flood(20, 100))], domain=DOMAIN)


@pytest.fixture(scope="module")
def snapping():
    return LinkedGaSP([Node.fit("arch", arch(24, 100), ["a", "b"], ["shape", "mode"], encodings=ARCH)], domain=DOMAIN)


@pytest.mark.parametrize(("low", "high"), [(0, np.inf), (-np.inf, 0.5), (-1, 0.3), (5, 6), (-9, -4)])
def test_a_clipped_normal_has_the_moments_that_quadrature_gives(low, high):
    def expected(function):
        kinks = [end for end in (low, high) if np.isfinite(end)]
        integrand = lambda z: function(np.clip(z, low, high)) * np.exp(-((z - 0.2) ** 2) / 4) / np.sqrt(4 * np.pi)  # noqa: E731
        return integrate.quad(integrand, -20, 20, points=kinks, epsabs=1e-13)[0]

    found = clipped(Prediction(np.array([[0.2]]), np.array([[2.0]]), 0.0), low, high)
    mean = expected(lambda y: y)
    assert found.mean.item() == pytest.approx(mean, abs=1e-9)
    assert found.variance.item() == pytest.approx(expected(lambda y: (y - mean) ** 2), rel=1e-6)


@pytest.mark.parametrize("together", [150, 12])
def test_imputing_keeps_the_free_cells_and_finds_the_others_beyond_their_bounds(monkeypatch, together):
    monkeypatch.setattr(_imputation, "_RUNS_TOGETHER", together)
    x = design(30, 101)
    truth = level(x)
    y = np.clip(truth, 0, 0.4)
    sides = _imputation.sides_of(y, 0, 0.4)
    latent = _imputation.imputed(np.column_stack(list(x.values())), y, sides, _imputation.Smoothness([2, 2], 0))
    np.testing.assert_array_equal(np.clip(latent, 0, 0.4), y)
    censored = (sides != 0) & ((sides == 0).mean(axis=0) > 0.4)
    assert np.abs(latent - truth)[censored].mean() < 0.1 * np.abs(y - truth)[censored].mean()


def test_a_floor_beats_the_plain_field_on_a_moving_wet_edge(bounded):
    plain = LinkedGaSP([river(flood(20, 100), Encoding(dims=["s"]))])
    fresh = flood(60, 101)
    scores = validate(bounded, fresh)
    assert scores.rmse.item() < validate(plain, fresh).rmse.item() / 2
    assert scores.coverage.item() > 0.9


@pytest.mark.parametrize(
    "encoding", [FLOOR, Encoding(low=0.1, high=0.3), Encoding("log", low=0.1), Encoding("logit", low=0.1, high=0.3)]
)
def test_no_mean_interval_or_draw_passes_a_bound(encoding):
    runs = flood(10, 102)
    high = encoding.high or np.inf
    runs["depth"] = np.clip(runs["depth"], encoding.low, high)
    emulator = LinkedGaSP([river(runs, encoding)])
    points = design(8, 103)
    predicted = emulator.predict(points, interval=0.99)
    draws = emulator.sample(points, 1500).depth
    for values in (predicted.depth, predicted.depth_low, predicted.depth_high, draws):
        assert values.min() >= encoding.low and values.max() <= high
    assert predicted.depth_at_bound.dims == predicted.depth.dims
    np.testing.assert_allclose(predicted.depth_at_bound, draws.isin([encoding.low, high]).mean("draw"), atol=0.05)
    np.testing.assert_allclose(predicted.depth, draws.mean("draw"), atol=0.15 * draws.std("draw").max().item())


def test_a_gp_and_a_formula_read_the_bounded_field_and_are_saved_with_it(bounded, tmp_path):
    runs = flood(20, 104)
    runs["loss"] = np.sqrt(0.1 + runs["depth"].mean(axis=1))
    readings = {"depth": bounded["depth"].components.first(4)}
    town = Node.fit("town", runs, ["depth"], ["loss"], readings=readings)
    volume = Node.exact("volume", {"volume": "sum(depth)"})
    emulator = LinkedGaSP([*bounded.nodes.values(), town, volume], ["depth", "loss", "volume"])
    fresh = flood(10, 105)
    predicted = emulator.predict(fresh)
    np.testing.assert_allclose(predicted.volume, fresh["depth"].sum(axis=1), atol=0.03)
    np.testing.assert_allclose(predicted.loss, np.sqrt(0.1 + fresh["depth"].mean(axis=1)), atol=0.005)
    assert list(emulator.decompose(fresh).model) == ["river", "town", "volume"]

    emulator.save(tmp_path / "flood.nc")
    xr.testing.assert_identical(LinkedGaSP.load(tmp_path / "flood.nc").predict(fresh), predicted)
    with pytest.raises(EmulationError, match='"depth" is a field, so model "town" must read components'):
        LinkedGaSP(
            [*bounded.nodes.values(), Node.fit("town", {"depth": runs["a"], "loss": runs["loss"]}, ["depth"], ["loss"])]
        )


def test_masks_coordinates_and_units_are_kept():
    runs = flood(8, 106)
    runs["depth"][:, 3] = np.nan
    runs["depth"][5] = np.nan
    runs["depth"] = xr.DataArray(runs["depth"], dims=["run", "s"], coords={"s": ALONG})
    emulator = LinkedGaSP([river(runs)])
    predicted = emulator.predict({"a": runs["a"][0], "b": runs["b"][0]})
    np.testing.assert_allclose(predicted.depth.squeeze(), runs["depth"][0], atol=1e-3)
    np.testing.assert_array_equal(predicted.s, ALONG)
    assert predicted.depth_at_bound.isnull().sum() == 1
    assert (predicted.depth.units, len(emulator["depth"].y)) == ("m", 7)


def test_a_run_that_is_left_out_has_no_part_in_its_own_prediction(bounded):
    model = bounded["depth"]
    changed = model.y.copy()
    changed[0] *= 2
    np.testing.assert_allclose(model.with_runs(model.x, changed).leave_one_out().mean[0], model.leave_one_out().mean[0])
    assert leave_one_out(bounded).nrmsep.item() < 0.02
    assert cross_validate(bounded, folds=2).nrmsep.item() < 0.05


def test_questions_and_gradients_go_through_the_readout(bounded):
    x = design(2048, 107)
    chance = exceedance(bounded, {"depth": 0.4}, samples=1024).probability.item()
    assert chance == pytest.approx((level(x).max(axis=1) > 0.4).mean(), abs=0.03)
    point = {"a": np.array([0.49]), "b": np.array([0.5])}
    slopes = bounded.gradient(point).depth.sel(input="a").values
    clear = np.abs(level(point)) > 0.02
    np.testing.assert_allclose(slopes[clear], 0.63 * (level(point) > 0)[clear], atol=0.03)


@pytest.mark.long
def test_an_optimum_and_a_level_beyond_the_bound_see_the_bounded_field(bounded):
    assert optimise(bounded, "mean(depth)").a.item() < 0.1
    assert exceedance(bounded, {"depth": 0}, below=True, samples=256).probability.item() < 1e-6


def test_the_closed_form_agrees_with_a_formula_that_copies_the_field(bounded):
    copy = Node.exact("copy", {"same": "1 * depth"})
    predicted = LinkedGaSP([*bounded.nodes.values(), copy], ["depth", "same"]).predict(design(6, 111), interval=0.8)
    sd = np.sqrt(predicted.depth_variance.max().item())
    for suffix in ("", "_low", "_high"):
        np.testing.assert_allclose(predicted[f"depth{suffix}"], predicted[f"same{suffix}"], atol=0.2 * sd)
    np.testing.assert_allclose(predicted.depth_variance, predicted.same_variance, atol=0.1 * sd**2)


@pytest.mark.filterwarnings("ignore:.*in every run")
@pytest.mark.parametrize("wet_runs", [0, 1])
def test_a_field_that_is_dry_in_nearly_every_run_is_fitted(wet_runs):
    runs = flood(7, 108)
    runs["depth"][np.argsort(-runs["a"])[wet_runs:]] = 0
    node = river(runs)
    json.dumps(node.outputs["depth"].parameters(), allow_nan=False)
    np.testing.assert_allclose(LinkedGaSP([node]).predict(runs).depth, runs["depth"], atol=1e-3)


def test_a_cell_past_a_bound_is_taken_as_on_it_with_a_warning():
    runs = flood(5, 109)
    runs["depth"][2, -1] = -0.5
    with pytest.warns(EmulationWarning, match='"depth" is -0.5 in a run, which is past its bound of 0'):
        assert river(runs).outputs["depth"].y.min() == 0


def test_each_regime_has_a_field_of_its_own(snapping, tmp_path):
    fresh = arch(30, 101)
    far = np.abs(fresh["a"] + 0.3 * fresh["b"] - 0.65) > 0.25
    predicted = snapping.predict(fresh, outputs=["shape"], interval=0.9)
    assert "shape_at_bound" not in predicted
    plain = LinkedGaSP([Node.fit("arch", arch(24, 100), ["a", "b"], ["shape"])]).predict(fresh)
    errors = [np.median(np.abs(each["shape"].values - fresh["shape"])[far]) for each in (predicted, plain)]
    assert errors[0] < errors[1] / 2
    snapping.save(tmp_path / "arch.nc")
    loaded = LinkedGaSP.load(tmp_path / "arch.nc").predict(fresh, outputs=["shape"], interval=0.9)
    xr.testing.assert_identical(loaded, predicted)
    assert snapping["shape"].leave_one_out().mean.shape == (24, 24)


def test_on_the_boundary_a_draw_is_one_shape_or_the_other(snapping):
    point = {"a": 0.5, "b": 0.5}
    drawn = snapping.sample(point, 3000, outputs=["shape", "mode"]).squeeze()
    middle = drawn["shape"].isel(s=12)
    assert 0.1 < (drawn["mode"] == "held").mean() < 0.9
    assert (middle[drawn["mode"] == "held"] > 0.8).all() and (middle[drawn["mode"] == "snapped"] < -0.7).all()
    linked = snapping.predict(point, outputs=["shape"]).squeeze().isel(s=12)
    alone = snapping["shape"].predict(np.array([[0.5, 0.5]]))
    for mean, variance in ((linked["shape"], linked.shape_variance), (alone.mean[0, 12], alone.variance[0, 12])):
        assert float(mean) == pytest.approx(middle.mean().item(), abs=0.08)
        assert float(variance) == pytest.approx(middle.var().item(), rel=0.1)


def test_a_field_may_have_both_a_regime_and_a_bound():
    runs = arch(16, 102)
    runs["shape"] = np.maximum(runs["shape"], -0.6)
    encodings = ARCH | {"shape": Encoding(regime="mode", low=-0.6)}
    emulator = LinkedGaSP([Node.fit("arch", runs, ["a", "b"], ["mode", "shape"], encodings=encodings)], ["shape"])
    points = {"a": [0.1, 0.5, 0.9], "b": 0.5}
    draws = emulator.sample(points, 2000)["shape"]
    assert draws.min() == -0.6
    np.testing.assert_allclose(emulator.predict(points).shape_at_bound, (draws == -0.6).mean("draw"), atol=0.04)


def test_what_cannot_work_is_refused_by_name(bounded):
    runs = flood(8, 110)
    with pytest.raises(EmulationError, match='"depth" is a field, so it cannot have jumps=True. Have its model'):
        river(runs, Encoding(jumps=True))
    with pytest.raises(EmulationError, match='"depth" is on a log scale, which never reaches its low of 0. If it'):
        river(runs, Encoding("log", low=0))
    node = bounded.nodes["river"]
    with pytest.raises(EmulationError, match='whose field "depth" has bounds or a regime'):
        node.at("second", ["c", "d"], ["other"])
    back = Node.fit("back", runs, ["depth"], ["b"], readings={"depth": bounded["depth"].components.first(2)})
    with pytest.raises(EmulationError, match='"depth" is a field with bounds or a regime, which model "back" cannot'):
        LinkedGaSP([node, back], ["b"], guesses={"b": 0.5})
    with pytest.raises(EmulationError, match='Ask for "depth"'):
        bounded.predict(runs, outputs=["depth[latent]"])
