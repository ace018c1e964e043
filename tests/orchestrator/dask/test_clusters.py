"""Each kind of cluster, and who may reach it."""

import asyncio
import contextlib
import json
import logging
import os
import shlex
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
from processes import DEPLOY, LINKGASP, PATH, Spawner, free_port, listening, need_namespaces
from waiting import HUNG, wait_until

from orchestrator import Campaign, CampaignError
from orchestrator._dask import on_dask
from orchestrator._dask._connection import close_cluster, new_client
from simulators import Model, System

pytestmark = pytest.mark.takes(6)

LINE = System({"x": (0, 1)}, [Model("f", lambda x: 2 * x, outputs=["y"], timeout=7200)])


class Standing:
    """`dask scheduler` and `dask worker` over TLS, by the scripts in deploy/, in a folder of their own."""

    def __init__(self, folder, tls, spawn):
        port = free_port()
        self.folder = folder
        self.tls = tls
        self.address = f"tls://127.0.0.1:{port}"
        self.scheduler = self._start(spawn, DEPLOY / "scheduler/scheduler.sh", tls, "127.0.0.1", port)
        wait_until(lambda: port in [address.port for address in listening([psutil.Process(self.scheduler.pid)])])
        files = f'ca_file = "{tls}/ca.pem", cert = "{tls}/cert.pem", key = "{tls}/key.pem"'
        self.table = f'[cluster]\naddress = "{self.address}"\ntls = {{ {files} }}'

    def _start(self, spawn, *command, env=None):
        environment = PATH | {"TMPDIR": str(self.folder)} | (env or {})
        return spawn(*command, cwd=self.folder, env=environment, stderr=subprocess.DEVNULL)

    def add_worker(self, spawn, *prefix, env=None):
        """It has two threads, and ends with `spawn`."""
        command = [DEPLOY / "scheduler/worker.sh", self.tls, self.address, "127.0.0.1", 2, "--no-nanny"]
        self._start(spawn, *prefix, *command, env=env)


@pytest.fixture(scope="module")
def standing(tmp_path_factory, certificates):
    """One scheduler, to which each test adds a worker of its own."""
    with contextlib.closing(Spawner()) as spawn:
        yield Standing(tmp_path_factory.mktemp("standing"), certificates, spawn)


shares_scheduler = pytest.mark.xdist_group("standing")


@shares_scheduler
def test_runs_under_a_standing_scheduler_outlive_the_driver(tmp_path, standing, spawn):
    standing.add_worker(spawn)
    gated = Gated(tmp_path, free=2, budget=7, extra=standing.table)
    driver = spawn.linkgasp("run", gated.file)
    wait_until(lambda: len(gated.waiting()) == 2)
    driver.terminate()
    driver.wait()
    resumed = spawn.linkgasp("run", gated.file)
    wait_until(lambda: len(gated.events("started")) == 2)
    gated.open()
    assert resumed.wait() == 0
    assert gated.count("start") == gated.recorded() and list(gated.recorded().values()) == [1] * 7


@shares_scheduler
def test_a_standing_scheduler_refuses_a_driver_without_its_keys(tmp_path, standing):
    other = Security.temporary().get_tls_config_for_role("client")
    stranger = {"ca_file": f"{standing.tls}/ca.pem"}
    for part in ("cert", "key"):
        (tmp_path / part).write_text(other[part])
        stranger[part] = str(tmp_path / part)
    plain = standing.address.replace("tls", "tcp")
    for cluster in ({"address": standing.address}, {"address": plain}, {"address": standing.address, "tls": stranger}):
        with (
            pytest.raises(CampaignError, match="Cannot connect"),
            dask.config.set({"distributed.comm.timeouts.connect": "1s"}),  # Dask tries again until then
        ):
            Campaign(LINE, tmp_path / "refused").run(3, cluster=cluster)

    own = stranger | {"cert": f"{standing.tls}/cert.pem", "key": f"{standing.tls}/key.pem"}
    with on_dask(LINE, "id", tmp_path, None, {"address": standing.address, "tls": own}, None) as executor:
        assert executor.slots() >= 1  # so it was the keys that were refused


@pytest.mark.takes(20)
@pytest.mark.slow
def test_a_lost_scheduler_stops_the_driver_and_its_runs_are_collected_later(tmp_path, certificates, spawn):
    """The driver is a new process, since a client that has lost its scheduler can hold up the interpreter's exit."""
    standing = Standing(tmp_path, certificates, spawn)
    standing.add_worker(spawn)
    gated = Gated(tmp_path, free=1, budget=4, extra=standing.table + "\nreconnect_timeout = 8")
    impatient = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}
    driver = spawn(LINKGASP, "run", gated.file, stderr=subprocess.PIPE, env=impatient)
    wait_until(lambda: len(gated.waiting()) == 2 and gated.recorded())
    standing.scheduler.kill()
    said = driver.communicate(timeout=HUNG)[1]
    assert "scheduler was lost" in said.splitlines()[-1] and driver.returncode == 2, said
    gated.open()
    linkgasp("run", gated.file, "--inline")
    assert gated.count("start") == gated.recorded() and list(gated.recorded().values()) == [1] * 4


def test_an_address_a_scheduler_file_and_a_cluster_all_reach_the_workers_and_leave_them(tmp_path, client):
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    campaign = Campaign(LINE, tmp_path, initial=3).run(1, client.scheduler.address).run(2, client.cluster)
    campaign.run(3, cluster={"scheduler_file": str(tmp_path / "scheduler.json")})
    assert campaign.status()["models"]["f"]["ok"] == 3 and len(client.nthreads()) == 2


@shares_scheduler
def test_workers_that_cannot_see_the_campaign_get_its_files(tmp_path, standing, spawn):
    need_namespaces()
    program = '[models.g]\ncommand = ["./g.sh", "g.in"]\ntemplates = ["g.in"]\ninputs = ["y"]\noutputs = ["z"]\n'
    gated = Gated(tmp_path, free=99, budget=10, extra=program + standing.table)
    (gated.home / "g.in").write_text("z = {y}")
    (gated.home / "g.sh").write_text('#!/bin/sh\ncat "$1"')
    (gated.home / "g.sh").chmod(0o755)
    hide_home = f'mount -t tmpfs none {shlex.quote(str(gated.home))} && exec "$@"'
    standing.add_worker(spawn, "unshare", "-rm", "sh", "-c", hide_home, "sh")
    assert "cannot see the campaign's folder" in linkgasp("run", gated.file).stderr
    runs = Campaign.open(gated.directory).runs()
    assert runs.status.values.tolist() == ["ok"] * 10
    assert gated.count("start") == gated.recorded()
    assert not (gated.directory / "runs").exists()


@shares_scheduler
def test_a_worker_with_another_version_is_reported_before_any_run(tmp_path, standing, spawn):
    (metadata := tmp_path / "old/linkgasp-0.0.1.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: linkgasp\nVersion: 0.0.1\n")
    standing.add_worker(spawn, env={"PYTHONPATH": str(metadata.parent)})
    gated = Gated(tmp_path, free=99, budget=4, extra=standing.table)
    assert "has linkgasp 0.0.1" in linkgasp("run", gated.file, status=2).stderr
    assert not gated.lines("start") and not gated.events("finished")


@pytest.mark.slow
def test_any_cluster_class_starts_by_name_with_tls(tmp_path):
    seen = []
    cluster = {"kind": "distributed.LocalCluster", "options": {"n_workers": 1, "threads_per_worker": 1}}
    campaign = Campaign(LINE, tmp_path, initial=3)

    def look(campaign):
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        seen.extend(address.ip for address in listening(processes))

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
    driver = spawn.linkgasp("run", gated.file, "--workers", 1)
    wait_until(gated.waiting)
    addresses = listening(spawn.living())
    assert [address.ip for address in addresses] == ["127.0.0.1"] * 4
    ports = [str(address.port) for address in addresses]

    def pages(script):
        return subprocess.check_output([sys.executable, "-c", script, *ports], text=True).split()

    own = pages(STRANGER.replace("os.setuid(65534)", "import encodings.idna"))
    assert own.count("True") == 2
    if not os.geteuid():
        assert pages("import encodings.idna" + STRANGER) == ["False"] * 4

    context = Security.temporary().get_connection_args("client")["ssl_context"]
    context.verify_mode = ssl.CERT_NONE  # a stranger need not trust the server

    async def is_refused(address, **options):
        try:
            await asyncio.wait_for(connect(address, timeout=1, **options), 3)
        except OSError:
            return True
        return False

    async def refusals():
        dask_ports = [port for port, is_page in zip(ports, own, strict=True) if is_page == "False"]
        plain = [is_refused(f"tcp://127.0.0.1:{port}") for port in dask_ports]
        with_other_keys = [is_refused(f"tls://127.0.0.1:{port}", ssl_context=context) for port in dask_ports]
        return await asyncio.gather(*plain, *with_other_keys)

    assert asyncio.run(refusals()) == [True] * 4
    gated.open()
    assert driver.wait() == 0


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
