"""Points drawn from the user's distributions, within the constraints."""

from __future__ import annotations

import ast
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from .._errors import EmulationError
from .._graph import LinkedGaSP, labelled, require_linked
from .._lazy import pd, xr
from .._numerics import EPS, Array, finite
from .._variables import Axis, Encoding, Joint, Region

Quantile = Callable[[Array], NDArray[Any]]
_DRAWN = 2**17  # rows that stand for a joint distribution which can only be sampled
_JOINT = ("multivariate_normal", "multivariate_t", "dirichlet")


def read_law(text: str) -> Any:
    """The scipy.stats distribution that a text such as "norm(1, 0.2)" names. No code in it is run."""
    stats = scipy.stats
    known = {name: f for name, f in vars(stats).items() if isinstance(f, stats.rv_continuous | stats.rv_discrete)}
    known |= {name: getattr(stats, name) for name in _JOINT}

    def value(node: ast.expr) -> Any:
        return finite(ast.literal_eval(node), "A parameter")[()]

    try:
        match ast.parse(text.strip(), mode="eval").body:
            case ast.Call(ast.Name(id=family), arguments, keywords) if family in known:
                return known[family](*map(value, arguments), **{str(k.arg): value(k.value) for k in keywords})
            case ast.Call(ast.Name(id=family)):
                close = "".join(f' Did you mean "{name}"?' for name in get_close_matches(family, known, 1))
                raise LookupError(f'scipy.stats has no distribution "{family}".{close}')
    except LookupError as error:
        raise EmulationError(str(error)) from None
    except (SyntaxError, TypeError, ValueError, OverflowError, RecursionError, MemoryError, EmulationError):
        pass
    raise EmulationError(f'Cannot read "{text[:80]}". Give a number, or a law with its numbers, as in norm(1, 0.2).')


def _weighted(name: str, weights: Mapping[Any, float]) -> Quantile:
    values, shares = np.array(list(weights)), np.array(list(weights.values()), dtype=float)
    if not (np.isfinite(shares).all() and (shares >= 0).all() and shares.any()):
        raise EmulationError(f'The weights of "{name}" must be numbers that are not negative, and not all zero.')
    return lambda unit: values[np.searchsorted(np.cumsum(shares)[:-1] / shares.sum(), unit, side="right")]


def _is_fixed(law: Any, encoding: Encoding) -> bool:
    return isinstance(law, numbers.Real) or (bool(encoding.choices) and isinstance(law, str))


def _quantile(name: str, encoding: Encoding, law: Any) -> Quantile:
    if isinstance(law, Mapping) and encoding.discrete:
        encoding.encode(list(law), name)
        return _weighted(name, law)
    if _is_fixed(law, encoding):
        encoding.encode(np.array([law]), name)
        return lambda unit: np.full(len(unit), law if encoding.choices else float(law))
    if encoding.choices:
        raise EmulationError(f'"{name}" is a choice, so it needs one of its values, or a mapping of them to weights.')
    law = read_law(law) if isinstance(law, str) else law
    quantile: Any = getattr(law, "ppf", None) or getattr(law, "icdf", None)
    if quantile is None or np.ndim(middle := quantile(0.5)) or not np.isfinite(middle):
        joint = ' For a joint one, name its inputs together, as in {("a", "b"): law}.' * hasattr(law, "rvs")
        raise EmulationError(f'"{name}" needs a number, or a scipy.stats distribution with valid parameters.{joint}')
    return (lambda unit: np.round(quantile(unit))) if encoding.integer else quantile


def _sampled(emulator: LinkedGaSP, sample: Mapping[str, Any]) -> Joint:
    """Each row is as likely as any other."""
    columns = {name: np.ravel(column) for name, column in sample.items()}
    if len(sizes := {len(column) for column in columns.values()}) > 1 or not (size := sizes.pop()):
        raise EmulationError(f"The sample of {', '.join(columns)} needs as many values of each, and at least one.")
    for name in columns:
        columns[name] = columns[name] if name in emulator.choices else finite(columns[name], f'The sample of "{name}"')
        emulator.encoding(name).encode(columns[name], name)

    def at(unit: Array) -> dict[str, Any]:
        return {name: column[np.minimum(unit[:, 0] * size, size - 1).astype(int)] for name, column in columns.items()}

    return Joint(tuple(columns), at, size)


def _joint(emulator: LinkedGaSP, names: Sequence[str], law: Any) -> Joint:
    law, size = read_law(law) if isinstance(law, str) else law, len(names)
    if hasattr(law, "keys"):
        if missing := [name for name in names if name not in law]:
            raise EmulationError(f'The sample has no "{missing[0]}".')
        return _sampled(emulator, {name: law[name] for name in names})
    normal = type(law).__name__ == "multivariate_normal_frozen"
    draw = getattr(law, "rvs", None)
    rows = np.asarray(draw(2 if normal else _DRAWN, random_state=np.random.default_rng(0)) if draw else law)
    if rows.ndim != 2 or rows.shape[1] != size:
        raise EmulationError(f"{', '.join(names)} need a distribution of {size} dimensions, or rows of {size} values.")
    if not normal:
        return _sampled(emulator, dict(zip(names, rows.T, strict=True)))
    if any(emulator.encoding(name).discrete for name in names):
        raise EmulationError(f"A normal distribution cannot serve {', '.join(names)}, which are not all continuous.")
    sizes, axes = np.linalg.eigh(law.cov / np.outer(sd := np.sqrt(np.diag(law.cov)), sd))
    root = sd[:, None] * (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T  # a singular one has rounding below zero
    return Joint(
        tuple(names), lambda u: dict(zip(names, (law.mean + ndtri(np.maximum(u, EPS)) @ root.T).T, strict=True))
    )


def _entries(emulator: LinkedGaSP, given: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each set of inputs that has a law. All the plain arrays together are one sample."""
    if isinstance(given, pd.DataFrame | xr.Dataset):
        if not (names := tuple(name for name in emulator.inputs if name in given)):
            raise EmulationError(f"The sample has none of the inputs, which are {', '.join(emulator.inputs)}.")
        yield names, given
    elif not isinstance(given, Mapping):
        yield emulator.inputs, given
    else:
        arrays = {k: v for k, v in given.items() if k in emulator.inputs and not hasattr(v, "ppf") and np.ndim(v) > 0}
        for name in (name for name, v in arrays.items() if isinstance(v, list | tuple) and len(v) == 2):
            raise EmulationError(
                f'Two values for "{name}" would be a sample of two rows. For a range, give "uniform(low, width)".'
            )
        yield from [(tuple(arrays), arrays)] if arrays else []
        for key in (key for key in given if key not in arrays):
            parts = key if isinstance(key, tuple) else [key] if key in emulator.inputs else str(key).split(",")
            yield tuple(name.strip() for name in parts), given[key]


@dataclass(frozen=True, slots=True)
class Laws:
    """Independent but for the region's `joints`, until they are cut down to where the constraints hold."""

    region: Region
    varying: tuple[str, ...]

    @classmethod
    def of(cls, emulator: LinkedGaSP, given: Any, *, may_be_fixed: bool = False) -> Laws:
        require_linked(emulator)
        entries, single, joints = list(_entries(emulator, {} if given is None else given)), {}, []
        named = [name for names, _ in entries for name in names]
        if unknown := [name for name in named if name not in emulator.inputs]:
            raise EmulationError(f'There is no input "{unknown[0]}". The inputs are {", ".join(emulator.inputs)}.')
        if len(set(named)) < len(named):
            raise EmulationError(f'"{max(named, key=named.count)}" is given two distributions.')
        for names, law in entries:
            is_sample = isinstance(law, pd.DataFrame | xr.Dataset) or (isinstance(law, dict) and tuple(law) == names)
            if names[1:] or is_sample:
                joints.append(_joint(emulator, names, law))
            else:
                single[names[0]] = law
        axes = []
        for name in emulator.inputs:
            axes.append(axis := Axis(name, emulator.encoding(name)))
            if name in single or name not in named:
                law = _quantile(name, axis.encoding, single[name]) if name in single else emulator.law(name).ppf
                axes[-1] = replace(axis, law=law)
        varying = tuple(name for name in emulator.inputs if not _is_fixed(single.get(name), emulator.encoding(name)))
        if not (varying or may_be_fixed):
            raise EmulationError("Every input is fixed, so there is nothing to vary. Use predict.")
        return cls(Region(tuple(axes), emulator.constraints, tuple(joints)), varying)

    def units(self, samples: int, seed: int, sets: int = 1) -> list[Array]:
        """Independent sets of points of the unit cube, with a column for every input."""
        if samples < 2:
            raise EmulationError(f"samples must be at least 2, not {samples}.")
        power, rng = math.ceil(math.log2(samples)), np.random.default_rng(seed)
        if self.region.constraints:
            return [rng.permutation(self.region.spread(2**power, rng)) for _ in range(sets)]
        units = np.full((sets, 2**power, len(self.region.axes)), 0.5)
        drawn = scipy.stats.qmc.Sobol(sets * len(self.varying), rng=seed, bits=52).random_base2(power)
        units[:, :, self._is_varying] = np.hsplit(drawn, sets)
        return list(units)

    @property
    def _is_varying(self) -> list[bool]:
        return [name in self.varying for name in self.region.names]

    def points(self, samples: int, seed: int) -> dict[str, NDArray[Any]]:
        return self.region.at(self.units(samples, seed)[0])

    def normals(self, samples: int, seed: int) -> Array:
        """The same points as standard normal values, with a column for each input that varies."""
        return ndtri(np.clip(self.units(samples, seed)[0][:, self._is_varying], EPS, 1 - EPS))

    def at(self, z: Array) -> dict[str, NDArray[Any]]:
        """The inverse of that. The points may break the constraints."""
        unit = np.full((len(z), len(self.region.axes)), 0.5)
        unit[:, self._is_varying] = np.clip(ndtr(z), EPS, 1 - EPS)
        return self.region.at(unit)

    def allows(self, points: Mapping[str, Any]) -> NDArray[np.bool_]:
        """Whether they meet the constraints, and are on their scales. A normal law's far tail may not be."""
        admitted = (
            axis.encoding.admits(points[axis.name]) for axis in self.region.axes if axis.encoding.scale != "linear"
        )
        return np.all([self.region.allows(points), *admitted], axis=0)

    def factors(self) -> list[tuple[str, ...]]:
        """The inputs that vary, with those that constraints tie together as one."""
        groups = (tuple(name for name in group if name in self.varying) for group in self.region.groups())
        return [group for group in groups if group]


def rows_of(points: Mapping[str, Any], rows: Any) -> dict[str, NDArray[Any]]:
    return {name: column[rows] for name, column in points.items()}


def with_inputs(emulator: LinkedGaSP, points: Any, result: xr.Dataset) -> xr.Dataset:
    """An answer over these points, after the points themselves."""
    given = [name for name in emulator.inputs if name in points]
    inputs = {
        name: array.assign_attrs(emulator.encoding(name).attrs)
        for name, array in zip(given, labelled(points, given, emulator.choices), strict=True)
        if name not in result.coords
    }
    return xr.Dataset({**inputs, **result.data_vars})
