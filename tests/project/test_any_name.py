"""Variables that are named like a spreadsheet's headings go through every command, as plain ones do."""

import numpy as np
import pandas as pd
import pytest
from commands import linkgasp

from emulation import LinkedGaSP
from orchestrator import Campaign

FLOW, VISCOSITY, PROFILE, DEPTH, LOSS = "Flow [kg/s]", "\N{MICRO SIGN}, max", "u (m/s)", "z/H", "dp/dx = loss"
PLAIN = {FLOW: "flow", VISCOSITY: "mu", PROFILE: "u", DEPTH: "z", LOSS: "loss"}

FILE = f"""
[inputs]
"{FLOW}" = [1, 2]
"{VISCOSITY}" = [0.5, 1]

[variables]
"{PROFILE}" = {{ dims = ["{DEPTH}"], coords = {{ "{DEPTH}" = [0, 0.5, 1] }} }}

[system]
outputs = ["{PROFILE}", "{LOSS}"]
constraints = ["`{FLOW}` + `{VISCOSITY}` <= 2.9"]

[models.pipe]
python = "models.py:pipe"
inputs = ["{FLOW}"]
outputs = ["{PROFILE}"]
isolate = false

[models.wall]
command = ["sh", "wall.sh", "{{{PROFILE}}}", "{{{VISCOSITY}}}"]
inputs = ["{PROFILE}", "{VISCOSITY}"]
outputs = ["{LOSS}"]

[campaign]
kernel = "matern-2.5"
budget = 16
"""
PIPE = "def pipe(**given):\n    (flow,) = given.values()\n    return [flow, flow**2, 3 - flow]\n"
WALL = f"""awk -F, -v mu="$2" 'NR > 1 {{ sum += $2 }} END {{ printf "{LOSS}: %.12g\\n", mu * sum }}' "$1"\n"""

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("any name")]


def true_loss(flow, viscosity):
    return viscosity * (3 + flow**2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    for name, text in {"c.toml": FILE, "models.py": PIPE, "wall.sh": WALL}.items():
        (folder / name).write_text(text)
    linkgasp("check", "c.toml", cwd=folder)
    linkgasp("run", "c.toml", "--inline", cwd=folder)
    pd.DataFrame({VISCOSITY: [0.6, 0.9], FLOW: [1.2, 1.7]}).to_csv(folder / "points.csv", index=False)
    return folder


def test_it_predicts_from_the_campaign_and_from_its_saved_emulator(folder):
    linkgasp("export", "c.toml", "--emulator", "-o", "e.nc", cwd=folder)
    for source in ("c.toml", "e.nc"):
        linkgasp("predict", source, "points.csv", "-o", "out.csv", cwd=folder)
        out = pd.read_csv(folder / "out.csv")
        assert out[LOSS].values == pytest.approx(true_loss(out[FLOW], out[VISCOSITY]), rel=0.02)
    profile = LinkedGaSP.load(folder / "e.nc").predict({FLOW: 1.5, VISCOSITY: 0.7})[PROFILE]
    assert profile.sel({DEPTH: 0.5}).item() == pytest.approx(2.25, rel=0.01)


@pytest.mark.parametrize("suffix", ["csv", "nc", "xlsx", "parquet"])
def test_its_runs_are_exported_and_imported(folder, suffix):
    linkgasp("export", "c.toml", "-o", f"runs.{suffix}", cwd=folder)
    original = Campaign.from_file(folder / "c.toml")
    copy = Campaign.from_file(folder / "c.toml", folder / suffix)
    copy.add_runs(folder / f"runs.{suffix}")
    for name in (FLOW, VISCOSITY, PROFILE, LOSS):
        np.testing.assert_allclose(copy.runs()[name], original.runs()[name], rtol=1e-14)


@pytest.mark.parametrize(
    "arguments",
    [
        ["predict", "points.csv", "-o", "out.nc"],
        ["propagate", "--samples", 64, "-o", "propagated.nc"],
        ["sobol", "--samples", 64, "-o", "sobol.nc"],
        ["match", "--observed", f"{LOSS}=4", "--error", f"{LOSS}=0.2", "--samples", 64, "-o", "matched.nc"],
        ["validate", "--folds", 0],
        ["report", "--folds", 0, "-o", "report.html"],
        ["status"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_each_question_is_answered_under_the_users_names(folder, arguments):
    command, *rest = arguments
    said = linkgasp(command, "c.toml", *rest, cwd=folder).stdout
    written = (folder / rest[-1]).read_bytes() if "-o" in rest else b""
    name = FLOW if command == "match" else LOSS  # history matching gives inputs
    assert name in said or name.encode() in written


def test_an_optimum_is_found_under_a_constraint_that_names_them(folder):
    best = Campaign.from_file(folder / "c.toml").answer({"minimise": LOSS, "subject_to": [f"`{FLOW}` >= 1.5"]})
    assert best.optimum.item() == pytest.approx(true_loss(1.5, 0.5), rel=0.03)


def test_they_are_renamed_to_plain_names_and_no_run_is_set_aside(folder):
    text = FILE.replace("`", "")
    for name, plain in PLAIN.items():
        text = text.replace(name, plain)
    (folder / "plain.toml").write_text(text)
    copy = Campaign.from_file(folder / "c.toml", folder / "renamed")
    copy.add_runs(folder / "runs/c")
    plain = Campaign.from_file(folder / "plain.toml").system
    copy.amend(plain, rename={name: new for name, new in PLAIN.items() if name != DEPTH})
    assert (copy.runs().status == "ok").all()
