"""The `linkgasp` command. Commands import what they need when they run, so that `--help` answers at once."""

import gc
import logging
import os
import sys
import time
import warnings
from typing import Annotated, Any

import typer

from simulators import DefinitionError, SimulatorError

from .._errors import CampaignError, is_terminal, log
from . import answers, campaigns, changes, goals, questions, runs
from .common import say

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    campaigns.init,
    campaigns.check,
    campaigns.run,
    campaigns.status,
    campaigns.links,
    changes.amend,
    changes.exclude,
    changes.include,
    changes.limit,
    changes.stop,
    runs.import_,
    runs.export,
    runs.ask,
    runs.tell,
    answers.predict,
    answers.validate,
    answers.report,
    questions.propagate,
    questions.sobol,
    questions.match,
    goals.optimise,
    goals.exceedance,
    goals.infer,
):
    app.command(command.__name__.rstrip("_"))(command)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"linkgasp {version('linkgasp')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Emulate chained simulators with linked Gaussian processes, and spend each run where it helps most."""


class _Stderr(logging.Handler):
    """Writes to whatever stderr is now, since the live view swaps it."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO and not hasattr(record, "notice"):
            say(f"Warning: {record.getMessage()}")
        elif not is_terminal():
            say(f"{time.strftime('%F %T')} {record.getMessage()}")
        elif record.levelno > logging.INFO:
            say(record.getMessage())


def _is_the_users_to_fix(error: Exception) -> bool:
    emulation = sys.modules.get("emulation")
    expected = (CampaignError, DefinitionError, SimulatorError, *([emulation.EmulationError] if emulation else []))
    return isinstance(error, expected) or (isinstance(error, OSError) and error.errno is not None)


def main() -> None:
    # Imports make a million objects and no garbage. Searching them again and again takes a fifth of the start-up.
    gc.set_threshold(50_000)
    log.addHandler(_Stderr())
    log.setLevel(logging.INFO)
    log.propagate = False
    shown: set[str] = set()

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            log.warning("%s", message)

    warnings.showwarning = show_warning
    try:
        app(prog_name="linkgasp")
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if not _is_the_users_to_fix(error):
            raise
        say(f"Error: {error}")
        sys.exit(2)
