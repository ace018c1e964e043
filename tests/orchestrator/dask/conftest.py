import subprocess

import pytest
from processes import DEPLOY, need


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """A folder of TLS files, made by the script in deploy/."""
    need("openssl")
    folder = tmp_path_factory.mktemp("certificates") / "tls"
    subprocess.run([DEPLOY / "scheduler/make-certificates.sh", folder], check=True, capture_output=True)
    return folder


@pytest.fixture
def empty_cluster():
    """A scheduler in this process, with no workers."""
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        yield cluster
