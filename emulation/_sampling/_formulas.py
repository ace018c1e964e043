"""The output of a formula under draws of the emulator's error, and as seen from one level.

That output is not normal, and is not linear in the errors. So the emulated variables that the formula reads are drawn,
and the formula is evaluated at them. Where only one level matters, a normal with the same chance of passing stands in.

An error *source* is the own error of one emulated scalar, or of one component of an array. A formula has a source too,
its *residue*, which is what its slopes do not explain. Draws of errors are an array (n, draws) for each source's name.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.special import ndtri

from .._graph import CloudSpread, LinkedGaSP, Propagated, chain_through_readers, nan_where_unsolved
from .._numerics import Array, Indices, chunks, circular_mean
from .._variables import Encoding
from ._linearised import Known, Linearised, error_variance, linearise_cells, linearise_scalar, noise_variance

# Every draw is averaged over the same values of the noise, and so a few give the differences between draws closely.
_NOISE_VALUES = 16
# A formula's cloud reaches about this many standard deviations. A level that none of it passes is at least so far off.
_BEYOND_THE_CLOUD = 6.5
# A point counts as having no value where the formula is likelier than this to be undefined.
_MOSTLY_UNDEFINED = 0.5
# Slopes that explain less than this share of a formula's variance are rounding errors, and have no direction.
_LEAST_EXPLAINED = 1e-12


def has_formula(emulator: LinkedGaSP, names: Iterable[str]) -> bool:
    """Say whether any of these variables is, or depends on, the output of a formula or of a readout."""
    return not all(emulator.producer(name).is_normal(name) for name in emulator.upstream(names))


def draws_of_scalar(known: Known, name: str, errors: Mapping[str, Array]) -> Array:
    """Return a scalar's draws (n, draws) on its scale. They are NaN where a formula is undefined.

    A draw leaves out the noise, so that of a formula which reads a noisy variable is its mean over that noise.
    """
    if not known[name].spread:
        return linearise_scalar(known, name).with_errors(errors)
    return _through_formula(known, name, errors, np.arange(1), 1)[:, 0]


def draws_of_cells(known: Known, name: str, errors: Mapping[str, Array], at: slice | Indices, size: int) -> Array:
    """Return draws (n, cells, draws) on its scale of these cells of a field, which has `size` in all."""
    if not known[name].spread:
        return linearise_cells(known, name, at).with_errors(errors)
    return _through_formula(known, name, errors, np.arange(size)[at], size)


def _through_formula(known: Known, name: str, errors: Mapping[str, Array], kept: Indices, size: int) -> Array:
    """Return draws (n, kept, draws) of some of the `size` cells of a formula's output. A scalar has one."""
    variable = known[name]
    spread = variable.spread
    assert spread
    if isinstance(spread, CloudSpread):
        spread = spread.smoothed(variable.encoding)
    read = {each: _linearise_read(known, each, variable) for each in spread.reads}
    sources = list(dict.fromkeys(source for quantity in read.values() for source in quantity.slopes))
    draws = max((errors[source].shape[1] for source in sources if source in errors), default=1)
    noises = _noises(known, sources)
    noise_values = _NOISE_VALUES if noises else 1
    cells = max(sum(quantity.mean[0].size for quantity in read.values()), size)

    result = np.empty((len(variable.source), len(kept), draws))
    for rows in chunks(len(result), cells * draws * noise_values, least=1):
        for at in chunks(draws, (rows.stop - rows.start) * cells * noise_values, least=1):
            drawn = {source: errors[source][rows, at] for source in sources if source in errors}
            noise = {source: each[rows] for source, each in noises.items()}
            shape = len(result[rows]), result[..., at].shape[2], noise_values
            latent = {each: _runs(quantity, rows, drawn, noise, shape) for each, quantity in read.items()}
            values = spread.at(rows, latent)
            values = values[..., kept] if variable.by_cell else values[..., None]
            values = np.broadcast_to(values, (shape[0], shape[1] * shape[2], len(kept)))
            runs = np.moveaxis(values.reshape(*shape, len(kept)), -1, 1)
            if variable.encoding.period:
                result[rows, :, at] = _mean_direction(runs, variable.encoding.period)
                continue
            result[rows, :, at] = _mean_where_defined(variable.encoding.output_law.encode(runs))
    return nan_where_unsolved(result, variable.solved)


def _linearise_read(known: Known, name: str, output: Propagated) -> Linearised:
    """Return a variable that a formula reads. A field's remainder errs in the direction that moves the output most."""
    cells = known[name].cells
    if not cells:
        return linearise_scalar(known, name)
    field = linearise_cells(known, name, slice(None))
    remainder = cells.parts[-1]
    if remainder not in output.remainder_slopes:
        return field
    steepest = output.remainder_slopes[remainder]
    length = np.linalg.norm(steepest, axis=1, keepdims=True)
    by_cell = steepest / np.where(length > 0, length, np.inf) @ cells.field.minor_patterns
    return Linearised(field.mean, field.slopes | {remainder: by_cell}, known)


def _noises(known: Known, sources: Iterable[str]) -> dict[str, Array]:
    """Return a Latin hypercube (n, values) of the noise in each of these sources that has any."""
    quantiles = ndtri((np.arange(_NOISE_VALUES) + 0.5) / _NOISE_VALUES)
    quantiles /= quantiles.std()
    rng = np.random.default_rng(0)
    noises = {}
    for source in sources:
        values = rng.permutation(quantiles)  # taken for every source, so that none depends on which points are asked
        variance = noise_variance(known[source])
        if variance.any():
            noises[source] = np.sqrt(variance)[:, None] * values
    return noises


def _runs(
    quantity: Linearised,
    rows: slice | Indices,
    errors: Mapping[str, Array],
    noises: Mapping[str, Array],
    shape: tuple[int, int, int],
) -> Array:
    """Return a variable (n, runs) or (n, runs, cells), with a run for each draw at each value of the noise."""
    slopes = {source: slope[rows] for source, slope in quantity.slopes.items()}
    mean = quantity.mean[rows]
    drawn = Linearised(mean, slopes, quantity.known).with_errors(errors)
    noise = Linearised(np.zeros(mean.shape), slopes, quantity.known).with_errors(noises)
    runs = np.broadcast_to(drawn[..., None] + noise[..., None, :], (*mean.shape, *shape[1:]))
    return np.moveaxis(runs.reshape(*mean.shape, -1), -1, 1)


def _mean_where_defined(runs: Array) -> Array:
    """Average over the last axis, passing over NaN. Values that are all equal keep that value exactly."""
    least = np.fmin.reduce(runs, axis=-1)
    count = np.maximum((~np.isnan(runs)).sum(axis=-1), 1)
    return least + np.nansum(runs - least[..., None], axis=-1) / count


def _mean_direction(runs: Array, period: float) -> Array:
    """Average angles over the last axis, passing over NaN."""
    flat = runs.reshape(-1, runs.shape[-1])
    mean, _ = circular_mean(flat, np.ones(flat.shape), period)
    return np.where(np.isnan(flat).all(axis=1), np.nan, mean).reshape(runs.shape[:-1])


def _is_residue(known: Known, source: str) -> bool:
    """Say whether a source follows from the others. That of a formula in a loop feeds back, and so does not."""
    spread = known[source].spread
    is_link = any(source in solution.loop.links for solution in known[source].solutions)
    return spread is not None and spread.formula is not None and not is_link


def without_residues(quantity: Linearised) -> Linearised:
    """Return a quantity with its slopes by only those sources that can err by themselves."""
    slopes = {source: slope for source, slope in quantity.slopes.items() if not _is_residue(quantity.known, source)}
    return Linearised(quantity.mean, slopes, quantity.known)


def with_residues(known: Known, errors: Mapping[str, Array]) -> dict[str, Array]:
    """Give each formula's residue the value that the other errors imply, so that an emulator reads its true draws.

    The error of a mixture is changed in the same way, so that its draws fall on the branches that its inputs take.
    """
    completed = {source: error for source, error in errors.items() if not _is_residue(known, source)}
    read = {source for name, each in known.items() if not _is_residue(known, name) for source in each.sensitivity}
    for name in known:  # which is in running order
        if known[name].mixture and known[name].humps and errors:
            completed[name] = _error_of_mixture(known, name, completed, errors)
        if name in read and _is_residue(known, name) and not known[name].exact:
            linear = linearise_scalar(known, name).with_errors(completed)
            residue = draws_of_scalar(known, name, completed) - linear
            if residue.shape[1] > 1:
                completed[name] = np.where(np.isnan(residue), 0.0, residue)
    return completed


def _error_of_mixture(known: Known, name: str, completed: Mapping[str, Array], errors: Mapping[str, Array]) -> Array:
    """Return the error (n, draws) by which a mixture's slopes give its true draws, given those `completed` upstream."""
    mixture = known[name].mixture
    assert mixture
    chain, as_taken = chain_through_readers([name], known, mixture.branches.inputs)
    own = dict(completed)
    for reader in chain.readers.keys() & errors.keys():  # whose errors were drawn for the whole of their sources
        whole = error_variance(known[reader])
        fraction = error_variance(as_taken[reader]) / np.where(whole > 0, whole, np.inf)
        own[reader] = errors[reader] * np.sqrt(fraction)[:, None]
    read = {each: _linearise_read(as_taken, each, known[name]) for each in chain.joint.variables}
    sources = list(dict.fromkeys(source for quantity in read.values() for source in quantity.slopes))
    noises = _noises(as_taken, sources)
    noise_values = _NOISE_VALUES if noises else 1
    draws = max(error.shape[1] for error in errors.values())

    result = np.zeros((len(known[name].source), draws)) + errors.get(name, 0.0)
    others = {source: error for source, error in completed.items() if source != name}
    linear = linearise_scalar(known, name).with_errors(others)
    for at in chunks(len(mixture.rows), chain.joint.width * draws * noise_values, least=1):
        rows = mixture.rows[at]
        drawn = {source: own[source][rows] for source in sources if source in own}
        noise = {source: each[rows] for source, each in noises.items()}
        shape = len(rows), draws, noise_values
        latent = {each: _runs(quantity, rows, drawn, noise, shape) for each, quantity in read.items()}
        runs = known[name].encoding.output_law.encode(chain.at_values(rows, latent)[name])
        result[rows] = _mean_where_defined(runs.reshape(shape)) - linear[rows]
    return np.where(np.isnan(result), 0.0, result)


def equivalent_margin(known: Known, name: str, level: float, sign: float) -> Linearised:
    """Return a normal quantity with the variance of a formula's output, and its chance of passing a natural level.

    It is above zero where the output has passed: upwards, or downwards for a negative `sign`.
    """
    variable = known[name]
    assert variable.spread
    output = linearise_scalar(known, name).times(
        sign, plus=-sign * float(Encoding(variable.encoding.scale).encode(level, name))
    )
    variance = variable.moments.variance
    sd = np.sqrt(variance)
    above, below = variable.spread.chances(level, 0.0)
    score = ndtri(above if sign > 0 else below)
    mean = np.clip(score, -_BEYOND_THE_CLOUD, _BEYOND_THE_CLOUD) * sd
    mean = np.where(score < -_BEYOND_THE_CLOUD, np.minimum(output.mean, mean), mean)
    mean = np.where(score > _BEYOND_THE_CLOUD, np.maximum(output.mean, mean), mean)
    has_value = variable.solved & (variable.spread.undefined <= _MOSTLY_UNDEFINED)

    # The whole variance goes to the sources that runs can reduce, in proportion to their linear effects.
    linear = without_residues(output)
    explained = linear.variance + linear.noise
    has_slope = explained > _LEAST_EXPLAINED * variance
    stretch = np.sqrt(variance / np.where(has_slope, explained, np.inf))
    slopes = {source: np.where(has_slope, 0.0, slope) for source, slope in output.slopes.items()}
    slopes |= {source: slopes[source] + stretch * slope for source, slope in linear.slopes.items()}
    return Linearised(nan_where_unsolved(mean, has_value), slopes, known)


def with_chance_of_mixture(margin: Linearised, variable: Propagated, level: float, sign: float) -> Linearised:
    """Move a GP's margin over a level on its scale, wherever it is a mixture, to give the true chance of passing."""
    if not (variable.mixture and variable.humps):
        return margin
    rows = variable.mixture.rows
    normals = variable.mixture.normals()
    short = normals._replace(means=sign * normals.means).chance_below(np.full(len(rows), sign * level))
    score = -ndtri(np.minimum(short, 1.0))  # which rounding can pass
    equivalent = np.clip(score, -_BEYOND_THE_CLOUD, _BEYOND_THE_CLOUD) * np.sqrt(variable.moments.variance[rows])
    mean = margin.mean.copy()
    is_further = (np.abs(score) > _BEYOND_THE_CLOUD) & (mean[rows] * np.sign(score) > np.abs(equivalent))
    mean[rows] = np.where(is_further | np.isnan(mean[rows]), mean[rows], equivalent)
    return Linearised(mean, margin.slopes, margin.known)


def equivalent_distance(variable: Propagated, value: Array, error: Array, normal_distance: Array) -> Array:
    """Return the normal score (n,) of a measurement of a formula's output, whose error has this standard deviation.

    A value with a chance of its own takes the score nearest zero. Beyond the cloud, `normal_distance` ranks the points.
    A field has a score for each cell.
    """
    assert variable.spread
    score = np.maximum(ndtri(np.maximum(*variable.spread.chances(value, error))), 0.0)
    distance = np.where(score > _BEYOND_THE_CLOUD, np.maximum(normal_distance, _BEYOND_THE_CLOUD), score)
    if variable.by_cell:  # the worst of many cells often lies further out than a field's cloud reaches
        distance = np.minimum(distance, normal_distance)
    return nan_where_unsolved(distance, variable.solved)
