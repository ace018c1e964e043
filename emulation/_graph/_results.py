"""What a LinkedGaSP reports of an output at a chunk of n points, and under which names and units.

The *latent* scale is the one on which a GaSP sees a variable, such as its logarithm.
"""

from __future__ import annotations

import zlib
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .._arguments import as_flag, as_probability
from .._labels import GridAxis
from .._lazy import xr
from .._numerics import Array
from .._outputs import CELLS, Grid, LatentField, LatentKind, LatentOutput, OutputModel, Report
from .._result_names import part_names
from .._variables import LINEAR, Encoding
from ._formulas import CloudSpread
from ._node import Node
from ._propagated import Propagated, Spread, nan_where_unsolved
from ._readouts import belief_of, cells_at_bound


class Result(NamedTuple):
    """One array that `predict` gives."""

    output: str
    statistic: str  # such as "variance", or empty for the mean

    @property
    def squared(self) -> bool:
        """Whether it is in the square of the output's unit."""
        return self.statistic in ("variance", "noise")


@dataclass(frozen=True, slots=True)
class Statistics:
    """What `predict` has been asked for beside each mean. The fields are its arguments."""

    variance: bool
    noise: bool
    interval: float | None
    encoded: bool

    @classmethod
    def read(cls, *, variance: object, noise: object, interval: object, encoded: object) -> Statistics:
        """Check the user's arguments."""
        return cls(
            variance=as_flag("variance", variance),
            noise=as_flag("noise", noise),
            interval=None if interval is None else as_probability("interval", interval),
            encoded=as_flag("encoded", encoded),
        )

    @property
    def mean_only(self) -> bool:
        """Whether nothing but the mean is wanted."""
        return not (self.variance or self.noise or self.interval)

    def encoding(self, own: Encoding) -> Encoding:
        """Return the encoding that takes an output with its `own` from the latent scale to that of the results."""
        return LINEAR if self.encoded else own

    @property
    def _usual(self) -> list[str]:
        """The statistics of a number, beginning with its mean."""
        statistics = [""]
        if self.variance:
            statistics.append("variance")
        if self.noise:
            statistics.append("noise")
        if self.interval:
            statistics += ["low", "high"]
        return statistics

    def _given(self, model: OutputModel) -> list[str]:
        """Return the statistics of one output. A class has no variance or interval, unless it is given by position."""
        if isinstance(model, LatentField) and model.encoding.bounded:
            return [*self._usual, "at_bound"]
        if not isinstance(model, LatentOutput):
            return self._usual
        usual = [""] if model.kind.choices and not self.encoded else self._usual
        return [*usual, *(extra.name for extra in model.kind.extras)]

    def results(self, models: Mapping[str, OutputModel], taken: Container[object]) -> dict[str, Result]:
        """Name the results, in the order in which `of` gives them for each output in turn.

        `taken` has the user's names that will be in the result, the outputs among them.
        """
        in_order = [Result(output, statistic) for output, model in models.items() for statistic in self._given(model)]
        names = part_names([result for result in in_order if result.statistic], taken)
        return {names.get(result, result.output): result for result in in_order}

    def attrs(self, result: Result, encoding: Encoding) -> dict[str, str]:
        """Return the attributes of one result of an output with this encoding."""
        return unit_attrs(self.encoding(encoding), squared=result.squared) if result.statistic in self._usual else {}

    def of(self, node: Node, output: str, known: Mapping[str, Propagated]) -> list[Array]:
        """Return the results of one of a node's outputs. Those of a latent output are as its kind gives them."""
        variable = known[output]
        usual = self._of_number(variable)
        if output in node.latent_fields and node.encodings[output].bounded:
            return [*usual, nan_where_unsolved(cells_at_bound(node, output, known), variable.solved)]
        model = node.latent_outputs.get(output)
        if not model:
            return usual
        assert variable.spread
        latents = [known[part] for part in model.parts(output)]
        is_mixed = np.any([latent.in_doubt for latent in latents if latent.in_doubt is not None], axis=0)
        report = Report(
            belief=belief_of(node, output, known),
            usual=dict(zip(self._usual, usual, strict=True)),
            interval=self.interval,
            encoded=self.encoded,
            chances=partial(_chances, variable.spread),
            correlated=_correlated_probabilities(variable, latents, is_mixed),
            moves_together=is_mixed | (isinstance(variable.spread, CloudSpread) and variable.spread.reads_correlated),
        )
        results = {**report.usual, **model.kind.results(report)}
        if not variable.classes:  # whose probabilities come from the cloud where its latents are mixtures
            results |= _extras_over_branches(model, output, report, known, results)
        return [nan_where_unsolved(results[statistic], variable.solved) for statistic in self._given(model)]

    def _of_number(self, variable: Propagated) -> list[Array]:
        """Return the usual statistics of a variable."""
        encoding = self.encoding(variable.encoding)
        if (variable.spread or variable.humps) and not self.encoded:
            mean, variance = variable.natural()
        else:
            latent_mean, latent_variance = variable.pointwise()
            mean, variance = encoding.moments(latent_mean, latent_variance)
        results = [mean]
        if self.variance:
            results.append(infinite_at_poles(variance, variable))
        if self.noise:
            # The share of no model is that of the noise.
            results.append(infinite_at_poles(variance * variable.share(model=None), variable))
        if self.interval and (variable.spread or variable.humps):
            ends = variable.quantiles([(1 - self.interval) / 2, (1 + self.interval) / 2])
            results += list(np.moveaxis(variable.encoding.output_law.encode(ends) if self.encoded else ends, -1, 0))
        elif self.interval:
            half_width = ndtri((1 + self.interval) / 2) * np.sqrt(latent_variance)
            results += [encoding.decode(latent_mean - half_width), encoding.decode(latent_mean + half_width)]
        return results


def _extras_over_branches(
    model: LatentOutput, output: str, report: Report, known: Mapping[str, Propagated], results: Mapping[str, Array]
) -> dict[str, Array]:
    """Average a latent output's extra results over the branches, at any points where its latents are mixtures."""
    mixtures = {key: known[part].mixture for key, part in model.part_names(output).items()}
    mixed = {key: mixture for key, mixture in mixtures.items() if mixture and len(mixture.rows)}
    if not mixed:
        return {}
    branches = next(iter(mixed.values())).branches
    rows = branches.rows
    by_branch = []
    for branch in range(branches.weights.shape[1]):
        latents = dict(report.belief.latents)
        for key, mixture in mixed.items():
            mean, variance = np.array([latents[key].mean, latents[key].variance])
            mean[rows] = mixture.means[:, branch]
            variance[rows] = mixture.variances[:, branch]
            latents[key] = replace(latents[key], mean=mean, variance=variance)
        by_branch.append(model.kind.results(report._replace(belief=report.belief._replace(latents=latents))))
    extras = {extra.name: results[extra.name].copy() for extra in model.kind.extras}
    for name, values in extras.items():
        values[rows] = branches.averaged(np.stack([each[name][rows] for each in by_branch], axis=1))
    return extras


def _chances(spread: Spread, level: float) -> tuple[Array, Array]:
    return spread.chances(level, 0.0)


def _correlated_probabilities(
    variable: Propagated, latents: Sequence[Propagated], is_mixed: NDArray[np.bool_] | np.bool_
) -> Array | None:
    """Return a class's probabilities from the cloud where its latents move together or are mixtures, or else NaN."""
    if not variable.classes:
        return None
    uncertain = np.sum([latent.moments.from_inputs > 0 for latent in latents], axis=0)
    return np.where(((uncertain > 1) | is_mixed)[:, None], variable.classes.probabilities, np.nan)


def gradient_results(models: Mapping[str, OutputModel], taken: Container[object]) -> dict[str, Result]:
    """Name what `gradient` differentiates: each output's mean, or the probabilities of one that is a class."""
    in_order = [
        Result(output, "probability" if isinstance(model, LatentOutput) and model.kind.choices else "")
        for output, model in models.items()
    ]
    names = part_names([result for result in in_order if result.statistic], taken)
    return {names.get(result, result.output): result for result in in_order}


def grids_of(
    results: Mapping[str, Result], models: Mapping[str, OutputModel], taken: Iterable[object]
) -> dict[str, Grid | None]:
    """Return the grid of each result: that of its field, or a dimension "y_choice" for one with a value by choice."""
    dims = part_names([(output, "choice") for output in models], {*taken, *results})
    grids = {}
    for name, (output, statistic) in results.items():
        model = models[output]
        grids[name] = model.grid
        if isinstance(model, LatentOutput) and any(
            each.by_choice and each.name == statistic for each in model.kind.extras
        ):
            dim = dims[output, "choice"]
            choices = model.kind.choices
            grids[name] = Grid((dim,), np.ones(len(choices), dtype=bool), {dim: GridAxis.of(np.array(choices))})
    return grids


def as_users_see(values: Any, model: OutputModel, *, complete: bool = False) -> Any:
    """Turn the positions of a class, in an array or a DataArray, into its values. Any other output stays as it is.

    If they are sure to be `complete`, with no NaN, integers and booleans keep their own types.
    """
    if not (isinstance(model, LatentOutput) and model.kind.choices):
        return values
    keeps_type = complete and {type(choice) for choice in model.kind.choices} in ({int}, {bool})
    table = np.array(model.kind.choices) if keeps_type else _table_of_choices(model.kind)

    def look_up(positions: Array) -> NDArray[Any]:
        return table[np.where(np.isnan(positions), -1, positions).astype(int)]

    if isinstance(values, np.ndarray):
        return look_up(values)
    return xr.apply_ufunc(look_up, values, dask="parallelized", output_dtypes=[table.dtype], keep_attrs=True)


def _table_of_choices(kind: LatentKind) -> NDArray[Any]:
    """Return a class's values, and then what marks a point with none: NaN among numbers, and otherwise None."""
    if all(type(choice) in (int, float) for choice in kind.choices):
        return np.array([*kind.choices, np.nan])
    return np.array([*kind.choices, None], dtype=object)


def infinite_at_poles(variance: Array, variable: Propagated) -> Array:
    """Make a variance, or a part of one, infinite where the variable is a ratio whose denominator may be zero."""
    if not variable.spread:
        return variance
    return np.where(variable.spread.unbounded & (variance.T > 0), np.inf, variance.T).T


def variance_by_model(variable: Propagated, models: Iterable[str]) -> Array:
    """Divide a variable's natural variance among the models, along a last axis."""
    _, variance = variable.natural()
    return np.stack([infinite_at_poles(variance * variable.share(model), variable) for model in models], axis=-1)


def generator_for(columns: Mapping[str, NDArray[Any]], position: Sequence[int], seed: int) -> np.random.Generator:
    """Seed a chunk's draws by its first point too, and by that point's `position` along each dimension of the points.

    That keeps chunks independent, even of equal points, in whatever order they run.
    """
    first_point = [column[0] for column in columns.values()]
    as_numbers = [zlib.crc32(value.encode()) if isinstance(value, str) else value for value in first_point]
    entropy = [seed, *np.array(as_numbers, dtype=float).view(np.uint64)]
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=position if any(position) else ()))


def natural_draws(latent: Array, model: OutputModel, encoding: Encoding) -> Array:
    """Turn an output's latent draws, which for a field are its coefficients, into natural values."""
    return natural_values(model.expand(latent) if CELLS.offered_by(model) else latent, model, encoding)


def natural_values(values: Array, model: OutputModel, encoding: Encoding) -> Array:
    """Turn an output's values on its scale into natural ones. Those of a class stay as positions."""
    if isinstance(model, LatentField):
        return model.bounds.decode(values)
    return model.kind.decode(values) if isinstance(model, LatentOutput) else encoding.decode(values)


def unit_attrs(encoding: Encoding, *, squared: bool = False) -> dict[str, str]:
    """Return the attributes that give a Dataset's variable this encoding's unit, or its square."""
    unit = encoding.unit
    if not unit:
        return {}
    if squared:
        unit = f"{unit}^2" if unit.isalpha() else f"({unit})^2"
    return {"units": unit}
