"""A change has the same effect whether it is made directly, by a live driver, or left waiting."""

import contextlib
import json
import math
import random
import shutil

import pytest
from commands import linkgasp
from oracles import DATA
from quick import quick
from systems import single

from orchestrator import Campaign, CampaignError
from orchestrator._record import Finished, Ledger, Proposed
from orchestrator._stored import Succeeded, pack_field
from simulators import Input, Model, System, Variable

NOISY = System({"x": (0, 1)}, [Model("m", None, ["x"], ["y"], seed="seed"), Model("own", lambda x: x, ["x"], ["z"])])
TYPO = {"x": [0, 0.2, 0.4, 0.6, 0.8, 1], "y": [0, 0.2, 9, 0.6, 0.8, 1]}


@contextlib.contextmanager
def dead_driver(folder):
    """Hold the lock as a driver does, and go without answering any request."""
    with Ledger(folder).writing():
        yield


def random_change(rng, campaign):
    """Make one change, and return what the caller is told."""
    runs = [rng.randrange(10)]
    rows = [(rng.choice([0.25, 0.5]), rng.choice([1.0, 2.0, math.nan])) for _ in range(rng.randint(1, 4))]
    table = {"x": [x for x, _ in rows], "y": [y for _, y in rows]}
    table["status"] = ["failed" if math.isnan(y) else "ok" for _, y in rows]
    result = rng.choice([None, 1.0, 2.0])
    changes = [
        lambda: campaign.add_runs("m", table),
        lambda: campaign.add_runs("m", table, replace=True),
        lambda: campaign.tell(runs[0] % 4, result),
        lambda: campaign.withdraw(runs[0] % 4),
        lambda: campaign.exclude(runs, "a slip"),
        lambda: campaign.include(runs),
        lambda: campaign.retry(runs),
        campaign.retry,
        lambda: campaign.limit(max_cost=runs[0] + 1),
    ]
    try:
        return rng.choice(changes)()
    except CampaignError as error:
        return str(error).replace(str(campaign.directory), "")


def outline(campaign):
    state = campaign._snapshot()
    runs = [(run.inputs, run.outputs, run.status, run.excused, run.awaits_retry) for run in state.runs]
    return runs, [run.id for run in state.good["m"]], state.limits.max_cost


@pytest.mark.parametrize("seed", range(6))
def test_random_changes_give_one_state_directly_through_a_driver_and_left_waiting(tmp_path, monkeypatch, seed):
    monkeypatch.setattr("orchestrator._design.Planner.update", lambda *_: [])  # fits play no part, and are slow
    start = quick(NOISY, tmp_path / "start")
    start.ask(4, models=["m"])
    start.run(0, inline=True)
    direct, live, waiting = (Campaign(NOISY, shutil.copytree(start.directory, tmp_path / name)) for name in "abc")

    def change(campaign):
        rng = random.Random(seed)
        return [random_change(rng, campaign) for _ in range(20)]

    expected = change(direct)
    told = []
    live.run(0, inline=True, until=lambda campaign: told.append(change(campaign)))
    assert told == [expected] and outline(live) == outline(direct) and not live.status()["requests"]

    with dead_driver(waiting.directory):
        assert change(waiting) == expected
    assert waiting.status()["requests"] and outline(waiting) == outline(direct)
    waiting.amend()
    assert not waiting.status()["requests"] and outline(waiting) == outline(direct)


@pytest.mark.parametrize("seed", range(3))
def test_an_ask_or_an_amendment_after_random_changes_does_the_same_whether_or_not_they_waited(
    tmp_path, monkeypatch, seed
):
    monkeypatch.setattr("orchestrator._design.Planner.update", lambda *_: [])
    start = quick(NOISY, tmp_path / "start", initial=16)
    start.ask(4, models=["m"])
    start.run(0, inline=True)

    def ask(campaign):
        return campaign.ask(2, models=["m"])

    def amend(campaign):
        """Turn x into a whole number or back, which sets runs aside or restores them."""
        span = Input(0, 100, integer=not campaign.system.inputs["x"].integer)
        shown = []
        campaign.amend(System({"x": span}, list(NOISY.models.values())), show=shown.append)
        return shown[0].kept

    def history(name, making):
        rng = random.Random(seed)
        campaign = Campaign(NOISY, shutil.copytree(start.directory, tmp_path / name))
        told = []
        for step in (ask, amend, amend, ask):
            making(campaign, lambda: told.append([random_change(rng, campaign) for _ in range(6)]))
            told.extend([step(campaign), outline(campaign)])
        assert not campaign.status()["requests"]
        return told

    def through_a_driver(campaign, change):
        once = [change]
        campaign.run(0, inline=True, until=lambda _: once and once.pop()())

    def left_waiting(campaign, change):
        with dead_driver(campaign.directory):
            change()

    expected = history("direct", lambda _, change: change())
    assert history("live", through_a_driver) == expected
    assert history("waiting", left_waiting) == expected


def test_every_reader_goes_by_requests_that_a_dead_driver_left(tmp_path):
    campaign = quick(single(None), tmp_path / "c")
    with dead_driver(campaign.directory):
        campaign.add_runs(TYPO)
        campaign.exclude([2], "a typing error")
    journal = (campaign.directory / "journal.jsonl").read_bytes()

    reader = Campaign.open(campaign.directory)
    assert reader.emulator.predict_arrays({"x": [0.4]})["y"] == pytest.approx(0.4, abs=0.01)
    assert reader.status()["models"]["f"]["excluded"] == 1 and reader.system_runs().sizes["run"] == 5
    assert "excluded" in linkgasp("export", campaign.directory).stdout
    assert quick(single(None), tmp_path / "other").add_runs(campaign) == {"f": 5}
    shown = []
    reader.amend(nugget=0.1, dry_run=True, show=shown.append)
    assert shown[0].kept == {"f": 5}
    assert (campaign.directory / "journal.jsonl").read_bytes() == journal


def test_a_request_finds_the_runs_of_a_waiting_import_although_the_driver_has_taken_their_numbers(tmp_path):
    campaign = quick(single(None), tmp_path)
    driver = Ledger(tmp_path)
    with driver.writing():
        campaign.add_runs(TYPO)
        campaign.exclude([2], "a typing error")
        driver.record(Proposed(0, "f", {"x": 0.5}, "adaptive"))
    runs = campaign.amend().runs()
    assert runs.y[runs.status == "excluded"].values.tolist() == [9]


def test_a_waiting_result_is_refused_if_another_run_has_since_set_the_shape_of_its_field(tmp_path):
    system = System({"x": (0, 1)}, [Model("f", None, ["x"], ["w"])], variables={"w": Variable(dims=["t"])})
    campaign = quick(system, tmp_path)
    first, second = campaign.ask(2)
    driver = Ledger(tmp_path)
    with driver.writing():
        campaign.tell(first, [1.0, 2.0])
        driver.record(Finished(second.id, Succeeded({"w": pack_field([1.0, 2.0, 3.0], ["t"])})))
    assert "must have shape (3,)" in " ".join(campaign.amend().status()["warnings"])
    assert campaign.pending == [first]


def test_a_stop_that_was_never_answered_does_not_stop_the_next_driver_of_the_same_process(tmp_path):
    campaign = quick(single(lambda x: x), tmp_path)
    with dead_driver(tmp_path):
        assert campaign.stop()
    assert campaign.run(3, inline=True).status()["reason"] == "budget"


def test_requests_keep_their_order_when_a_later_sender_has_a_slow_clock(tmp_path, monkeypatch):
    campaign = quick(single(None), tmp_path)
    campaign.add_runs(TYPO)
    with dead_driver(tmp_path):
        campaign.exclude([1], "a slip")
        monkeypatch.setattr("time.time_ns", lambda: 1)
        campaign.include([1])
    assert (campaign.runs().status == "ok").all()


def test_what_is_given_on_reopening_counts_at_once_and_goes_with_the_first_request(tmp_path, caplog):
    def system(cost, unit):
        return System({"x": (0, 1)}, [Model("f", None, ["x"], ["y"], cost=cost)], variables={"y": Variable(unit=unit)})

    quick(system(1, ""), tmp_path, goal={"minimise": "y"}).add_runs({"x": TYPO["x"], "y": TYPO["x"]})
    campaign = Campaign(system(5, "m"), tmp_path, goal={"maximise": "y"}, candidates=64)
    assert campaign.answer().attrs["sense"] == "maximum" and campaign.status()["goal"] == "maximise"
    assert Campaign.open(tmp_path).goal == {"minimise": "y"}

    with dead_driver(tmp_path):
        campaign.exclude([0], "a slip")
    assert "goal is no longer" in caplog.text and "candidates cannot be changed" in caplog.text
    other = Campaign.open(tmp_path).amend()
    assert (other.goal, other.status()["models"]["f"]["cost"], other.runs().y.units) == ({"maximise": "y"}, 5, "m")


def test_a_goal_that_is_given_on_reopening_outlasts_an_amendment(tmp_path):
    quick(single(None), tmp_path)
    Campaign(single(None), tmp_path, goal={"maximise": "y"}).amend(nugget=0.1)
    assert Campaign.open(tmp_path).goal == {"maximise": "y"}


def test_readers_of_an_older_format_warn_of_the_requests_that_they_leave_out(tmp_path, caplog):
    Campaign.open(shutil.copytree(DATA / "format-2/amended/campaign", tmp_path / "c")).runs()
    assert "1 requests are waiting" in caplog.text


@pytest.mark.parametrize("sample", ["format-1", "format-2"])
def test_an_exclusion_that_waits_in_an_older_format_is_named_until_it_is_applied(tmp_path, caplog, sample):
    folder = shutil.copytree(DATA / sample / "campaign", tmp_path / "c")
    with dead_driver(folder):
        Campaign.open(folder).exclude([2], "a typing error")
    warning = "predictions still use the runs that they exclude: 2."
    for read in (lambda campaign: campaign.emulator, Campaign.runs, Campaign.system_runs):
        caplog.clear()
        read(Campaign.open(folder))
        assert warning in caplog.text
    assert warning in " ".join(Campaign.open(folder).status()["warnings"])

    campaign = Campaign.open(folder).amend()
    assert campaign.runs().status[2] == "excluded" and warning not in " ".join(campaign.status()["warnings"])


def test_a_request_that_an_earlier_release_could_make_has_only_the_keys_that_it_reads(tmp_path):
    campaign = quick(single(None), tmp_path)
    campaign.add_runs(TYPO)
    with dead_driver(tmp_path):
        campaign.exclude([2], "a typing error")
        campaign.stop()
    (frozen,) = (DATA / "format-2/amended/campaign/requests").iterdir()
    requests = [json.loads(path.read_text()) for path in (tmp_path / "requests").iterdir()]
    assert [set(request) for request in requests] == [set(json.loads(frozen.read_text()))] * 2
