"""Output models wired into a graph, and predictions through it."""

from ._error_sources import ErrorSource, error_sources
from ._gradient import Gradients
from ._linked import LinkedGaSP, require_linked
from ._loops import Loop, Solution, surveys
from ._node import Node
from ._points import labelled
from ._propagated import Cells, Propagated, blanked
from ._source_covariance import SourceCovariance
from ._storage import replacing

__all__ = [
    "Cells",
    "ErrorSource",
    "Gradients",
    "LinkedGaSP",
    "Loop",
    "Node",
    "Propagated",
    "Solution",
    "SourceCovariance",
    "blanked",
    "error_sources",
    "labelled",
    "replacing",
    "require_linked",
    "surveys",
]
