"""Solve v = G(v), where G is one sweep through a loop's real models.

Iteration comes first, since it decides which solution the guesses lead to. It is relaxed by Aitken's rule where it
overshoots. Where it crawls or runs away, SciPy's root finders take over.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import SimulatorError

MOST_SWEEPS = 500  # for each of the two methods
TOLERANCE = 1e-10
_CRAWLING, _SETTLED = 0.9, 1e-3  # the ratio of two steps, and how little it changes once the loop is nearly linear
_RUNAWAY = 1e12  # times the smallest step
_FURTHEST = 1e8  # times the first values, for a root finder's trials
_JITTER, _FLIPS = 1e-3, 4  # a relative step that may be the outputs' rounding, and how often it must turn back
_PROBE = 1e-3  # of a root's size
_MOST_HALVINGS, _MOST_FOR_A_JACOBIAN = 10, 20


class _Done(Exception):
    pass


@dataclass(slots=True)
class Search:
    """`sizes` gives each value the size of its variable, which for a field is that of its largest cell."""

    sweep: Callable[[Any], Any]
    sizes: Callable[[Any], Any]
    guess: Any
    sweeps: int = 0
    solved: bool = False
    fault: SimulatorError | None = None  # the first
    _unit: Any = None
    _last: Any = None  # where it was solved
    _closest: tuple[float, Any] = np.inf, None

    def run(self, first: Any) -> bool:
        """Whether it was solved, in which case the last sweep was at the solution. `first` is G at the guess."""
        unit = np.maximum(self.sizes(self.guess), self.sizes(first))
        self._unit = np.where(unit > 0, unit, unit.max() or 1.0)
        with contextlib.suppress(_Done), np.errstate(over="ignore", invalid="ignore"):  # a loop may run away
            step = self._step(self.guess, first)
            if (slow := self._iterate(self.guess, step, patient=False)) is not None:
                self._find_root(slow[0])
                self._iterate(*slow, patient=True)
            self._find_root(self._closest[1])
            self._find_root(self.guess)
        return self.solved

    def _step(self, v: Any, result: Any) -> Any:
        """The residual, in units of the first values."""
        if (np.abs(result - v) <= TOLERANCE * self.sizes(result) + 1e-15 * self._unit).all():
            self.solved, self._last = True, v
            raise _Done
        step = (result - v) / self._unit
        if (length := float(np.linalg.norm(step))) < self._closest[0]:
            self._closest = length, v
        return step

    def _try(self, v: Any) -> Any:
        """The residual at v, or None if a model fails there."""
        self.sweeps += 1
        try:
            return self._step(v, self.sweep(v))
        except SimulatorError as error:
            self.fault = self.fault or error
            return None

    def _iterate(self, v: Any, step: Any, *, patient: bool) -> tuple[Any, Any] | None:
        """Returns where it has got to, if it is converging slowly and is not to be `patient`."""
        relaxation, ratio, halvings, flips, best = 1.0, 0.0, 0, 0, self._closest[0]
        for _ in range(MOST_SWEEPS):
            if (new := self._try(trial := v + relaxation * step * self._unit)) is None:
                relaxation, halvings = relaxation / 2, halvings + 1
                if halvings > _MOST_HALVINGS:
                    break
                continue
            before, ratio = ratio, float(np.linalg.norm(new) / np.linalg.norm(step))
            if not np.linalg.norm(new) < _RUNAWAY * self._closest[0]:
                break
            if not patient and _CRAWLING < ratio < 1 and abs(ratio - before) < _SETTLED * (1 - ratio):
                return trial, new
            flips, best = (0, self._closest[0]) if self._closest[0] < best / 2 else (flips + (step @ new < 0), best)
            if flips >= _FLIPS and (np.abs(new * self._unit) <= _JITTER * self.sizes(trial)).all():
                self.solved = True  # as far as the digits that the models print allow
                raise _Done
            # Plain iteration is left alone for as long as it does well.
            change = new - step
            if (relaxation < 1 or ratio > 0.5) and (along := -step @ change) > 0:
                relaxation = min(relaxation * along / (change @ change), 1.0)
            elif relaxation < 1:
                relaxation = min(2 * relaxation, 1.0)
            v, step = trial, new
        return None

    def _find_root(self, start: Any) -> None:
        from scipy import optimize

        last = self.sweeps + MOST_SWEEPS

        def residual(offset: Any) -> Any:
            if self.sweeps >= last:
                raise optimize.NoConvergence
            step = self._try(start + (offset - 1) * self._unit) if np.abs(offset).max() < _FURTHEST else None
            return np.full(len(start), _FURTHEST) if step is None else step

        try:
            self._search(residual, len(start))
        except _Done:
            if not self._is_flat():
                raise
            self.solved = False

    def _is_flat(self) -> bool:
        """Whether the root just found is only a place so far out that the residual is lost beside the values."""
        root = self._last
        try:
            nearby = root + _PROBE * self.sizes(root)
            flat = bool((np.abs(self.sweep(nearby) - nearby) <= 10 * TOLERANCE * self.sizes(root)).all() and root.any())
        except SimulatorError:
            flat = False
        self.sweep(root)
        return flat

    @staticmethod
    def _search(residual: Callable[[Any], Any], size: int) -> None:
        from scipy import optimize

        # Ones stand for the start, since the methods scale their first steps by the point itself.
        with contextlib.suppress(optimize.NoConvergence):
            if size <= _MOST_FOR_A_JACOBIAN:
                optimize.root(residual, np.ones(size), method="hybr", options={"xtol": 1e-15, "factor": 1.0})
                return
            with contextlib.suppress(ValueError):  # its way of saying that the Jacobian is singular
                optimize.newton_krylov(residual, np.ones(size), f_tol=0.0, maxiter=50)
