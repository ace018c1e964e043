"""A campaign's status as HTML, for a notebook. Users' text is never read as markup."""

import html
from collections.abc import Sequence
from typing import Any

from ._status import headline, model_rows


def html_table(rows: Sequence[Sequence[str]]) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    return f"<table>{line(rows[0], 'th')}{''.join(line(row, 'td') for row in rows[1:])}</table>"


def as_html(summary: dict[str, Any]) -> str:
    return "".join(f"<p>{html.escape(line)}</p>" for line in headline(summary)) + html_table(model_rows(summary))
