"""The output model of every kind of latent output. `_kind.py` explains its words.

In a graph, the latents and the readout become nodes of their own: see `_graph/_readouts.py`. The methods here that
predict or draw are for exact inputs, as cross-validation needs.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ..._errors import EmulationError
from ..._expressions import quoted
from ..._gp import GaSP, Prediction
from ..._numerics import Array, Indices, as_finite, as_points
from ..._variables import Encoding
from .._formulas import ExactOutput, NodeFormula, exact_outputs
from .._outliers import Outlier, outliers_of
from ._kind import Belief, Fitted, LatentKind, Runs
from ._latents import Latent
from ._noise import UnitNoise
from ._pending_signs import PendingSigns

# The first format of a saved emulator that can hold one.
_FORMAT = 3

# A run is taken to reveal at least this fraction, so that its variance stays finite where it would say nothing.
_LEAST_REVEALED = 1e-12

# A search for outliers needs this many runs.
_FEWEST_FOR_OUTLIERS = 7

# The names of an output and of its label in the formula by which it predicts alone.
_OWN = "output"
_LABEL = "label"


@dataclass(frozen=True, eq=False, repr=False)
class LatentOutput:
    """An output that is an exact formula of some latent GaSPs, which are its parts."""

    kind: LatentKind
    runs: Runs
    latents: Mapping[str, Latent]  # by key
    label: LatentOutput | None = None  # its node keeps this up to date
    pending_signs: Mapping[str, PendingSigns] = field(default_factory=dict)  # by key

    scalar = True
    grid = None
    oldest_format = _FORMAT

    def __repr__(self) -> str:
        return f"<LatentOutput: {len(self.y)} runs, {self.summary}>"

    @classmethod
    def fit(
        cls,
        kind: type[LatentKind],
        encoding: Encoding,
        runs: Runs,
        settings: Mapping[str, Any],
        *,
        start: LatentOutput | None = None,
        label: LatentOutput | None = None,
    ) -> Self:
        """Fit an output of this kind, under the `settings` of `GaSP.fit`."""
        earlier = start.latents if start else {}

        def fit_latents(chosen: LatentKind, used: Runs) -> Fitted:
            chosen = chosen.labelled_by(label.kind) if label else chosen
            latents = {
                key: Latent.fitted(used.x, evidence, chosen.settings_of(key, settings), earlier.get(key))
                for key, evidence in chosen.evidence(used).items()
            }
            return Fitted(chosen, used, latents)

        as_finite(runs.y, "The output")
        return cls(*kind.fit(encoding, runs, fit_latents), label=label)

    # What it is like.

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its input columns."""
        return self._gasps[0].names

    @property
    def x(self) -> Array:
        """The inputs (m, p) of its runs."""
        return self.runs.x

    @property
    def y(self) -> Array:
        """The values (m,) that its runs gave, on its scale."""
        return self.runs.y

    @property
    def flat(self) -> bool:
        """Whether every run gave the same value."""
        return not np.ptp(self.y)

    @property
    def noisy(self) -> bool:
        """Whether any of its latents has noise."""
        return any(part.noisy for part in self._by_key.values())

    @cached_property
    def stochastic(self) -> bool:
        """Whether runs at the same inputs have given different values."""
        return len(np.unique(np.column_stack([self.x, self.y]), axis=0)) > len(np.unique(self.x, axis=0))

    @property
    def summary(self) -> str:
        """Its kind, and its latents' kernels."""
        return ", ".join([self.kind.name, *dict.fromkeys(gp.summary for gp in self._gasps)])

    @property
    def _gasps(self) -> list[GaSP]:
        return [latent.gp for latent in self.latents.values()]

    @cached_property
    def _by_key(self) -> dict[str, GaSP | UnitNoise]:
        noises = dict.fromkeys(self.kind.noises, UnitNoise(self.names, self.x))
        return {**{key: latent.gp for key, latent in self.latents.items()}, **noises}

    # Its place in a graph.

    def part_names(self, name: str) -> dict[str, str]:
        """Return the name of each latent by its key, given the output's name."""
        return {key: f"{name}[{key}]" for key in self._by_key}

    def parts(self, name: str) -> dict[str, GaSP | UnitNoise]:
        """Return its latents by name."""
        return {part: self._by_key[key] for key, part in self.part_names(name).items()}

    def error_processes(self, name: str) -> dict[str, PartlyRevealed]:
        """Return the error of each latent that has one."""
        names = self.part_names(name)
        return {names[key]: PartlyRevealed(each.gp, partial(self.revealed, key)) for key, each in self.latents.items()}

    def readout(self, name: str, label: str | None, *, whole: bool = False) -> tuple[str, dict[str, Encoding]]:
        """Return its formula under these names, and the encodings with which that sees its latents and itself.

        The `whole` formula has its label's formula in place of that name, and so reads the label's latents too.
        """
        names = self.part_names(name)
        of_label = label and quoted(label)
        if whole and label and self.label:
            of_label, _ = self.label.readout(label, None)
        text = self.kind.readout({key: quoted(part) for key, part in names.items()}, of_label)
        encodings = {part: Encoding(self.kind.scale_of(key)) for key, part in names.items()}
        return text, encodings | {name: Encoding(self.kind.encoding.scale, period=self.kind.encoding.period)}

    def smooth_readout(self, name: str) -> str | None:
        """Return the smooth stand-in for that formula, if its kind has one."""
        return self.kind.smooth_readout({key: quoted(part) for key, part in self.part_names(name).items()})

    def renamed(self, names: Sequence[str]) -> Self:
        """Return it with other names for its input columns."""
        if tuple(names) == self.names:
            return self
        return replace(self, latents={key: latent.renamed(names) for key, latent in self.latents.items()})

    def with_gasps(self, change: Callable[[GaSP], GaSP]) -> Self:
        """Return it with a change of variance scaling made to each latent's GaSP."""
        latents = {key: each.with_scaling_of(change(each.gp)) for key, each in self.latents.items()}
        return replace(self, latents=latents)

    def revealed(self, key: str, x: Array) -> Array:
        """Return the fraction (n,) of a latent's variance that a run at each row of x is expected to reveal."""
        revealed = self.kind.revealed(self.belief(x), key)
        if key in self.pending_signs:
            revealed = revealed * self.pending_signs[key].untold(x)
        return np.clip(revealed, _LEAST_REVEALED, 1.0)

    def expecting(self, x: Array) -> Self:
        """Return it as if runs at x had revealed what is expected of each latent. Its own runs stay as they are."""
        latents = {key: latent.expecting(x, self.revealed(key, x)) for key, latent in self.latents.items()}
        signs = dict(self.pending_signs)
        for key, latent in self.latents.items():
            if key in signs:
                signs[key] = signs[key].with_runs(x)
            elif len(x) and latent.fit and latent.fit.evidence.gives_signs:
                signs[key] = PendingSigns(latent.gp, latent.fit.evidence.scale().centre, x)
        return replace(self, latents=latents, pending_signs=signs)

    def steadied(self) -> Self:
        """Return it with nuggets that are numerically safe for its number of runs."""
        return replace(self, latents={key: latent.steadied() for key, latent in self.latents.items()})

    # Variance scaling.

    @property
    def variance_scaled(self) -> bool:
        """Whether any latent's variance has been multiplied by a factor other than 1."""
        return any(gp.variance_scaled for gp in self._gasps)

    def rescaled(self) -> Self:
        """Return it with no variance scaling."""
        return self.with_gasps(GaSP.rescaled)

    def scaled_to_errors(self, standardised_errors: Sequence[Sequence[float]] = ()) -> Self:
        """Scale each latent's variance to its leave-one-out errors, and to any earlier ones given for its part."""
        earlier = dict(zip(self.latents, standardised_errors, strict=False))
        latents = {
            key: each.with_scaling_of(each.gp.calibrated(earlier.get(key, ()))) for key, each in self.latents.items()
        }
        return replace(self, latents=latents)

    def forecast_errors(self, earlier: int, rows: Sequence[int]) -> dict[str, list[float]]:
        """Return each latent's standardised errors at these runs, as its first `earlier` runs alone predict them."""
        evidence = self.kind.evidence(self.runs)
        if not any(isinstance(says, np.ndarray) or np.isfinite(says.exact).any() for _, says in evidence.values()):
            return {key: [] for key in evidence}  # signs and counts give no latent's value, so they have no errors
        before = self.with_runs(*self.runs.at(np.arange(earlier)))
        return {key: before.latents[key].forecast_errors(self.x, each, rows) for key, each in evidence.items()}

    # Predicting at exact inputs.

    def belief(self, x: Array) -> Belief:
        """Return what is believed of its latents, and of its label's, at x (n, p)."""
        latents = {key: part.predict(x) for key, part in self._by_key.items()}
        return Belief(self.kind, latents, self.label.belief(x) if self.label else None)

    def predict(self, x: Array) -> Prediction:
        """Return the output's mean and variance on its scale at x (n, p). It is not normal."""
        return self.prediction_from(self.belief(as_points(x, self.names, "x")))

    def log_density(self, x: Array, y: Array) -> Array:
        """Return the predictive log density (n,) of runs at x that gave y, which is on its scale."""
        return self.kind.log_density(self.belief(x), y)

    def draw(self, x: Array, rng: np.random.Generator, *, noise_only: bool = False) -> Array:
        """Draw the output once at each point, on its scale."""
        parts = [*self._by_key.values(), *(self.label._by_key.values() if self.label else ())]
        return self._alone.mean(np.column_stack([part.draw(x, rng, noise_only=noise_only) for part in parts]))

    def natural_from(self, latents: Array) -> Array:
        """Return its natural value (n,), given its parts and then its label's as columns, each on its own scale."""
        return self.kind.decode(self._alone.mean(latents))

    def read_out(self, latents: Sequence[Array]) -> Array:
        """Return its natural value, given the natural values of its parts and then of its label's."""
        formula = self._alone.formula
        return formula.evaluate(dict(zip(formula.inputs, latents, strict=True)))[_OWN]

    @cached_property
    def _alone(self) -> ExactOutput:
        """The readout, whose columns are its own latents and then its label's."""
        text, encodings = self.readout(_OWN, _LABEL if self.label else None)
        lines = {_OWN: text}
        inputs = list(self.parts(_OWN))
        if self.label:
            label_text, label_encodings = self.label.readout(_LABEL, None)
            lines = {_LABEL: label_text} | lines
            inputs += self.label.parts(_LABEL)
            encodings |= label_encodings
        return exact_outputs(NodeFormula.checked(_OWN, lines, inputs, [_OWN], None, encodings, None))[_OWN]

    def prediction_from(self, belief: Belief) -> Prediction:
        """Carry the latents through the readout. The noise has the share of the variance that the slopes give it."""
        latents = [*belief.latents.values(), *(belief.label.latents.values() if belief.label else ())]
        variances = np.column_stack([each.variance for each in latents])
        noises = np.column_stack([np.broadcast_to(each.noise, each.mean.shape) for each in latents])
        moments = self._alone.propagate(np.column_stack([each.mean for each in latents]), variances)
        linear, of_noise = (np.sum(moments.slopes**2 * each, axis=1) for each in (variances, noises))
        noise = moments.variance * of_noise / np.where(linear > 0, linear, np.inf)
        return self.kind.prediction(belief, Prediction(moments.mean, moments.variance, noise))

    # Other runs.

    @property
    def can_leave_out(self) -> bool:
        """Whether each latent has enough runs for `leave_one_out`."""
        return all(gp.can_leave_out for gp in self._gasps)

    def left_out(self) -> Belief:
        """Return what the other runs say of the latents at each run, with the parameters held."""
        evidence = self.kind.evidence(self.runs)
        latents = {key: part.predict(self.x) for key, part in self._by_key.items()}
        for key, latent in self.latents.items():
            latents[key] = _with_rows(latents[key], evidence[key].rows, latent.leave_one_out(), slice(None))
        return Belief(self.kind, latents, self._label_left_out())

    def _label_left_out(self) -> Belief | None:
        """Return the same of the label, whose runs need not be the output's."""
        if not self.label or self.runs.labels is None:
            return None
        in_label = _rows_among(self.label.runs, self.x, self.runs.labels)
        rows = np.flatnonzero(in_label >= 0)
        left_out = self.label.left_out().latents
        latents = self.label.belief(self.x).latents
        return Belief(
            self.label.kind, {key: _with_rows(latents[key], rows, left_out[key], in_label[rows]) for key in latents}
        )

    def leave_one_out(self) -> Prediction:
        """Predict each of its runs from the others, with the parameters held."""
        return self.prediction_from(self.left_out())

    def with_runs(self, x: Array, y: Array, labels: Array | None = None) -> Self:
        """Return it with the same parameters and these runs. Without `labels`, a run that it has keeps its label."""
        x = as_points(x, self.names, "x")
        y = as_finite(y, "y")
        if y.shape != (len(x),):
            raise EmulationError(f"x has {len(x)} runs, and y has the shape {y.shape}. Give one value for each run.")
        if labels is None and self.runs.labels is not None:
            rows = _rows_among(self.runs, x, y)
            labels = np.where(rows >= 0, self.runs.labels[rows], np.nan)
        runs = self.kind.with_labels(Runs(x, y, labels), self.belief)
        evidence = self.kind.evidence(runs)
        latents = {key: latent.with_runs(x, evidence[key]) for key, latent in self.latents.items()}
        return replace(self, runs=runs, latents=latents, pending_signs={})

    def labels_at(self, x: Array) -> Array:
        """Return the label of a run at each row of x, or NaN where it has none."""
        assert self.runs.labels is not None
        rows = _rows_among(Runs(self.x, np.zeros(len(self.x))), x, np.zeros(len(x)))
        return np.where(rows >= 0, self.runs.labels[rows], np.nan)

    def rows_apart_from(self, x: Array) -> Indices:
        """Return the rows of its runs that are at none of these inputs."""
        dropped = {tuple(point) for point in x.tolist()}
        return np.flatnonzero([tuple(point) not in dropped for point in self.x.tolist()])

    def refitted(self, rows: Indices, settings: Mapping[str, Any], *, same_components: bool = False) -> Self:
        """Return a fresh fit to these rows of its runs. Its label forgets the other runs too."""
        label = self.label
        if label:
            label = label.refitted(label.rows_apart_from(np.delete(self.x, rows, axis=0)), settings)
        complete = self._gasps[0]._refit_settings(settings)
        kept = self.runs.at(rows)
        if self.kind.infers_labels:  # which the other runs helped to find
            kept = kept._replace(labels=None)
        return self.fit(type(self.kind), self.kind.encoding, kept, complete, label=label)

    def outliers(self, settings: Mapping[str, Any]) -> list[Outlier]:
        """Return the outliers among its plain runs, on its scale."""
        groups = self.kind.smooth_groups(self.runs)
        found = [outlier for group in groups for outlier in self._outliers_among(np.flatnonzero(group), settings)]
        return sorted(found, key=lambda outlier: outlier.row)

    def _outliers_among(self, rows: Indices, settings: Mapping[str, Any]) -> list[Outlier]:
        if len(np.unique(self.x[rows], axis=0)) < _FEWEST_FOR_OUTLIERS:
            return []
        try:
            gp = GaSP.fit(self.x[rows], self.y[rows], **self._gasps[0]._refit_settings(settings))
        except EmulationError:  # the plain runs are too few for the trend, so they can convict no run
            return []
        return [replace(outlier, row=int(rows[outlier.row])) for outlier in outliers_of(gp, settings)]

    # Its stored form.

    def parameters(self) -> dict[str, Any]:
        """Return its kind, what that has chosen, and each latent's parameters, as plain values."""
        latents = {key: latent.parameters() for key, latent in self.latents.items()}
        parameters = {"kind": self.kind.name, "chosen": self.kind.description(), "latents": latents}
        if self.kind.infers_labels and self.runs.labels is not None:
            parameters["labels"] = "".join(f"{label:.0f}" for label in self.runs.labels)
        return parameters

    def stored_arrays(self, key: str) -> dict[str, tuple[Any, ...]]:
        """Return the runs' labels, if a class gave them any."""
        if self.runs.labels is None or self.kind.infers_labels:
            return {}
        return {f"{key}_labels": ((f"{key}_run",), self.runs.labels)}


@dataclass(frozen=True, slots=True, eq=False)
class PartlyRevealed:
    """The error of a latent. A run that reveals a fraction of it is worth as much as one with more noise."""

    gp: GaSP
    revealed: Callable[[Array], Array]

    @property
    def variance(self) -> float:
        """The latent's prior variance."""
        return self.gp.variance

    def covariance_with(self, b: Array) -> Callable[[Array], tuple[Array, Array]]:
        """Do as the GaSP does, with the variance of each run divided by the fraction that it reveals."""
        of_gp = self.gp.covariance_with(b)

        def covariance(a: Array) -> tuple[Array, Array]:
            between, of_run = of_gp(a)
            return between, of_run / self.revealed(a)

        return covariance


def _rows_among(runs: Runs, x: Array, y: Array) -> Indices:
    """Return the row of a run with each of these inputs and values, or -1 if there is none."""
    row_of = {tuple(run): row for row, run in enumerate(np.column_stack([runs.x, runs.y]).tolist())}
    return np.array([row_of.get(tuple(run), -1) for run in np.column_stack([x, y]).tolist()], dtype=np.int64)


def _with_rows(whole: Prediction, rows: Indices, other: Prediction, taken: Indices | slice) -> Prediction:
    """Return a prediction with some rows replaced by those `taken` from another."""
    merged = np.array(np.broadcast_arrays(whole.mean, whole.variance, whole.noise))
    merged[:, rows] = np.array(np.broadcast_arrays(other.mean, other.variance, other.noise))[:, taken]
    return Prediction(*merged)
