"""Matching headings, keys and labels to the names that are wanted."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from ._errors import TableError

_Value = TypeVar("_Value")

# A longer heading is never taken apart, which keeps the time for a long line of text in proportion to its length.
_LONGEST_HEADING = 300
# A unit that ends a heading, as in "Flow [kg/s]" and "k(W/(m K))". EnergyPlus adds a period: "T [C](Hourly)".
_UNIT = re.compile(
    r"\[(?P<square>[^\[\]]*+)\](?:\s*+\([\w ]++\))?$|\((?P<round>(?:[^()]|\([^()]*+\))*+)\)$|\{(?P<curly>[^{}]*+)\}$"
)
# In brackets, these say that a column holds something other than the variable itself, as in "y (std)".
_QUALIFIER = re.compile(
    r"err(or)?|std?\.? ?(dev|err)?\.?|sd|sigma|var(iance)?|uncertainty|residual|res|low(er)?|high|upper|max(imum)?"
    r"|minimum|mean|avg|average|rms|pred(icted)?|target|initial|guess|old|previous|ref(erence)?|log|log10|ln"
    r"|scaled|normali[sz]ed|re|im|real|imag",
    re.IGNORECASE,
)
# A column's number before its heading, as in "1:Time", "(2) Force" and "[3]y".
_COLUMN_NUMBER = re.compile(r"(?:\d{1,4}:|\(\d{1,4}\)|\[\d{1,4}\]:?)\s*+(?=[^\W\d])")
# A word that is not the key of a pair, as y is in "y = 1".
_NOT_A_KEY = r"(?![ \t]*+[=:][ \t]*+[-+.\d])"
_WORD = re.compile(rf"(?<![^\W_])[^\W_]++{_NOT_A_KEY}")
# Among single spaces, a name of more words than this is not looked for.
_MOST_WORDS_REJOINED = 8
# A log repeats its lines, so the matches of this many are kept.
_HEADERS_REMEMBERED = 64


def _words(text: str) -> list[str]:
    return _WORD.findall(unicodedata.normalize("NFC", text).casefold())


def clean(heading: object) -> str:
    """A heading as one printable line, with no quotes or outer spaces, and with its accents in one standard form."""
    text = str(heading)
    if not text.isprintable():
        spaced = re.sub(r"[^\S ]++", " ", text)
        text = "".join(filter(str.isprintable, spaced))
    return unicodedata.normalize("NFC", text.strip().strip("\"'").strip())


class Heading(NamedTuple):
    name: str
    unit: str  # empty if it has none


def split_unit(heading: str) -> Heading:
    """Take "Flow [kg/s]" apart. An index, as in "T[0]", is no unit."""
    match = _UNIT.search(heading) if heading.endswith((")", "]", "}")) and len(heading) <= _LONGEST_HEADING else None
    if not match or not match.start():
        return Heading(heading, "")
    name = heading[: match.start()]
    unit = match[match.lastgroup or 0].strip()
    is_index = re.fullmatch(r"[-+\d.,: ]*\d", unit) and not (unit == "1" and name.endswith(" "))
    if is_index or "=" in unit or _QUALIFIER.fullmatch(unit):
        return Heading(heading, "")
    return Heading(clean(name), unit)


def _spellings(heading: str) -> tuple[str, str, str]:
    """A heading as it stands, then without its column's number, and then without its unit too."""
    number = _COLUMN_NUMBER.match(heading)
    unnumbered = heading[number.end() :] if number else heading
    return heading, unnumbered, split_unit(unnumbered).name


def _folded(name: str) -> str:
    """What is left of a name when case, and the spaces before a unit, do not count."""
    return name.casefold().replace(" [", "[").replace(" (", "(")


class WantedNames:
    """The names that are wanted, indexed so that many lines can be searched for them quickly.

    Parameters
    ----------
    names
        Every name that is looked for.
    texts
        Those whose cells may hold any text. The others hold numbers.
    fields
        Those that are arrays, with their dimensions. A heading such as ``T_1850`` may be a cell of one.
    """

    def __init__(
        self, names: Iterable[str], texts: Iterable[str] = (), fields: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        self.names = list(dict.fromkeys(names))
        self.texts = frozenset(texts)
        self.fields = dict(fields or {})
        # For each folded heading, the names that fold to it, each with its exact heading.
        self._by_folded: dict[str, dict[str, str]] = {}
        for name in self.names:
            self._by_folded.setdefault(_folded(clean(name)), {})[name] = clean(name)
        self._cell_prefixes = tuple(_folded(clean(name)) + mark for name in self.fields for mark in "_[")
        self._remembered: dict[tuple[str, ...], dict[str, list[int]]] = {}
        keywords = {word for name in self.names for word in _words(name)[-1:] or [""]}
        self._always_mentioned = ("",) if "" in keywords else ()  # a name with no letter or digit has no keyword
        # Each starts with its letters, and only then looks behind them, since a search for letters is much the quicker.
        starts = (rf"{word}(?<![^\W_]{word})" for word in map(re.escape, sorted(keywords - {""})))
        self._keywords = re.compile(rf"(?:{'|'.join(starts) or '(?!)'})(?![^\W_]){_NOT_A_KEY}")
        self._most_words = min(max((len(name.split()) for name in self.names), default=1), _MOST_WORDS_REJOINED)

    def mentions_in(self, line: str) -> tuple[str, ...]:
        """The last word of each name that a line may have as a heading. It is quick, and errs by finding too many."""
        found = self._keywords.findall(unicodedata.normalize("NFC", line).casefold())
        return (*self._always_mentioned, *dict.fromkeys(found)) if found else self._always_mentioned

    def rejoined(self, words: Sequence[str]) -> list[str]:
        """These words, with those that together spell a wanted name made one."""
        joined = []
        start = 0
        while start < len(words):
            runs = (" ".join(words[start : start + count]) for count in range(self._most_words, 1, -1))
            named = (run for run in runs if any(_folded(name) in self._by_folded for name in _spellings(run)))
            run = next(named, words[start])
            joined.append(run)
            start += next(k for k in itertools.count(1) if len(" ".join(words[start : start + k])) == len(run))
        return joined

    def among(self, headings: Sequence[str]) -> dict[str, list[int]]:
        """The positions of each name's headings.

        A whole heading outranks one that matches only without its number or its unit, and no heading serves two names.
        """
        key = tuple(headings)
        if key not in self._remembered:
            if len(self._remembered) == _HEADERS_REMEMBERED:
                self._remembered.clear()
            self._remembered[key] = self._among(key)
        return dict(self._remembered[key])

    def _among(self, headings: Sequence[str]) -> dict[str, list[int]]:
        spellings = [_spellings(heading) for heading in headings]
        found: dict[str, list[int]] = {}
        for spelt in dict.fromkeys(zip(*spellings, strict=True)):
            taken = {position for positions in found.values() for position in positions}
            free = {position: heading for position, heading in enumerate(spelt) if position not in taken}
            found |= self._matches(free, without=found)
        return found

    def _matches(self, headings: Mapping[int, str], without: Mapping[str, object]) -> dict[str, list[int]]:
        """A heading in another case serves only if no other name could claim it."""
        positions_by_folded: dict[str, list[int]] = {}
        for position, heading in headings.items():
            positions_by_folded.setdefault(_folded(heading), []).append(position)

        found: dict[str, list[int]] = {}
        for folded, positions in positions_by_folded.items():
            names = self._by_folded.get(folded)
            if not names:
                continue
            exact = {
                name: [k for k in positions if headings[k] == names[name]] for name in names if name not in without
            }
            unmatched = [name for name in exact if not exact[name]]
            if len(unmatched) == 1:
                exact[unmatched[0]] = [k for k in positions if headings[k] not in names.values()]
            found |= {name: matches for name, matches in exact.items() if matches}
        return found

    def positions(self, headings: Sequence[str], source: str) -> dict[str, int]:
        """The column of each name that is among the headings. A name with two columns is a TableError."""
        matches = self.among(headings)
        for name, positions in matches.items():
            if len(positions) > 1:
                raise TableError(
                    f'{source}: columns {positions[0] + 1} and {positions[1] + 1} could both be "{name}". Rename one.'
                )
        return {name: matches[name][0] for name in self.names if name in matches}

    def values_in(self, values: Mapping[str, _Value]) -> dict[str, _Value]:
        """Those of the values that are wanted, under their wanted names. A name that two keys could be is left out."""
        keys = list(values)
        matches = self.among([clean(key) for key in keys])
        return {name: values[keys[positions[0]]] for name, positions in matches.items() if len(positions) == 1}

    def may_be_cell(self, heading: str) -> bool:
        """Whether a heading starts like that of one cell of a field, as "T_1850" and "T[0]" do."""
        return bool(self._cell_prefixes) and _folded(heading).startswith(self._cell_prefixes)

    def count_in(self, headings: Sequence[str]) -> int:
        """How many wanted columns these headings have."""
        return len(self.among(headings)) + sum(map(self.may_be_cell, headings))
