"""Waiting for an event. Simulators import this in each run's process, so it imports nothing else."""

import time

# Nothing is expected to take this many seconds, however slow the machine. The limit only ends a test that has hung.
HUNG = 300


def wait_until(condition, seconds=HUNG):
    """Return the condition's first true value. A long wait looks seldom, since looking may start a process."""
    began = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - began
        assert waited < seconds, "gave up waiting"
        time.sleep(min(0.02 + waited / 30, 0.5))
    return result


def timeouts(first=0.5):
    """Yield ever longer timeouts, for a run that must get somewhere before it is timed out. Stop once one has."""
    seconds = first
    while seconds < HUNG:
        yield seconds
        seconds *= 3
    raise AssertionError("the run never got far enough")
