"""Variables: how a GaSP sees their values, and where the inputs may lie."""

from ._encoding import LINEAR, Encoding
from ._output_laws import OUTPUT_LAWS, SCALES, OutputLaw
from ._region import Axis, Joint, Region

__all__ = ["LINEAR", "OUTPUT_LAWS", "SCALES", "Axis", "Encoding", "Joint", "OutputLaw", "Region"]
