"""Any name can be written in a formula, a list of names or NAME=VALUE, and both readers agree on it."""

import random

import numpy as np
import pytest

from emulation import GaSP, LinkedGaSP, Node
from emulation import _expressions as full
from simulators import Model, System
from simulators import _expressions as reader

MICRO = "\N{MICRO SIGN}"
MU = "\N{GREEK SMALL LETTER MU}"
HEADINGS = [
    "Flow [kg/s]",
    "T (K)",
    "kg/s",
    "lambda",
    "x'",
    'd ["]',
    "Cl, a=5",
    f"{MICRO}_wall",
    "m²",
    "2nd",
    "a.b",
    "%",
]


def both(text, names):
    tree = full.parse(text, names=tuple(names))
    assert reader.parse(text, tuple(names)) == tree, text
    return tree


def random_names(rng):
    """Three different names of awkward characters."""
    names = set()
    while len(names) < 3:
        names.add("".join(rng.choices(f"ab1 ,=`'\"\\()[-_{MICRO}", k=rng.randint(1, 5))).strip() or "a")
    return sorted(names)


@pytest.mark.parametrize("name", HEADINGS)
@pytest.mark.parametrize("spelling", ["{}", "`{}`"])
def test_a_heading_constrains_a_system_and_its_emulator(name, spelling):
    text = f"2 * {spelling.format(name)} + b <= 1"
    points = {name: np.array([0.1, 0.45, 0.3]), "b": np.array([0.5, 0.2, 0.3])}
    domain = dict.fromkeys(points, (0, 1))
    system = System(domain, [Model("f", None, list(points), ["y"])], constraints=[text])
    node = Node("f", list(points), {}, unfitted={"y": "It has no runs."})
    region = LinkedGaSP([node], domain=domain, constraints=[text]).region
    assert system.allows(points).tolist() == region.allows(points).tolist() == [True, False, True]


def test_any_name_reads_back_from_a_formula_a_list_and_an_assignment():
    for seed in range(300):
        names = random_names(random.Random(seed))
        tree = full.Expression("Call", tuple(map(full.Expression.named, names)), "max")
        assert both(full.as_text(tree), names) == tree
        assert full.split_names(full.joined_names(names[:2], names), names) == names[:2]
        assert full.split_assignment(f"{names[0]}=norm(loc=1, scale=2)", names[:1]) == (
            names[0],
            "norm(loc=1, scale=2)",
        )


def test_a_formula_in_other_names_is_not_taken_for_a_name():
    names = ["a", "b", "a-b", "Flow [kg/s]", "Peak Flow [kg/s]"]
    assert full.names_in(both("a-b + Peak Flow [kg/s]", names)) == ["a", "b", "Peak Flow [kg/s]"]
    assert full.names_in(both("`a-b` + Flow [kg/s]", names)) == ["a-b", "Flow [kg/s]"]
    assert both("a == '`b`'", names).operands[1] == full.Expression("Text", value="`b`")


def test_the_micro_sign_and_mu_are_one_name_unless_both_are_variables():
    for written, declared in [(MICRO, MICRO), (MICRO, MU), (MU, MICRO)]:
        assert full.names_in(both(f"{written} > 1", [declared])) == [declared]
    assert full.names_in(both(f"{MICRO} > {MU}", [MU, MICRO])) == [MICRO, MU]


def test_renaming_a_formula_leaves_its_texts_and_its_arithmetic():
    new_names = {"a": "a [m]", "b": "b", "a-b": "gap", "and": "both", "T (K)": "T"}
    renamed = full.with_new_names("a-b < T (K) and b != 'a' or `a-b` > `and`", new_names)
    assert renamed == "`a [m]`-b < T and b != 'a' or gap > both"


def test_a_trend_follows_its_input_to_a_heading():
    x = np.linspace(0, 3, 8)
    gp = Node("f", ["Flow [kg/s]"], {"y": GaSP.fit(x, 2 * np.sin(x), trend="sin(x0)")}).outputs["y"]
    assert gp.trend == ("sin(`Flow [kg/s]`)",) and gp.renamed(["q"]).trend == ("sin(q)",)
    assert gp.mean([5.0]) == pytest.approx(2 * np.sin(5.0))
