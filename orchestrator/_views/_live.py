"""Keeps a campaign's status in view while it runs: in a terminal, in a notebook, or else in the log."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from rich.console import Console
from rich.live import Live

from .._errors import is_terminal, log
from .._record import Ledger
from ._html import status_html
from ._reading import read_status
from ._status import Status
from ._terminal import status_panel
from ._text import status_lines

# The least seconds between updates. A live view should look smooth, and a log should stay short.
_REDRAW_EVERY = 0.25
_LOG_EVERY = 30.0
# Reading a status goes through every run, so a large campaign is read less often. These are the largest shares of its
# time that a driver, and a process that only watches, may spend on it.
_SHARE_OF_DRIVER = 0.03
_SHARE_OF_WATCHER = 0.2

Show = Callable[[Status], None]


@contextlib.contextmanager
def live_view(ledger: Ledger, wanted: bool | None, *, driven: bool | None = True) -> Iterator[Callable[[], None]]:
    """Yield a function to call often, which shows the status whenever an update is due.

    If a live view is not `wanted`, it logs a line now and then. None asks for one wherever there is a terminal or a
    notebook. `driven` is as in `read_status`.
    """
    console = _Console(stderr=True)
    is_live = wanted
    if is_live is None:
        is_live = console.is_jupyter or is_terminal()

    display: contextlib.AbstractContextManager[Show]
    if not is_live:
        display = contextlib.nullcontext(_log_status)
    elif console.is_jupyter:
        # A driver still holds the campaign's lock when it closes the view, though its work is over.
        display = _notebook_display(last_status=lambda: read_status(ledger, driven=False if driven else None))
    else:
        display = _terminal_display(console)

    every = _REDRAW_EVERY if is_live else _LOG_EVERY
    due = 0.0 if is_live else time.monotonic() + every
    with display as show:

        def update_if_due() -> None:
            nonlocal due
            now = time.monotonic()
            if now > due:
                status = read_status(ledger, driven)
                reading_seconds = time.monotonic() - now
                due = now + max(every, reading_seconds / _SHARE_OF_DRIVER)
                show(status)

        yield update_if_due


def watch(ledger: Ledger, every: float, *, on_change: Show | None = None) -> None:
    """Follow a campaign that another process drives, looking `every` so many seconds, until it stops.

    It shows the live view, or else calls `on_change` with each status that differs from the one before.
    """
    if on_change is None:
        with live_view(ledger, wanted=True, driven=None) as update_if_due:
            for _ in _statuses_until_stopped(ledger, every):
                update_if_due()
        return

    previous = None
    for status in _statuses_until_stopped(ledger, every):
        current = replace(status, seconds_left=None)  # The time left changes at every look, and is not news.
        if current != previous:
            on_change(status)
        previous = current


def _statuses_until_stopped(ledger: Ledger, every: float) -> Iterator[Status]:
    while True:
        began = time.monotonic()
        status = read_status(ledger)
        yield status
        if status.phase == "stopped":
            return
        busy_seconds = time.monotonic() - began
        time.sleep(max(every, busy_seconds / _SHARE_OF_WATCHER))


def _log_status(status: Status) -> None:
    log.info("%s", " | ".join(status_lines(status)))


@contextlib.contextmanager
def _notebook_display(last_status: Callable[[], Status]) -> Iterator[Show]:
    """Keep one output of the notebook's cell up to date, and leave the last status in it."""
    from IPython.display import display

    handle = display({"text/html": ""}, raw=True, display_id=True)

    def show(status: Status) -> None:
        handle.update({"text/html": status_html(status)}, raw=True)

    try:
        yield show
    finally:
        show(last_status())


@contextlib.contextmanager
def _terminal_display(console: Console) -> Iterator[Show]:
    """Redraw the status in place, and clear it at the end."""
    view = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)

    def show(status: Status) -> None:
        panel = status_panel(status)
        with _surviving_closed_terminal():
            view.update(panel, refresh=True)

    try:
        with _surviving_closed_terminal():
            view.start()
        yield show
    finally:
        with _surviving_closed_terminal():
            view.stop()


def _surviving_closed_terminal() -> contextlib.suppress:
    """Ignore what writing to a terminal raises once it has gone, since the campaign goes on without it."""
    return contextlib.suppress(OSError, ValueError)


class _Console(Console):
    """A console that falls silent when its pipe breaks, where Rich's own would end the process."""

    def on_broken_pipe(self) -> None:
        self.quiet = True
