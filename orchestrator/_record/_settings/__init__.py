"""A campaign's settings and limits, each declared once and offered as a keyword, a file key and a flag."""

from ._limits import Limits
from ._options import checked_int, keywords, optional_type
from ._settings import DEFAULT_SCALE, EmulatorSettings, Settings, plain_values, to_stored_form

__all__ = [
    "DEFAULT_SCALE",
    "EmulatorSettings",
    "Limits",
    "Settings",
    "checked_int",
    "keywords",
    "optional_type",
    "plain_values",
    "to_stored_form",
]
