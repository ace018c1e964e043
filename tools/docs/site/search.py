"""A Sphinx extension that gives the search page the text of every page, for search.js to rank and to quote.

Sphinx would fetch each result's page for an excerpt, which a page that is opened as a file may not do.
"""

import json
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

_SCRIPT = "page-texts.js"


def add_script(app: Sphinx, page: str, *_context: object) -> None:
    if page == "search":
        app.add_js_file(_SCRIPT)


def write_script(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        pages = sorted(page for page in app.env.found_docs if "nosearch" not in app.env.metadata[page])
        texts = {page: _prose(app.env.get_doctree(page)) for page in pages}
        Path(app.outdir, "_static", _SCRIPT).write_text(f"const PAGE_TEXTS = {json.dumps(texts)};\n")


def _prose(doctree: nodes.document) -> str:
    """Join a page's paragraphs, without their equations, whose LaTeX would clutter an excerpt."""
    words = []
    for paragraph in doctree.findall(nodes.paragraph):
        parts = ["..." if isinstance(part, nodes.math) else part.astext() for part in paragraph.children]
        words += "".join(parts).split()
    return " ".join(words)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("html-page-context", add_script)
    app.connect("build-finished", write_script)
    return {"parallel_read_safe": True}
