"""How commands show things. Results go to stdout, and everything else to stderr."""

import json
import logging
import math
import os
import sys
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..._errors import is_terminal, log, printable
from ..._views import Status, simulator_rows, status_lines

# The width of a table that goes to a file or a pipe, where wrapping a row would only make it harder to read.
_WIDTH_WITHOUT_TERMINAL = 200
_DOTS_PER_INCH = 150


def say(text: str) -> None:
    """Print to stderr, if that can still be written. A dead `tee` or a full disk under the log must stop nothing."""
    if sys.stderr is None:
        return
    try:
        print(printable(text), file=sys.stderr, flush=True)
    except (OSError, ValueError):
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115  (it stays open for the rest of the process)


class _StderrHandler(logging.Handler):
    """Writes to whatever stderr is at that moment, since the live view swaps it."""

    def emit(self, record: logging.LogRecord) -> None:
        is_progress = record.levelno <= logging.INFO
        is_warning = not is_progress and not hasattr(record, "notice")
        if is_warning:
            say(f"Warning: {record.getMessage()}")
        elif not is_terminal():
            say(f"{time.strftime('%F %T')} {record.getMessage()}")
        elif not is_progress:  # in a terminal, the live view shows the progress
            say(record.getMessage())


def send_log_to_stderr() -> None:
    """Show the log, and each of Python's warnings once, as plain lines."""
    log.addHandler(_StderrHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    shown: set[str] = set()

    def show_warning(message: object, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            log.warning("%s", message)

    warnings.showwarning = show_warning


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows of text in columns. The first row holds the headings."""
    from rich.console import Console

    from ..._views import text_table

    width = None if Console().is_terminal else _WIDTH_WITHOUT_TERMINAL
    Console(width=width).print(text_table(rows), crop=False)


def print_status(status: Status) -> None:
    print_table(simulator_rows(status))
    print(printable("\n".join(status_lines(status))))


def print_json(values: Mapping[str, object]) -> None:
    """Print nested mappings of numbers, with null for any that is not finite, since JSON has no NaN."""
    print(json.dumps(_with_nulls(values), indent=2))


def _with_nulls(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _with_nulls(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


class PlotFile:
    """The file that `--plot` names, if any. It is checked at once, so that a wrong name wastes no work."""

    def __init__(self, path: Path | None) -> None:
        from ..._tables import check_destination

        check_destination(path, [".png", ".svg", ".pdf"])
        self._path = path

    def draw(self, plot_name: str, *arguments: object) -> None:
        """Save the plot that has this name in `orchestrator.plots`. With no file, Matplotlib is never loaded."""
        if not self._path:
            return
        from matplotlib.figure import Figure

        from ... import plots

        figure = Figure(layout="constrained")
        getattr(plots, plot_name)(*arguments, ax=figure.subplots())
        figure.savefig(self._path, dpi=_DOTS_PER_INCH)
