"""The explorer predicts through formulas and through several uses of one model, as `predict` does."""

from functools import cache
from pathlib import Path

import browser
import numpy as np
import pytest
from scipy import stats

from emulation import Encoding, LinkedGaSP, Node
from emulation._support import can_sketch, sketch
from orchestrator import Campaign
from orchestrator._report import _explorer
from simulators import Choice, Formula, Model, System

ENGINE = [Path(_explorer.__file__).parent / "templates" / name for name in _explorer.ENGINE_SCRIPTS]
PREDICT = """(text) => {
    const engine = Engine.of(text);
    return engine.checked.map((at) => engine.predict(at).map((of) => [[...of.mean], [...of.low], [...of.high]]));
}"""
NASTY = "</script><img src=x onerror=alert(1)> `a` __proto__"

pytestmark = [pytest.mark.xdist_group("browser"), pytest.mark.filterwarnings("ignore::emulation.EmulationWarning")]


def fitted(name, function, reads="x", span=(0, 1), runs=7, **settings):
    x = np.linspace(*span, runs)
    settings = {"kernel": "matern-2.5", "ranges": [0.4 * (span[1] - span[0])]} | settings
    return Node.fit(f"makes {name}", {reads: x, name: function(x)}, [reads], [name], **settings)


@cache
def wave():
    return fitted("w", lambda x: np.sin(5 * x))


def series(reads="x", cells=30, **options):
    x = np.linspace(0, 1, 9)
    T = 1 + np.exp(-(((np.linspace(0, 1, cells) - 0.3 - 0.4 * x[:, None]) / 0.25) ** 2))
    T[:, 1] = np.nan
    encodings = {"T": Encoding(dims=["time"], **options)}
    return Node.fit("cell", {reads: x, "T": T}, [reads], ["T"], encodings=encodings, components={"T": 2}, ranges=[0.5])


def through_kinks():
    lines = {"kink": "max(0, w - k)", "capped": "clip(20 * (w - 0.5), -1, 1)", "root": "sqrt(w)", "known": "x * k"}
    later = Node.exact("later", {"again": "kink + interp(v, [2, 3, 3.5], [0, 1, 0])"})
    positive = fitted("v", lambda x: 3 + np.cos(4 * x), encodings={"v": Encoding("log")})
    return [wave(), positive, Node.exact("first", lines), later], [*lines, "again"], {}


def between_models():
    before = Node.exact(
        "before", {"u": "x * {'a': 1, 'b': 0.5}[gear]"}, encodings={"gear": Encoding(choices=["a", "b"])}
    )
    kink = Node.exact("kink", {"size": "0.1 + abs(w)"}, encodings={"size": Encoding("log")})
    first = fitted("w", lambda u: np.sin(5 * u), "u")
    last = fitted("y", np.sqrt, "size", (0.1, 1.2), encodings={"size": Encoding("log")}, ranges=[2])
    return [before, first, kink, last, Node.exact("after", {"z": "y - w"})], ["y", "z"], {}


def over_a_field():
    lines = {"peak": "max(T)", "part": "mean(T[:9]) + T[-1]", "rise": "max(diff(T)) * w"}
    return [wave(), series(scale="log"), Node.exact("summary", lines)], list(lines), {}


def making_fields():
    lines = {
        "excess": "max(0, T - 1.5) * w",
        "steps": "diff(T[2:])",
        "root": "sqrt(T - 1 - 0.004 * x)",
        "table": "x * [[1, 2, 3], [4, 5, 6]]",
    }
    first = Node.exact("first", lines, encodings={"table": Encoding("log", dims=["row", "column"])})
    later = Node.exact("later", {"dose": "sum(excess)", "least": "min(root)", "columns": "sum(table, 'row') * w"})
    return (
        [wave(), series(cells=10), first, later, fitted("y", np.tanh, "dose", (-5, 5))],
        [*lines, *later.outputs, "y"],
        {},
    )


def in_a_loop():
    formula = Node.exact("formula", {"u": "max(0.3, x + 0.5 * y - 0.3)", "z": "2 * y"})
    return [fitted("y", np.cos, "u", (0, 2)), formula], ["u", "y", "z"], {"y": 0.5}


def in_a_loop_with_a_field():
    return [series("u"), Node.exact("formula", {"u": "0.5 * x + 0.1 * max(T[:12])"})], ["u"], {"u": 0.5}


def in_a_loop_of_formulas():
    return [Node.exact("f", {"a": "sqrt(b + 900 * x)"}), Node.exact("g", {"b": "2 * a"})], ["a"], {"b": 1.0}


def at_several_uses():
    uses = [wave(), wave().at("same", ["x"], ["w2"]), wave().at("near", ["u"], ["w3"])]
    lines = {"total": "w + w2", "none": "w - w2", "step": "w3 - w"}
    return [Node.exact("shift", {"u": "0.97 * x"}), *uses, Node.exact("sums", lines)], list(lines), {}


def with_independent_noise():
    noise = np.random.default_rng(0).normal(0, 0.1, 20)
    first = fitted("w", lambda x: np.sin(5 * x) + noise, runs=20, nugget=0.02)
    formula = Node.exact("sums", {"total": "w + w2", "gap": "w - w2"})
    return [first, first.at("same", ["x"], ["w2"]), formula], ["total", "gap"], {}


def in_equal_stages():
    stage = fitted("a", lambda x: 0.9 * x + 0.05 * np.sin(6 * x), runs=9)
    return [stage, stage.at("second", ["a"], ["b"]), stage.at("third", ["b"], ["c"])], ["c"], {}


def with_a_shared_field():
    cell = series()
    formula = Node.exact("sums", {"none": "max(abs(T - T2))", "total": "max(T + T2)"})
    return [cell, cell.at("again", ["x"], ["T2"]), formula], ["none", "total"], {}


@pytest.mark.parametrize(
    ("build", "within"),
    [
        (through_kinks, 0.001),
        (between_models, 0.1),
        (over_a_field, 0.01),
        pytest.param(making_fields, 0.1, marks=pytest.mark.long),
        (in_a_loop, 0.1),
        (in_a_loop_with_a_field, 0.1),
        (in_a_loop_of_formulas, 0),
        (at_several_uses, 0.01),
        (with_independent_noise, 0.01),
        (in_equal_stages, 0.1),
        (with_a_shared_field, 0.01),
    ],
)
def test_means_and_intervals_are_those_of_predict(build, within):
    """To that fraction of the interval's width, at each of the points that the page checks."""
    nodes, outputs, guesses = build()
    numbers = {name for node in nodes for name in node.inputs} & {"x", "k"}
    emulator = LinkedGaSP(nodes, outputs, domain=dict.fromkeys(numbers, (0, 1)), guesses=guesses)
    described = sketch(emulator, outputs)
    with browser.running(*ENGINE) as page:
        found = page.evaluate(PREDICT, _explorer.as_json(described))
    points = dict(zip(emulator.inputs, map(np.array, zip(*described["checked"], strict=True)), strict=True))
    predicted = emulator.predict_arrays(points, interval=0.95)
    for o, name in enumerate(outputs):
        shown = np.array([at_point[o] for at_point in found], dtype=float)
        expected = np.stack([predicted[name + end].reshape(len(shown), -1) for end in ("", "_low", "_high")], axis=1)
        assert np.array_equal(np.isnan(shown), np.isnan(expected)), name
        excess = np.abs(shown - expected) - within * (expected[:, [2]] - expected[:, [1]])
        assert np.nanmax(excess) < 1e-5, name


def test_an_output_is_left_out_if_its_formula_reads_too_many_cells():
    formula = Node.exact("summary", {"peak": "max(T)", "other": "2 * x"})
    emulator = LinkedGaSP([series(cells=5001), formula, fitted("y", np.sqrt, "peak", (1, 3))])
    assert [name for name in ["T", "peak", "other", "y"] if can_sketch(emulator, name)] == ["T", "other"]
    wide = Node.exact("wide", {"z": "sum(table * w)", "narrow": "table[3] * w"}, constants={"table": np.ones(5001)})
    emulator = LinkedGaSP([wave(), wide])
    assert not can_sketch(emulator, "z") and can_sketch(emulator, "narrow")


@pytest.mark.long
def test_a_report_shows_formulas_and_keeps_their_text_as_text(tmp_path):
    quoted = "`" + NASTY.replace("`", "``") + "`"
    lines = {
        "damage": f"max(0, {quoted} - 0.5) * {{{NASTY!r}: 2, 'b': 1}}[constructor]",
        "__root": "sqrt(x - 0.2)",
        "known": "__root",
        "levels": f"max(0, {quoted} - [0, 0.5, 1])",
    }
    system = System(
        {"x": (0, 1), "constructor": Choice([NASTY, "b"])},
        [Model("f", None, ["x"], [NASTY]), Model(NASTY, Formula(lines))],
        outputs=["damage", "known", "levels"],
    )
    campaign = Campaign(system, tmp_path / "c")
    x = stats.qmc.LatinHypercube(1, rng=0).random(10)[:, 0]
    campaign.add_runs("f", {"x": x, NASTY: np.sin(9 * x)})
    campaign.report(tmp_path / "r.html", folds=0)
    with browser.opened(tmp_path / "r.html") as page:
        browser.move(page, point := {"x": 0.84, "constructor": NASTY})
        browser.assert_shows(page, campaign.emulator, point, "damage")
        assert page.inner_text("[data-output=known] p >> nth=0").split() == ["0.800000", "exact"]
        assert "at its highest" in page.inner_text("[data-output=levels]")
        browser.assert_is_laid_out(page)
        browser.move(page, {"x": 0.1, "constructor": "b"})
        assert "A formula is undefined here." in page.inner_text("[data-output=known]")
        assert not page.locator("img[src=x]").count() and not page.locator(".check.doubt").count()
