import json
import string

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simulators import SimulatorError, parse_number
from simulators._outputs import parse_outputs

FLOATS = st.floats(allow_nan=False, allow_infinity=False)
NAMES = st.builds(
    str.__add__, st.sampled_from("abcdefgh"), st.text(string.ascii_lowercase + string.digits + "_", max_size=5)
)


@pytest.mark.parametrize(
    "text",
    [
        "y = 1.0D+03\nz = -2.5-241",
        "step 1: y = 7\nY=1000 m/s, Z: -2.5e-241\nerror in y = 0.1\nmy = 4",
        "y=1e3 z=-2.5E-241",
        'starting\n{"y": 5}\n{\n "y": 1000,\n "z": -2.5e-241, "more": \n{"y": 3}}\ndone',
        "# t y z\n0 1 2\n1 1000. -2.5d-241\nfinished in 3 long s",
        '"z","y"\n-2.5e-241,1000',
        " 1000\n -2.5e-241\n",
    ],
)
def test_outputs_are_found_as_programs_print_them(text):
    assert parse_outputs(text, ["y", "z"], "auto", {}) == {"y": 1000, "z": -2.5e-241}


@pytest.mark.parametrize(
    "text",
    [
        "y = *****",
        "y = 1\ny = *****",
        "y = 1\ny =",
        "y = 1,5",
        "y = 1.5k",
        "t y\n0 1\n1 *****",
        "t y\n0 1\n1",
        "1 2",
        "",
    ],
)
def test_a_doubtful_value_fails_the_run(text):
    with pytest.raises(SimulatorError):
        parse_outputs(text, ["y"], "auto", {})


def test_patterns_and_bare_tables_take_the_last_value():
    assert parse_outputs("peak is 1\npeak is 2.5\nz = 3", ["y", "z"], "auto", {"y": r"peak is (\S+)"}) == {
        "y": 2.5,
        "z": 3,
    }
    assert parse_outputs("log\n1 2\n3 4\n", ["y", "z"], "table", {}) == {"y": 3, "z": 4}


@settings(derandomize=True, deadline=None)
@given(FLOATS, st.sampled_from("eEdD"))
def test_every_float_survives_fortran_notation(value, letter):
    text = f"{value:.17e}"
    assert parse_number(text.replace("e", letter)) == value
    if len(text.split("e")[1]) == 4:
        assert parse_number(text.replace("e", "")) == value


@settings(derandomize=True, deadline=None)
@given(st.dictionaries(NAMES, FLOATS, min_size=1, max_size=4), st.sampled_from([" ", ",", "\t", ";"]))
def test_every_layout_gives_back_the_values(values, gap):
    for text in (
        json.dumps(values),
        "\n".join(f"{name} = {value!r}" for name, value in values.items()),
        gap.join(f"{name}={value!r}" for name, value in values.items()),
        f"{gap.join(values)}\n{gap.join(map(repr, values.values()))}",
    ):
        assert parse_outputs(f"Solver version two\n{text}\n", list(values), "auto", {}) == values


@pytest.mark.parametrize("last", ['{"y": 1', '{"step": 2, "y', '{"y": nan}', '{\n "step": 9,\n "y": 1.'])
def test_an_earlier_value_does_not_stand_in_for_a_last_object_that_is_broken(last):
    with pytest.raises(SimulatorError, match="cut short or malformed"):
        parse_outputs(f'{{"y": 94}}\n{last}\n', ["y"], "auto", {})


@pytest.mark.timeout(60)  # each took from many minutes to days, where its time grew as the square
@pytest.mark.parametrize(
    "noise",
    [
        '{"step": 1, "residual": nan, "note": "................"}\n' * 150_000,
        '{"a": [\n' * 100_000,
        '{"n": ' + "9" * 10**6 + "}",
    ],
    ids=["almost JSON", "nested", "digits"],
)
def test_a_long_log_is_read(noise):
    assert parse_outputs(f"{noise}\ny = 1\n", ["y"], "auto", {}) == {"y": 1}
    with pytest.raises(ValueError, match="not a number"):
        parse_number("1" * 10**6 + "z")


def test_objects_may_follow_each_other_on_one_line():
    assert parse_outputs('{"y": 3}' * 100_000 + ' {"y": 1}', ["y"], "auto", {}) == {"y": 1}


TABLE = "step y\n0 300\n1 310\n2 315.25\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("y = 300\n" + TABLE, 315.25),
        ("# y = 7\n" + TABLE, 315.25),
        (TABLE + "mean y = 308\n", 315.25),
        (TABLE + "error in y = 0.1\n", 315.25),
        (TABLE + "y = 316\n", 316),
        ("y = 315.254\n" + TABLE, 315.254),
        ("y = 0\nsolving\nfinal y = 5\n", 5),
        ("at the end y = 5\nerror in y = 0.1\n", 5),
        (TABLE + "max steps reached, y = 316\n", 316),
        ("y = 7\nY z\n0 1\n1 2\n", 7),
        (TABLE + "\nnode Y\n1 0.5\n", 315.25),
        ("y = 1.5 kW\n", 1.5),
        ("y [kW] = 1.5\n", 1.5),
        ("y = 1.5\ny (percent) = 3\n", 1.5),
        ("1.5e+00 y\n2.5e+00 z\n[ 1 2 ]\n", 1.5),
        ("# t y\n# 0 4\n", 4),
    ],
)
def test_an_echo_of_the_input_or_a_summary_does_not_outrank_the_result(text, value):
    assert parse_outputs(text, ["y"], "auto", {}) == {"y": value}


def test_a_pair_and_a_table_that_disagree_fail_the_run_until_a_parser_is_named():
    text = "y = 350\n" + TABLE
    with pytest.raises(SimulatorError, match='350 on line 1, and 315.25 in the table.*parser = "pairs" or "table"'):
        parse_outputs(text, ["y"], "auto", {})
    assert [parse_outputs(text, ["y"], parser, {})["y"] for parser in ("pairs", "table")] == [350, 315.25]


@pytest.mark.parametrize(
    "value",
    [
        "1,234.5",
        "1 234.5",
        "0:00:01",
        "2 min 30 s",
        "1.5 E+03",
        "1.5 x 10^3",
        "1 + 2i",
        "1.5E+00\ny = 2.5E+00\ny = 3.5",
    ],
)
def test_the_start_of_a_value_is_not_taken_for_the_whole(value):
    with pytest.raises(SimulatorError):
        parse_outputs(f"y = {value}", ["y"], "auto", {})
