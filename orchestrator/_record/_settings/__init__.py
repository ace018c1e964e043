"""A campaign's settings and limits, each declared once and offered as a keyword, a file key and a flag."""

from ._limits import Limits
from ._options import keywords, optional, whole
from ._settings import DEFAULT_SCALE, EmulatorSettings, Settings, as_stored

__all__ = ["DEFAULT_SCALE", "EmulatorSettings", "Limits", "Settings", "as_stored", "keywords", "optional", "whole"]
