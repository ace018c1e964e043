import csv
import io
import json
import os
import pty
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr
from commands import linkgasp
from processes import LINKGASP

from orchestrator import Campaign


def test_predict_writes_the_inputs_then_each_mean_and_variance(finished, tmp_path):
    (tmp_path / "p.csv").write_text("X2;x1\n0,5;1\n1;2,5\n")
    done = linkgasp("predict", finished.directory, tmp_path / "p.csv")
    assert 'outside the domain of "x1"' in done.stderr
    table = pd.read_csv(io.StringIO(done.stdout))
    assert list(table) == ["x1", "x2", "y", "y_variance"]
    assert table.y[0] == pytest.approx(finished.system.evaluate({"x1": 1, "x2": 0.5}).y.item(), abs=0.1)
    linkgasp("export", finished.directory, "--emulator", "-o", tmp_path / "e.nc")
    linkgasp("predict", tmp_path / "e.nc", tmp_path / "p.csv", "-o", tmp_path / "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc").y.values == pytest.approx(table.y.to_numpy(), rel=1e-12)


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_an_export_imports_whole_into_a_new_campaign(finished, tmp_path, suffix):
    linkgasp("export", finished.directory, "-o", tmp_path / f"runs.{suffix}")
    linkgasp("import", "synthetic", f"runs.{suffix}", "--dir", "new", cwd=tmp_path)
    names = ["model", "x1", "x2", "w1", "w2", "y", "seconds"]
    assert Campaign.open(tmp_path / "new").runs()[names].identical(finished.runs()[names])


def test_ask_and_tell_through_csv_keep_text_as_text(tmp_path):
    (tmp_path / "c.toml").write_text('inputs.x = [0, 1]\nmodels.f = { inputs = ["x"], outputs = ["y"] }')
    linkgasp("ask", "c.toml", "-n", 5, "-o", "todo.csv", cwd=tmp_path)
    assert "exists" in linkgasp("ask", "c.toml", "-o", "todo.csv", cwd=tmp_path, status=2).stderr
    rows = list(csv.DictReader((tmp_path / "todo.csv").read_text().splitlines()))
    for row, filled in zip(
        rows, [{"y": 1}, {"y": 2}, {"y": "NaN"}, {"status": "failed", "reason": "=1+1"}, {}], strict=True
    ):
        row |= filled
    pd.DataFrame(rows[::-1]).to_csv(tmp_path / "done.csv", index=False)
    assert "Recorded 4 new results; 1 proposal is" in linkgasp("tell", "runs/c", "done.csv", cwd=tmp_path).stdout
    exported = list(csv.DictReader(linkgasp("export", "c.toml", cwd=tmp_path).stdout.splitlines()))
    assert [row["status"] for row in exported] == ["ok", "ok", "failed", "failed", "pending"]
    assert exported[3]["reason"] == "'=1+1"


def test_validate_scores_the_models_the_link_and_a_test_set(finished, tmp_path):
    finished.system.evaluate({"x1": [0.1, 0.9, 1.4], "x2": [1.5, 0.2, 0.7]}).to_dataframe().to_csv(tmp_path / "t.csv")
    scores = json.loads(linkgasp("validate", finished.directory, tmp_path / "t.csv", "--json").stdout)
    assert (list(scores["models"]), scores["linked"]["y"]["runs"], scores["test"]["y"]["runs"]) == (
        ["w1", "w2", "y"],
        7,
        3,
    )
    assert scores["test"]["y"]["nrmsep"] < 0.05


def test_check_shows_a_failing_models_error(tmp_path):
    (tmp_path / "c.toml").write_text(
        'inputs.x = [0, 1]\nmodels.f = { command = "sh -c \'echo bad {x} >&2; exit 1\'", inputs = "x", outputs = "y" }'
    )
    done = linkgasp("check", "c.toml", cwd=tmp_path, status=2, env=os.environ | {"TMPDIR": str(tmp_path)})
    assert "f: x -> y" in done.stdout and "status 1: bad 0.5" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "satelite"], 'Did you mean "satellite"'),
        (["run", "absent.toml"], "Cannot read absent.toml"),
        (["run", "synthetic", "--budget", "-3"], "budget"),
        (["status", "."], "not a campaign folder"),
        (["propagate", "absent.toml"], "absent.toml does not exist"),
        (["predict", "absent.nc", "p.csv"], "absent.nc"),
        (["export", ".", "--emulator"], "-o emulator.nc"),
    ],
)
def test_a_users_mistake_is_status_2_and_a_message(tmp_path, arguments, message):
    assert message in linkgasp(*arguments, cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize("command", ["--help", "status"])
def test_help_and_status_import_nothing_heavy(finished, command):
    arguments = [command, str(finished.directory)][: 1 + (command == "status")]
    trace = subprocess.run([sys.executable, "-X", "importtime", LINKGASP, *arguments], capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in trace.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "numba", "dask", "xarray"}


def test_a_terminal_gets_a_live_view(tmp_path):
    ours, theirs = pty.openpty()
    command = [LINKGASP, "run", "synthetic", "--budget=24", "--inline"]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=theirs, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}
    ) as run:
        seen = b""
        while b"Running: " not in seen and b"Error" not in seen:
            seen += os.read(ours, 4096)
        run.kill()
    os.close(ours), os.close(theirs)
    assert b"Share of error" in seen and b"of 24 runs" in seen


def test_predict_never_overwrites_its_own_points(finished, tmp_path):
    (points := tmp_path / "p.csv").write_text("x1,x2,y\n1,1,5\n")
    assert "overwritten" in linkgasp("predict", finished.directory, points, "-o", points, status=2).stderr
    assert points.read_text() == "x1,x2,y\n1,1,5\n"


@pytest.mark.parametrize("saved", [False, True])
def test_one_prediction_needs_no_compiler_and_agrees_with_one_that_has_it(finished, tmp_path, saved):
    (points := tmp_path / "p.csv").write_text("x1,x2\n0.3,1.1\n")
    finished.emulator.save(tmp_path / "e.nc")
    (tmp_path / "c.toml").write_text(f"campaign.directory = {json.dumps(str(finished.directory))}")
    command = [LINKGASP, "predict", tmp_path / ("e.nc" if saved else "c.toml"), points]
    done = subprocess.run([sys.executable, "-X", "importtime", *command], capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"numba", "dask", "xarray", "pandas", "rich", "matplotlib", "scipy.optimize", "scipy.stats"}
    found, expected = pd.read_csv(io.StringIO(done.stdout)), finished.emulator.predict({"x1": 0.3, "x2": 1.1})
    assert found.y.item() == pytest.approx(expected.y.item(), abs=1e-4 * expected.y_variance.item() ** 0.5)
    assert found.y_variance.item() == pytest.approx(expected.y_variance.item(), rel=1e-3)


def test_the_keywords_of_run_ask_and_amend_have_flags(tmp_path):
    (tmp_path / "own.csv").write_text("x1,x2\n" + "".join(f"{k / 10},{k * 7 % 20 / 10}\n" for k in range(20)))
    (tmp_path / "few.csv").write_text("x1,x2\n0.55,0.45\n1.55,1.45\n")
    flags = [
        "--budget=21",
        "--inline",
        "--retries=1",
        "--candidates=own.csv",
        "--set",
        "nugget=1e-8",
        "--set=polish=false",
    ]
    linkgasp("run", "synthetic", *flags, cwd=tmp_path)
    campaign = Campaign.open(tmp_path / "runs/synthetic")
    assert (campaign.settings["nugget"], campaign.settings["polish"]) == (1e-8, False)
    assert set(campaign.runs("f1").x1.values) <= {k / 10 for k in range(20)}
    asked = linkgasp("ask", campaign.directory, "--model=f1", "--candidates=few.csv", cwd=tmp_path).stdout
    assert pd.read_csv(io.StringIO(asked)).x1.item() in (0.55, 1.55)
    linkgasp("amend", campaign.directory, "--candidates=64", "--set", "polish=true")
    assert campaign.status()["errors_over"] == "domain"


def test_the_keywords_of_the_questions_have_flags(finished, tmp_path):
    (points := tmp_path / "p.csv").write_text("x1,x2\n0.3,1.1\n")
    table = pd.read_csv(
        io.StringIO(linkgasp("predict", finished.directory, points, "--outputs=w1, w2", "--encoded").stdout)
    )
    assert list(table)[2:] == ["w1", "w1_variance", "w2", "w2_variance"]
    assert table.w1.item() == pytest.approx(finished.system.evaluate({"x1": 0.3, "x2": 1.1}).w1.item(), abs=0.2)
    assert "No model produces" in linkgasp("predict", finished.directory, points, "--outputs=v", status=2).stderr
    found = json.loads(linkgasp("propagate", finished.directory, "--level=0.1", "--samples=64", "--json").stdout)
    assert [key for key in found["y"] if "%" in key] == ["10%"]
    assert "at least 8 chains" in linkgasp("infer", finished.directory, "--observed=y=1", "--chains=2", status=2).stderr
