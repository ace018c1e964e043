"""One GaSP as plain values, from which a few lines in another language can predict at exact inputs."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._expressions import formula_tree
from .._numerics import Array, Indices
from ._exact import Exact
from ._gasp import GaSP
from ._kriging import Kernel, Kriging, Profile, safe_nugget

_STAND_IN = 1500  # runs, in place of a blend of cells
_SEARCHED = 6000  # runs, among which those are spread
_NEIGHBOURS, _SHRINK = 4, 1e-6  # of a table of variances


def spread_rows(gp: GaSP, count: int) -> Indices:
    """Some of its runs, each as far as it can be from those before it. Of very many, they are chosen at random."""
    rows, span = np.random.default_rng(0).permutation(len(gp.x)), np.ptp(gp.x, axis=0)
    if count > _SEARCHED / 2:
        return np.sort(rows[:count])
    unit = gp.x[rows := rows[:_SEARCHED]] / np.where(span > 0, span, 1.0)
    nearest, chosen = np.square(unit - unit.mean(axis=0)).sum(axis=1) + 4 * unit.shape[1], []  # from an edge
    for _ in range(count):
        chosen.append(last := int(nearest.argmax()))
        nearest = np.minimum(nearest, np.square(unit - unit[last]).sum(axis=1))
        nearest[last] = -1.0  # below that of its replicates
    return np.sort(rows[chosen])


def _exact(gp: GaSP) -> Exact:
    """Its own, or one through its means at some of its runs."""
    if gp.in_cells:
        x = gp.x[spread_rows(gp, _STAND_IN)]
        nugget = safe_nugget(len(x), Kernel.named(gp.kernel, gp.form).peak(len(gp.names)))
        gp = replace(gp, x=x, y=gp.mean(x), nugget=nugget, local=None, noise=None, pending=0)
    assert isinstance(gp._solved, Exact)
    return gp._solved


def _profile(profile: Profile | None) -> dict[str, Any] | None:
    if profile is None:
        return None
    errors, reach = profile.errors, profile.reach
    used = np.isfinite(errors.units) & (reach.along is None or np.arange(len(errors.units)) == reach.along)
    return {
        "x": errors.x,
        "scale": np.where(used, 1 / errors.units, 0.0),
        "sizes": errors.sizes[:, 0],
        "counts": errors.counts,
        "neighbours": min(reach.neighbours, len(errors.x) - 1),
        "shrink": reach.shrink,
        "least": float(reach.only_widens),
    }


def _table(gp: GaSP, kriging: Kriging, x: Array) -> dict[str, Any]:
    """Its variances at x, in the form of a profile."""
    sizes = {"x": x, "scale": kriging.scale, "sizes": np.sqrt(gp.predict(x).variance), "counts": np.ones(len(x))}
    return sizes | {"neighbours": min(_NEIGHBOURS, len(x) - 1), "shrink": _SHRINK, "least": 0.0}


def sketch_of(gp: GaSP, most: int, typical: Array, outputs: int = 1) -> dict[str, Any]:
    """With over `most` sites, its variance is only a table of that at the `typical` points.

    Of several outputs, the first `outputs` are kept.
    """
    exact = _exact(gp)
    kriging, solution, basis = exact.kriging, exact.kriging.solution, exact.kriging.basis
    terms = [*(["column", k] for k in basis.linear), *(formula_tree(str(term), gp.names) for term in basis.others)]
    described = {
        "polynomial": kriging.kernel.polynomial,
        "form": "additive" if kriging.kernel.additive else "radial" if kriging.kernel.radial else "product",
        "x": kriging.sites.x,
        "scale": kriging.scale,
        "trend": [[terms[k], c, s] for k, c, s in zip(basis.kept, basis.centre, basis.scale, strict=True)],
        "A": kriging.spread * solution.A.reshape(len(solution.A), -1)[:, :outputs].T,
        "b": kriging.spread * solution.b.reshape(len(solution.b), -1)[:, :outputs].T,
        "centre": kriging.centre,
    }
    if gp.in_cells or len(kriging.u) > most:
        return described | {"table": _table(gp, kriging, typical)}
    return described | {
        "diagonal": solution.diagonal,
        "prior": kriging.prior,
        "variance": gp.variance,
        "nugget": kriging.nugget * (kriging.noisy or kriging.noise is not None),
        "noise": _profile(kriging.noise),
        "local": _profile(exact._profile(gp._level)),
    }
