"""One GaSP as plain values, from which a few lines in another language can predict at exact inputs.

The report's explorer reads these keys, in `gasp.js`. A and b are the kriging weights and the trend's coefficients.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._expressions import formula_tree
from .._numerics import Array, Indices, read_only_copy
from ._kriging import Basis, Kriging, Profile, safe_nugget
from ._moments import Prediction
from ._posterior import ExactPosterior, Posterior, VarianceScale

# A blend of cells is sketched as one exact GaSP, through its means at this many of its runs.
_STAND_IN_RUNS = 1500

# Space-filling runs are sought among at most this many, which bounds the cost.
_MOST_CANDIDATES = 6000

# A table of variances is read as a profile, which smooths it over this many neighbours with next to no shrinkage.
_TABLE_NEIGHBOURS = 4
_TABLE_SHRINK = 1e-6

# Its values are numbers, text, arrays, None, and lists and dicts of these.
Sketch = dict[str, object]


class Sketchable(Protocol):
    """What a sketch reads of a GaSP."""

    @property
    def x(self) -> Array: ...

    @property
    def _solved(self) -> Posterior: ...

    @property
    def _level(self) -> VarianceScale: ...

    def mean(self, x: ArrayLike) -> Array: ...

    def predict(self, x: ArrayLike) -> Prediction: ...


def sketch_of(gp: Sketchable, most: int, typical: Array, outputs: int = 1) -> Sketch:
    """Describe a GaSP. Of several outputs, the first `outputs` are kept.

    With over `most` sites (distinct inputs), its variance is given only as a table of that at the `typical` points.
    """
    posterior = gp._solved
    exact = posterior if isinstance(posterior, ExactPosterior) else _exact_stand_in(gp)
    kriging = exact.kriging
    sketch = _sketch_of_mean(kriging, outputs)
    if exact is not posterior or len(kriging.u) > most:
        return sketch | {"table": _table_of_variances(gp, kriging, typical)}
    has_noise = kriging.noisy or kriging.noise is not None
    return sketch | {
        "diagonal": kriging.solution.diagonal,
        "prior": kriging.prior_variance,
        "variance": gp._level.variance,
        "nugget": kriging.nugget if has_noise else 0.0,
        "noise": _sketch_of_profile(kriging.noise),
        "local": _sketch_of_profile(exact.local_profile(gp._level)),
    }


def space_filling_rows(x: Array, count: int) -> Indices:
    """Pick this many rows of x (m, p), each as far as possible from those before it. Very many are picked at random."""
    shuffled = np.random.default_rng(0).permutation(len(x))
    if count > _MOST_CANDIDATES / 2:
        return np.sort(shuffled[:count])
    candidates = shuffled[:_MOST_CANDIDATES]
    span = np.ptp(x, axis=0)
    points = x[candidates] / np.where(span > 0, span, 1.0)
    # The first pick is the furthest from the centre, and so on an edge. The offset is above any squared distance
    # between two points, so it has no say in later picks.
    offset = 4 * x.shape[1]
    to_nearest_pick = np.square(points - points.mean(axis=0)).sum(axis=1) + offset
    picks = []
    for _ in range(count):
        pick = int(to_nearest_pick.argmax())
        picks.append(pick)
        to_nearest_pick = np.minimum(to_nearest_pick, np.square(points - points[pick]).sum(axis=1))
        to_nearest_pick[pick] = -1.0  # below the zero of its replicates, so that it is not picked twice
    return np.sort(candidates[picks])


def _exact_stand_in(gp: Sketchable) -> ExactPosterior:
    """Make an exact posterior that interpolates the GaSP's mean at some of its runs."""
    x = gp.x[space_filling_rows(gp.x, _STAND_IN_RUNS)]
    given = gp._solved.hyperparameters
    nugget = safe_nugget(len(x), given.kernel.peak(x.shape[1]))
    return ExactPosterior(replace(given, nugget=nugget, noise=None), read_only_copy(x), read_only_copy(gp.mean(x)))


def _sketch_of_mean(kriging: Kriging, outputs: int) -> Sketch:
    def row_for_each_output(weights: Array) -> Array:
        return kriging.spread * weights.reshape(len(weights), -1)[:, :outputs].T

    return {
        "polynomial": kriging.kernel.polynomial,
        "form": kriging.kernel.form,
        "x": kriging.sites.x,
        "scale": kriging.scale,
        "trend": _sketch_of_trend(kriging.basis),
        "A": row_for_each_output(kriging.solution.A),
        "b": row_for_each_output(kriging.solution.b),
        "centre": kriging.centre,
    }


def _sketch_of_trend(basis: Basis) -> list[list[object]]:
    """Describe each basis function after the constant as [its formula's tree, its centre, its scale]."""
    trees: list[object] = [["column", k] for k in basis.linear]
    trees += [formula_tree(str(term), basis.names) for term in basis.others]
    kept = zip(basis.kept, basis.centre, basis.scale, strict=True)
    return [[trees[column], centre, scale] for column, centre, scale in kept]


def _sketch_of_profile(profile: Profile | None) -> Sketch | None:
    if profile is None:
        return None
    errors = profile.errors
    bandwidth = profile.bandwidth
    is_measured = np.isfinite(errors.units)
    if bandwidth.along is not None:
        is_measured &= np.arange(len(errors.units)) == bandwidth.along
    return {
        "x": errors.x,
        "scale": np.where(is_measured, 1 / errors.units, 0.0),
        "sizes": errors.sizes[:, 0],
        "counts": errors.counts,
        "neighbours": min(bandwidth.neighbours, len(errors.x) - 1),
        "shrink": bandwidth.shrink,
        "least": bandwidth.least_factor,
    }


def _table_of_variances(gp: Sketchable, kriging: Kriging, x: Array) -> Sketch:
    """Describe the GaSP's variances at the points x, in the form of a profile."""
    return {
        "x": x,
        "scale": kriging.scale,
        "sizes": np.sqrt(gp.predict(x).variance),
        "counts": np.ones(len(x)),
        "neighbours": min(_TABLE_NEIGHBOURS, len(x) - 1),
        "shrink": _TABLE_SHRINK,
        "least": 0.0,
    }
