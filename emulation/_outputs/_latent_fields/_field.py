"""The output model of a field with bounds, with regimes, or with both.

It has one *latent field* for each regime, or just one. Its *readout* is the formula that takes the latent field of the
label's class, and cuts it off at the bounds. The graph treats the result as it does any field that a formula makes.

Shapes: there are m runs of p inputs, n points, c cells and K regimes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ..._errors import EmulationError
from ..._expressions import quoted
from ..._gp import GaSP, Prediction, site_numbers
from ..._numerics import Array, Indices, as_finite, serial_blas
from ..._variables import Encoding
from .._fields import MOST_LEADING, Components, FieldGaSP, Grid, components_as_arrays
from .._latent import Belief, Bounds, Classes, LatentOutput, PartlyRevealed, Runs
from .._protocols import ErrorProcess
from ._censored import CensoredField, folds_of
from ._moments import chance_of_bound, clipped, mixed

# The first format of a saved emulator that can hold it.
_FORMAT = 3

# Each regime adds about 30 dimensions to a formula's cloud of 509 points, which is too thin beyond this many.
MOST_FIELD_REGIMES = 6

# A regime with runs at fewer different inputs than this, beyond any that a trend takes, is fitted to all the runs.
_FEWEST_SITES = 3

# The most components that it offers to a model that reads it. A reader sees nothing of the rest.
_MOST_READ = 10

# Leaving runs out means imputing the others again, so they are left out in at most this many groups.
_MOST_FOLDS = 10

# A run is taken to reveal at least this fraction of a regime's field, so that its variance stays finite.
_LEAST_REVEALED = 1e-12

# A pending run counts for the regimes that it is at least this likely to be in.
_LIKELY = 0.5

_ONLY_KEY = "latent"


@dataclass(frozen=True, eq=False, repr=False)
class LatentField:
    """A field that is an exact formula of some latent FieldGaSPs, whose GaSPs are its parts."""

    encoding: Encoding
    runs: Runs  # whose y is the observed cells (m, c)
    latents: Mapping[str, CensoredField]  # by key, in the order of the label's choices
    fewest: int  # the different inputs that a regime needs for a fit of its own
    label: LatentOutput | None = None  # its node keeps this up to date

    scalar = False
    oldest_format = _FORMAT

    def __repr__(self) -> str:
        return f"<LatentField: {len(self.y)} runs over {self.grid.sizes}, {self.summary}>"

    # Fitting and storing.

    @classmethod
    def fit(
        cls,
        encoding: Encoding,
        runs: Runs,
        grid: Grid,
        settings: Mapping[str, Any],
        *,
        components: int = MOST_LEADING,
        start: LatentField | None = None,
        label: LatentOutput | None = None,
    ) -> Self:
        """Fit it to runs on its scale, under the `settings` of `GaSP.fit`. Each latent has up to so many components."""
        as_finite(runs.y, "The field, in the cells where the first run has a value,")
        if len(runs.y) < 2:
            raise EmulationError(f"A field needs at least 2 usable runs, and this has {len(runs.y)}.")
        keys = [f"regime{k}" for k in range(len(label.kind.choices))] if label else [_ONLY_KEY]
        if len(keys) > MOST_FIELD_REGIMES:
            raise EmulationError(f"A field can have at most {MOST_FIELD_REGIMES} regimes, and this has {len(keys)}.")
        fewest = _FEWEST_SITES + _terms_in(settings.get("trend", "constant"), runs.x.shape[1])

        def fitted(key: str, x: Array, y: Array) -> CensoredField:
            earlier = start.latents.get(key) if start else None
            ends = Bounds(encoding).ends
            return CensoredField.fit(x, y, grid, ends, components=components, start=earlier, settings=settings)

        encoding = replace(encoding, dims=grid.dims)
        return cls(encoding, runs, _by_regime(keys, runs, fewest, fitted), fewest, label)

    @classmethod
    def restored(
        cls, encoding: Encoding, runs: Runs, names: Sequence[str], grid: Grid, parameters: Mapping[str, Any]
    ) -> Self:
        """Rebuild it from its runs and what its `parameters` gave. Its node gives it any label."""

        def rebuilt(key: str, x: Array, y: Array) -> CensoredField:
            return CensoredField.restored(x, y, names, grid, Bounds(encoding).ends, parameters["latents"][key])

        fewest = parameters["fewest"]
        return cls(encoding, runs, _by_regime(sorted(parameters["latents"]), runs, fewest, rebuilt), fewest)

    def parameters(self) -> dict[str, Any]:
        """Return its parameters as plain values."""
        latents = {key: latent.parameters() for key, latent in self.latents.items()}
        return {"kind": "field", "based_on": len(self.y), "fewest": self.fewest, "latents": latents}

    def stored_arrays(self, key: str) -> dict[str, tuple[Any, ...]]:
        """Return its grid and components, and the runs' labels if they have any."""
        labels = {} if self.runs.labels is None else {f"{key}_labels": ((f"{key}_run",), self.runs.labels)}
        return components_as_arrays(self.components, key) | labels

    # What it is like.

    @cached_property
    def bounds(self) -> Bounds:
        """Its bounds, which hold in every cell. With none, they change nothing."""
        return Bounds(self.encoding)

    @property
    def _first(self) -> FieldGaSP:
        return next(iter(self.latents.values())).fitted

    @property
    def grid(self) -> Grid:
        """Where its cells lie."""
        return self._first.grid

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its input columns."""
        return self._first.names

    @property
    def x(self) -> Array:
        """The inputs (m, p) of its runs."""
        return self.runs.x

    @property
    def y(self) -> Array:
        """The cells (m, c) that its runs gave, on its scale."""
        return self.runs.y

    @cached_property
    def components(self) -> Components:
        """The principal components of the observed fields, by which another model may read it."""
        with serial_blas():
            return Components.of(self.grid, self.y, min(_MOST_READ, max(2 * len(self.y) // 3, 1)))

    @cached_property
    def flat(self) -> bool:
        """Whether every run gave the same field."""
        return not np.ptp(self.y, axis=0).any()

    @property
    def noisy(self) -> bool:
        """Whether any of its latent fields has noise."""
        return any(latent.fitted.noisy for latent in self.latents.values())

    @property
    def stochastic(self) -> bool:
        """Whether runs at the same inputs have given different fields."""
        first_rows, site = site_numbers(self.x)
        return any(not np.array_equal(self.y[row], self.y[first]) for row, first in enumerate(first_rows[site]))

    @property
    def summary(self) -> str:
        """Its kind, and the most components that a latent field has."""
        kinds = [self.bounds.name] if self.encoding.bounded else []
        if self.encoding.regime:
            kinds.append(f"{len(self.latents)} regimes")
        return ", ".join([*kinds, f"{max(len(each.fitted.leading) for each in self.latents.values())} components"])

    # Its place in a graph.

    def variables(self, name: str) -> dict[str, FieldGaSP]:
        """Return its latent fields by name, such as "depth[latent]", given the output's name."""
        return {f"{name}[{key}]": latent.field for key, latent in self.latents.items()}

    def parts(self, name: str) -> dict[str, GaSP]:
        """Return the GaSPs of its latent fields by name, such as "depth[latent][0]"."""
        return {part: gp for own, field in self.variables(name).items() for part, gp in field.parts(own).items()}

    def error_processes(self, name: str) -> dict[str, ErrorProcess]:
        """Return the error of each part. That of a regime falls only with the runs that are in it."""
        if not self.label:
            return dict(self.parts(name))
        return {
            part: PartlyRevealed(gp, partial(self._chance_of, position))
            for position, (own, field) in enumerate(self.variables(name).items())
            for part, gp in field.parts(own).items()
        }

    def readout(self, name: str, label: str | None) -> tuple[str, dict[str, Encoding]]:
        """Return its formula under these names, and the encodings with which that sees its latents and itself."""
        *others, text = map(quoted, self.variables(name))
        for position, other in enumerate(others):
            text = f"where({quoted(str(label))} == {position}, {other}, {text})"
        plain = Encoding(self.encoding.scale, dims=self.grid.dims)
        encodings = dict.fromkeys(self.variables(name), plain)
        encodings[name] = replace(plain, low=self.encoding.low, high=self.encoding.high)
        return self.bounds.readout({_ONLY_KEY: text}, None), encodings

    # Changed copies.

    def _each(self, change: Callable[[FieldGaSP], FieldGaSP]) -> Self:
        return replace(self, latents={key: latent.changed(change) for key, latent in self.latents.items()})

    def renamed(self, names: Sequence[str]) -> Self:
        """Return it with other names for its input columns."""
        return self if tuple(names) == self.names else self._each(lambda field: field.renamed(names))

    def expecting(self, x: Array) -> Self:
        """Return it as if runs at x had given each latent field's mean, in the regime that they are likely to be in."""
        latents = dict(self.latents)
        for key, chances in zip(self.latents, self._probabilities(x).T, strict=True):
            if (chances >= _LIKELY).any():
                latents[key] = latents[key].changed(partial(FieldGaSP.expecting, x=x[chances >= _LIKELY]))
        return replace(self, latents=latents)

    @property
    def variance_scaled(self) -> bool:
        """Whether variance scaling has changed any of its GaSPs."""
        return any(latent.fitted.variance_scaled for latent in self.latents.values())

    def rescaled(self) -> Self:
        """Return it with no variance scaling."""
        return self._each(FieldGaSP.rescaled)

    def scaled_to_errors(self, standardised_errors: Sequence[Sequence[float]] = ()) -> Self:
        """Scale each part's variance to its leave-one-out errors, and to any earlier ones given for it."""
        latents = {}
        earlier = list(standardised_errors)
        for key, latent in self.latents.items():
            count = len(latent.fitted.gasps)
            latents[key] = replace(latent, fitted=latent.fitted.calibrated(earlier[:count]))
            earlier = earlier[count:]
        return replace(self, latents=latents)

    # Predicting at exact inputs.

    def _probabilities(self, x: Array) -> Array:
        """Return the probability (n, K) of each regime."""
        return self._of_label(self.label.belief(x)) if self.label else np.ones((len(x), 1))

    @staticmethod
    def _of_label(belief: Belief) -> Array:
        assert isinstance(belief.kind, Classes)
        return belief.kind.probabilities(belief)

    def _chance_of(self, position: int, x: Array) -> Array:
        return np.maximum(self._probabilities(x)[:, position], _LEAST_REVEALED)

    def predict(self, x: Array) -> Prediction:
        """Return each cell's mean and variance (n, c) on its scale at x (n, p). They are not those of a normal."""
        branches = [clipped(latent.field.predict(x), *latent.ends) for latent in self.latents.values()]
        return mixed(branches, self._probabilities(x))

    def at_bound(self, latents: Sequence[Prediction], label: Belief | None) -> Array:
        """Return the chance (n, c) that each cell is on a bound, given each latent field's cells and any label."""
        chances = np.array([chance_of_bound(latent, *self.bounds.ends) for latent in latents])
        if label is None:
            return np.asarray(chances[0])
        return np.minimum(np.einsum("nk,knc->nc", self._of_label(label), chances), 1.0)

    # Other runs.

    @property
    def can_leave_out(self) -> bool:
        """Whether the runs are at enough different inputs for `leave_one_out`."""
        return len(site_numbers(self.x)[0]) >= self.fewest

    def leave_one_out(self) -> Prediction:
        """Predict each run from most of the others, with the parameters held. It has no part in imputing them."""
        if not self.can_leave_out:
            raise EmulationError(f"Leaving runs out needs runs at {self.fewest} or more different inputs.")
        results = np.empty((3, *self.y.shape))
        for held in folds_of(self.x, _MOST_FOLDS):
            others = self.with_runs(*self.runs.at(~held))
            if self.label:
                kept = self.label.rows_apart_from(self.x[held])
                others = replace(others, label=self.label.with_runs(*self.label.runs.at(kept)))
            predicted = others.predict(self.x[held])
            results[:, held] = predicted.mean, predicted.variance, predicted.noise
        return Prediction(*results)

    def with_runs(self, x: Array, y: Array, labels: Array | None = None) -> Self:
        """Return it with the same parameters and these runs. Without `labels`, a run that it has keeps its label."""
        x = as_finite(x, "x")
        y = np.clip(as_finite(y, "y"), *self.bounds.ends)
        if labels is None and self.runs.labels is not None:
            label_of = dict(zip(_keys_of(self.x, self.y), self.runs.labels, strict=True))
            labels = np.array([label_of.get(key, np.nan) for key in _keys_of(x, y)])
        runs = Runs(x, y, labels)
        latents = _by_regime(list(self.latents), runs, self.fewest, lambda key, *own: self.latents[key].with_runs(*own))
        return replace(self, runs=runs, latents=latents)

    def refitted(self, rows: Indices, settings: Mapping[str, Any], *, same_components: bool = False) -> Self:
        """Return a fresh fit to these rows of its runs. Its label forgets the other runs too."""
        label = self.label
        if label:
            label = label.refitted(label.rows_apart_from(np.delete(self.x, rows, axis=0)), settings)
        most = max(MOST_LEADING, *(len(latent.fitted.leading) for latent in self.latents.values()))
        complete = self._first.leading[0]._refit_settings(settings)
        return self.fit(self.encoding, self.runs.at(rows), self.grid, complete, components=most, label=label)


def _by_regime(
    keys: Sequence[str], runs: Runs, fewest: int, make: Callable[[str, Array, Array], CensoredField]
) -> dict[str, CensoredField]:
    """Make each regime's latent field from its own runs. Those with too few share one that is made from all."""
    latents = {}
    of_all = None
    for position, key in enumerate(keys):
        own = runs if runs.labels is None else runs.at(runs.labels == position)
        if len(np.unique(own.x, axis=0)) >= fewest:
            latents[key] = make(key, own.x, own.y)
        else:
            of_all = of_all or make(key, runs.x, runs.y)
            latents[key] = of_all
    return latents


def _keys_of(x: Array, y: Array) -> list[bytes]:
    """Return what tells each run from the others."""
    return [at.tobytes() + cells.tobytes() for at, cells in zip(x, y, strict=True)]


def _terms_in(trend: Any, columns: int) -> int:
    """Count the terms of a trend beside its constant. A function is allowed one for each input."""
    terms = [trend] if isinstance(trend, str) or callable(trend) else list(trend)
    return sum(columns if callable(term) or term == "linear" else 1 for term in terms if term != "constant")
