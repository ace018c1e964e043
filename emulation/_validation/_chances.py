"""Scores of predicted probabilities: of classes, of lying on a bound, and of a run's success.

Shapes: there are n runs and K classes. A run with no value, or no prediction, has NaN.
"""

import numpy as np

from .._numerics import Array

# Probabilities are compared with frequencies in this many bins of equal width, as is usual.
_BINS = 10
# A class's counterpart of an interval holds at least this much of the probability.
_COVERED = 0.95


def class_scores(observed: Array, probabilities: Array) -> dict[str, float]:
    """Score probabilities (n, K) against the observed positions (n,). A run with no prediction is not covered."""
    given = ~np.isnan(observed)
    compared = given & ~np.isnan(probabilities).any(axis=1)
    if not compared.any():
        return dict.fromkeys(["misclassified", "brier_score", "calibration_error"], np.nan) | {"coverage": 0.0}
    probabilities = probabilities[compared]
    happened = observed[compared, None] == np.arange(probabilities.shape[1])
    of_observed = probabilities[happened]
    # The 95% set takes the likeliest classes first, so it has any class whose betters add up to less than 95%.
    of_likelier = np.where(probabilities > of_observed[:, None], probabilities, 0.0).sum(axis=1)
    return {
        "coverage": float(np.count_nonzero(of_likelier < _COVERED) / given.sum()),
        "misclassified": float(np.mean(probabilities.argmax(axis=1) != observed[compared])),
        "brier_score": float(np.square(probabilities - happened).sum(axis=1).mean()),
        "calibration_error": _calibration_error(probabilities, happened),
    }


def _calibration_error(probabilities: Array, happened: Array) -> float:
    """Return the mean gap between a class's probability and its frequency in the runs with about that probability."""
    bins = np.minimum(probabilities * _BINS, _BINS - 1).astype(int) + _BINS * np.arange(probabilities.shape[1])
    gaps = np.bincount(bins.ravel(), (probabilities - happened).ravel())
    return float(np.abs(gaps).sum() / probabilities.size)


def bound_scores(on_bound: Array, chance: Array) -> dict[str, float]:
    """Score the chances (n,) of lying on a bound, against 1 for each run that did and 0 for each that did not."""
    scores = class_scores(on_bound, np.column_stack([1 - chance, chance]))
    return {"at_bound_misjudged": scores["misclassified"], "at_bound_brier_score": scores["brier_score"]}
