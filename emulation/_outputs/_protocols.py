"""What the graph, the rules and storage may ask of an output model, which is whatever emulates one output.

Every output model meets `OutputModel`. Each other protocol is one further capability, which a model has if it has
the methods. None needs to be inherited. Callers ask for one through the constants of `_capabilities.py`.

An output passes through the graph as one or more named *parts*. A GaSP is its own only part. A field "T" has a part
for each leading principal component, "T[0]", "T[1]" and so on, and one for all the others together, "T[rest]". The
parts of a `LatentOutput` are its latent GaSPs, such as "spill[latent]".

Shapes: a model has p input columns and m runs, and is asked about n points. Every value is on the latent scale, where
it is normal. A `law` of uncertain inputs holds their variances (n, p), or their covariances (n, p, p).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, Self

import numpy as np

from .._gp import Moments, Prediction
from .._numerics import Array, Indices
from ._fields import Components, Grid, PropagatedParts


class OutputModel(Protocol):
    """The emulator of one output. It can predict, and it lists its parts and its sources of error."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its p input columns."""

    @property
    def x(self) -> Array:
        """The inputs (m, p) of its runs. A model that needs no runs has no rows."""

    @property
    def y(self) -> Array:
        """The outputs of its runs: (m,), or (m, cells) for a field."""

    @property
    def scalar(self) -> bool:
        """Whether its value at a point is one number."""

    @property
    def grid(self) -> Grid | None:
        """Where its cells lie, if it is a field."""

    @property
    def flat(self) -> bool:
        """Whether every run gave the same output. The models that read it then take it as exact."""

    @property
    def noisy(self) -> bool:
        """Whether some of its variance is noise, which more runs would not remove."""

    @property
    def stochastic(self) -> bool:
        """Whether runs at the same inputs have given different results."""

    @property
    def summary(self) -> str:
        """A word or two for a table of the emulator's outputs, such as the name of a kernel."""

    def predict(self, x: Array, /) -> Prediction:
        """Return the mean and variance at exact inputs x (n, p)."""

    def parts(self, name: str, /) -> Mapping[str, "Part"]:
        """Return its parts by name, given the output's name. A GaSP's only part has the name of the output."""

    def error_processes(self, name: str, /) -> Mapping[str, "ErrorProcess"]:
        """Return the errors that its runs can reduce, each under the name of its part. An exact model has none."""

    def renamed(self, names: Sequence[str], /) -> Self:
        """Return the same model with other names for its input columns."""

    def expecting(self, x: Array, /) -> Self:
        """Return the model as if runs at x had given its own predictions, which is the "kriging believer"."""


class Part(OutputModel, Protocol):
    """One named variable in the graph, whose moments can be found under normal inputs."""

    def mean(self, x: Array, variance: Array | float = 0.0, /) -> Array:
        """Return the mean alone, at exact inputs x (n, p) or at independent normal ones with this variance."""

    def propagate(self, mean: Array, law: Array, /) -> Moments:
        """Return the moments under normal inputs. It is only asked of a part that is `scalar`."""


class ErrorProcess(Protocol):
    """The posterior error of one part, as a Gaussian process over its input columns."""

    @property
    def variance(self) -> float:
        """The prior variance, which sets the size of the error before any run."""

    def covariance_with(self, b: Array, /) -> Callable[[Array], tuple[Array, Array]]:
        """Return a function of points a (n, p), for repeated use with the same points b (k, p).

        It gives the posterior covariance (n, k) between a and b, without noise, and the variance (n,) of a run at
        each point of a, with noise. The caller may overwrite both arrays.
        """


class Differentiable(Part, Protocol):
    """A part whose mean has derivatives. Gradients need them, and so does a loop."""

    @property
    def roughness(self) -> str | None:
        """Why its mean has no gradient at some points, as the rest of a sentence about it. None if it is smooth."""

    def tangent(self, x: Array, columns: Sequence[int], /) -> tuple[Array, Array]:
        """Return the mean (n,) at exact inputs x (n, p), and its slopes (n, columns) by these columns."""

    def mean_slopes(self, mean: Array, law: Array, /) -> tuple[Array, Array]:
        """Return the propagated mean's derivatives by the inputs' means (n, p) and by their covariance (n, p, p)."""


class Drawable(OutputModel, Protocol):
    """An output model whose predictive distribution can be sampled, point by point."""

    def draw(self, x: Array, rng: np.random.Generator, /, *, noise_only: bool = False) -> Array:
        """Return one draw at each point: (n,), or the coefficients (n, k) of a field.

        With `noise_only`, the draw is the mean plus noise.
        """


class CrossValidatable(OutputModel, Protocol):
    """An output model that can be conditioned on other runs, or fitted to them afresh."""

    @property
    def can_leave_out(self) -> bool:
        """Whether it has enough runs for `leave_one_out`."""

    def leave_one_out(self) -> Prediction:
        """Predict each of its runs from the others, with the parameters held."""

    def with_runs(self, x: Array, y: Array, /) -> Self:
        """Return the model with the same parameters, conditioned on these runs in place of its own."""

    def refitted(self, rows: Indices, settings: Mapping[str, Any], /, *, same_components: bool = False) -> Self:
        """Return a fresh fit to these rows of its runs, under the `settings` of its node.

        With `same_components`, a field keeps its components, in terms of which other models read it.
        """


class VarianceScalable(OutputModel, Protocol):
    """An output model whose variance can be scaled to match the errors that it really makes."""

    @property
    def variance_scaled(self) -> bool:
        """Whether its variance has been multiplied by a factor other than 1."""

    def rescaled(self) -> Self:
        """Return the model with its variance estimated from its runs, and not scaled."""

    def scaled_to_errors(self, standardised_errors: Sequence[Sequence[float]] = (), /) -> Self:
        """Return the model with its variance in line with its leave-one-out errors, and with these earlier ones.

        There is one sequence for each part: its errors at runs that it had not yet seen, oldest first.
        """


class Storable(OutputModel, Protocol):
    """An output model that can be rebuilt from its runs, its parameters and a few arrays."""

    @property
    def oldest_format(self) -> int:
        """The oldest format of a saved emulator that can hold it."""

    def parameters(self) -> dict[str, Any]:
        """Return its parameters as plain values, which JSON can hold."""

    def stored_arrays(self, key: str, /) -> Mapping[str, tuple[Any, ...]]:
        """Return any arrays beyond its runs, as xarray's (dims, values[, attrs]), under names that begin with `key`."""


class Sketchable(Part, Protocol):
    """A part that can describe itself to the report's explorer, which predicts in a browser."""

    def sketch(self, *, most_sites: int, typical: Array, outputs: int) -> dict[str, Any]:
        """Return the plain values that `gasp.js` reads.

        With over `most_sites` different inputs, the variance is only tabulated, at the `typical` points (n, p). A part
        that is not scalar describes only its first `outputs`.
        """


class FieldModel(Drawable, Protocol):
    """An output model with cells. Its value is a centre plus k coefficients times fixed patterns.

    The leading coefficients come first. Each of them is a scalar part, which other models can read.
    """

    @property
    def grid(self) -> Grid:
        """Where its cells lie."""

    @property
    def components(self) -> Components:
        """The centre, and the patterns of the leading coefficients."""

    @property
    def leading(self) -> Sequence[Part]:
        """The part of each leading coefficient."""

    @property
    def patterns(self) -> Array:
        """The patterns (k - leading, cells) of the other coefficients."""

    @property
    def minor_patterns(self) -> Array:
        """A few directions (r, cells) whose squares add up to the `shares` of the other coefficients' error."""

    @property
    def span(self) -> float:
        """The range of its runs, over all cells."""

    @property
    def shares(self) -> Array:
        """Each cell's variance (parts, cells) for a unit of variance in each part."""

    def expand(self, coefficients: Array, cells: slice = ..., /, *, centred: bool = False) -> Array:
        """Return the values (n, cells) that coefficients (n, k) stand for. If `centred`, the centre is left out."""

    def average(self, coefficients: Array, /) -> Array:
        """Return the mean (n,) over the cells of what `expand` gives."""

    def propagate_parts(self, mean: Array, law: Array, /) -> PropagatedParts:
        """Return the moments of every part under normal inputs."""

    def curvature(self, mean: Array, law: Array, nonlinear: Array, /) -> Array:
        """Return directions (n, r, k) in which curvature in the uncertain inputs moves the coefficients together.

        `nonlinear` (n, parts) is the variance of each part's mean that is not linear in the inputs.
        """

    def slopes_by_part(self, by_coefficient: Array, /) -> list[Array]:
        """Turn the slopes (..., k) of sums over the cells, by the coefficients, into slopes (...) by each part's error.

        A part that is not scalar gets the slope that gives each sum its right variance.
        """

    def surprises(self, x: Array, y: Array, /) -> list[list[float]]:
        """Return each part's standardised errors at runs that it has not seen, before any variance scaling."""
