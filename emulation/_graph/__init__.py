"""GaSPs wired into a graph, between natural values and a GaSP's columns."""

from ._encoding import Encoding
from ._linked import LinkedGaSP, require_linked
from ._node import Node
from ._points import labelled
from ._propagated import Propagated
from ._region import Axis, Region
from ._storage import replacing
from ._training import Emulator

__all__ = [
    "Axis",
    "Emulator",
    "Encoding",
    "LinkedGaSP",
    "Node",
    "Propagated",
    "Region",
    "labelled",
    "replacing",
    "require_linked",
]
