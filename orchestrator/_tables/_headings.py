"""Matching a table's headings to the names that are wanted."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

from .._errors import CampaignError


def clean(heading: object) -> str:
    """A heading without its byte-order mark, quotes and outer spaces, and with its accents in one standard form."""
    return unicodedata.normalize("NFC", str(heading).replace("\ufeff", "").strip().strip("\"'").strip())


class WantedNames:
    """The names that are wanted, indexed so that many lines can be searched for them quickly."""

    def __init__(self, names: Iterable[str]) -> None:
        # For each case-folded heading, the names that fold to it, each with its exact heading.
        self._by_folded: dict[str, dict[str, str]] = {}
        for name in names:
            self._by_folded.setdefault(clean(name).casefold(), {})[name] = clean(name)

    def among(self, headings: Sequence[str]) -> dict[str, list[int]]:
        """The positions of each name's headings. One in another case serves only if no other name could claim it."""
        positions_by_folded = defaultdict(list)
        for position, heading in enumerate(headings):
            positions_by_folded[heading.casefold()].append(position)

        found: dict[str, list[int]] = {}
        for folded, positions in positions_by_folded.items():
            names = self._by_folded.get(folded)
            if not names:
                continue
            exact = {name: [k for k in positions if headings[k] == heading] for name, heading in names.items()}
            unmatched = [name for name in names if not exact[name]]
            if len(unmatched) == 1:
                exact[unmatched[0]] = [k for k in positions if headings[k] not in names.values()]
            found |= {name: matches for name, matches in exact.items() if matches}
        return found


def positions_of(headings: Sequence[str], names: Sequence[str], source: str) -> dict[str, int]:
    """The column of each of these names that the table has. A name with two columns is refused."""
    matches = WantedNames(names).among(headings)
    for name, positions in matches.items():
        if len(positions) > 1:
            raise CampaignError(
                f'{source}: columns {positions[0] + 1} and {positions[1] + 1} could both be "{name}". Rename one.'
            )
    return {name: matches[name][0] for name in names if name in matches}
