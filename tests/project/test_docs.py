"""Run the manual's code, a page at a time, in an empty folder, and follow the pages' links."""

import contextlib
import importlib
import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from commands import linkgasp
from markdown_it import MarkdownIt
from matplotlib import pyplot
from processes import need

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# These run a real simulator for a minute or more.
LONG_PAGES = ("examples/climate.md", "examples/ignition.md")
PROGRAMS_NEEDED = {"examples/amplifier.md": "ngspice"}


def page_id(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def blocks(page):
    """The language and the text of each fenced block, in order."""
    return [(token.info.strip(), token.content) for token in tokens(page) if token.type == "fence"]


def links(page):
    """The target of each link and image. Code has none."""
    inline = [child for token in tokens(page) for child in token.children or []]
    return [token.attrGet("href") or token.attrGet("src") for token in inline if token.type in ("link_open", "image")]


def anchors(page):
    """The anchor of each heading, as GitHub makes it."""
    found = []
    parsed = tokens(page)
    for opening, heading in itertools.pairwise(parsed):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children)
            found.append(re.sub(r"[^\w -]", "", text).lower().replace(" ", "-"))
    return [f"{name}-{found[:k].count(name)}" if name in found[:k] else name for k, name in enumerate(found)]


class Reader:
    """Does what a page says, in an empty folder. It uses this process, which has made its imports already."""

    def __init__(self, folder, caplog):
        self.folder = folder
        self.caplog = caplog
        self.namespace = {"__name__": "__main__"}

    def forget_modules(self, under):
        """Take the modules in this file or folder out of `sys.modules`, and return them."""
        own = {}
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__dict__", {}).get("__file__")
            if isinstance(file, str) and file.startswith(str(under)):
                own[name] = sys.modules.pop(name)
        importlib.invalidate_caches()
        return own

    def write(self, name, text):
        path = Path(name).absolute()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        self.forget_modules(path)

    def run_python(self, script):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            exec(script, self.namespace)
        assert not [str(each.message) for each in caught if not issubclass(each.category, DeprecationWarning)]
        assert "Warning" not in "".join(self.caplog.messages)

    def run_line(self, line):
        words = shlex.split(line, comments=True)
        needs_shell = any(re.match(r"\d?[<>]|[|&;]", word) for word in words)
        if not words:
            return
        if words[0] == "cd" and not needs_shell:
            os.chdir(words[1])
        elif words[0] == "linkgasp" and not needs_shell:
            # A command is a new process to the reader, so it shares no module with the page's Python.
            imported = self.forget_modules(self.folder)
            done = linkgasp(*words[1:])
            self.forget_modules(self.folder)
            sys.modules.update(imported)
            assert "Warning" not in done.stderr, done.stderr
        else:
            self.run_process(line)

    def run_process(self, command):
        environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        done = subprocess.run(command, shell=isinstance(command, str), env=environment, capture_output=True, text=True)
        assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr


@pytest.fixture
def reader(tmp_path, caplog, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    # Python would miss a change to a file that keeps its size and is made within a second.
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    reader = Reader(tmp_path, caplog)
    with contextlib.chdir(tmp_path):
        yield reader
    reader.forget_modules(tmp_path)
    pyplot.close("all")


def figures(page):
    """The images that a page shows and that its own code saves."""
    code = "".join(text for language, text in blocks(page) if language in ("python", "sh"))
    return [page.parent / link for link in links(page) if link.endswith(".png") and Path(link).name in code]


def pages_with_code():
    for page in PAGES:
        if {"python", "sh", "toml"} & dict(blocks(page)).keys():
            marks = [pytest.mark.long] if page_id(page) in LONG_PAGES else []
            if figures(page):
                marks.append(pytest.mark.draws)
            yield pytest.param(page, id=page_id(page), marks=marks)


@pytest.mark.parametrize("page", list(pages_with_code()))
@pytest.mark.takes(30)
@pytest.mark.slow
def test_the_code_runs(page, reader):
    if page_id(page) in PROGRAMS_NEEDED:
        need(PROGRAMS_NEEDED[page_id(page)])
    if page.parent == ROOT / "docs/examples":  # a worked example is followed in a clone
        shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("runs", "__pycache__"))
    for language, code in blocks(page):
        if language == "toml":
            tomllib.loads(code)
        if named := re.match(r"# file: (\S+)\n", code):
            reader.write(named[1], code[named.end() :])
        elif language == "python" and page == ROOT / "README.md":
            reader.run_process([sys.executable, "-c", code])  # a user's first script is run just as they would run it
        elif language == "python":
            reader.run_python(code)
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                reader.run_line(line)
    for figure in figures(page):
        (saved,) = reader.folder.rglob(figure.name)
        if os.environ.get("KEEP_FIGURES"):  # `make figures` sets this
            shutil.copyfile(saved, figure)


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    broken = []
    for link in links(page):
        parts = urlsplit(link)
        if parts.scheme:
            continue
        target = page.parent / unquote(parts.path) if parts.path else page
        if not target.exists() or (parts.fragment and unquote(parts.fragment) not in anchors(target)):
            broken.append(link)
    assert not broken


@pytest.mark.parametrize("package", ["_linkgasp_common", "simulators", "emulation", "orchestrator"])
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
