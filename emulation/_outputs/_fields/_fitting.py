"""Fitting the GaSPs of a field's coefficients: one for each leading component, and one that the rest share.

A *field* is a variable that is an array. Its *leading* principal components each have a GaSP, and the *rest* is all
that they leave. The *minor* components are all but the first.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..._gp import GaSP
from ..._numerics import Array
from ._components import Decomposition
from ._shared import SharedGaSP

# The first component's form serves the whole field, so the radial one must gain this much log likelihood.
_RADIAL_GAIN = 10.0

# The runs do not resolve a field whose first component has leave-one-out errors above this fraction of its spread.
_UNRESOLVED_ERROR = 0.05

# That is only judged from this many runs on, since any field is missed by that much at first.
_UNRESOLVED_FROM = 30

# Few runs cannot find many length scales. Below this many for each input and as many again, the minor components
# are offered one kernel.
_RUNS_FOR_OWN_KERNELS = 25

# They keep their own kernels if those make the leave-one-out error this many times smaller. That error flatters the
# fit with more parameters, so a small gain is not enough.
_CLEARLY_BETTER = 1.5

AnyGaSP = TypeVar("AnyGaSP", bound=GaSP)


@dataclass(frozen=True, slots=True, eq=False)
class CoefficientFits:
    """The GaSPs of a field, as `FieldGaSP` holds them."""

    leading: tuple[GaSP, ...]
    rest: SharedGaSP | None
    smoothed: bool


def fit_coefficients(
    x: ArrayLike, runs: Decomposition, settings: Mapping[str, Any], start: CoefficientFits | None, *, trusted: bool
) -> CoefficientFits:
    """Fit each GaSP under the `settings` of `GaSP.fit`, from its counterpart in `start` or else from the one before.

    `start` is `trusted` if it has the same components. The minor ones then need only a nudge.
    """
    settings = dict(settings)
    first_scores = runs.scores[:, 0]
    first = _fit_first(x, first_scores, settings, start.leading[0] if start else None, trusted=trusted)
    settings["form"] = first.form
    smoothed = False
    if settings.get("nugget") == "auto" and (first.noisy or _is_unresolved(first)):
        # Chasing each run of such a field costs accuracy between the runs, even where no noise can be proved.
        settings["nugget"] = "estimate"
        smoothed = not first.noisy
        if smoothed:
            first = GaSP.fit(x, first_scores, **settings)

    leading = [first]
    for k in range(1, runs.scores.shape[1]):
        near = start.leading[k] if start and k < len(start.leading) else leading[-1]
        leading.append(GaSP.fit(x, runs.scores[:, k], start=near, trusted=trusted, **settings))
    rest = None
    if runs.rest_scores.size:
        near = start.rest if start and start.rest else leading[-1]
        rest = SharedGaSP.fit(x, runs.rest_scores, start=near, trusted=trusted, **settings)

    pooled = _pooled_fit([*leading[1:], rest] if rest else leading[1:], settings)
    if pooled:
        leading[1:] = [_with_kernel_of(pooled, gp) for gp in leading[1:]]
        rest = _with_kernel_of(pooled, rest) if rest else None
    return CoefficientFits(tuple(leading), rest, smoothed)


def _fit_first(x: ArrayLike, y: Array, settings: Mapping[str, Any], start: GaSP | None, *, trusted: bool) -> GaSP:
    """Fit the first component, and with it choose the form of the whole field if that is "auto"."""

    def fit(form: str) -> GaSP:
        return GaSP.fit(x, y, start=start, **{**settings, "form": form})

    if settings.get("form") != "auto":
        return GaSP.fit(x, y, start=start, **settings)
    if start and trusted:
        return fit(start.form)
    product = fit("product")
    radial = fit("radial")
    return radial if radial.evidence > product.evidence + _RADIAL_GAIN else product


def _is_unresolved(gp: GaSP) -> bool:
    """Say whether a GaSP with a fair number of runs still misses them widely."""
    if len(gp.y) < _UNRESOLVED_FROM or not gp.can_leave_out:
        return False
    return bool(np.std(gp.leave_one_out().mean - gp.y) > _UNRESOLVED_ERROR * np.std(gp.y))


def _pooled_fit(minor: Sequence[GaSP], settings: Mapping[str, Any]) -> SharedGaSP | None:
    """Return one fit to all these GaSPs' runs, if they are few and the GaSPs' own kernels are not clearly better."""
    if len(minor) < 2:
        return None
    runs, inputs = minor[0].x.shape
    if runs >= _RUNS_FOR_OWN_KERNELS * (inputs + 1) or not all(gp.can_leave_out and not gp.flat for gp in minor):
        return None
    pooled = SharedGaSP.fit(minor[0].x, np.column_stack([gp.y for gp in minor]), **settings)
    own_error = sum(_squared_error(gp) for gp in minor)
    return None if _squared_error(pooled) > _CLEARLY_BETTER**2 * own_error else pooled


def _squared_error(gp: GaSP) -> float:
    """Sum the squares of the leave-one-out errors."""
    return np.square(gp.leave_one_out().mean - gp.y).sum()


def _with_kernel_of(pooled: GaSP, gp: AnyGaSP) -> AnyGaSP:
    """Give a GaSP the pooled fit's kernel and noise, and estimate its variance again."""
    changed = replace(
        gp, kernel=pooled.kernel, form=pooled.form, ranges=pooled.ranges, nugget=pooled.nugget, noise=pooled.noise
    )
    return changed.rescaled()
