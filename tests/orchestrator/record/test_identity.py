"""When two records are of the same run."""

import itertools
import math
import random
from collections import Counter

import numpy as np
import pytest

from orchestrator._record import ImportedRun, Run, _runs, new_runs
from orchestrator._stored import Arrays, Failed, Succeeded, pack_field


def recorded(rows):
    return [
        Run(
            k,
            row.model,
            row.inputs,
            "imported",
            row.ending.status,
            row.outputs,
            seed={"s": row.seed} if row.seed else {},
        )
        for k, row in enumerate(rows)
    ]


def row(x, y=1.0, seed=None, **more):
    return ImportedRun(0, "f", {"x": x}, "", Failed("no") if y is None else Succeeded({"y": y} | more), seed=seed)


@pytest.fixture
def new(tmp_path):
    return lambda earlier, offered: new_runs(recorded(earlier), offered, Arrays(tmp_path))


def test_numbers_that_are_a_bit_apart_agree_wherever_a_rounding_would_part_them(new):
    rng = random.Random(0)
    halfway = [float(f"{rng.randrange(10**12, 10**13)}5e{rng.randint(-200, 100)}") for _ in range(500)]
    values = [*halfway, *(10.0**power for power in range(-30, 30))]
    below, above = ([math.nextafter(value, end) for value in values] for end in (0, math.inf))
    assert not new([row(-value, value) for value in below], [row(-value, value) for value in above])
    fields = [row(0.5, pack_field(cells, ["t"])) for cells in (below, above)]
    assert not new(fields[:1], fields[1:])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (1.0, 1.000000000002),
        (9.0, 9.000000000002),
        (1e-300, 0.0),
        (1e-300, -1e-300),
        (10**15, 10**15 + 1),
        ("7", "007"),
    ],
)
def test_values_that_differ_are_other_runs(new, first, second):
    assert new([row(first)], [row(second)]) == [row(second)]


def test_a_field_is_compared_cell_by_cell_and_with_few_others(new, monkeypatch):
    compared = []
    same_cells = _runs._identity._same_cells
    monkeypatch.setattr(_runs._identity, "_same_cells", lambda a, b: compared.append(1) or same_cells(a, b))
    orders = list(itertools.permutations([1 / 3, 2.0, 3.0, 5.0, 7.0]))
    earlier = [row(0.5, pack_field(cells, ["t"])) for cells in orders[:60]]
    offered = [row(0.5, pack_field(np.nextafter(cells, 0), ["t"])) for cells in orders]
    assert new(earlier, offered) == offered[60:]
    assert len(compared) < 2 * len(orders)


def test_new_runs_are_the_difference_of_two_multisets(new):
    rng = random.Random(1)
    for _ in range(100):
        earlier, offered = ([(rng.choice([0.0, 0.5]), rng.choice([1.0, 2.0, None])) for _ in range(12)] for _ in "ab")
        found = new([row(*pair) for pair in earlier], [row(*pair) for pair in offered])
        assert Counter((run.inputs["x"], run.outputs.get("y")) for run in found) == Counter(offered) - Counter(earlier)


def test_records_agree_in_the_seeds_and_outputs_that_both_state(new):
    assert new([row(0.5, seed=1)], [row(0.5, seed=2)]) == [row(0.5, seed=2)]
    assert not new([row(0.5), row(0.5, seed=1)], [row(0.5, seed=1), row(0.5, seed=2)])
    assert not new([row(0.5, v=2.0)], [row(0.5)])
    assert new([row(0.5, v=2.0)], [row(0.5, v=3.0)])
