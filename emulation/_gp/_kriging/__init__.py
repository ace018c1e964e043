"""One output at exact inputs: kernels, trends, replicates, fitting, model selection and variance scaling."""

from ._checks import MAX_RUNS, MOST_EXACT, check_nugget_and_prior, checked_ranges, checked_runs
from ._choice import Fit, Option, choose_fit
from ._kernel_loops import FITTING
from ._kernels import Kernel, matern_polynomial
from ._kriging import LARGEST_SPREAD, Kriging, is_noise
from ._profile import Profile, ProfileBandwidth
from ._sites import count_sites, find_disagreement, site_numbers
from ._solve import safe_nugget
from ._trend import Basis, Term, TrendLike, check_formulas, renamed_term, spans, terms_of
from ._variance_scaling import VarianceScaling, variance_scaling

__all__ = [
    "FITTING",
    "LARGEST_SPREAD",
    "MAX_RUNS",
    "MOST_EXACT",
    "Basis",
    "Fit",
    "Kernel",
    "Kriging",
    "Option",
    "Profile",
    "ProfileBandwidth",
    "Term",
    "TrendLike",
    "VarianceScaling",
    "check_formulas",
    "check_nugget_and_prior",
    "checked_ranges",
    "checked_runs",
    "choose_fit",
    "count_sites",
    "find_disagreement",
    "is_noise",
    "matern_polynomial",
    "renamed_term",
    "safe_nugget",
    "site_numbers",
    "spans",
    "terms_of",
    "variance_scaling",
]
