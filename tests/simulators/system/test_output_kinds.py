"""Declaring bounds, counts, classes, regimes and angles, and carrying their values through real runs."""

import enum
import json
import math
import random

import numpy as np
import pytest

from simulators import Choice, Command, DefinitionError, Formula, Model, SimulatorError, System, UMBridge, Variable
from simulators._support import as_declared, why_impossible

MODE = Variable(choices=["held", "snapped", "half open"])


def one_model(function, outputs, **variables):
    return System({"x": (0, 1)}, [Model("m", function, ["x"], outputs)], variables=variables)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"low": 1, "high": 1}, "below high"),
        ({"low": math.nan}, "finite number"),
        ({"low": 0, "scale": "log"}, "log scale cannot take low = 0"),
        ({"integer": True, "low": 1}, "starts at 0"),
        ({"integer": True, "high": 9}, "no upper limit"),
        ({"integer": True, "dims": ["t"]}, "a count, and a field"),
        ({"choices": ["a", "b"], "dims": ["t"]}, "a class, and a field"),
        ({"period": 360, "dims": ["t"]}, "an angle, and a field"),
        ({"choices": ["a", "b"], "low": 0}, "cannot have low"),
        ({"choices": ["a"]}, "2 to 64"),
        ({"period": 0}, "above 0"),
        ({"period": 360, "scale": "log"}, "log scale"),
        ({"regime": "mode", "jumps": True}, "no label"),
    ],
)
def test_kinds_that_cannot_go_together_are_refused(keys, words):
    with pytest.raises(DefinitionError, match=words):
        Variable(**keys)


def test_a_label_must_be_a_class_of_the_same_model():
    with pytest.raises(DefinitionError, match='Did you mean "mode"'):
        one_model(None, ["y", "mode"], y=Variable(regime="modes"), mode=MODE)
    with pytest.raises(DefinitionError, match="which is not a class"):
        one_model(None, ["y", "mode"], y=Variable(regime="mode"))
    with pytest.raises(DefinitionError, match="a formula cannot give text"):
        one_model(Formula(y="x > 0.5"), ["y"], y=MODE)


def test_a_description_holds_only_what_is_declared():
    field = Variable(dims=["t"], low=0, regime="mode")
    system = one_model(None, ["y", "mode", "z"], y=field, mode=MODE, z=Variable(unit="m"))
    description = json.loads(json.dumps(system.describe()))
    assert description["variables"]["z"] == {"scale": None, "unit": "m"}
    assert System.described(description).declared == system.declared


def test_a_further_use_takes_the_kinds_under_its_own_names():
    def system(**more):
        models = [Model("a", None, ["x"], ["y", "mode"]), Model("b", None, ["w"], ["y2", "mode2"], same_as="a")]
        variables = {"y": Variable(regime="mode", low=0), "mode2": MODE} | more
        return System({"x": (0, 1), "w": (0, 1)}, models, variables=variables)

    assert system().declared["y2"].kind == {"low": 0, "regime": "mode2"}
    assert system().choices["mode"] == MODE.choices
    with pytest.raises(DefinitionError, match='"y" has low = 0.0 and "y2" has low = 1.0'):
        system(y2=Variable(low=1))


def test_a_class_may_stand_where_another_use_reads_the_same_choice():
    models = [Model("a", lambda start: "snapped", outputs=["mode"]), Model("b", None, ["mode"], ["end"], same_as="a")]
    system = System({"start": Choice(MODE.choices)}, models, variables={"mode": MODE})
    assert system.evaluate({"start": "held"})["end"].item() == "snapped"


def test_a_bound_is_recognised_however_it_was_printed():
    rng = random.Random(100)
    for _ in range(200):
        bound = rng.uniform(1, 10) * 10 ** rng.randint(-8, 8)
        variable = Variable(high=bound)
        for printed in (f"{bound:.{rng.randint(4, 16)}g}", np.float32(bound)):
            assert as_declared(variable, float(printed)) == bound
        assert why_impossible("y", variable, bound * 1.002)
        assert as_declared(variable, bound * 0.998) == bound * 0.998


class Mode(enum.Enum):
    SNAPPED = "snapped"


@pytest.mark.parametrize("given", ["snapped", np.str_("snapped"), np.array(["snapped"]), b"SNAPPED ", Mode.SNAPPED])
def test_a_function_may_give_a_class_in_any_usual_form(given):
    assert one_model(lambda x: given, ["mode"], mode=MODE).models["m"].run({"x": 0})["mode"] == "snapped"


def test_values_reach_later_models_in_their_declared_form():
    got = []

    def first(x):
        return "snapped" if x > 0.5 else "held", 3.0, -10.0, -1e-15, np.bool_(x > 0.5)

    def second(mode, n, heading, spill, flag):
        got.append((mode, n, heading, spill, flag))
        return 0.0

    def traced(mode, x):
        return 2 * x if mode == "held" else x

    models = [
        Model("first", first, outputs=["mode", "n", "heading", "spill", "flag"]),
        Model("second", second, outputs=["y"]),
        Model(
            "f", Formula(code='{"held": 1, "snapped": 2, "half open": 3}[mode]', ok='mode == "held"', b="heading + 20")
        ),
        Model("traced", traced, outputs=["z"], exact=True),
    ]
    flag = Variable(choices=[False, True])
    angle = Variable(period=360)
    variables = {"mode": MODE, "n": Variable(integer=True), "spill": Variable(low=0)}
    variables |= {"heading": angle, "b": angle, "flag": flag, "ok": flag}
    result = System({"x": (0, 1)}, models, variables=variables).evaluate({"x": [0.25, 0.75]})
    assert repr(got) == repr([("held", 3, -10.0, 0.0, False), ("snapped", 3, -10.0, 0.0, True)])
    found = [result[name].values.tolist() for name in ("mode", "code", "ok", "b", "z")]
    assert repr(found) == repr([["held", "snapped"], [1.0, 2.0], [True, False], [10.0, 10.0], [0.5, 0.75]])


@pytest.mark.parametrize(
    ("variable", "value"),
    [(Variable(low=0), -0.1), (Variable(integer=True), 2.5), (MODE, "bent"), (Variable(dims=["t"], high=1), [0, 2])],
)
def test_an_impossible_value_is_returned_with_a_warning_and_is_never_sent_on(variable, value):
    first = Model("first", lambda x: value, outputs=["y"])
    with pytest.warns(UserWarning, match="returned as it is"):
        result = System({"x": (0, 1)}, [first], variables={"y": variable}).evaluate({"x": 0})
    assert result["y"].values.tolist() == [value]
    chain = System({"x": (0, 1)}, [first, Model("second", lambda y: 0, outputs=["z"])], variables={"y": variable})
    with pytest.raises(SimulatorError, match="No model is sent such a value"):
        chain.evaluate({"x": 0})


@pytest.mark.parametrize(
    ("text", "mode"),
    [
        ("y = 1.5\nmode = snapped\n", "snapped"),
        ("mode: held\nmode: half open (at last)\ny: 1.5\n", "half open"),
        ("mode = 'half open', y = 1.5\n", "half open"),
        ("mode = snapped y = 1.5\n", "snapped"),
        ('{"mode": "snapped", "y": 1.5}\n', "snapped"),
        ("step,y,mode\n1,1.0,held\n2,1.5,half open\n", "half open"),
        ("mode = held\nmode y\nheld 1.0\nheld 1.2\nsnapped 1.5\n", "snapped"),
        ("y mode\n1.5 snapped\n", "snapped"),
        ("solving for the mode now\n1 2 3 4 5\nmode = snapped\ny = 1.5\n", "snapped"),
        ("1.5 snapped\n", "snapped"),
        ("1.5 y\nsnapped mode\n", "snapped"),
        ("y = 1.5\nmode = bent\n", "bent"),
    ],
)
def test_a_program_may_print_a_class_in_any_layout(text, mode):
    program = Command(["sh", "-c", 'printf %s "$TEXT"', "{x}"], env={"TEXT": text})
    model = one_model(program, ["y", "mode"], mode=MODE).models["m"]
    assert model.run({"x": 0}) == {"x": 0, "y": 1.5, "mode": mode}


@pytest.mark.parametrize("suffix", ["nc", "parquet", "xlsx"])
def test_a_program_may_write_a_class_to_a_binary_file(tmp_path, suffix):
    import pandas as pd
    import xarray as xr

    path = tmp_path / f"out.{suffix}"
    rows = pd.DataFrame({"y": [1.0, 1.5], "mode": ["held", "snapped"]})
    if suffix == "nc":
        xr.Dataset({"y": 1.5, "mode": "snapped"}).to_netcdf(path)
    elif suffix == "parquet":
        rows.to_parquet(path)
    else:
        pytest.importorskip("openpyxl")
        rows.to_excel(path, index=False)
    model = one_model(Command(["true", "{x}"], output=path.name), ["y", "mode"], mode=MODE).models["m"]
    assert model.reread(["y", "mode"], tmp_path) == {"y": 1.5, "mode": "snapped"}


def test_a_program_gets_classes_and_counts_as_they_are_declared():
    program = Command(["sh", "-c", 'test "{mode} {n}" = "held 3" && echo "ok = .TRUE."'])
    models = [Model("a", lambda x: ("held", 3.0), outputs=["mode", "n"]), Model("b", program, ["mode", "n"], ["ok"])]
    variables = {"mode": MODE, "n": Variable(integer=True), "ok": Variable(choices=[False, True])}
    assert System({"x": (0, 1)}, models, variables=variables).evaluate({"x": 0})["ok"].item() is True


def test_a_server_gives_classes_only_as_numbers():
    server = UMBridge("http://127.0.0.1:1", name="forward")  # which is never called
    with pytest.raises(DefinitionError, match="gives only numbers"):
        one_model(server, ["mode"], mode=MODE)
    assert one_model(server, ["ok"], ok=Variable(choices=[False, True])).models["m"].read([1.0])["ok"] is True


def loop(forward, back, variable, guess):
    models = [Model("forward", forward, ["x", "v"], ["y"]), Model("back", back, ["y"], ["v"])]
    return System({"x": (0, 1)}, models, ["y", "v"], guesses={"v": guess}, variables={"v": variable})


def test_a_loop_may_feed_back_a_class():
    system = loop(lambda x, v: x + (v == "snapped"), lambda y: "snapped" if y > 0.5 else "held", MODE, "held")
    assert system.evaluate({"x": [0.25, 0.75]})["y"].values.tolist() == [0.25, 1.75]
    cut = system.cut({("v", "forward"): "held"})
    assert cut.evaluate({"x": 0.75})["y"].item() == 0.75
    assert system.difference(cut, 8)["v"] == 0
    chatter = loop(lambda x, v: x - (v == "snapped"), lambda y: "snapped" if y > 0.5 else "held", MODE, "held")
    with pytest.raises(SimulatorError, match='"v" keeps changing'):
        chatter.evaluate({"x": 0.75})
    with pytest.raises(DefinitionError, match="not one of its classes"):
        loop(None, None, MODE, "hold")


def test_a_loop_may_feed_back_an_angle_across_north():
    def turn(x, v):
        return -1.5 * ((v + 180) % 360 - 180) - 5  # so that v = -2, which plain iteration overshoots

    assert loop(turn, lambda y: y, Variable(period=360), 20).evaluate({"x": 0})["v"].item() % 360 == pytest.approx(358)


def test_a_loop_sends_no_value_beyond_a_bound():
    system = loop(lambda x, v: 0.99 * math.sqrt(v) ** 2 - 0.001, lambda y: max(y, 0), Variable(low=0), 1)
    assert system.evaluate({"x": 0})["v"].item() == 0
