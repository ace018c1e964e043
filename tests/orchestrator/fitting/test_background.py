"""Searches for ranges that go on beside the decisions."""

import json
import logging
import math
from concurrent.futures import Future

import numpy as np
import pytest

from emulation import validate
from orchestrator import Campaign
from orchestrator._design import Planner, Request
from orchestrator._record import Fitted, Included, Limits, Proposed
from simulators import Model, System

SQUARE = {"a": (0, 1), "b": (0, 1)}


class Held:
    """Stands where a worker would, and makes its calls when it is told to."""

    def __init__(self):
        self.calls = []

    def __call__(self, call):
        self.calls.append((call, future := Future()))
        return future

    def finish(self):
        call, future = self.calls[-1]
        future.set_result(call())


@pytest.fixture(scope="module")
def many_runs(tmp_path_factory):
    system = System(SQUARE, [Model("f", None, ["a", "b"], ["y"])])
    campaign = Campaign(system, tmp_path_factory.mktemp("many"), initial=0, kernel="matern-2.5", candidates=128)
    a, b = np.random.default_rng(400).random((2, 400))
    campaign.add_runs({"a": a, "b": b, "y": np.sin(9 * a * b) + np.hypot(a - 0.3, b - 0.6)})
    return campaign


@pytest.fixture
def searching(many_runs):
    """A model of 400 runs, with a decision made and its search still going."""
    campaign = many_runs
    planner = Planner()
    held = Held()
    state = campaign._ledger.state.copy()
    state.fits.clear()

    def decide():
        items = list(planner.propose(state, Request(20, ["f"], Limits(), beside=held)))
        assert sum(isinstance(item, Proposed) for item in items) == 20
        return [item for item in items if isinstance(item, Fitted)]

    (first,) = decide()
    assert (first.runs, first.searched, len(held.calls)) == (400, 300, 1)
    return campaign, state, held, decide


def test_decisions_go_on_during_a_search_and_then_take_in_what_it_found(searching):
    campaign, _, held, decide = searching
    assert not decide() and len(held.calls) == 1
    held.finish()
    (found,) = decide()
    assert found.searched == 400 and len(held.calls) == 1
    assert found.outputs["y"]["ranges"] == pytest.approx(campaign.emulator["y"].ranges, rel=0.05)


def test_a_search_on_runs_that_have_since_changed_is_dropped(searching):
    _, state, held, decide = searching
    held.finish()
    state.apply(Included([]))
    assert all(fit.searched == 300 for fit in decide())


def test_a_search_that_fails_on_a_worker_stops_nothing(searching):
    _, state, held, decide = searching
    held.calls[0][1].set_exception(MemoryError())
    decide()
    assert state.fits["f"].outputs


@pytest.mark.slow
@pytest.mark.takes(40)
def test_many_slots_on_real_workers_search_there_and_lose_no_run(tmp_path, client, caplog):
    def f(a, b):
        return math.sin(9 * a * b) + math.hypot(a - 0.3, b - 0.6)

    models = [Model("f", f, outputs=["w"], isolate=False), Model("g", lambda w: w * w, outputs=["y"], isolate=False)]
    system = System(SQUARE, models)
    campaign = Campaign(system, tmp_path, initial=32, kernel="matern-2.5")
    campaign.add_runs(system.evaluate(system.feasible(290, seed=0))[["a", "b", "w"]])
    with caplog.at_level(logging.INFO, "linkgasp"):
        runs = campaign.run(400, client, parallel=48, progress=False).runs()
    assert (runs.status == "ok").all() and runs.sizes["run"] == 690
    assert "did not finish" not in caplog.text
    fits = [
        each for each in map(json.loads, (tmp_path / "journal.jsonl").read_text().splitlines()) if "searched" in each
    ]
    sizes = [each["runs"] for each in fits if each["model"] == "f" and each["searched"] == each["runs"] > 300]
    late = [each["runs"] for each in fits if each["model"] == "f" and each["runs"] > 1.1 * each["searched"] > 300]
    assert sizes and late, "no decision was made while a search was due"
    fresh = system.evaluate(system.feasible(200, seed=1))
    assert validate(Campaign.open(tmp_path).emulator, fresh).nrmsep.max() < 1e-3
