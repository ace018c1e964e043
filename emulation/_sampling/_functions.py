"""Draws of the emulator's error as whole functions of the inputs, so that answers which sum over points can have it.

Each GaSP's error is expanded in the leading columns of a pivoted Cholesky factor of its covariance, and scaled to
its own variance at each point. The expected slopes carry those errors to the outputs, as they carry the variance.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._errors import EmulationError
from .._gp import GaSP
from .._graph import LinkedGaSP, labelled, require_linked
from .._lazy import xr
from .._numerics import Array, chunks
from .._variables import LINEAR
from ._distributions import rows_of
from ._linear import Known, Linear, error_of, of_cells, scalar

_ANCHORS, _MOST_TERMS, _LEFT = 384, 192, 1e-3  # of each point's variance, at which the expansion ends
_AT_A_TIME = 4096


def batches(
    emulator: LinkedGaSP, points: Mapping[str, Any], names: Sequence[str]
) -> Iterator[tuple[dict[str, Any], Known]]:
    """The points a few at a time, with what is known there. There is room to spread any field among `names`."""
    cells = max(emulator[name].grid.size if emulator.encoding(name).dims else 1 for name in names)
    for at in chunks(count := len(next(iter(points.values()))), cells // 16, least=16):
        for start in range(at.start, min(at.stop, count), _AT_A_TIME):
            own = rows_of(points, slice(start, min(start + _AT_A_TIME, at.stop)))
            yield own, emulator.propagate(own, outputs=names)


def columns_at(emulator: LinkedGaSP, name: str, points: Mapping[str, Any], known: Known) -> Array:
    """The inputs of a variable's GaSP, with what is emulated at its mean."""
    return emulator.producer(name).columns({**points, **{v: each.moments.mean for v, each in known.items()}}, known)


class _Error:
    """One GaSP's, with unit variance."""

    def __init__(self, gp: GaSP, anchors: Array, draws: int, rng: np.random.Generator) -> None:
        covariance = gp.covariance(anchors, anchors)
        sd = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
        factor, order, rank, _ = lapack.dpstrf(covariance / sd / sd[:, None], tol=_LEFT, lower=True)
        kept = order[: (rank := min(rank, _MOST_TERMS))] - 1
        self._root, self._with_anchors = (
            np.tril(factor[:rank, :rank]) * sd[kept, None],
            rank and gp.covariance_with(anchors[kept]),
        )
        half = rng.standard_normal((rank + 1, -(-draws // 2)))
        self._normals = np.hstack([half, -half])[:, :draws]

    def at(self, x: Array) -> Array:
        terms = np.zeros((len(x), len(self._normals)))
        if self._with_anchors:
            terms[:, 1:] = solve_triangular(self._root, self._with_anchors(x)[0].T, lower=True, check_finite=False).T
        terms[:, 0] = ~terms.any(axis=1)  # where the expansion says nothing, the points err together
        terms /= np.abs(terms).max(axis=1, keepdims=True)
        return terms / np.linalg.norm(terms, axis=1, keepdims=True) @ self._normals


class Functions:
    """Each draw is one function, wherever it is asked for. It follows the covariance best near the `anchors`."""

    def __init__(
        self, emulator: LinkedGaSP, names: Sequence[str], anchors: Mapping[str, Any], draws: int, seed: Any
    ) -> None:
        rng = np.random.default_rng(seed)
        anchors = rows_of(anchors, rng.permutation(len(next(iter(anchors.values()))))[:_ANCHORS])
        known = emulator.propagate(anchors, outputs=names)
        self._emulator, self.draws = emulator, draws
        self._errors = {
            name: _Error(emulator[name], columns_at(emulator, name, anchors, known), draws, rng)
            for name in known
            if not known[name].cells
        }

    def sources(self, points: Mapping[str, Any], known: Known) -> dict[str, Array]:
        """Each GaSP's own error at these points: (n, draws)."""
        return {
            name: np.sqrt(error_of(known[name]))[:, None] * error.at(columns_at(self._emulator, name, points, known))
            for name, error in self._errors.items()
        }

    @staticmethod
    def of(linear: Linear, sources: Mapping[str, Array]) -> Array:
        """The draws of a number, along a last axis."""
        errors = (np.einsum("n...,nd->n...d", slope, sources[name]) for name, slope in linear.slopes.items())
        return sum(errors, linear.mean[..., None] + np.zeros(next(iter(sources.values())).shape[1]))


def drawn(
    functions: Functions,
    emulator: LinkedGaSP,
    name: str,
    points: Mapping[str, Any],
    cells: Any = slice(None),
    *,
    encoded: bool = False,
) -> tuple[Array, Array]:
    """A variable's median and its draws, in natural units: (n,) and (n, draws), with any `cells` after the points."""
    medians, draws, decode = [], [], (LINEAR if encoded else emulator.encoding(name)).decode
    for own, known in batches(emulator, points, [name]):
        linear = of_cells(known, name, cells) if known[name].cells else scalar(known, name)
        medians.append(decode(linear.mean))
        draws.append(decode(functions.of(linear, functions.sources(own, known))))
    return np.concatenate(medians), np.concatenate(draws)


def sample_functions(
    emulator: LinkedGaSP, points: Any, draws: int = 100, *, outputs: Sequence[str] | None = None, seed: int = 0
) -> xr.Dataset:
    """Draws along a further dimension "draw", each of which is one whole function over the points.

    They are of what the emulator does not know, and leave out any noise. `LinkedGaSP.sample` has that, point by point.
    """
    require_linked(emulator)
    wanted = emulator.available(outputs)
    if draws < 1:
        raise EmulationError(f"draws must be at least 1, not {draws}.")
    names = emulator.inputs_of(wanted)
    flat = {
        v: a.values.ravel()
        for v, a in zip(names, xr.broadcast(*labelled(points, names, emulator.choices)), strict=True)
    }
    functions = Functions(emulator, wanted, flat, draws, seed)

    def work(columns: dict[str, Array]) -> list[Array]:
        return [drawn(functions, emulator, name, columns)[1] for name in wanted]

    grids = {name: emulator[name].grid if emulator.encoding(name).dims else None for name in wanted}
    return emulator.over(points, work, grids, wanted, extra=("draw", draws))
