"""Choosing the scale that suits an output: the one under which its runs are most likely, with the Jacobian."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import EmulationError
from .._gp import GaSP
from .._numerics import Array
from .._variables import SCALES, Encoding

# A scale must gain this much log likelihood over those before it, so that a near tie stays with the scale in use.
_GAIN_TO_CHANGE = 2.0

# From this many runs on, another scale is tried with the present kernel alone, since fits have become dear.
_ALL_KERNELS_BELOW = 40

# No advice is given on fewer runs than this.
_FEWEST_RUNS = 6

# Over values whose largest is under this many times their smallest, the logarithm is too nearly linear to advise.
_LEAST_RATIO = 1.5

# Advice asks the user to act, so it needs a large gain in log likelihood: this much, and more for each run.
_GAIN_TO_ADVISE = 5
_GAIN_TO_ADVISE_PER_RUN = 0.5

# A GaSP whose nugget is above this is compared with fits that estimate theirs.
_ESTIMATED_NUGGET = 1e-9

Fitter = Callable[[Array, str | None], GaSP]  # from latent values, and a kernel in place of the usual choice


class ScaleChoice(NamedTuple):
    """A scale, the GaSP fitted on it, and its gain in log likelihood over the first scale that was tried."""

    scale: str
    gp: GaSP
    gain: float


def likeliest_scale(y: Array, scales: Sequence[str], fit: Fitter, present: GaSP | None = None) -> ScaleChoice:
    """Choose among the scales that admit the natural values y. Each must clearly beat those before it.

    `present` is a fit on the first of them, if there is one already.
    """
    first, *others = (scale for scale in scales if Encoding(scale).admits(y).all())
    first_gp = present or fit(Encoding(first).encode(y, ""), None)
    best = ScaleChoice(first, first_gp, 0.0)
    if first_gp.flat:
        return best
    kernel = None if len(y) < _ALL_KERNELS_BELOW else first_gp.kernel
    for scale in others:
        try:
            gp = fit(Encoding(scale).encode(y, ""), kernel)
        except EmulationError:  # that scale is no use, and the first has a fit
            continue
        gain = _natural_evidence(gp, scale, y) - _natural_evidence(first_gp, first, y)
        if gain > best.gain + _GAIN_TO_CHANGE:
            best = ScaleChoice(scale, gp, gain)
    return best


def better_scale(gp: GaSP) -> str | None:
    """Return a scale that fits the runs of a GaSP on a linear scale much better, if there is one."""

    def fit(latent: Array, kernel: str | None) -> GaSP:
        nugget = "estimate" if gp.nugget > _ESTIMATED_NUGGET else None
        return GaSP.fit(
            gp.x, latent, kernel=kernel or "auto", trend=gp.trend, nugget=nugget, form=gp.form, names=gp.names
        )

    runs = len(gp.y)
    if runs < _FEWEST_RUNS or not Encoding("log").admits(gp.y).all() or gp.y.max() < _LEAST_RATIO * gp.y.min():
        return None
    # With few runs both sides are fitted alike, since the GaSP's own kernel may have been named and not chosen.
    present = None if runs < _ALL_KERNELS_BELOW else gp
    best = likeliest_scale(gp.y, SCALES, fit, present)
    return best.scale if best.gain > _GAIN_TO_ADVISE + _GAIN_TO_ADVISE_PER_RUN * runs else None


def _natural_evidence(gp: GaSP, scale: str, y: Array) -> float:
    """Return the log likelihood of the natural values y: that of the GaSP on this scale, plus the log Jacobian."""
    return gp.evidence + gp.freedom * float(np.log(Encoding(scale).slope(y)).mean())
