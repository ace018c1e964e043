"""The terms of a variable's variance, one or two for each source, and their division among the models.

`_propagated` says what a source is. `Fractions` say how a variance divides among the models, as an array (n,) for each
model's name.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._numerics import Array
from ._propagated import Propagated
from ._source_covariance import SharedError, Slopes, SourceCovariance

Fractions = dict[str, Array]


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
