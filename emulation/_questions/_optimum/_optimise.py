"""The best inputs by the emulator's mean, and how far its own error could move that."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.special import ndtr

from ..._errors import EmulationError
from ..._graph import LinkedGaSP, require_linked
from ..._lazy import xr
from ..._numerics import Array
from ..._sampling import Functions, Linear, batches
from ..._variables import Encoding
from ._quantities import Conditions, Quantity

Allowed = Callable[[Mapping[str, Any]], NDArray[np.bool_]]
_MET, _APART = 1e-6, 0.2  # of a constraint's spread; of the ranges, between two starts
_DRAWS, _CLOUD, _TRIALS = 200, 384, 40


@dataclass(frozen=True, slots=True)
class Scores:
    """At some unit points: the objective, to be made low, then the margins and the equalities. Each is (n, rows)."""

    unit: Array
    mean: Array
    sd: Array
    open: NDArray[np.bool_]  # where all are numbers, and every other constraint holds


class Problem:
    def __init__(
        self,
        emulator: LinkedGaSP,
        objective: str,
        maximise: bool = False,
        subject_to: Sequence[str] = (),
        fixed: Mapping[str, Any] | None = None,
        safety: float = 0.0,
        allowed: Allowed | None = None,
    ) -> None:
        require_linked(emulator)
        self.emulator, self.sign, self.safety, self._allowed = emulator, -1.0 if maximise else 1.0, safety, allowed
        self.conditions, self.fixed = Conditions.of(emulator, subject_to), dict(fixed or {})
        self.quantities = [Quantity.of(emulator, objective), *self.conditions.margins, *self.conditions.equalities]
        self.names = list(dict.fromkeys(v for q in self.quantities for v in q.variables if v not in emulator.inputs))
        if not self.names:
            raise EmulationError(f'Neither "{objective}" nor a constraint names anything that a model makes.')
        for name, value in self.fixed.items():
            if name not in emulator.inputs:
                raise EmulationError(f'There is no input "{name}". The inputs are {", ".join(emulator.inputs)}.')
            emulator.encoding(name).encode(np.array([value]), name)
        for name in (name for name in emulator.inputs if name not in self.fixed):
            emulator.law(name)  # it has a domain
        self._rules = replace(emulator.region, constraints=tuple(self.conditions.others))
        self.region = emulator.region.only([name for name in emulator.inputs if name not in self.fixed])
        if not self.region.axes:
            raise EmulationError("Every input is fixed, so there is nothing to vary. Use predict.")
        self.free = [k for k, axis in enumerate(self.region.axes) if not axis.values]
        self._edge = 1 + len(self.conditions.margins)  # the row of the first equality
        self.spread, self.precision = np.ones(len(self.quantities)), 1e-9

    def points(self, unit: Array) -> dict[str, Any]:
        return self.region.at(unit) | {name: np.full(len(unit), value) for name, value in self.fixed.items()}

    def linear(self, points: Mapping[str, Any], known: Any) -> list[Linear]:
        first, *rest = (quantity.at(points, known) for quantity in self.quantities)
        return [first.times(self.sign), *rest]

    def scores(self, unit: Array) -> Scores:
        points, parts = self.points(unit), []
        for own, known in batches(self.emulator, points, self.names):
            parts.append([[each.mean, np.sqrt(each.variance)] for each in self.linear(own, known)])
        mean, sd = np.concatenate(parts, axis=2).transpose(1, 2, 0)
        open_ = np.isfinite(mean).all(axis=1) & self._rules.allows(points)
        return Scores(unit, mean, sd, open_ & self._allowed(points) if self._allowed else open_)

    def violation(self, scores: Scores) -> Array:
        scaled = (scores.mean - self.safety * scores.sd) / self.spread
        short = np.maximum(-scaled[:, 1 : self._edge], 0).sum(axis=1)
        return np.where(scores.open, short + np.abs(scores.mean / self.spread)[:, self._edge :].sum(axis=1), np.inf)

    def is_met(self, optima: Scores) -> bool:
        return bool(self.violation(optima)[0] <= 100 * _MET)

    def ranked(self, scores: Scores) -> NDArray[np.int64]:
        return np.lexsort((np.nan_to_num(scores.mean[:, 0]), np.maximum(self.violation(scores), _MET)))

    def values(self, unit: Array) -> Array:
        """Of the rows at one point, in units of their spreads, and less the margins' safety."""
        rows = self.linear(points := self.points(unit[None]), self.emulator.propagate(points, outputs=self.names))
        found = np.array([row.mean[0] for row in rows])
        for k in range(1, self._edge) if self.safety else ():
            found[k] -= self.safety * np.sqrt(rows[k].variance[0])
        return found / self.spread

    def slopes(self, unit: Array) -> Array:
        """Their gradients by the free unit columns."""
        points, axes = self.points(unit[None]), [self.region.axes[k] for k in self.free]
        gradients = self.emulator.gradients(points, self.names, names := [axis.name for axis in axes])
        widths = [
            np.ptp(Encoding(a.encoding.scale).encode([a.low, a.high], a.name)) / a.encoding.slope(points[a.name][0])
            for a in axes
        ]
        slopes = np.vstack([q.gradient(self.emulator, points, gradients, names) for q in self.quantities]) * widths
        slopes[0] *= self.sign
        return slopes / self.spread[:, None]

    def polished(self, start: Array) -> Array:
        """By SLSQP over the continuous inputs. It is the best point seen, however the search ends."""
        seen: dict[tuple[float, ...], Array] = {}

        def placed(x: Any) -> Array:
            (unit := start.copy())[self.free] = np.clip(x, 0, 1)  # SLSQP can pass a bound by rounding
            return unit

        def values(x: Array) -> Array:
            if (key := tuple(x)) not in seen:
                if len(seen) >= _TRIALS + 4 * len(x):
                    raise StopIteration
                found = self.values(placed(x))  # NaN where a loop has no solution
                seen[key] = np.where(np.isfinite(found), found, np.where(np.arange(len(found)) > 0, -1e3, 1e3))
            return seen[key]

        @lru_cache(maxsize=1)
        def slopes(x: tuple[float, ...]) -> Array:
            return np.nan_to_num(self.slopes(placed(x)), posinf=0, neginf=0)

        def rank(key: tuple[float, ...]) -> tuple[float, float]:
            short = np.maximum(-seen[key][1 : self._edge], 0).sum() + np.abs(seen[key][self._edge :]).sum()
            return max(short, _MET / 10), seen[key][0]

        kinds = {"ineq": slice(1, self._edge), "eq": slice(self._edge, len(self.quantities))}
        constraints = [
            {"type": kind, "fun": lambda x, r=rows: values(x)[r], "jac": lambda x, r=rows: slopes(tuple(x))[r]}
            for kind, rows in kinds.items()
            if rows.start < rows.stop
        ]
        if not self.free:
            return start
        with contextlib.suppress(StopIteration):
            scipy.optimize.minimize(
                lambda x: values(x)[0],
                start[self.free],
                jac=lambda x: slopes(tuple(x))[0].copy(),
                method="SLSQP",
                bounds=[(0, 1)] * len(self.free),
                constraints=constraints,
                options={"ftol": self.precision},
            )
        return placed(min(seen, key=rank))

    def _neighbours(self, unit: Array) -> Iterator[Array]:
        """With one choice changed, or one integer moved."""
        for k, (axis, value) in enumerate(zip(self.region.axes, self.region.at(unit[None]).values(), strict=True)):
            steps = [value[0] + side * 4**j for j in range(4) for side in (-1, 1)] if axis.encoding.integer else []
            for other in (v for v in axis.encoding.choices or steps if v != value[0] and v in (axis.values or ())):
                (moved := unit.copy())[k] = axis.encoding.fraction([other], axis.low, axis.high, axis.name)[0]
                yield moved

    def _starts(self, pool: Scores, count: int) -> list[Array]:
        """The most promising points that are apart from each other."""
        order = np.argsort(np.nan_to_num(pool.mean[:, 0]) / self.spread[0] + 10 * self.violation(pool))
        left, starts = pool.unit[order[: max(int(pool.open.sum()) // 4, 1)]], list[Array]()
        while len(left) and len(starts) < count:
            starts.append(left[0])
            left = left[np.abs(left - left[0]).max(axis=1) > _APART]
        return starts

    def search(self, samples: int, starts: int, rng: np.random.Generator) -> tuple[Scores, Scores]:
        """Points over the domain, and the local optima that they lead to, best first."""
        every = self.region.every(samples)
        pool = self.scores(self.region.spread(samples, rng) if every is None else every)
        if not pool.open.any():
            raise EmulationError(
                f'No inputs were found at which "{self.quantities[0].text}" has a value and the constraints can hold.'
            )
        spread = np.ptp(pool.mean[pool.open], axis=0)
        self.spread = np.where(spread > 0, spread, 1.0)
        first = self._starts(pool, starts)
        found = np.array([pool.unit[self.ranked(pool)[0]], *map(self.polished, first)])
        for _ in range(20 * (len(self.free) < len(self.region.axes))):
            best = found[self.ranked(self.scores(found))[0]]
            near = self.scores(np.array([best, *self._neighbours(best)]))
            found = np.array([*found, *map(self.polished, near.unit[self.ranked(near)[:3]])])
            if np.allclose(found[self.ranked(self.scores(found))[0]], best, atol=1e-3):
                break
        return pool, self.scores(found[self.ranked(self.scores(found))])

    def chance(self, scores: Scores) -> Array:
        """That the margins really hold."""
        mean, sd = (each[:, 1 : self._edge] for each in (scores.mean, scores.sd))
        slack = _MET * self.spread[1 : self._edge]
        return np.where(scores.open, ndtr(np.nan_to_num(mean + slack) / np.maximum(sd, slack / 10)).prod(axis=1), 0.0)

    def cloud(self, pool: Scores, optima: Scores, size: int, rng: np.random.Generator) -> Array:
        """Unit points, each as likely as its expected improvement: the places where the real optimum may be."""
        centres = optima.unit[rng.integers(len(optima.unit), size=1024) * rng.integers(2, size=1024)]
        centres[:, self.free] += rng.normal(size=(1024, len(self.free))) * 10 ** rng.uniform(-3.5, -0.7, (1024, 1))
        both = pool, optima, self.scores(np.clip(centres, 0, 1))
        unit, mean, sd, open_ = (
            np.concatenate([getattr(each, key) for each in both]) for key in ("unit", "mean", "sd", "open")
        )
        weight, own = self.chance(Scores(unit, mean, sd, open_)), np.maximum(sd[:, 0], 1e-12 * self.spread[0])
        near = np.maximum(sd, 1e-2 * self.spread)[:, self._edge :]
        weight *= np.exp(-np.square(np.nan_to_num(mean[:, self._edge :]) / near).sum(axis=1) / 2)
        if self.is_met(optima):
            z = np.nan_to_num(optima.mean[0, 0] - mean[:, 0]) / own
            weight *= own * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
        weight = np.where(weight > 0, weight, 0.0)  # far below the best, the two terms cancel
        weight[len(pool.unit)] += 0.05 * weight.sum() or 1.0
        return unit[rng.choice(len(unit), size, p=weight / weight.sum())]

    def _multipliers(self, unit: Array) -> Array:
        """How the optimum moves with each row, from the conditions of Karush, Kuhn and Tucker."""
        found = np.eye(len(self.quantities))[0]
        if self.free and len(self.quantities) > 1:
            values, slopes = self.values(unit), self.slopes(unit)
            inside, active = (
                (unit[self.free] > 1e-6) & (unit[self.free] < 1 - 1e-6),
                1 + np.flatnonzero(np.abs(values[1:]) < 1e-4),
            )
            if len(active) and inside.any():
                found[active] = -np.linalg.lstsq(slopes[active][:, inside].T, slopes[0, inside])[0]
        return found * self.spread[0] / self.spread

    def interval(self, optima: Scores, cloud: Array, rng: np.random.Generator) -> tuple[float, float]:
        """95% of the optimum's values over draws of whole functions: the best's, to first order, or else a rival's."""
        points = self.points(unit := np.vstack([optima.unit[:1], np.unique(cloud, axis=0)]))
        functions, parts = Functions(self.emulator, self.names, points, _DRAWS, rng), []
        for own, known in batches(self.emulator, points, self.names):
            sources = functions.sources(own, known)
            parts.append([functions.of(each, sources) for each in self.linear(own, known)])
        draws = np.concatenate(parts, axis=1)
        moved = optima.mean[0, 0] + self._multipliers(unit[0]) @ (draws[:, 0] - optima.mean[0, :, None])
        holds = (draws[1 : self._edge] >= 0).all(axis=0) & np.isfinite(draws[0]) & (not self.conditions.equalities)
        values = self.sign * np.minimum(moved, np.where(holds, draws[0], np.inf).min(axis=0))
        low, high = np.quantile(values, [0.025, 0.975])
        return float(min(low, best := self.sign * optima.mean[0, 0])), float(max(high, best))


def optimise(
    emulator: LinkedGaSP,
    objective: str,
    maximise: bool = False,
    subject_to: Sequence[str] = (),
    *,
    fixed: Mapping[str, Any] | None = None,
    safety: float = 0.0,
    confirm: Any = None,
    allowed: Allowed | None = None,
    samples: int = 4096,
    seed: int = 0,
) -> xr.Dataset:
    """The inputs at which a variable or a formula is least, with the outputs and their variances there.

    `subject_to` compares any variables, as in "stress <= 200", and each must hold by `safety` standard deviations.
    "optimum" is the objective's value, and "optimum_low" and "optimum_high" hold the real system's optimum with a
    probability of 95%. "feasible" is the probability that the constraints really hold at these inputs.
    `allowed` is a further test of points, given as columns, that the answer must pass.
    `confirm` is the System, which is then run there: that adds "y_real" for each variable, and "optimum_real".
    """
    if not 0 <= safety < np.inf:
        raise EmulationError(f"safety is a number of standard deviations, and cannot be {safety}.")
    problem = Problem(emulator, objective, maximise, subject_to, fixed, safety, allowed)
    rng = np.random.default_rng(seed)
    emulator.available(problem.names)
    pool, optima = problem.search(samples, 8, rng)
    if not problem.is_met(optima):
        texts = "; ".join(dict.fromkeys(q.text for q in problem.quantities[1:]))
        raise EmulationError(f"No inputs were found at which the emulator meets the constraints: {texts}.")
    low, high = problem.interval(optima, problem.cloud(pool, optima, _CLOUD, rng), rng)
    point = problem.points(optima.unit[:1])
    wanted = list(dict.fromkeys([*(name for name in emulator.outputs if not emulator.obstacle(name)), *problem.names]))
    result = xr.Dataset({name: ((), point[name][0], emulator.encoding(name).attrs) for name in emulator.inputs})
    result = result.merge(emulator.predict(point, outputs=wanted).squeeze("point"))
    answer = {"optimum": problem.sign * optima.mean[0, 0], "optimum_low": low, "optimum_high": high}
    answer["feasible"] = problem.chance(optima)[0]
    if confirm is not None:
        if not hasattr(confirm, "evaluate"):
            raise EmulationError(f"confirm is the System to run, not {confirm!r}.")
        real = confirm.evaluate(point).squeeze("point")
        answer |= {f"{name}_real": real[name] for name in emulator.variables if name in real}
        answer["optimum_real"] = problem.quantities[0].exactly(real)
    about = {"objective": objective, "sense": "maximum" if maximise else "minimum"}
    about["subject_to"] = "; ".join([subject_to] if isinstance(subject_to, str) else subject_to)
    return result.assign({key + "_" * (key in result): value for key, value in answer.items()}).assign_attrs(about)
