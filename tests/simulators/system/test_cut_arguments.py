"""A cut holds just the links that are named, at the values that are given, and counts and seeds are checked."""

import numpy as np
import pandas as pd
import pytest

from simulators import DefinitionError, Model, System

SYSTEM = System(
    {"x": (0, 2)},
    [
        Model("source", lambda x: x + 1, outputs=["w"]),
        Model("left", lambda w, x: w * x, outputs=["p"]),
        Model("right", lambda w, x: w - x, outputs=["q"]),
    ],
)


@pytest.mark.parametrize(
    ("links", "p", "q"),
    [
        ({("w", "left"): 7}, 14, 1),
        ({("w", "right"): 7, "w": 5}, 10, 5),
        (pd.Series({"w": 5.0}), 10, 3),
        (("w", "left"), 4, 1),
        ([["w", "right"]], 6, 0),
    ],
)
def test_a_link_is_held_for_the_readers_that_are_named(links, p, q):
    result = SYSTEM.cut(links).evaluate({"x": 2})
    assert (result.p.item(), result.q.item()) == (p, q)


@pytest.mark.parametrize("links", [{"w": "5"}, {"w": np.nan}, {"w": [1, 2]}, {("w", "nobody"): 1}, 3])
def test_a_link_that_cannot_be_held_is_refused(links):
    with pytest.raises(DefinitionError, match="link"):
        SYSTEM.cut(links)


def test_counts_and_seeds_are_whole_numbers():
    assert SYSTEM.evaluate(SYSTEM.feasible(3.0, np.int64(1)), seed=np.int64(1)).sizes == {"point": 3}
    for value in (True, -1.5, "many"):
        with pytest.raises(DefinitionError, match="number of points"):
            SYSTEM.feasible(value)
        with pytest.raises(DefinitionError, match="seed"):
            SYSTEM.evaluate({"x": 1}, seed=value)
    assert SYSTEM.declaring(constraints="x < 1").constraints == ("x < 1",)
