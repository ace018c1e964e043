"""Exact models in a system."""

import json
import math
import pickle
import re
import tomllib

import numpy as np
import pytest
import xarray as xr

from simulators import Choice, Command, DefinitionError, Formula, Input, Model, SimulatorError, System, Variable

LOSS = Model(
    "loss", Formula(_over="max(0, level - kerb)", damage="value * min(1, 2 * _over**2)"), constants={"kerb": 1.2}
)
SEWER = Model("sewer", lambda rain: 2 * rain, outputs=["level"])
BOX = {"rain": (0, 1), "value": (1, 3)}


def test_a_formula_takes_its_variables_from_its_text_and_is_no_simulator():
    system = System(BOX, [LOSS, SEWER])
    assert (LOSS.inputs, LOSS.outputs) == (("level", "value"), ("damage",))
    assert (list(system.models), list(system.formulas)) == (["sewer", "loss"], ["loss"])
    assert list(system.uses) == list(system.simulators) == ["sewer"]
    assert system.ancestors("loss") == {"sewer"}
    assert system.evaluate({"rain": [0.5, 0.85, 1], "value": 2}).damage.values == pytest.approx([0, 1, 2])
    assert "loss: level, value -> damage (exact)" in repr(system)


def test_a_formula_is_rebuilt_from_plain_values_and_from_a_pickle():
    system = System(BOX, [LOSS, SEWER])
    description = json.loads(json.dumps(system.describe()))
    for again in (System.described(description), pickle.loads(pickle.dumps(System.described(description)))):
        assert again.describe() == description
        assert again.formulas["loss"].run({"level": 1.7, "value": 2})["damage"] == pytest.approx(1)


def test_the_settings_of_runs_do_nothing_to_a_formula():
    plain = Model("m", Formula(y="2 * x"))
    dressed = Model("m", Formula(y="2 * x"), cost=0, timeout=5, isolate=False, threads=4, parallel=2)
    assert System({"x": (0, 1)}, [dressed]).describe() == System({"x": (0, 1)}, [plain]).describe()
    assert not dressed.free


def test_a_line_that_is_no_output_is_the_formulas_own():
    models = [Model("a", lambda x: [x, x], outputs=["T"]), Model("b", Formula(T="3 * x", y="T + 1"), outputs=["y"])]
    system = System({"x": (0, 1)}, models, variables={"T": Variable(dims=["t"])})
    assert system.evaluate({"x": 1}).y.item() == 4


def test_a_formula_reads_natural_values_of_every_kind():
    inputs = {"fuel": Choice(["CH4", "H2"]), "n": Input(1, 9, integer=True), "p": Input(1, 100, log=True)}
    inputs["hot"] = Choice([False, True])
    system = System(inputs, [Model("m", Formula(y='{"CH4": 1, "H2": 2}[fuel] * n * p + where(hot, 1, 0)'))])
    assert system.evaluate({"fuel": ["H2", "CH4"], "n": 3, "p": 10, "hot": [True, False]}).y.values.tolist() == [61, 30]


def with_fields(formula, **declared):
    def simulate(x):
        return {"T": x * np.array([1.0, 4, 9]), "M": x * np.arange(6.0).reshape(2, 3)}

    variables = {"T": Variable(dims=["t"], coords=[10, 20, 30]), "M": Variable(dims=["z", "t"])} | declared
    models = [Model("sim", simulate, outputs=["T", "M"]), Model("last", Formula(total="sum(U)")), Model("f", formula)]
    return System({"x": (0, 2)}, models, variables=variables)


@pytest.mark.parametrize(
    ("text", "dims", "expected"),
    [
        ("2 * T", ("t",), [2, 8, 18]),
        ("M - T", ("z", "t"), [[-1, -3, -7], [2, 0, -4]]),
        ('mean(M, "t")', ("z",), [1, 4]),
        ("diff(T)", ("U_index",), [3, 5]),
        ("T[::-1]", ("U_index",), [9, 4, 1]),
        ("M[:, 1:]", ("z", "U_index"), [[1, 2], [4, 5]]),
        ("[x, 2 * x]", ("U_index",), [1, 2]),
    ],
)
def test_the_dimensions_of_a_formulas_field_are_inferred(text, dims, expected):
    system = with_fields(Formula(U=text), U=Variable(unit="K"))
    solved = system.evaluate({"x": 1}).isel(point=0)
    assert (solved.U.dims, solved.U.values.tolist(), solved.U.units) == (dims, expected, "K")
    assert solved.total == np.sum(expected)
    assert solved.t.values.tolist() == [10, 20, 30]
    assert System.described(system.describe()).fields == system.fields


def test_a_declaration_orders_and_names_a_formulas_dimensions():
    turned = with_fields(Formula(U="M + 0"), U=Variable(dims=["t", "z"])).evaluate({"x": 1})
    assert turned.U.values.tolist() == [[[0, 3], [1, 4], [2, 5]]]
    named = with_fields(Formula(U="diff(T)"), U=Variable(dims=["step"], coords=[15, 25])).evaluate({"x": 1})
    assert named.U.sel(step=25).item() == 5


def test_a_field_that_is_not_as_long_as_its_coordinates_is_refused():
    with pytest.raises(DefinitionError, match='"U" 2 values along "t", which has 3 coords'):
        with_fields(Formula(U="diff(T)"), U=Variable(dims=["t"]))


def test_a_traced_function_may_be_in_a_loop_that_is_cut_and_described():
    def respond(u, gain=0.5):
        return gain * np.cos(u)

    models = [Model("a", lambda x, v: x + v, outputs=["u"]), Model("b", respond, outputs=["v"], exact=True, cost=1e-4)]
    system = System({"x": (0, 1)}, models, ["u", "v"], guesses={"v": 0})
    assert models[1].formula is None
    assert system.evaluate({"x": 0.3}).u.item() == pytest.approx(ring().evaluate({"x": 0.3}).u.item())
    cut = System.described(system.cut({("v", "a"): 0}).describe())
    assert cut.formulas["b"].run({"u": 1})["v"] == pytest.approx(math.cos(1) / 2)
    wider = System({"x": (0, 1), "gain": (0, 1)}, models, ["u"], guesses={"v": 0})
    assert wider.formulas["b"].run({"u": 0, "gain": 0.25})["v"] == 0.25


def test_a_formula_reads_a_field_in_the_order_of_its_coordinates():
    def simulate(x):
        return xr.DataArray([3.0, 2, 1], coords={"t": [30, 20, 10]})

    models = [Model("sim", simulate, outputs=["T"]), Model("f", Formula(first="T[0]"))]
    system = System({"x": (0, 1)}, models, variables={"T": Variable(dims=["t"], coords=[10, 20, 30])})
    assert system.evaluate({"x": 0}).first.item() == 1


def test_a_model_may_be_in_two_systems_that_declare_its_inputs_differently():
    double = Model("double", Formula(U="2 * T"))
    series = System({"x": (0, 1)}, [Model("a", Formula(T="[x, x]")), double])
    number = System({"T": (0, 1)}, [double])
    reused = System({"T": (0, 1)}, [series.models["double"]])
    assert series.evaluate({"x": 1}).U.values.tolist() == [[2, 2]]
    assert number.evaluate({"T": 1}).U.values.tolist() == reused.evaluate({"T": 1}).U.values.tolist() == [2]
    assert double.fields == {}


def ring():
    models = [Model("a", lambda x, v: x + v, outputs=["u"]), Model("b", Formula(v="cos(u) / 2", extra="u**2"))]
    return System({"x": (0, 1)}, models, ["u", "extra"], guesses={"v": 0})


def test_a_formula_in_a_loop_is_solved_ranked_and_cut():
    u = ring().evaluate({"x": 0.3}).u.item()
    assert u == pytest.approx(0.3 + math.cos(u) / 2)
    assert {(link.source, link.reader) for link in ring().rank_links(4)} == {("a", "b"), ("b", "a")}
    cut = System.described(ring().cut({"v": 1}).describe())
    assert (cut.loops, cut.formulas["b"].outputs, cut.held) == ([], ("extra",), ("v",))


def test_a_cut_may_hold_what_a_formula_reads():
    cut = System(BOX, [LOSS, SEWER]).cut({"level": 1.7})
    assert System.described(cut.describe()).evaluate({"rain": 0, "value": 2}).damage.item() == pytest.approx(1)


def test_a_field_that_a_formula_feeds_back_must_be_declared():
    models = [Model("a", Formula(u="x + 0 * V")), Model("b", Formula(V="[1, 2] * x + 0 * u"))]
    with pytest.raises(DefinitionError, match='"V".*dims'):
        System({"x": (0, 1)}, models, ["u"], guesses={"V": [0, 0]})


def test_an_undefined_value_names_its_model_point_and_line():
    system = System({"x": (-1, 1)}, [Model("m", Formula(y="log(x)"))])
    with pytest.raises(SimulatorError, match=r'Model "m" failed at x=-0.5: .*log'):
        system.evaluate({"x": [1, -0.5]})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: [Model("m", Formula(y="2 * rian"))], '"m" reads "rian".*Did you mean "rain"'),
        (lambda: [Model("m", Formula(y="rain"), outputs=["Y"])], 'no line for the output "Y". Did you mean "y"'),
        (lambda: [Model("m", Formula(y="rain * value"), inputs=["rain"])], 'reads "value", which is not among'),
        (lambda: [Model("m", Formula(y="rain"), constants={"y": 1})], '"y" is a line.*a constant'),
        (lambda: [Model("m", Formula(_y="rain"))], "underscore"),
        (lambda: [Model("m", Formula(y="2 * k"), constants={"k": 1})], "reads no variable"),
        (lambda: [Model("m", Formula(y="rain"), seed="s")], "can have no seed"),
        (lambda: [Model("m", Formula(y="rain[0]"))], 'Model "m": .*rain'),
        (lambda: [Model("m", None, ["rain"], ["y"], exact=True)], "Only a Python function"),
        (lambda: [Model("m", Command(["echo", "{rain}"]), ["rain"], ["y"], exact=True)], "Only a Python.*cost=0"),
        (lambda: [Model("m", "y = 2 * rain")], "a Formula"),
        (lambda: [LOSS, SEWER, Model("m", same_as="loss", outputs=["y"])], '"loss", which is exact'),
        (lambda: [SEWER, Model("m", Formula(y="rain"), same_as="sewer")], "own simulator"),
    ],
)
def test_a_wrong_formula_is_named(build, message):
    with pytest.raises(DefinitionError, match=message):
        System(BOX, build())


def test_later_lines_line_up_with_an_output_whose_dimension_was_made_up():
    formula = Formula(U="diff(T)", W="[1, 2, 3] * x", squares="sum(U * diff(T))", dot="sum(W * T)")
    solved = with_fields(formula).evaluate({"x": 1})
    assert (solved.squares.item(), solved["dot"].item()) == (34, 36)


def test_another_formula_may_not_cross_a_made_up_dimension_with_a_second():
    def system(text, **declared):
        models = [Model("a", Formula(A="[x, 2]", B="[3, x]")), Model("b", Formula(y=text))]
        return System({"x": (0, 1)}, models, variables=declared)

    assert system("sum(A) * sum(B * [1, 2])").evaluate({"x": 1}).y.item() == 15
    with pytest.raises(DefinitionError, match='Model "b": .*"A_index".*"B_index".*dims'):
        system("sum(A * B)")
    assert system("sum(A * B)", A=Variable(dims=["k"]), B=Variable(dims=["k"])).evaluate({"x": 1}).y.item() == 5


@pytest.mark.parametrize(
    "equality", ["a + b + c == 1", "1 == c + `b (%)` + a", "2 * a - c / 4 == b", "a / c == 1 + b", "a + b == exp(c)"]
)
def test_what_the_refusal_of_an_equality_suggests_can_be_pasted(equality):
    inputs = {"a": (0.1, 0.8), "b": (0, 1), "c": (0.05, 0.6), "b (%)": (0, 1)}
    with pytest.raises(DefinitionError) as refusal:
        System(inputs, [Model("m", None, list(inputs), ["y"])], constraints=[equality])
    pattern = r'Remove "(.+)" from.* with (Model\(.+\))\. In .* with (formula = .+)\. Then .* constraint (".+")\.$'
    name, model, line, constraint = re.search(pattern, str(refusal.value)).groups()
    balance = eval(model)
    assert tomllib.loads(line)["formula"] == balance.formula.lines

    low, high = inputs.pop(name)
    gap = Model("gap", Formula(gap="({}) - ({})".format(*equality.split("=="))))
    system = System(inputs, [balance, gap], constraints=[eval(constraint)])
    solved = system.evaluate(system.feasible(10))
    assert solved.gap.values == pytest.approx(0, abs=1e-12)
    assert low <= solved[name].min() <= solved[name].max() <= high


@pytest.mark.parametrize("equality", ["a**2 + b**2 == 1", "a == 0.5", "a + b == 1 or a < 0.1"])
def test_an_equality_that_is_not_solved_gets_an_example(equality):
    with pytest.raises(DefinitionError, match=r'For a \+ b \+ c == 1, add Model\("mixture", Formula'):
        System({"a": (0, 1), "b": (0, 1)}, [Model("m", None, ["a", "b"], ["y"])], constraints=[equality])


def test_a_list_among_the_constants_is_refused_with_a_way_out_that_works():
    with pytest.raises(DefinitionError, match="Write a list as a line of the formula"):
        Model("m", Formula(y="weights[n]"), constants={"weights": [1, 2, 3]})
    system = System({"n": Input(0, 2, integer=True)}, [Model("m", Formula(_weights="[1, 2, 3]", y="_weights[n]"))])
    assert system.evaluate({"n": [0, 2]}).y.values.tolist() == [1, 3]
