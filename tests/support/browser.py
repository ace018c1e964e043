"""A report in a real Chromium, which can reach no host."""

import base64
import contextlib
import os
import re
import shutil

import pytest
from processes import need

DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 375, "height": 700}
# Pairs of visible things that cover each other, other than within a plot.
_OVERLAPS = """() => {
    const all = document.querySelectorAll("h1, h2, h3, p, li, img, table, figcaption, .plot, label, input, select");
    const shown = [...all].map((e) => [e.outerHTML.slice(0, 60), e.getBoundingClientRect()]);
    const meet = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]) > 1;
    return shown.flatMap(([e, a], k) => shown.slice(0, k)
        .filter(([, b]) => meet(a, b, "left", "right") && meet(a, b, "top", "bottom")).map(([f]) => [e, f]));
}"""


@contextlib.contextmanager
def opened(path):
    """The page, once its explorer has settled. It must end with no error, and have asked for nothing else."""
    from playwright.sync_api import sync_playwright

    need("chromium")
    flags = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-quic", "--disable-gpu"]
    with sync_playwright() as playwright:
        options = {"executable_path": shutil.which("chromium"), "chromium_sandbox": os.geteuid() != 0}
        with contextlib.closing(playwright.chromium.launch(args=flags, timeout=120_000, **options)) as browser:
            page, trouble = browser.new_page(viewport=DESKTOP, offline=True), []
            page.set_default_timeout(120_000)
            page.on("pageerror", lambda error: trouble.append(error.stack))
            page.on("console", lambda said: said.type == "error" and trouble.append(said.text))
            page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
            page.on("request", lambda r: r.url == path.as_uri() or r.url.startswith("data:") or trouble.append(r.url))
            page.goto(path.as_uri())
            assert not trouble
            page.wait_for_selector("#explorer[data-checked][data-drawn=true]")
            yield page
            assert not trouble


def move(page, point):
    for control in page.locator(".control[data-input]").all():
        value = point[control.get_attribute("data-input")]
        if control.locator("select").count():
            control.locator("select").select_option(
                label=f"{value:g}"
                if type(value) is float
                else str(value).lower()
                if type(value) is bool
                else str(value)
            )
        else:
            control.locator("[type=number]").fill(repr(value))


def shown(page, output):
    """The value and the ends of its interval, as they are written."""
    (panel,) = (each for each in page.locator(".panel").all() if each.get_attribute("data-output") == output)
    low, high = re.search(r"interval (\S+) to (\S+)", panel.locator(".interval").inner_text()).groups()
    return float(panel.locator("output").inner_text()), float(low), float(high)


def assert_shows(page, emulator, point, output, within=0.05):
    """To that fraction of the interval's width. A field is shown by its highest cell."""
    predicted = emulator.predict(point, outputs=[output], interval=0.95)
    top = predicted[output].fillna(-float("inf")).values.argmax()
    expected = [predicted[output + end].values.flat[top] for end in ("", "_low", "_high")]
    assert shown(page, output) == pytest.approx(expected, abs=within * (expected[2] - expected[1]))


def assert_is_laid_out(page):
    for size in (DESKTOP, PHONE):
        page.set_viewport_size(size)
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
        assert not page.evaluate(_OVERLAPS)
    assert min(page.evaluate("[...document.images].map((image) => image.naturalWidth)")) > 0
    assert all(plot.locator(".js-line, .point, image").count() for plot in page.locator(".plot").all())


def pictures(text):
    """The SVG of each, by its description."""
    found = re.findall(r'<img alt="([^"]*)"[^>]* src="data:image/svg\+xml;base64,([^"]*)"', text)
    return {description: base64.b64decode(source).decode() for description, source in found}
