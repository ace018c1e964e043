"""Names that are not one word, in a constraint. `emulation/_expressions/_quoting.py` gives the rules."""

import re
import unicodedata
from collections.abc import Collection

_QUOTED = r"`(?P<quoted>(?:[^`]|``)+)`"
_TEXT = r"""(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_WORD = r"(?<![\w.])(?P<word>(?>[\w\x80-\U0010ffff]+))(?!\s*\()"


def with_stand_ins(text: str, bare: Collection[str]) -> tuple[str, dict[str, str]]:
    """The text with a plain word for each name that Python's parser would refuse or respell, and those names."""
    stem = "name"
    while stem in text:
        stem += "_"
    longest_first = [rf"(?<![\w.]){re.escape(name)}(?!\w)" for name in sorted(bare, key=len, reverse=True)]
    names: dict[str, str] = {}

    def replace(match: re.Match[str]) -> str:
        word = match["word"]
        if match["text"] or (word and (word.isascii() or not word.isidentifier())):
            return match[0]
        stand_in = f"{stem}{len(names)}_"
        names[stand_in] = match["quoted"].replace("``", "`") if match["quoted"] else match[0]
        return f" {stand_in} "

    return re.sub("|".join([_QUOTED, *longest_first, _TEXT, _WORD]), replace, text).strip(), names


def as_known(name: str, known: Collection[str]) -> str:
    """The known name that is meant: this one, or else the only one that differs just in Unicode's way to write it."""
    alike = [each for each in known if unicodedata.normalize("NFKC", each) == unicodedata.normalize("NFKC", name)]
    return alike[0] if len(alike) == 1 else name
