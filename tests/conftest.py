import pytest

from orchestrator import Campaign
from simulators import load


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A finished campaign on the synthetic system, for tests that only read."""
    return Campaign(load("synthetic"), tmp_path_factory.mktemp("finished"), initial=7).run(30, inline=True)


@pytest.fixture(scope="session")
def client():
    """Two real worker processes."""
    from distributed import Client, LocalCluster

    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def spawn():
    """Starts processes, and ends them and their descendants after the test."""
    from processes import Spawner

    spawner = Spawner()
    yield spawner
    spawner.close()
