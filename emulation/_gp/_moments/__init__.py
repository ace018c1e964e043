"""The moments of one output whose inputs are normal: Theorem 3.1 of the paper, and the cases that it does not cover."""

from ._black_box import black_box_mean_slopes, black_box_moments, black_box_variance_from
from ._correlated import propagate_correlated
from ._covariance import checked_covariance, covariance_root, uncertain_inputs, variances_of
from ._cubature import cubature_rule, points_at_nodes, propagate_radial
from ._independent import LINKING, LINKING_MATERN, LINKING_SQUARED_EXPONENTIAL, Expectations, propagate_independent
from ._profiles import with_profiles_and_noise
from ._results import Moments, Prediction, gather_moments
from ._slopes import mean_slopes

__all__ = [
    "LINKING",
    "LINKING_MATERN",
    "LINKING_SQUARED_EXPONENTIAL",
    "Expectations",
    "Moments",
    "Prediction",
    "black_box_mean_slopes",
    "black_box_moments",
    "black_box_variance_from",
    "checked_covariance",
    "covariance_root",
    "cubature_rule",
    "gather_moments",
    "mean_slopes",
    "points_at_nodes",
    "propagate_correlated",
    "propagate_independent",
    "propagate_radial",
    "uncertain_inputs",
    "variances_of",
    "with_profiles_and_noise",
]
