"""Tables and a campaign's status as Rich draws them. All text is wrapped in `Text`, which Rich reads no markup in."""

from collections.abc import Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from .._errors import printable
from ._status import Status
from ._text import simulator_rows, status_lines

_BAR_WIDTH = 50  # characters


def text_table(rows: Sequence[Sequence[str]]) -> Table:
    """Make a table whose first row holds the headings. The first column is aligned left, and the rest right."""
    headings, *body = rows
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for position, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if position else "left", overflow="fold")
    for row in body:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def status_panel(status: Status) -> Group:
    """Lay out the status, under a progress bar if the campaign is running towards a budget."""
    parts: list[RenderableType] = []
    if status.phase == "running" and status.budget:
        parts.append(ProgressBar(total=status.budget, completed=status.runs, width=_BAR_WIDTH))
        parts.append(Text())  # The bar does not end its own line.
    parts.append(text_table(simulator_rows(status)))
    parts += [Text(printable(line)) for line in status_lines(status)]
    return Group(*parts)
