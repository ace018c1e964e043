"""A question that a design can be aimed at: where runs would help to answer it, and the answer so far."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._errors import EmulationError
from .._graph import LinkedGaSP, Propagated
from .._lazy import pd, xr
from .._numerics import Array, numbers
from .._sampling import Laws, Linear, batches, rows_of
from ._exceedance import Threshold, estimate, exceedance
from ._inference import infer, likelihood, posterior_points
from ._observations import Observations
from ._optimum import Allowed, Problem, optimise
from ._uncertainty import propagate_uncertainty

_KINDS = {
    "minimise": ("subject_to",),
    "maximise": ("subject_to",),
    "threshold": ("below",),
    "observed": ("error", "discrepancy"),
}
_MOST_VALUES = 200_000  # in a sample or an observed field, which are stored with a campaign


@dataclass(frozen=True, slots=True)
class Focus:
    """`values` has each part of the answer with the ends of its 95% interval. `error` is relative, as in `Goal`."""

    points: dict[str, Any]
    values: dict[str, tuple[float, float, float]]
    error: float
    at: dict[str, Any] = field(default_factory=dict)  # the best inputs


def _law_as_text(law: Any) -> str:
    if hasattr(law, "dist") and hasattr(law, "kwds"):
        given = [*map(repr, map(float, law.args)), *(f"{key}={float(value)!r}" for key, value in law.kwds.items())]
        return f"{law.dist.name}({', '.join(given)})"
    if type(law).__name__ == "multivariate_normal_frozen":
        return f"multivariate_normal({law.mean.tolist()}, {law.cov.tolist()})"
    raise EmulationError(
        f'A goal is stored, and {type(law).__name__} cannot be. Write it as "norm(5, 1)", or give a sample.'
    )


def _plain(value: Any) -> Any:
    """As JSON holds it, with null for NaN."""
    if isinstance(value, xr.DataArray) and value.ndim:
        axes = {str(d): value[d].values for d in value.dims if d in value.coords}
        coords = {
            d: {"type": str(c.dtype), "values": c.astype(str).tolist()} if c.dtype.kind in "mM" else c.tolist()
            for d, c in axes.items()
        }
        return {"dims": list(value.dims), "coords": coords, "data": _plain(value.values)}
    if isinstance(value, Mapping | pd.DataFrame):
        return {", ".join(key) if isinstance(key, tuple) else key: _plain(value[key]) for key in value}
    if np.size(value) > _MOST_VALUES:
        raise EmulationError(f"A goal can hold an array of at most {_MOST_VALUES:,} values. Give fewer.")
    if isinstance(value, list | tuple) or hasattr(value, "tolist") or isinstance(value, xr.DataArray):
        listed = np.asarray(value).tolist() if not isinstance(value, list | tuple) else list(value)
        return list(map(_plain, listed)) if isinstance(listed, list) else _plain(listed)
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else _law_as_text(value)


def _array(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return numbers(value, "An observation") if isinstance(value, list) else value
    if value.keys() != {"dims", "coords", "data"}:
        raise EmulationError('An observation is a number or a field. Its error goes apart, as in error = {"y": 0.1}.')
    coords = {
        d: np.array(c["values"], dtype=c["type"]) if isinstance(c, Mapping) else c for d, c in value["coords"].items()
    }
    return xr.DataArray(np.array(value["data"], dtype=float), coords, value["dims"])


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        return "a field" if "dims" in value else ", ".join(f"{key} = {_brief(each)}" for key, each in value.items())
    if isinstance(value, list):
        return f"{len(value)} values" if value[3:] else ", ".join(map(_brief, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _interval(values: Array) -> tuple[float, float, float]:
    median, low, high = np.quantile(values, [0.5, 0.025, 0.975]).tolist()
    return median, low, high


@dataclass(frozen=True, slots=True)
class Goal:
    """One of "minimise", "maximise", "threshold" and "observed", or "laws" alone, as plain values.

    The error of its answer is half its interval over the probability, or over the objective's range. For observations
    it is the emulator's standard deviation over theirs, and for laws the largest NRMSEP under them.
    """

    spec: dict[str, Any]

    @classmethod
    def of(cls, given: Any, emulator: LinkedGaSP) -> Goal:
        """Checked against an emulator, which need have no GaSPs yet."""
        if not isinstance(given, Mapping):
            raise EmulationError(f'A goal is a mapping, such as {{"minimise": "mass"}}, not {given!r}.')
        spelt = {"minimize": "minimise", "maximize": "maximise"}
        spec: dict[str, Any] = {spelt.get(key, str(key)): value for key, value in given.items() if value is not None}
        kinds = [kind for kind in _KINDS if kind in spec]
        if kinds[1:] or not (kinds or "laws" in spec):
            raise EmulationError(f"A goal has one of {', '.join(_KINDS)}, or laws alone. This has {', '.join(spec)}.")
        keys = [*kinds, *(_KINDS[kinds[0]] if kinds else ()), "laws"]
        for key in (key for key in spec if key not in keys):
            raise EmulationError(f'This goal takes {", ".join(keys)}, and not "{key}".')
        Laws.of(emulator, laws := spec.get("laws"))
        if isinstance(laws, pd.DataFrame | xr.Dataset):
            spec["laws"] = {name: np.ravel(laws[name]) for name in emulator.inputs if name in laws}
        elif laws is not None and not isinstance(laws, Mapping):
            spec["laws"] = {emulator.inputs: laws}
        for name in (name for name in spec.get("laws", ()) if name in emulator.inputs):
            if isinstance(weights := spec["laws"][name], Mapping):  # JSON's keys are only text
                spec["laws"] = {**spec["laws"], name: {"values": list(weights), "weights": list(weights.values())}}
        goal = cls(_plain(spec))
        goal.variables(emulator)
        return goal

    def __str__(self) -> str:
        return "; ".join(f"{key} {_brief(value)}" for key, value in self.spec.items())

    @property
    def kind(self) -> str:
        return next((kind for kind in _KINDS if kind in self.spec), "laws")

    @property
    def laws(self) -> dict[str, Any]:
        given = self.spec.get("laws") or {}
        weighted = {
            v: law for v, law in given.items() if isinstance(law, Mapping) and law.keys() == {"values", "weights"}
        }
        return given | {name: dict(zip(law["values"], law["weights"], strict=True)) for name, law in weighted.items()}

    @staticmethod
    def inputs_in(keys: Iterable[str]) -> set[str]:
        """Those that these keys of laws name. A joint law's key has commas."""
        return {name.strip() for key in keys for name in key.split(",")}

    @property
    def subject_to(self) -> list[str]:
        return list(texts) if isinstance(texts := self.spec.get("subject_to") or [], list) else [texts]

    def _fixed(self, emulator: LinkedGaSP) -> dict[str, Any]:
        for name in self.inputs_in(self.laws).intersection(Laws.of(emulator, self.laws).varying):
            raise EmulationError(
                f'An optimum is sought over the whole domain, so the law of "{name}" can only fix it at a value.'
            )
        return self.laws

    def _problem(self, emulator: LinkedGaSP, allowed: Allowed | None = None) -> Problem:
        return Problem(
            emulator,
            self.spec[self.kind],
            self.kind == "maximise",
            self.subject_to,
            self._fixed(emulator),
            allowed=allowed,
        )

    def _thresholds(self, emulator: LinkedGaSP) -> list[Threshold]:
        if not isinstance(below := self.spec.get("below", False), bool):
            raise EmulationError(f"below is true or false, not {below!r}.")
        return Threshold.each_of(emulator, self.spec["threshold"], below)

    @property
    def observed(self) -> list[Any]:
        """The observations, their errors and their discrepancies."""
        parts = (self.spec.get(key) for key in ("observed", "error", "discrepancy"))
        return [{v: _array(x) for v, x in each.items()} if isinstance(each, Mapping) else each for each in parts]

    def variables(self, emulator: LinkedGaSP) -> list[str]:
        """The emulated ones that the answer rests on."""
        Laws.of(emulator, self.laws)
        if self.kind == "observed":
            Observations.of(emulator, *self.observed)
            return list(self.spec["observed"])
        if self.kind == "threshold":
            return [threshold.name for threshold in self._thresholds(emulator)]
        return list(emulator.outputs) if self.kind == "laws" else self._problem(emulator).names

    def answer(self, emulator: LinkedGaSP, **options: Any) -> xr.Dataset:
        """In full, by `optimise`, `exceedance`, `infer` or `propagate_uncertainty`, which take the `options`."""
        spec, kind = self.spec, self.kind
        if kind == "threshold":
            return exceedance(emulator, spec[kind], self.laws, below=spec.get("below", False), **options)
        if kind == "observed":
            observed, error, discrepancy = self.observed
            return infer(emulator, observed, error=error, discrepancy=discrepancy, distributions=self.laws, **options)
        if kind == "laws":
            return propagate_uncertainty(emulator, self.laws, **options)
        return optimise(
            emulator, spec[kind], kind == "maximise", self.subject_to, fixed=self._fixed(emulator), **options
        )

    def focus(
        self,
        emulator: LinkedGaSP,
        size: int,
        rng: np.random.Generator,
        allowed: Allowed | None = None,
        guide: LinkedGaSP | None = None,
    ) -> Focus:
        """`size` points at which the emulator's error matters to the answer, and a quick form of that answer.

        `guide` is the emulator as a rule will see it. Its variances say where a threshold is in doubt.
        """
        if self.kind in ("minimise", "maximise"):
            return self._on_optimum(self._problem(emulator, allowed), size, rng)
        laws = Laws.of(emulator, self.laws)
        if self.kind == "threshold":
            return self._on_thresholds(emulator, guide or emulator, laws, size, rng)
        return (self._on_posterior if self.kind == "observed" else self._on_laws)(emulator, laws, size, rng)

    def _on_optimum(self, problem: Problem, size: int, rng: np.random.Generator) -> Focus:
        problem.precision = 1e-7
        pool, optima = problem.search(2048, 3, rng)
        cloud, at = problem.cloud(pool, optima, size, rng), problem.points(optima.unit[:1])
        if not problem.is_met(optima):
            return Focus(problem.points(cloud), {}, 1.0)
        low, high = problem.interval(optima, cloud, rng)
        values = {f"{self.kind[:3]} {self.spec[self.kind]}": (float(problem.sign * optima.mean[0, 0]), low, high)}
        return Focus(
            problem.points(cloud), values, (high - low) / 2 / problem.spread[0], {v: c[0].item() for v, c in at.items()}
        )

    def _on_thresholds(
        self, emulator: LinkedGaSP, guide: LinkedGaSP, laws: Laws, size: int, rng: np.random.Generator
    ) -> Focus:
        thresholds, values, parts, error = self._thresholds(emulator), {}, [], 0.0
        for threshold in thresholds:
            found = estimate(emulator, laws, threshold, 4096, rng)
            label = (
                f"P({threshold.name} {'>' if threshold.sign > 0 else '<'} {self.spec['threshold'][threshold.name]:g})"
            )
            values[label], error = (found.probability, found.low, found.high), max(error, found.error)
            parts.append(found.as_seen_by(guide, threshold).doubtful(-(-size // len(thresholds)), rng))
        return Focus({name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, values, error)

    def _on_posterior(self, emulator: LinkedGaSP, laws: Laws, size: int, rng: np.random.Generator) -> Focus:
        observations = Observations.of(emulator, *self.observed)
        points = laws.at(posterior_points(laws, likelihood(emulator, laws, observations), size, 3, rng))
        shares = []
        for _, known in batches(emulator, points, list(observations.targets)):
            misses, own = observations.misses(known)
            exact = np.where(own + misses.noise > 0, own + misses.noise, misses.variance)
            shares.append((misses.variance / np.maximum(exact, 1e-300)).mean(axis=1))
        values = {name: _interval(points[name]) for name in laws.varying if name not in emulator.choices}
        return Focus(points, values, float(np.sqrt(np.concatenate(shares).mean())))

    def _on_laws(self, emulator: LinkedGaSP, laws: Laws, size: int, rng: np.random.Generator) -> Focus:
        points = rows_of(points := laws.points(size, int(rng.integers(2**31))), laws.allows(points))
        known, errors, values = emulator.propagate(points), [], dict[str, Any]()
        for name, variable in ((name, known[name]) for name in emulator.outputs):
            if not (solved := variable.solved).any():
                return Focus(points, {}, 1.0)
            spread = emulator[name].span if variable.cells else np.ptp(variable.moments.mean[solved])
            rms = np.sqrt(np.mean(sum(variable.reducible.values())[solved]))  # type: ignore[index]
            errors.append(rms / (1.0 if variable.encoding.scale == "log" else max(spread, rms) or 1.0))
            values |= {} if variable.cells else {name: _interval(variable.median[solved])}
        return Focus(points, values, float(max(errors)))

    def weights(
        self, emulator: LinkedGaSP, points: Mapping[str, Any], known: Mapping[str, Propagated]
    ) -> dict[str, Array] | None:
        """What a unit of each GaSP's variance costs the answer at each point. For laws alone it is as with no goal."""
        terms: list[tuple[Linear, Any]] = []
        if self.kind == "laws":
            return None
        if self.kind == "observed":
            misses, own = Observations.of(emulator, *self.observed).misses(known)
            terms = [(misses, 1 / np.maximum(own + misses.noise + misses.variance, 1e-300))]
        elif self.kind == "threshold":
            margins = [threshold.margin(known) for threshold in self._thresholds(emulator)]
            doubts = np.array([_doubt(margin) for margin in margins]) + 1e-6
            terms = [(m, doubt / doubts.sum(axis=0) / _floored(m)) for m, doubt in zip(margins, doubts, strict=True)]
        else:
            objective, *margins = self._problem(emulator).linear(points, known)
            terms = [(objective, 1 / _floored(objective)), *((m, _doubt(m) / _floored(m)) for m in margins)]
        found: dict[str, Array] = {}
        for linear, weight in terms:
            for name, slope in linear.slopes.items():
                each = np.where(np.isfinite(linear.mean), slope**2 * weight, 0.0)
                found[name] = found.get(name, 0.0) + each.reshape(len(each), -1).sum(axis=1)
        return found


def _floored(linear: Linear) -> Array:
    """Its variance. A point that is known far better than the rest must not count as much as they do."""
    variance = linear.variance
    return variance + 0.01 * np.median(variance) + 1e-300


def _doubt(margin: Linear) -> Array:
    """Twice the chance that its sign is wrong."""
    return 2 * ndtr(-np.abs(np.nan_to_num(margin.mean)) / np.sqrt(_floored(margin)))
