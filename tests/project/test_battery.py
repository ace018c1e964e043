"""One battery of checks that every kind of system passes. A new kind of system adds a row to KINDS."""

import json
import math
import random
import re
import shutil

import browser
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import linkgasp

from emulation import LinkedGaSP, history_match, leave_one_out, propagate_uncertainty, sobol_indices, validate
from emulation._support import can_sketch
from orchestrator import Campaign
from simulators import Choice, Formula, Input, Model, System, Variable


def chain(f, g, inputs, **options):
    return System(inputs, [Model("f", f, outputs=["w"]), Model("g", g, outputs=["y"])], **options)


def mixed():
    def f(x, n, fuel, wet):  # nested, so that no run has to import this module
        assert (type(n), type(fuel), type(wet)) == (int, str, bool)
        return math.exp(x + n / 4 + {"NA": 0, "=H2": 1, "total, wet": 0.5}[fuel]) * (1.2 if wet else 1)

    return f


X = {"x": (0, 1), "z": (0, 1)}
# Each system, its settings and its runs.
KINDS = {
    "plain": (chain(lambda x: math.sin(3 * x), lambda w, z: w * z + z, X), {}, 22),
    "scales": (
        chain(
            lambda x: math.exp(6 * math.sin(2 * x)),
            lambda w, z: 1 / (1 + w * (0.01 + z)),
            {"x": (0, 1), "z": Input(0.1, 1, log=True, unit="m/s")},
            variables={"w": Variable(scale="log", unit="Pa"), "y": Variable(scale="logit", unit="mol/mol")},
        ),
        {},
        22,
    ),
    "auto": (chain(lambda x, z: 10 ** (5 * x + z - 6), lambda w: w**0.5, X), {"scale": "auto"}, 22),
    "constraints": (
        chain(lambda x: math.sin(3 * x), lambda w, z: w + z * z, X, constraints=["x + z <= 1", "z > 0.1 * x"]),
        {"rule": "variance"},
        22,
    ),
    "stochastic": (
        System(
            X,
            [
                Model(
                    "f",
                    lambda x, seed: math.exp(random.Random(seed).gauss(math.sin(2 * x), 0.004 * 5**x)),
                    outputs=["w"],
                    seed="seed",
                ),
                Model("g", lambda w, z: w * (1 + z), outputs=["y"]),
            ],
            variables={"w": Variable(scale="log")},
        ),
        {},
        40,
    ),
    "counts": (
        System(
            X,
            [
                Model(
                    "f",
                    lambda x, seed: int(np.random.default_rng(seed).poisson(3000 * math.exp(1.5 * math.sin(x)))),
                    outputs=["w"],
                    seed="seed",
                ),
                Model("g", lambda w, z: w * (1 + z) / 3000, outputs=["y"]),
            ],
            variables={"w": Variable(integer=True, low=0)},
        ),
        {},
        32,
    ),
    "rough": (chain(lambda x, z: 1 + abs(x - 0.3 * z - 0.4), lambda w: math.tanh(9 * (w - 1.2)) + 2, X), {}, 50),
    "fields": (
        System(
            X | {"kind": Choice(["a", "b"])},
            [
                Model("f", lambda x, kind: [math.exp(x * k / 3 + (kind == "a") / 4) for k in range(6)], outputs=["w"]),
                Model("g", lambda w, z: (w.mean() * (1 + z), [[w[0], math.nan], [w[3] + z, w[5]]]), outputs=["y", "m"]),
            ],
            variables={
                "w": Variable(scale="log", dims=["t"], coords=[0.5 * k for k in range(6)]),
                "m": Variable(dims=["i", "j"], unit="m"),
            },
        ),
        {},
        34,
    ),
    "loop": (
        System(
            X | {"kind": Choice(["a", "b"])},
            [
                Model("f", lambda x, kind, y: math.exp(x + (kind == "a") / 4 - 0.9 * y), outputs=["w"]),
                Model("g", lambda w, z: w * (2 + z), outputs=["y"]),
            ],
            ["y"],
            guesses={"y": 1},
            variables={"w": Variable(scale="log")},
            constraints=["x + z < 1.8"],
        ),
        {},
        30,
    ),
    "field-loop": (
        System(
            X,
            [
                Model("g", lambda w, z: (w[0] + w[-1]) * (1 + z) / 4, outputs=["y"]),
                Model("f", lambda x, y: np.exp(np.linspace(0, 1, 5) * (x - y / 2)), outputs=["w"]),
            ],
            ["y"],
            guesses={"w": [1, 1.1, 1.2, 1.3, 1.4]},
            variables={"w": Variable(dims=["t"])},
        ),
        {},
        30,
    ),
    "many": (
        chain(lambda x, z: 2 + math.sin(14 * x * z) + abs(x - 0.45), lambda w, z: w * (1 + z), X),
        {"kernel": "matern-2.5"},
        13,
    ),
    "everything": (
        chain(
            mixed(),
            lambda w, z, gain: w * gain * (1 + z),
            X
            | {
                "n": Input(1, 4, integer=True),
                "fuel": Choice(["NA", "=H2", "total, wet"]),
                "wet": Choice([True, False]),
                "gain": Choice([0.5, 2.0]),
            },
            variables={"w": Variable(scale="log"), "y": Variable(scale="log", unit="s")},
            constraints=['fuel != "=H2" or x + z < 1.5', "n <= 3 or not wet"],
        ),
        {"kernel": "matern-2.5"},
        44,
    ),
    "formulas": (  # first, between, and last with a kink
        System(
            X,
            [
                Model("load", Formula(u="x * (1 + z) / 2")),
                Model("f", lambda u: math.sin(2 * u), outputs=["w"]),
                Model("mix", Formula(v="w + z**2")),
                Model("g", lambda v: math.exp(v / 2), outputs=["s"]),
                Model("loss", Formula(y="s + 2 * max(0, s - 1.6)")),
            ],
        ),
        {},
        20,
    ),
    "reduction": (
        System(
            X,
            [
                Model("g", lambda x, z: [math.exp(x) * math.sin(k / 2 + z) for k in range(6)], outputs=["w"]),
                Model("peak", Formula(y="max(w) + z * mean(w)")),
            ],
            variables={"w": Variable(dims=["t"])},
        ),
        {},
        20,
    ),
    "formula-field": (
        System(
            X,
            [
                Model("g", lambda x, z: [math.exp(x) * math.sin(k / 2 + z) for k in range(6)], outputs=["w"]),
                Model("over", Formula(m="max(0, w - 0.5) * (1 + z)")),
                Model("total", Formula(y="sum(m)")),
            ],
            ["y", "m"],
            variables={"w": Variable(dims=["t"])},
        ),
        {},
        20,
    ),
    "formula-reader": (  # simulators read the fields of formulas, first and between
        System(
            X,
            [
                Model("storm", Formula(u="(1 + z) * exp(-x * [0, 0.5, 1, 1.5])")),
                Model("f", lambda u: np.sqrt(np.cumsum(u)), outputs=["w"]),
                Model("load", Formula(v="w * (2 - x)")),
                Model("g", lambda v: math.log(1 + v.sum()) + v[0] / 4, outputs=["y"]),
            ],
            variables={"w": Variable(dims=["t"], coords=[0.5 * k for k in range(4)])},
        ),
        {},
        26,
    ),
    "formula-loop": (
        System(
            X,
            [Model("g", lambda x, y: math.exp(x - 0.4 * y), outputs=["w"]), Model("back", Formula(y="w * (1 + z)"))],
            ["y"],
            guesses={"y": 1},
        ),
        {},
        20,
    ),
    "same-as": (
        System(
            X | {"q": (0, 1)},
            [
                Model("g", lambda x, z: 0.5 + 0.6 * math.sin(x) + z / 4, outputs=["w"]),
                Model("again", same_as="g", inputs=["w", "q"], outputs=["y"]),
            ],
        ),
        {},
        18,
    ),
    "an angle as an output": (
        chain(
            lambda x, z: (200 * x + 60 * z * z - 100) % 360,
            lambda w, z: 2 + math.cos(math.radians(w - 40)) + z / 2,
            X,
            variables={"w": Variable(period=360)},
        ),
        {},
        32,
    ),
    "bounded-field": (
        System(
            X,
            [
                Model("f", lambda x, z: {"w": np.maximum(0.2 + x + (z - 1) * np.arange(8) / 7, 0)}, outputs=["w"]),
                Model("g", lambda w, z: math.sqrt(1 + np.mean(w)) + z / 2, outputs=["y"]),
            ],
            variables={"w": Variable(low=0, dims=["s"])},
        ),
        {},
        32,
    ),
    "bounds": (
        chain(
            lambda x, z: min(max(1.8 * math.sin(2 * x) * (0.5 + z) - 0.7, 0), 1),
            lambda w, z: 1 + math.sin(2 * w) + z / 2,
            X,
            variables={"w": Variable(low=0, high=1)},
        ),
        {},
        32,
    ),
    "classes": (
        System(
            X,
            [
                Model(
                    "f", lambda x, z: (1 + math.sin(2 * x), 3 if x + z < 0.7 else 1 + (x > 0.6)), outputs=["w", "gear"]
                ),
                Model("shift", Formula(v="w + {1: 0.05, 2: 0.1, 3: 0}[gear]")),
                Model("g", lambda v, z: v * (1 + z), outputs=["y"]),
            ],
            variables={"gear": Variable(choices=[1, 2, 3])},
        ),
        {},
        34,
    ),
    "angle-and-sizes": (
        chain(
            lambda x, wind: 2 + x + 0.3 * math.cos(math.radians(wind - 10)),
            lambda w, bore, grade: w * math.log(bore) + {"low": 0, "medium": 0.2, "high": 0.5}[grade],
            {
                "x": (0, 1),
                "wind": Input(-180, 180, periodic=True, unit="deg"),
                "bore": Choice([6, 8, 10, 16, 25], ordered=True, log=True),
                "grade": Choice(["low", "medium", "high"], ordered=True),
            },
            constraints=["bore < 25 or wind > -90"],
        ),
        {},
        34,
    ),
    "regimes": (  # a labelled jump feeds a model that has a jump with no label
        System(
            X,
            [
                Model("f", lambda x: (1 + x * x + (x > 0.45), x > 0.45), outputs=["w", "snapped"]),
                Model("g", lambda w, z: w * (1 + z) + 2 * (z > 0.6), outputs=["y"]),
            ],
            ["y"],
            variables={
                "w": Variable(regime="snapped"),
                "snapped": Variable(choices=[False, True]),
                "y": Variable(jumps=True),
            },
        ),
        {},
        56,
    ),
}
LONG = (
    "regimes",
    "an angle as an output",
    "counts",
    "classes",
    "bounds",
    "bounded-field",
    "angle-and-sizes",
    "many",
    "rough",
    "field-loop",
    "formulas",
    "reduction",
    "formula-field",
    "formula-reader",
    "formula-loop",
    "same-as",
)
EARLIER = {"many": 6200}  # runs of f that are imported; two thirds of them are still too many to be exact
pytestmark = [pytest.mark.slow, pytest.mark.takes(40)]


def begun(system, folder, settings, earlier):
    campaign = Campaign(system, folder, **settings)
    if earlier:
        campaign.add_runs(system.evaluate(system.feasible(earlier, seed=3))[["x", "z", "w"]])
    return campaign


def marked(kind):
    return pytest.param(kind, marks=[pytest.mark.xdist_group(kind), *[pytest.mark.long] * (kind in LONG)])


@pytest.fixture(scope="module", params=[marked(kind) for kind in KINDS])
def case(request, tmp_path_factory):
    """A campaign that was stopped twice on the way, its settings, and fresh runs of its system."""
    (system, settings, budget), folder = KINDS[request.param], tmp_path_factory.mktemp(request.param)
    begun(system, folder, settings, EARLIER.get(request.param, 0))
    for stop in (5, budget - 2, budget):
        campaign = Campaign(system, folder, **settings).run(stop, inline=True)
    assert request.param not in EARLIER or campaign.emulator["w"].in_cells
    return campaign, settings, system.evaluate(system.feasible(60, seed=1), seed=1)


def spent(campaign):
    return int((campaign.runs().origin != "imported").sum())


def design(campaign):
    return campaign.runs().drop_vars(["started", "seconds"])


def test_it_runs_within_its_domain_and_resumes_to_the_same_design(case, tmp_path):
    campaign, settings, _ = case
    runs, system = campaign.runs(), campaign.system
    assert (runs.status == "ok").all()
    events = map(json.loads, (campaign.directory / "journal.jsonl").read_text().splitlines())
    assert all(system.allows(event["point"]) for event in events if "point" in event)
    assert np.all(system.allows(campaign.system_runs()))
    unbroken = begun(system, tmp_path, settings, runs.sizes["run"] - spent(campaign)).run(spent(campaign), workers=1)
    assert design(unbroken).identical(design(campaign))


def errors_in(scores):
    """Each output's NRMSEP or, of a class, the share that is misclassified."""
    return scores.nrmsep.fillna(scores.get("misclassified", np.nan))


def test_it_validates_on_fresh_runs(case):
    campaign, _, fresh = case
    scores = validate(campaign.emulator, fresh)
    assert (errors_in(scores) < 0.03).all() and (scores.coverage > 0.8).all()
    # A campaign converges no loop, and passes no imported run on, so those have no runs of the whole system.
    whole = not campaign.system.loops and spent(campaign) == campaign.runs().sizes["run"]
    assert np.isfinite(errors_in(leave_one_out(campaign.emulator, campaign.system_runs() if whole else None))).all()
    sections = campaign.validate(fresh, folds=3)
    assert len(sections) == (7 if whole else 3) and all(
        np.isfinite(errors_in(scores)).all() for scores in sections.values()
    )
    assert not campaign.outliers().sizes["outlier"]


def test_it_is_saved_and_opened_without_its_simulators(case, tmp_path):
    campaign, _, fresh = case
    expected = campaign.emulator.predict(fresh, interval=0.9)
    assert (
        expected.y.attrs.get("units", "") == campaign.system.unit_of("y") and (expected.y_low < expected.y_high).all()
    )
    campaign.emulator.save(tmp_path / "e.nc")
    for emulator in (LinkedGaSP.load(tmp_path / "e.nc"), Campaign.open(campaign.directory).emulator):
        xr.testing.assert_identical(emulator.predict(fresh, interval=0.9), expected)
        assert emulator.region == campaign.emulator.region


def as_people_save_it(path, form):
    """The table of a CSV file, through a spreadsheet or a German locale."""
    if form in ("csv", "nc"):
        return path
    exact = [heading for heading in pd.read_csv(path, nrows=0) if re.fullmatch(r"[xzwymuvs]([_\[].*)?", heading)]
    converters = dict.fromkeys(exact, lambda cell: float(cell or "nan"))
    frame = pd.read_csv(path, keep_default_na=False, na_values=[""], converters=converters)
    if form == "xlsx":
        frame.to_excel(path := path.with_suffix(".xlsx"), index=False, startrow=2, startcol=1)
    else:
        frame.rename(columns=str.upper).to_csv(path, sep=";", decimal=",", encoding="utf-16")
    return path


@pytest.mark.parametrize("form", ["csv", "nc", "xlsx", "german"])
def test_its_runs_survive_export_and_import(case, tmp_path, form):
    campaign, settings, _ = case
    linkgasp("export", campaign.directory, "-o", path := tmp_path / f"runs.{'nc' if form == 'nc' else 'csv'}")
    copy = Campaign(campaign.system, tmp_path / "copy", **settings)
    copy.add_runs(as_people_save_it(path, form))
    simulators = campaign.system.simulators.values()
    names = ["model", *(name for each in simulators for name in (*each.inputs, *each.outputs))]
    for name in names:  # a workbook keeps 16 digits
        (
            xr.testing.assert_allclose
            if name in ("x", "z", "w", "y", "m", "u", "v", "s") and form == "xlsx"
            else xr.testing.assert_identical
        )(copy.runs()[name], campaign.runs()[name])


def test_it_takes_runs_by_ask_and_tell(case, tmp_path):
    campaign, _, _ = case
    shutil.copytree(campaign.directory, tmp_path / "c", ignore=shutil.ignore_patterns("runs"))
    linkgasp("ask", tmp_path / "c", "-n", 3, "-o", tmp_path / "todo.csv")
    table = pd.read_csv(tmp_path / "todo.csv", dtype=str, keep_default_na=False).set_index("run")
    for proposal in Campaign.open(tmp_path / "c").pending:
        model = campaign.system.models[proposal.model]
        result = model.run(proposal.inputs)
        for name in model.outputs:
            cells = [heading for heading in table if re.fullmatch(rf"{name}([_\[].*)?", heading)]
            table.loc[str(proposal.id), cells] = list(map(repr, np.ravel(result[name]).tolist()))
    table.to_csv(tmp_path / "done.csv")
    assert (
        "Recorded 3 new results; 0 proposals"
        in linkgasp("tell", tmp_path / "c", as_people_save_it(tmp_path / "done.csv", "xlsx")).stdout
    )


def test_it_proposes_a_batch_of_distinct_runs_within_its_domain(case, tmp_path):
    campaign, _, _ = case
    shutil.copytree(campaign.directory, tmp_path / "c", ignore=shutil.ignore_patterns("runs"))
    copy = Campaign(campaign.system, tmp_path / "c")
    batch = copy.ask(20)
    assert len({(each.model, repr(each.inputs)) for each in batch}) == 20
    for each in batch:
        copy.tell(each, campaign.system.models[each.model].run(each.inputs))
    assert (copy.runs().status == "ok").all() and np.all(campaign.system.allows(copy.system_runs()))


def test_it_answers_questions_that_agree_with_its_real_runs(case, tmp_path):
    campaign, _, fresh = case
    emulator, many = campaign.emulator, campaign.system.evaluate(campaign.system.feasible(3000, seed=2), seed=2)
    assert propagate_uncertainty(emulator, samples=1024)["mean"].item() == pytest.approx(
        many.y.mean().item(), abs=0.12 * many.y.std().item()
    )
    assert 0.85 < sobol_indices(emulator, samples=512).total_order.sel(output="y").sum() < 1.7
    matched = history_match(emulator, {"y": (y := fresh.y[0].item())}, error={"y": 0.01 * y}, points=fresh)
    assert matched.plausible[0] and matched.plausible.mean() < 0.3
    assert emulator.decompose(fresh).y.sum("model").values == pytest.approx(emulator.predict(fresh).y_variance.values)
    fresh[list(campaign.system.inputs)].to_dataframe().to_csv(tmp_path / "p.csv")
    linkgasp("predict", campaign.directory, tmp_path / "p.csv", "-o", tmp_path / "out.nc", "--interval", 0.9)
    assert xr.load_dataset(tmp_path / "out.nc").y_low.values == pytest.approx(
        emulator.predict(fresh, interval=0.9).y_low.values
    )
    linkgasp(
        "match",
        campaign.directory,
        "--observed",
        f"y={y}",
        "--error",
        f"y={y}",
        "--samples",
        64,
        "-o",
        tmp_path / "m.csv",
    )
    assert Campaign(campaign.system, tmp_path / "next", candidates=tmp_path / "m.csv").ask()


def test_it_is_amended_and_goes_on(case, tmp_path):
    campaign, _, fresh = case
    shutil.copytree(campaign.directory, tmp_path / "c", ignore=shutil.ignore_patterns("runs"))
    copy, before = Campaign.open(tmp_path / "c"), campaign.runs()
    copy.exclude([0], "a trial"), copy.include([0])
    copy.amend(campaign.system, replace=["g"], prior="none")
    assert ((copy.runs().status == "set aside") == (before.model == "g")).all()
    copy.run(spent(campaign) + int((before.model == "g").sum()) + 4, inline=True)
    scores = validate(Campaign.open(tmp_path / "c").emulator, fresh)
    assert (errors_in(scores) < 0.03).all() and (copy.runs().status != "failed").all()
    other = Campaign(campaign.system, tmp_path / "other")
    assert other.add_runs(copy)["g"] == (copy.runs("g").status == "ok").sum()


def test_it_is_aimed_at_each_goal_and_answers_as_its_real_runs_do(case, tmp_path):
    campaign, _, _ = case
    shutil.copytree(campaign.directory, tmp_path / "c", ignore=shutil.ignore_patterns("runs"))
    system, runs = campaign.system, spent(campaign)
    copy, y = Campaign(system, tmp_path / "c"), system.evaluate(system.feasible(1000, seed=2), seed=2).y.values
    level, median, near = *np.quantile(y, [0.6, 0.5]), 0.06 * np.ptp(y)
    goals = {"minimise": "y"}, {"threshold": {"y": level}}, {"observed": {"y": median}, "error": {"y": median / 10}}
    least, chance, fitting = (
        copy.run(runs + k + 1, inline=True, goal=goal).status()["answer"]["values"] for k, goal in enumerate(goals)
    )
    assert least["min y"][0] == pytest.approx(y.min(), abs=near)
    assert next(iter(chance.values()))[0] == pytest.approx(np.mean(y > level), abs=0.08)
    assert 0 <= fitting["x"][1] < fitting["x"][2] <= 1 and (copy.runs().status == "ok").all()


def test_it_has_a_report_whose_explorer_agrees_with_predict(case, tmp_path):
    campaign, _, fresh = case
    campaign.report(tmp_path / "r.html", fresh, folds=0)
    has_stand_in = any(gp.in_cells for node in campaign.emulator.nodes.values() for gp in node.gasps.values())
    assert "leave-one-out" in linkgasp("validate", campaign.directory, "--folds", 0).stdout
    with browser.opened(tmp_path / "r.html") as page:
        assert "60 test runs" in page.inner_text("#verdict-section")
        # Four plots of the system, two of each simulator, and one of how several simulators shared the runs.
        simulators = len(campaign.system.simulators)
        assert page.locator("img").count() >= 4 + 2 * simulators + (simulators > 1)
        assert page.locator('img[alt$="its model alone"]').count() >= simulators
        browser.move(page, point := {name: fresh[name][0].item() for name in campaign.system.inputs})
        if has_stand_in:  # which must own up to its error
            assert "differed from predict's" in page.inner_text(".check")
            assert browser.shown(page, "y")[0] == pytest.approx(campaign.emulator.predict(point).y.item(), rel=0.01)
        left_out = [name for name in campaign.system.outputs if not can_sketch(campaign.emulator, name)]
        made = {name for each in campaign.system.formulas.values() for name in each.outputs}
        read = {name for each in campaign.system.simulators.values() for name in each.inputs}
        assert bool(left_out) == bool(made & read & campaign.system.fields.keys())
        assert not left_out or f"this page: {', '.join(left_out)}." in " ".join(page.inner_text("body").split())
        for name in () if has_stand_in or left_out else campaign.system.outputs:
            browser.assert_shows(page, campaign.emulator, point, name, within=0.1)
        browser.assert_is_laid_out(page)
