"""Many runs from one scoring pass."""

import math

import numpy as np
from oracles import kernel_1d
from quick import quick
from scipy.stats import qmc

from orchestrator import Campaign
from orchestrator._design import Halt, Planner, Quota, Request
from orchestrator._record import Limits, Proposed
from simulators import Input, Model, System

SQUARE = {"a": (0, 1), "b": (0, 1)}


def ridge(a, b):
    return np.sin(9 * a * b) + np.hypot(a - 0.3, b - 0.6)


def imported(folder, count, **settings):
    campaign = Campaign(System(SQUARE, [Model("f", None, ["a", "b"], ["y"])]), folder, initial=0, **settings)
    a, b = np.random.default_rng(count).random((2, count))
    campaign.add_runs({"a": a, "b": b, "y": ridge(a, b)})
    return campaign


def planned(campaign, count, limits=None, planner=None, state=None, **terms):
    request = Request(count, list(campaign.system.models), limits or Limits(), **terms)
    return list((planner or Planner()).propose(state or campaign._ledger.state.copy(), request))


def only(kind, items):
    return [item for item in items if isinstance(item, kind)]


def test_a_batch_leaves_as_little_variance_as_runs_chosen_one_by_one_with_dense_algebra(tmp_path):
    campaign = imported(tmp_path, 25, kernel="matern-1.5", nugget=1e-8)
    gp, grid = campaign.emulator["y"], qmc.Sobol(2, rng=0).random(1024)
    batch = np.array([[each.inputs["a"], each.inputs["b"]] for each in campaign.ask(30)])

    def covariance(x):
        def c(a, b):
            return kernel_1d("matern-1.5", (a[:, None] - b) / gp.ranges).prod(axis=2) + 1e4  # an unknown mean

        return c(grid, grid) - c(grid, x) @ np.linalg.solve(c(x, x) + 1e-8 * np.eye(len(x)), c(x, grid))

    greedy, local = gp.x, gp.predict(grid).variance / covariance(gp.x).diagonal()  # the calibration's factor
    for _ in batch:
        left = covariance(greedy)
        greedy = np.vstack([greedy, grid[np.argmax(local @ left**2 / left.diagonal())]])
    ours, theirs, even = (
        local @ covariance(x).diagonal() for x in (np.vstack([gp.x, batch]), greedy, np.vstack([gp.x, grid[:30]]))
    )
    assert ours < 1.15 * theirs < even


def test_a_batch_is_shared_among_the_models_as_single_choices_are(finished):
    state, planner, single = finished._ledger.state.copy(), Planner(), []
    for _ in range(16):
        single += only(Proposed, planned(finished, 1, planner=planner, state=state))
    batch = only(Proposed, planned(finished, 64))
    assert len({(each.model, *each.inputs.values()) for each in batch}) == 64
    assert [each.id for each in batch] == list(range(30, 94))
    for name in finished.system.models:
        assert abs(sum(each.model == name for each in batch[:16]) - sum(each.model == name for each in single)) <= 3


def test_a_batch_stops_at_the_budget_and_at_a_models_own_limit(finished):
    items = planned(finished, 64, Limits(budget=70))
    assert len(only(Proposed, items)) == 40 and items[-1].reason == "budget"
    models = [each.model for each in only(Proposed, planned(finished, 64, quotas={"f3": Quota(2, frozenset(["f3"]))}))]
    assert models.count("f3") == 2


def test_a_batch_stops_at_the_cost_limit(tmp_path):
    models = [Model("f", ridge, outputs=["w"], cost=1), Model("g", lambda w: abs(w - 1), outputs=["y"], cost=4)]
    campaign = quick(System(SQUARE, models), tmp_path, initial=6, polish=True).run(12, inline=True)
    items = planned(campaign, 64, Limits(max_cost=70))
    assert 36 < sum(4 if each.model == "g" else 1 for each in only(Proposed, items)) <= 40
    assert items[-1].reason == "cost"


def test_a_batch_larger_than_a_discrete_space_gives_each_point_once(tmp_path):
    system = System(
        dict.fromkeys("ab", Input(0, 5, integer=True)), [Model("f", lambda a, b: math.sin(a * b), outputs=["y"])]
    )
    campaign = Campaign(system, tmp_path, initial=8).run(8, inline=True)
    items = planned(campaign, 40)
    points = [tuple(each.inputs.values()) for each in [*campaign._ledger.state.runs, *only(Proposed, items)]]
    assert len(points) == len(set(points)) == 36 and isinstance(items[-1], Halt)
