"""Principal components. Patterns are orthogonal, with a mean square of one, so a score is in the field's own units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._numerics import Array, chunks
from ._grid import Grid

_LEFT_OVER = 2e-3  # of the field's standard deviation, by the leading components
_ABOVE_NOISE = 2.0  # times the median singular value
_ROUNDING = 1e-13  # of the field's size

Block = Callable[[slice], Array]  # some columns of a matrix (m, size) that is too large to copy


def blocks(runs: int, size: int) -> Iterator[slice]:
    return chunks(size, runs // 4, least=256)


def directions(block: Block, runs: int, size: int) -> tuple[Array, Array]:
    """Orthonormal columns that span those of the matrix, with its RMS singular values, largest first."""
    if size <= 2 * runs:
        vectors, values, _ = np.linalg.svd(block(slice(None)), full_matrices=False)
        return vectors, values / np.sqrt(size)
    gram = np.zeros((runs, runs))
    for at in blocks(runs, size):
        part = block(at)
        gram += part @ part.T
    squares, vectors = np.linalg.eigh(gram)
    # Those lost in the rounding come out on either side of zero.
    return vectors[:, ::-1], np.sqrt(np.maximum(squares[::-1], 0) / size)


def patterns_along(block: Block, vectors: Array, size: int) -> tuple[Array, Array]:
    """The pattern that goes with each of these directions, and its length. One of no length is all zeros."""
    patterns = np.empty((vectors.shape[1], size))
    for at in blocks(len(vectors), size):
        patterns[:, at] = vectors.T @ block(at)
    lengths = np.sqrt(np.einsum("ij,ij->i", patterns, patterns) / size)
    patterns /= np.where(lengths > 0, lengths, 1.0)[:, None]
    return patterns, lengths


@dataclass(frozen=True, eq=False)
class Components:
    """The leading patterns of a field's first `runs` runs. A model that reads the field sees their scores."""

    grid: Grid
    centre: Array  # (size,)
    patterns: Array  # (count, size)
    runs: int

    @classmethod
    def of(cls, grid: Grid, y: Array, most: int, *, exactly: bool = False) -> "Components":
        """As many as the runs y (m, size) need, up to `most`."""
        centre = np.empty(grid.size)
        for at in blocks(*y.shape):  # by offsets, so that a cell which never varies is exactly its centre
            centre[at] = y[0, at] + (y[:, at] - y[0, at]).mean(axis=0)

        def centred(at: slice) -> Array:
            return y[:, at] - centre[at]

        vectors, values = directions(centred, *y.shape)
        size = float(np.sqrt(np.mean(centre**2)))
        if values[0] <= _ROUNDING * size * np.sqrt(len(y)):
            # All that is known of a field that has never varied is its size.
            return cls(grid, np.zeros(grid.size), centre[None] / size if size else np.ones((1, grid.size)), len(y))
        left = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1] / (values**2).sum())
        noise = _ABOVE_NOISE * np.median(values) if len(values) > 3 * most else 0.0
        count = most if exactly else min(max(int(((left > _LEFT_OVER) & (values > noise)).sum()), 1), most)
        patterns = patterns_along(centred, vectors[:, :count], grid.size)[0]
        # A sign that the data fix, since the linear algebra's own may differ between machines.
        patterns *= np.where(patterns @ np.linspace(1, 2, grid.size) < 0, -1.0, 1.0)[:, None]
        return cls(grid, centre, patterns, len(y))

    def __len__(self) -> int:
        return len(self.patterns)

    def first(self, count: int) -> "Components":
        return replace(self, patterns=self.patterns[:count])

    def begins(self, other: "Components") -> bool:
        """Whether these are the first few of the other's."""
        return np.array_equal(self.centre, other.centre) and np.array_equal(self.patterns, other.patterns[: len(self)])

    def scores(self, y: Array) -> Array:
        """(n, count), of rows of cells. Each row is worked out alone, so equal fields get equal scores."""
        return np.array([self.patterns @ (row - self.centre) for row in y]).reshape(len(y), len(self)) / self.grid.size
