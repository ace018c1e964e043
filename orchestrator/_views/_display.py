"""Show a campaign's status in a terminal or a notebook. Users' text is never read as markup."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from .._errors import is_terminal, log, printable
from .._record import Ledger
from ._html import as_html
from ._status import headline, model_rows, summarise

_REDRAW_EVERY, _LOG_EVERY = 0.25, 30.0  # seconds
_SHARE = 0.03  # of the driver's time, at most, since a summary reads every run
_SHARE_OF_WATCHER = 0.2


def text_table(rows: Sequence[Sequence[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for position, heading in enumerate(rows[0]):
        table.add_column(Text(heading), justify="right" if position else "left", overflow="fold")
    for row in rows[1:]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def as_terminal(summary: dict[str, Any]) -> Group:
    bar: list[Any] = [ProgressBar(summary["budget"], summary["runs"], width=50), Text()]
    shown = bar if summary["state"] == "running" and summary["budget"] else []
    return Group(*shown, text_table(model_rows(summary)), *(Text(printable(line)) for line in headline(summary)))


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would end the process."""
        self.quiet = True


def _unless_closed(draw: Callable[[], None]) -> None:
    """A campaign goes on when its terminal has gone."""
    with contextlib.suppress(OSError, ValueError):
        draw()


@contextlib.contextmanager
def live_view(ledger: Ledger, wanted: bool | None, *, driven: bool | None = True) -> Iterator[Callable[[], None]]:
    """Yields a function to call often. It redraws a live view, or, with no terminal, logs a line now and then."""
    console = _Console(stderr=True)
    live = (console.is_jupyter or is_terminal()) if wanted is None else wanted
    every = _REDRAW_EVERY if live else _LOG_EVERY
    due = 0.0 if live else time.monotonic() + every
    with contextlib.ExitStack() as stack:
        view = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) if live else None
        if view and not console.is_jupyter:
            stack.callback(_unless_closed, view.stop)
            _unless_closed(view.start)
        handle = None
        if live and console.is_jupyter:
            from IPython.display import display

            handle = display({"text/html": ""}, raw=True, display_id=True)
            stack.callback(
                lambda: handle.update({"text/html": as_html(summarise(ledger, False if driven else None))}, raw=True)
            )

        def show() -> None:
            nonlocal due
            if (now := time.monotonic()) > due:
                summary = summarise(ledger, driven)
                due = now + max(every, (time.monotonic() - now) / _SHARE)
                if handle:
                    handle.update({"text/html": as_html(summary)}, raw=True)
                elif view:
                    _unless_closed(partial(view.update, as_terminal(summary), refresh=True))
                else:
                    log.info("%s", " ".join(headline(summary)))

        yield show


def watch(ledger: Ledger, every: float, line: Callable[[dict[str, Any]], None] | None = None) -> None:
    """Follow a campaign that another process drives, until it stops. Any `line` is given each status that is news."""
    last = None
    with contextlib.nullcontext(lambda: None) if line else live_view(ledger, True, driven=None) as show:
        for summary in _statuses(ledger, every):
            show()
            if line and last != (last := summary | {"seconds_left": None}):
                line(summary)


def _statuses(ledger: Ledger, every: float) -> Iterator[dict[str, Any]]:
    while True:
        began = time.monotonic()
        yield (summary := summarise(ledger))
        if summary["state"] == "stopped":
            return
        time.sleep(max(every, (time.monotonic() - began) / _SHARE_OF_WATCHER))
