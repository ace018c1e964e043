"""Principal component analysis (PCA) of a field's runs, which are a matrix (m, size) with a column for each cell.

Patterns are orthogonal, with a mean square of one, so a score is in the field's own units. The matrix may be too large
to copy, so anything derived from it is made a block of columns at a time.

A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._numerics import Array, chunks
from ._grid import Grid

# Leading components are added until those left hold under this fraction of the field's standard deviation.
_FRACTION_LEFT = 2e-3

# A component stands above the noise if its singular value is this many times the median one.
_TIMES_THE_NOISE = 2.0

# The median singular value is only taken for noise if there are over this many times as many as could be leading.
_VALUES_PER_LEADING = 3

# Variation below this fraction of the field's size is rounding.
_ROUNDING = 1e-13

# What the leading components leave is no more than rounding below this fraction of the field's size.
_NEGLIGIBLE_REST = 1e-11

# A block has at least this many cells, however many runs there are, so that Python's overhead stays small.
_LEAST_BLOCK = 256

Block = Callable[[slice], Array]  # gives some columns of a matrix (m, size)


@dataclass(frozen=True, eq=False)
class Components:
    """The leading principal components (PCA) of a field, which is an output that is a series or a map.

    A field is approximated by the centre plus a sum of scores times patterns. The emulator of a model that reads the
    field takes those scores as its inputs. To fit such a model yourself, give ``Node.fit`` the first few components of
    the field's ``FieldGaSP``, as in ``readings={"T": field.components.first(4)}``. The built-in ``len`` gives the
    number of components.

    Parameters
    ----------
    grid
        The field's ``Grid``. Its ``size`` is the number of unmasked cells.
    centre
        The mean field, of shape (size,).
    patterns
        The patterns, of shape (count, size), with the most important first. They are orthogonal, and each has a
        mean square of 1.
    runs
        The number of runs that the components were found from.
    """

    grid: Grid
    centre: Array  # (size,)
    patterns: Array  # (count, size)
    runs: int

    @classmethod
    def of(cls, grid: Grid, y: Array, most: int, *, exactly: bool = False) -> "Components":
        """Find the principal components of a field's runs.

        Parameters
        ----------
        grid
            The field's ``Grid``.
        y
            The unmasked cells of m runs, of shape (m, size).
        most
            The largest number of components to keep. Fewer are kept if they describe the runs well enough.
        exactly
            Whether to keep ``most`` components even if fewer would do. It is off by default.

        Returns
        -------
        Components
            The components, of which there is at least one.
        """
        runs, size = y.shape
        centre = np.empty(grid.size)
        for at in cell_blocks(runs, size):
            # Averaging the offsets from one run makes a cell that never varies exactly its centre.
            centre[at] = y[0, at] + (y[:, at] - y[0, at]).mean(axis=0)

        def centred(at: slice) -> Array:
            return y[:, at] - centre[at]

        vectors, singular_values = _singular_vectors(centred, runs, size)
        magnitude = float(np.sqrt(np.mean(centre**2)))
        if singular_values[0] <= _ROUNDING * magnitude * np.sqrt(runs):
            # All that is known of a field that has never varied is its size, so its one pattern is itself.
            pattern = centre[None] / magnitude if magnitude else np.ones((1, grid.size))
            return cls(grid, np.zeros(grid.size), pattern, runs)
        count = most if exactly else _count_needed(singular_values, most)
        patterns, _ = _patterns_along(centred, vectors[:, :count], grid.size)
        # The data fix each pattern's sign, since the linear algebra's own may differ between machines.
        patterns *= np.where(patterns @ np.linspace(1, 2, grid.size) < 0, -1.0, 1.0)[:, None]
        return cls(grid, centre, patterns, runs)

    def __len__(self) -> int:
        return len(self.patterns)

    def first(self, count: int) -> "Components":
        """Return only the most important components.

        Parameters
        ----------
        count
            How many to keep.

        Returns
        -------
        Components
            The first ``count`` components, or all of them if there are fewer.
        """
        return replace(self, patterns=self.patterns[:count])

    def begins(self, other: "Components") -> bool:
        """Test whether these components are the first few of another set.

        Parameters
        ----------
        other
            The other ``Components``.

        Returns
        -------
        bool
            Whether the two have the same centre, and the other's patterns start with these.
        """
        return np.array_equal(self.centre, other.centre) and np.array_equal(self.patterns, other.patterns[: len(self)])

    def scores(self, y: Array) -> Array:
        """Project fields onto the components.

        Parameters
        ----------
        y
            The unmasked cells of n fields, of shape (n, size).

        Returns
        -------
        numpy.ndarray
            The scores, of shape (n, count), in the field's own units. Equal fields get exactly equal scores.
        """
        products = np.array([self.patterns @ (row - self.centre) for row in y])
        return products.reshape(len(y), len(self)) / self.grid.size


class Decomposition(NamedTuple):
    """Runs as centre + scores @ leading patterns + rest_scores @ rest_patterns, with nothing left out."""

    scores: Array  # (m, count)
    rest_scores: Array  # (m, k), where k is zero if the leading components leave nothing
    rest_patterns: Array  # (k, size)


def decompose(components: Components, y: Array) -> Decomposition:
    """Split runs y (m, size) into the scores of these components, and the components of all that those leave."""
    runs, size = y.shape
    scores = components.scores(y)

    def residual(at: slice) -> Array:
        return y[:, at] - components.centre[at] - scores @ components.patterns[:, at]

    vectors, singular_values = _singular_vectors(residual, runs, size)
    magnitude = np.sqrt(runs * np.mean(components.centre**2) + np.sum(scores**2))
    if singular_values[0] <= _NEGLIGIBLE_REST * magnitude:
        return Decomposition(scores, np.empty((runs, 0)), np.empty((0, size)))
    patterns, lengths = _patterns_along(residual, vectors, size)
    return Decomposition(scores, vectors * lengths, patterns)


def cell_blocks(runs: int, size: int) -> Iterator[slice]:
    """Cut the cells into blocks whose values over all the runs are of a handy size."""
    return chunks(size, runs // 4, least=_LEAST_BLOCK)


def _count_needed(singular_values: Array, most: int) -> int:
    """Count the components that matter and stand above the noise: at least 1, and at most `most`."""
    fraction_left = np.sqrt(np.cumsum(singular_values[::-1] ** 2)[::-1] / (singular_values**2).sum())
    noise = 0.0
    if len(singular_values) > _VALUES_PER_LEADING * most:
        noise = _TIMES_THE_NOISE * float(np.median(singular_values))
    needed = (fraction_left > _FRACTION_LEFT) & (singular_values > noise)
    return min(max(int(needed.sum()), 1), most)


def _singular_vectors(block: Block, runs: int, size: int) -> tuple[Array, Array]:
    """Return a matrix's left singular vectors as columns, and its singular values over sqrt(size), largest first."""
    if size <= 2 * runs:
        vectors, values, _ = np.linalg.svd(block(slice(None)), full_matrices=False)
        return vectors, values / np.sqrt(size)
    gram = np.zeros((runs, runs))
    for at in cell_blocks(runs, size):
        columns = block(at)
        gram += columns @ columns.T
    squares, vectors = np.linalg.eigh(gram)
    # Eigenvalues that are lost in the rounding come out on either side of zero.
    return vectors[:, ::-1], np.sqrt(np.maximum(squares[::-1], 0) / size)


def _patterns_along(block: Block, vectors: Array, size: int) -> tuple[Array, Array]:
    """Return the pattern of each of these singular vectors, and its RMS length. One of no length is all zeros."""
    patterns = np.empty((vectors.shape[1], size))
    for at in cell_blocks(len(vectors), size):
        patterns[:, at] = vectors.T @ block(at)
    lengths = np.sqrt(np.einsum("ij,ij->i", patterns, patterns) / size)
    patterns /= np.where(lengths > 0, lengths, 1.0)[:, None]
    return patterns, lengths
