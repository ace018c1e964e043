"""Reading the inputs' distributions from the many forms in which a user may give them.

One input may have a value, a SciPy distribution or its text, or weights on its values. Several inputs together may have
a multivariate distribution or a sample. SciPy's distributions share no type, so they are known by their methods.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.special import ndtri

from _linkgasp_common.spelling import closest

from .._errors import EmulationError
from .._expressions import called_name, literal_arguments, split_names
from .._graph import LinkedGaSP
from .._labels import flat_columns, in_named_order, require_unit
from .._lazy import pd, xr
from .._numerics import EPS, Array, as_finite, as_floats
from .._variables import Encoding, Joint

Quantile = Callable[[Array], NDArray[Any]]  # from probabilities to natural values

# A joint distribution that is not normal can only be sampled, and this many draws stand for it.
_JOINT_DRAWS = 2**17
_WITH_A_MATRIX = ("multivariate_normal", "multivariate_t")
_MULTIVARIATE_FAMILIES = (*_WITH_A_MATRIX, "dirichlet")
# Correlations that were rounded as they were written down may be this far from a valid matrix.
_CORRELATION_ROUNDING = 1e-4


def read_distribution(text: str) -> Any:
    """Return the scipy.stats distribution that a text such as "norm(1, 0.2)" names. No code in the text is run."""
    unreadable = f'Cannot read "{text[:80]}". Give a number, or a scipy.stats distribution such as norm(1, 0.2).'
    name = called_name(text)
    if name is None:
        raise EmulationError(unreadable)
    families = _families()
    if name not in families:
        raise EmulationError(f'scipy.stats has no distribution "{name}".{did_you_mean(name, families)}')
    try:
        positional, keywords = literal_arguments(text)
        parameters: dict[str, Any] = {key: _parameter(value) for key, value in keywords.items()}
        if name in _WITH_A_MATRIX:
            # SciPy calls a matrix singular if its inputs' units differ widely. `_correlation_root` checks it instead.
            parameters["allow_singular"] = True
        return families[name](*map(_parameter, positional), **parameters)
    except (TypeError, ValueError, OverflowError, MemoryError):  # a parameter is no number, or SciPy refuses it
        raise EmulationError(unreadable) from None
    except LookupError as error:
        raise EmulationError(str(error)) from None


def _families() -> dict[str, Callable[..., object]]:
    """Return SciPy's families of distributions that a text may name."""
    stats = scipy.stats
    univariate = {
        name: member
        for name, member in vars(stats).items()
        if isinstance(member, stats.rv_continuous | stats.rv_discrete)
    }
    return univariate | {name: getattr(stats, name) for name in _MULTIVARIATE_FAMILIES}


def _parameter(literal: Any) -> Array:
    return as_finite(literal, "A parameter")[()]


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return a sentence, with a space before it, that suggests the nearest known name. It is empty if none is near."""
    close = closest(name, known)
    return f' Did you mean "{close}"?' if close else ""


def is_multivariate_normal(distribution: object) -> bool:
    """Say whether this is a frozen `scipy.stats.multivariate_normal`, whose class is not public."""
    return type(distribution).__name__ == "multivariate_normal_frozen"


def split_given(emulator: LinkedGaSP, given: object) -> tuple[dict[str, object], list[Joint]]:
    """Split what the user gave into the distributions of single inputs, as they were given, and the joint ones."""
    entries = list(_entries(emulator, {} if given is None else given))
    named = [name for names, _ in entries for name in names]
    unknown = [name for name in named if name not in emulator.inputs]
    if unknown:
        raise EmulationError(f'There is no input "{unknown[0]}". The inputs are {", ".join(emulator.inputs)}.')
    if len(set(named)) < len(named):
        raise EmulationError(f'"{max(named, key=named.count)}" is given two distributions.')

    marginals = {}
    joints = []
    for names, distribution in entries:
        is_table = isinstance(distribution, pd.DataFrame | xr.Dataset)
        is_columns = isinstance(distribution, dict) and tuple(distribution) == names
        if len(names) > 1 or is_table or is_columns:
            joints.append(_joint(emulator, names, distribution))
        else:
            marginals[names[0]] = distribution
    return marginals, joints


def _entries(emulator: LinkedGaSP, given: object) -> Iterator[tuple[tuple[str, ...], object]]:
    """Yield each set of inputs that has a distribution, with it. All the plain arrays together are one sample."""
    if isinstance(given, pd.DataFrame | xr.Dataset):
        names = tuple(name for name in emulator.inputs if name in given)
        if not names:
            raise EmulationError(f"The sample has none of the inputs, which are {', '.join(emulator.inputs)}.")
        yield names, given
        return
    if not isinstance(given, Mapping):
        yield emulator.inputs, given
        return

    sample = {
        key: value
        for key, value in given.items()
        if key in emulator.inputs and not hasattr(value, "ppf") and np.ndim(value) > 0
    }
    for name, column in sample.items():
        if isinstance(column, list | tuple) and len(column) == 2:
            raise EmulationError(
                f'Two values for "{name}" would be a sample of two rows. For a range, give "uniform(low, width)".'
            )
    if sample:
        yield tuple(sample), sample
    for key, distribution in given.items():
        if key not in sample:
            yield _names_in_key(emulator, key), distribution


def _names_in_key(emulator: LinkedGaSP, key: object) -> tuple[str, ...]:
    """Return the inputs that a key names. It is one name, a tuple of names, or names between commas."""
    if isinstance(key, tuple):
        return tuple(str(name).strip() for name in key)
    return tuple(split_names(str(key), emulator.inputs))


def is_fixed_value(given: object, encoding: Encoding) -> bool:
    """Say whether what was given for an input is one value. Text is a value only for a choice."""
    return isinstance(given, numbers.Real) or (encoding.categorical and isinstance(given, str))


def fixed_value(name: str, encoding: Encoding, given: Any) -> Any:
    """Check the one value at which an input is held."""
    if np.ndim(given):
        raise EmulationError(f'"{name}" can be held at one value, and not at {repr(given)[:80]}.')
    require_unit(given, encoding.unit, f'The value of "{name}"')
    value = np.asarray(given).item() if encoding.categorical else as_finite(given, f'The value of "{name}"').item()
    encoding.encode(np.array([value]), name)  # which refuses a value that the input cannot have
    return value


def marginal_quantile(name: str, encoding: Encoding, given: Any) -> Quantile:
    """Return the quantile function of one input, after checking that what was given suits it."""
    if isinstance(given, Mapping) and encoding.discrete:
        encoding.encode(list(given), name)  # which refuses a value that the input cannot have
        return _weighted_quantile(name, given)
    if is_fixed_value(given, encoding):
        value = fixed_value(name, encoding, given)
        return lambda unit: np.full(len(unit), value)
    if encoding.categorical:
        raise EmulationError(f'"{name}" is a choice, so it needs one of its values, or a mapping of them to weights.')
    quantile = _scipy_quantile(name, read_distribution(given) if isinstance(given, str) else given)
    if encoding.integer:
        return lambda unit: np.round(quantile(unit))
    if encoding.choices:
        return lambda unit: encoding.nearest_choices(quantile(unit))
    return quantile


def _scipy_quantile(name: str, distribution: object) -> Quantile:
    # SciPy's older distributions call it ppf, and its newer ones icdf.
    quantile = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    if quantile is not None:
        median = quantile(0.5)  # SciPy gives NaN if the parameters are not valid
        if np.ndim(median) == 0 and np.isfinite(median):
            return quantile
    message = f'"{name}" needs a number, or a scipy.stats distribution with valid parameters.'
    if hasattr(distribution, "rvs"):
        message += ' For a joint one, name its inputs together, as in {("a", "b"): distribution}.'
    raise EmulationError(message)


def _weighted_quantile(name: str, weights: Mapping[object, float]) -> Quantile:
    values = np.array(list(weights))
    shares = as_floats(list(weights.values()), f'The weights of "{name}"')
    if not (np.isfinite(shares).all() and (shares >= 0).all() and shares.any()):
        raise EmulationError(f'The weights of "{name}" must be numbers that are not negative, and not all zero.')
    edges = np.cumsum(shares)[:-1] / shares.sum()
    return lambda unit: values[np.searchsorted(edges, unit, side="right")]


def _joint(emulator: LinkedGaSP, names: Sequence[str], given: Any) -> Joint:
    """Read the distribution of several inputs: a table, an array of rows, or a multivariate distribution."""
    if isinstance(given, str):
        given = read_distribution(given)
    if hasattr(given, "keys"):
        missing = [name for name in names if name not in given]
        if missing:
            raise EmulationError(f'The sample has no column "{missing[0]}".')
        return _joint_of_sample(emulator, {name: given[name] for name in names})

    is_normal = is_multivariate_normal(given)
    rng = np.random.default_rng(0)
    if is_normal:
        rows = np.atleast_2d(given.mean)  # which only shows its dimension
    elif type(given).__name__ == "multivariate_t_frozen":
        standard = scipy.stats.multivariate_t(shape=np.eye(given.dim), df=given.df).rvs(_JOINT_DRAWS, random_state=rng)
        rows = given.loc + standard.reshape(_JOINT_DRAWS, -1) @ _correlation_root(names, given.shape).T
    elif hasattr(given, "rvs"):
        rows = np.asarray(given.rvs(_JOINT_DRAWS, random_state=rng))
    else:
        rows = np.asanyarray(in_named_order(given, names, "The sample"))
    size = len(names)
    if rows.ndim != 2 or rows.shape[1] != size:
        raise EmulationError(f"{', '.join(names)} need a distribution of {size} dimensions, or rows of {size} values.")
    if not is_normal:
        return _joint_of_sample(emulator, dict(zip(names, rows.T, strict=True)))
    if any(emulator.encoding(name).discrete for name in names):
        raise EmulationError(
            f"A joint normal distribution needs continuous inputs, and {', '.join(names)} are not all continuous. "
            "Give them as a sample."
        )
    return _joint_normal(names, given.mean, given.cov)


def _correlation_root(names: Sequence[str], covariance: Array) -> Array:
    """Return a root of a covariance. It is checked and taken by way of the correlations, which have no units."""
    invalid = EmulationError(
        f"The matrix in the distribution of {', '.join(names)} is not a valid covariance. It must be symmetric and "
        "positive semi-definite, with the variances on its diagonal."
    )
    if (covariance.diagonal() < 0).any():
        raise invalid
    sd = np.sqrt(covariance.diagonal())
    units = np.where(sd > 0, sd, 1.0)
    correlation = covariance / np.outer(units, units)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    # Only the lower triangle is read, so the upper one may be left empty.
    asymmetry = np.abs(correlation - correlation.T)[np.triu(correlation) != 0].max(initial=0.0)
    if max(-eigenvalues[0], asymmetry) > _CORRELATION_ROUNDING:
        raise invalid
    eigenvalues = np.maximum(eigenvalues, 0)  # those of a singular one can round to below zero
    return sd[:, None] * (eigenvectors * np.sqrt(eigenvalues)) @ eigenvectors.T


def _joint_normal(names: Sequence[str], mean: Array, covariance: Array) -> Joint:
    root = _correlation_root(names, covariance)

    def at(unit: Array) -> dict[str, NDArray[Any]]:
        values = mean + ndtri(np.maximum(unit, EPS)) @ root.T
        return dict(zip(names, values.T, strict=True))

    return Joint(tuple(names), at)


def _joint_of_sample(emulator: LinkedGaSP, sample: Mapping[str, Any]) -> Joint:
    """Return the distribution in which each row of a sample is as likely as any other."""
    for name, column in sample.items():
        require_unit(column, emulator.encoding(name).unit, f'The sample of "{name}"')
    columns = flat_columns(sample)
    sizes = {len(column) for column in columns.values()}
    if len(sizes) > 1 or 0 in sizes:
        raise EmulationError(f"The sample of {', '.join(columns)} needs as many values of each, and at least one.")
    size = sizes.pop()
    for name in columns:
        if name not in emulator.region.categories:
            columns[name] = as_finite(columns[name], f'The sample of "{name}"')
        emulator.encoding(name).encode(columns[name], name)  # which refuses a value that the input cannot have

    def at(unit: Array) -> dict[str, NDArray[Any]]:
        # The first column alone picks the row, which `Joint.rows` promises to `exceedance`.
        rows = np.minimum(unit[:, 0] * size, size - 1).astype(int)
        return {name: column[rows] for name, column in columns.items()}

    return Joint(tuple(columns), at, rows=size)
