"""GaSPs wired into a graph, between natural values and a GaSP's columns."""

from ._encoding import LINEAR, Encoding
from ._gradient import Gradients
from ._linked import LinkedGaSP, require_linked
from ._loop import Loop, Solution
from ._node import Node
from ._points import labelled
from ._propagated import Propagated, blanked
from ._region import Axis, Joint, Region
from ._storage import replacing
from ._survey import Survey, surveys
from ._training import Emulator

__all__ = [
    "LINEAR",
    "Axis",
    "Emulator",
    "Encoding",
    "Gradients",
    "Joint",
    "LinkedGaSP",
    "Loop",
    "Node",
    "Propagated",
    "Region",
    "Solution",
    "Survey",
    "blanked",
    "labelled",
    "replacing",
    "require_linked",
    "surveys",
]
