"""The output model of one output of a formula.

Like any output model it works on columns, and on the latent scale. That is how a loop sees it. Outside a loop, its
stage evaluates the formula on whole fields and through other formulas instead.

A field has a column for each leading coefficient. The coefficients of each field's remainder may follow all the named
columns, and are otherwise taken as zero.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..._gp import Moments, Prediction
from ..._numerics import (
    Array,
    chunks,
    correlation_root,
    correlations_of,
    mean_and_offsets,
    normal_cloud,
    slopes_by_variables,
)
from ..._variables import OutputLaw
from .._fields import Grid
from .._protocols import ErrorProcess
from ._formula import NodeFormula

# Expected slopes are differenced over this many standard deviations, within which they are nearly linear.
_STEP = 0.1

# In standard deviations. Many of a cloud's points then cross a jump, whose expected slope is only 4% too small.
_DIFFERENCE_STEP = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class ExactOutput:
    """One output of a formula. It has no runs and no error, and is NaN where the formula is undefined."""

    formula: NodeFormula
    name: str
    names: tuple[str, ...]

    scalar = True
    flat = False
    noisy = False
    stochastic = False
    summary = "exact"
    roughness = None  # at a kink it has the slope of one side

    def __repr__(self) -> str:
        text = self.formula.program.lines.get(self.name, "a principal component's score")
        return f"<ExactOutput: {self.name} = {text}>"

    @property
    def grid(self) -> Grid | None:
        """Where its cells lie, if it is a field and the fields that it reads have been fitted."""
        return self.formula.grids.get(self.name)

    @property
    def x(self) -> Array:
        """The inputs of its runs, of which there are none."""
        return np.empty((0, len(self.names)))

    @property
    def y(self) -> Array:
        """The outputs of its runs, of which there are none."""
        return np.empty(0)

    def parts(self, name: str) -> dict[str, "ExactOutput"]:
        """Return itself, as its only part."""
        return {name: self}

    def error_processes(self, name: str) -> dict[str, ErrorProcess]:
        """Return none, since no run could improve it."""
        return {}

    def renamed(self, names: Sequence[str]) -> Self:
        """Return it with other names for its columns."""
        return self if tuple(names) == self.names else replace(self, names=tuple(names))

    def expecting(self, x: Array) -> Self:
        """Return itself, since runs tell it nothing."""
        return self

    def predict(self, x: Array) -> Prediction:
        """Return its value at exact inputs x (n, p), with no variance."""
        mean = self.mean(x)
        return Prediction(mean, np.zeros(mean.shape))

    def draw(self, x: Array, rng: np.random.Generator, *, noise_only: bool = False) -> Array:
        """Return its value at exact inputs x (n, p)."""
        return self.mean(x)

    def mean(self, x: Array, variance: Array | float = 0.0) -> Array:
        """Return its mean at exact inputs x (n, p), or at independent normal ones with this variance."""
        if np.any(variance):
            return self.propagate(x, np.broadcast_to(variance, x.shape)).mean
        results = self.formula.evaluate(self.natural_inputs(x), [self.name], by_position=True)
        return self._law_of_output.encode(results[self.name])

    def tangent(self, x: Array, columns: Sequence[int]) -> tuple[Array, Array]:
        """Return its value (n,) at exact inputs x (n, p), and its slopes (n, columns) by these columns."""
        steps = np.eye(x.shape[1])[list(columns)]
        mean = np.empty(len(x))
        slopes = np.empty((len(x), len(steps)))
        for at in chunks(len(x), self._cell_count * len(steps), least=1):
            values = self.natural_inputs(x[at])
            results, by_step = self.formula.smoothed.derivatives(values, self._directions(values, steps), [self.name])
            result = results[self.name]
            mean[at] = self._law_of_output.encode(result)
            slopes[at] = np.broadcast_to(by_step[self.name] * self._law_of_output.slope(result), slopes[at].T.shape).T
        # The slope of a square root at zero is infinite, and would be no guide to what a step does.
        return mean, np.where(np.isfinite(slopes), slopes, 0.0)

    @property
    def _picks_a_piece(self) -> bool:
        """Whether it is the readout of a class or of regimes, which picks among values by the signs of latents."""
        formula = self.formula
        is_plain = not (formula.fields or formula.smooth_program or formula.encodings[self.name].period)
        return bool(formula.readout_of) and is_plain and len(formula.inputs) > 1

    def _mean_differences(self, x: Array, weights: Array, varying: Sequence[int], deviations: Array) -> Array:
        """Average central differences over the clouds x (n, c, p), or give NaN for a column that does not vary.

        A regression would put some of a jump down to a piece whose error is tiny, and so give that a huge slope.
        """
        slopes = np.empty(deviations.shape)
        for k, column in enumerate(varying):
            step = np.zeros((len(x), 1, x.shape[2]))
            step[:, 0, column] = _DIFFERENCE_STEP * deviations[:, k]
            above, below = (self.mean(each.reshape(-1, x.shape[2])) for each in (x + step, x - step))
            rise = (weights * (above - below).reshape(weights.shape)).sum(axis=1)
            slopes[:, k] = rise / np.where(deviations[:, k] > 0, 2 * step[:, 0, column], np.nan)
        return slopes

    def propagate(self, mean: Array, law: Array) -> Moments:
        """Return its moments under normal inputs, given that it is defined. The mean is NaN where it never is."""
        covariance = law if law.ndim == 3 else law[:, :, None] * np.eye(law.shape[1])
        varying = self._continuous_columns(covariance.shape[1])
        covariance = covariance[:, varying][:, :, varying]
        deviations = np.sqrt(np.einsum("ndd->nd", covariance))
        root = correlation_root(correlations_of(covariance))
        cloud = normal_cloud(len(varying), for_fields=bool(self.formula.fields))

        result = np.empty(len(mean))
        variance = np.empty(len(mean))
        by_normals = np.empty(deviations.shape)
        differenced = np.full(deviations.shape, np.nan)
        for at in chunks(len(mean), len(cloud.weights) * max(self._cell_count, mean.shape[1]), least=1):
            x = np.repeat(mean[at, None], len(cloud.weights), axis=1)
            x[:, :, varying] += cloud.points @ (deviations[at, :, None] * root[at]).swapaxes(1, 2)
            values = self.mean(x.reshape(-1, x.shape[2])).reshape(x.shape[:2])
            weights = cloud.weights * ~np.isnan(values)
            defined = weights.sum(axis=1)
            weights /= np.where(defined > 0, defined, 1.0)[:, None]
            centre, offsets = mean_and_offsets(values, weights, self.formula.encodings[self.name].period)
            result[at] = np.where(defined > 0, centre, np.nan)
            variance[at] = (weights * offsets**2).sum(axis=1)
            by_normals[at] = (weights * offsets) @ cloud.points
            if self._picks_a_piece:
                differenced[at] = self._mean_differences(x, weights, varying, deviations[at])

        # The regression says nothing of a direction in which the inputs do not vary, so it corrects the exact slopes.
        slopes = np.zeros(mean.shape)
        _, slopes[:, varying] = self.tangent(mean, varying)
        unexplained = by_normals - np.einsum("nj,njk->nk", slopes[:, varying] * deviations, root)
        slopes[:, varying] += slopes_by_variables(root, unexplained) / np.where(deviations > 0, deviations, np.inf)
        slopes[:, varying] = np.where(np.isnan(differenced), slopes[:, varying], differenced)
        by_input = np.zeros(mean.shape)
        by_input[:, varying] = (slopes[:, varying] * deviations) ** 2
        return Moments(result, variance, np.zeros(len(mean)), by_input=by_input, slopes=slopes)

    def mean_slopes(self, mean: Array, law: Array) -> tuple[Array, Array]:
        """Return the propagated mean's derivatives by the inputs' means (n, p) and by their covariance (n, p, p)."""
        variances = law if law.ndim == 2 else np.einsum("npp->np", law)
        # Under a normal law, the derivative by the covariance is half the second derivative by the mean.
        by_covariance = np.zeros((*mean.shape, mean.shape[1]))
        for k in self._continuous_columns(mean.shape[1]):
            step = np.zeros(mean.shape)
            step[:, k] = _STEP * np.sqrt(variances[:, k])
            change = self.propagate(mean + step, law).slopes - self.propagate(mean - step, law).slopes
            by_covariance[:, k] = change / np.where(step[:, [k]] > 0, 4 * step[:, [k]], np.inf)
        return self.propagate(mean, law).slopes, by_covariance

    def natural_inputs(self, x: Array) -> dict[str, NDArray[Any]]:
        """Turn columns x (n, p) into the values that the formula reads."""
        values = {}
        for name, positions in self._positions(x.shape[1]).items():
            encoding = self.formula.encodings[name]
            if name in self.formula.fields:
                cells = encoding.decode(self.formula.fields[name].expand(x[:, positions]))
                values[name] = self.formula.on_grid(name, cells)
            else:
                values[name] = encoding.from_columns(x[:, positions])
        return values

    def _directions(self, values: Mapping[str, NDArray[Any]], steps: Array) -> dict[str, Array]:
        """Turn steps (k, p) in the columns into changes (k, n, ...) in the natural values."""
        directions = {}
        for name, positions in self._positions(steps.shape[1]).items():
            encoding = self.formula.encodings[name]
            if encoding.choices or not steps[:, positions].any():
                continue
            latent = steps[:, positions]
            if name in self.formula.fields:
                latent = self.formula.on_grid(name, self.formula.fields[name].expand(latent, centred=True))[:, None]
            directions[name] = latent / encoding.slope(values[name])
        return directions

    def _positions(self, width: int) -> dict[str, list[int]]:
        """Return the columns of each input, in a matrix of this width."""
        positions = {}
        start = 0
        for name in self.formula.inputs:
            count = len(_column_names(self.formula, name))
            positions[name] = list(range(start, start + count))
            start += count
        for name, field in self.formula.fields.items():
            positions[name] += range(start, min(start + len(field.patterns), width))
            start += len(field.patterns)
        return positions

    def _continuous_columns(self, width: int) -> list[int]:
        """Return the columns that can be uncertain."""
        positions = self._positions(width)
        return [k for name in positions if not self.formula.encodings[name].discrete for k in positions[name]]

    @property
    def _law_of_output(self) -> OutputLaw:
        return self.formula.encodings[self.name].output_law

    @property
    def _cell_count(self) -> int:
        """The number of values that it reads at one point, or that it is the score of."""
        fields = [*self.formula.fields, *self.formula.bases]
        return len(self.names) + sum(self.formula.grids[name].valid.size for name in fields)


class ExactField(ExactOutput):
    """An output of a formula that is a field. Formulas read all of it, and GPs read its scores."""

    scalar = False

    def parts(self, name: str) -> dict[str, ExactOutput]:
        """Return the scores that GPs read of it, if any do."""
        return {score: ExactOutput(self.formula, score, self.names) for score in self.formula.scores_of([self.name])}


def exact_outputs(formula: NodeFormula) -> dict[str, ExactOutput]:
    """Return the output model of each of a formula's outputs."""
    names = tuple(column for name in formula.inputs for column in _column_names(formula, name))
    kinds = {output: ExactField if output in formula.dims else ExactOutput for output in formula.outputs}
    return {output: kind(formula, output, names) for output, kind in kinds.items()}


def _column_names(formula: NodeFormula, name: str) -> list[str]:
    """Name the columns of one input, as its node does."""
    if not formula.encodings[name].dims:
        return formula.encodings[name].columns(name)
    count = len(formula.fields[name].leading) if name in formula.fields else 1
    return [f"{name}[{k}]" for k in range(count)]
