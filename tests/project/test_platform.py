"""What a user is told where linkgasp cannot work."""

import subprocess
import sys

import pytest

WITHOUT_FCNTL = "import sys, subprocess, typer; sys.modules['fcntl'] = None\n"


def python(program, folder):
    (folder / "script.py").write_text(program)
    return subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)


def test_on_windows_the_command_says_in_one_line_that_it_needs_wsl(tmp_path):
    done = python(WITHOUT_FCNTL + "from orchestrator._cli import main; main()", tmp_path)
    assert done.returncode == 1
    assert done.stderr == "linkgasp needs Linux or macOS. On Windows, install it inside WSL.\n"


@pytest.mark.parametrize("line", ["from orchestrator import Campaign", "import simulators"])
def test_on_windows_an_import_says_so_too(tmp_path, line):
    last_line = python(WITHOUT_FCNTL + line, tmp_path).stderr.splitlines()[-1]
    assert last_line.startswith("ImportError") and "WSL" in last_line


@pytest.mark.parametrize("file", ["simulators.py", "emulation.py", "simulators/__init__.py"])
def test_a_users_module_that_hides_one_of_ours_is_named(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("raise SystemExit('the check must not run this')")
    last_line = python("import orchestrator", tmp_path).stderr.splitlines()[-1]
    assert str(tmp_path / file.removesuffix("/__init__.py")) in last_line and "Rename it" in last_line
