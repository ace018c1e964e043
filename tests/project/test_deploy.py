"""Static checks of the recipes that need a container engine."""

import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml

from orchestrator import Campaign

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
MANIFESTS = {
    doc["kind"]: doc for path in DEPLOY.glob("kubernetes/*.yaml") for doc in yaml.safe_load_all(path.read_text())
}


@pytest.mark.parametrize("path", [*DEPLOY.rglob("*.sh"), *DEPLOY.rglob("*.sbatch")], ids=lambda path: path.name)
def test_scripts_parse(path):
    assert subprocess.run(["bash", "-n", path]).returncode == 0


@pytest.mark.parametrize(
    "text",
    [*(p.read_text() for p in DEPLOY.rglob("*.toml")), MANIFESTS["ConfigMap"]["data"]["campaign.toml"]],
    ids=range(4),
)
def test_campaign_files_are_valid(text, tmp_path):
    (tmp_path / "c.toml").write_text(text)
    assert Campaign.from_file(tmp_path / "c.toml", tmp_path / "runs").settings["initial"] == 12


def test_the_dockerfile_copies_what_the_package_needs_and_drops_root():
    lines = [line.split() for line in (DEPLOY / "docker/Dockerfile").read_text().splitlines()]
    copied = {source for line in lines if line[0] == "COPY" for source in line[1:-1]}
    assert all((ROOT / source).exists() for source in copied)
    assert copied >= {"pyproject.toml", "README.md", "emulation", "orchestrator", "simulators", "deploy/scheduler"}
    assert ["USER", "1000"] in lines


def test_compose_publishes_nothing_and_its_services_agree_on_the_address():
    compose = yaml.safe_load((DEPLOY / "docker/compose.yaml").read_text())
    services = compose["services"]
    assert compose["networks"]["cluster"]["internal"] and not any("ports" in service for service in services.values())
    address = tomllib.loads((DEPLOY / "docker/campaign/campaign.toml").read_text())["cluster"]["address"]
    assert (
        address == "tls://{}:{}".format(*services["scheduler"]["command"][2:])
        and address in services["worker"]["command"][-1]
    )
    assert (
        DEPLOY / "docker" / services["driver"]["build"]["context"] / services["driver"]["build"]["dockerfile"]
    ).exists()


def test_kubernetes_pods_share_the_volume_and_agree_on_the_address():
    cluster, claim = MANIFESTS["DaskCluster"], MANIFESTS["PersistentVolumeClaim"]
    scheduler, worker = (cluster["spec"][role]["spec"] for role in ("scheduler", "worker"))
    driver = MANIFESTS["Job"]["spec"]["template"]["spec"]
    for pod in (scheduler, worker, driver):
        assert {mount["name"] for mount in pod["containers"][0]["volumeMounts"]} == {
            volume["name"] for volume in pod["volumes"]
        }
    for pod in (worker, driver):
        assert {"name": "runs", "persistentVolumeClaim": {"claimName": claim["metadata"]["name"]}} in pod["volumes"]
        assert {"name": "runs", "mountPath": "/runs"} in pod["containers"][0]["volumeMounts"]
    campaign = tomllib.loads(MANIFESTS["ConfigMap"]["data"]["campaign.toml"])
    address = (
        f"tls://{cluster['metadata']['name']}-scheduler:{cluster['spec']['scheduler']['service']['ports'][0]['port']}"
    )
    assert campaign["cluster"]["address"] == address and address in worker["containers"][0]["command"]
    assert campaign["campaign"]["directory"].startswith("/runs/") and claim["spec"]["accessModes"] == ["ReadWriteMany"]
