"""One fitted node at several uses. The expected values come from the GP's dense posterior covariance."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from emulation import (
    EmulationError,
    GaSP,
    LinkedGaSP,
    Node,
    cross_validate,
    exceedance,
    leave_one_out,
    optimise,
    outliers,
    sample_functions,
)
from emulation._sampling import independent_errors, linearise_scalar
from emulation._sampling._noisy import draws_averaged_over_noise

RUNS = np.linspace(0, 1, 7)
CELLS = np.linspace(0, 1, 12)


def step(x):
    return 0.25 + 0.6 * x + 0.08 * np.sin(5 * x)


@pytest.fixture(scope="module")
def first():
    return Node("first", ["x"], {"a": GaSP.fit(RUNS, step(RUNS), ranges=[0.8])})


def linear(name, inputs, output, *slopes):
    """A node that is exactly a weighted sum of its inputs."""
    x = np.random.default_rng(0).uniform(-1, 2, (12, len(inputs)))
    return Node(name, inputs, {output: GaSP.fit(x, x @ slopes, trend="linear", ranges=[1.0] * len(inputs))})


def side_by_side(first, second_input="z"):
    second = first.at("second", [second_input], ["b"])
    return LinkedGaSP([first, second, linear("add", ["a", "b"], "sum", 1, 1), linear("sub", ["a", "b"], "gap", 1, -1)])


def in_a_row(first):
    return LinkedGaSP([first, first.at("second", ["a"], ["b"]), first.at("third", ["b"], ["c"])])


def functions(gp, grid, draws):
    """Exact joint draws (draws, grid) of a GP."""
    values, vectors = np.linalg.eigh(gp.covariance(grid[:, None], grid[:, None]))
    normals = np.random.default_rng(1).normal(size=(draws, len(grid)))
    return gp.mean(grid[:, None]) + normals @ (vectors * np.sqrt(values.clip(0))).T


def apply(drawn, grid, x):
    """Each drawn function at its own x, by linear interpolation."""
    position = (x - grid[0]) / (grid[1] - grid[0]) + np.zeros(len(drawn))
    below = position.astype(int)
    rows = np.arange(len(drawn))
    return drawn[rows, below] + (position - below) * (drawn[rows, below + 1] - drawn[rows, below])


GRID = np.linspace(0, 1, 201)


@pytest.fixture(scope="module")
def drawn(first):
    return functions(first.outputs["a"], GRID, 10_000)


def test_at_one_input_the_sum_has_four_times_the_variance_and_the_difference_none(first):
    emulator = side_by_side(first, "x")
    points = {"x": np.array([0.08, 0.4, 0.93])}
    alone = first.outputs["a"].predict(points["x"]).variance
    predicted = emulator.predict_arrays(points)
    np.testing.assert_allclose(predicted["sum_variance"], 4 * alone, rtol=1e-4)
    assert (predicted["gap_variance"] < 1e-6 * alone).all()
    for draws in (
        emulator.sample(points, 50, outputs=["a", "b"]),
        sample_functions(emulator, points, outputs=["a", "b"]),
    ):
        np.testing.assert_allclose(draws.a, draws.b, rtol=1e-12)
        assert (draws.a.std("draw") > 0.5 * np.sqrt(alone)).all()


def test_questions_see_that_the_errors_of_two_uses_cancel(first):
    emulator = LinkedGaSP(side_by_side(first, "x").nodes.values(), domain={"x": (0, 1)})
    sd = np.sqrt(first.outputs["a"].predict([0.42]).variance.item())
    best = optimise(emulator, "a - b + (x - 0.42)**2")
    assert best.optimum_high - best.optimum_low < 0.01 * sd
    assert exceedance(emulator, {"gap": 0.05 * sd}).probability_high.item() < 1e-3


def test_draws_that_are_averaged_over_noise_share_the_error():
    gp = GaSP.fit(RUNS, step(RUNS), ranges=[0.8], nugget=1e-3)
    emulator = side_by_side(Node("first", ["x"], {"a": gp}), "x")
    draws = draws_averaged_over_noise(emulator, {"x": np.array([0.4])}, ["a", "b"], 2000, np.random.default_rng(0))
    np.testing.assert_allclose(draws["a"], draws["b"], rtol=1e-10)
    assert draws["a"].var() == pytest.approx(gp.covariance([0.4], [0.4]).item(), rel=0.1)


def test_one_gasp_in_two_plain_nodes_has_independent_errors(first):
    copy = Node("second", ["x"], {"b": first.outputs["a"]})
    emulator = LinkedGaSP([first, copy, linear("add", ["a", "b"], "sum", 1, 1)])
    alone = first.outputs["a"].predict([0.4]).variance
    np.testing.assert_allclose(emulator.predict_arrays({"x": [0.4]})["sum_variance"], 2 * alone, rtol=1e-4)


@pytest.mark.parametrize("noisy", [False, True])
def test_uses_side_by_side_have_the_posterior_covariance_and_independent_noise(noisy):
    gp = GaSP.fit(RUNS, step(RUNS), ranges=[0.8], nugget=1e-3 if noisy else None)
    emulator = side_by_side(Node("first", ["x"], {"a": gp}))
    points = {"x": np.array([0.08, 0.4, 0.4, 0.1]), "z": np.array([0.25, 0.45, 0.4, 0.9])}
    at_x, at_z = gp.predict(points["x"]), gp.predict(points["z"])
    between = np.diag(gp.covariance(points["x"], points["z"]))
    predicted = emulator.predict_arrays(points, noise=True)
    sampled = emulator.sample(points, 10_000)
    known = emulator.propagate(points)
    errors = independent_errors(known, 10_000, np.random.default_rng(0))
    tiny = 1e-5 * at_x.variance.max()
    for name, sign in (("sum", 1), ("gap", -1)):
        expected = at_x.variance + at_z.variance + 2 * sign * between
        noise = at_x.noise + at_z.noise
        np.testing.assert_allclose(predicted[f"{name}_variance"], expected, rtol=1e-3, atol=tiny)
        np.testing.assert_allclose(predicted[f"{name}_noise"], noise, rtol=1e-3, atol=tiny)
        np.testing.assert_allclose(sampled[name].var("draw"), expected, rtol=0.06, atol=tiny)
        quantity = linearise_scalar(known, name)
        np.testing.assert_allclose(quantity.variance, expected - noise, rtol=1e-3, atol=tiny)
        np.testing.assert_allclose(quantity.with_errors(errors).var(axis=1), expected - noise, rtol=0.06, atol=tiny)
    shares = emulator.decompose(points)["gap"]
    assert (shares >= 0).all()
    np.testing.assert_allclose(shares.sel(model=["first", "second"]).sum("model"), predicted["gap_variance"], atol=tiny)


def test_uses_in_a_row_agree_with_draws_of_one_function(first, drawn):
    emulator = in_a_row(first)
    x = np.array([0.1, 0.45, 0.58, 0.75])
    truth = np.array([apply(drawn, GRID, apply(drawn, GRID, apply(drawn, GRID, each))) for each in x])
    predicted = emulator.predict_arrays({"x": x})
    np.testing.assert_allclose(predicted["c_variance"], truth.var(axis=1), rtol=0.06)
    assert (np.abs(predicted["c"] - truth.mean(axis=1)) < 0.1 * truth.std(axis=1)).all()
    np.testing.assert_allclose(emulator.sample({"x": x}, 10_000).c.var("draw"), truth.var(axis=1), rtol=0.08)
    whole = sample_functions(emulator, {"x": x}, 10_000).c.values
    np.testing.assert_allclose(np.cov(whole), np.cov(truth), atol=0.08 * truth.var(axis=1).max())
    np.testing.assert_allclose(emulator.decompose({"x": x}).c.sum("model"), predicted["c_variance"])
    # The test has teeth: independent errors would give another answer.
    apart = LinkedGaSP([replace(node, same_as=None) for node in emulator.nodes.values()])
    assert apart.predict_arrays({"x": x})["c_variance"][2] < 0.7 * truth[2].var()


def test_the_correlation_is_averaged_over_inputs_that_are_wide(first, drawn):
    source = Node(
        "source",
        ["u"],
        {
            "x": GaSP.fit(
                np.repeat(RUNS, 4), np.repeat(RUNS, 4) + np.tile([-0.05, 0.05], 14), ranges=[3.0], nugget="auto"
            )
        },
    )
    nodes = [source, source.at("again", ["u"], ["z"]), *side_by_side(first).nodes.values()]
    known = LinkedGaSP(nodes).propagate({"u": np.array([0.42])})
    x, z = np.random.default_rng(0).normal(known["x"].moments.mean, np.sqrt(known["x"].noise), (2, len(drawn)))
    errors = drawn - first.outputs["a"].mean(GRID[:, None])
    expected = np.corrcoef(apply(errors, GRID, x), apply(errors, GRID, z))[0, 1]
    assert expected < 0.9
    assert known["b"].shared.correlations["a"] == pytest.approx(expected, abs=0.08)


def test_two_uses_in_a_loop_agree_with_draws_of_one_function(first, drawn):
    nodes = [linear("mix", ["u", "b"], "x", 0.5, 0.5), first, first.at("second", ["a"], ["b"])]
    after = first.at("after", ["b"], ["c"])
    emulator = LinkedGaSP([*nodes, after], ["b", "c"], guesses={"b": 0.5})
    b = 0.5
    for _ in range(15):
        b = apply(drawn, GRID, apply(drawn, GRID, 0.5 * 0.55 + 0.5 * b))
    predicted = emulator.predict_arrays({"u": 0.55})
    sampled = emulator.sample({"u": 0.55}, 5000)
    for name, truth in (("b", b), ("c", apply(drawn, GRID, b))):
        assert predicted[f"{name}_variance"] == pytest.approx(truth.var(), rel=0.06)
        assert sampled[name].var().item() == pytest.approx(truth.var(), rel=0.1)


def test_the_gradient_through_uses_matches_differences_of_the_mean(first):
    emulator = in_a_row(first)
    below, above = emulator.predict_arrays({"x": [0.42 - 1e-5, 0.42 + 1e-5]}, variance=False)["c"]
    assert emulator.gradient({"x": 0.42}).c.item() == pytest.approx((above - below) / 2e-5, rel=1e-4)


@pytest.fixture(scope="module")
def fields():
    """A field is made, and then passes twice through one stage, so the stage reads its own output."""
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 9)
    patterns = np.array([np.sin(np.pi * CELLS), np.cos(np.pi * CELLS)])
    start = Node.fit(
        "start", {"x": x, "T0": np.c_[x, 0.5 * x**2] @ patterns}, ["x"], ["T0"], components={"T0": 2}, ranges=[3.0]
    )
    components = start.outputs["T0"].components
    scores = rng.uniform([-0.1, -0.1], [1.1, 0.6], (14, 2))
    after = (0.9 * scores + 0.04 * np.sin(4 * scores[:, ::-1])) @ patterns + 0.01 * np.sin(3 * scores[:, :1]) * CELLS**2
    runs = {"T0": scores @ patterns, "T1": after}
    stage = Node.fit(
        "stage", runs, ["T0"], ["T1"], readings={"T0": components}, components={"T1": components}, ranges=[1.5, 1.5]
    )
    return LinkedGaSP([start, stage, stage.at("again", ["T1"], ["T2"])])


def test_a_field_through_one_stage_twice_agrees_with_joint_draws(fields):
    points = {"x": [0.3, 0.7]}
    predicted = fields.predict(points)
    sampled = fields.sample(points, 8000).T2.var("draw")
    np.testing.assert_allclose(predicted.T2_variance, sampled, rtol=0.12)
    np.testing.assert_allclose(sample_functions(fields, points, 4000).T2.var("draw"), sampled, rtol=0.15)
    np.testing.assert_allclose(fields.decompose(points).T2.sum("model"), predicted.T2_variance)
    whole = fields.propagate({"x": np.array(points["x"])})["T2"].moments.variance
    np.testing.assert_allclose(whole, predicted.T2_variance.values.mean(axis=1), rtol=1e-3)
    apart = LinkedGaSP([replace(node, same_as=None) for node in fields.nodes.values()])
    assert apart.predict(points).T2_variance.mean() < 0.75 * sampled.mean()


def test_two_uses_at_one_input_draw_the_same_field_with_its_minor_components(fields):
    stage = fields.nodes["stage"]
    assert "T1[rest]" in stage.all_parts
    drawn = fields.with_nodes(stage.at("twin", ["T0"], ["U"])).sample({"x": 0.3}, 5, outputs=["T1", "U"])
    np.testing.assert_allclose(drawn.T1.values, drawn.U.values, rtol=1e-10)


def test_a_field_with_other_components_is_refused(fields):
    x = np.linspace(0, 1, 9)
    other = Node.fit("other", {"x": x, "V": np.outer(x, CELLS)}, ["x"], ["V"], ranges=[1.0])
    with pytest.raises(EmulationError, match='"twin" is the same as "stage", so it reads the field "V"'):
        fields.with_nodes(other, fields.nodes["stage"].at("twin", ["V"], ["U"]))


def test_a_saved_emulator_holds_the_runs_once_in_format_3(first, fields, tmp_path):
    for emulator in (fields, in_a_row(first)):
        emulator.save(tmp_path / "saved.nc")
        loaded = LinkedGaSP.load(tmp_path / "saved.nc")
        xr.testing.assert_allclose(loaded.predict({"x": 0.58}), emulator.predict({"x": 0.58}), rtol=1e-6, atol=0)
        assert repr(loaded) == repr(emulator)
    assert "third (same as first): c(b), 7 runs" in repr(loaded)
    saved = xr.load_dataset(tmp_path / "saved.nc", engine="h5netcdf")
    assert saved.attrs["linkgasp_format"] == 3
    assert len(saved.data_vars) == 2
    assert json.loads(saved.attrs["graph"])["nodes"][2]["outputs"] == {"a": "c"}


def test_a_run_that_is_expected_at_one_use_counts_at_all(first):
    emulator = in_a_row(first)
    believer = emulator.with_nodes(emulator.nodes["second"].expecting({"a": np.array([0.42])}))
    assert [node.simulator for node in believer.nodes.values()] == ["first"] * 3
    for name in "abc":
        assert believer[name].predict([0.42]).variance < 1e-4 * emulator[name].predict([0.42]).variance


def test_a_shared_gp_is_scored_once_and_a_system_run_leaves_all_its_uses():
    x = np.linspace(0.03, 0.97, 5)
    inputs = np.r_[x, step(x)]
    node = Node("first", ["x"], {"a": GaSP.fit(inputs, step(inputs), ranges=[0.8])}, settings={"ranges": [0.8]})
    emulator = LinkedGaSP([node, node.at("second", ["a"], ["b"])])
    assert leave_one_out(emulator).output.values.tolist() == ["a"]
    assert cross_validate(emulator, folds=2).output.values.tolist() == ["a"]

    scores = leave_one_out(emulator, {"x": x, "a": step(x), "b": step(step(x))})
    others = np.delete(inputs, [2, 7])
    without = Node("first", ["x"], {"a": node.outputs["a"].with_runs(others[:, None], step(others))})
    expected = LinkedGaSP([without, without.at("second", ["a"], ["b"])]).predict_arrays({"x": x[2]})
    assert scores["variance"].sel(output="b")[2].item() == pytest.approx(expected["b_variance"].item())


def test_an_outlier_is_listed_once():
    x = np.linspace(0, 1, 15)
    y = np.sin(3 * x)
    y[5] *= 10
    node = Node.fit("first", {"x": x, "a": y}, ["x"], ["a"])
    assert outliers(LinkedGaSP([node, node.at("second", ["z"], ["b"])])).output.values.tolist() == ["a"]


def test_uses_that_do_not_match_are_refused_by_name(first):
    second = first.at("second", ["a"], ["b"])
    with pytest.raises(EmulationError, match='"second" is the same as "first", whose inputs are x'):
        first.at("second", ["a", "z"], ["b"])
    with pytest.raises(EmulationError, match="keys of its outputs must be a"):
        first.at("second", ["a"], {"y": "b"})
    with pytest.raises(EmulationError, match="cannot be matched by position"):
        replace(first, unfitted={"y": "No run gave it."}).at("second", ["a"], ["b", "c"])
    with pytest.raises(EmulationError, match="no fitted node here"):
        LinkedGaSP([second])
    with pytest.raises(EmulationError, match="their runs, fits or scales differ"):
        LinkedGaSP([first.expecting({"x": np.array([0.4])}), second])
    with pytest.raises(EmulationError, match='so replace "second" too'):
        LinkedGaSP([first, second]).with_nodes(Node("first", ["x"], {"y": first.outputs["a"]}))


@pytest.mark.parametrize("form", ["product", "radial", "additive"])
def test_the_covariance_by_row_is_the_diagonal_of_the_covariance(form):
    x, a, b = np.random.default_rng(0).random((3, 20, 2))
    gp = GaSP.fit(x, np.sin(6 * x[:, 0] ** 3) + x[:, 1], trend="linear", form=form, ranges=[0.5, 1.0]).calibrated()
    np.testing.assert_allclose(gp.covariance_by_row(a, b), np.diag(gp.covariance(a, b)), atol=1e-9 * gp.variance)


def test_a_formula_sees_the_errors_of_two_uses_add_and_cancel(first):
    formula = Node.exact("both", {"total": "a + b", "gap": "a - b", "ratio": "a / b"})
    points = {"x": np.array([0.08, 0.4, 0.93])}
    predicted = LinkedGaSP([first, first.at("second", ["x"], ["b"]), formula]).predict_arrays(points)
    alone = first.outputs["a"].predict(points["x"]).variance
    np.testing.assert_allclose(predicted["total_variance"], 4 * alone, rtol=1e-3)
    assert (predicted["gap_variance"] < 1e-9 * alone).all()
    assert (predicted["ratio_variance"] < 1e-9 * alone).all()


def test_a_formula_between_two_uses_passes_on_the_correlation(first, drawn):
    nodes = [first, Node.exact("turn", {"w": "1.15 - a"}), first.at("second", ["w"], ["b"])]
    truth = apply(drawn, GRID, 1.15 - apply(drawn, GRID, 0.56))
    assert LinkedGaSP(nodes).predict_arrays({"x": 0.56})["b_variance"] == pytest.approx(truth.var(), rel=0.06)


def test_a_formula_of_one_field_at_two_uses_cancels_its_minor_components_too(fields):
    encodings = {name: fields.encoding("T1") for name in ("T1", "U")}
    lines = {"one": "mean(T1)", "total": "mean(T1 + U)", "gap": "max(T1) - max(U)"}
    emulator = fields.with_nodes(
        fields.nodes["stage"].at("twin", ["T0"], ["U"]), Node.exact("f", lines, encodings=encodings)
    )
    predicted = emulator.predict_arrays({"x": 0.3}, outputs=list(lines))
    assert predicted["total_variance"] == pytest.approx(4 * predicted["one_variance"], rel=0.01)
    assert predicted["gap_variance"] < 0.01 * predicted["one_variance"]


@pytest.mark.long
def test_the_covariance_by_row_of_a_blend_over_cells_is_the_diagonal_of_its_covariance():
    x, a = np.random.default_rng(0).random((2, 4200, 2))
    gp = GaSP.fit(x, np.sin(9 * x[:, 0]) + x[:, 1], ranges=[0.2, 0.5])
    assert gp.in_cells
    expected = np.diag(gp.covariance(a[:50], a[:50] + 0.02))
    np.testing.assert_allclose(gp.covariance_by_row(a[:50], a[:50] + 0.02), expected, atol=1e-4 * expected.max())
