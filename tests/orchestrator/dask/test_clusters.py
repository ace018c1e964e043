import asyncio
import contextlib
import json
import logging
import os
import shlex
import signal
import ssl
import subprocess
import sys

import dask
import psutil
import pytest
from commands import linkgasp
from distributed import Client, Security
from distributed.comm import connect
from gated import Gated
from processes import DEPLOY, LINKGASP, PATH, free_port, need, need_namespaces, wait_until

from orchestrator import Campaign, CampaignError
from orchestrator._dask._connection import close_cluster, new_client
from simulators import Model, System

pytestmark = pytest.mark.takes(10)

LINE = System({"x": (0, 1)}, [Model("f", lambda x: 2 * x, outputs=["y"], timeout=7200)])


class Standing:
    """`dask scheduler` and `dask worker` over TLS, by the scripts in deploy/, in a folder of their own."""

    def __init__(self, folder, spawn):
        need("openssl")
        self.spawn, self.folder, self.address = spawn, folder / "elsewhere", f"tls://127.0.0.1:{free_port()}"
        self.tls = self.folder / "tls"
        subprocess.run([DEPLOY / "scheduler/make-certificates.sh", self.tls], check=True, capture_output=True)
        self.scheduler = self._start(
            DEPLOY / "scheduler/scheduler.sh", self.tls, "127.0.0.1", self.address.rpartition(":")[2]
        )
        files = ", ".join(
            f'{key} = "{self.tls / name}.pem"' for key, name in (("ca_file", "ca"), ("cert",) * 2, ("key",) * 2)
        )
        self.table = f'[cluster]\naddress = "{self.address}"\ntls = {{ {files} }}'

    def _start(self, *command, env=None):
        environment = PATH | {"TMPDIR": str(self.folder)} | (env or {})
        return self.spawn(*command, cwd=self.folder, env=environment, stderr=subprocess.DEVNULL)

    def worker(self, *prefix, env=None):
        return self._start(
            *prefix, DEPLOY / "scheduler/worker.sh", self.tls, self.address, "127.0.0.1", 2, "--no-nanny", env=env
        )


def test_runs_under_a_standing_scheduler_outlive_the_driver_and_strangers_are_refused(tmp_path, spawn):
    standing = Standing(tmp_path, spawn)
    standing.worker()
    gated = Gated(tmp_path, free=2, budget=7, extra=standing.table)
    driver = spawn(LINKGASP, "run", gated.file)
    wait_until(lambda: len(gated.waiting()) == 2)
    driver.send_signal(signal.SIGTERM)
    driver.wait(60)
    resumed = spawn(LINKGASP, "run", gated.file)
    wait_until(lambda: len(gated.events("started")) == 2)
    gated.open()
    assert resumed.wait(120) == 0
    assert gated.count("start") == gated.recorded() and list(gated.recorded().values()) == [1] * 7

    subprocess.run([DEPLOY / "scheduler/make-certificates.sh", tmp_path / "other"], check=True, capture_output=True)
    stranger = {
        "ca_file": f"{standing.tls}/ca.pem",
        "cert": f"{tmp_path}/other/cert.pem",
        "key": f"{tmp_path}/other/key.pem",
    }
    plain = standing.address.replace("tls", "tcp")
    for cluster in ({"address": standing.address}, {"address": plain}, {"address": standing.address, "tls": stranger}):
        with (
            pytest.raises(CampaignError, match="Cannot connect"),
            dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        ):
            Campaign(LINE, tmp_path / "refused").run(3, cluster=cluster)


def test_a_lost_scheduler_stops_the_driver_and_its_runs_are_collected_later(tmp_path, spawn):
    standing = Standing(tmp_path, spawn)
    standing.worker()
    gated = Gated(tmp_path, free=1, budget=4, extra=standing.table + "\nreconnect_timeout = 8")
    impatient = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}
    driver = spawn(LINKGASP, "run", gated.file, stderr=subprocess.PIPE, env=impatient)
    wait_until(lambda: len(gated.waiting()) == 2 and gated.recorded())
    standing.scheduler.kill()
    said = driver.communicate(timeout=120)[1]
    assert "scheduler was lost" in said.splitlines()[-1] and driver.returncode == 2, said
    gated.open()
    linkgasp("run", gated.file, "--inline")
    assert gated.count("start") == gated.recorded() and list(gated.recorded().values()) == [1] * 4


def test_an_address_a_scheduler_file_and_a_cluster_all_reach_the_workers_and_leave_them(tmp_path, client):
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    campaign = Campaign(LINE, tmp_path, initial=3).run(1, client.scheduler.address).run(2, client.cluster)
    campaign.run(3, cluster={"scheduler_file": str(tmp_path / "scheduler.json")})
    assert campaign.status()["models"]["f"]["ok"] == 3 and len(client.nthreads()) == 2


def test_workers_that_cannot_see_the_campaign_get_its_files(tmp_path, spawn):
    need_namespaces()
    standing = Standing(tmp_path, spawn)
    program = '[models.g]\ncommand = ["./g.sh", "g.in"]\ntemplates = ["g.in"]\ninputs = ["y"]\noutputs = ["z"]\n'
    gated = Gated(tmp_path, free=99, budget=10, extra=program + standing.table)
    (gated.home / "g.in").write_text("z = {y}")
    (gated.home / "g.sh").write_text('#!/bin/sh\ncat "$1"')
    (gated.home / "g.sh").chmod(0o755)
    standing.worker(
        "unshare", "-rm", "sh", "-c", f'mount -t tmpfs none {shlex.quote(str(gated.home))} && exec "$@"', "sh"
    )
    assert "cannot see the campaign's folder" in linkgasp("run", gated.file).stderr
    runs = Campaign.open(gated.directory).runs()
    assert runs.status.values.tolist() == ["ok"] * 10
    assert gated.count("start") == gated.recorded()
    assert not (gated.directory / "runs").exists()


def test_a_worker_with_another_version_is_reported_before_any_run(tmp_path, spawn):
    (metadata := tmp_path / "old/linkgasp-0.0.1.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: linkgasp\nVersion: 0.0.1\n")
    standing = Standing(tmp_path, spawn)
    standing.worker(env={"PYTHONPATH": str(metadata.parent)})
    gated = Gated(tmp_path, free=99, budget=4, extra=standing.table)
    assert "has linkgasp 0.0.1" in linkgasp("run", gated.file, status=2).stderr
    assert not gated.lines("start") and not gated.events("finished")


def test_any_cluster_class_starts_by_name_with_tls(tmp_path):
    seen = []
    cluster = {"kind": "distributed.LocalCluster", "options": {"n_workers": 1, "threads_per_worker": 1}}
    campaign = Campaign(LINE, tmp_path, initial=3)

    def look(campaign):
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        seen.extend(
            c.laddr.ip
            for p in processes
            if p.is_running()
            for c in p.net_connections()
            if c.status == psutil.CONN_LISTEN
        )

    assert campaign.run(3, cluster=cluster, until=look).status()["models"]["f"]["ok"] == 3
    assert set(seen) == {"127.0.0.1"}
    with pytest.raises(CampaignError, match="cannot turn TLS on"):
        campaign.run(4, cluster={"kind": "argparse.Namespace"})


STRANGER = """
import os, socket, sys
os.setuid(65534)
for port in sys.argv[1:]:
    with socket.create_connection(("127.0.0.1", int(port))) as line:
        try:
            line.sendall(b"GET /health HTTP/1.0\\r\\n\\r\\n")
            print(line.recv(4) == b"HTTP")
        except ConnectionError:
            print(False)
"""


def test_the_local_cluster_answers_nobody_but_its_owner(tmp_path, spawn):
    gated = Gated(tmp_path, free=0, budget=1)
    driver = spawn(LINKGASP, "run", gated.file, "--workers", 1)
    wait_until(gated.waiting)
    listening = [c.laddr for p in spawn.living() for c in p.net_connections() if c.status == psutil.CONN_LISTEN]
    assert [address.ip for address in listening] == ["127.0.0.1"] * 4
    ports = [str(address.port) for address in listening]

    def pages(script):
        return subprocess.check_output([sys.executable, "-c", script, *ports], text=True).split()

    own = pages(STRANGER.replace("os.setuid(65534)", "import encodings.idna"))
    assert own.count("True") == 2
    if not os.geteuid():
        assert pages("import encodings.idna" + STRANGER) == ["False"] * 4

    other = Security.temporary()
    for port in (port for port, is_page in zip(ports, own, strict=True) if is_page == "False"):
        context = other.get_connection_args("client")["ssl_context"]
        context.verify_mode = ssl.CERT_NONE  # a stranger need not trust the server
        for scheme, options in (("tcp", {}), ("tls", {"ssl_context": context})):
            with pytest.raises(OSError):
                asyncio.run(asyncio.wait_for(connect(f"{scheme}://127.0.0.1:{port}", timeout=1, **options), 3))
    gated.open()
    assert driver.wait(60) == 0


def test_a_client_whose_closing_fails_hides_no_outcome_and_is_not_closed_again_at_exit(client):
    attempts = []

    def close():
        attempts.append(own.status)
        raise AssertionError("as when an attempt to reconnect changes the status")

    with pytest.raises(CampaignError, match="the outcome"), contextlib.ExitStack() as stack:
        own = new_client(stack, client.scheduler.address)
        own.close = close
        raise CampaignError("the outcome")
    own.__del__()
    Client.close(own)
    assert attempts == ["running"]


def test_a_message_that_a_closing_cluster_cannot_deliver_shows_no_traceback(caplog):
    logger = logging.getLogger("distributed.batched")

    class Closing:
        def __exit__(self, *exception):
            logger.info("Batched Comm Closed while closing", exc_info=OSError())

    logger.addHandler(caplog.handler)
    try:
        with caplog.at_level(logging.INFO, logger.name):
            close_cluster(Closing(), seconds=600)
            logger.info("Batched Comm Closed afterwards")
    finally:
        logger.removeHandler(caplog.handler)
    assert set(caplog.messages) == {"Batched Comm Closed afterwards"}
