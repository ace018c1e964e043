"""A table is planted under random decorations, and every door must give back what was planted."""

import random

import numpy as np
import pytest

from orchestrator._tables import read_table
from simulators._outputs import from_text, parse_outputs

NAMES = ["lift", "T", "p_max", "CD", "Höhe", "m"]
UNITS = ["kg/s", "1/min", "%", "W/m^2", "K"]
TITLES = ["Solver 4.2, on 8 threads", "", "==========", "Results for {}", "# mesh: 20 x 30", "dt = 0.1"]
INTERRUPTIONS = ["WARNING: {} was clipped", "", "# checkpoint 3", "rebuilding the lists", "[info] 3 4 5", "--------"]
FOOTERS = ["Loop time of 0.4 on 1 procs", "Owned: 20 ave 20 max", "\nRanks Atoms\n4 2000", "Elapsed 3.5", "Done."]
ROWS = [" ".join, "\t".join, ",".join, ", ".join, ";".join, lambda cells: f"| {' | '.join(cells)} |"]
ROWS.append(lambda cells: "".join(cell.rjust(25) for cell in cells))


def planted(rng):
    """A text, the columns that are in it, and their units."""
    names = rng.sample(NAMES, rng.randint(1, 4))
    units = {name: rng.choice(UNITS) for name in names}
    form = rng.choice(["{!r}", "{:.6e}", "{:.2f}"])
    count = rng.randint(1, 6)
    cells = {name: [form.format(rng.uniform(-9, 9) * 10 ** rng.randint(-1, 3)) for _ in range(count)] for name in names}
    row = rng.choice(ROWS)

    place = rng.choice(["nowhere", "heading", "row"])
    written = {name: rng.choice([" [{}]", "({})"] if place == "heading" else ["({})", "{}"]) for name in names}
    with_units = [written[name].format(units[name]) for name in names]
    headings = [name + unit * (place == "heading") for name, unit in zip(names, with_units, strict=True)]
    header = [rng.choice(["", "", "# ", "%", "! ", "// "]) + row(["Step", *headings])]
    if place == "row":
        header.append(row(["-", *with_units]))

    lines = [*rng.sample(TITLES, rng.randint(0, 3)), *header]
    for step in range(count):
        if step and rng.random() < 0.3:
            lines += rng.choice([header, [rng.choice(INTERRUPTIONS)]])
        lines.append(row([str(10 * step), *(cells[name][step] for name in names)]))
    lines += rng.sample(FOOTERS, rng.randint(0, 3))
    text = "".join(line.format(names[0]) + "\n" for line in lines)
    return text, {name: list(map(float, own)) for name, own in cells.items()}, {} if place == "nowhere" else units


@pytest.mark.parametrize("seed", range(4))
def test_a_planted_table_is_read_by_every_door(tmp_path, seed):
    rng = random.Random(seed)
    for _ in range(100):
        text, columns, units = planted(rng)
        names = list(columns)
        assert parse_outputs(text, names, "auto", {}) == {name: own[-1] for name, own in columns.items()}, text
        fields = from_text(text, dict.fromkeys(names, ("Step",)))
        assert {name: np.asarray(field).tolist() for name, field in fields.items()} == columns, text
        (tmp_path / "runs").write_text(text, encoding="utf-8", newline=rng.choice(["\n", "\r\n"]))
        table = read_table(tmp_path / "runs", names)
        assert {name: own.tolist() for name, own in table.numbers.items()} == columns, text
        assert table.units == units, text
