"""One simulator in several places of a system."""

import json
import pickle

import numpy as np
import pytest

from simulators import Choice, DefinitionError, Input, Model, SimulatorError, System, Variable

FIRST = Model("first", lambda x, k1: k1 * x + 1, outputs=["w1"], cost=3)
SECOND = Model("second", same_as="first", inputs=["w1", "k2"], outputs=["w2"])
BOX = {"x": (1, 2), "k1": (1, 2), "k2": (2, 5)}


def two_stages(variables=None, **inputs):
    return System(BOX | inputs, [SECOND, FIRST], variables=variables)


def test_a_further_use_runs_the_same_simulator_on_its_own_variables():
    system = two_stages()
    assert list(system.simulators) == ["first"]
    assert [use.name for use in system.uses_of("first")] == ["first", "second"]
    assert system.uses["second"].names == {"x": "w1", "k1": "k2", "w1": "w2"}
    assert system.uses["second"].own_names == {"w1": "x", "k2": "k1", "w2": "w1"}
    assert system.evaluate({"x": [1, 2], "k1": 2, "k2": 3}).w2.values.tolist() == [10, 16]
    assert "second: w1, k2 -> w2 (same as first)" in repr(system)


def test_a_use_reads_what_its_simulator_reads_unless_it_says_otherwise():
    first = Model("first", lambda x, spare=2: spare * x, outputs=["a"])
    twin = Model("twin", same_as="first", outputs=["b"])
    narrow = System({"x": (0, 1)}, [first, twin])
    wide = System({"x": (0, 1), "spare": (0, 1)}, [first, twin])
    assert (narrow.uses["twin"].inputs, wide.uses["twin"].inputs, twin.inputs) == (("x",), ("x", "spare"), ())
    assert narrow.evaluate({"x": 1}).b.item() == 2


def test_each_use_of_a_stochastic_simulator_has_its_own_seed():
    models = [Model("a", lambda x, s: s, outputs=["u"], seed="s"), Model("b", same_as="a", outputs=["v"])]
    solved = System({"x": (0, 1)}, models).evaluate({"x": 0}, seed=1)
    assert solved.u.item() != solved.v.item()


def test_uses_survive_a_description_and_a_pickle():
    system = two_stages({"w2": Variable(unit="m")})
    description = json.loads(json.dumps(system.describe()))
    assert description["models"]["second"]["same_as"] == "first"
    again = pickle.loads(pickle.dumps(System.described(description)))
    assert (again.uses, again.declared, again.describe()) == (system.uses, system.declared, description)


def test_a_scale_spreads_to_every_match():
    system = two_stages({"w2": Variable(scale="auto")}, x=Input(1, 2, log=True))
    assert [system.declared[name].scale for name in ("w1", "w2")] == ["log", "log"]
    assert system.matches["x"][0] == "w1"
    assert set(system.matches["x"]) == {"x", "w1", "w2"}


def test_a_later_declaration_is_not_held_to_what_spread_from_the_one_that_it_replaces():
    models = [FIRST, Model("twin", same_as="first", inputs=["x", "k2"], outputs=["w2"])]
    system = System(BOX, models, variables={"w2": Variable(scale="auto")})
    assert system.declared["w1"].scale == "auto"
    logged = system.declaring({"w2": Variable(scale="log")})
    assert logged.declaring({"w2": Variable(scale="logit")}).declared["w1"].scale == "logit"


def test_the_field_of_a_use_needs_no_declaration():
    models = [
        Model("a", lambda x: x * np.arange(3), outputs=["T"]),
        Model("b", same_as="a", inputs=["z"], outputs=["U"]),
    ]
    declared = {"T": Variable(dims=["t"], coords=[5, 6, 7], unit="K")}
    field = System({"x": (0, 1), "z": (0, 2)}, models, variables=declared).evaluate({"x": 1, "z": 2}).U
    assert (field.sel(t=7).item(), field.units) == (4, "K")


def ring():
    models = [
        Model("a", lambda x, v: x + v / 2, outputs=["u"]),
        Model("b", same_as="a", inputs=["z", "u"], outputs=["w"]),
        Model("c", lambda w: w, outputs=["v"]),
    ]
    return System({"x": (0, 1), "z": (0, 1)}, models, ["u"], guesses={"v": 0})


def test_uses_may_share_a_loop_whose_links_are_ranked_and_cut():
    assert ring().evaluate({"x": 1, "z": 1}).u.item() == pytest.approx(2)
    assert {(link.variable, link.reader) for link in ring().rank_links(4)} == {("v", "a"), ("u", "b"), ("w", "c")}
    with pytest.raises(DefinitionError, match='"u" into "b" cannot be cut.*same_as'):
        ring().cut({"u": 1})


def test_a_cut_leaves_the_outputs_of_uses_matched():
    models = [
        Model("a", lambda x: (x, 2 * x), outputs=["p", "q"]),
        Model("b", same_as="a", inputs=["z"], outputs=["r", "s"]),
        Model("c", lambda p, q, r, s: p + q + r + s, outputs=["y"]),
    ]
    cut = System({"x": (0, 1), "z": (0, 1)}, models).cut({"p": 100})
    assert cut.evaluate({"x": 1, "z": 10}).y.item() == 132


def use(name="second", same_as="first", inputs=("w1", "k2"), outputs=("w2",), **options):
    return Model(name, same_as=same_as, inputs=inputs, outputs=outputs, **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: [use(same_as="frist")], 'not a model. Did you mean "first"'),
        (lambda: [use(same_as="second")], "same as itself"),
        (lambda: [use(same_as=FIRST)], "must be the name of another model"),
        (lambda: [use(), use("third", "second", outputs=["w3"])], 'itself the same as "first".*same_as="first"'),
        (lambda: [use(same_as="third"), use("third", "second", outputs=["w3"])], "second -> third -> second"),
        (lambda: [use(inputs=["w1"])], "has the inputs w1, .* which has x, k1"),
        (lambda: [use(outputs=["a", "b"])], "has the outputs a, b, .* which has w1"),
        (lambda: [use(outputs=[])], "no outputs"),
        (lambda: [use(inputs=["w1", "k3"])], '"second" reads "k3"'),
        (lambda: [use(inputs=None, outputs=["k1"])], '"k1" is an input of the system'),
        (lambda: [use(cost=0)], 'own cost. Give that to "first"'),
        (lambda: [use(constants={"c": 1})], "own constants.*must be an input"),
        (lambda: [use(seed="s")], "own seed"),
        (lambda: [use(simulator=lambda w1, k2: 0)], "own simulator"),
    ],
)
def test_a_wrong_use_is_named(build, message):
    with pytest.raises(DefinitionError, match=message):
        System(BOX, [FIRST, *build()])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"k2": Input(1, 5, integer=True)}, '"k2" is an integer and "k1" is a real number'),
        ({"k1": Choice(["a", "b"]), "k2": Choice(["b", "a"])}, r"\"k2\" is a choice of \['b', 'a'\]"),
        ({"k2": Input(1, 5, log=True)}, '"k1" is on a linear scale and "k2" on a log scale'),
        ({"variables": {"w2": Variable(scale="log")}}, '"x" is on a linear scale and "w2" on a log scale'),
        ({"variables": {"w1": Variable(dims=["t"])}}, '"w1" is a field over t and "x" is a real number'),
    ],
)
def test_variables_that_one_emulator_cannot_serve_are_refused(changes, message):
    with pytest.raises(DefinitionError, match=message):
        two_stages(**changes)


def test_a_use_cannot_be_run_by_itself():
    with pytest.raises(SimulatorError, match='Run "first"'):
        SECOND.run({"w1": 1, "k2": 1})


def test_only_a_cost_of_zero_is_free():
    models = [Model("a", None, ["x"], ["y"], cost=cost) for cost in (0, 0.0, 1e-9, None)]
    assert [model.free for model in models] == [True, True, False, False]
    assert System.described(System({"x": (0, 1)}, models[:1]).describe()).simulators["a"].free


@pytest.mark.parametrize(
    ("variables", "inputs", "message"),
    [
        ({}, {"k1": Input(1, 2, unit="m"), "k2": Input(2, 5, unit="mm")}, '"k1" is in m and "k2" in mm'),
        ({"w1": Variable(unit="K"), "w2": Variable(unit="degC")}, {}, '"w1" is in K and "w2" in degC'),
        ({"w2": Variable(unit="kg")}, {"x": Input(1, 2, unit="s")}, '"w1" is in kg and "x" in s'),
    ],
)
def test_variables_that_match_cannot_have_different_units(variables, inputs, message):
    with pytest.raises(DefinitionError, match=message):
        two_stages(variables, **inputs)


def test_variables_that_match_may_spell_their_unit_differently_or_have_none():
    system = two_stages({"w1": Variable(unit="K")}, k1=Input(1, 2, unit="m/s"), k2=Input(2, 5, unit="m s-1"))
    assert system.evaluate({"x": 1, "k1": 2, "k2": 3}).w2.item() == 10
