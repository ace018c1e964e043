"""Where a fork is unsafe, as on macOS, a simulator runs in a new interpreter and all else is the same."""

import os
import signal
import sys
import time

import pytest
from waiting import HUNG

from orchestrator._running import Job, execute
from orchestrator._stored import Failed
from simulators import Command, Model


@pytest.fixture
def outcome_of(tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator._running._launch._MAY_FORK", False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def outcome_of(simulator, **options):
        model = Model("f", simulator, ["x"], ["y"], **options)
        return execute(Job.of(model, "id", tmp_path).at("run", {"x": 0.5})).outcome

    return outcome_of


def test_a_function_has_an_interpreter_and_a_group_of_its_own_and_holds_the_lock(outcome_of):
    def f(x):
        assert "-c" in sys.orig_argv and "orchestrator._running._supervisor" not in sys.orig_argv
        assert os.getpgrp() == os.getpid() and os.getsid(0) == os.getppid()
        assert any(
            os.path.samestat(os.stat("../lock"), os.fstat(fd))
            for fd in map(int, os.listdir("/dev/fd"))
            if os.path.exists(f"/dev/fd/{fd}")
        )
        return len(ballast) * x

    ballast = bytes(2**20)  # more than a pipe holds
    assert outcome_of(f).outputs == {"y": 2**19}


def test_a_program_runs(outcome_of):
    assert outcome_of(Command("echo {x}")).outputs == {"y": 0.5}


def test_a_crash_fails_the_run(outcome_of):
    assert "crashed" in outcome_of(lambda x: os._exit(3)).reason


def test_what_a_function_returns_once_it_is_told_to_end_is_no_result(outcome_of):
    def f(x):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            time.sleep(HUNG)
        except KeyboardInterrupt:
            return 1

    outcome = outcome_of(f, timeout=0.2)
    assert isinstance(outcome, Failed) and "Timed out" in outcome.reason
