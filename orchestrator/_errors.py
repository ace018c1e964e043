"""What this package raises, and its log."""

import logging
import sys
from collections.abc import Mapping

log = logging.getLogger("linkgasp")


def notice(words: str) -> None:
    """Log news that is shown wherever a warning would be, but without the word "Warning"."""
    log.warning("%s", words, extra={"notice": True})


class CampaignError(Exception):
    """A problem with a campaign that you can put right.

    Examples are a mistake in a campaign file, a setting with a wrong value, and a model that fails in every run. The
    message gives the cause and the remedy. The command line prints the message and exits with status 2.

    See Also
    --------
    NotReadyError, BusyError : The two kinds of this error that can be caught separately.
    """


class NotReadyError(CampaignError):
    """The campaign has too few successful runs to build an emulator yet.

    Make more runs with ``Campaign.run``, or import some with ``Campaign.add_runs``, and then try again.
    """


class BusyError(CampaignError):
    """Another process is running the campaign or writing to it, so this one cannot.

    Only one process at a time can run or amend a campaign. Wait for the other process to finish, or end it with
    ``Campaign.stop`` or ``linkgasp stop``. Reading a campaign never raises this error.
    """


def format_values(values: Mapping[str, object]) -> str:
    """Write named values for a message, as in "x=0.5, fuel=H2"."""
    return ", ".join(
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}" for name, value in values.items()
    )


def printable(text: str) -> str:
    """Replace every character that cannot be printed, other than a line break, with a space.

    A simulator's message may hold escape codes, which a terminal would obey, and bytes that no file format takes.
    """
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)


def is_terminal() -> bool:
    """Whether stderr is a terminal. It may also have been closed, or be missing altogether."""
    return sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()
