"""What an imported table was read from, for a second look at a column that an import does not otherwise read."""

import os
from typing import NamedTuple

from ..._errors import CampaignError
from ..._tables import MISSING, read_table


class Source(NamedTuple):
    """A file, or a table in memory."""

    data: object
    is_folder: bool  # whether it comes straight from another campaign, so that nobody has edited it

    def distinct_cells(self, name: str) -> set[str]:
        """Return the texts in a column, but for blanks. There are none if it cannot be read as one column."""
        if isinstance(self.data, str | os.PathLike) and not os.path.isfile(self.data):  # a pipe is read only once
            return set()
        try:
            cells = read_table(self.data, [], [name]).texts.get(name, ())
        except CampaignError:
            return set()
        return {cell for cell in cells if cell.lower() not in MISSING}
