"""Laying out the Markdown of the generated pages of keys and commands."""

import re
import textwrap

_LINE_LENGTH = 120
# Code, a link, or a number with the space before it. A line that began with "1." would start a list.
_UNBREAKABLE = re.compile(r"`[^`]+`|\[[^\]]+\]\([^)]+\)| \d+\.")
_NO_BREAK = "\0"


def paragraph(text: str, first_indent: str = "", indent: str = "") -> str:
    """Wrap prose, without breaking a line inside code or a link."""
    joined = _UNBREAKABLE.sub(lambda found: found[0].replace(" ", _NO_BREAK), " ".join(text.split()))
    wrapped = textwrap.fill(
        joined,
        _LINE_LENGTH,
        initial_indent=first_indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return wrapped.replace(_NO_BREAK, " ")


def entry(name: str, note: str, description: str) -> str:
    """Write one key or flag as an item of a list, which fits a narrow screen where a table would not."""
    label = f"**`{name}`** ({note})" if note else f"**`{name}`**"
    return paragraph(f"{label}: {description}", "- ", "  ")


def code(language: str, lines: list[str]) -> str:
    """Write a fenced block."""
    return "\n".join([f"```{language}", *lines, "```"])


def page(blocks: list[str]) -> str:
    """Join headings, paragraphs and lists into a page."""
    return "\n\n".join(block.strip("\n") for block in blocks) + "\n"
