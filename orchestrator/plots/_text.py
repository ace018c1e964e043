"""Users' names as a plot shows them: never read as markup, and cut to fit."""

from collections.abc import Collection

from simulators import hint

from .._errors import CampaignError, printable

# About the characters that fit along the side of a small plot, such as one in the report.
LABEL_WIDTH = 32


def literal(text: str) -> str:
    """Escape text for Matplotlib, which would read dollar signs as mathematics, and leave "_name" out of a legend."""
    prefix = "\N{ZERO WIDTH SPACE}" if text.startswith("_") else ""
    return prefix + printable(text).replace("$", r"\$")


def shortened(text: str, width: int = LABEL_WIDTH) -> str:
    """Cut text to a width. It loses its middle, since names that are alike often differ at their ends."""
    if len(text) <= width:
        return text
    head = width // 2
    tail = width - head - 1
    return f"{text[:head]}\N{HORIZONTAL ELLIPSIS}{text[-tail:]}"


def quantity_label(name: str, unit: str, gap: str = " ") -> str:
    """Write a variable's name for an axis, and after the `gap` its unit, if it has one."""
    label = shortened(name)
    if unit:
        label += f"{gap}({shortened(unit)})"
    return literal(label)


def require_known(name: str, known: Collection[str]) -> None:
    """Refuse a name that is not among those that can be plotted, and suggest one that is."""
    if name not in known:
        raise CampaignError(f'There is no "{name}" to plot. {hint(name, known)}')
