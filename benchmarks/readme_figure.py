"""Photograph the top of a report for the README: python readme_figure.py report.html. It needs Chromium."""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

WIDTHS = {"verdict": 470, "the-system": 290, "explorer": 730}
HIDDEN = "section > .note, .check, #explorer-section > p, h2 { display: none } body { font-size: 14px }"

with sync_playwright() as playwright:
    page, parts = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(), []
    page.goto(Path(sys.argv[1]).resolve().as_uri())
    page.add_style_tag(content=HIDDEN)
    for name, width in WIDTHS.items():
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_selector("#explorer[data-checked][data-drawn=true]")
        page.wait_for_timeout(500)  # for the plots to follow the width
        parts.append(Image.open(io.BytesIO(page.locator(f"#{name}-section").screenshot())))
whole, left = Image.new("RGB", (sum(p.width + 16 for p in parts), max(p.height for p in parts)), "white"), 8
for part in parts:
    whole.paste(part, (left, 0))
    left += part.width + 16
whole.quantize(128).save(Path(__file__).parents[1] / "docs/figures/report.png", optimize=True)
