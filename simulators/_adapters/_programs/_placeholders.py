"""The placeholders `{name}` and `{name:.4e}` in arguments and input files. Other braces are left alone."""

import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._errors import DefinitionError

# Python's formats for a number, as far as `float` can read the result back: a sign, a width, a precision and a type. It
# accepts "d", ".4e" and "+012.3f". It rejects "s", ">8d", ",.2f" and ".4", whose braces are then left alone. The width
# and the precision have three digits at most, which bounds the length of the text that a value becomes.
_FORMAT = r"[+ ]?0?\d{0,3}(?:\.\d{1,3})?[eEfFgGd]"


class Format(NamedTuple):
    """A placeholder with a format, as in `{name:spec}`."""

    name: str
    spec: str


def _pattern(names: Iterable[str]) -> re.Pattern[str]:
    """Matches the placeholders of these names. Its groups are the name, and the format if there is one.

    For the name x, it matches `{x}`, `{x:.4e}` and the inner braces of `{{x}}`, but not `{y}`, `{ x }` or `{x:y}`.
    """
    return re.compile(rf"\{{({'|'.join(map(re.escape, names))})(?::({_FORMAT}))?\}}")


def _format_value(value: Any, spec: str | None) -> str:
    if not spec:
        return str(value).lower() if isinstance(value, bool) else str(value)
    return format(round(value) if spec.endswith("d") else value, spec)


def names_used(texts: Iterable[str], names: Iterable[str]) -> set[str]:
    """Those of the names that have a placeholder in some text."""
    pattern = _pattern(names)
    return {match[1] for text in texts for match in pattern.finditer(text)}


def formats_in(texts: Iterable[str], names: Iterable[str]) -> tuple[Format, ...]:
    """Each different format that the texts give to any of these names."""
    pattern = _pattern(names)
    formats = [Format(name, spec) for text in texts for name, spec in pattern.findall(text) if spec]
    return tuple(dict.fromkeys(formats))


@dataclass(frozen=True, slots=True)
class Rounding:
    """Rounds values by every format that they pass through, so that all the placeholders of one name agree."""

    formats: tuple[Format, ...]

    def __call__(self, values: Mapping[str, Any]) -> dict[str, Any]:
        rounded = dict(values)
        # One format may change what another has already rounded, so they are all applied until nothing changes. There
        # is a turn for each format, and one more to see no change. That is a limit and no guarantee: values that are
        # still changing then are refused.
        for _ in range(len(self.formats) + 1):
            before = dict(rounded)
            for name, spec in self.formats:
                number = float(_format_value(rounded[name], spec))
                rounded[name] = type(rounded[name])(number)
            if rounded == before:
                return rounded
        raise DefinitionError("The placeholders for one input have formats that round it differently. Use one format.")


def fill(text: str, values: Mapping[str, object]) -> str:
    """The text, with these values in their placeholders."""
    return _pattern(values).sub(lambda match: _format_value(values[match[1]], match[2]), text)


def fill_script(script: str, values: Mapping[str, object]) -> str:
    """Do as `fill` does, for a line that a shell will read. Text is quoted, so that the shell never runs it."""

    def shell_text(match: re.Match[str]) -> str:
        value = values[match[1]]
        if not isinstance(value, str):
            return _format_value(value, match[2])
        open_quote = _quote_left_open(script[: match.start()])
        # Within double quotes, it is enough to escape the four characters that are special there.
        if open_quote == '"':
            return re.sub(r'([\\"$`])', r"\\\1", value)
        # Outside any quotes, `open_quote` is empty and shlex quotes the value. Within single quotes nothing can be
        # escaped, so they are closed before the quoted value and opened again after it.
        return open_quote + shlex.quote(value) + open_quote

    return _pattern(values).sub(shell_text, script)


def _quote_left_open(script: str) -> str:
    """The quotation mark that is open at the end of this much of a shell script, or "" if none is."""
    open_quote = ""
    # A token is a quotation mark, or a backslash with the character after it.
    for token in re.findall(r"""\\.|['"]""", script, re.DOTALL):
        # Within single quotes a backslash escapes nothing, so the token \' closes them just as ' does.
        if open_quote == "'" and token.endswith("'"):
            open_quote = ""
        elif token in ("'", '"') and open_quote in ("", token):
            open_quote = "" if open_quote else token
    return open_quote
