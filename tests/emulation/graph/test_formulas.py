"""Formulas in a linked emulator, against quadrature, closed forms and Monte Carlo on the same GPs."""

import json
import pickle
import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, optimize, stats

import emulation
from emulation import EmulationError, EmulationWarning, Encoding, LinkedGaSP, Node

X = np.array([0.13, 0.37, 0.62, 0.88])
TIME = np.linspace(0, 1, 40)


def fitted(name, function, runs=6, reads="x", span=(0, 1), **settings):
    x = np.linspace(*span, runs)
    settings = {"kernel": "matern-2.5", "ranges": [0.4 * (span[1] - span[0])]} | settings
    return Node.fit(f"makes {name}", {reads: x, name: function(x)}, [reads], [name], **settings)


@cache
def w():
    return fitted("w", lambda x: np.sin(5 * x))


@cache
def v():
    return fitted("v", lambda x: 3 + np.cos(4 * x))


def pulse(x, k):
    return (1 + k[:, None]) * np.exp(-(((TIME - 0.3 - 0.4 * x[:, None]) / 0.2) ** 2))


@cache
def series(components=3, reads="x"):
    x, k = stats.qmc.LatinHypercube(2, rng=0).random(14).T
    runs = {reads: x, "k": k, "T": pulse(x, k)}
    options = {"encodings": {"T": Encoding(dims=["time"])}, "components": {"T": components}, "ranges": [0.6, 2]}
    return Node.fit("cell", runs, [reads, "k"], ["T"], **options)


def linked(*nodes, **lines):
    return LinkedGaSP([*nodes, Node.exact("formula", lines)])


def normal(node, x=X):
    """The mean and the standard deviation of a node's one output."""
    predicted = next(iter(node.outputs.values())).predict(x[:, None])
    return predicted.mean, np.sqrt(predicted.variance)


def hinge(distance):
    """The mean and variance of max(0, z - distance)."""
    mean = stats.norm.pdf(distance) - distance * stats.norm.sf(distance)
    return mean, stats.norm.sf(distance) - distance * mean - mean**2


def assert_agrees(predicted, name, draws, tolerance):
    """Compare with draws (points, draws), in units of their standard deviation."""
    assert np.abs((predicted[name] - draws.mean(axis=1)) / draws.std(axis=1)).max() < tolerance
    assert predicted[f"{name}_variance"] == pytest.approx(draws.var(axis=1), rel=3 * tolerance)


def differences(emulator, points, name, step):
    def mean(key, change):
        return emulator.predict_arrays(points | {key: points[key] + change}, outputs=[name])[name]

    return np.column_stack([(mean(key, step) - mean(key, -step)) / (2 * step) for key in emulator.inputs])


# Moments.


@pytest.mark.parametrize("distance", [-2, 0, 1, 2, 3])
def test_a_kink_has_its_closed_form_moments_and_expected_slope(distance):
    mean, sd = normal(w())
    known = linked(w(), y="max(0, w - limit)").propagate({"x": X, "limit": mean + distance * sd})["y"]
    assert known.moments.mean == pytest.approx(sd * hinge(distance)[0], rel=3e-3)
    assert known.moments.variance == pytest.approx(sd**2 * hinge(distance)[1], rel=3e-3)
    assert known.sensitivity["w"] == pytest.approx(stats.norm.sf(distance), rel=3e-3)
    assert known.fractions.keys() == {"makes w"} and known.fractions["makes w"] == pytest.approx(1)


def test_a_ratio_agrees_with_monte_carlo():
    rng = np.random.default_rng(0)
    a, b = (rng.normal(*normal(node), (200_000, 4)).T for node in (w(), v()))
    assert_agrees(linked(w(), v(), y="w / v").predict_arrays({"x": X}), "y", a / b, 0.01)


@pytest.mark.parametrize("uncertain_input", [False, True])
def test_reductions_of_a_field_agree_with_monte_carlo(uncertain_input):
    nodes = [fitted("u", lambda x: 0.2 + 0.6 * x**2, 7), series(reads="u")] if uncertain_input else [series()]
    points = {"x": X, "k": X[::-1]}
    T = LinkedGaSP(nodes).sample(points, 20_000)["T"].values
    predicted = linked(*nodes, peak="max(T)", step="T[21] - T[20]").predict_arrays(points)
    assert_agrees(predicted, "peak", T.max(axis=1), 0.04)
    assert_agrees(predicted, "step", T[:, 21] - T[:, 20], 0.04)


def test_one_cell_has_the_fields_own_variance_and_its_minor_components_count():
    emulator = linked(series(components=1), cell="T[30]")
    points = {"x": X, "k": X}
    result = emulator.predict_arrays(points, outputs=["T", "cell"])
    assert result["cell"] == pytest.approx(result["T"][:, 30])
    assert result["cell_variance"] == pytest.approx(result["T_variance"][:, 30])
    known = emulator.propagate(points)
    share_of_rest = emulator["T"].shares[-1, 30] * known["T[rest]"].source
    assert known["cell"].sensitivity["T[rest]"] ** 2 * known["T[rest]"].source == pytest.approx(share_of_rest)


def test_a_masked_map_on_a_log_scale_is_read_in_natural_units():
    x = np.linspace(0, 1, 8)
    maps = np.exp(x[:, None, None] * np.arange(6.0).reshape(2, 3))
    maps[:, 1, 2] = np.nan
    node = Node.fit("f", {"x": x, "M": maps}, ["x"], ["M"], encodings={"M": Encoding("log", dims=["row", "column"])})
    result = linked(node, top="max(M)", row="sum(M[1, :])").predict_arrays({"x": x[2:4]})
    assert result["top"] == pytest.approx(np.exp(4 * x[2:4]), rel=1e-4)
    assert result["row"] == pytest.approx(np.exp(3 * x[2:4]) + np.exp(4 * x[2:4]), rel=1e-4)


def test_a_points_result_is_its_own_and_is_continuous():
    emulator = linked(w(), series(), y="max(0, max(T) + w - 1.5)")
    x = np.linspace(0.39, 0.41, 41)  # through a run of w, where its variance vanishes
    together = emulator.predict_arrays({"x": x, "k": 0.4})
    alone = emulator.predict_arrays({"x": x[7], "k": 0.4})
    for name in together:
        assert alone[name] == pytest.approx(together[name][7], rel=1e-9)
        assert np.abs(np.diff(together[name], 2)).max() < 0.02 * np.ptp(together[name])


def test_correlated_inputs_cancel_and_their_ancestor_is_not_blamed():
    double = fitted("d", lambda w: 2 * w, 12, "w", (-2, 2), trend="linear")
    emulator = linked(w(), v(), double, y="d - 2 * w + v")
    assert emulator.predict_arrays({"x": X})["y_variance"] == pytest.approx(normal(v())[1] ** 2, rel=1e-4)
    shares = emulator.decompose({"x": X}).y
    assert shares.sel(model="makes v").values == pytest.approx(shares.sum("model").values, rel=1e-4)
    assert not shares.sel(model="formula").any()


def test_two_uses_of_one_model_add_and_cancel():
    emulator = linked(w(), w().at("again", ["x"], ["w2"]), total="w + w2", gap="w - w2")
    result = emulator.predict_arrays({"x": X})
    assert result["total_variance"] == pytest.approx(4 * normal(w())[1] ** 2)
    assert result["gap_variance"] == pytest.approx(0, abs=1e-14)


def test_two_uses_of_one_field_cancel_in_their_minor_components_too():
    emulator = linked(series(), series().at("again", ["x", "k"], ["T2"]), gap="max(abs(T - T2))")
    assert emulator.predict_arrays({"x": X, "k": X})["gap"] == pytest.approx(0, abs=1e-7)


def test_a_formula_reads_another_through_it():
    mean, _ = normal(w())
    first = Node.exact("first", {"excess": "max(0, w - limit)"})
    emulator = LinkedGaSP([w(), first, Node.exact("second", {"y": "sqrt(excess)**2 - max(0, w - limit)"})])
    result = emulator.predict_arrays({"x": X, "limit": mean})
    assert result["y"] == pytest.approx(0, abs=1e-15) and result["y_variance"] == pytest.approx(0, abs=1e-30)


def test_a_formula_of_inputs_and_choices_is_exact_and_feeds_a_gp():
    first = Node.exact("first", {"u": 'a * g * {"low": 1, "high": 2}[gear]'}, constants={"g": 0.5})
    last = fitted("y", np.sin, 9, "u")
    emulator = LinkedGaSP([last, first], encodings={"gear": Encoding(choices=["low", "high"])})
    result = emulator.predict_arrays({"a": X, "gear": ["low", "high"] * 2}, outputs=["u", "y"], interval=0.9)
    u = X * [0.5, 1, 0.5, 1]
    assert result["u"].tolist() == result["u_low"].tolist() == u.tolist() and not result["u_variance"].any()
    assert result["y"] == pytest.approx(normal(last, u)[0])
    assert result["y_variance"] == pytest.approx(normal(last, u)[1] ** 2, rel=1e-6)
    assert emulator.unvaried() == []


def test_a_gp_sees_the_nonlinear_covariance_of_two_formulas():
    a, b = np.random.default_rng(0).uniform(-1, 1, (2, 12))
    last = Node.fit("last", {"a": a, "b": b, "y": a - b}, ["a", "b"], ["y"], trend="linear", ranges=[1, 1])
    formulas = [Node.exact("first", {"a": "abs(w - c)"}), Node.exact("second", {"b": "0.9 * abs(c - w)"})]
    mean, sd = normal(w())
    result = LinkedGaSP([w(), *formulas, last]).predict_arrays({"x": X, "c": mean})
    assert result["y_variance"] == pytest.approx(0.01 * sd**2 * (1 - 2 / np.pi), rel=0.01)


def test_a_field_cancels_with_what_a_gp_made_of_one_of_its_cells():
    copy = fitted("c", lambda cell: cell, 12, "cell", (-1, 3), trend="linear")
    emulator = linked(series(components=1), Node.exact("pick", {"cell": "T[30]"}), copy, gap="c - T[30]")
    result = emulator.predict_arrays({"x": X, "k": X}, outputs=["cell", "gap"])
    assert np.all(result["gap_variance"] < 1e-6 * result["cell_variance"])


def test_a_constant_and_no_points_at_all_are_predicted():
    emulator = linked(w(), series(), y="max(T) / (w + 3)", three="3")
    result = emulator.predict_arrays({"x": X, "k": X})
    assert result["three"].tolist() == [3] * 4 and not result["three_variance"].any()
    assert emulator.sample({"x": X, "k": X}, 2).three.values.tolist() == [[3, 3]] * 4
    assert emulator.propagate({"x": X[:0], "k": X[:0]})["y"].moments.variance.shape == (0,)


def test_a_product_with_no_slopes_is_shared_between_its_factors():
    emulator = linked(w(), v(), series(), y="(w - a) * (v - b) + 0 * T[0]")
    shares = emulator.decompose({"x": X, "k": X, "a": normal(w())[0], "b": normal(v())[0]}).y
    fractions = (shares / shares.sum("model")).sel(model=["makes w", "makes v"])
    assert fractions.values == pytest.approx(0.5, abs=0.05)


def test_noise_passes_through():
    noisy = fitted("w", lambda x: x + 0.1 * np.random.default_rng(0).normal(size=30), 30, nugget=0.05)
    result = linked(noisy, y="3 * w").predict_arrays({"x": X}, outputs=["w", "y"], noise=True)
    assert result["w_noise"].min() > 0 and result["y_noise"] == pytest.approx(9 * result["w_noise"])


# Results.


def test_intervals_and_draws_keep_to_the_formulas_range():
    mean, sd = normal(w())
    emulator = linked(w(), y="max(0, w - limit)")
    points = {"x": X, "limit": mean}
    result = emulator.predict_arrays(points, interval=0.95)
    assert not result["y_low"].any() and result["y_high"] == pytest.approx(1.96 * sd, rel=2e-3)
    draws = emulator.sample(points, 20_000).y.values
    assert draws.min() == 0
    assert_agrees(result, "y", draws, 0.03)


@pytest.mark.parametrize("scale", ["log", "logit"])
def test_a_scale_changes_what_readers_see_and_not_the_natural_moments(scale):
    formula = Node.exact("formula", {"y": "0.01 + min(w**2, 0.9)"}, encodings={"y": Encoding(scale)})
    emulator = LinkedGaSP([w(), formula])
    plain = linked(w(), y="0.01 + min(w**2, 0.9)").predict_arrays({"x": X}, interval=0.9)
    for name, values in emulator.predict_arrays({"x": X}, interval=0.9).items():
        assert values == pytest.approx(plain[name])
    y = 0.01 + np.minimum(np.random.default_rng(0).normal(*normal(w()), (100_000, 4)).T ** 2, 0.9)
    assert_agrees(emulator.predict_arrays({"x": X}, encoded=True), "y", Encoding(scale).encode(y, "y"), 0.02)
    assert emulator.gradient({"x": X}).y.values == pytest.approx(differences(emulator, {"x": X}, "y", 1e-6), rel=2e-3)


def test_means_alone_threads_and_lazy_points_agree():
    emulator = linked(w(), y="abs(w)")
    x = np.linspace(0, 1, 300)
    expected = emulator.predict({"x": x}).y.values
    lazy = xr.DataArray(x, dims="point").chunk(100)
    for points, options in ((x, {"variance": False}), (x, {"threads": 2}), (lazy, {})):
        assert emulator.predict({"x": points}, **options).y.values == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("text", ["k * max(0, w - 0.6) / v", "max(T) * k + T[5]", "abs(k - 0.5) * c"])
def test_the_gradient_is_that_of_the_mean(text):
    first = Node.exact("first", {"u": "x**2 + c / 10"})
    emulator = linked(w(), v(), first, series(reads="u"), y=text)
    points = {"x": X, "k": X[::-1].copy(), "c": X / 2}
    expected = differences(emulator, points, "y", 1e-6)
    found = emulator.gradient(points, outputs=["y"]).y.values
    assert found == pytest.approx(expected, abs=0.01 * np.abs(expected).max())


def test_the_gradient_of_a_jump_is_that_of_its_chance():
    def chance(x, limit):
        return stats.norm.sf(limit, *normal(w(), x))

    mean, sd = normal(w())
    limit = mean + 0.7 * sd
    found = linked(w(), y="where(w > limit, 1, 0)").gradient({"x": X, "limit": limit}).y
    assert found.sel(input="x").values == pytest.approx((chance(X + 1e-6, limit) - chance(X - 1e-6, limit)) / 2e-6, 0.1)
    assert found.sel(input="limit").values == pytest.approx(-stats.norm.pdf(0.7) / sd, rel=0.1)


# Where a formula has no value, or no variance.


def test_moments_are_conditional_where_a_formula_may_be_undefined():
    mean, sd = normal(w())
    emulator = linked(w(), y="log(w - limit)")
    with pytest.warns(EmulationWarning, match=r'"y" of formula "formula" may be undefined at 4 of 4.*16%.*log.*scale'):
        result = emulator.predict_arrays({"x": X, "limit": mean - sd})
    expected = integrate.quad(lambda z: np.log(z) * stats.norm.pdf(z - 1), 0, 12)[0] / stats.norm.cdf(1)
    assert result["y"] == pytest.approx(np.log(sd) + expected, abs=0.01)


def test_what_depends_on_an_undefined_formula_is_nan_with_a_warning_and_a_pass_is_quiet():
    formula = Node.exact("formula", {"u": "sqrt(w + c)", "fine": "2 * w"})
    emulator = LinkedGaSP([w(), formula, fitted("y", np.sin, 9, "u", (0, 3))], outputs=["u", "y"])
    points = {"x": X, "c": np.array([5.0, -5, 5, 5])}
    for call in (emulator.predict, emulator.gradient, emulator.decompose, emulator.sample):
        with pytest.warns(EmulationWarning, match=r"is undefined at 1 of 4 points, such as .*c=-5.*sqrt") as caught:
            result = call(points)
        assert len(caught) == 1
        for name in "uy":
            assert np.isnan(result[name].values.reshape(4, -1)).all(axis=1).tolist() == [False, True, False, False]
    with pytest.warns(EmulationWarning, match="is undefined"):
        emulator.predict(points, variance=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        known = emulator.propagate(points)
        assert np.isfinite(emulator.predict_arrays(points, outputs=["fine"])["fine"]).all()
    assert known["y"].solved.tolist() == [True, False, True, True]
    assert all(np.isfinite([each.moments.mean, each.moments.variance, each.source]).all() for each in known.values())


def test_a_value_that_its_scale_cannot_take_is_undefined():
    emulator = LinkedGaSP([Node.exact("formula", {"y": "x - 0.2"}, encodings={"y": Encoding("log")})])
    with pytest.warns(EmulationWarning, match='"y" is on a log scale, so it cannot be -0.07'):
        assert np.isnan(emulator.predict_arrays({"x": X})["y"]).tolist() == [True, False, False, False]


@pytest.mark.parametrize("text", ["1 / (w - c)", "1 / (w - c)**2", "(w - c)**-1"])
def test_a_ratio_has_no_variance_where_its_denominator_may_be_zero(text):
    mean, sd = normal(w())
    emulator = linked(w(), y=text)
    points = {"x": X, "c": mean - sd * [0, 2, 3, 9]}
    with pytest.warns(EmulationWarning, match=r"has no variance at 3 of 4 points.*denominator.*w - c"):
        result = emulator.predict_arrays(points, interval=0.5)
    assert np.isinf(result["y_variance"]).tolist() == [True, True, True, False]
    assert np.isfinite([result["y"], result["y_low"], emulator.propagate(points)["y"].moments.variance]).all()


@pytest.mark.parametrize("text", ["clip(1 / (w - c), -9, 9)", "sin(w - c) / (w - c)", "1 / max(w - c, 0.001)"])
def test_a_guarded_ratio_keeps_its_variance(text):
    mean, sd = normal(w())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isfinite(linked(w(), y=text).predict_arrays({"x": X, "c": mean - 0.3 * sd})["y_variance"]).all()


# Loops.


@pytest.mark.parametrize("guesses", [{"u": 0.5}, {"y": 0.5}])
def test_a_loop_through_a_formula_has_its_solution_gradient_and_variance(guesses):
    gp = fitted("y", np.cos, 7, "u", (0, 2))
    formula = Node.exact("formula", {"u": "max(0.1, x + 0.5 * y)", "z": "2 * y"})
    emulator = LinkedGaSP([gp, formula], outputs=["u", "y", "z"], guesses=guesses)
    result = emulator.predict_arrays({"x": X}, interval=0.9)
    u = np.array([optimize.brentq(lambda u, x=x: x + 0.5 * normal(gp, np.array([u]))[0][0] - u, 0, 2) for x in X])
    slope = (normal(gp, u + 1e-6)[0] - normal(gp, u - 1e-6)[0]) / 2e-6
    assert result["u"] == pytest.approx(u, rel=1e-6)
    assert result["z_variance"] == pytest.approx((2 * normal(gp, u)[1] / (1 - 0.5 * slope)) ** 2, rel=1e-3)
    assert emulator.gradient({"x": X}).u.values[:, 0] == pytest.approx(1 / (1 - 0.5 * slope), rel=1e-3)
    assert not emulator.decompose({"x": X}).sel(model="formula").to_array().any()
    assert_agrees(result, "u", emulator.sample({"x": X}, 3000).u.values, 0.06)


def test_a_loop_of_formulas_alone_is_solved_exactly_and_says_where_it_cannot_be():
    nodes = [Node.exact("f", {"a": "sqrt(b + x)"}), Node.exact("g", {"b": "2 * a"})]
    emulator = LinkedGaSP(nodes, outputs=["a"], guesses={"b": 1.0})
    with pytest.warns(EmulationWarning, match="loop of f, g has no solution .* 1 of 3|undefined at 1 of 3") as caught:
        result = emulator.predict_arrays({"x": [3.0, 9999.0, -5.0]})
    assert len(caught) == 2
    assert result["a"] == pytest.approx([3, 101, np.nan], nan_ok=True) and not result["a_variance"][:2].any()


@pytest.mark.parametrize("guesses", [{"u": 0.5}, {"T": 0.5}])
def test_a_formula_in_a_loop_reads_the_whole_of_a_field(guesses):
    cell = series(components=2, reads="u")
    emulator = LinkedGaSP([cell, Node.exact("formula", {"u": "0.3 + 0.2 * T[12]"})], outputs=["u"], guesses=guesses)

    def solution(k):
        return optimize.brentq(lambda u: 0.3 + 0.2 * cell.outputs["T"].predict([[u, k]]).mean[0, 12] - u, 0, 1)

    result = emulator.predict_arrays({"k": X})
    u = np.array([solution(k) for k in X])
    assert result["u"] == pytest.approx(u, rel=1e-6)
    slopes = [(solution(k + 1e-4) - solution(k - 1e-4)) / 2e-4 for k in X]
    assert emulator.gradient({"k": X}).u.values[:, 0] == pytest.approx(slopes, rel=1e-3)
    at = [cell.outputs["T"].predict(np.column_stack([u + step, X])) for step in (-1e-5, 0, 1e-5)]
    gain = 0.2 * (at[2].mean - at[0].mean)[:, 12] / 2e-5
    assert result["u_variance"] == pytest.approx(0.04 * at[1].variance[:, 12] / (1 - gain) ** 2, rel=0.01)
    draws = emulator.sample({"k": X[:2]}, 1500, outputs=["u", "T"])
    assert draws.u.var("draw").values == pytest.approx(result["u_variance"][:2], rel=0.12)
    assert draws.u.values == pytest.approx(0.3 + 0.2 * draws["T"].values[:, 12], abs=1e-6)


def test_a_kink_in_a_loop_agrees_with_draws_and_keeps_its_range():
    gp = fitted("y", lambda u: np.cos(3 * u), 6, "u", (-1, 1))
    formula = Node.exact("formula", {"u": "0.1 + 0.2 * max(0, y + w - c)"})
    emulator = LinkedGaSP([w(), gp, formula], outputs=["u"], guesses={"u": 0.1})
    points = {"x": X, "c": normal(w())[0] + normal(gp, np.array([0.1]))[0]}
    result = emulator.predict_arrays(points, interval=0.95)
    assert result["u_low"] == pytest.approx(0.1)
    assert_agrees(result, "u", emulator.sample(points, 4000).u.values, 0.08)


def test_the_output_model_has_the_derivatives_of_its_propagated_mean():
    model = Node.exact("formula", {"y": "a**2 * b"}).outputs["y"]
    by_mean, by_covariance = model.mean_slopes(np.array([[1.0, 2.0]]), np.array([[0.04, 0.09]]))
    assert by_mean[0] == pytest.approx([4, 1.04], rel=1e-3)
    assert by_covariance[0] == pytest.approx(np.array([[2, 1], [1, 0]]), abs=1e-3)


# Storing, showing and validating.


def test_it_is_saved_as_text_in_format_3(tmp_path):
    formula = Node.exact(
        "formula",
        {"_peak": "max(T * weights)", "y": "_peak * where(on, 2, 1)", "other": "3"},
        outputs=["y"],
        constants={"weights": TIME},
        encodings={"y": Encoding("log", unit="K"), "on": Encoding(choices=[False, True])},
    )
    emulator = LinkedGaSP([formula, series()])
    emulator.save(tmp_path / "saved.nc")
    points = {"x": X, "k": X, "on": [True, False] * 2}
    for copy in (LinkedGaSP.load(tmp_path / "saved.nc"), pickle.loads(pickle.dumps(emulator))):
        xr.testing.assert_allclose(copy.predict(points), emulator.predict(points))
        assert "  formula: y(T, on), exact" in repr(copy)
    attrs = xr.load_dataset(tmp_path / "saved.nc").attrs
    assert attrs["linkgasp_format"] == 3 and json.loads(attrs["graph"])["nodes"][1]["kind"] == "formula"


def test_validation_goes_by_the_real_interval_and_takes_zero_variance():
    x = np.linspace(0.02, 0.98, 40)
    emulator = linked(w(), y="max(0, w - 0.5)", z="x / 3")
    runs = {"x": x, "y": np.maximum(0, np.sin(5 * x) - 0.5), "z": x * (1 / 3)}
    runs["y"][[3, 35]] += 1
    scores = emulation.validate(emulator, runs)
    result = emulator.predict_arrays(runs, interval=0.95)
    inside = (result["y_low"] <= runs["y"]) & (runs["y"] <= result["y_high"])
    assert scores.coverage.values == pytest.approx([inside.mean(), 1]) and inside.sum() == 38
    assert np.isfinite(scores.standardised_rms).all() and scores.standardised_rms.sel(output="z") == 0
    assert scores.predicted.sel(output="y").values == pytest.approx(result["y"])


def test_diagnostics_pass_over_a_formula_and_whole_runs_go_through_it():
    emulator = linked(w(), y="2 * w")
    x = np.linspace(0, 1, 6)
    runs = {"x": x, "w": np.sin(5 * x), "y": 2 * np.sin(5 * x)}
    for score in (emulation.leave_one_out, emulation.cross_validate):
        assert score(emulator).output.values.tolist() == ["w"]
    alone = emulation.leave_one_out(emulator)
    through = emulation.leave_one_out(emulator, runs)
    assert through.predicted.values == pytest.approx(2 * alone.predicted.values, abs=1e-6)
    assert through.standardised.values == pytest.approx(alone.standardised.values, abs=0.01)
    assert emulation.better_scales(emulator) == {} and not emulation.outliers(emulator).sizes["outlier"]
    with pytest.raises(EmulationError, match="Every model is a formula"):
        emulation.leave_one_out(linked(y="x"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Node.exact("f", {"y": "a +"}), 'Formula "f"'),
        (lambda: Node.exact("f", "a + 1"), "lines"),
        (lambda: Node.exact("f", {"y": "a + b"}, inputs=["a"]), 'reads "b", which is not in inputs'),
        (lambda: Node.exact("f", {"y": "a"}, outputs=[]), "has no output"),
        (lambda: Node.exact("f", {"y": "a"}, encodings={"y": "log"}), 'The encoding of "y"'),
        (lambda: linked(series(), y="T[40]"), 'Formula "formula".*40'),
        (lambda: LinkedGaSP([Node.exact("f", {"y": "max(T)"}, encodings={"T": Encoding(dims=["t"])})]), "no model"),
    ],
)
def test_a_bad_formula_is_refused_by_name(make, message):
    with pytest.raises(EmulationError, match=message):
        make()


@pytest.mark.filterwarnings("ignore::emulation.EmulationWarning")
@pytest.mark.parametrize(("lines", "guesses"), [({"v": "sqrt(0.5 - x)"}, {}), ({"v": "u**2 + x / 2"}, {"u": 0.0})])
def test_an_output_has_a_value_where_only_another_output_of_its_formula_has_none(lines, guesses):
    """v has a value below x = 0.5 alone, whether as a root or as the solution of a loop."""
    back = [Node.exact("back", {"u": "v"})] if guesses else []
    nodes = [w(), Node.exact("first", lines), *back, Node.exact("last", {"a": "2 * v", "b": "2 * w"})]
    result = LinkedGaSP(nodes, ["a", "b", "w"], guesses=guesses).predict({"x": X})
    np.testing.assert_array_equal(result.a.isnull(), X > 0.5)
    np.testing.assert_allclose(result.b, 2 * result.w)
