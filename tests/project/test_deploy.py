"""Static checks of the recipes that need a container engine."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from docker.utils.build import exclude_paths
from processes import need

from orchestrator import Campaign

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
PACKAGES = ("_linkgasp_common", "emulation", "linkgasp", "orchestrator", "simulators")
DOCKERFILE = [line.split() for line in (DEPLOY / "docker/Dockerfile").read_text().splitlines()]
COMPOSE = yaml.safe_load((DEPLOY / "docker/compose.yaml").read_text())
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


@pytest.fixture
def littered(tmp_path):
    """A copy of the project, with keys wherever the recipes make them, and where they might stray."""
    need("openssl")
    for name in ("deploy", *PACKAGES):
        shutil.copytree(ROOT / name, tmp_path / "project" / name, ignore=shutil.ignore_patterns("__pycache__", "tls"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "project")
    subprocess.run([DEPLOY / "scheduler/make-certificates.sh", tmp_path / "made"], check=True, capture_output=True)
    for folder in (".", "deploy/scheduler", "deploy/docker/campaign", "deploy/kubernetes", "orchestrator/templates"):
        for inner in (".", "tls"):
            shutil.copytree(tmp_path / "made", tmp_path / "project" / folder / inner, dirs_exist_ok=True)
    return tmp_path / "project"


def test_no_key_reaches_a_build_and_all_that_it_copies_does(littered):
    """Docker's own library says what is sent."""
    patterns = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if line[0] != "#"]
    sent = {littered / path for path in exclude_paths(str(littered), patterns) if (littered / path).is_file()}
    assert not [path for path in sent if "PRIVATE KEY" in path.read_text()]
    copied = [littered / source for line in DOCKERFILE if line[0] == "COPY" for source in line[1:-1]]
    files = {path for source in copied for path in (source, *source.rglob("*")) if path.is_file()}
    assert all(source.exists() for source in copied) and {littered / name for name in PACKAGES} < set(copied)
    assert {path.suffix for path in files - sent} == {".pem"} and ["USER", "1000"] in DOCKERFILE


def test_a_build_stops_at_a_key_that_has_got_in(littered):
    (check,) = (" ".join(line[1:]) for line in DOCKERFILE if line[:2] == ["RUN", "!"])
    for folder, status in (("emulation", 0), ("orchestrator", 1)):
        command = check.replace("/source /opt/linkgasp", folder)
        assert subprocess.run(command, shell=True, cwd=littered, capture_output=True).returncode == status


def test_every_recipe_names_the_image_that_is_built_once():
    tag = "linkgasp:" + tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    texts = [path.read_text() for path in (*DEPLOY.rglob("*.yaml"), DEPLOY / "docker/Dockerfile")]
    assert {name for text in texts for name in re.findall(r"(?:image:|build .* -t) (\S+)", text)} == {tag}
    (build,) = (service["build"] for service in COMPOSE["services"].values() if "build" in service)
    assert (DEPLOY / "docker" / build["context"] / build["dockerfile"]).exists()


def test_compose_publishes_nothing_and_its_services_agree_on_the_address():
    services = COMPOSE["services"]
    assert COMPOSE["networks"]["cluster"]["internal"] and not any("ports" in service for service in services.values())
    address = tomllib.loads((DEPLOY / "docker/campaign/campaign.toml").read_text())["cluster"]["address"]
    assert (
        address == "tls://{}:{}".format(*services["scheduler"]["command"][2:])
        and address in services["worker"]["command"][-1]
    )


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


def test_the_operator_finds_the_ports_that_it_scales_down_by():
    scheduler = MANIFESTS["DaskCluster"]["spec"]["scheduler"]
    container = scheduler["spec"]["containers"][0]
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    assert {port["name"]: ports[port["targetPort"]] for port in scheduler["service"]["ports"]} == ports
    assert container["command"][3:] == [str(ports["tcp-comm"]), f"$(POD_IP):{ports['http-dashboard']}"]
