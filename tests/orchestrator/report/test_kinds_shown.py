"""Bounds, counts, classes, regimes, angles and failures, as the status, the plots and the report show them."""

import re
from functools import cache
from pathlib import Path

import browser
import numpy as np
import pytest
from commands import linkgasp
from matplotlib.figure import Figure

from emulation import Encoding, LinkedGaSP, Node, validate
from emulation._support import sketch, why_not_sketched
from orchestrator import Campaign, plots
from orchestrator._report import _explorer
from orchestrator._views import misclassified_range
from simulators import Model, System, Variable

CHOICES = ["held", "</script><b>$x_{$", "_gone & <img src=x onerror=alert(1)>"]
ENCODINGS = {
    "mode": Encoding(choices=CHOICES),
    "spill": Encoding(low=0),
    "heading": Encoding(period=360),
    "cases": Encoding(integer=True, low=0),
    "sag": Encoding(regime="mode"),
}
ENGINE = [Path(_explorer.__file__).parent / "templates" / name for name in _explorer.ENGINE_SCRIPTS]
PREDICT = """([text, points]) => {
    const engine = Engine.of(text);
    return points.map((point) => engine.predict(point).map(({ mean, low, high, chances }) =>
        ({ numbers: [mean[0], low[0], high[0]], chances })));
}"""

pytestmark = pytest.mark.xdist_group("browser")


def runs(count, seed):
    rng = np.random.default_rng(seed)
    x = (rng.permutation(count) + 0.5) / count
    position = np.digitize(x, [0.35, 0.7])
    return {
        "x": x,
        "mode": np.array(CHOICES)[position],
        "spill": np.maximum(np.sin(5 * x) - 0.3, 0),
        "heading": (320 + 80 * x + 9 * np.sin(9 * x)) % 360,
        "cases": rng.poisson(np.exp(2.5 * x)),
        "sag": 2 * position + np.sin(3 * x),
    }


@cache
def emulator():
    table = runs(18, 100)
    node = Node.fit("f", table, ["x"], list(ENCODINGS), encodings=ENCODINGS)
    readers = [
        Node.fit(f"reads {name}", table | {output: np.sin(table["x"])}, [name, "x"], [output], encodings={name: kind})
        for name, output, kind in [("heading", "drift", ENCODINGS["heading"]), ("sag", "stress", Encoding())]
    ]
    return LinkedGaSP([node, *readers], [*ENCODINGS, "drift", "stress"], domain={"x": (0, 1)})


def axes():
    return Figure(layout="constrained").subplots()


def test_the_engine_agrees_with_predict_for_each_kind():
    x = np.linspace(0, 1, 41)
    names = [*ENCODINGS, "drift"]
    with browser.running(*ENGINE) as page:
        found = page.evaluate(PREDICT, [_explorer.as_json(sketch(emulator(), names)), x[:, None].tolist()])
    expected = emulator().predict_arrays({"x": x}, outputs=names, interval=0.95)
    shown = {name: [point[k] for point in found] for k, name in enumerate(names)}

    def chances(name):
        return np.array([each["chances"] for each in shown[name]])

    assert chances("mode") == pytest.approx(expected["mode_probability"], abs=1e-4)
    assert chances("spill")[:, 0] == pytest.approx(expected["spill_at_bound"], abs=0.02)
    assert chances("cases")[:, 0] == pytest.approx(expected["cases_at_bound"], abs=0.02)
    for name in names[1:]:
        numbers = np.array([each["numbers"] for each in shown[name]])
        wanted = np.column_stack([expected[name + end] for end in ("", "_low", "_high")])
        assert (np.abs(numbers - wanted) <= 0.05 * np.ptp(wanted, axis=1, keepdims=True) + 1e-5).all(), name


def test_an_output_behind_a_jump_is_left_out_with_the_reason():
    assert "reads a class, a count or a jump" in why_not_sketched(emulator(), "stress")
    assert not why_not_sketched(emulator(), "sag")


def test_a_profile_suits_each_kind():
    ax = plots.profile(emulator(), "x", axes(), output="mode")
    ax.figure.draw_without_rendering()
    assert len(ax.get_legend().texts) == 3
    assert sum(line.get_ydata() for line in ax.lines) == pytest.approx(1)

    ax = plots.profile(emulator(), "x", axes(), output="heading")
    x, y = ax.lines[0].get_data()
    assert y == pytest.approx(320 + 80 * x + 9 * np.sin(9 * x), abs=1)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() > 300

    _, right = plots.profile(emulator(), "x", axes(), output="spill").figure.axes
    x, chance = right.lines[0].get_data()
    assert np.mean((chance > 0.5) == (np.sin(5 * x) < 0.3)) > 0.95

    band = plots.profile(emulator(), "x", axes(), output="cases").collections[0].get_paths()[0].vertices[:, 1]
    assert (band == band.round()).all()


def test_validation_plots_count_classes_and_wrap_angles():
    ax = plots.leave_one_out(emulator(), "mode", axes())
    ax.figure.draw_without_rendering()
    assert sum(int(text.get_text()) for text in ax.texts) == 18

    test = runs(200, 101)
    scores = validate(emulator(), {"x": test["x"], "heading": (test["heading"] + 3) % 360})
    dots = np.vstack(
        [line.get_xydata() for line in plots.predicted(emulator(), scores, axes(), output="heading").lines]
    )
    assert np.abs(dots[:, 0] - dots[:, 1]).max() < 5


def test_the_gradient_of_a_class_is_plotted(tmp_path):
    emulator().save(tmp_path / "e.nc")
    (tmp_path / "p.csv").write_text("x\n0.3\n0.7\n")
    linkgasp("predict", tmp_path / "e.nc", tmp_path / "p.csv", "--plot", tmp_path / "g.svg")
    assert "each probability of mode" in (tmp_path / "g.svg").read_text()


def test_the_range_of_misclassification_holds_the_true_share():
    probabilities = np.random.default_rng(100).dirichlet([0.1] * 4, size=500)
    error = np.sqrt(np.mean(1 - (probabilities**2).sum(axis=1)) / 2)
    least, most = map(float, re.findall(r"[\d.]+", misclassified_range(error)))
    assert least < 100 * np.mean(1 - probabilities.max(axis=1)) < most


@pytest.mark.takes(15)
@pytest.mark.slow
def test_the_report_shows_each_kind_and_keeps_class_names_as_text(tmp_path):
    variables = {"mode": Variable(choices=CHOICES), "spill": Variable(low=0), "heading": Variable(period=360)}
    campaign = Campaign(
        System({"x": (0, 1)}, [Model("f", None, ["x"], list(variables))], variables=variables), tmp_path
    )
    table = runs(20, 100)
    numbers = {name: np.where(table["x"] < 0.85, table[name], np.nan) for name in ("spill", "heading")}
    campaign.add_runs({"x": table["x"], "mode": np.where(table["x"] < 0.85, table["mode"], ""), **numbers})
    campaign.ask()
    assert "mode is a class, so its error is the root of half the Brier score" in str(campaign)
    campaign.report(tmp_path / "r.html", folds=0)
    with browser.opened(tmp_path / "r.html") as page:
        assert not page.locator("b, [onerror]").count()
        assert not re.search(r"(mode|spill|heading)\[", page.inner_text("body"))
        assert "were misclassified" in page.inner_text("#verdict-section")
        assert page.locator("#where-runs-fail-section img").count() == 1
        browser.move(page, {"x": 0.52})
        assert page.inner_text("[data-output=mode] output") == CHOICES[1]
        browser.move(page, {"x": 0.75})
        assert "chance of exactly 0: over 99%" in page.inner_text("[data-output=spill] .interval")
        browser.wait_for_plots(page)
        assert CHOICES[1] in page.locator("[data-output=mode] .legendtext").all_text_contents()
        curve = page.evaluate("document.querySelector('[data-output=heading] .plot').data.at(-2).y")
        assert np.abs(np.diff(curve)).max() < 45
        browser.assert_is_laid_out(page)
