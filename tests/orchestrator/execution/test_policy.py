"""The driver's decisions, with no process, thread or file."""

import random
from dataclasses import replace

import pytest

from orchestrator import CampaignError
from orchestrator._design import Halt
from orchestrator._execution._instructions import Consult, Decide, Look, Record, Release, SendFiles, Submit
from orchestrator._execution._messages import (
    Decided,
    Elapsed,
    Faulted,
    Gathered,
    Looked,
    Planned,
    Quiet,
    Reported,
    Resumed,
    Satisfied,
    Signalled,
)
from orchestrator._execution._policy import Policy
from orchestrator._record import Header, Limits, Proposed, Settings, State
from orchestrator._stored import CutOff, Failed, Fatal, NeedsFiles, Succeeded
from simulators import Model, System

SYSTEM = System({"x": (0, 1)}, [Model("f", None, ["x"], ["y"]), Model("lab", None, ["x"], ["z"])])
GOOD, BAD, LOST = Succeeded({"y": 1.0}), Failed("no licence"), CutOff("walltime")
SPENT = Halt("budget", "spent")


class Rig:
    """Feeds a policy, and applies what it records."""

    def __init__(self, retries=2, state=None, **limits):
        header = Header(
            format=1,
            id="",
            system=SYSTEM.describe(),
            settings=Settings(initial=3),
            elsewhere=["lab"],
            design={name: {"x": [0.1, 0.5, 0.9]} for name in SYSTEM.models},
        )
        self.state = state or State(header)
        self.policy = Policy(self.state, Limits(**limits), retries)

    def __call__(self, message):
        """The kinds of instruction that follow."""
        self.instructions = []
        for instruction in self.policy.handle(message):
            self.instructions.append(instruction)
            if isinstance(instruction, Record):
                for event in instruction.events:
                    self.state.apply(event)
        return [type(instruction) for instruction in self.instructions]

    def proposal(self, model="f", **more):
        return Proposed(len(self.state.runs), model, {"x": len(self.state.runs) / 100}, "initial", **more)

    def start(self, count=1):
        for _ in range(count):
            assert self(Planned(self.proposal())) == []
            assert self(Quiet(len(self.policy.in_flight) + 1)) == [Record, Submit, Look]
        return len(self.state.runs) - 1

    def stop(self):
        assert self(Quiet(4)) == []
        return self.policy.stop_event(self.policy.outcome)


def test_one_decision_at_a_time_fills_the_free_slots():
    rig = Rig()
    rig.start()
    assert rig(Quiet(4)) == [Decide] and rig.instructions == [Decide(3)]
    assert rig(Quiet(4)) == [Look]
    rig.start(3)
    rig(Decided())
    assert rig(Quiet(4)) == [Look]
    assert rig(Reported(0, GOOD)) == [Record, Release, Consult]
    assert rig(Quiet(4)) == [Decide] and rig.instructions == [Decide(1)]


def test_a_halt_stands_until_there_is_news_and_ends_the_campaign_once_nothing_flies():
    rig = Rig()
    rig(Quiet(4)), rig.start(), rig(Decided(SPENT))
    assert rig(Quiet(4)) == [Look] and rig.policy.outcome is None
    rig(Reported(0, GOOD))
    assert rig(Quiet(4)) == [Decide]
    rig(Decided(SPENT))
    assert rig.stop().reason == "budget"


@pytest.mark.parametrize(
    ("message", "reason"), [(Elapsed(61), "time"), (Satisfied(), "predicate"), (Decided(Halt("target", "")), "target")]
)
def test_a_limit_starts_nothing_more_and_awaits_the_runs_in_flight(message, reason):
    rig = Rig(max_seconds=60)
    rig(Elapsed(59)), rig.start(), rig(message)
    assert rig(Planned(rig.proposal())) == [] and rig(Quiet(4)) == [Look]
    assert rig(Reported(0, GOOD)) == [Record, Release]
    assert rig.stop().reason == reason and [run.status for run in rig.state.runs] == ["ok"]


def test_results_that_arrive_together_are_recorded_with_one_sync_before_any_counts():
    rig = Rig()
    rig.start(5)
    reports = [Reported(0, GOOD), Reported(1, BAD), Reported(2, GOOD), Reported(2, GOOD), Reported(3, GOOD)]
    assert rig(Gathered(reports)) == [Record, Release, Release, Release, Consult, Record, Release, Consult]
    assert [event.id for event in rig.instructions[0].events] == [0, 2, 3]
    assert [run.status for run in rig.state.runs] == ["ok", "failed", "ok", "ok", "pending"]


def busy_share(slots, deciding, lengths):
    """Of the slots' time, after the first few waves, with decisions that take `deciding` seconds."""
    rig, ends, due, used, most = Rig(), {}, None, [], 0
    for now in range(400):
        rig(Elapsed(now))
        rig(Gathered([Reported(id, GOOD) for id in rig.policy.in_flight if ends[id] <= now]))
        if due and due[0] <= now:
            for _ in range(due[1]):
                rig(Planned(replace(rig.proposal(), id=len(rig.state.runs) + len(rig.policy.reserve))))
            due = rig(Decided()) or None
        rig(Quiet(slots))
        for each in rig.instructions:
            due = (now + deciding, each.count) if isinstance(each, Decide) else due
            ends |= {each.run.id: now + next(lengths)} if isinstance(each, Submit) else {}
        used.append(len(rig.policy.in_flight))
        most = max(most, len(rig.policy.reserve))
    assert max(used) == slots and most <= slots
    return sum(used[150:]) / 250 / slots, most


@pytest.mark.parametrize("seed", range(3))
def test_many_slots_stay_busy_through_slow_decisions_and_a_few_choose_nothing_early(seed):
    rng = random.Random(seed)
    lengths = iter(lambda: rng.randint(40, 80), None)
    assert busy_share(100, 8, lengths)[0] > 0.97  # choosing only for free slots gives about 60 / (60 + 12)
    assert busy_share(16, 8, lengths)[1] == 0


def test_runs_held_in_reserve_are_not_recorded_and_a_stop_drops_them():
    rig = Rig()
    rig.start(2)
    assert rig(Planned(rig.proposal())) == [] and rig(Quiet(2)) == [Look]
    rig(Satisfied()), rig(Gathered([Reported(0, GOOD), Reported(1, GOOD)]))
    assert rig.stop().reason == "predicate" and len(rig.state.runs) == 2


def test_a_result_that_arrives_twice_is_recorded_once():
    rig = Rig()
    rig(Reported(rig.start(), GOOD))
    assert rig(Reported(0, GOOD)) == rig(Reported(0, LOST)) == []


def test_a_run_is_retried_at_no_charge_and_then_abandoned():
    rig = Rig(retries=2)
    rig.start()
    for _ in range(2):
        assert rig(Reported(0, LOST)) == [Record, Submit]
    assert Submit not in rig(Reported(0, LOST))
    assert (rig.state.runs[0].status, rig.state.spent) == ("abandoned", 0)


def test_the_loss_of_a_worker_whose_run_goes_on_uses_up_no_retry():
    rig = Rig(retries=0)
    rig.start()
    for _ in range(5):
        assert rig(Reported(0, LOST, running=True)) == [Record, Submit]


def test_a_server_that_is_away_is_tried_after_longer_and_longer_pauses_and_never_charged():
    rig, away, now = Rig(retries=3), CutOff("No server answers.", counts=False), 0
    rig.start()
    for pause in (1, 2, 4):
        assert rig(Reported(0, away)) == [Record] and rig(Elapsed(now + pause - 0.1)) == []
        assert rig(Elapsed(now := now + pause)) == [Submit]
    assert rig(Reported(0, away)) == [Record, Release]
    assert "No server answers. Resume once it is back" in rig.stop().message
    assert (rig.state.runs[0].status, rig.state.cut_off[0]) == ("pending", 0)


def test_a_limit_does_not_wait_for_a_server_that_is_away():
    rig = Rig(max_seconds=0.5)
    rig(Reported(rig.start(), CutOff("No server answers.", counts=False)))
    assert rig(Elapsed(0.6)) == [Release] and rig.stop().reason == "time"


def test_three_abandoned_in_a_row_stop_the_campaign_and_are_excused():
    rig = Rig(retries=0)
    for outcome in (LOST, LOST, GOOD, LOST, LOST):
        rig(Reported(rig.start(), outcome))
    assert not rig.policy.stopping
    rig(Reported(rig.start(), LOST))
    assert (rig.stop().reason, rig.stop().excused) == ("lost", [0, 1, 3, 4, 5])


@pytest.mark.parametrize(("successes", "failures"), [(0, 8), (1, 20)])
def test_a_streak_of_failures_stops_the_campaign_and_is_excused(successes, failures):
    rig = Rig()
    for outcome in [GOOD] * successes + [BAD] * failures:
        assert not rig.policy.stopping
        rig(Reported(rig.start(), outcome))
    stopped = rig.stop()
    assert (stopped.reason, len(stopped.excused)) == ("failing", failures) and "no licence" in stopped.message


def test_quick_failures_among_slow_runs_are_no_streak():
    rig = Rig()
    rig.start(16)
    for id in range(0, 16, 2):
        rig(Reported(id, BAD))
    assert not rig.policy.stopping


def test_failures_under_an_earlier_driver_are_not_held_against_the_model():
    rig = Rig()
    for _ in range(7):
        rig(Reported(rig.start(), BAD))
    later = Rig(state=rig.state)
    later(Reported(later.start(), BAD))
    assert not later.policy.stopping


def test_resuming_collects_results_and_submits_only_what_a_driver_may_run():
    rig = Rig()
    rig.start(2)
    rig.state.apply(rig.proposal(asked=True))
    rig.state.apply(rig.proposal("lab"))
    later = Rig(state=rig.state)
    later(Resumed({0: GOOD}))
    assert list(later.policy.in_flight) == [1]
    assert [run.status for run in rig.state.runs] == ["ok", "pending", "pending", "pending"]


def test_a_worker_without_the_files_is_sent_them_and_a_weaker_guarantee_is_said_once(caplog):
    rig = Rig()
    rig.start(2)
    assert rig(Reported(0, NeedsFiles(["f.in"]))) == [SendFiles, Submit]
    rig(Reported(0, GOOD, "folder")), rig(Reported(1, GOOD, "folder"))
    assert caplog.text.count("cannot see the campaign's folder") == 1


def test_a_run_that_could_not_be_made_is_not_blamed_and_the_others_are_awaited():
    rig = Rig()
    rig.start(2), rig(Reported(0, Fatal("disk full")))
    assert rig(Quiet(4)) == [Look]
    rig(Reported(1, GOOD))
    assert rig.stop().reason == "error" and "not charged. disk full" in rig.stop().message
    assert isinstance(rig.policy.error, CampaignError) and [run.status for run in rig.state.runs] == ["pending", "ok"]


def test_a_fault_while_deciding_awaits_what_is_running_and_restarts_nothing():
    rig, error = Rig(), ZeroDivisionError("in the rule")
    rig.start(3), rig(Faulted(error))
    assert rig(Planned(rig.proposal())) == [] and rig(Reported(0, LOST)) == [Record, Release]
    assert rig(Reported(1, LOST, running=True)) == [Record, Submit]
    rig(Reported(1, GOOD)), rig(Looked("workers", [2]))
    assert rig.policy.error is error and rig.stop().message == "ZeroDivisionError: in the rule"


def test_retries_are_counted_across_drivers():
    rig = Rig(retries=2)
    rig(Reported(rig.start(), LOST))
    for expected in ("pending", "abandoned"):
        rig = Rig(retries=2, state=rig.state)
        rig(Resumed({})), rig(Reported(0, LOST))
        assert rig.state.runs[0].status == expected


def test_failures_are_excused_at_once_and_whatever_then_stops_the_driver():
    rig = Rig()
    rig.start(9)
    for id in range(1, 9):
        rig(Reported(id, BAD))
    assert [run.excused for run in rig.state.runs] == [False] + [True] * 8
    assert rig.policy.stop_event(Halt("signal", "")).excused == list(range(1, 9))


def test_a_value_that_no_emulator_can_take_is_recorded_as_a_failure():
    rig = Rig()
    rig(Reported(rig.start(), Succeeded({"y": -1e308})))
    assert '"y" is -1e+308' in rig.instructions[0].events[0].ending.reason


def test_a_wait_is_recorded_only_if_it_lasts_and_the_time_limit_gives_up_unserved_runs():
    rig = Rig(max_seconds=60)
    rig.start(2), rig(Elapsed(3))
    assert rig(Looked("workers", [0])) == []
    rig(Elapsed(6)), rig(Looked("workers", [0]))
    assert rig.state.waiting == "workers" and list(rig.policy.in_flight) == [0, 1]
    rig(Elapsed(60)), rig(Looked("workers", [0]))
    assert list(rig.policy.in_flight) == [1] and rig.state.runs[0].status == "pending"


def test_the_end_of_a_wait_names_what_was_awaited_and_does_not_repeat_the_advice(caplog):
    caplog.set_level("INFO", "linkgasp")
    rig = Rig()
    rig(Elapsed(6))
    rig(Looked("slurm to start a job. The queue says: Priority"))
    rig(Looked(""))
    assert caplog.messages == [
        "Waiting for slurm to start a job. The queue says: Priority.",
        "Finished waiting for slurm to start a job.",
    ]


def test_a_run_that_outlives_its_worker_is_not_said_to_be_restarted(caplog):
    rig = Rig()
    rig(Reported(rig.start(), LOST, running=True))
    rig(Reported(rig.start(), LOST))
    assert "is still running" in caplog.messages[0]
    assert "will be restarted at no charge" in caplog.messages[1]


def test_any_stop_leaves_the_runs_that_were_never_sent_for_the_next_driver():
    rig = Rig()
    rig.start(2)
    assert rig(Looked(unsent=[1])) == []
    rig(Satisfied())
    assert rig(Looked(unsent=[1])) == [Release] and list(rig.policy.in_flight) == [0]
    assert rig.state.runs[1].status == "pending"


def test_after_a_signal_results_are_kept_and_nothing_starts():
    rig = Rig()
    rig.start(2), rig(Signalled())
    assert rig(Planned(rig.proposal())) == rig(Reported(0, LOST)) == []
    assert rig(Reported(1, GOOD)) == [Record, Release]
