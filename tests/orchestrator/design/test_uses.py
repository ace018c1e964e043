"""The design keeps simulators, which have runs, apart from uses, which are places in the graph."""

import copy
import math
from dataclasses import replace

import pytest
from quick import quick

from orchestrator._design import Planner, Request
from orchestrator._record import Assessed, Finished, Fitted, Limits, Proposed
from orchestrator._stored import Succeeded
from simulators import Model, System

CODES = {"f": lambda x, y=0: {"w": math.sin(3 * x) + y / 4}, "g": lambda w, z: {"y": w * z}}


def system_with(f_reads, **options):
    models = [Model("f", None, f_reads, ["w"], cost=2), Model("g", None, ["w", "z"], ["y"])]
    return System({"x": (0, 1), "z": (0, 1)}, models, ["y"], **options)


def events_of(system, folder):
    """The events of ten runs made one at a time, and then of a batch."""
    state = quick(system, folder, initial=4)._ledger.state.copy()
    planner = Planner()
    events = []
    for count in [1] * 10 + [17]:
        events += planner.propose(state, Request(count, list(state.system.simulators), Limits()))
        for run in state.pending:
            outputs = CODES[run.model.removeprefix("code of ")](**run.inputs)
            state.apply(Finished(run.id, Succeeded(outputs=outputs)))
    return events


@pytest.mark.parametrize(
    ("f_reads", "options"), [(["x"], {}), (["x", "y"], {"guesses": {"y": 0}})], ids=["chain", "loop"]
)
def test_simulators_with_names_of_their_own_get_the_same_runs(tmp_path, monkeypatch, f_reads, options):
    expected = events_of(system_with(f_reads, **options), tmp_path / "alike")
    split = System._simulators_and_uses

    def named_apart(self, models):
        simulators, uses = split(self, models)
        renamed = {f"code of {name}": copy.copy(model) for name, model in simulators.items()}
        for name, model in renamed.items():
            model.name = name
        return renamed, {name: replace(use, simulator=f"code of {name}") for name, use in uses.items()}

    monkeypatch.setattr(System, "_simulators_and_uses", named_apart)
    found = events_of(system_with(f_reads, **options), tmp_path / "apart")
    assert {type(event) for event in expected} == {Proposed, Fitted, Assessed}
    assert found == [
        each if isinstance(each, Assessed) else replace(each, model=f"code of {each.model}") for each in expected
    ]
