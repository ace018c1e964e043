"""Names that are not one word, such as "Flow [kg/s]": how they are written in a formula, a list or NAME=VALUE.

Any name may stand between backticks, with a backtick of its own doubled. A name that the reader knows may also stand
bare, wherever it cannot be taken for something else.
"""

import keyword
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

_QUOTED = r"`(?:[^`]|``)+`"
_TEXT = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
# A whole word that is not called as a function. Accents and signs such as the micro sign are parts of a word.
_WORD = r"(?<![\w.])(?>[\w\x80-\U0010ffff]+)(?!\s*\()"


def is_one_word(name: str) -> bool:
    """Whether a formula can hold this name as it is."""
    return name.isidentifier() and not keyword.iskeyword(name)


def in_backticks(name: str) -> str:
    """The name between backticks."""
    return "`" + name.replace("`", "``") + "`"


def quoted(name: str) -> str:
    """The name as a formula holds it, which is between backticks unless it is one word."""
    return name if is_one_word(name) else in_backticks(name)


def _unquoted(text: str) -> str:
    return text[1:-1].replace("``", "`") if re.fullmatch(_QUOTED, text) else text


def _any_of(names: Iterable[str]) -> str:
    """A pattern that matches the longest of these names, or nothing if there are none."""
    return "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True)) or "(?!)"


def _tokens(bare: Collection[str]) -> str:
    """A pattern for all in a formula that may be a name, and for the texts in it, which are none."""
    return rf"(?P<quoted>{_QUOTED})|(?<![\w.])(?:{_any_of(bare)})(?!\w)|(?P<text>{_TEXT})|(?P<word>{_WORD})"


def with_stand_ins(text: str, bare: Collection[str] = ()) -> tuple[str, dict[str, str]]:
    """Put a plain word in place of each name that Python's parser would refuse or respell.

    Those are the names in backticks, the `bare` ones, and any word that is not ASCII: the parser would turn the micro
    sign into a Greek mu. Return the new text, and the name that each word stands for.
    """
    stem = "name"
    while stem in text:
        stem += "_"
    names: dict[str, str] = {}

    def replace(match: re.Match[str]) -> str:
        word = match["word"]
        if match["text"] or (word and (word.isascii() or not word.isidentifier())):
            return match[0]
        stand_in = f"{stem}{len(names)}_"
        names[stand_in] = _unquoted(match[0]) if match["quoted"] else match[0]
        return f" {stand_in} "

    return re.sub(_tokens(bare), replace, text).strip(), names


def as_known(name: str, known: Collection[str]) -> str:
    """The known name that is meant: this one, or else the only one that differs just in Unicode's way to write it."""
    if name in known:
        return name
    alike = [each for each in known if unicodedata.normalize("NFKC", each) == unicodedata.normalize("NFKC", name)]
    return alike[0] if len(alike) == 1 else name


def respelt(text: str, new_names: Mapping[str, str], bare: Collection[str]) -> str:
    """A formula with some of its names replaced, which are words, in backticks, or among the `bare` ones."""

    def replace(match: re.Match[str]) -> str:
        name = as_known(_unquoted(match[0]) if match["quoted"] else match[0], new_names)
        is_name = not match["text"] and (match["word"] is None or is_one_word(match[0]))
        return quoted(new_names[name]) if is_name and name in new_names else match[0]

    return re.sub(_tokens(bare), replace, text)


def split_names(text: str, known: Collection[str] = ()) -> list[str]:
    """The names in a list such as "E, nu". A name that holds a comma is one of the `known`, or is in backticks."""
    items = re.finditer(rf"(?:^|,)\s*({_any_of(known)}|{_QUOTED}|[^,]*?)\s*(?=,|$)", text)
    return [as_known(item[1] if item[1] in known else _unquoted(item[1]), known) for item in items]


def joined_names(names: Iterable[str], known: Collection[str] = ()) -> str:
    """Text from which `split_names` gets these names back. It has backticks only if it would be misread without."""
    names = list(names)
    plain = ", ".join(names)
    return plain if split_names(plain, known) == names else ", ".join(map(in_backticks, names))


def split_assignment(text: str, known: Collection[str] = ()) -> tuple[str, str] | None:
    """The two sides of NAME=VALUE, or None if there is no "=". The left is one name, or several with commas between.

    A name that holds "=" is one of the `known`, or is in backticks.
    """
    name = rf"\s*(?:{_any_of(known)}|{_QUOTED}|[^,=]*?)\s*(?=[,=])"
    match = re.fullmatch(rf"((?>{name})(?:,(?>{name}))*)=(.*)", text, re.DOTALL)
    if not match:
        return None
    names = split_names(match[1].strip(), known)
    return names[0] if len(names) == 1 else joined_names(names, known), match[2].strip()
