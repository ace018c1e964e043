"""The placeholders `{name}` and `{name:.4e}` in arguments and input files. Other braces are left alone.

`{name:as-is}` is the escape, which is written as `{name}`. Doubled braces could not serve, since many languages
hold them and `{{name}}` is a value within braces.
"""

import contextlib
import re
import shlex
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._errors import DefinitionError

# Python's formats for a number, as far as `float` can read the result back: a sign, a width, a precision and a type. It
# accepts "d", ".4e" and "+012.3f". It rejects "s", ">8d", ",.2f" and ".4", whose braces are then left alone. The width
# and the precision have three digits at most, which bounds the length of the text that a value becomes.
_FORMAT = r"[+ ]?0?\d{0,3}(?:\.\d{1,3})?[eEfFgGd]"

# A placeholder that ends in this is not filled, and loses one such ending.
_ESCAPE = ":as-is"

# This stands in place of a format to say that the value is meant, even after a dollar sign.
_VALUE = ":as-value"


class Format(NamedTuple):
    """A placeholder with a format, as in `{name:spec}`."""

    name: str
    spec: str


class _Placeholder(NamedTuple):
    name: str
    spec: str | None
    match: re.Match[str]

    @property
    def is_escaped(self) -> bool:
        return bool(self.match["escapes"])


def _spellings(name: str) -> Iterator[str]:
    """The other ways in which a file may hold a name: with its accents composed or apart, or in a Windows code page."""
    composed = unicodedata.normalize("NFC", name)
    yield composed
    yield unicodedata.normalize("NFD", name)
    with contextlib.suppress(UnicodeEncodeError):
        yield composed.encode("cp1252").decode("utf-8", "surrogateescape")


def _placeholders_in(text: str, names: Iterable[str]) -> Iterator[_Placeholder]:
    """The placeholders of these names, escaped or not.

    For the name x, those are `{x}`, `{x:.4e}` and the inner braces of `{{x}}`, but not `{y}`, `{ x }` or `{x:y}`.
    """
    own = {name: name for name in names}
    by_spelling = {spelling: name for name in own for spelling in _spellings(name)} | own
    if not by_spelling:
        return
    # The longest comes first, so that `{a:d}` is the variable "a:d" if there is one.
    spellings = "|".join(map(re.escape, sorted(by_spelling, key=len, reverse=True)))
    pattern = rf"\{{(?P<name>{spellings})(?::(?P<spec>{_FORMAT})|{_VALUE})?(?P<escapes>(?:{_ESCAPE})*)\}}"
    for match in re.finditer(pattern, text):
        yield _Placeholder(by_spelling[match["name"]], match["spec"], match)


def _filled_in(texts: Iterable[str], names: Iterable[str]) -> list[_Placeholder]:
    """The placeholders that get a value."""
    names = list(names)
    return [found for text in texts for found in _placeholders_in(text, names) if not found.is_escaped]


def _format_value(value: Any, spec: str | None) -> str:
    if not spec:
        return str(value).lower() if isinstance(value, bool) else str(value)
    return format(round(value) if spec.endswith("d") else value, spec)


def names_used(texts: Iterable[str], names: Iterable[str]) -> set[str]:
    """Those of the names that have a placeholder in some text."""
    return {found.name for found in _filled_in(texts, names)}


def dollar_warnings(text: str, names: Iterable[str], where: str) -> list[str]:
    """A warning for each name that the text holds as `${name}`, which may be the program's own syntax."""
    after_dollar = [
        found.name
        for found in _filled_in([text], names)
        if text.endswith("$", 0, found.match.start()) and found.match[0] == f"{{{found.match['name']}}}"
    ]
    return [
        f'In {where}, ${{{name}}} is sent as "$" and then the value of "{name}". To send ${{{name}}} itself, write '
        f"${{{name}{_ESCAPE}}}. If the value is meant, write ${{{name}{_VALUE}}}."
        for name in dict.fromkeys(after_dollar)
    ]


def formats_in(texts: Iterable[str], names: Iterable[str]) -> tuple[Format, ...]:
    """Each different format that the texts give to any of these names."""
    formats = [Format(found.name, found.spec) for found in _filled_in(texts, names) if found.spec]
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
                text = _format_value(rounded[name], spec)
                number = int(text) if spec.endswith("d") else float(text)  # a float would lose digits past 2**53
                rounded[name] = type(rounded[name])(number)
            if rounded == before:
                return rounded
        raise DefinitionError("The placeholders for one input have formats that round it differently. Use one format.")


def _substitute(text: str, names: Iterable[str], text_for: Callable[[_Placeholder], str]) -> str:
    pieces = []
    position = 0
    for found in _placeholders_in(text, names):
        pieces.append(text[position : found.match.start()])
        pieces.append(found.match[0].removesuffix(_ESCAPE + "}") + "}" if found.is_escaped else text_for(found))
        position = found.match.end()
    return "".join(pieces) + text[position:]


def fill(text: str, values: Mapping[str, object]) -> str:
    """The text, with these values in their placeholders."""
    return _substitute(text, values, lambda found: _format_value(values[found.name], found.spec))


def fill_script(script: str, values: Mapping[str, object]) -> str:
    """Do as `fill` does, for a line that a shell will read. Text is quoted, so that the shell never runs it."""

    def shell_text(found: _Placeholder) -> str:
        value = values[found.name]
        if not isinstance(value, str):
            return _format_value(value, found.spec)
        open_quote = _quote_left_open(script[: found.match.start()])
        # Within double quotes, it is enough to escape the four characters that are special there.
        if open_quote == '"':
            return re.sub(r'([\\"$`])', r"\\\1", value)
        # Outside any quotes, `open_quote` is empty and shlex quotes the value. Within single quotes nothing can be
        # escaped, so they are closed before the quoted value and opened again after it.
        return open_quote + shlex.quote(value) + open_quote

    return _substitute(script, values, shell_text)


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
