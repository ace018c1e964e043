"""One output at exact inputs: kernels, trends, fitting and calibration."""

from ._calibration import variance_inflation
from ._fit import MAX_RUNS, automatic_nugget, check_nugget_and_prior, checked_ranges, checked_runs, fit_parameters
from ._formula import arithmetic, parsed
from ._kernels import FAR, Kernel, matern_polynomial
from ._kriging import LARGEST_SPREAD, Kriging
from ._smoothness import kernels_to_try, likeliest_kernel
from ._trend import Basis, Term, TrendLike, check_formulas, renamed, spans, terms_of

__all__ = [
    "FAR",
    "LARGEST_SPREAD",
    "MAX_RUNS",
    "Basis",
    "Kernel",
    "Kriging",
    "Term",
    "TrendLike",
    "arithmetic",
    "automatic_nugget",
    "check_formulas",
    "check_nugget_and_prior",
    "checked_ranges",
    "checked_runs",
    "fit_parameters",
    "kernels_to_try",
    "likeliest_kernel",
    "matern_polynomial",
    "parsed",
    "renamed",
    "spans",
    "terms_of",
    "variance_inflation",
]
