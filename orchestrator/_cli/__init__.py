"""The `linkgasp` command. Each command imports what it needs when it runs, so that `--help` answers at once."""

import gc
import os
import sys
from typing import Annotated

import typer

try:
    from simulators import DefinitionError, SimulatorError
except ImportError as error:
    if error.name != "fcntl":
        raise
    sys.exit(str(error))  # which says that Windows needs WSL

from .._errors import CampaignError
from . import campaigns, changes, goals, predictions, questions, runs, systems
from ._shared import say, send_log_to_stderr

# New objects between garbage collections. Imports make a million objects and no garbage, and at Python's default,
# searching them again and again takes a fifth of the start-up.
_COLLECTION_THRESHOLD = 50_000
_EXIT_STATUS_OF_A_MISTAKE = 2

# In the order that `--help` lists them.
_COMMANDS = (
    systems.init,
    systems.check,
    campaigns.run,
    campaigns.status,
    systems.links,
    changes.amend,
    changes.exclude,
    changes.include,
    changes.retry,
    changes.limit,
    changes.stop,
    runs.import_,
    runs.export,
    runs.ask,
    runs.tell,
    predictions.predict,
    predictions.validate,
    predictions.report,
    questions.propagate,
    questions.sobol,
    questions.match,
    goals.optimise,
    goals.exceedance,
    goals.infer,
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in _COMMANDS:
    app.command(command.__name__.removesuffix("_"))(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"linkgasp {version('linkgasp')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Emulate chained simulators with linked Gaussian processes, and spend each run where it helps most."""


def _is_the_users_to_fix(error: Exception) -> bool:
    """Whether the error's message is all that the user needs. Any other error is a bug, and gets its traceback."""
    if isinstance(error, CampaignError | DefinitionError | SimulatorError):
        return True
    emulation = sys.modules.get("emulation")  # if it has not been loaded, it has raised nothing
    if emulation and isinstance(error, emulation.EmulationError):
        return True
    return isinstance(error, OSError) and error.errno is not None


def main() -> None:
    gc.set_threshold(_COLLECTION_THRESHOLD)
    send_log_to_stderr()
    try:
        app(prog_name="linkgasp")
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants. Python would complain again when it flushed stdout.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if not _is_the_users_to_fix(error):
            raise
        say(f"Error: {error}")
        sys.exit(_EXIT_STATUS_OF_A_MISTAKE)
