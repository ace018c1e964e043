"""Make the sidebar from the index pages.

In an `index.md`, each list item that opens with a link puts that page below the index in the sidebar. In a part's
index, each second-level heading makes a group of the pages that follow it.
Sphinx warns of a page that no index lists.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from docutils.nodes import make_id

from tools.docs import api

_LISTED_PAGE = re.compile(r"^(?:-|\d+\.) \[[^\]]+\]\(([^)#]+)\.md\)", re.MULTILINE)
_HOME = Path("index.md")
_API = Path("reference/api.md")


def with_sidebar(pages: dict[Path, str]) -> dict[Path, str]:
    """Add a hidden table of contents to each index page, and a page for each group."""
    result = dict(pages)
    result[_HOME] += _contents(_LISTED_PAGE.findall(pages[_HOME]))
    for part in _LISTED_PAGE.findall(pages[_HOME]):
        index = Path(f"{part}.md")
        opening, sections = _sections(pages[index])
        groups = {title: text + _contents(_LISTED_PAGE.findall(text)) for title, text in sections.items()}
        result |= _grouped(index, pages[index], _LISTED_PAGE.findall(opening), groups)

    _, sections = _sections(pages[_API])
    groups = {
        title: text + _contents(f"{name} <api/linkgasp.{name}>" for name in api.GROUPS[title])
        for title, text in sections.items()
    }
    return result | _grouped(_API, pages[_API], [], groups)


def _sections(text: str) -> tuple[str, dict[str, str]]:
    """Split a page into its opening, and the text under each second-level heading."""
    opening, *rest = re.split(r"^## (.*)\n", text, flags=re.MULTILINE)
    return opening, dict(zip(rest[::2], rest[1::2], strict=True))


def _grouped(index: Path, text: str, ungrouped: list[str], groups: dict[str, str]) -> dict[Path, str]:
    """Return an index page and its groups' pages. The sidebar nests only pages, so each group needs one."""
    pages = {}
    for title, body in groups.items():
        place = index.with_name(f"{index.stem}-{make_id(title)}.md")
        pages[place] = f"---\nnosearch: true\n---\n\n# {title}\n{body}"
    pages[index] = text + _contents([*ungrouped, *(place.stem for place in pages)])
    return pages


def _contents(entries: Iterable[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", "", *entries, "```", ""])
