import gc
import importlib
import subprocess

import pytest
from threadpoolctl import threadpool_limits

from emulation import GaSP
from emulation._compiling import ROUTINES
from orchestrator import Campaign
from simulators import load


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The longest first, so that no process is left with one at the end while the others idle."""
    for item in (item for item in items if "client" in item.fixturenames):
        item.add_marker(pytest.mark.xdist_group("client"))  # one cluster serves them all
    items.sort(key=lambda item: -max((mark.args[0] for mark in item.iter_markers("takes")), default=0))


def pytest_configure():
    # Imports and numba make millions of objects that are never garbage. As in the command line, search them seldom.
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The test processes outnumber the cores, where BLAS's threads would only spin. Those that they start are free."""
    importlib.import_module("scipy.linalg")  # which has a BLAS of its own
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """The test processes share out the compiling, so that no test meets it."""
    for routine in ROUTINES:
        routine.code.keep()
    assert all(routine.code.call for routine in ROUTINES)
    GaSP.fit([0, 1, 2], [0, 1, 0])  # from here on, even a small prediction is made by machine code
    gc.freeze()


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A finished campaign on the synthetic system, for tests that only read."""
    return Campaign(load("synthetic"), tmp_path_factory.mktemp("finished"), initial=7).run(30, inline=True)


@pytest.fixture(scope="session")
def client():
    """Two real worker processes."""
    import dask
    from distributed import Client, LocalCluster

    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    # The cluster lives as long as the session. Its profiler and its clock would take a tenth of a core while it idles.
    with dask.config.set({"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}):
        cluster = LocalCluster(n_workers=2, threads_per_worker=2, **addresses)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def spawn():
    """Starts processes, and ends them and their descendants after the test."""
    from processes import Spawner

    spawner = Spawner()
    yield spawner
    spawner.close()


@pytest.fixture
def small_disk(tmp_path):
    """A folder on a disk of 512 kB."""
    (disk := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=512k", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)
