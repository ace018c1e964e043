"""A job as it is handed to its queue, and the options that are found in it."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR
# A field of a clock, with no more digits than a float holds. PBS allows a fraction of a second.
_CLOCK_FIELD = re.compile(r"[0-9]{1,15}(\.[0-9]+)?")


@dataclass(frozen=True, slots=True)
class Request:
    """A job's script, with the command that submits it and that command's environment."""

    script: str
    command: str = ""
    environment: Mapping[str, str] = field(default_factory=dict)

    def flags(self, program: str) -> list[str]:
        """Return the command's words after the queue's program. Any before it are a launcher's, such as ssh's."""
        words = split_words(self.command)
        programs = [os.path.basename(word) for word in words]
        start = programs.index(program) if program in programs else 0
        return words[start + 1 :]

    def directives(self, prefix: str, *, anywhere: bool = False) -> list[str]:
        """Return the words of the script's directives. Most queues read none after the first command."""
        lines = self.script.splitlines()
        if not anywhere:
            lines = list(takewhile(is_comment, lines))
        directives = [line.removeprefix(prefix) for line in lines if line.startswith(prefix)]
        return [word for directive in directives for word in split_words(directive)]

    @property
    def interpreter(self) -> str:
        """The program that the script's first line names, or "" if it names none."""
        first_line = self.script.partition("\n")[0]
        if not first_line.startswith("#!"):
            return ""
        programs = [word for word in first_line[2:].split() if os.path.basename(word) != "env" and word[0] != "-"]
        return programs[0] if programs else ""


def is_comment(line: str) -> bool:
    """Whether a line of a script is a comment, a directive or blank."""
    return line.strip()[:1] in ("", "#")


def split_words(text: str) -> list[str]:
    try:
        return shlex.split(text, comments=True)
    except ValueError:  # a quote is left open, which is for the queue to complain of
        return text.split()


def option_values(words: Sequence[str], short: str, long: str = "") -> list[str]:
    """Return each value of an option in order, whether it is written "-t 5", "-t5", "--time 5" or "--time=5"."""
    values = []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if word == short or (long and word == long):
            values.append(following)
        elif long and word.startswith(f"{long}="):
            values.append(word.partition("=")[2])
        elif word.startswith(short):
            values.append(word.removeprefix(short))
    return values


def resource_values(words: Sequence[str], name: str) -> list[str]:
    """Return each value of a resource in options such as "-l mem=1gb,walltime=1:00:00"."""
    pattern = re.compile(rf"(?:^|[,\s]){name}\s*=\s*([^,\s]+)")
    return [value for resources in option_values(words, "-l") for value in pattern.findall(resources)]


def last(values: Sequence[str]) -> str:
    """Return the value that overrides the others, or "" if there is none."""
    return values[-1] if values else ""


def clock_seconds(text: str, layouts: Sequence[Sequence[int]]) -> float | None:
    """Read fields between colons by the layout that has as many units, or return None if none fits."""
    fields = text.split(":")
    if not all(_CLOCK_FIELD.fullmatch(part) for part in fields):
        return None
    for units in layouts:
        if len(units) == len(fields):
            return sum(float(part) * unit for part, unit in zip(fields, units, strict=True))
    return None
