"""How the time to open a journal, and read its status, grows with the number of its events.

    python benchmarks/replay.py [RUNS] [KIND ...]

For each kind of event, a journal is written with RUNS runs and one with ten times as many, and events of that kind in
proportion. The times are CPU times, and each is the least of several.
"""

import gc
import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator import Campaign
from orchestrator._stored import pack_field, to_json_object
from simulators import Model, System, Variable

Line = dict[str, Any]

REPEATS = 3
# An amendment holds the whole study, so there is one for this many runs.
RUNS_PER_AMENDMENT = 20


class Lines:
    """Makes the lines of a journal of a model "m" from x to y, which may make a field "w" too."""

    def __init__(self, folder: Path, with_field: bool) -> None:
        variables = {"w": Variable(dims=["t"])} if with_field else {}
        system = System({"x": (0, 1)}, [Model("m", None, ["x"], ["y", *variables])], variables=variables)
        Campaign(system, folder)
        self.header = json.loads((folder / "journal.jsonl").read_text())
        self.outputs = {name: to_json_object(pack_field(np.arange(3.0), ["t"])) for name in variables}

    def proposed(self, id: int, **more: object) -> Line:
        chosen = {"inputs": {"x": (id + 1) * 0.618034 % 1}, "origin": "adaptive", "expected": {"y": [0, 1]}}
        return {"event": "proposed", "id": id, "model": "m"} | chosen | more

    def ok(self, id: int) -> Line:
        return {"event": "finished", "id": id, "status": "ok", "outputs": {"y": id} | self.outputs}

    def run(self, id: int) -> list[Line]:
        return [self.proposed(id), self.ok(id)]

    def failure(self, id: int) -> list[Line]:
        return [self.proposed(id), {"event": "finished", "id": id, "status": "failed", "reason": "no licence"}]

    def imported(self, id: int, **more: object) -> Line:
        row = {"id": id, "model": "m", "inputs": {"x": id * 0.618 % 1}, "row": f"{id:08x}:0", "status": "ok"}
        return {"event": "imported", "runs": [row | {"outputs": {"y": id} | self.outputs}]} | more

    def amended(self, id: int, change: Callable[[Line, int], object]) -> list[Line]:
        """An amendment after every so many runs. `change` edits it, given how many there have been."""
        if (id + 1) % RUNS_PER_AMENDMENT:
            return []
        study = json.loads(json.dumps({key: self.header[key] for key in ("system", "settings", "elsewhere", "design")}))
        empty = {key: [] for key in ("aside", "completed", "revised", "vouched")}
        empty |= {key: {} for key in ("renames", "was", "simulators", "owed")}
        line = {"event": "amended", "candidates": None, "changes": ["a change"]} | study | empty
        change(line, id // RUNS_PER_AMENDMENT)
        return [line]


def new_setting(line: Line, count: int) -> None:
    line["settings"]["nugget"] = 1e-6 * (count + 1)


def new_range(line: Line, count: int) -> None:
    line["system"]["inputs"]["x"]["high"] = count + 2
    line["design"]["m"]["x"][0] = count + 2


def new_code(line: Line, count: int) -> None:
    line.update(vouched=["m"], revised=["m"], simulators={"m": f"{count:016x}-311"})


def renamed_and_back(lines: Lines, id: int) -> list[Line]:
    def there(line: Line, count: int) -> None:
        line["system"]["models"]["m"]["outputs"] = ["z"]
        line["system"]["outputs"] = ["z"]
        line["renames"] = {"variables": {"y": "z"}}

    return lines.amended(id, there) + lines.amended(id, lambda line, _: line.update(renames={"variables": {"z": "y"}}))


def further_output(line: Line, count: int) -> None:
    line["system"]["models"]["m"]["outputs"].append("z")


def further_input(line: Line, count: int) -> None:
    line["system"]["inputs"]["k"] = {"low": 0, "high": 2}
    line["system"]["models"]["m"]["inputs"].append("k")
    line["design"]["m"]["k"] = line["design"]["m"]["x"]
    line["was"] = {"m": {"k": 1}}


def further_constant(line: Line, count: int) -> None:
    line["system"]["models"]["m"]["constants"] = {"k": 1}


def other_value(line: Line, count: int) -> None:
    """A constant has a new value, so every run so far is set aside."""
    line["system"]["models"]["m"]["constants"] = {"k": count}
    line["aside"] = [{"runs": list(range((count + 1) * RUNS_PER_AMENDMENT)), "reason": f"k is now {count}"}]


def log_input(line: Line, count: int) -> None:
    line["system"]["inputs"]["x"] |= {"low": 1e-9, "log": True}


def other_coordinates(line: Line, count: int) -> None:
    line["system"]["variables"]["w"]["coords"] = {"t": [0, 1, count + 2]}


def other_grid(line: Line, count: int) -> None:
    """A field has new coordinates, so every run so far is set aside."""
    other_coordinates(line, count)
    line["aside"] = [{"runs": list(range((count + 1) * RUNS_PER_AMENDMENT)), "reason": "other coordinates"}]


def and_back(change: Callable[[Line, int], object]) -> Callable[[Lines, int], list[Line]]:
    """Runs, with pairs of amendments, of which the second undoes the first."""
    return lambda lines, id: [*lines.run(id), *lines.amended(id, change), *lines.amended(id, lambda *_: None)]


def field_renamed_and_back(lines: Lines, id: int) -> list[Line]:
    def there(line: Line, count: int) -> None:
        line["system"] = json.loads(json.dumps(line["system"]).replace('"w"', '"u"'))
        line["renames"] = {"variables": {"w": "u"}}

    return lines.amended(id, there) + lines.amended(id, lambda line, _: line.update(renames={"variables": {"u": "w"}}))


def about(event: str, id: int, **more: object) -> Line:
    return {"event": event, "runs": [id]} | more


def served(events: list[Line], id: int) -> list[Line]:
    return [{"event": "served", "request": f"{id:020d}-{k:012x}", "events": [each]} for k, each in enumerate(events)]


FITTED = {"event": "fitted", "model": "m", "runs": 0, "searched": 0, "outputs": {}, "unfitted": {"y": "few runs"}}
ASSESSED = {"event": "assessed", "finished": 0, "runs": 0, "cost": 0, "errors": {"y": 0.1}, "shares": {"m": 1}}
STARTED = {"event": "started", "limits": {}, "dashboard": None, "finished": 0, "costs": {"m": 1}, "elsewhere": []}
STOPPED = {"event": "stopped", "reason": "budget", "message": ""}

# For each kind, the lines that go with the run that has this id. Those that take runs back reach half way back.
KINDS: dict[str, Callable[[Lines, int], list[Line]]] = {
    "finished": lambda lines, id: lines.run(id),
    "pending": lambda lines, id: [lines.proposed(id)],
    "failed": lambda lines, id: lines.failure(id) if id % 10 < 4 else lines.run(id),
    "replicates": lambda lines, id: [lines.proposed(id, inputs={"x": id % 5 / 5}), lines.ok(id)],
    "served": lambda lines, id: served(lines.run(id), id),
    "excluded": lambda lines, id: [*lines.run(id), about("excluded", id // 2, reason="a slip")],
    "included": lambda lines, id: [*lines.run(id), about("excluded", id // 2, reason="?"), about("included", id // 2)],
    "told again": lambda lines, id: [
        lines.proposed(id, asked=True),
        lines.ok(id),
        about("excluded", id // 2, reason="a slip"),
        lines.ok(id // 2),
    ],
    "excused": lambda lines, id: [*lines.failure(id), about("excused", id)],
    "retried": lambda lines, id: (
        [lines.proposed(id, retry_of=id - 1), lines.ok(id)] if id % 2 else [*lines.failure(id), about("retried", id)]
    ),
    "imported": lambda lines, id: [lines.imported(id)],
    "replaced": lambda lines, id: [lines.imported(id, replaced=[id // 2] if id else [])],
    "withdrawn": lambda lines, id: [lines.proposed(id), {"event": "finished", "id": id, "status": "withdrawn"}],
    "interrupted": lambda lines, id: [lines.proposed(id), {"event": "interrupted", "id": id, "reason": "lost"}],
    "fitted": lambda lines, id: [*lines.run(id), FITTED | {"surprises": {"w[0]": [0.5]}}],
    "assessed": lambda lines, id: [*lines.run(id), ASSESSED],
    "started": lambda lines, id: [STARTED, *lines.run(id), STOPPED],
    "declared": lambda lines, id: [*lines.run(id), {"event": "declared", "variables": {"y": {"unit": f"u{id}"}}}],
    "candidates": lambda lines, id: [*lines.run(id), {"event": "candidates", "candidates": {"x": [0.1, 0.2]}}],
    "amended setting": lambda lines, id: [*lines.run(id), ASSESSED, *lines.amended(id, new_setting)],
    "amended range": lambda lines, id: [*lines.run(id), *lines.amended(id, new_range)],
    "amended code": lambda lines, id: [*lines.run(id), *lines.amended(id, new_code)],
    "amended name": lambda lines, id: [*lines.run(id), ASSESSED, *renamed_and_back(lines, id)],
    "amended outputs": and_back(further_output),
    "amended inputs": and_back(further_input),
    "amended constants": and_back(further_constant),
    "amended kind of input": and_back(log_input),
    "amended value of a constant": lambda lines, id: [*lines.run(id), *lines.amended(id, other_value)],
    "amended name of a field": lambda lines, id: [*lines.run(id), *field_renamed_and_back(lines, id)],
    "amended grid of a field": lambda lines, id: [*lines.run(id), *lines.amended(id, other_grid)],
    "amended labels of a field": and_back(other_coordinates),
}
KINDS |= {f"{kind}, with a field": KINDS[kind] for kind in ("excluded", "replaced", "amended range")}


def write_journal(folder: Path, kind: str, runs: int) -> None:
    lines = Lines(folder, with_field="field" in kind)

    def events() -> Iterator[Line]:
        for id in range(runs):
            yield from KINDS[kind](lines, id)

    with open(folder / "journal.jsonl", "a") as journal:
        journal.writelines(json.dumps(event | {"time": 1.0}) + "\n" for event in events())


def seconds_to_open(folder: Path, times: int) -> float:
    gc.collect()
    began = time.process_time()
    for _ in range(times):
        Campaign.open(folder).status()
    return (time.process_time() - began) / times


def main(runs: int, kinds: list[str]) -> None:
    print(f"| Events | {runs:,} runs (s) | {10 * runs:,} runs (s) | Ratio |\n| --- | --- | --- | --- |")
    for kind in kinds or KINDS:
        with tempfile.TemporaryDirectory() as scratch:
            small = Path(scratch) / "small"
            large = Path(scratch) / "large"
            write_journal(small, kind, runs)
            write_journal(large, kind, 10 * runs)
            # The two take turns, so that a slow spell of the machine falls on both.
            times = [(seconds_to_open(small, times=3), seconds_to_open(large, times=1)) for _ in range(REPEATS)]
        short, long = np.min(times, axis=0)
        print(f"| {kind} | {short:.3f} | {long:.2f} | {long / short:.1f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400, sys.argv[2:])
