"""Models that need several cores, MPI or a licence."""

import json
import os
import time

import psutil
import pytest
from distributed import LocalCluster
from gated import Gated
from processes import LINKGASP, PATH, alive, need_namespaces, wait_until
from ranks import MPIRUN, compiled
from systems import single

from orchestrator import Campaign
from simulators import Command, DefinitionError, Model, System

pytestmark = [pytest.mark.slow, pytest.mark.takes(10)]


def logged(log, name):
    def simulator(x):
        for step in (1, -1):
            with open(log, "a") as file:
                file.write(json.dumps([name, step]) + "\n")
            time.sleep(1.0 * (step > 0))
        return x

    return simulator


def peak(log, **weights):
    """The most that was in use at once, by the simulators' own account."""
    level = most = 0
    for name, step in map(json.loads, log.read_text().splitlines()):
        most = max(most, level := level + step * weights.get(name, 0))
    return most


@pytest.mark.parametrize("where", ["local", "standing"])
def test_cores_are_filled_and_never_oversubscribed(tmp_path, client, where):
    log = tmp_path / "log"
    models = [
        Model("large", logged(log, "large"), outputs=["u"], isolate=False, cores=3),
        Model("small", logged(log, "small"), outputs=["w"], isolate=False),
        Model("threaded", logged(log, "threaded"), outputs=["v"], isolate=False, threads=2),
    ]
    cluster = {"workers": 4} if where == "local" else {"client": client}
    campaign = Campaign(System({"x": (0, 1)}, models), tmp_path / "c", initial=3).run(9, parallel=6, **cluster)
    assert campaign.runs().status.values.tolist() == ["ok"] * 9
    assert peak(log, large=3, threaded=2, small=1) == 4


def test_a_later_driver_leaves_an_earlier_ones_run_its_hosts_cores(tmp_path, spawn):
    need_namespaces()
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **addresses) as cluster:
        address = cluster.scheduler_address
        for host in ("127.0.0.1", "127.0.0.2"):
            worker = f"dask worker {address} --host {host} --dashboard-address {host}:0 --nthreads 2 --no-nanny"
            spawn("unshare", "-ru", "sh", "-c", f"hostname h{host[-1]} && exec {worker}", env=PATH | {"HOST": host})
        cluster.wait_for_workers(2)
        gated = Gated(tmp_path, free=0, budget=1, extra=f'[cluster]\naddress = "{address}"', model="cores = 2")
        first = spawn(LINKGASP, "run", gated.file)
        wait_until(gated.at_the_gate)
        first.terminate(), first.wait(60)
        second = spawn(LINKGASP, "run", gated.file, "--budget", 2)
        pids = wait_until(lambda: len(now := gated.at_the_gate()) == 2 and now)
        assert len({psutil.Process(pid).environ()["HOST"] for pid in pids}) == 2
        gated.open()
        assert second.wait(60) == 0


def test_a_model_larger_than_the_machine_has_it_alone(tmp_path, caplog):
    Campaign(single(logged(tmp_path / "log", "f"), cores=8), tmp_path / "c", initial=3).run(2, workers=2, parallel=2)
    assert peak(tmp_path / "log", f=1) == 1 and "asks for 8 cores, and a node has 2" in caplog.text


def test_a_licence_limits_one_model_and_the_others_use_the_slots(tmp_path, client):
    log = tmp_path / "log"
    models = [
        Model("licensed", logged(log, "licensed"), outputs=["u"], isolate=False, parallel=2),
        Model("free", logged(log, "free"), outputs=["v"], isolate=False),
    ]
    campaign = Campaign(System({"x": (0, 1)}, models), tmp_path / "c", initial=5).run(14, client)
    assert campaign.runs().status.values.tolist() == ["ok"] * 14
    assert peak(log, licensed=1) == 2 and peak(log, licensed=1, free=1) > 2


@pytest.mark.parametrize("option", ["cores", "parallel"])
@pytest.mark.parametrize("value", [0, 1.5, "2"])
def test_counts_are_whole_numbers(option, value):
    with pytest.raises(DefinitionError, match=f"{option} must be a whole number"):
        single(lambda x: x, **{option: value})


def test_an_mpi_program_is_a_model_and_a_timeout_ends_all_its_ranks(tmp_path, client):
    launch, pids = [*MPIRUN, "--oversubscribe", "-n", "3", os.fspath(compiled(tmp_path)), "{x}"], tmp_path / "pids"
    runs = Campaign(single(Command(launch), cores=3), tmp_path / "good", initial=3).run(2, client).runs("f")
    assert runs.y.values == pytest.approx((1 + 2 + 3) * runs.x.values)

    hanging = single(Command([*launch, os.fspath(pids)]), cores=3, timeout=6)
    assert "Timed out" in Campaign(hanging, tmp_path / "hung", initial=3).run(1, client).runs("f").reason.item()
    ranks = list(map(int, pids.read_text().split()))
    assert len(ranks) == 3
    wait_until(lambda: not any(map(alive, ranks)), 5)
