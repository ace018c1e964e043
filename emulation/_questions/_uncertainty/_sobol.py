"""Sobol indices, by Saltelli's (2010) estimators, which are SciPy's too."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..._errors import EmulationError
from ..._graph import LinkedGaSP
from ..._lazy import xr
from ..._numerics import Array
from ..._sampling import Functions, Laws, cell_blocks, coefficients_at, drawn, rows_of, split_outputs
from ..._variables import LINEAR

_RESAMPLES, _DRAWS, _CELLS = 300, 100, 16
_MOST_LOST = 0.01  # of the samples, which are then left out
_ORDERS = ("first_order", "total_order")


def _terms(values: Array, sets: int, most_lost: float = _MOST_LOST) -> tuple[Array, Array]:
    """From values at A, at B, and at A with each factor from B: each sample's terms, and its values at A and B."""
    f = values.reshape(sets, -1, values.shape[1])
    if (lost := np.isnan(f).any(axis=(0, 2))).mean() > most_lost:
        raise EmulationError(
            f"A loop has no solution at {np.isnan(f).any(axis=2).mean():.1%} of the points, and Sobol indices need "
            "the outputs everywhere. Give distributions that keep to where it has one, which the loop's warning names."
        )
    f = f[:, ~lost]
    f = f - f[0, 0]  # first, so that a cell which never varies is exactly zero
    f -= f[:2].mean(axis=(0, 1))
    return np.array([f[1] * (f[2:] - f[0]), (f[2:] - f[0]) ** 2 / 2]), f[:2]


def _over(parts: Array, whole: Array) -> Array:
    return parts / np.where(whole > 0, whole, np.inf)


def _errors(emulator: LinkedGaSP, name: str, points: Mapping[str, Array], sets: int, seed: int, encoded: bool) -> Array:
    """How far each draw of whole functions moves the indices: (draws, order, factor). A field goes by some cells."""
    size, is_field = len(next(iter(points.values()))) // sets, bool(emulator.encoding(name).dims)
    points = rows_of(
        points, (size * np.arange(sets)[:, None] + np.arange(min(size, 256 if is_field else 1024))).ravel()
    )
    cells = np.unique(np.linspace(0, emulator[name].grid.size - 1, _CELLS).round().astype(int)) if is_field else None
    median, draws = drawn(
        Functions(emulator, [name], points, _DRAWS, seed), emulator, name, points, cells, encoded=encoded
    )

    def of(values: Array) -> Array:
        terms, ends = _terms(values.reshape(len(values), -1), sets, 1.0)
        return _over(terms.sum(axis=3).mean(axis=2), (ends**2).sum(axis=2).mean())

    return np.array([of(each) for each in np.moveaxis(draws, -1, 0)]) - of(median)


def _indices(blocks: Iterator[Array], sets: int, seed: int, errors: Callable[[], Array]) -> tuple[Array, Array]:
    """The indices (order, factor) with the two ends of their intervals; and those of each cell.

    Overall, each cell counts by its variance.
    """
    terms: Any = 0.0
    squares: Any = 0.0
    by_cell = []
    for values in blocks:
        each, ends = _terms(values, sets)
        by_cell.append(_over(each.mean(axis=2), (ends**2).mean(axis=(0, 1))))
        terms, squares = terms + each.sum(axis=3), squares + (ends**2).mean(axis=0).sum(axis=1)
    rng, n = np.random.default_rng(seed), len(squares)
    rows = (rng.integers(n, size=n) for _ in range(_RESAMPLES))
    resampled = np.array([_over(terms[..., at].mean(axis=2), squares[at].mean()) for at in rows])
    low, high = np.quantile(resampled + errors()[np.arange(_RESAMPLES) % _DRAWS], [0.025, 0.975], axis=0)
    found = _over(terms.mean(axis=2), squares.mean())
    return np.array([found, np.minimum(low, found), np.maximum(high, found)]), np.concatenate(by_cell, axis=2)


def sobol_indices(
    emulator: LinkedGaSP, distributions: Any = None, *, samples: int = 4096, seed: int = 0, encoded: bool = False
) -> xr.Dataset:
    """ "first_order" and "total_order" indices of the emulator's mean, over "output" and "input".

    Each has a 95% interval in "..._low" and "..._high", for the sampling error and the emulator's own together.
    Inputs that constraints tie together cannot be varied apart, so they share an index, as "a, b".

    A field's are of its total variance, and "T_first_order" and "T_total_order" give them for each cell. On a log or
    logit scale they are those of its median.

    With `encoded`, each output is taken on its own scale. One that spans decades needs that: its variance comes from
    a few points, and the indices of its log settle far sooner.
    """
    laws = Laws.of(emulator, distributions)
    for joint in (joint for joint in laws.region.joints if joint.names[1:]):
        raise EmulationError(
            f"{', '.join(joint.names)} are dependent, and Sobol indices need independent inputs: otherwise the "
            "variance has no one split among them. Give each its own law, or propagate their uncertainty instead."
        )
    factors, (A, B) = laws.factors(), laws.units(samples, seed, 2)
    points = laws.region.at(np.vstack([A, B, *(np.where(np.isin(laws.region.names, f), B, A) for f in factors)]))
    labels, sets = {"input": [", ".join(factor) for factor in factors]}, len(factors) + 2
    (scalars, fields), found, along = split_outputs(emulator), {}, dict[str, xr.DataArray]()
    for name, means in (
        emulator.predict(points, outputs=scalars, variance=False, encoded=encoded).items() if scalars else ()
    ):
        found[name] = _indices(
            iter([means.values[:, None]]),
            sets,
            seed,
            partial(_errors, emulator, str(name), points, sets, seed, encoded),
        )[0]
    for name in fields:
        field, decode, coefficients = (
            emulator[name],
            (LINEAR if encoded else emulator.encoding(name)).decode,
            coefficients_at(emulator, name, points),
        )
        blocks = (decode(field.expand(coefficients, at)) for at in cell_blocks(field, len(coefficients)))
        found[name], by_cell = _indices(
            blocks, sets, seed, partial(_errors, emulator, name, points, sets, seed, encoded)
        )
        along |= {f"{name}_{order}": field.grid.labelled(by_cell[k], labels) for k, order in enumerate(_ORDERS)}
    outputs = [name for name in emulator.outputs if name in found]
    variables = {
        order + suffix: (("output", "input"), [found[name][j, k] for name in outputs])
        for j, suffix in enumerate(("", "_low", "_high"))
        for k, order in enumerate(_ORDERS)
    }
    return xr.Dataset({**variables, **along}, {"output": outputs} | labels)
