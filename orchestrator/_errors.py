"""What this package raises, and its log."""

import logging
import sys
from collections.abc import Mapping

log = logging.getLogger("linkgasp")


def notice(words: str) -> None:
    """News that is shown wherever a warning would be, but not called one."""
    log.warning("%s", words, extra={"notice": True})


class CampaignError(Exception):
    """Something that the user must put right. The message gives the cause and the remedy."""


class NotReadyError(CampaignError):
    """There are too few runs for an emulator yet."""


class BusyError(CampaignError):
    """Someone else is writing to the campaign."""


def shown(values: Mapping[str, object]) -> str:
    """Named values, for a message."""
    return ", ".join(f"{name}={v:.6g}" if isinstance(v, float) else f"{name}={v}" for name, v in values.items())


def printable(text: str) -> str:
    """A simulator's message may hold escape codes, which a terminal would obey, and bytes that no file format takes."""
    return text if text.isprintable() else "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def is_terminal() -> bool:
    """Whether stderr is one. It may be closed, or have been so from the start."""
    return sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()
