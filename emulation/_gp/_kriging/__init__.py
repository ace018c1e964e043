"""One output at exact inputs: kernels, trends, fitting and variance scaling."""

from ._choice import Fit, Option, choose
from ._fit import MAX_RUNS, MOST_EXACT, check_nugget_and_prior, checked_ranges, checked_runs, disagreement
from ._kernels import FITTING, Kernel, matern_polynomial
from ._kriging import LARGEST_SPREAD, Kriging, is_noise
from ._profile import Profile, Reach
from ._sites import site_numbers
from ._solve import safe_nugget
from ._trend import Basis, Term, TrendLike, check_formulas, renamed, spans, terms_of
from ._variance_scaling import calibration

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
    "Reach",
    "Term",
    "TrendLike",
    "calibration",
    "check_formulas",
    "check_nugget_and_prior",
    "checked_ranges",
    "checked_runs",
    "choose",
    "disagreement",
    "is_noise",
    "matern_polynomial",
    "renamed",
    "safe_nugget",
    "site_numbers",
    "spans",
    "terms_of",
]
