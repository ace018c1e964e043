"""No answer depends on the units of the variables, on how the points are chunked, or on rounding error."""

import numpy as np
import pytest
import xarray as xr
from small_emulators import exact, node, rough

from emulation import (
    EmulationError,
    EmulationWarning,
    Encoding,
    LinkedGaSP,
    Node,
    exceedance,
    optimise,
    propagate_uncertainty,
    sobol_indices,
)
from emulation._support import read_goal

A, B = np.random.default_rng(1).random((2, 16))


@pytest.fixture(scope="module")
def steel():
    domain = {"E": (1e11, 3e11), "nu, xy": (0.1, 0.5)}
    return LinkedGaSP([exact("y", lambda **x: x["E"] / 1e10 + 50 * x["nu, xy"], **domain)], domain=domain)


@pytest.mark.parametrize(("family", "extra", "factor"), [("normal", "", 1), ("t", ", df=20", 20 / 18)])
def test_a_joint_law_may_mix_units(steel, family, extra, factor):
    law = f"multivariate_{family}([2e11, 0.3], [[1e20, -1e8], [-1e8, 4e-4]]{extra})"
    stored = read_goal({"laws": {("E", "nu, xy"): law}}, steel).spec
    # Each of the two terms has a variance of 1, and their correlation is -0.5.
    assert read_goal(stored).answer(steel, samples=2048).from_inputs.item() == pytest.approx(factor, rel=0.08)


@pytest.mark.parametrize("matrix", ["[[1e20, 3e8], [3e8, 4e-4]]", "[[1e20, 1e8], [0, 4e-4]]", "[[1e20, 0], [0, -1]]"])
def test_a_matrix_that_is_no_covariance_is_refused_in_any_units(steel, matrix):
    with pytest.raises(EmulationError, match="not a valid covariance"):
        propagate_uncertainty(steel, {"E, nu, xy": f"multivariate_normal([2e11, 0.3], {matrix})"})


def test_a_level_or_a_sample_in_another_unit_is_refused():
    metres = dict.fromkeys("aby", Encoding(unit="m"))
    fitted = Node.fit("f", {"a": A, "b": B, "y": A - B}, ["a", "b"], ["y"], encodings=metres, trend="linear")
    emulator = LinkedGaSP([fitted], domain=dict.fromkeys("ab", (0, 1)))
    level = xr.DataArray(0.5, attrs={"units": "mm"})
    for question in [
        lambda: exceedance(emulator, {"y": level}),
        lambda: read_goal({"threshold": {"y": level}}, emulator),
        lambda: optimise(emulator, "y", fixed={"a": level}),
        lambda: propagate_uncertainty(emulator, {"a": level.expand_dims(row=3)}),
    ]:
        with pytest.raises(EmulationError, match="mm"):
            question()
    grid = xr.DataArray(A.reshape(4, 4), dims=["i", "j"])
    assert propagate_uncertainty(emulator, {"a": grid, "b": grid.T}, samples=64).from_inputs.item() < 1e-12


def on_square(values):
    fitted = Node.fit("f", {"a": A, "b": B, "y": values}, ["a", "b"], ["y"])
    return LinkedGaSP([fitted], domain=dict.fromkeys("ab", (0, 1)))


@pytest.mark.parametrize("total", [0, 5])
def test_rounding_error_has_no_sobol_indices(total):
    emulator = on_square((900 * A + 31 * B + total) - 900 * A - 31 * B)
    with pytest.warns(EmulationWarning, match="rounding error"):
        assert not sobol_indices(emulator, samples=64).total_order_high.any()


def test_small_values_and_a_fields_other_cells_keep_their_indices():
    assert sobol_indices(on_square(1e-14 * A), samples=256).total_order.values[0] == pytest.approx([1, 0], abs=0.02)
    series = np.column_stack([(900 * A + 31 * B + 5) - 900 * A - 31 * B, B])
    by_cell = sobol_indices(on_square(series), samples=256).y_total_order.values
    assert by_cell == pytest.approx(np.array([[0, 0], [0, 1]]), abs=0.02)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_draws_at_equal_points_are_independent_in_every_chunk(is_lazy):
    x = xr.DataArray(np.full((2, 300), 0.3), dims=["row", "column"])
    draws = rough(5)[0].sample({"x": x.chunk(row=1, column=150) if is_lazy else x}, 500, outputs="w").w
    assert len(np.unique(draws.values[..., 0])) == x.size and np.array_equal(draws.values, draws.values)


def test_a_gradient_holds_where_nodes_read_an_input_on_different_scales():
    x = np.geomspace(1e-2, 1e3, 7)
    first = Node.fit("f", {"x": x, "w": np.cos(np.log(x))}, ["x"], ["w"], logged=["x"])
    second = node("y", lambda w, x: w * w + x / 1e3, 20, w=(-2, 2), x=(0, 1e3))
    emulator = LinkedGaSP([first, second])
    at = np.array([0.03, 4.0, 300.0])
    above, below = (emulator.predict({"x": at * (1 + step)}).y.values for step in (1e-3, -1e-3))
    assert at * emulator.gradient({"x": at}).y.values[:, 0] == pytest.approx((above - below) / 2e-3, abs=2e-3)
