"""The outputs that are looked for in what a program wrote."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

_Found = TypeVar("_Found")

# A message about a missing output quotes this many characters from the end of the text.
_MOST_QUOTED = 200


class Wanted:
    """The names of the outputs that are wanted. A program may spell one in another case, where that is unambiguous."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._by_folded = _by_folded_case(names)

    def among(self, values: Mapping[str, _Found]) -> dict[str, _Found]:
        """Those of the values that are wanted, under the outputs' own names."""
        found = {}
        for folded, keys in _by_folded_case(values).items():
            names = self._by_folded.get(folded, [])
            for name in names:
                if name in values:
                    found[name] = values[name]
                elif len(keys) == len(names) == 1:
                    found[name] = values[keys[0]]
        return found

    def named_in(self, words: Iterable[str]) -> list[str]:
        """The outputs that are among these words."""
        return list(self.among(dict.fromkeys(words)))


def _by_folded_case(names: Iterable[str]) -> dict[str, list[str]]:
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(name.casefold(), []).append(name)
    return spellings


def quote_ending(text: str) -> str:
    """A sentence that quotes the end of a text in which an output was not found."""
    return f'It ends: "{text.strip()[-_MOST_QUOTED:]}"' if text.strip() else "It is empty."
