"""Run the manual's code, a page at a time, in an empty folder."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import pytest
from commands import linkgasp

import emulation
import orchestrator
import simulators
from orchestrator._cli import app
from orchestrator._config import _keys

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run_here(script, folder, caplog):
    """Run a script in this process, which has made its imports already, and check that it gave no warning."""
    with contextlib.chdir(folder), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        exec(script, {"__name__": "__main__"})
    assert not [str(each.message) for each in caught if not issubclass(each.category, DeprecationWarning)]
    assert "Warning" not in "".join(caplog.messages)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if {"python", "sh"} & dict(blocks(page)).keys()], ids=lambda p: p.name
)
@pytest.mark.takes(30)
@pytest.mark.slow
def test_the_code_runs(page, tmp_path, caplog):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    scripts = {"python": "", "sh": ""}
    for language, code in blocks(page):
        if named := re.match(r"# file: (\S+)\n", code):
            (tmp_path / named[1]).write_text(code[named.end() :])
        elif language in scripts:
            scripts[language] += code
        elif language == "toml":
            tomllib.loads(code)
    commands = scripts["sh"].splitlines()
    if page.name == "README.md":  # the first script that a user tries is run just as they would run it
        commands.insert(0, [sys.executable, "-c", scripts["python"]])
    else:
        run_here(scripts["python"], tmp_path, caplog)
    for command in commands:
        if isinstance(command, str) and command.startswith("linkgasp "):
            done = linkgasp(*shlex.split(command, comments=True)[1:], cwd=tmp_path)
        else:
            options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
            done = subprocess.run(command, shell=isinstance(command, str), **options)
        assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)(?:#([^)]+))?\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_public_name_key_and_command_is_documented():
    api, reference = ((ROOT / "docs" / name).read_text() for name in ("api.md", "reference.md"))
    assert not [
        name for package in (emulation, orchestrator, simulators) for name in package.__all__ if f"`{name}" not in api
    ]
    tables = (_keys.CampaignTable, _keys.ModelTable, _keys.SystemTable)
    words = [key for table in tables for key in table.model_fields] + [
        command.name for command in app.registered_commands
    ]
    assert not [word for word in words if f"`{word}" not in reference]


@pytest.mark.parametrize("package", ["simulators", "emulation", "orchestrator"])
def test_the_architecture_lists_what_is_on_disk_in_the_order_of_the_layers(package):
    section = (ROOT / "docs/architecture.md").read_text().split(f"### `{package}`")[1].split("\n#")[0]
    listed = re.findall(r"^\| `(\S+)`", section, re.MULTILINE)
    on_disk = {path.name + "/" * path.is_dir() for path in (ROOT / package).iterdir()}
    assert sorted(listed) == sorted(on_disk - {"__init__.py", "__pycache__/", "py.typed"})
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    (layers,) = (contract["layers"] for contract in contracts if contract.get("containers") == [package])
    depth = {name: -index for index, layer in enumerate(layers) for name in layer.split(" | ")}
    depths = [depth[name.removesuffix(".py").rstrip("/")] for name in listed if name != "templates/"]
    assert depths == sorted(depths)
