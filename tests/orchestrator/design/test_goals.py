"""Campaigns aimed at a question. The expected answers come from calculus and quadrature."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import linkgasp
from quick import QUICK_TABLE, quick
from scipy import integrate, stats

from orchestrator import Campaign, CampaignError, plots
from simulators import Choice, Model, System, Variable

pytestmark = [pytest.mark.xdist_group("goals"), pytest.mark.slow, pytest.mark.takes(60)]


def f(x):
    return math.sin(3 * x)


def g(w, z):
    return (z - 0.3) ** 2 - w


def chain(first=f, second=g, costs=(1, 1)):
    models = [
        Model("f", first, outputs=["w"], cost=costs[0], isolate=False),
        Model("g", second, outputs=["y"], cost=costs[1], isolate=False),
    ]
    return System({"x": (0, 1), "z": (0, 1)}, models)


LEAST = {"minimise": "y"}  # -1, at x = pi / 6 and z = 0.3
TAIL = {"threshold": {"y": -0.98}, "below": True}


def chance_of_tail():
    def width(z):
        return (math.pi - 2 * math.asin(min(0.98 + (z - 0.3) ** 2, 1))) / 3

    return integrate.quad(width, 0.3 - 0.02**0.5, 0.3 + 0.02**0.5)[0]


def adaptive(campaign, model):
    runs = campaign.runs(model)
    return runs.isel(run=(runs.origin == "adaptive").values)


@pytest.fixture(scope="module")
def aimed(tmp_path_factory):
    return quick(chain(), tmp_path_factory.mktemp("aimed")).run(22, inline=True, goal=LEAST)


def test_runs_gather_at_the_optimum_and_the_status_has_it(aimed):
    answer = aimed.status()["answer"]
    value, low, high = answer["values"]["min y"]
    assert value == pytest.approx(-1, abs=1e-3) and low - 1e-6 <= -1 <= high + 1e-6
    assert answer["at"] == pytest.approx({"x": math.pi / 6, "z": 0.3}, abs=0.01)
    assert np.median(adaptive(aimed, "g").w) > 0.95
    assert aimed.answer().optimum == pytest.approx(value, abs=1e-5)
    assert "Best so far: min y = -" in linkgasp("status", aimed.directory).stdout
    assert plots.answer(aimed).lines[0].get_ydata()[-1] == value


def test_a_goal_is_kept_and_resumes_to_the_same_design(aimed, tmp_path):
    quick(chain(), tmp_path, goal=LEAST).run(17, inline=True)
    resumed = quick(chain(), tmp_path).run(22, inline=True)
    assert resumed.goal == LEAST
    xr.testing.assert_identical(*(each.runs()[["x", "z", "w"]] for each in (resumed, aimed)))


def test_a_goal_changes_between_runs_and_stops_at_its_target(tmp_path):
    campaign = quick(chain(), tmp_path).run(15, inline=True, goal=LEAST)
    status = campaign.run(60, inline=True, goal=TAIL, target_error=0.02).status()
    assert status["reason"] == "target" and status["answer"]["error"] <= 0.02
    assert campaign.answer().probability.item() == pytest.approx(chance_of_tail(), rel=0.04)
    assert campaign.history().answer.attrs["long_name"] == "P(y < -0.98)"
    status = campaign.run(status["runs"] + 1, inline=True, goal={}).status()
    assert status["goal"] is status["answer"] is None
    with pytest.raises(CampaignError, match="no goal"):
        campaign.answer()


def test_runs_follow_a_dependent_sample(tmp_path):
    x = np.random.default_rng(0).uniform(0.7, 0.9, 500)
    sample = pd.DataFrame({"x": x, "z": 1 - x})
    campaign = quick(chain(), tmp_path).run(20, inline=True, goal={"laws": sample})
    assert 0.1 < np.median(adaptive(campaign, "g").z) < 0.3
    expected = np.mean((0.7 - x) ** 2 - np.sin(3 * x))
    assert Campaign.open(tmp_path).answer()["mean"].item() == pytest.approx(expected, abs=1e-3)


def test_runs_follow_observations(tmp_path):
    goal = {"observed": {"w": f(0.9), "y": g(f(0.9), 0.8)}, "error": {"w": 0.003, "y": 0.003}}
    campaign = quick(chain(), tmp_path).run(20, inline=True, goal=goal | {"laws": {"x": stats.uniform(0.5, 0.5)}})
    values = campaign.status()["answer"]["values"]
    assert all(values[v][1] < truth < values[v][2] < values[v][1] + 0.03 for v, truth in (("x", 0.9), ("z", 0.8)))
    assert np.median(adaptive(campaign, "g").z) == pytest.approx(0.8, abs=0.1)


def test_no_optimum_is_given_where_runs_fail(tmp_path):
    def fragile(w, z):
        if z < 0.5:
            raise ValueError("diverged")
        return g(w, z)

    campaign = quick(chain(second=fragile), tmp_path).run(30, inline=True, goal=LEAST)
    assert 0.45 < campaign.status()["answer"]["at"]["z"] < 0.6
    assert 0.45 < campaign.answer().z < 0.6
    assert 0.45 < json.loads(linkgasp("optimise", tmp_path, "y", "--json").stdout)["z"] < 0.6


def test_parallel_runs_on_dask_are_aimed_and_apart(client, tmp_path):
    system = chain(lambda x: math.sin(3 * x), lambda w, z: (z - 0.3) ** 2 - w)  # no run imports this module
    campaign = quick(system, tmp_path).run(24, client, parallel=4, goal=LEAST)
    assert campaign.answer().optimum == pytest.approx(-1, abs=2e-3)
    assert not campaign.runs("g")[["w", "z"]].to_dataframe().duplicated().any()


def test_a_dear_model_is_spared(tmp_path):
    def rippled(x):
        return f(x) + math.sin(11 * x) / 5

    counts = [
        adaptive(quick(chain(rippled, costs=costs), tmp_path / str(k)).run(20, inline=True, goal=TAIL), "f").run.size
        for k, costs in enumerate([(1, 100), (100, 1)])
    ]
    assert counts[0] > counts[1]


def test_a_model_that_the_goal_does_not_need_gets_no_runs(tmp_path):
    campaign = quick(chain(), tmp_path).run(17, inline=True, goal={"threshold": {"w": 0.9}})
    assert [adaptive(campaign, name).sizes["run"] for name in "fg"] == [3, 0]


def test_an_amendment_keeps_a_goal_or_says_why_not(tmp_path):
    campaign, seen = quick(chain(), tmp_path).run(15, inline=True, goal=LEAST), []
    assert campaign.amend(prior="none").goal == LEAST
    assert campaign.amend(goal=TAIL).goal == TAIL
    renamed = System(chain().inputs, [Model("f", f, outputs=["w"]), Model("g", g, outputs=["loss"])])
    assert campaign.amend(renamed, rename={"y": "loss"}).goal == TAIL | {"threshold": {"loss": TAIL["threshold"]["y"]}}
    without_it = System(chain().inputs, [Model("f", f, outputs=["w"])])
    assert campaign.amend(without_it, show=seen.append).goal == {}
    assert "give it again" in seen[0].notes[-1]


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ("y", "is a mapping"),
        ({"minimise": "q"}, '"q"'),
        ({"minimise": 3}, "3"),
        ({"minimise": "x"}, "anything that a model makes"),
        ({"minimise": "y", "threshold": {"y": 1}}, "one of"),
        ({"minimise": "y", "below": True}, 'not "below"'),
        ({"minimise": "y", "laws": {"x": "norm(0, 1)"}}, "can only fix it"),
        ({"threshold": {"y": "high"}}, "finite number"),
        ({"threshold": {"y": 1}, "below": "yes"}, "true or false"),
        ({"observed": {"q": 1}}, '"q"'),
        ({"observed": {"y": {"value": 5, "error": 1}}}, "Its error goes apart"),
        ({"observed": {"y": ["a"]}}, "observation"),
        ({1: 2}, "This has 1"),
        ({"laws": {"x": [0, 1]}}, "For a range"),
        ({"laws": {"x": "nrom(0, 1)"}}, 'Did you mean "norm"'),
    ],
)
def test_a_wrong_goal_is_refused_before_any_run(tmp_path, goal, message):
    campaign = Campaign(chain(), tmp_path)
    with pytest.raises(CampaignError, match=message):
        campaign.run(15, inline=True, goal=goal)
    assert not campaign.status()["runs"] and not campaign.goal


def test_an_observed_field_and_weighted_choices_are_stored(tmp_path):
    def path(x, kind):
        return np.exp(x * np.arange(4) / 3) + kind

    system = System(
        {"x": (0, 1), "kind": Choice([0, 2])},
        [Model("f", path, outputs=["T"])],
        variables={"T": Variable(dims=["t"], coords=[1, 2, 3, 4])},
    )
    seen = xr.DataArray(np.where(np.arange(4) == 1, np.nan, path(0.6, 2)), {"t": [1, 2, 3, 4]})
    goal = {"observed": {"T": seen}, "error": {"T": 0.01}, "laws": {"kind": {0: 3, 2: 1}}}
    quick(system, tmp_path).run(12, inline=True, goal=goal)
    posterior = Campaign.open(tmp_path).answer(draws=20)
    assert (posterior.kind == 2).all() and posterior.x.mean() == pytest.approx(0.6, abs=0.005)


FILE = f"""
{QUICK_TABLE}
[inputs]
x = [0, 1]
z = [0, 1]
[models.f]
python = "goal_models.py:f"
outputs = ["w"]
[models.g]
python = "goal_models.py:g"
outputs = ["y"]
[goal]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "goal_models.py").write_text(
        "import math\nf = lambda x: math.sin(3 * x)\ng = lambda w, z: (z - 0.3) ** 2 - w\n"
    )
    return tmp_path


def test_a_files_optimum_is_confirmed_and_drawn(folder):
    (file := folder / "c.toml").write_text(FILE + 'minimise = "y"\nsubject_to = ["w <= 0.5"]\n')
    linkgasp("run", file, "--inline", "--budget", 19)
    best = json.loads(linkgasp("optimise", file, "--confirm", "--json", "--plot", folder / "p.png").stdout)
    assert best["optimum_real"] == g(f(best["x"]), best["z"]) == pytest.approx(-0.5, abs=5e-3)
    assert Campaign.open(folder / "runs/c").runs().sizes["run"] == 21 and (folder / "p.png").stat().st_size > 5000
    assert "The maximum of w is " in linkgasp("optimise", file, "w", "--maximise").stdout
    assert "needs the campaign file" in linkgasp("optimise", folder / "runs/c", "--confirm", status=2).stderr
    assert "no such goal" in linkgasp("exceedance", file, status=2).stderr


def test_a_files_threshold_under_a_sample(folder):
    rows = stats.qmc.Sobol(2, rng=0).random(1024)
    pd.DataFrame(rows, columns=["X", "z"]).to_csv(folder / "s.csv", sep=";", decimal=",", index=False)
    (file := folder / "c.toml").write_text(FILE + 'threshold = { y = -0.9 }\nbelow = true\nsample = "s.csv"\n')
    linkgasp("run", file, "--inline", "--budget", 20)
    found = json.loads(linkgasp("exceedance", file, "--json", "--plot", folder / "p.svg").stdout)["y"]
    assert found["probability"] == pytest.approx(np.mean([g(f(x), z) < -0.9 for x, z in rows]), rel=0.05)
    assert "Probability: P(y < -0.9)" in linkgasp("status", file).stdout
    (folder / "typo.csv").write_text("x,zed\n0.5,0.3\n0.6,0.3\n")
    assert "no column for z" in linkgasp("propagate", file, "--sample", folder / "typo.csv", "--samples", 16).stderr
    assert "are dependent" in linkgasp("sobol", file, "--sample", folder / "s.csv", status=2).stderr


def test_commands_take_from_the_goal_whatever_they_are_not_given(tmp_path):
    goal = {"minimise": "y", "subject_to": ["w <= 0.5"], "laws": {"z": 0.8}}
    campaign = quick(chain(), tmp_path).run(18, inline=True, goal=goal)

    def found(command, *arguments):
        return json.loads(linkgasp(command, tmp_path, *arguments, "--json").stdout)

    assert found("optimise", "y")["optimum"] == pytest.approx(0.25 - 0.5, abs=0.02)
    assert found("optimise", "--maximise")["optimum"] == pytest.approx(0.25, abs=0.02)
    assert found("optimise", "y", "--no-goal")["optimum"] == pytest.approx(-1, abs=0.05)
    campaign.run(18, inline=True, goal={"laws": {"x": "uniform(0, 0.5)", "z": 0.8}})
    mean = (1 - math.cos(1.5)) / 1.5
    assert found("propagate")["y"]["mean"] == pytest.approx(0.25 - mean, abs=0.02)
    assert found("propagate", "--input", "z=0.3")["y"]["mean"] == pytest.approx(-mean, abs=0.02)
    done = linkgasp("exceedance", tmp_path, "w=0.5", "--json")
    assert json.loads(done.stdout)["w"]["probability"] == pytest.approx(1 - math.pi / 9, abs=0.02)
    assert "From the goal: laws x = uniform(0, 0.5), z = 0.8." in done.stderr


def test_the_other_commands_answer_and_draw(aimed, tmp_path):
    def ask(command, *arguments):
        done = linkgasp(command, aimed.directory, *arguments, "--plot", plot := tmp_path / f"{command}.png")
        assert plot.stat().st_size > 5000
        return done

    seen = "--observed", "y=-0.91", "--error", "y=0.005"  # at z = 0 or 0.6
    given = "--input", f"x={math.pi / 6}", "--input", "z=uniform(0.3, 0.7)"
    found = json.loads(ask("infer", *seen, *given, "--json", "-o", tmp_path / "d.csv").stdout)["z"]
    assert [found["mean"], found["sd"]] == pytest.approx([0.6, 0.005 / 0.6], abs=0.004) and found["r_hat"] < 1.05
    assert pd.read_csv(tmp_path / "d.csv").z.mean() == pytest.approx(found["mean"])
    assert "  z: 0.5" in ask("match", *seen, *given, "--earlier", aimed.directory, "--samples", 512).stderr
    (tmp_path / "p.csv").write_text("x,z\n0.45,0.4\n")
    ask("predict", tmp_path / "p.csv", "--gradient", "-o", tmp_path / "g.csv")
    slopes = pd.read_csv(tmp_path / "g.csv").loc[0, ["dy_dx", "dy_dz"]].tolist()
    assert slopes == pytest.approx([-3 * math.cos(1.35), 0.2], abs=0.01)
    assert "Total" in ask("sobol", "--samples", 256).stdout
    assert "mean low" in ask("propagate", "--samples", 256).stdout
    aimed.report(tmp_path / "r.html")
    assert "Best so far" in (tmp_path / "r.html").read_text()


def test_a_goal_with_or_finds_the_better_branch_and_reports_it(tmp_path):
    # y is least where w = 0.5 and z = 0.3, which gives -0.5. The other branch gives only 0.6**2 - 0.64.
    goal = {"minimise": "y", "subject_to": ["w <= 0.5 or (z >= 0.9 and not w > 0.64)"]}
    campaign = quick(chain(), tmp_path / "c").run(24, inline=True, goal=goal)
    value, low, high = campaign.status()["answer"]["values"]["min y"]
    assert value == pytest.approx(-0.5, abs=2e-3) and low - 1e-4 <= -0.5 <= high + 1e-4 and high - low < 0.02
    best = json.loads(linkgasp("optimise", tmp_path / "c", "--json").stdout)
    assert f(best["x"]) == pytest.approx(0.5, abs=2e-3) and best["feasible"] == pytest.approx(0.5, abs=0.05)
    campaign.report(tmp_path / "report.html", folds=0)
    assert "0.5 or (z" in (tmp_path / "report.html").read_text()
