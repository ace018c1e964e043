"""Names that are not one word, such as "Flow [kg/s]": how they are written in a formula, a list or NAME=VALUE.

Any name may stand between backticks, with a backtick of its own doubled. A name that the reader knows may also stand
bare, wherever it cannot be taken for something else.
"""

import hashlib
import keyword
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

from ._vocabulary import CONSTANTS

QUOTED = r"`(?:[^`]|``)+`"
# The closing quote is optional, so that a search never starts again from each quote of a long, unclosed text.
_TEXT = r""""(?:[^"\\]|\\.)*+"?|'(?:[^'\\]|\\.)*+'?"""
# A whole word that is neither called as a function nor a keyword of one. Accents and signs such as the micro sign are
# parts of a word.
_WORD = r"(?<![\w.])(?>[\w\x80-\U0010ffff]+)(?!\s*+(?:\(|=(?!=)))"


def is_one_word(name: str) -> bool:
    """Whether a formula can hold this name as it is."""
    return name.isidentifier() and not keyword.iskeyword(name) and name not in CONSTANTS


def in_backticks(name: str) -> str:
    """The name between backticks."""
    return "`" + name.replace("`", "``") + "`"


def quoted(name: str) -> str:
    """The name as a formula holds it, which is between backticks unless it is one word."""
    return name if is_one_word(name) else in_backticks(name)


def unquoted(text: str) -> str:
    """The name that a text holds, which may be between backticks."""
    return text[1:-1].replace("``", "`") if re.fullmatch(QUOTED, text) else text


def any_of(names: Iterable[str]) -> str:
    """A pattern that matches the longest of these names, or nothing if there are none."""
    return "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True)) or "(?!)"


def _tokens(bare: Collection[str]) -> str:
    """A pattern for all in a formula that may be a name, and for the texts in it, which are none."""
    return rf"(?P<quoted>{QUOTED})|(?<![\w.])(?:{any_of(bare)})(?!\w)|(?P<text>{_TEXT})|(?P<word>{_WORD})"


def with_stand_ins(text: str, bare: Collection[str] = ()) -> tuple[str, dict[str, str]]:
    """Put a plain word in place of each name that Python's parser would refuse or respell.

    Those are the names in backticks, the `bare` ones, and any word that is not ASCII: the parser would turn the micro
    sign into a Greek mu. Return the new text, and the name that each word stands for.
    """
    stem = "name"
    if stem in text:
        stem += hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16] + "_"  # no text holds its own digest
    names: dict[str, str] = {}

    def replace(match: re.Match[str]) -> str:
        word = match["word"]
        if word and word.lower() in ("f", "fr", "rf") and text.startswith(("'", '"'), match.end()):
            return f"{word} "  # which spoils an f-string, since Python's time to parse one is the square of its length
        if match["text"] or (word and (word.isascii() or not word.isidentifier())):
            return match[0]
        stand_in = f"{stem}{len(names)}_"
        names[stand_in] = unquoted(match[0]) if match["quoted"] else match[0]
        return f" {stand_in} "

    return re.sub(_tokens(bare), replace, text).strip(), names


def outside_quotes(text: str) -> str:
    """A formula without its texts and its names in backticks, which may hold any character."""
    return re.sub(f"{QUOTED}|{_TEXT}", "", text)


def as_known(name: str, known: Collection[str]) -> str:
    """The known name that is meant: this one, or else the only one that differs just in Unicode's way to write it."""
    if name in known:
        return name
    alike = [each for each in known if unicodedata.normalize("NFKC", each) == unicodedata.normalize("NFKC", name)]
    return alike[0] if len(alike) == 1 else name


def respelt(text: str, new_names: Mapping[str, str], bare: Collection[str], variables: Collection[str]) -> str:
    """A formula with some of its names replaced, which are words, in backticks, or among the `bare` ones.

    A bare "pi" is a name only if it is among the `variables`.
    """

    def replace(match: re.Match[str]) -> str:
        name = as_known(unquoted(match[0]) if match["quoted"] else match[0], variables)
        word = match["word"]
        if match["text"] or (word and (not word.isidentifier() or keyword.iskeyword(word))):
            return match[0]
        if word in CONSTANTS and word not in variables:
            return repr(CONSTANTS[word]) if word in new_names.values() else word  # a variable is taking its name
        return quoted(new_names[name]) if name in new_names else match[0]

    return re.sub(_tokens(bare), replace, text)
