"""Rewrite the manual's generated pages: `python -m tools.docs`."""

from tools.docs.generated import PAGES, ROOT

for page, render in PAGES.items():
    text = render()
    if not page.exists() or page.read_text() != text:
        page.write_text(text)
        print(f"Wrote {page.relative_to(ROOT)}.")
