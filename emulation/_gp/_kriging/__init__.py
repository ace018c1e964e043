"""One output at exact inputs: kernels, trends, replicates, fitting, model selection and variance scaling."""

from ._checks import MAX_RUNS, MOST_EXACT, check_nugget_and_prior, checked_ranges, checked_runs
from ._choice import Allowed, Fit, Option, choose_fit, least_noise_gain, smoothness_penalty
from ._kernel_loops import FITTING
from ._kernels import Kernel, matern_polynomial
from ._kriging import LARGEST_SPREAD, Kriging, is_noise, standardise
from ._parameter_posterior import log_jointly_robust
from ._parameters import default_ranges
from ._profile import Profile, ProfileBandwidth
from ._sites import Sites, count_sites, find_disagreement, site_numbers
from ._solve import Solution, safe_nugget
from ._trend import Basis, Term, TrendLike, check_formulas, renamed_term, spans, terms_of
from ._variance_scaling import VarianceScaling, variance_scaling

__all__ = [
    "FITTING",
    "LARGEST_SPREAD",
    "MAX_RUNS",
    "MOST_EXACT",
    "Allowed",
    "Basis",
    "Fit",
    "Kernel",
    "Kriging",
    "Option",
    "Profile",
    "ProfileBandwidth",
    "Sites",
    "Solution",
    "Term",
    "TrendLike",
    "VarianceScaling",
    "check_formulas",
    "check_nugget_and_prior",
    "checked_ranges",
    "checked_runs",
    "choose_fit",
    "count_sites",
    "default_ranges",
    "find_disagreement",
    "is_noise",
    "least_noise_gain",
    "log_jointly_robust",
    "matern_polynomial",
    "renamed_term",
    "safe_nugget",
    "site_numbers",
    "smoothness_penalty",
    "spans",
    "standardise",
    "terms_of",
    "variance_scaling",
]
