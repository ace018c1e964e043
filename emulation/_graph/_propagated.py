"""What is known of an emulated variable at n points, with its variance traced to the models.

To first order every emulated variable is a sum of sources, one for each part upstream of it and one for itself. A
part's source is its own error, and what its nonlinearity adds. The expected slopes weight the sources.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from .._gp import Moments
from .._numerics import Array, Indices, Mask
from .._outputs import FieldModel, NodeFormula
from .._variables import LINEAR, Encoding
from ._gaps import Gap, all_defined
from ._loops import Flags, Solution, all_found
from ._mixture import Humps, Mixture
from ._source_covariance import SharedError

EVERY_CELL = slice(None)


class Spread(Protocol):
    """The distribution of a formula's output at n points, which is not normal, given that the formula is defined."""

    @property
    def formula(self) -> NodeFormula | None:
        """The formula through which other formulas read it. Without one, they take it as normal."""

    @property
    def exact(self) -> bool:
        """Whether it depends on nothing that is emulated."""

    @property
    def unbounded(self) -> Flags:
        """Whether, at each point, it has no variance since a denominator may be zero."""

    @property
    def undefined(self) -> Array:
        """The chance, at each point, that it is undefined."""

    @property
    def reads(self) -> Sequence[str]:
        """The emulated variables of which it is a function."""

    def at(self, rows: slice, latent: Mapping[str, Array], /) -> Array:
        """Return its natural values, given what it `reads` on their own scales. Each is (n, N) or (n, N, cells)."""

    def chances(self, level: Array | float, error: Array | float, /) -> tuple[Array, Array]:
        """Return the chances (n,) that it is strictly above a natural level and below it, with a normal error added.

        For a field they are (n, cells), and each cell may have its own level and error.
        """

    def natural_moments(self, at: slice = ..., /) -> tuple[Array, Array]:
        """Return its mean and variance in natural units, for a field at these cells. Both are finite."""

    def quantiles(self, probabilities: Array, /) -> Array:
        """Return its quantiles (n, probabilities), or (n, cells, probabilities), in natural units."""


class CellMoments(Protocol):
    """What is known of each cell of a field at n points, whether it is emulated or comes from a formula."""

    @property
    def span(self) -> float:
        """The range of its values on its scale, over all cells."""

    @property
    def upstream_slopes(self) -> dict[str, Array]:
        """Slopes (n, k) by each source upstream, whose products add up to their means over the cells."""

    def mean(self, at: slice = ..., /) -> Array:
        """Return the mean (n, cells) of these cells on its scale."""

    def variance(self, at: slice = ..., /) -> Array:
        """Return the variance (n, cells) of these cells on its scale."""

    def share(self, model: str | None, at: slice = ..., /) -> Array:
        """Return the fraction (n, cells) of each cell's variance that one model causes, or with None that is noise."""


class CellsOfEmulator(CellMoments, Protocol):
    """The cells of an emulated field, which k coefficients describe."""

    @property
    def field(self) -> FieldModel:
        """The output model, which spreads the coefficients over the cells."""

    @property
    def coefficients(self) -> Array:
        """The means (n, k) of the coefficients."""

    @property
    def parts(self) -> Sequence[str]:
        """The names of its own sources."""

    @property
    def mixture(self) -> Humps | None:
        """Its distribution at any points where its inputs' branch is in doubt."""


class CellsOfFormula(CellMoments, Protocol):
    """The cells of a field that a formula makes, which has no coefficients to describe them."""

    def linearised(self, at: slice | Indices, /) -> tuple[Array, dict[str, Array]]:
        """Return the mean (n, cells) of these cells on its scale, and their expected slopes by each source."""


class ClassChances(NamedTuple):
    """What is known of a class of K choices at n points."""

    probabilities: Array  # (n, K) from the cloud of its latents, which allows for their moving together
    slopes: Mapping[str, Array]  # (n, ...) by each source, whose products add up to its variance's linear part


@dataclass(frozen=True, slots=True, eq=False)
class Propagated:
    """The prediction of one variable at ``n`` points, with its variance traced to the models that cause it.

    This is for people who write rules or plots. ``LinkedGaSP.propagate`` returns these, and you do not need to make
    one. Every array has shape ``(n,)``, and is on the variable's own scale unless it says otherwise. For a field, the
    arrays are averages over the cells, and ``pointwise`` gives each cell.

    Parameters
    ----------
    moments
        The mean and the variance, with the variance split between the model's inputs and its own GP.
    fractions
        Each model's fraction of the variance, by name. They add up to one wherever the variance is not zero.
    sensitivity
        The expected derivative of this variable with respect to itself and to each emulated variable upstream.
    source
        The variance that arises at this variable: its GP's own, plus what is not linear in its uncertain inputs.
    source_fractions
        Each model's fraction of ``source``.
    encoding
        The variable's ``Encoding``, which gives its scale. The default is linear.
    flat
        Whether the variable had the same value in every run. The models that read it then take it as exact.
    noise_fractions
        The part of each of the ``fractions`` that is noise. It is empty if there is no noise.
    source_noise_fractions
        The part of each of the ``source_fractions`` that is noise.
    cells
        For an emulated field, the compact form from which ``pointwise`` works out each cell. Otherwise it is None.
    solutions
        The solution of each loop that the variable is in or depends on. Each has the loop's ``values``, its ``gain``,
        and whether a solution was ``found`` at each point.
    shared
        If the variable's GP has several uses, the part of ``source`` that is that GP's error, with its correlation
        with the errors at the earlier uses. Otherwise it is None.
    spread
        For the output of a formula, the distribution that ``natural`` and ``quantiles`` describe. Otherwise it is None.
    gaps
        For each output of a formula that the variable is or depends on, the chance that it is ``undefined``.
    remainder_slopes
        For the output of a formula, its slopes by each direction in which a field's remainder errs, such as
        ``"T[rest]"``. ``sensitivity`` has only their length.
    formula_cells
        For a field that a formula makes, what ``pointwise`` works out each cell from. Otherwise it is None.
    classes
        For a class, the ``probabilities`` of its choices, with shape ``(n, choices)``. Its mean is then that of its
        position among them, and its variance is half its expected Brier score. Otherwise it is None.
    in_doubt
        For a variable that has come through a jump or a kink, whether it may take more than one branch at each point.
        Otherwise it is None.
    mixture
        For a number that a GP makes from such variables, its mixture of normals at the points in doubt, which
        ``natural`` and ``quantiles`` describe. Otherwise it is None.
    """

    moments: Moments
    fractions: dict[str, Array]  # of the variance, by model; they add up to one wherever it is not zero
    sensitivity: dict[str, Array]  # the expected derivative by itself and by each emulated variable upstream
    source: Array  # the part of the variance that is not linear in the inputs
    source_fractions: dict[str, Array]  # of `source`, by model
    encoding: Encoding = LINEAR  # `moments` and the rest are on its scale
    flat: bool = False  # it has never varied, so its readers know nothing of its effect and take it as exact
    noise_fractions: dict[str, Array] = field(default_factory=dict)  # the parts of `fractions` that are noise
    source_noise_fractions: dict[str, Array] = field(default_factory=dict)  # and those of `source_fractions`
    cells: CellsOfEmulator | None = None
    solutions: tuple[Solution, ...] = ()  # of the loops that it is in or after
    shared: SharedError | None = None
    spread: Spread | None = None
    gaps: tuple[Gap, ...] = ()
    remainder_slopes: Mapping[str, Array] = field(default_factory=dict)
    formula_cells: CellsOfFormula | None = None
    classes: ClassChances | None = None
    in_doubt: Mask | None = None
    mixture: Mixture | None = None

    @property
    def by_cell(self) -> CellMoments | None:
        """For a field of either kind, its ``span`` and each cell's ``mean`` and ``variance``. Otherwise None."""
        return self.cells or self.formula_cells

    @property
    def humps(self) -> Humps | None:
        """For a GP's number or field that is a mixture at any point, those ``rows`` and its ``normals`` there."""
        mixture = self.cells.mixture if self.cells else self.mixture
        return mixture if mixture and len(mixture.rows) else None

    @property
    def exact(self) -> bool:
        """Whether the variable is a formula of the system's inputs alone, and so has no error at all."""
        return self.spread is not None and self.spread.exact

    @property
    def solved(self) -> Flags:
        """Whether, at each point, every loop that the variable depends on has a solution, and every formula a value.

        Where this is false, ``moments`` is good only for choosing runs, and is not a prediction.
        """
        return all_found(self.solutions, len(self.source)) & all_defined(self.gaps, len(self.source))

    def silenced(self) -> "Propagated":
        """Remove the variable's variance, so that a calculation does not count it twice.

        Returns
        -------
        Propagated
            A copy with the same mean, in which ``source`` and the variances in ``moments`` are zero.
        """
        zero = np.zeros(len(self.source))
        moments = replace(self.moments, from_inputs=zero, from_emulator=zero, noise=zero)
        return replace(self, moments=moments, source=zero)

    @property
    def noise(self) -> Array:
        """The part of the variance that is the models' noise, which more runs would not remove."""
        return self.moments.variance * sum(self.noise_fractions.values())

    @property
    def reducible(self) -> dict[str, Array]:
        """The variance that more runs would remove, by the name of the model that causes it."""
        return {
            model: self.moments.variance * (fraction - self.noise_fractions.get(model, 0.0))
            for model, fraction in self.fractions.items()
        }

    @property
    def median(self) -> Array:
        """The median in natural units. On a linear scale it is the mean. Of a class, it is the likeliest position."""
        if self.classes:
            return self.classes.probabilities.argmax(axis=1).astype(float)
        return self.encoding.decode(self.moments.mean)

    def pointwise(self, at: slice = EVERY_CELL) -> tuple[Array, Array]:
        """Get the mean and the variance at each point, and for a field at each cell.

        Parameters
        ----------
        at
            For a field, a slice of its cells. The default is all of them.

        Returns
        -------
        mean : numpy.ndarray
            On the variable's scale, with shape ``(n,)`` or ``(n, cells)``. It is NaN where it is not ``solved``.
        variance : numpy.ndarray
            On the same scale, and with the same shape.
        """
        mean = self.by_cell.mean(at) if self.by_cell else self.moments.mean
        variance = self.by_cell.variance(at) if self.by_cell else self.moments.variance
        if self.solutions or self.gaps:
            return nan_where_unsolved(mean, self.solved), nan_where_unsolved(variance, self.solved)
        return mean, variance

    def natural(self, at: slice = EVERY_CELL) -> tuple[Array, Array]:
        """Get what ``pointwise`` gives, but in natural units.

        Parameters
        ----------
        at
            For a field, a slice of its cells. The default is all of them.

        Returns
        -------
        mean : numpy.ndarray
            With shape ``(n,)`` or ``(n, cells)``. It is NaN where the variable is not ``solved``.
        variance : numpy.ndarray
            With the same shape. It is finite even for a ratio whose denominator may be zero.
        """
        if self.spread:
            mean, variance = self.spread.natural_moments(at)
        elif self.humps and not self.encoding.output_law.is_identity:
            mean, variance = self.encoding.moments(*self.pointwise(at))
            rows = self.humps.rows
            mean[rows], variance[rows] = self.humps.normals(at).natural_moments(self.encoding)
        else:
            return self.encoding.moments(*self.pointwise(at))
        return nan_where_unsolved(mean, self.solved), nan_where_unsolved(variance, self.solved)

    def quantiles(self, probabilities: Sequence[float] | Array) -> Array:
        """Get quantiles in natural units. Those of a formula's output stay within the values that it can take.

        Parameters
        ----------
        probabilities
            Numbers between 0 and 1.

        Returns
        -------
        numpy.ndarray
            The shape that ``pointwise`` gives, with a further last axis for the probabilities.
        """
        if self.spread:
            return nan_where_unsolved(self.spread.quantiles(np.asarray(probabilities)), self.solved)
        mean, variance = self.pointwise()
        latent = mean[..., None] + np.sqrt(variance)[..., None] * ndtri(probabilities)
        if self.humps:
            normals = self.humps.normals()
            latent[self.humps.rows] = np.stack([normals.quantile(each) for each in probabilities], axis=-1)
            latent = nan_where_unsolved(latent, self.solved)
        return self.encoding.decode(latent)

    def share(self, model: str | None, at: slice = EVERY_CELL) -> Array:
        """Get the fraction of the variance that one model causes, or that noise causes.

        Parameters
        ----------
        model
            A model's name, or None for the noise of all the models.
        at
            For a field, a slice of its cells. The default is all of them.

        Returns
        -------
        numpy.ndarray
            Fractions of the variance that ``pointwise`` gives, with the same shape.
        """
        if self.by_cell:
            return self.by_cell.share(model, at)
        fraction = self.fractions.get(model, 0.0) if model else sum(self.noise_fractions.values())
        return np.zeros(len(self.source)) + fraction


def nan_where_unsolved(values: Array, solved: Flags) -> Array:
    """Return values (n, ...) with NaN at each point that is not `solved`."""
    return np.where(solved, values.T, np.nan).T
