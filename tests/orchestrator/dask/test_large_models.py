"""Models that need several cores, MPI or a licence."""

import json
import os
import time

import psutil
import pytest
from gated import Gated
from processes import PATH, alive, need_namespaces
from ranks import MPIRUN, compiled
from systems import single
from waiting import timeouts, wait_until

from orchestrator import Campaign
from simulators import Command, DefinitionError, Model, System

pytestmark = [pytest.mark.slow, pytest.mark.takes(6)]


def logged(log, name, until=lambda: True):
    """Make a simulator that logs its start and its end, and does not end `until` the log shows what is expected."""

    def note(step):
        with open(log, "a") as file:
            file.write(json.dumps([name, step]) + "\n")

    def simulator(x):
        note(+1)
        wait_until(until)
        time.sleep(0.25)  # nothing waits for this, but it gives a run that should not have started time to show
        note(-1)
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

    def most_cores():
        return peak(log, large=3, threaded=2, small=1)

    def model(name, output, **size):
        return Model(name, logged(log, name, until=lambda: most_cores() >= 4), outputs=[output], isolate=False, **size)

    models = [model("large", "u", cores=3), model("small", "w"), model("threaded", "v", threads=2)]
    cluster = {"workers": 4} if where == "local" else {"client": client}
    campaign = Campaign(System({"x": (0, 1)}, models), tmp_path / "c", initial=3).run(9, parallel=6, **cluster)
    assert campaign.runs().status.values.tolist() == ["ok"] * 9
    assert most_cores() == 4


def test_a_later_driver_leaves_an_earlier_ones_run_its_hosts_cores(tmp_path, empty_cluster, spawn):
    need_namespaces()
    address = empty_cluster.scheduler_address
    for host in ("127.0.0.1", "127.0.0.2"):
        worker = f"dask worker {address} --host {host} --dashboard-address {host}:0 --nthreads 2 --no-nanny"
        spawn("unshare", "-ru", "sh", "-c", f"hostname h{host[-1]} && exec {worker}", env=PATH | {"HOST": host})
    wait_until(lambda: len(empty_cluster.scheduler.workers) == 2)
    gated = Gated(tmp_path, free=0, budget=1, extra=f'[cluster]\naddress = "{address}"', model="cores = 2")
    first = spawn.linkgasp("run", gated.file)
    wait_until(gated.at_the_gate)
    first.terminate()
    first.wait()
    second = spawn.linkgasp("run", gated.file, "--budget", 2)
    wait_until(lambda: len(gated.at_the_gate()) == 2)
    assert len({psutil.Process(pid).environ()["HOST"] for pid in gated.at_the_gate()}) == 2
    gated.open()
    assert second.wait() == 0


def test_a_model_larger_than_the_machine_has_it_alone(tmp_path, caplog):
    Campaign(single(logged(tmp_path / "log", "f"), cores=8), tmp_path / "c", initial=3).run(2, workers=2, parallel=2)
    assert peak(tmp_path / "log", f=1) == 1 and "asks for 8 cores, and a node has 2" in caplog.text


def test_a_licence_limits_one_model_and_the_others_use_the_slots(tmp_path, client):
    log = tmp_path / "log"

    def has_been_full():
        return peak(log, licensed=1) >= 2 and peak(log, licensed=1, free=1) > 2

    models = [
        Model("licensed", logged(log, "licensed", until=has_been_full), outputs=["u"], isolate=False, parallel=2),
        Model("free", logged(log, "free", until=has_been_full), outputs=["v"], isolate=False),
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

    for timeout in timeouts(first=2):
        pids.write_text("")
        hanging = single(Command([*launch, os.fspath(pids)]), cores=3, timeout=timeout)
        runs = Campaign(hanging, tmp_path / f"hung{timeout}", initial=3).run(1, client).runs("f")
        assert "Timed out" in runs.reason.item()
        ranks = [int(pid) for pid in pids.read_text().split()]
        if len(ranks) == 3:
            break
    wait_until(lambda: not any(map(alive, ranks)))
