"""Fields that formulas make, against Monte Carlo on the emulator's own draws."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

from linkgasp import (
    EmulationError,
    EmulationWarning,
    Encoding,
    LinkedGaSP,
    Node,
    history_match,
    propagate_uncertainty,
    sample_functions,
    sobol_indices,
    validate,
)

TIME = np.linspace(0, 1, 12)
AT = {"x": np.array([0.13, 0.62]), "a": np.array([0.5, 2.0])}


def series(x):
    return 2 + np.sin(5 * x[:, None] + 3 * TIME) + x[:, None] * TIME


@pytest.fixture(scope="module")
def fitted():
    x = np.linspace(0, 1, 6)
    field = xr.DataArray(series(x), {"time": 10 * TIME}, ("run", "time"))
    heat = Node.fit("heat", {"x": x, "T": field}, ["x"], ["T"])
    gain = Node.fit("gain", {"x": x, "g": 3 + np.cos(6 * x)}, ["x"], ["g"])
    return [heat, gain]


def linked(fitted, lines, **options):
    return LinkedGaSP([*fitted, Node.exact("f", lines, **options)])


def monte_carlo(fitted, function):
    draws = LinkedGaSP(fitted).sample(AT, 40_000, seed=1)
    return function(draws["T"], draws.g, xr.DataArray(AT["a"], dims="point"))


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("a * g * T", lambda T, g, a: T * g * a),
        ("max(0, T - 2.5) * g", lambda T, g, a: np.maximum(0, T - 2.5) * g),
        ("cumsum(T**2) / g", lambda T, g, a: (T**2).cumsum("time") / g),
    ],
)
def test_each_cell_agrees_with_monte_carlo(fitted, text, function):
    emulator = linked(fitted, {"y": text})
    result = emulator.predict(AT, outputs=["y"], interval=0.9)
    draws = monte_carlo(fitted, function)
    sd = draws.std("draw")
    allowed = 0.05 * sd + 0.01 * sd.max()
    assert result.y.dims == ("point", "time")
    np.testing.assert_array_equal(result.time, 10 * TIME)
    assert (abs(result.y - draws.mean("draw")) < allowed).all()
    assert (abs(result.y_variance**0.5 - sd) < allowed).all()
    assert (abs(result.y_low - draws.quantile(0.05, "draw")) < 4 * allowed).all()
    assert (abs(result.y_high - draws.quantile(0.95, "draw")) < 4 * allowed).all()
    own = emulator.sample(AT, 4000, outputs=["y"]).y
    assert (abs(own.mean("draw") - draws.mean("draw")) < 2 * allowed).all()


def test_shares_of_a_linear_field_are_those_of_its_terms(fitted):
    emulator = linked(fitted, {"y": "2 * T + g"})
    shares = emulator.decompose(AT, outputs=["y"]).y
    terms = LinkedGaSP(fitted).predict(AT)
    np.testing.assert_allclose(shares.sel(model="heat"), 4 * terms.T_variance, rtol=1e-6)
    np.testing.assert_allclose(shares.sel(model="gain") / terms.g_variance, 1, rtol=1e-6)
    whole = emulator.propagate(AT, outputs=["y"])["y"]
    np.testing.assert_allclose(whole.reducible["heat"], 4 * terms.T_variance.mean("time"), rtol=1e-6)


def test_a_formula_is_evaluated_through_the_field_of_another(fitted):
    peak = Node.exact("peak", {"z": "max(y)"})
    apart = LinkedGaSP([peak, Node.exact("f", {"y": "max(0, T - 2.5) * g"}), *fitted], ["z"])
    together = linked(fitted, {"z": "max(max(0, T - 2.5) * g)"})
    xr.testing.assert_allclose(apart.predict(AT, interval=0.9), together.predict(AT, interval=0.9))
    xr.testing.assert_allclose(apart.gradient(AT), together.gradient(AT))
    xr.testing.assert_allclose(apart.sample(AT, 5), together.sample(AT, 5))


def test_the_gradient_is_that_of_each_mean(fitted):
    emulator = linked(fitted, {"y": "a * g * T**2"})
    gradient = emulator.gradient(AT, outputs=["y"]).y
    for name in AT:
        below, above = (emulator.predict(AT | {name: AT[name] + step}, outputs=["y"]).y for step in (-1e-5, 1e-5))
        np.testing.assert_allclose(gradient.sel(input=name), (above - below) / 2e-5, rtol=1e-3)


def test_the_gradient_sees_a_jump_that_is_in_doubt(fitted):
    x = 0.13
    near = LinkedGaSP(fitted).predict({"x": [x - 1e-5, x + 1e-5]})
    level = near["T"][0, 7].item()
    chances = ndtr((near["T"].values - level) / near.T_variance.values**0.5)
    gradient = linked(fitted, {"y": f"where(T > {level}, 1, 0)"}).gradient({"x": x}, outputs=["y"]).y
    assert gradient.values.ravel()[7] == pytest.approx((chances[1, 7] - chances[0, 7]) / 2e-5, rel=0.2)


@pytest.mark.parametrize(
    "labels", [[1.5, 2, 4], np.arange("2020-01", "2020-04", dtype="datetime64[M]").astype("M8[ns]")]
)
def test_a_field_from_a_list_keeps_its_coordinates_when_saved(fitted, tmp_path, labels):
    encodings = {"q": Encoding("log", dims=("month",))}
    emulator = linked(fitted, {"q": "a * [1, 2, 3]", "d": "diff(T)"}, encodings=encodings, coords={"month": labels})
    emulator.save(tmp_path / "saved.nc")
    result = LinkedGaSP.load(tmp_path / "saved.nc").predict(AT, interval=0.9)
    xr.testing.assert_identical(result, emulator.predict(AT, interval=0.9))
    np.testing.assert_array_equal(result.month, labels)
    np.testing.assert_allclose(result.q, np.outer(AT["a"], [1, 2, 3]))
    assert not result.q_variance.any()
    assert result.d.sizes == {"point": 2, "d_index": 11}
    np.testing.assert_allclose(emulator.gradient(AT).q.sel(input="a"), [[1, 2, 3]] * 2)


def test_masked_cells_stay_masked():
    x = np.linspace(0, 1, 6)
    maps = series(x).reshape(6, 3, 4)
    maps[:, 0, 1] = np.nan
    sea = Node.fit("sea", {"x": x, "H": xr.DataArray(maps, dims=("run", "lat", "lon"))}, ["x"], ["H"])
    nodes = [sea, Node.exact("f", {"y": "2 * H"}), Node.exact("total", {"z": "sum(y)"})]
    result = LinkedGaSP(nodes, ["H", "y", "z"]).predict({"x": [0.3]})
    np.testing.assert_allclose(result.y, 2 * result.H)
    np.testing.assert_allclose(result.z, 2 * np.nansum(result.H))


def test_an_undefined_cell_is_not_skipped_as_if_it_were_masked(fitted):
    nodes = [*fitted, Node.exact("f", {"y": "log(T - 2.5)"}), Node.exact("total", {"z": "sum(y)"})]
    with pytest.warns(EmulationWarning, match="is undefined at 2 of 2 points.*log"):
        result = LinkedGaSP(nodes, ["y", "z"]).predict(AT)
    assert result.y.isnull().all()
    assert result.z.isnull().all()


def test_blocks_of_cells_change_nothing(fitted, monkeypatch):
    emulator = linked(fitted, {"y": "max(0, T - 2.5) * g"})
    whole = emulator.predict(AT, interval=0.9)
    monkeypatch.setattr("emulation._graph._formulas._cells._MOST_VALUES", 2600)
    xr.testing.assert_allclose(emulator.predict(AT, interval=0.9), whole)


def test_validation_counts_a_cell_at_its_floor_as_covered(fitted):
    emulator = LinkedGaSP([fitted[0], Node.exact("f", {"y": "max(0, T - 2.5)"})])
    x = np.array([0.1, 0.5, 0.7])
    truth = np.maximum(0, series(x) - 2.5)
    scores = validate(emulator, {"x": x, "y": truth})
    errors = emulator.predict({"x": x}).y.values - truth
    np.testing.assert_allclose(scores.y_rmse, np.sqrt((errors**2).mean(axis=0)))
    assert scores.coverage.item() >= np.mean(truth == 0)


def test_the_questions_take_it(fitted):
    nodes = [*fitted, Node.exact("f", {"y": "a * max(0, T - 2.5)"})]
    emulator = LinkedGaSP(nodes, ["y"], domain={"x": (0, 1), "a": (1, 2)})
    at = AT | {"a": np.array([1.2, 2.0])}
    truth = np.maximum(0, series(np.linspace(0, 1, 2001)) - 2.5)
    np.testing.assert_allclose(propagate_uncertainty(emulator, samples=128).y_mean, 1.5 * truth.mean(axis=0), atol=0.03)

    total = 7 / 3 * (truth**2).mean(axis=0) - 2.25 * truth.mean(axis=0) ** 2
    by_x = sobol_indices(emulator, samples=128).first_order.sel(output="y", input="x")
    assert by_x.item() == pytest.approx(2.25 * truth.var(axis=0).sum() / total.sum(), abs=0.1)

    draws = sample_functions(emulator, at, draws=400).y
    assert draws.min() == 0
    np.testing.assert_allclose(draws.mean("draw"), emulator.predict(at).y, atol=0.02)

    seen = 1.5 * np.maximum(0, series(np.array([0.2]))[0] - 2.5)
    matched = history_match(emulator, {"y": seen}, error={"y": 0.02}, points={"x": [0.2, 0.9], "a": [1.5, 1.5]})
    assert matched.plausible.values.tolist() == [True, False]


def test_a_gp_that_reads_it_as_a_number_is_refused(fitted):
    reader = Node.fit("reader", {"y": TIME, "z": TIME**2}, ["y"], ["z"])
    with pytest.raises(EmulationError, match='"y" of formula "f" is a field, so model "reader" must read its comp'):
        LinkedGaSP([*fitted, Node.exact("f", {"y": "2 * T"}), reader])


def test_a_formula_that_reads_it_in_a_loop_is_refused():
    nodes = [
        Node.exact("f", {"y": "z * [1, 2] + a"}, encodings={"y": Encoding(dims=["k"])}),
        Node.exact("back", {"z": "mean(y) / 4"}),
    ]
    for ordered in (nodes, nodes[::-1]):
        with pytest.raises(EmulationError, match='"y" of formula "f" is a field, which .* in a loop'):
            LinkedGaSP(ordered, ["z"], guesses={"z": 0})
