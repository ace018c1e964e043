"""The classes with which a package tells its users of a fault in their labelled data."""

from typing import NamedTuple


class Complaints(NamedTuple):
    """Each package has its own released error and warning, so it passes them in."""

    error: type[Exception]
    warning: type[Warning]
