"""One study from start to end, in one folder and from the command line, with every call of a simulator counted."""

import json
import math
import shlex
from collections import Counter

import pandas as pd
import pytest
from commands import linkgasp

SOURCE = """#!/bin/sh
echo "source $1" >> {log}
awk -v x="$1" 'BEGIN {{ printf "w = %.15g\\nheat = %.15g\\n", sin(2 * x), exp(-x) }}'
"""
MODELS = """
def note(*words):
    with open({log!r}, "a") as log:
        print(*words, file=log)

def plant(w, z):
    note("plant-{sign}", w, z)
    return w * z {sign} z

def price(y, heat):
    note("price", y, heat)
    return y * y + heat
"""
FILE = """[inputs]
x = [0, 1]
z = [0, 1]
[models.source]
command = ["sh", "source.sh", "{x}"]
inputs = ["x"]
outputs = ["w"]
[models.plant]
python = "models.py:plant"
outputs = ["y"]
[campaign]
"""


@pytest.mark.takes(40)
@pytest.mark.slow
def test_no_run_that_is_still_true_is_made_again(tmp_path):
    log, file = tmp_path / "calls", tmp_path / "study.toml"
    (tmp_path / "source.sh").write_text(SOURCE.format(log=log))
    (tmp_path / "models.py").write_text(MODELS.format(log=str(log), sign="+"))
    file.write_text(FILE)

    def command(*arguments, status=0):
        done = linkgasp(*arguments, cwd=tmp_path, status=status)
        return done.stdout + done.stderr

    def edit(old, new):
        file.write_text(file.read_text().replace(old, new))

    def run(budget, status=0):
        return command("run", "study.toml", "--inline", "--budget", budget, status=status)

    def status():
        return json.loads(linkgasp("status", file, "--json").stdout)

    def obey(message):
        """Run the command that a message gives."""
        line = next(line for line in message.splitlines() if "linkgasp amend" in line)
        return command(*shlex.split(line.partition("linkgasp ")[2].partition(" (")[0]))

    # A typo in a table of old runs.
    rows = [f"{x},{math.sin(2 * x)}" for x in (0.1, 0.3, 0.5, 0.7, 0.9)]
    (tmp_path / "old.csv").write_text("\n".join(["x,w", *rows]).replace("0.5,0.84", "0.5,8.4"))
    command("import", "study.toml", "old.csv")
    (tmp_path / "old.csv").write_text("\n".join(["x,w", *rows]))
    assert "differ from their new rows: 2" in command("import", "study.toml", "old.csv")
    command("import", "study.toml", "old.csv", "--replace")
    run(16)

    # A wider range.
    edit("x = [0, 1]", "x = [0, 2]")
    assert "dry run" in command("amend", "study.toml", "--dry-run")
    assert 'input "x" was 0.0 to 1.0 and is now 0.0 to 2.0' in obey(run(26, status=2))
    run(26)

    # A new output, which the program had been printing all along.
    edit('outputs = ["w"]', 'outputs = ["w", "heat"]')
    made = status()["models"]["source"]["ok"] - 5
    assert f'"heat" is known for {made} of the {made + 5} runs' in command("amend", "study.toml")
    run(30)

    # A bug fix, noticed only by the warning.
    (tmp_path / "models.py").write_text(MODELS.format(log=str(log), sign="-"))
    wrong = status()["models"]["plant"]["ok"]
    assert "is replaced" in obey(run(30))
    run(44)

    # A new model, and a new nugget.
    edit("[campaign]", '[models.price]\npython = "models.py:price"\noutputs = ["cost"]\n[campaign]')
    command("amend", "study.toml")
    run(62)
    edit("[campaign]", "[campaign]\nnugget = 1e-10")
    assert "the setting nugget was auto and is now 1e-10" in obey(run(62))
    assert "Warning" not in run(66)

    calls = Counter(log.read_text().splitlines())
    assert sum(calls.values()) == len(calls) == status()["runs"] == 66 and len(status()["amendments"]) == 5
    command("export", "study.toml", "-o", "runs.csv")
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert runs.status.value_counts().to_dict() == {"ok": 71 - wrong, "set aside": wrong, "excluded": 1}
    plant = runs[runs.model == "plant"]
    assert (plant.y - plant.w * plant.z).tolist() == pytest.approx((plant.z * (3 - 2 * plant.revision)).tolist())
    (tmp_path / "p.csv").write_text("x,z\n1.7,0.4\n")
    cost = float(linkgasp("predict", file, tmp_path / "p.csv").stdout.splitlines()[1].split(",")[2])
    assert cost == pytest.approx((0.4 * math.sin(3.4) - 0.4) ** 2 + math.exp(-1.7), abs=5e-3)
    command("report", "study.toml", "-o", "r.html")
    assert "is replaced" in (tmp_path / "r.html").read_text() and "Amended" in command("status", "study.toml")
