"""The Gaussian process of one output: its fit, its predictions, and its moments under uncertain inputs.

Each entry builds on those before it:

_kriging     kernels, trends, fitting and prediction at exact inputs
_moments     the moments of the output under normal inputs
_posterior   one interface to those two, for runs that are solved exactly or as a blend over cells
_sketch      a posterior as plain values, for the report's explorer
_gasp        `GaSP`, the public face
_latent      a `GaSP` of runs that give only a bound, a sign or a count
_jumps       which runs lie on the same smooth piece of an output that jumps
"""

from ._gasp import GaSP
from ._jumps import regimes_of
from ._kriging import FITTING, MAX_RUNS, MOST_EXACT, Kernel, checked_runs, site_numbers
from ._latent import Intervals, LatentExtent, LatentFit, Likelihood, QuadratureLikelihood, Tilted, fit_latent
from ._moments import (
    LINKING,
    LINKING_MATERN,
    LINKING_SQUARED_EXPONENTIAL,
    Moments,
    Prediction,
    covariance_root,
    cubature_rule,
    points_at_nodes,
    uncertain_inputs,
    variances_of,
)
from ._sketch import sketch_of, space_filling_rows

__all__ = [
    "FITTING",
    "LINKING",
    "LINKING_MATERN",
    "LINKING_SQUARED_EXPONENTIAL",
    "MAX_RUNS",
    "MOST_EXACT",
    "GaSP",
    "Intervals",
    "Kernel",
    "LatentExtent",
    "LatentFit",
    "Likelihood",
    "Moments",
    "Prediction",
    "QuadratureLikelihood",
    "Tilted",
    "checked_runs",
    "covariance_root",
    "cubature_rule",
    "fit_latent",
    "points_at_nodes",
    "regimes_of",
    "site_numbers",
    "sketch_of",
    "space_filling_rows",
    "uncertain_inputs",
    "variances_of",
]
