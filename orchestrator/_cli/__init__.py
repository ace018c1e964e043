"""The `linkgasp` command. Each command imports what it needs when it runs, so that `--help` answers at once."""

import gc
import os
import sys
from collections.abc import Callable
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
from ._help import CommandsUnderHeadings, add_command, as_epilog
from ._shared import say, send_log_to_stderr

# New objects between garbage collections. Imports make a million objects and no garbage, and at Python's default,
# searching them again and again takes a fifth of the start-up.
_COLLECTION_THRESHOLD = 50_000
_EXIT_STATUS_OF_A_MISTAKE = 2

# By heading, in the order that `--help` lists them.
COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Set up a study": (systems.init, systems.check, systems.links),
    "Run a campaign": (campaigns.run, campaigns.status, changes.limit, changes.stop),
    "Judge and use the emulator": (predictions.validate, predictions.report, predictions.predict),
    "Answer a question": (
        questions.propagate,
        questions.sobol,
        goals.optimise,
        goals.exceedance,
        goals.infer,
        questions.match,
    ),
    "Move runs in and out": (runs.import_, runs.export, runs.ask, runs.tell),
    "Correct or change a study": (changes.retry, changes.exclude, changes.include, changes.amend),
}
_FIRST_STEPS = ["linkgasp init study", "linkgasp run study/campaign.toml", "linkgasp report study/campaign.toml"]

app = typer.Typer(
    cls=CommandsUnderHeadings,
    epilog=as_epilog("To try an example:", _FIRST_STEPS),
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for heading, commands in COMMANDS.items():
    for command in commands:
        add_command(app, command, heading)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"linkgasp {version('linkgasp')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Build a fast surrogate model (an emulator) of a chain of slow simulators.

    linkgasp fits a Gaussian process (GP) to each simulator, links the GPs, and makes each new run where it lowers the
    error most. A campaign is one such study, kept in a folder with all its runs.

    `linkgasp COMMAND --help` explains a command, with examples.
    """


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
