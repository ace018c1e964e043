"""How the driver shares its slots between a batch of free runs and the runs that are paid for."""

import pytest

from orchestrator._design import Halt
from orchestrator._execution._instructions import Consult, Decide, Record, Submit
from orchestrator._execution._messages import Decided, Planned, Quiet, Reported, Resumed, Satisfied
from orchestrator._execution._policy import Policy
from orchestrator._record import Header, Limits, Paced, Proposed, Settings, Started, State
from orchestrator._stored import Succeeded
from orchestrator._views._reading import _simulators
from simulators import Model, System

SYSTEM = System({"x": (0, 1)}, [Model("slow", None, ["x"], ["w"]), Model("free", None, ["x"], ["y"], cost=0)])
DONE = Succeeded({"y": 1.0})


def new_state():
    design = {name: {"x": [0.1, 0.9]} for name in SYSTEM.models}
    return State(
        Header(format=1, id="", system=SYSTEM.describe(), settings=Settings(initial=2), elsewhere=[], design=design)
    )


class Rig:
    """Feeds a policy, and applies what it records."""

    def __init__(self, state=None):
        self.state = state or new_state()
        self.policy = Policy(self.state, Limits(), retries=1)

    def tell(self, *messages):
        instructions = []
        for message in messages:
            for instruction in self.policy.handle(message):
                instructions.append(instruction)
                for event in instruction.events if isinstance(instruction, Record) else ():
                    self.state.apply(event)
        return instructions

    def plan(self, model, count, halt=None):
        first = len(self.state.runs)
        proposals = [Proposed(id, model, {"x": id / 100}, "adaptive") for id in range(first, first + count)]
        self.tell(*map(Planned, proposals), Decided(halt))

    def going(self):
        return [self.state.runs[id].model for id in self.policy.in_flight]


def only(kind, instructions):
    return [instruction for instruction in instructions if isinstance(instruction, kind)]


def test_a_batch_is_recorded_whole_and_brings_one_decision_when_it_has_ended():
    rig = Rig()
    rig.plan("free", 20)
    (record,) = only(Record, rig.tell(Quiet(1)))
    assert len(record.events) == 20
    for id in range(19):
        instructions = rig.tell(Reported(id, DONE), Quiet(1))
        assert list(rig.policy.in_flight) == [id + 1]
        assert not only(Decide | Consult, instructions)
    assert only(Decide | Consult, rig.tell(Reported(19, DONE), Quiet(1))) == [Consult(), Decide(1)]


@pytest.mark.parametrize(("slots", "for_batch"), [(2, 1), (4, 1), (12, 3)])
def test_a_batch_leaves_most_slots_to_the_other_models(slots, for_batch):
    rig = Rig()
    rig.plan("free", 40)
    assert only(Decide, rig.tell(Quiet(slots))) == [Decide(slots - for_batch)]
    rig.plan("slow", slots - for_batch)
    rig.tell(Quiet(slots), Reported(0, DONE), Quiet(slots))
    assert sorted(rig.going()) == ["free"] * for_batch + ["slow"] * (slots - for_batch)


def test_a_batch_takes_the_slots_that_would_be_idle():
    rig = Rig()
    rig.tell(Quiet(8))
    rig.plan("free", 40, Halt("budget", "spent"))
    assert not only(Decide, rig.tell(Quiet(8), Reported(0, DONE), Quiet(8)))
    assert rig.going() == ["free"] * 8


def shown(state):
    free = _simulators(state, {}, is_running=True)["free"]
    return free.running, free.pending


@pytest.mark.parametrize("slots", [1, 3, 8])
def test_the_status_counts_as_running_only_the_runs_that_have_a_slot(slots):
    rig = Rig()
    rig.tell(Quiet(slots))
    rig.plan("free", 20, Halt("budget", "spent"))
    instructions = rig.tell(Quiet(slots))
    for id in range(20):
        running = min(slots, 20 - id)
        assert shown(rig.state) == (running, 20 - id - running)
        instructions += rig.tell(Reported(id, DONE), Quiet(slots))
    events = [event for record in only(Record, instructions) for event in record.events]
    assert only(Paced, events) == ([Paced(slots)] if slots > 1 else [])


def test_a_resumed_batch_is_shown_at_the_pace_of_its_new_driver():
    rig = Rig()
    rig.tell(Quiet(8))
    rig.plan("free", 20, Halt("budget", "spent"))
    rig.tell(Quiet(8))
    rig.state.apply(Started(limits=Limits(), dashboard=None, finished=0, costs={}, elsewhere=[]))
    Rig(rig.state).tell(Resumed({}), Quiet(2))
    assert shown(rig.state) == (2, 18)


def test_a_stop_does_not_wait_for_the_rest_of_a_batch_and_the_next_driver_makes_it():
    rig = Rig()
    rig.plan("free", 10)
    rig.tell(Quiet(1), Satisfied(), Reported(0, DONE), Quiet(1))
    assert rig.policy.outcome.reason == "predicate"

    resumed = Rig(rig.state)
    assert [each.run.id for each in only(Submit, resumed.tell(Resumed({})))] == list(range(1, 10))
    for id in range(1, 9):
        assert not only(Decide | Consult, resumed.tell(Reported(id, DONE), Quiet(1)))
    assert only(Decide, resumed.tell(Reported(9, DONE), Quiet(1))) == [Decide(1)]
