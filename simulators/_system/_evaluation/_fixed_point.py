"""Solve v = G(v), where G is one sweep through a loop's real models.

Fixed-point iteration comes first, since it decides which solution the guesses lead to. It is relaxed by Aitken's rule
where it overshoots. Where it crawls or runs away, SciPy's root finders take over.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import SimulatorError

Vector = NDArray[np.float64]

# The sweeps that one attempt may take, by iteration or by a root finder.
_MOST_SWEEPS = 500

# A loop has converged once a sweep changes no value by more than this fraction of its size.
_TOLERANCE = 1e-10

# A solution at zero has no size, so a change of this fraction of the first values is also accepted.
_ROUNDING = 1e-15

# Iteration crawls when each residual is more than this fraction of the one before.
_CRAWLING_RATIO = 0.9

# The loop is nearly linear once that ratio changes by less than this fraction of its distance from 1.
_SETTLED_RATIO = 1e-3

# Plain iteration is left unrelaxed for as long as each residual is at most this fraction of the one before.
_GOOD_RATIO = 0.5

# Iteration has run away when a residual is this many times the smallest so far.
_RUNAWAY = 1e12

# A root finder's trials stay within this many times the first values. It is also the residual of a failed trial.
_FURTHEST = 1e8

# A residual below this fraction of the values may be only the rounding of what the models print.
_JITTER = 1e-3

# It is taken for that once it has turned back this often, without the smallest residual halving.
_JITTER_REVERSALS = 4

# A root is tested for flatness at this fraction of its size away.
_PROBE = 1e-3

# A step at which a model fails is halved, at most this often in one attempt.
_MOST_HALVINGS = 10

# A Jacobian by differences takes a sweep for each value. With more values than this, a Krylov method does without one.
_MOST_FOR_A_JACOBIAN = 20

# The Newton steps that the Krylov method may take.
_MOST_NEWTON_STEPS = 50


class _Converged(Exception):
    """Ends the search from wherever it is, which may be inside one of SciPy's root finders."""


class _Iterate(NamedTuple):
    values: Vector
    residual: Vector


class FixedPointSearch:
    """One search for the solution of a loop.

    `sweep` is G, and `first` is G at the `guess`. `sizes` gives each value the size of its variable, which for a field
    is that of its largest cell. Residuals are measured in units of the sizes of the guess and of `first`.
    """

    def __init__(
        self, sweep: Callable[[Vector], Vector], sizes: Callable[[Vector], Vector], *, guess: Vector, first: Vector
    ) -> None:
        self.sweeps = 0
        self.first_fault: SimulatorError | None = None
        self._sweep = sweep
        self._sizes = sizes
        self._guess = guess
        self._first = first
        unit = np.maximum(sizes(guess), sizes(first))
        self._unit = np.where(unit > 0, unit, unit.max() or 1.0)
        self._root = guess  # where the residual last vanished
        self._closest = guess  # where it has been smallest short of that
        self._least_residual = np.inf

    def run(self) -> bool:
        """Search, and return whether the loop was solved. If it was, the last sweep was at the solution."""
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # a loop may run away
                start = _Iterate(self._guess, self._record_residual(self._guess, self._first))
                crawling = self._iterate(start, patient=False)
                if crawling is not None:
                    self._find_root(crawling.values)
                    self._iterate(crawling, patient=True)
                self._find_root(self._closest)
                self._find_root(self._guess)
        except _Converged:
            return True
        return False

    def _record_residual(self, values: Vector, result: Vector) -> Vector:
        """The scaled residual, given that `result` is G at `values`. It raises _Converged if that is small enough.

        It records the `values` as the root if they are one, and otherwise as the closest if their residual is the least
        so far.
        """
        if (np.abs(result - values) <= _TOLERANCE * self._sizes(result) + _ROUNDING * self._unit).all():
            self._root = values
            raise _Converged
        residual = (result - values) / self._unit
        length = float(np.linalg.norm(residual))
        if length < self._least_residual:
            self._least_residual = length
            self._closest = values
        return residual

    def _try_sweep(self, values: Vector) -> Vector | None:
        """Sweep once, and give the residual, or None if a model fails."""
        self.sweeps += 1
        try:
            return self._record_residual(values, self._sweep(values))
        except SimulatorError as error:
            self.first_fault = self.first_fault or error
            return None

    def _iterate(self, current: _Iterate, *, patient: bool) -> _Iterate | None:
        """Iterate until that fails. If it crawls and is not to be `patient`, give where it has got to."""
        relaxation = 1.0
        ratio = 0.0
        halvings = 0
        reversals = 0
        residual_to_halve = self._least_residual
        for _ in range(_MOST_SWEEPS):
            trial = current.values + relaxation * current.residual * self._unit
            residual = self._try_sweep(trial)
            if residual is None:
                relaxation /= 2
                halvings += 1
                if halvings > _MOST_HALVINGS:
                    return None
                continue

            last_ratio = ratio
            ratio = float(np.linalg.norm(residual) / np.linalg.norm(current.residual))
            if not np.linalg.norm(residual) < _RUNAWAY * self._least_residual:  # which NaN is not
                return None
            crawls = _CRAWLING_RATIO < ratio < 1 and abs(ratio - last_ratio) < _SETTLED_RATIO * (1 - ratio)
            if crawls and not patient:
                return _Iterate(trial, residual)

            if self._least_residual < residual_to_halve / 2:
                residual_to_halve = self._least_residual
                reversals = 0
            elif current.residual @ residual < 0:
                reversals += 1
            if reversals >= _JITTER_REVERSALS and (np.abs(residual * self._unit) <= _JITTER * self._sizes(trial)).all():
                raise _Converged  # as far as the digits that the models print allow

            relaxation = _next_relaxation(relaxation, ratio, current.residual, residual)
            current = _Iterate(trial, residual)
        return None

    def _find_root(self, start: Vector) -> None:
        """Let one of SciPy's root finders search from `start`."""
        from scipy import optimize

        last_sweep = self.sweeps + _MOST_SWEEPS

        def residual_at(scaled: Vector) -> Vector:
            if self.sweeps >= last_sweep:
                raise optimize.NoConvergence
            within_reach = np.abs(scaled).max() < _FURTHEST
            residual = self._try_sweep(start + (scaled - 1) * self._unit) if within_reach else None
            return np.full(len(start), _FURTHEST) if residual is None else residual

        # Ones stand for the start, since the methods scale their first steps by the point itself. Their own
        # tolerances are out of reach, so that only _Converged or the count of sweeps ends them.
        ones = np.ones(len(start))
        try:
            if len(start) <= _MOST_FOR_A_JACOBIAN:
                optimize.root(residual_at, ones, method="hybr", options={"xtol": 1e-15, "factor": 1.0})
            else:
                with contextlib.suppress(ValueError):  # its way of saying that the Jacobian is singular
                    optimize.newton_krylov(residual_at, ones, f_tol=0.0, maxiter=_MOST_NEWTON_STEPS)
        except optimize.NoConvergence:
            return
        except _Converged:
            if not self._is_flat():
                raise

    def _is_flat(self) -> bool:
        """Whether the root just found is only a place so far out that the residual is lost beside the values.

        This runs the models twice: once nearby, and once more at the root.
        """
        root = self._root
        size = self._sizes(root)
        nearby = root + _PROBE * size
        try:
            is_flat = bool((np.abs(self._sweep(nearby) - nearby) <= 10 * _TOLERANCE * size).all() and root.any())
        except SimulatorError:
            is_flat = False
        self._sweep(root)  # the last sweep must be at the solution
        return is_flat


def _next_relaxation(relaxation: float, ratio: float, before: Vector, after: Vector) -> float:
    """Aitken's rule, from two residuals and the ratio of their lengths. It never goes beyond plain iteration's 1."""
    change = after - before
    along = -before @ change
    if (relaxation < 1 or ratio > _GOOD_RATIO) and along > 0:
        return min(float(relaxation * along / (change @ change)), 1.0)
    return min(2 * relaxation, 1.0)
