"""Draws of the emulator's error as whole functions of the inputs.

An answer that sums over many points needs these, since the errors at nearby points move together. Each source's error
is expanded in the leading columns of a pivoted Cholesky factor of its covariance at some anchor points, and is scaled
to its own variance at each point. The expected slopes carry those errors to the outputs, as they carry the variance.
A formula is evaluated at the draws of what it reads.

An error *source* is the own error of one emulated scalar, or of one component of an array.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._arguments import as_count, as_seed
from .._graph import ErrorSource, LinkedGaSP, as_data_arrays, by_process, error_sources, natural_values, require_linked
from .._lazy import xr
from .._numerics import Array, Indices
from ._formulas import draws_of_cells, draws_of_scalar, with_residues
from ._linearised import Known, error_variance, linearise_cells, linearise_scalar
from ._points import Points, count_of, propagate_in_batches, rows_of

# The covariance is factorised at no more anchors than this, since the cost grows as their cube.
MOST_ANCHORS = 384
# Each term costs a covariance at every point, so the expansion ends after this many.
_MOST_TERMS = 192
# It ends sooner if no anchor has more than this share of its variance left.
_UNEXPLAINED = 1e-3

_EVERY_CELL = slice(None)


def _columns_at(source: ErrorSource, points: Points, known: Known) -> Array:
    """Return a source's input columns (n, p), with each emulated input at its mean on the central branch."""
    mixture = known[source.name].mixture
    if mixture:
        return mixture.branches.central
    means = {name: variable.moments.mean for name, variable in known.items()}
    return source.node.columns({**points, **means}, encoded=known)


class _UnitError:
    """Draws of one source's error, with the right correlations and a variance of one at every point.

    It is one function of the source's columns, so it serves every use of the source's GP. `anchors` are (k, p).
    """

    def __init__(self, source: ErrorSource, anchors: Array, draws: int, rng: np.random.Generator) -> None:
        covariance = source.covariance(anchors, anchors)
        variance = covariance.diagonal()
        sd = np.sqrt(np.where(variance > 0, variance, np.inf))  # an anchor with no error then drops out
        factor, pivots, rank, _ = lapack.dpstrf(covariance / sd / sd[:, None], tol=_UNEXPLAINED, lower=True)
        terms = min(rank, _MOST_TERMS)
        kept = pivots[:terms] - 1  # LAPACK counts from one
        self._root = np.tril(factor[:terms, :terms]) * sd[kept, None]
        self._covariance_with_anchors: Callable[[Array], tuple[Array, Array]] | None = None
        if terms:
            self._covariance_with_anchors = source.covariance_with(anchors[kept])
        # The draws come in antithetic pairs. The first row is for points that the expansion does not reach.
        half = rng.standard_normal((terms + 1, math.ceil(draws / 2)))
        self._normals = np.hstack([half, -half])[:, :draws]

    def at(self, x: Array) -> Array:
        """Return the draws (n, draws) at the columns x (n, p)."""
        loadings = np.zeros((len(x), len(self._normals)))
        if self._covariance_with_anchors:
            covariance, _ = self._covariance_with_anchors(x)
            loadings[:, 1:] = solve_triangular(self._root, covariance.T, lower=True, check_finite=False).T
        loadings[:, 0] = ~loadings.any(axis=1)  # where the expansion says nothing, the points err together
        loadings /= np.abs(loadings).max(axis=1, keepdims=True)  # so that their squares do not underflow
        return loadings / np.linalg.norm(loadings, axis=1, keepdims=True) @ self._normals


class VariableDraws(NamedTuple):
    """A variable at n points. A field has an axis of cells after the points."""

    median: Array  # (n,)
    draws: Array  # (n, draws)


class FunctionDraws:
    """Draws of the errors behind the variables `names`.

    Each draw is one function, whichever points it is asked about and in however many calls. It follows the covariance
    best near the `anchors`.
    """

    def __init__(
        self, emulator: LinkedGaSP, names: Sequence[str], anchors: Points, draws: int, seed: int | np.random.Generator
    ) -> None:
        rng = np.random.default_rng(seed)
        anchors = rows_of(anchors, rng.permutation(count_of(anchors))[:MOST_ANCHORS])
        known = emulator.propagate(anchors, outputs=names)
        self._emulator = emulator
        self._draws = draws
        self._sources = error_sources(emulator.nodes.values())
        self._errors: dict[str, _UnitError] = {}
        for uses in by_process(self._sources[name] for name in known if name in self._sources):
            # The uses take turns, so that each has its share of the anchors that are kept.
            columns = np.stack([_columns_at(source, anchors, known) for source in uses], axis=1)
            error = _UnitError(uses[0], columns.reshape(-1, columns.shape[2])[:MOST_ANCHORS], draws, rng)
            self._errors |= {source.name: error for source in uses}

    def source_errors(self, points: Points, known: Known) -> dict[str, Array]:
        """Return the draws (n, draws), at these points, of the own error of each source that is `known` there."""
        errors = {}
        for name, error in self._errors.items():
            if name in known:
                unit_draws = error.at(_columns_at(self._sources[name], points, known))
                errors[name] = unit_draws * np.sqrt(error_variance(known[name]))[:, None]
        return with_residues(known, errors)

    def of_variable(
        self, name: str, points: Points, cells: slice | Indices = _EVERY_CELL, *, encoded: bool = False
    ) -> VariableDraws:
        """Return a variable's median and draws, in natural units or, if `encoded`, on its scale."""
        model = self._emulator[name]

        def as_asked(values: Array) -> Array:
            return values if encoded else natural_values(values, model, self._emulator.encoding(name))

        grid = model.grid
        medians = []
        draws = []
        for batch, known in propagate_in_batches(self._emulator, points, [name]):
            variable = linearise_cells(known, name, cells) if grid else linearise_scalar(known, name)
            medians.append(as_asked(variable.mean))
            errors = self.source_errors(batch, known)
            latent = (
                draws_of_cells(known, name, errors, cells, grid.size) if grid else draws_of_scalar(known, name, errors)
            )
            draws.append(as_asked(latent + np.zeros(self._draws)))
        return VariableDraws(np.concatenate(medians), np.concatenate(draws))


def sample_functions(
    emulator: LinkedGaSP, points: Any, draws: int = 100, *, outputs: Sequence[str] | None = None, seed: int = 0
) -> xr.Dataset:
    """Draw whole functions (sample paths) from the emulator, and evaluate each at all the points.

    Each draw is one function that the real system could be, so its errors at nearby points go together. Use these
    draws for an answer that combines many points, such as an integral or a maximum. They leave out any noise.
    A draw goes through a formula itself, so it keeps within the formula's range, and is NaN where that is undefined.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP``, such as ``Campaign.emulator``.
    points
        The inputs by name, in any form that ``LinkedGaSP.predict`` takes.
    draws
        The number of functions. The default is 100.
    outputs
        The variables to use, which may be any that the models produce. The default is the emulator's outputs.
    seed
        The seed of the random numbers. The default is 0.

    Returns
    -------
    xarray.Dataset
        A variable ``y`` for each output, in natural units. It has the dimensions of the points, then any field's own
        dimensions, and then ``draw``.

    See Also
    --------
    LinkedGaSP.sample : Draws that include noise, and are independent from point to point.

    Examples
    --------
    >>> import numpy as np
    >>> from linkgasp import LinkedGaSP, Node, sample_functions
    >>> x = np.linspace(0, 1, 9)
    >>> emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": x**2}, ["x"], ["y"])], domain={"x": (0, 1)})
    >>> dict(sample_functions(emulator, {"x": np.linspace(0, 1, 50)}, draws=20).y.sizes)
    {'point': 50, 'draw': 20}
    """
    require_linked(emulator)
    wanted = emulator.available(outputs)
    draws = as_count("draws", draws)
    inputs = emulator.inputs_of(wanted)
    arrays = xr.broadcast(*as_data_arrays(points, inputs, emulator.region.categories))
    anchors = {name: array.values.ravel() for name, array in zip(inputs, arrays, strict=True)}
    functions = FunctionDraws(emulator, wanted, anchors, draws, as_seed(seed))

    def work(columns: dict[str, Array]) -> list[Array]:
        return [functions.of_variable(name, columns).draws for name in wanted]

    grids = {name: emulator[name].grid for name in wanted}
    return emulator.over(points, work, grids, wanted, extra=("draw", draws))
