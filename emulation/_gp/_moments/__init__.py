"""One output under normal inputs: Theorem 3.1, by expansion or by pairs of runs, and correlated inputs."""

from ._cubature import propagate_radial, rule, spread_out
from ._dependent import checked_covariance, propagate_correlated
from ._local import localised, root_of
from ._moments import Moments, Prediction, gather
from ._nodes import moments_of, slopes_by_stein, variance_of_averages
from ._propagate import LINKING, LINKING_MATERN, LINKING_SQUARED_EXPONENTIAL, Expectations, propagate_independent
from ._slopes import mean_slopes

__all__ = [
    "LINKING",
    "LINKING_MATERN",
    "LINKING_SQUARED_EXPONENTIAL",
    "Expectations",
    "Moments",
    "Prediction",
    "checked_covariance",
    "gather",
    "localised",
    "mean_slopes",
    "moments_of",
    "propagate_correlated",
    "propagate_independent",
    "propagate_radial",
    "root_of",
    "rule",
    "slopes_by_stein",
    "spread_out",
    "variance_of_averages",
]
