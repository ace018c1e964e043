"""`{name}` and `{name:.4e}` in arguments and input files. Braces around anything else are left alone."""

import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .._errors import DefinitionError

_FORMAT = r"[+ ]?0?\d{0,3}(?:\.\d{1,3})?[eEfFgGd]"


def _pattern(names: Iterable[str]) -> re.Pattern[str]:
    return re.compile(rf"\{{({'|'.join(map(re.escape, names))})(?::({_FORMAT}))?\}}")


def _render(value: Any, spec: str | None) -> str:
    if not spec:
        return str(value).lower() if isinstance(value, bool) else str(value)
    return format(round(value) if spec.endswith("d") else value, spec)


def used(texts: Iterable[str], names: Iterable[str]) -> set[str]:
    pattern = _pattern(names)
    return {match[1] for text in texts for match in pattern.finditer(text)}


@dataclass(frozen=True, slots=True)
class Rounding:
    """Gives values as rounded by every format that they pass through, so that all their placeholders agree."""

    formats: tuple[tuple[str, str], ...]  # a name, and one of its formats

    @classmethod
    def within(cls, texts: Iterable[str], names: Iterable[str]) -> "Rounding":
        pattern = _pattern(names)
        return cls(tuple(dict.fromkeys(found for text in texts for found in pattern.findall(text) if found[1])))

    def __call__(self, values: Mapping[str, Any]) -> dict[str, Any]:
        sent = dict(values)
        for _ in range(len(self.formats) + 1):
            before = dict(sent)
            for name, spec in self.formats:
                sent[name] = type(sent[name])(float(_render(sent[name], spec)))
            if sent == before:
                return sent
        raise DefinitionError("The placeholders for one input have formats that round it differently. Use one format.")


def fill(text: str, values: Mapping[str, Any]) -> str:
    return _pattern(values).sub(lambda match: _render(values[match[1]], match[2]), text)


def _quoting(script: str) -> str:
    """The quotation mark that is open at the end of this much of a shell script, if any."""
    mark = ""
    for token in re.findall(r"""\\.|['"]""", script, re.DOTALL):
        if mark == "'" and token.endswith("'"):  # a backslash escapes nothing there
            mark = ""
        elif token in ("'", '"') and mark in ("", token):
            mark = "" if mark else token
    return mark


def fill_script(script: str, values: Mapping[str, Any]) -> str:
    """As `fill`, for a line that a shell will read. Text is quoted to suit where it stands, so that it stays text."""

    def quoted(match: re.Match[str]) -> str:
        if not isinstance(value := values[match[1]], str):
            return _render(value, match[2])
        mark = _quoting(script[: match.start()])
        return re.sub(r'([\\"$`])', r"\\\1", value) if mark == '"' else mark + shlex.quote(value) + mark

    return _pattern(values).sub(quoted, script)
