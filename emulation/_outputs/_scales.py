"""Which scale suits an output: the one under which its runs are most likely, with the Jacobian."""

from collections.abc import Callable, Sequence

import numpy as np

from .._errors import EmulationError
from .._gp import GaSP
from .._numerics import Array
from .._variables import SCALES, Encoding

_TO_CHANGE = 2.0  # in log likelihood, so that a near tie stays with the scale in use
_ALL_KERNELS_BELOW = 40  # runs; later, another scale is tried with the present kernel alone
_FEWEST = 6  # runs, for any advice

Fit = Callable[[Array, str | None], GaSP]  # from a column, and a kernel in place of the usual choice


def _evidence(gp: GaSP, scale: str, y: Array) -> float:
    return gp.evidence + gp.freedom * float(np.log(Encoding(scale).slope(y)).mean())


def likeliest(y: Array, scales: Sequence[str], fit: Fit, present: GaSP | None = None) -> tuple[str, GaSP, float]:
    """The best of these scales, its GaSP, and its gain over the first. Each must clearly beat those before it."""
    first, *others = (scale for scale in scales if Encoding(scale).admits(y).all())
    gp = present or fit(Encoding(first).encode(y, ""), None)
    best = first, gp, 0.0
    for scale in () if gp.flat else others:
        try:
            other = fit(Encoding(scale).encode(y, ""), None if len(y) < _ALL_KERNELS_BELOW else gp.kernel)
        except EmulationError:  # that scale is no use, and the first has a fit
            continue
        if (gain := _evidence(other, scale, y) - _evidence(gp, first, y)) > best[2] + _TO_CHANGE:
            best = scale, other, gain
    return best


def better_scale(gp: GaSP) -> str | None:
    """A scale that fits a linear GaSP's runs much better: by half a unit of log likelihood a run, and five more."""

    def fit(column: Array, kernel: str | None) -> GaSP:
        nugget = "estimate" if gp.nugget > 1e-9 else None
        return GaSP.fit(gp.x, column, kernel or "auto", gp.trend, None, nugget, form=gp.form, names=gp.names)

    if len(gp.y) < _FEWEST or not Encoding("log").admits(gp.y).all() or gp.y.max() < 1.5 * gp.y.min():
        return None
    # Both sides are fitted alike, since the GaSP's own kernel may have been named and not chosen.
    scale, _, gain = likeliest(gp.y, SCALES, fit, None if len(gp.y) < _ALL_KERNELS_BELOW else gp)
    return scale if gain > 5 + len(gp.y) / 2 else None
