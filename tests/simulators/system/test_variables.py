import pickle

import numpy as np
import pytest

from emulation import Encoding
from emulation._support import Axis, Region
from simulators import Choice, Command, DefinitionError, Input, Model, System, UMBridge, Variable

INPUTS = {
    "a": (0, 1),
    "b": Input(0.1, 10, log=True),
    "n": Input(1, 30, integer=True, log=True),
    "fuel": Choice(["CH4", "H2", "CO"]),
    "wet": Choice([False, True]),
}
REGION = (
    Axis("a", Encoding()),
    Axis("b", Encoding("log"), 0.1, 10),
    Axis("n", Encoding("log", integer=True), 1, 30),
    Axis("fuel", Encoding(choices=["CH4", "H2", "CO"])),
    Axis("wet", Encoding(choices=[False, True])),
)


def system(simulator=None, **options):
    return System(INPUTS, [Model("f", simulator, list(INPUTS), ["y"])], **options)


def test_a_callable_gets_integers_and_the_choices_themselves_and_units_reach_the_dataset():
    seen = []
    runs = system(lambda **given: seen.append(given) or 1, variables={"y": Variable(unit="s")}).evaluate(
        {"a": [1], "b": 1, "n": 3.0, "fuel": np.array(["H2"]), "wet": 1}
    )
    assert [(type(value), value) for value in seen[0].values()] == [
        (float, 1),
        (float, 1),
        (int, 3),
        (str, "H2"),
        (bool, True),
    ]
    assert (runs.fuel.item(), runs.y.attrs) == ("H2", {"units": "s"})


def test_each_integer_and_each_choice_has_an_equal_share():
    fractions = (np.arange(600) + 0.5) / 600
    for span in (Input(-1, 4, integer=True), Choice(list("uvwxyz"))):
        assert np.unique(span.at(fractions), return_counts=True)[1].tolist() == [100] * 6
    assert (Input(-1, 4, integer=True).at(1.0), Choice(["u", "v"]).at(1.0)) == (4, "v")


@pytest.mark.parametrize(
    "text",
    [
        "a + b <= 1",
        "0.2 < a**2 < b / 3",
        "not (a > 0.5 and n % 2 == 0)",
        'fuel != "H2" or max(a, b, 0.3) < 0.7',
        "wet or n in (1, 3)",
        'fuel not in ["CO", "H2"] and not wet',
        "sqrt(abs(-a)) * log10(b) > +0.1",
        "wet == True",
    ],
)
def test_a_constraint_means_what_python_means_by_it_to_the_system_and_to_its_emulator(text):
    unit, region = np.random.default_rng(0).random((300, 5)), Region(REGION, (text,))
    points = {name: span.at(unit[:, k]) for k, (name, span) in enumerate(system().inputs.items())}
    assert all(np.array_equal(points[name], column) for name, column in region.at(unit).items())
    functions = {"sqrt": np.sqrt, "log10": np.log10}
    expected = [
        bool(eval(text, functions, {name: column[row].item() for name, column in points.items()})) for row in range(300)
    ]
    constrained = pickle.loads(pickle.dumps(System.described(system(constraints=[text]).describe())))
    assert constrained.allows(points).tolist() == region.allows(points).tolist() == expected and 0 < sum(expected) < 300
    assert constrained.allows(constrained.centre) and region.allows(
        {k: np.array([v]) for k, v in region.centre().items()}
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Input(0.5, 3, integer=True), "whole numbers"),
        (lambda: Choice(["a"]), "2 to 64"),
        (lambda: Choice("ab"), "a list"),
        (lambda: Choice(["a", 1]), "all text"),
        (lambda: Choice([1, 1.0]), "twice"),
        (lambda: Variable(scale="ln"), "no scale"),
        (lambda: system(variables={"a": Variable(scale="log")}), "is an input"),
        (lambda: system(variables={"Y": Variable()}), 'Did you mean "y"'),
        (lambda: system(constraints=["a + y <= 1"]), '"y" is not an input'),
        (lambda: system(constraints=["a + b"]), "must be a comparison"),
        (lambda: system(constraints=["a + b == 1"]), "no room"),
        (lambda: system(constraints=['fuel == "H3"']), 'Did you mean "H2"'),
        (lambda: system(constraints=['fuel < "H2"']), "no order"),
        (lambda: system(constraints=["__import__('os').getpid() > a"]), "must be a comparison"),
        (lambda: system(constraints=["a.real > 0"]), "must be a comparison"),
        (lambda: system(constraints=["-" * 1500 + "a > 0"]), "Cannot use"),
        (lambda: system(Command(["echo", "{a}{b}{n}{wet}{fuel:.2f}"])), "is text"),
        (lambda: system(UMBridge("http://127.0.0.1:4242")), "only numbers"),
        (lambda: system(lambda **given: 1).evaluate({"a": 1, "b": 1, "n": 2.5, "fuel": "H2", "wet": True}), '"n".*2.5'),
        (
            lambda: system(lambda **given: 1).evaluate({"a": 1, "b": 1, "n": 2, "fuel": "h2", "wet": True}),
            'Did you mean "H2"',
        ),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(DefinitionError, match=message):
        build()


@pytest.mark.parametrize(
    "script",
    [
        "printf %s {label}",
        'printf %s "{label}"',
        "printf %s '{label}'",
        'printf %s "$0"',
        "echo \\' >&2; printf %s {label}",
    ],
)
def test_text_stays_text_in_a_command_even_in_a_shells_line(tmp_path, script):
    label = """a b; touch made `touch made` $(touch made) "it's" \\ {x} * $HOME"""
    command = Command(
        ["sh", "-c", script + " > got; echo {n} {flag} {x} >> got; echo 1", "{label}"], json_input="in.json"
    )
    Model("f", command, ["x"], ["y"], constants={"label": label, "n": 3, "flag": True}).run({"x": 2}, tmp_path)
    assert (tmp_path / "got").read_text() == f"{label}3 true 2.0\n" and not (tmp_path / "made").exists()
    assert '"n": 3, "flag": true' in (tmp_path / "in.json").read_text()
