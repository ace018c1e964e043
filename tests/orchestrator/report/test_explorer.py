"""The report in a real browser."""

import shutil
from pathlib import Path

import browser
import numpy as np
import pytest
from commands import linkgasp

from emulation import GaSP, LinkedGaSP, Node
from emulation._support import sketch
from orchestrator import Campaign
from orchestrator._report import _explorer
from simulators import Choice, Input, Model, System, Variable

DATA = Path(__file__).parents[2] / "data"
NASTY = "</script><img src=x onerror=alert(1)><!--<script> $\\frac$ %{x} <a href='a'>&amp; \u6e29"
ENGINE = [Path(_explorer.__file__).parent / "templates" / name for name in _explorer.ENGINE_SCRIPTS]
# For each output, the gaps between the engine's means and predict's, and the ratios of their intervals' widths.
COMPARE = """(text) => {
    const engine = Engine.of(text), all = engine.checked.map((_, at) => engine.compare(at));
    return engine.outputs.map((_, o) => ["gaps", "ratios"].map((key) => all.flatMap((each) => each[o][key])));
}"""

pytestmark = pytest.mark.xdist_group("browser")  # so that one Chromium serves them all


@pytest.mark.takes(20)
@pytest.mark.slow
def test_moving_an_input_shows_what_predict_gives(tmp_path):
    """The system has every kind of variable, and a loop."""
    campaign = Campaign.open(shutil.copytree(DATA / "format-2/everything/campaign", tmp_path / "study/runs/campaign"))
    linkgasp("report", campaign.directory, "-o", tmp_path / "r.html", "--folds", 0)
    with browser.opened(tmp_path / "r.html") as page:
        assert page.title() == "Campaign study" and page.locator("h2").first.inner_text() == "Verdict"
        assert {"The goal's answer", "Fields", "Amendments", "Sensitivities"} < set(
            page.locator("h2").all_inner_texts()
        )
        point, best = campaign.status()["answer"]["at"], browser.shown(page, "cost")
        browser.assert_shows(page, campaign.emulator, point, "cost")

        (control := page.locator("[data-input=power]")).locator("[type=range]").press("End")
        control.locator("[type=range]").press("PageDown")
        point["power"] = float(control.locator("[type=number]").input_value())
        assert point["power"] == pytest.approx(0.5 * 10**0.9, rel=1e-3) and browser.shown(page, "cost")[0] > best[2]
        browser.assert_shows(page, campaign.emulator, point, "cost")

        browser.move(page, point := {"power": 2.5, "cells": 3, "fuel": "=mix, wet", "lagged": False, "valve": 0.7})
        for name in campaign.system.outputs:
            browser.assert_shows(page, campaign.emulator, point, name)
        browser.wait_for_plots(page)
        x, y = page.evaluate("(({x, y}) => [x, y])(document.querySelector('.plot').data.at(-2))")
        assert y == pytest.approx(campaign.emulator.predict(point | {"valve": x}).cost.values, rel=1e-3)
        assert "approximation" in page.inner_text("#explorer-section") and not page.inner_text("[role=status]")

        browser.move(page, point | {"fuel": "H2", "power": 5, "valve": 0.9})
        assert "breaks fuel" in page.inner_text("[role=status]")
        browser.move(page, point | {"valve": 7})
        assert "valve is from 0.1 to 1" in page.inner_text("[role=status]")
        browser.assert_is_laid_out(page)


@pytest.mark.takes(15)
@pytest.mark.filterwarnings("error:constrained_layout")
def test_users_text_stays_text_in_the_page_its_scripts_and_its_plots(tmp_path):
    x, kind, field, y = (f"{name} {NASTY}" for name in ("x", "kind", "field", "y"))
    system = System(
        {x: Input(0, 1, unit=NASTY), kind: Choice([NASTY, "__proto__", "<b>b</b>"])},
        [Model(NASTY, None, [x, kind], [y, field])],
        variables={y: Variable(unit=NASTY), field: Variable(dims=["<i>t"], coords=["<b>a</b>", NASTY])},
    )
    campaign, points = Campaign(system, tmp_path / "<b>c"), system.feasible(16)
    values = np.where(points[x] < 0.7, np.sin(3 * points[x]) + (points[kind] == NASTY), np.nan)
    campaign.add_runs(points | {y: values, field: np.c_[values, values**2]})
    campaign.tell(campaign.ask()[0], None, reason=NASTY)
    campaign.report(tmp_path / "r.html", folds=0)
    with browser.opened(tmp_path / "r.html") as page:
        assert page.title() == "Campaign <b>c" and page.locator("script").count() == 4
        assert not page.locator("b, i, [onerror], a:not(nav a), svg a").count()
        assert NASTY in page.inner_text("#runs-left-out-section") and x in page.locator("label").first.text_content()
        browser.move(page, {x: 0.9, kind: NASTY})
        assert f"have failed where {x} > 0.7" in page.inner_text("[role=status]")
        browser.move(page, point := {x: 0.3, kind: NASTY})
        browser.assert_shows(page, campaign.emulator, point, y)
        browser.wait_for_plots(page)
        assert {"<b>b</b>", "<b>a</b>", "<i>t", NASTY} <= set(page.locator(".plot text").all_text_contents())
        browser.assert_is_laid_out(page)
    assert all(
        "<script" not in svg and "<a " not in svg
        for svg in browser.pictures((tmp_path / "r.html").read_text()).values()
    )


def chain(runs=14, **settings):
    x = np.random.default_rng(0).random((runs, 2))
    w = np.sin(4 * x[:, 0]) + x[:, 1] ** 2
    first = GaSP.fit(x, w, names=["a", "b"], **settings).calibrated()
    second = GaSP.fit(np.c_[w, x[:, 1]][:14], (np.cos(w) + x[:, 1])[:14]).calibrated()
    nodes = [Node("f", ["a", "b"], {"w": first}), Node("g", ["w", "b"], {"y": second})]
    return LinkedGaSP(nodes, ["w", "y"], domain=dict.fromkeys("ab", (0, 1)))


def compared(emulator):
    with browser.running(*ENGINE) as page:
        return page.evaluate(COMPARE, _explorer.as_json(sketch(emulator, list(emulator.outputs))))


def assert_is_close(gaps, ratios):
    assert np.median(gaps) < 0.02 and max(gaps) < 0.5
    assert np.median(ratios) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "settings",
    [
        {"kernel": "exponential", "trend": "linear"},
        {"kernel": "matern-3.5", "form": "radial", "nugget": 1e-3},
        {"kernel": "squared-exponential", "form": "additive", "trend": ["a", "sin(3 * b) + max(a, 0.5) ** 2 % 0.4"]},
        {"form": "additive"},
    ],
    ids=["exponential", "radial", "formula", "additive"],
)
def test_the_engine_agrees_with_predict_for_every_kernel_form_and_trend(settings):
    (gaps, ratios), linked = compared(chain(**settings))
    assert max(gaps) < 1e-4 and ratios == pytest.approx([1] * 24, rel=1e-3)  # The first output reads no other.
    assert_is_close(*linked)


@pytest.mark.filterwarnings("ignore:The loop of")
@pytest.mark.parametrize("sample", ["noise", "loops", "variables"])
def test_the_engine_agrees_with_predict_for_noise_loops_and_every_kind_of_variable(sample):
    assert_is_close(*compared(LinkedGaSP.load(DATA / f"format-2/{sample}/emulator.nc"))[-1])


def test_the_engine_owns_up_where_a_large_gasps_variance_is_from_a_table():
    (gaps, ratios), _ = compared(chain(1100, ranges=[0.3, 0.5]))
    assert max(gaps) < 0.01 and 0.5 < np.median(ratios) < 2 and np.ptp(ratios) > 0.05
