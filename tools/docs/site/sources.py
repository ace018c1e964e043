"""Write the folder that Sphinx reads: the manual's pages, and everything that they link to."""

import os
import re
import shutil
from pathlib import Path

from tools.docs.site import api_pages, navigation
from tools.docs.site.linked_files import DOCS, ROOT, page_of, place_of

# The path in a Markdown link or image, without its anchor. A URL does not match, because of its colon.
_LINKED_PATH = re.compile(r"(?<=\]\()[^\s():#]+(?=[#)])")


def write_sources(folder: Path) -> None:
    """Fill an empty folder with the site's pages and images."""
    pages: dict[Path, str] = {}
    waiting = sorted(DOCS.rglob("*.md"))
    seen = set(waiting)
    while waiting:
        source = waiting.pop()
        place = place_of(source)
        if place.suffix == ".md":
            pages[place], linked = _with_links_moved(page_of(source), source)
            waiting += sorted(linked - seen)
            seen |= linked
        else:
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, folder / place)

    for place, text in (navigation.with_sidebar(pages) | api_pages.pages()).items():
        (folder / place).parent.mkdir(parents=True, exist_ok=True)
        (folder / place).write_text(text)


def _with_links_moved(text: str, source: Path) -> tuple[str, set[Path]]:
    """Point a page's links at their targets' places in the site, and return the new text and those targets."""
    start = source if source.is_dir() else source.parent
    linked = set()

    def moved(match: re.Match[str]) -> str:
        target = Path(os.path.normpath(start / match[0]))
        if not target.exists() or not target.is_relative_to(ROOT):
            return match[0]  # Sphinx reports a broken link
        linked.add(target)
        return os.path.relpath(place_of(target), place_of(source).parent)

    return _LINKED_PATH.sub(moved, text), linked
