"""The layout of `--help`: commands under headings, and each command's examples after its flags.

A command's docstring is its help. The first line is its summary in the list of commands, and the indented lines after
"Examples:" are whole command lines. The manual's page of commands is generated from the same text.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import typer
from typer.core import TyperGroup

# Typer wraps each paragraph of help anew, unless the paragraph starts with this line.
_KEEP_LINES = "\b\n"


class Help(NamedTuple):
    """The parts of a command's docstring."""

    summary: str
    paragraphs: list[str]
    examples: list[str]


def help_of(command: Callable[..., None]) -> Help:
    """Split a command's docstring into its parts."""
    prose, _, examples = (inspect.getdoc(command) or "").partition("\n\nExamples:\n")
    summary, *paragraphs = [" ".join(paragraph.split()) for paragraph in prose.split("\n\n")]
    return Help(summary, paragraphs, [line.strip() for line in examples.splitlines()])


def as_epilog(heading: str, lines: list[str]) -> str:
    """Lay out lines that must not be wrapped, for the end of a page of help."""
    return _KEEP_LINES + "\n  ".join([heading, *lines])


def add_command(app: typer.Typer, command: Callable[..., None], heading: str) -> None:
    """Add a function as the command of its name, to be listed under `heading`."""
    parts = help_of(command)
    app.command(
        command.__name__.removesuffix("_"),
        help="\n\n".join([parts.summary, *parts.paragraphs]),
        short_help=parts.summary,
        epilog=as_epilog("Examples:", parts.examples),
        rich_help_panel=heading,
    )(command)


class CommandsUnderHeadings(TyperGroup):
    """Lists the commands under their headings. Typer does that only through Rich, which is slow to import."""

    # Typer's context and formatter are Click's in older releases, and its own in newer ones.
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        rows: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            heading = getattr(command, "rich_help_panel", "Commands")
            rows.setdefault(heading, []).append((name.ljust(width), command.short_help or ""))
        for heading, commands in rows.items():
            with formatter.section(heading):
                formatter.write_dl(commands)
