"""What is known of an emulated variable at n points, with its variance traced to the models.

To first order every emulated variable is a sum of sources, one for each part upstream of it and one for itself. A
part's source is its own error, and what its nonlinearity adds. The expected slopes weight the sources.

`Fractions` say how a variance divides among the models, as an array (n,) for each model's name.

A *part* is one piece of an output as the graph passes it on: a scalar output itself, or "T[0]" or "T[rest]" of an array
T. A *field* is a variable that is an array, such as a series or a map. Each of its values is a *cell*.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from .._gp import Moments
from .._numerics import Array, Indices
from .._outputs import FieldModel, NodeFormula
from .._variables import LINEAR, Encoding
from ._gaps import Gap, all_defined
from ._loops import Flags, Solution, all_found
from ._source_covariance import SharedError, Slopes, SourceCovariance

# The correlations that curvature adds take a cubature, so they are only found where it is over this fraction of the
# variance that a field's own parts add.
_CURVATURE_MATTERS = 0.01

EVERY_CELL = slice(None)

Fractions = dict[str, Array]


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

    def chances(self, level: float, error: float, /) -> tuple[Array, Array]:
        """Return the chances (n,) that it is strictly above a natural level and below it, with a normal error added."""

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


class CellsOfFormula(CellMoments, Protocol):
    """The cells of a field that a formula makes, which has no coefficients to describe them."""

    def linearised(self, at: slice | Indices, /) -> tuple[Array, dict[str, Array]]:
        """Return the mean (n, cells) of these cells on its scale, and their expected slopes by each source."""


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
    cells: "Cells | None" = None
    solutions: tuple[Solution, ...] = ()  # of the loops that it is in or after
    shared: SharedError | None = None
    spread: Spread | None = None
    gaps: tuple[Gap, ...] = ()
    remainder_slopes: Mapping[str, Array] = field(default_factory=dict)
    formula_cells: CellsOfFormula | None = None

    @property
    def by_cell(self) -> CellMoments | None:
        """For a field of either kind, its ``span`` and each cell's ``mean`` and ``variance``. Otherwise None."""
        return self.cells or self.formula_cells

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
        """The median in natural units. On a linear scale it is the mean."""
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
        if not self.spread:
            return self.encoding.moments(*self.pointwise(at))
        mean, variance = self.spread.natural_moments(at)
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
        return self.encoding.decode(mean[..., None] + np.sqrt(variance)[..., None] * ndtri(probabilities))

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


Counted = Callable[[Propagated], Mapping[str, Array | float]]  # picks some of a source's fractions


def _all_fractions(source: Propagated) -> Fractions:
    return source.source_fractions


class _Curvature(NamedTuple):
    """What curvature in a field's uncertain inputs adds, at the points where that matters."""

    rows: Indices
    variance: Array  # (rows,) summed over the field's parts
    directions: Array  # (rows, r, k) in the coefficients


@dataclass(frozen=True, eq=False)
class Cells:
    """A field of k coefficients at n points, which stays small until it is spread over its cells."""

    model: str  # the name of its node
    field: FieldModel
    coefficients: Array  # (n, k) their means
    own: Sequence[Propagated]  # the sources of its own parts
    upstream: Sequence[tuple[Propagated, Array]]  # each other source, with the coefficients' slopes (n, k) by it
    inputs: Array  # (n, p) the means of its inputs
    law: Array  # their variances (n, p) or covariances (n, p, p)
    parts: Sequence[str]  # the names of its `own` sources
    sources: Sequence[str]  # the names of those `upstream`

    @property
    def upstream_slopes(self) -> dict[str, Array]:
        """The coefficients' slopes (n, k) by each source upstream."""
        return {name: slopes for name, (_, slopes) in zip(self.sources, self.upstream, strict=True)}

    @property
    def upstream_sources(self) -> dict[str, Propagated]:
        """Each source upstream, by name."""
        return {name: source for name, (source, _) in zip(self.sources, self.upstream, strict=True)}

    def mean(self, at: slice = EVERY_CELL) -> Array:
        """Return the mean (n, cells) of these cells."""
        return self.field.expand(self.coefficients, at)

    def variance(self, at: slice = EVERY_CELL, counted: Counted = _all_fractions) -> Array:
        """Return the variance (n, cells) of these cells, from the fractions of each source that are `counted`."""
        total = self._own_variance(at, counted)
        sources = self.upstream_sources
        slopes = self.upstream_slopes
        for names in covariance_of(sources, sources).correlated:
            of_cells = {name: self.field.expand(slopes.pop(name), at, centred=True) for name in names}
            for term in variance_terms(of_cells, sources):
                total += (term.size.T * sum(counted(term.source).values())).T
        sizes = {name: sources[name].source * sum(counted(sources[name]).values()) for name in slopes}
        slopes = {name: each for name, each in slopes.items() if sizes[name].any()}
        for root in SourceCovariance(sizes).roots(slopes).values():
            total += np.square(self.field.expand(root, at, centred=True))
        return total

    def share(self, model: str | None, at: slice = EVERY_CELL) -> Array:
        """Return the fraction (n, cells) of each cell's variance that one model causes, or with None that is noise."""

        def counted(source: Propagated) -> Mapping[str, Array | float]:
            if model:
                return {model: source.source_fractions.get(model, 0.0)}
            return source.source_noise_fractions

        return ratio(self.variance(at, counted), self.variance(at))

    @property
    def span(self) -> float:
        """The range of its runs, over all cells."""
        return self.field.span

    def _own_variance(self, at: slice, counted: Counted) -> Array:
        """Spread its own parts' sources over the cells. They move apart, but for what curvature adds to them."""
        own = np.column_stack([part.source * sum(counted(part).values()) for part in self.own])
        from_own_model = np.column_stack([part.source * counted(part).get(self.model, 0.0) for part in self.own])
        rows, curved_variance, directions = self._curvature
        curved_fraction = (own - from_own_model)[rows].sum(axis=1) / curved_variance
        own[rows] = from_own_model[rows]
        total = own @ self.field.shares[:, at]
        for direction in directions.swapaxes(0, 1):
            total[rows] += curved_fraction[:, None] * np.square(self.field.expand(direction, at, centred=True))
        return total

    @cached_property
    def _curvature(self) -> _Curvature:
        nonlinear = np.column_stack([part.source - part.moments.from_emulator for part in self.own])
        rows = np.flatnonzero(nonlinear.sum(axis=1) > _CURVATURE_MATTERS * sum(part.source for part in self.own))
        directions = self.field.curvature(self.inputs[rows], self.law[rows], nonlinear[rows])
        return _Curvature(rows, nonlinear[rows].sum(axis=1), directions)


def whole_field(cells: Cells, encoding: Encoding) -> Propagated:
    """Return the mean over a field's cells. Its patterns are orthogonal, so its coefficients' variances add up."""
    cells = _with_correlated_parts_upstream(cells)
    zero = np.zeros(len(cells.coefficients))
    slopes = cells.upstream_slopes
    inherited = variance_terms(slopes, cells.upstream_sources, SourceCovariance.summed_terms)
    terms = [(term.size, term.source) for term in inherited]
    terms += [(part.source, part) for part in cells.own]

    own = [part.moments for part in cells.own]
    nonlinear = sum((part.source - part.moments.from_emulator for part in cells.own), zero)
    moments = Moments(
        mean=cells.field.average(cells.coefficients),
        from_inputs=sum((term.size for term in inherited), nonlinear),
        from_emulator=sum((each.from_emulator for each in own), zero),
        by_input=np.sum([each.by_input for each in own], axis=0),
        slopes=np.zeros(own[0].slopes.shape),
        noise=sum((each.noise for each in own), zero),
    )
    sensitivity = dict.fromkeys(cells.parts, zero + 1)
    sensitivity |= {name: np.sqrt(np.square(each).sum(axis=1)) for name, each in slopes.items()}
    return Propagated(
        moments=moments,
        fractions=mix([(size, source.source_fractions) for size, source in terms]),
        sensitivity=sensitivity,
        source=zero,  # it is only the sum of its parts
        source_fractions={},
        encoding=encoding,
        flat=cells.field.flat,
        noise_fractions=mix([(size, source.source_noise_fractions) for size, source in terms]),
        cells=cells,
    )


def _with_correlated_parts_upstream(cells: Cells) -> Cells:
    """Count a leading part among the sources upstream, if its error is correlated with one of those."""
    processes = {source.shared.process for source, _ in cells.upstream if source.shared}
    if not processes:
        return cells
    own = list(cells.own)
    upstream = list(cells.upstream)
    sources = list(cells.sources)
    for k, part in enumerate(cells.own[: len(cells.field.leading)]):
        if part.shared and part.shared.process in processes and cells.parts[k] not in sources:
            slopes = np.zeros(cells.coefficients.shape)
            slopes[:, k] = 1.0
            own[k] = part.silenced()
            upstream.append((part, slopes))
            sources.append(cells.parts[k])
    return replace(cells, own=own, upstream=upstream, sources=sources)


def covariance_of(
    names: Iterable[str],
    known: Mapping[str, Propagated],
    variance: Callable[[Propagated], Array] = lambda variable: variable.source,
) -> SourceCovariance:
    """Return the covariance of the sources of these variables.

    `variance` may give only a part of each source, which must hold all of its emulator's error.
    """
    sources = {name: known[name] for name in names}
    shared = {name: source.shared for name, source in sources.items() if source.shared}
    return SourceCovariance({name: variance(source) for name, source in sources.items()}, shared)


class Term(NamedTuple):
    """One term in the variance of a variable."""

    name: str  # of its source
    size: Array
    source: Propagated  # whose `source_fractions` and `source_noise_fractions` divide it among the models
    correlated: bool = False  # whether it is the error of a GP that has other terms too


def variance_terms(
    slopes: Slopes,
    known: Mapping[str, Propagated],
    terms_of: Callable[[SourceCovariance, Slopes], dict[str, Array]] = SourceCovariance.terms,
) -> list[Term]:
    """Split the variance of a variable with these slopes into terms, none of which is negative.

    A source has one term, or two if it is correlated with others. Its GP's error may then cancel with theirs, while
    the rest of it, such as noise, cannot.
    """
    covariance = covariance_of(slopes, known)
    shared = {name: covariance.shared[name] for names in covariance.correlated for name in names}
    apart = {name: _without_error(known[name], shared[name]) if name in shared else known[name] for name in slopes}
    sizes = terms_of(SourceCovariance({name: each.source for name, each in apart.items()}), slopes)
    terms = [Term(name, size, apart[name]) for name, size in sizes.items()]

    errors = SourceCovariance({name: error.variance for name, error in shared.items()}, shared)
    for name, size in terms_of(errors, {name: slopes[name] for name in shared}).items():
        all_its_own = {shared[name].use: np.ones(len(size))}
        source = replace(known[name], source_fractions=all_its_own, source_noise_fractions={})
        terms.append(Term(name, size, source, correlated=True))
    return terms


def _without_error(variable: Propagated, error: SharedError) -> Propagated:
    """Return a variable whose source has lost the error of its GP."""
    sizes = {model: variable.source * fraction for model, fraction in variable.source_fractions.items()}
    noise = {model: variable.source * fraction for model, fraction in variable.source_noise_fractions.items()}
    # What is left of its own model's part is the noise at least, but for rounding.
    sizes[error.use] = np.maximum(sizes[error.use] - error.variance, noise.get(error.use, 0.0))
    total = sum(sizes.values(), np.zeros(len(variable.source)))
    return replace(
        variable,
        source=total,
        source_fractions={model: ratio(size, total) for model, size in sizes.items()},
        source_noise_fractions={model: ratio(size, total) for model, size in noise.items()},
    )


def from_sources(name: str, slopes: dict[str, Array], sources: Mapping[str, Propagated]) -> Propagated:
    """Build a variable from its slopes by every source. Its own is among them, with its own moments alone."""
    terms = variance_terms(slopes, sources)
    own = sources[name].moments
    error = sources[name].shared
    echo = slopes[name] ** 2  # the factor by which a loop multiplies its own variance
    from_emulator = echo * own.from_emulator
    for term in terms:
        if error and term.name == name and term.correlated:
            from_emulator = echo * (own.from_emulator - error.variance) + term.size
    from_others = [term.size for term in terms if term.name != name]
    moments = replace(
        own, from_inputs=sum(from_others, echo * own.from_inputs), from_emulator=from_emulator, noise=echo * own.noise
    )
    return replace(
        sources[name],
        moments=moments,
        fractions=mix([(term.size, term.source.source_fractions) for term in terms]),
        noise_fractions=mix([(term.size, term.source.source_noise_fractions) for term in terms]),
        sensitivity=slopes,
    )


def mix(weighted: Sequence[tuple[Array, Mapping[str, Array]]]) -> Fractions:
    """Return the weighted mean of several sets of fractions, each of which follows its weight (n,)."""
    total = sum(weight for weight, _ in weighted)
    mixed: Fractions = {}
    for weight, fractions in weighted:
        share = ratio(weight, total)
        for model, fraction in fractions.items():
            mixed[model] = mixed.get(model, 0.0) + share * fraction
    return mixed


def ratio(part: Array | float, whole: Array | float) -> Array:
    """Divide a part of a variance by the whole, which gives zero where that is zero."""
    return part / np.where(whole > 0, whole, np.inf)


def nan_where_unsolved(values: Array, solved: Flags) -> Array:
    """Return values (n, ...) with NaN at each point that is not `solved`."""
    return np.where(solved, values.T, np.nan).T
