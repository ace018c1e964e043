"""Generate docs/reference/commands.md from the text that `linkgasp --help` prints."""

import inspect
from collections.abc import Callable
from typing import Any

from typer.main import get_command

from orchestrator._cli import COMMANDS, app
from orchestrator._cli._help import help_of

from .markdown import code, entry, page, paragraph

_INTRODUCTION = """
# Commands

This page lists every command of `linkgasp`, with its arguments and flags. It is generated from the code, and
`linkgasp COMMAND --help` prints the same text. `linkgasp --version` prints the installed version.

Most commands take a `CAMPAIGN`, which is either the campaign's folder or its [campaign file](campaign-file.md). A
command that only reads a campaign uses the file just to find the folder, and runs none of the file's code.

A `TABLE` can be in any [format that linkgasp reads](tables.md). A [goal](../guides/goals.md) is a question that the
campaign aims its runs at. [Conventions](conventions.md) explains how to write a distribution.
"""

_STREAMS_AND_STATUSES = """
## Standard output and standard error

Results go to standard output. Tables of runs, points and predictions are written there as CSV, unless you name a file
with `-o`.

Progress, warnings and errors go to standard error, so you can redirect or pipe the results. Progress is a live view in
a terminal, and plain lines with a time stamp anywhere else.

## Exit statuses

| Status | Meaning |
| --- | --- |
| 0 | The command succeeded. |
| 1 | An unexpected error ended the command with a traceback. |
| 2 | There is a problem for you to fix, and the message names it. |
| 129 | The terminal was closed (SIGHUP). |
| 130 | You pressed Ctrl-C (SIGINT). |
| 143 | The process was told to end (SIGTERM). |

`linkgasp run` also exits with 0 if some runs failed, or if it stopped early because it had nothing more to run. In a
script, read [why it stopped](status.md#why-a-campaign-stopped) from `linkgasp status --json`.
"""


def render() -> str:
    """Return the page. An argument or flag that has no help is a ValueError."""
    parsers = get_command(app).commands  # type: ignore[attr-defined]
    named = {
        heading: {function.__name__.removesuffix("_"): function for function in functions}
        for heading, functions in COMMANDS.items()
    }
    contents = [
        paragraph(f"{heading}: " + ", ".join(f"[{name}](#{name})" for name in functions), "- ", "  ")
        for heading, functions in named.items()
    ]
    blocks = [_INTRODUCTION, "\n".join(contents)]
    for heading, functions in named.items():
        blocks.append(f"## {heading}")
        for name, function in functions.items():
            blocks += _section(name, function, parsers[name].params)
    return page([*blocks, _STREAMS_AND_STATUSES])


def _section(name: str, function: Callable[..., None], parameters: list[Any]) -> list[str]:
    """Write one command. `parameters` are Typer's objects, whose classes differ between its releases."""
    parts = help_of(function)
    arguments = [each for each in parameters if each.param_type_name == "argument"]
    flags = [each for each in parameters if each.param_type_name == "option"]
    usage = ["linkgasp", name, *(argument.metavar for argument in arguments)]
    usage += [_spelling(flag) for flag in flags if flag.required]
    if any(not flag.required for flag in flags):
        usage.append("[FLAGS]")
    return [
        f"### {name}",
        paragraph(f"{parts.summary} Usage: `{' '.join(usage)}`"),
        *map(paragraph, parts.paragraphs),
        code("bash", parts.examples),
        "\n".join(_entry(name, function, parameter) for parameter in [*arguments, *flags]),
    ]


def _spelling(parameter: Any) -> str:
    """Write an argument or a flag as the user types it."""
    if parameter.param_type_name == "argument":
        return parameter.metavar.replace("[", "").replace("]", "")
    names = ", ".join(sorted(parameter.opts, key=len))
    return names if parameter.is_flag else f"{names} {parameter.metavar}"


def _entry(command: str, function: Callable[..., None], parameter: Any) -> str:
    if not parameter.help:
        raise ValueError(f'"{parameter.name}" of `linkgasp {command}` has no help.')
    declared = inspect.signature(function).parameters[parameter.name]
    (declaration,) = declared.annotation.__metadata__

    notes = []
    if parameter.param_type_name == "argument" and not parameter.required:
        notes.append("optional")
    if parameter.param_type_name == "option" and parameter.required:
        notes.append("required")
    if declaration.max is not None:
        notes.append(f"from {declaration.min:,} to {declaration.max:,}")
    elif declaration.min is not None:
        notes.append(f"at least {declaration.min:,}")

    description = parameter.help
    if declared.default not in (None, declared.empty) and not isinstance(declared.default, bool):
        defaults = declared.default if isinstance(declared.default, list) else [declared.default]
        description += " Default: " + ", ".join(f"`{default}`" for default in defaults) + "."
    return entry(_spelling(parameter), ", ".join(notes), description)
