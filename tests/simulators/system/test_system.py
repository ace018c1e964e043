import math
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy.special import lambertw

from simulators import DefinitionError, Input, Model, SimulatorError, System, Variable, load


def model(name, inputs, outputs, **options):
    return Model(name, None, inputs=list(inputs), outputs=list(outputs), **options)


def test_the_graph_follows_from_names_in_any_order():
    system = System(
        {"x": (0, 1)},
        [
            Model("last", lambda x, b, c, scale=10: scale * (x + b + c), outputs=["y"]),
            Model("middle", lambda a: {"c": -a, "b": 3 * a, "spare": None}, outputs=["b", "c"]),
            Model("first", lambda x: np.array([x + 1, 7]), outputs=["a", "z"]),
        ],
    )
    assert list(system.models) == ["first", "middle", "last"]
    assert system.outputs == ("y", "z")
    assert system.evaluate({"x": [0, 1]}).y.values.tolist() == [20, 50]


def test_evaluate_keeps_a_grid():
    grid = load("synthetic").evaluate(xr.Dataset(coords={"x1": [0.0, 1.0, 2.0], "x2": [0.0, 1.0]}))
    assert grid.y.dims == ("x1", "x2")
    assert grid.y.sel(x1=1, x2=0).item() == pytest.approx(((30 + 5 * math.sin(5)) * 5 - 100) / 6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: [model("a", "x", ["P_ACS"]), model("b", ["P_acs"], "y")],
            '"b" reads "P_acs".*"P_ACS", an output of "a"',
        ),
        (lambda: [model("a", "x", "y"), model("b", "x", "y")], '"y" is produced by both "a" and "b"'),
        (lambda: [model("a", "xv", "u"), model("b", "u", "vy")], r"cycle: a -\(u\)-> b -\(v\)-> a"),
        (lambda: [model("a", "x", "u"), model("a", "u", "y")], 'Two models are named "a"'),
        (lambda: [model("a", "u", "x")], '"x" is an input of the system'),
        (lambda: [model("a", "x", ["status"])], '"status" is a column'),
        (lambda: [model("a", "x", "")], '"a".*no outputs'),
        (lambda: [model("a", "x", "y", cost=-1)], "cost must be a positive"),
        (lambda: [model("a", "x", "y", timeout=1, isolate=False)], "timeout cannot be enforced when isolate is off"),
        (lambda: [Model("a", lambda t: t, inputs=["x"], outputs=["y"])], r"takes \(t\)"),
        (lambda: [Model("a", "./program", inputs=["x"], outputs=["y"])], "such as Command"),
    ],
)
def test_wiring_mistakes_are_named(build, message):
    with pytest.raises(DefinitionError, match=message):
        System({"x": (0, 1)}, build())


@pytest.mark.parametrize("span", [(1, 0), (0, 0), (0, math.inf), (0, math.nan), (0,), 3, ("0", "1")])
def test_a_bad_range_names_its_input(span):
    with pytest.raises(DefinitionError, match='"x"'):
        System({"x": span}, [model("a", "x", "y")])


def test_a_log_range_is_positive_and_geometric():
    assert Input(0.01, 100, log=True).at(0.75) == pytest.approx(10)
    with pytest.raises(DefinitionError, match="log"):
        Input(0, 1, log=True)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "None"),
        (math.nan, "not finite"),
        ([1, 2], "2 values"),
        ({"z": 1}, 'no "y"'),
        ("1", "not a real"),
        (1j, "not a real"),
    ],
)
def test_unusable_results_fail_with_a_reason(result, message):
    with pytest.raises(SimulatorError, match=message):
        Model("a", lambda x: result, outputs=["y"]).run({"x": 1})


def loop(gain):
    models = [Model("a", lambda x, v: x + gain * v, outputs=["u"]), Model("b", lambda u: u + 1, outputs=["v"])]
    return System({"x": (0, 1)}, models, ["u"], guesses={"v": 0})


@pytest.mark.parametrize("gain", [0.5, 0.9999, -1, -100, 2])
def test_a_linear_loop_is_solved_whatever_its_gain(gain):
    assert loop(gain).evaluate({"x": [0, 1]}).u.values == pytest.approx([(x + gain) / (1 - gain) for x in (0, 1)])


def closed(function, guess):
    models = [Model("a", function, ["x", "v"], ["u"]), Model("b", lambda u: u, outputs=["v"])]
    return System({"x": (0, 4)}, models, ["u"], guesses={"v": guess})


@pytest.mark.parametrize(
    ("function", "guess", "expected"),
    [
        (lambda x, v: 3.9 * v * (1 - v), 0.4, 1 - 1 / 3.9),  # chaos
        (lambda x, v: 2 * v - v**3 / 3, 0.1, 3**0.5),  # the nearest root repels
        (lambda x, v: 2 * v - v**3 / 3, -0.1, -(3**0.5)),
        (lambda x, v: 10 - 9 * math.sqrt(v), 4, 1),  # plain iteration leaves the domain
    ],
)
def test_a_loop_is_solved_where_the_guess_leads(function, guess, expected):
    assert closed(function, guess).evaluate({"x": 1}).u.item() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, v: x + v,
        lambda x, v: x + v * v,
        lambda x, v: x * math.exp(v),
        lambda x, v: v + x / (1 + v),
        lambda x, v: v + math.exp(-v),
    ],
)
def test_a_loop_with_no_solution_is_said_not_to_converge(function):
    with pytest.raises(SimulatorError, match="did not converge"):
        closed(function, 0).evaluate({"x": 1})


@pytest.mark.parametrize("gain", [1, 3])
def test_a_loop_is_solved_as_far_as_six_printed_digits_allow(gain):
    x = np.linspace(1, 2, 20)
    solved = closed(lambda x, v: float(f"{gain * x * math.exp(-v):.6g}"), 1).evaluate({"x": x})
    assert solved.u.values == pytest.approx(lambertw(gain * x).real, rel=3e-5)


def test_models_outside_a_loop_run_once_and_a_field_may_be_fed_back():
    calls = []
    models = [
        Model("after", lambda v: calls.append("after") or v.sum(), outputs=["y"]),
        Model("a", lambda p, v: p - 3 * v[::-1], outputs=["u"]),
        Model("b", lambda u: u + np.arange(2), outputs=["v"]),
        Model("before", lambda x: calls.append("before") or 2 * x, outputs=["p"]),
    ]
    variables = dict.fromkeys("uv", Variable(dims=["i"]))
    solved = System({"x": (0, 1)}, models, ["y"], guesses={"v": [0, 0]}, variables=variables).evaluate({"x": 1})
    assert solved.v.values.ravel() == pytest.approx(np.linalg.solve([[1, 3], [3, 1]], [2, 3]))
    assert calls == ["before", "after"]
    with pytest.raises(DefinitionError, match="coords, or an array"):
        System({"x": (0, 1)}, models, ["y"], guesses={"v": 0}, variables=variables)


def test_a_cut_holds_the_link_and_reports_its_error():
    cut = loop(0.5).cut(["v"])
    assert cut.loop is None
    assert cut.evaluate({"x": [0, 1]}).u.values == pytest.approx([1.5, 2.5])
    assert loop(0.5).difference(cut, 400)["u"] == pytest.approx(12**-0.5 / 2, rel=0.01)
    assert loop(0.5).cut([("u", "b")]).evaluate({"x": 0}).u.item() == pytest.approx(1.5)


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, simulators; print({'numpy', 'xarray', 'dask', 'emulation'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
