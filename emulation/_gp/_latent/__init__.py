"""Latent GaSPs, for runs that give only a bound, a sign or a count. Each entry builds on those before it:

_likelihood   what runs say of the latent: the interface, and a base for smooth densities
_intervals    runs that place the latent in an interval
_ep           expectation propagation, which turns runs into pseudo-runs under given parameters
_search       the parameters that maximise its marginal likelihood
_subset       which runs to use, when there are thousands
_fit          `fit_latent` and `LatentFit`
"""

from ._ep import Parameters, Runs, scaled_sites, settle
from ._fit import LatentFit, fit_latent
from ._intervals import Intervals
from ._likelihood import LatentExtent, Likelihood, QuadratureLikelihood, Tilted

__all__ = [
    "Intervals",
    "LatentExtent",
    "LatentFit",
    "Likelihood",
    "Parameters",
    "QuadratureLikelihood",
    "Runs",
    "Tilted",
    "fit_latent",
    "scaled_sites",
    "settle",
]
