"""Output models wired into a graph, and predictions through it."""

from ._error_sources import ErrorSource, by_process, error_sources
from ._formulas import CloudSpread, chain_through_readers, route
from ._gradient import Gradients
from ._linked import LinkedGaSP, require_linked
from ._loops import Loop, Solution, surveys
from ._node import Node
from ._points import as_data_arrays
from ._propagated import CellsOfEmulator, Propagated, nan_where_unsolved
from ._readouts import belief_of
from ._restoring import latent_runs, restored_latent_field, restored_latent_output
from ._results import Statistics, infinite_at_poles, natural_values
from ._shared_errors import JointDraws, shared_parts
from ._source_covariance import SharedError, SourceCovariance
from ._storage import replacing
from ._success import EXPECTED_TO_WORK, HOPELESS, SUCCESS, SystemSuccess
from ._variance_terms import covariance_of

__all__ = [
    "EXPECTED_TO_WORK",
    "HOPELESS",
    "SUCCESS",
    "CellsOfEmulator",
    "CloudSpread",
    "ErrorSource",
    "Gradients",
    "JointDraws",
    "LinkedGaSP",
    "Loop",
    "Node",
    "Propagated",
    "SharedError",
    "Solution",
    "SourceCovariance",
    "Statistics",
    "SystemSuccess",
    "as_data_arrays",
    "belief_of",
    "by_process",
    "chain_through_readers",
    "covariance_of",
    "error_sources",
    "infinite_at_poles",
    "latent_runs",
    "nan_where_unsolved",
    "natural_values",
    "replacing",
    "require_linked",
    "restored_latent_field",
    "restored_latent_output",
    "route",
    "shared_parts",
    "surveys",
]
