"""A report or the manual in a real Chromium, which can reach no host. One browser serves a test process."""

import asyncio
import atexit
import base64
import contextlib
import functools
import html
import os
import re
import shutil

import pytest
from processes import need

DESKTOP = {"width": 1280, "height": 900}
PHONE = {"width": 375, "height": 700}
_FLAGS = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-quic", "--disable-gpu"]
# Every wait is for an event. This only ends a test whose event never comes.
_GIVE_UP_MILLISECONDS = 120_000
# Pairs of visible things that cover each other, other than within a plot.
_OVERLAPS = """() => {
    const all = document.querySelectorAll("h1, h2, h3, p, li, img, table, figcaption, .plot, label, input, select");
    const shown = [...all].map((e) => [e.outerHTML.slice(0, 60), e.getBoundingClientRect()]);
    const meet = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]) > 1;
    return shown.flatMap(([e, a], k) => shown.slice(0, k)
        .filter(([, b]) => meet(a, b, "left", "right") && meet(a, b, "top", "bottom")).map(([f]) => [e, f]));
}"""


class _Chromium:
    """The process's browser, which lasts until the process ends.

    Playwright leaves its event loop marked as running in this thread. Dask and Jupyter, in other tests, would take
    that to mean that they were called from a coroutine. So the mark is there only while a test has the browser.
    """

    def __init__(self):
        from playwright.sync_api import sync_playwright

        self._playwright = sync_playwright().start()
        self._loop = asyncio.get_running_loop()
        asyncio._set_running_loop(None)
        self._browser = None
        atexit.register(self._stop)

    @contextlib.contextmanager
    def new_page(self):
        """A page in a context of its own, which shares nothing with any other test's."""
        with self._in_use():
            if not (self._browser and self._browser.is_connected()):
                self._browser = self._playwright.chromium.launch(
                    executable_path=shutil.which("chromium"),
                    chromium_sandbox=os.geteuid() != 0,
                    args=_FLAGS,
                    timeout=_GIVE_UP_MILLISECONDS,
                )
            with contextlib.closing(self._browser.new_context(viewport=DESKTOP, offline=True)) as context:
                context.set_default_timeout(_GIVE_UP_MILLISECONDS)
                yield context.new_page()

    @contextlib.contextmanager
    def _in_use(self):
        asyncio._set_running_loop(self._loop)
        try:
            yield
        finally:
            asyncio._set_running_loop(None)

    def _stop(self):
        with self._in_use():
            self._playwright.stop()  # which closes the browser


@functools.cache
def _chromium():
    return _Chromium()


@contextlib.contextmanager
def opened(path):
    """The page, once its explorer has settled. It must end with no error, and have asked for nothing else."""
    need("chromium")
    trouble = []

    def on_console(message):
        if message.type == "error":
            trouble.append(message.text)

    def on_dialog(dialog):
        trouble.append(dialog.message)
        dialog.dismiss()

    def on_request(request):
        if request.url != path.as_uri() and not request.url.startswith("data:"):
            trouble.append(request.url)

    with _chromium().new_page() as page:
        page.on("pageerror", lambda error: trouble.append(error.stack))
        page.on("console", on_console)
        page.on("dialog", on_dialog)
        page.on("request", on_request)
        page.goto(path.as_uri())
        assert not trouble
        page.wait_for_selector("#explorer[data-checked][data-drawn=true]")
        yield page
        assert not trouble


@contextlib.contextmanager
def within(folder):
    """An empty page, for browsing the files of a folder. It must meet no error, and ask for nothing from elsewhere."""
    need("chromium")
    trouble = []

    def on_request(request):
        if not request.url.startswith((f"{folder.as_uri()}/", "data:")):
            trouble.append(request.url)

    with _chromium().new_page() as page:
        page.on("pageerror", lambda error: trouble.append(error.stack))
        page.on("requestfailed", lambda request: trouble.append(request.url))
        page.on("request", on_request)
        yield page
        assert not trouble


@contextlib.contextmanager
def running(*scripts):
    """An empty page that has run these script files."""
    need("chromium")
    with _chromium().new_page() as page:
        for script in scripts:
            page.add_script_tag(path=script)
        yield page


def wait_for_plots(page):
    """Wait until the explorer's plots have caught up with its controls."""
    page.wait_for_selector("#explorer[data-drawn=true]")


def move(page, point):
    """Set every control of the explorer to its input's value."""
    for control in page.locator(".control[data-input]").all():
        value = point[control.get_attribute("data-input")]
        if control.locator("select").count():
            control.locator("select").select_option(label=_as_javascript_writes(value))
        else:
            control.locator("[type=number]").fill(repr(value))


def _as_javascript_writes(choice):
    if isinstance(choice, bool):
        return str(choice).lower()
    return f"{choice:g}" if isinstance(choice, float) else str(choice)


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
    """Nothing covers anything else or sticks out, on a desktop or a phone, and no picture or plot is empty."""
    wait_for_plots(page)
    for size in (DESKTOP, PHONE):
        page.set_viewport_size(size)
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
        assert not page.evaluate(_OVERLAPS)
    assert min(page.evaluate("[...document.images].map((image) => image.naturalWidth)")) > 0
    assert all(plot.locator(".js-line, .point, image").count() for plot in page.locator(".plot").all())


def pictures(text):
    """The SVG of each, by its description."""
    found = re.findall(r'<img alt="([^"]*)"[^>]* src="data:image/svg\+xml;base64,([^"]*)"', text)
    return {html.unescape(description): base64.b64decode(source).decode() for description, source in found}
