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


@pytest.mark.takes(20)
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
    x, kind, field, y = (f"{name} {NASTY}".replace("/", "") for name in ("x", "kind", "field", "y"))
    system = System(
        {x: Input(0, 1, unit=NASTY), kind: Choice([NASTY, "__proto__", "<b>b</b>"])},
        [Model(NASTY, None, [x, kind], [y, field])],
        variables={y: Variable(unit=NASTY), field: Variable(dims=["<i>t"], coords=["<b>a</b>", NASTY])},
    )
    campaign, points = Campaign(system, tmp_path / "<b>c"), system.feasible(16)
    values = np.sin(3 * points[x]) + (points[kind] == NASTY)
    campaign.add_runs(points | {y: values, field: np.c_[values, values**2]})
    campaign.tell(campaign.ask()[0], None, reason=NASTY)
    campaign.report(tmp_path / "r.html", folds=0)
    with browser.opened(tmp_path / "r.html") as page:
        assert page.title() == "Campaign <b>c" and page.locator("script").count() == 4
        assert not page.locator("b, i, [onerror], a:not(nav a), svg a").count()
        assert NASTY in page.inner_text("#runs-left-out-section") and x in page.locator("label").first.text_content()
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


@pytest.mark.filterwarnings("ignore:The loop of")
@pytest.mark.takes(15)
def test_the_engine_agrees_with_predict_for_every_kernel_form_and_trend_and_owns_up_where_it_cannot(tmp_path):
    exact = [
        chain(kernel="exponential", trend="linear"),
        chain(kernel="matern-3.5", form="radial", nugget=1e-3),
        chain(kernel="squared-exponential", form="additive", trend=["a", "sin(3 * b) + max(a, 0.5) ** 2 % 0.4"]),
        chain(form="additive"),
        *(LinkedGaSP.load(DATA / f"format-2/{name}/emulator.nc") for name in ("noise", "loops", "variables")),
    ]
    campaign, x = (
        Campaign(System({"x": (0, 1)}, [Model("f", None, ["x"], ["y"])]), tmp_path / "c"),
        np.linspace(0, 1, 20),
    )
    campaign.add_runs({"x": x, "y": np.where(x < 0.7, np.sin(x), np.nan)})
    campaign.report(tmp_path / "r.html", folds=0)
    compare = """(text) => {
        const engine = Engine.of(text), all = engine.checked.map((_, at) => engine.compare(at));
        return engine.outputs.map((_, o) => ["gaps", "ratios"].map((key) => all.flatMap((each) => each[o][key])));
    }"""
    with browser.opened(tmp_path / "r.html") as page:
        browser.move(page, {"x": 0.9})
        assert "have failed where x > 0.7" in page.inner_text("[role=status]")

        def compared(emulator):
            return page.evaluate(compare, _explorer.as_json(sketch(emulator, list(emulator.outputs))))

        for k, emulator in enumerate(exact):
            found = compared(emulator)
            if k < 4:  # the first output reads no other, so nothing is approximate
                assert max(found[0][0]) < 1e-4 and found[0][1] == pytest.approx([1] * 24, rel=1e-3)
            assert np.median(found[-1][0]) < 0.02 and np.median(found[-1][1]) == pytest.approx(1, abs=0.03)
            assert max(found[-1][0]) < 0.5
        (gaps, ratios), _ = compared(chain(1100, ranges=[0.3, 0.5]))  # its variance is from a table
        assert max(gaps) < 0.01 and 0.5 < np.median(ratios) < 2 and np.ptp(ratios) > 0.05
