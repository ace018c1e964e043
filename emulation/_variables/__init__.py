"""Variables: how a GaSP sees their values, and where the inputs may lie."""

from ._encoding import LINEAR, SCALES, Encoding
from ._region import Axis, Joint, Region

__all__ = ["LINEAR", "SCALES", "Axis", "Encoding", "Joint", "Region"]
