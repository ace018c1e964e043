import json
import os
import pty
import subprocess

import pytest
from commands import linkgasp
from gated import Gated
from jupyter_client import KernelManager
from processes import LINKGASP, wait_until

NOTEBOOK = """
import math
from orchestrator import Campaign
from simulators import Model, System

def f(x):
    return math.sin(5 * x)

campaign = Campaign(System({"x": (0, 1)}, [Model("<b>f</b>", f, outputs=["y"])]), "c", initial=4)
campaign.run(7, workers=1)
"""


@pytest.mark.takes(20)
def test_watch_waits_for_a_campaign_follows_it_and_ends_with_it(tmp_path, spawn):
    study, (ours, theirs) = Gated(tmp_path, free=2, budget=4), pty.openpty()
    command = [LINKGASP, "status", study.file, "--watch", "--every", "0.1"]
    lines = spawn(*command, "--json", stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert "Waiting for the campaign to begin" in lines.stderr.readline()
    spawn(LINKGASP, "run", study.file, "--inline", stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    wait_until(lambda: study.recorded().total() == 2 and study.at_the_gate())
    seen, view = b"", spawn(*command, stdout=theirs, stderr=theirs, env={"TERM": "xterm"})
    while b"Running: 2 of 4" not in seen:
        seen += os.read(ours, 4096)
    while (status := json.loads(lines.stdout.readline()))["runs"] < 2:
        assert status["state"] != "stopped"
    assert status["state"] == "running" and view.poll() is None
    study.open()
    while b"budget of 4 runs is spent" not in seen:
        seen += os.read(ours, 4096)
    assert json.loads(lines.stdout.readlines()[-1])["reason"] == "budget"
    assert (view.wait(60), lines.wait(60)) == (0, 0)
    os.close(ours), os.close(theirs)


def test_watching_a_campaign_that_has_stopped_ends_at_once(finished):
    assert "Stopped: 30 of 30" in linkgasp("status", finished.directory, "--watch").stdout


@pytest.mark.takes(25)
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
