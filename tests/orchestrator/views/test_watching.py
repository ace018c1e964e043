import json
import math
import os
import pty
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from commands import linkgasp
from jupyter_client import KernelManager
from processes import LINKGASP, wait_until

from orchestrator import Campaign
from orchestrator._views import _live
from simulators import Model, System

NOTEBOOK = """
import math
from orchestrator import Campaign
from orchestrator._views import _live
from simulators import Model, System

_live._REDRAW_EVERY = 0  # Every update is then drawn, however quick or slow the machine is.
_live._SHARE_OF_DRIVER = math.inf

def f(x):
    return math.sin(5 * x)

campaign = Campaign(System({"x": (0, 1)}, [Model("<b>f</b>", f, outputs=["y"])]), "c", initial=4)
campaign.run(7, workers=1)
"""


class Gate:
    """A simulator whose first two runs pass, and whose others wait until it is opened."""

    def __init__(self):
        self.runs = 0
        self.reached = threading.Event()
        self.opened = threading.Event()

    def __call__(self, x):
        self.runs += 1
        if self.runs > 2:
            self.reached.set()
            self.opened.wait()
        return math.sin(5 * x)


def read_until(terminal, text):
    seen = b""
    while text not in seen:
        seen += os.read(terminal, 4096)


@pytest.mark.takes(5)
def test_watch_waits_for_a_campaign_follows_it_and_ends_with_it(tmp_path, spawn):
    file = tmp_path / "c.toml"
    file.write_text('[inputs]\nx = [0, 1]\n[models.f]\ninputs = ["x"]\noutputs = ["y"]\n')
    command = [LINKGASP, "status", file, "--watch", "--every", "0.1"]
    lines = spawn(*command, "--json", stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert "Waiting for the campaign to begin" in lines.stderr.readline()

    gate = Gate()
    system = System({"x": (0, 1)}, [Model("f", lambda x: gate(x), outputs=["y"])])
    campaign = Campaign(system, tmp_path / "runs/c", initial=4)
    ours, theirs = pty.openpty()
    with ThreadPoolExecutor(1) as thread:
        driver = thread.submit(campaign.run, 4, inline=True)
        try:
            wait_until(lambda: gate.reached.is_set() or driver.done())
            assert gate.reached.is_set(), driver.result()
            view = spawn(*command, stdout=theirs, stderr=theirs, env={"TERM": "xterm"})
            read_until(ours, b"Running: 2 of 4")
            while (status := json.loads(lines.stdout.readline()))["runs"] < 2:
                assert status["state"] != "stopped"
            assert status["state"] == "running" and view.poll() is None
        finally:
            gate.opened.set()
        driver.result()
    read_until(ours, b"budget of 4 runs is spent")
    assert json.loads(lines.stdout.readlines()[-1])["reason"] == "budget"
    assert (view.wait(60), lines.wait(60)) == (0, 0)
    os.close(ours)
    os.close(theirs)


def test_with_no_terminal_the_status_is_logged_every_half_minute(finished, monkeypatch, caplog):
    clock = SimpleNamespace(now=100.0)
    monkeypatch.setattr(_live, "time", SimpleNamespace(monotonic=lambda: clock.now))
    logged = []
    with caplog.at_level("INFO", "linkgasp"), _live.live_view(finished._ledger, wanted=False) as update:
        for clock.now in (101.0, 129.0, 131.0, 160.0, 162.0):
            update()
            logged.append(caplog.text.count("30 of 30 runs made"))
    assert logged == [0, 0, 1, 1, 2]


def test_watching_a_campaign_that_has_stopped_ends_at_once(finished):
    assert "Stopped: 30 of 30" in linkgasp("status", finished.directory, "--watch").stdout


@pytest.mark.takes(10)
@pytest.mark.slow
def test_in_a_real_jupyter_kernel_the_live_view_is_one_display_that_is_updated(tmp_path):
    manager, messages = KernelManager(ip="127.0.0.1", connection_file=str(tmp_path / "kernel.json")), []
    manager.start_kernel(cwd=tmp_path)
    try:
        (client := manager.client()).start_channels()
        client.wait_for_ready(120)
        replies = [
            client.execute_interactive(cell, timeout=300, output_hook=messages.append)
            for cell in (NOTEBOOK, "campaign.watch()")
        ]
        client.stop_channels()
    finally:
        manager.shutdown_kernel(now=True)
    assert [reply["content"]["status"] for reply in replies] == ["ok", "ok"], replies

    def of(kind):
        return [message["content"] for message in messages if message["msg_type"] == kind]

    ids = [each["transient"]["display_id"] for each in of("display_data")]
    running, watching = (
        [each["data"]["text/html"] for each in of("update_display_data") if each["transient"]["display_id"] == id]
        for id in ids
    )
    assert len(set(running)) > 2 and "Running: " in running[0] and "&lt;b&gt;f" in running[0]
    assert "Stopped: 7 of 7" in running[-1] and watching[-1] == running[-1] and not of("stream")
