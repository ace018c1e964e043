"""Whatever happens to a campaign's folder, its journal replays to exactly what was acknowledged."""

import contextlib
import errno
import itertools
import math
import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from systems import single

from orchestrator import Campaign, CampaignError
from simulators import Model, System

WRITER = st.integers(0, 1)
VALUE = st.floats(-9, 9).map(lambda value: round(value, 2))
# Which of an operation's system calls fails, how much of a write gets through, and whether later calls fail too.
FAULT = st.none() | st.tuples(st.integers(0, 7), st.floats(0, 1, exclude_max=True), st.booleans())


class Crash(BaseException):
    """The process dies at a system call, and no handler of a failed one runs."""


@contextlib.contextmanager
def failing(fault, crash=False):
    first, fraction, lasting = fault or (math.inf, 0, False)
    calls, short, write = itertools.count(), [], os.write

    def guarded(call):
        def guard(*arguments):
            number = next(calls)
            if not (number == first or (lasting and number > first) or short):
                return call(*arguments)
            # What gets through of a write is reported first, and the error by the next call.
            if call is write and not short and (size := int(fraction * len(arguments[1]))):
                short.append(size)
                return write(arguments[0], arguments[1][:size])
            short.clear()
            raise Crash if crash else OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        return guard

    with mock.patch.multiple(
        os, **{name: guarded(getattr(os, name)) for name in ("write", "pwrite", "fsync", "replace")}
    ):
        yield


class Folder(RuleBasedStateMachine):
    @initialize(old=st.sampled_from([None, 1, 2]))
    def begin(self, old):
        self.folder = Path(tempfile.mkdtemp())
        self.journal = self.folder / "journal.jsonl"
        Campaign(single(None), self.folder, initial=4, kernel="matern-1.5", nugget=1e-3, polish=False)
        if old:
            self.journal.write_text(self.journal.read_text().replace('"format":3', f'"format":{old}'))
        self.writers = [Campaign.open(self.folder) for _ in range(2)]
        self.runs, self.imports = {}, 0  # each acknowledged run's x, status and y
        self.output, self.high, self.nugget, self.before = "y", 1.0, 1e-3, {}  # and the statuses of excluded runs

    def teardown(self):
        shutil.rmtree(getattr(self, "folder", ""), ignore_errors=True)

    def pending(self):
        return [id for id, (_, status, _) in self.runs.items() if status == "pending"]

    @contextlib.contextmanager
    def attempt(self, fault, crash=False):
        """What follows the call is skipped if it fails, which it may only where a fault is planned."""
        try:
            with failing(fault, crash):
                yield
        except CampaignError as error:
            assert fault and "No space left" in str(error)

    @rule(who=WRITER, count=st.integers(1, 3), fault=FAULT)
    def ask(self, who, count, fault):
        with self.attempt(fault):
            self.runs |= {p.id: (p.inputs["x"], "pending", None) for p in self.writers[who].ask(count)}

    @precondition(pending)
    @rule(who=WRITER, pick=st.integers(0, 9), y=st.none() | VALUE, fault=FAULT)
    def tell(self, who, pick, y, fault):
        id = self.pending()[pick % len(self.pending())]
        with self.attempt(fault):
            self.writers[who].tell(id, y)
            self.runs[id] = (self.runs[id][0], "failed" if y is None else "ok", y)

    @precondition(pending)
    @rule(who=WRITER, y=VALUE, fault=FAULT)
    def tell_all_at_once(self, who, y, fault):
        with self.attempt(fault):
            self.writers[who].tell_table({"run": (ids := self.pending()), self.output: [y] * len(ids)})
            self.runs |= {id: (self.runs[id][0], "ok", y) for id in ids}

    @precondition(pending)
    @rule(who=WRITER, fault=FAULT)
    def withdraw(self, who, fault):
        with self.attempt(fault):
            self.writers[who].withdraw(id := self.pending()[0])
            self.runs[id] = (self.runs[id][0], "withdrawn", None)

    @rule(who=WRITER, ys=st.lists(VALUE, min_size=1, max_size=3), fault=FAULT)
    def add_runs(self, who, ys, fault):
        xs = [(self.imports + k + 1) * 0.6180339887 % 1 for k in range(len(ys))]
        self.imports += len(ys)
        with self.attempt(fault):
            self.writers[who].add_runs({"x": xs, self.output: ys})
            self.runs |= {len(self.runs) + k: (x, "ok", y) for k, (x, y) in enumerate(zip(xs, ys, strict=True))}

    def with_results(self):
        return [id for id, (_, status, _) in self.runs.items() if status in ("ok", "failed", "excluded")]

    @precondition(with_results)
    @rule(who=WRITER, pick=st.integers(0, 9), fault=FAULT)
    def exclude_or_include(self, who, pick, fault):
        x, status, y = self.runs[id := self.with_results()[pick % len(self.with_results())]]
        with self.attempt(fault):
            self.writers[who].include([id]) if status == "excluded" else self.writers[who].exclude([id], "doubtful")
            self.runs[id], self.before[id] = (x, self.before[id] if status == "excluded" else "excluded", y), status

    @rule(
        who=WRITER, widen=st.booleans(), rename=st.booleans(), replace=st.booleans(), fault=FAULT, crash=st.booleans()
    )
    def amend(self, who, widen, rename, replace, fault, crash):
        runs = {id: (x, "set aside" if replace and s != "withdrawn" else s, y) for id, (x, s, y) in self.runs.items()}
        new = runs, {"y": "z", "z": "y"}[self.output] if rename else self.output, self.high + widen, 1.5 * self.nugget
        system = System({"x": (0, new[2])}, [Model("f", None, ["x"], [new[1]])])
        try:
            with failing(fault, crash):
                self.writers[who].amend(system, replace=["f"] * replace, rename={self.output: new[1]}, nugget=new[3])
            done = True
        except CampaignError as error:
            assert fault and "No space left" in str(error)
            done = False
        except Crash:  # it is the old study or the new one, and the invariant holds it to all of whichever
            done = Campaign.open(self.folder).settings["nugget"] == new[3]
        if done:
            self.runs, self.output, self.high, self.nugget = new
        self.writers[who] = Campaign.open(self.folder)

    @rule(y=VALUE, faults=st.lists(st.tuples(FAULT, st.booleans()), max_size=3))
    def a_request_outlives_the_writers_that_die_over_it(self, y, faults):
        self.imports += 1
        with self.writers[0]._ledger.writing():
            self.writers[1].add_runs({"x": [x := self.imports * 0.6180339887 % 1], self.output: [y]})
        for fault, crash in (*faults, (None, False)):
            with contextlib.suppress(Crash), self.attempt(fault, crash):
                Campaign.open(self.folder).include([])
        self.runs[len(self.runs)] = (x, "ok", y)

    @rule(who=WRITER)
    def reopen(self, who):
        self.writers[who] = Campaign.open(self.folder)

    @rule(kept=st.floats(0, 1), zeros=st.booleans())
    def tear_a_line(self, kept, zeros):
        """A writer died part way through a line that it never acknowledged."""
        line = b'{"event":"finished","id":0,"status":"ok","outputs":{"y":94.5},"time":1.0}'
        with self.journal.open("ab") as file:
            file.write(bytes(40) if zeros else line[: int(kept * (len(line) - 1))])

    @rule(locks=st.booleans(), y=VALUE)
    def a_second_writer_gets_in_as_the_first_is_about_to_write(self, locks, y):
        write = os.write

        def overtaken(descriptor, data):
            os.write = write
            self.writers[1].add_runs({"x": [second], self.output: [y]})
            return write(descriptor, data)

        first, second = ((self.imports + step) * 0.6180339887 % 1 for step in (0.5, 1))
        with (
            mock.patch("time.sleep"),
            mock.patch("os.write", overtaken),
            contextlib.nullcontext() if locks else mock.patch("fcntl.flock"),
            contextlib.nullcontext() if locks else pytest.raises(CampaignError, match="Another process has written"),
        ):
            self.writers[0].add_runs({"x": [first], self.output: [y]})
            self.runs[len(self.runs)] = (first, "ok", y)
        self.writers[0].include([])  # where the locks held, the second writer left a request
        self.runs[len(self.runs)], self.imports = (second, "ok", y), self.imports + 1

    @invariant()
    def everyone_reads_what_was_acknowledged(self):
        expected = {id: run for id, run in self.runs.items() if run[1] != "withdrawn"}
        for campaign in (Campaign.open(self.folder), *self.writers):
            runs = campaign.runs("f")
            columns = (runs[name].values.tolist() for name in ("run", "x", "status", self.output))
            assert {id: (x, s, None if math.isnan(y) else y) for id, x, s, y in zip(*columns, strict=True)} == expected
            study = campaign.system.outputs, campaign.system.inputs["x"].high, campaign.settings["nugget"]
            assert study == ((self.output,), self.high, self.nugget)


@pytest.mark.filterwarnings("ignore::emulation.EmulationWarning")
@pytest.mark.parametrize("examples", [15, pytest.param(300, marks=[pytest.mark.long, pytest.mark.takes(90)])])
def test_the_journal_replays_to_what_was_acknowledged(examples):
    options = {"max_examples": examples, "stateful_step_count": 16, "suppress_health_check": list(HealthCheck)}
    run_state_machine_as_test(Folder, settings=settings(derandomize=True, deadline=None, database=None, **options))
