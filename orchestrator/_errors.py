"""What this package raises, and its log."""

import logging
import sys
from collections.abc import Mapping

log = logging.getLogger("linkgasp")


def notice(words: str) -> None:
    """Log news that is shown wherever a warning would be, but without the word "Warning"."""
    log.warning("%s", words, extra={"notice": True})


class CampaignError(Exception):
    """Something that the user must put right. The message gives the cause and the remedy."""


class NotReadyError(CampaignError):
    """There are too few runs for an emulator yet."""


class BusyError(CampaignError):
    """Someone else is writing to the campaign."""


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
