"""One latent of an output. Runs that give its value make an ordinary GaSP, and any others make one of pseudo-runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..._gp import MOST_EXACT, GaSP, LatentFit, Likelihood, Prediction, fit_latent, site_numbers
from ..._numerics import Array, Indices

# A GaSP that cannot take a noise for each run counts only the pending runs that reveal at least this fraction.
_MOSTLY_REVEALED = 0.5


class Evidence(NamedTuple):
    """What some of an output's runs say of one latent."""

    rows: Indices  # which of the runs
    says: Array | Likelihood  # the latent's value at each of those, or else what each says of it


@dataclass(frozen=True, slots=True, eq=False)
class Latent:
    """A latent's GaSP, with the fit that made its pseudo-runs if it has any."""

    gp: GaSP
    fit: LatentFit | None = None  # its own `gp` lacks any later change, such as new names

    @classmethod
    def fitted(cls, x: Array, evidence: Evidence, settings: Mapping[str, Any], start: Latent | None = None) -> Self:
        """Fit it to the evidence of runs at x. The search begins from `start`, if its evidence was of this sort."""
        rows, says = evidence
        if isinstance(says, np.ndarray):
            return cls(GaSP.fit(x[rows], says, start=start.gp if start and not start.fit else None, **settings))
        return cls._of(fit_latent(x[rows], says, start.fit if start else None, **settings))

    @classmethod
    def restored(cls, x: Array, evidence: Evidence, names: Sequence[str], parameters: Mapping[str, Any]) -> Self:
        """Rebuild it from the evidence of runs at x, and from what its `parameters` gave."""
        rows, says = evidence
        if isinstance(says, np.ndarray):
            return cls(GaSP(x=x[rows], y=says, names=tuple(names), **parameters))
        return cls._of(LatentFit.restored(x[rows], says, names, parameters))

    @classmethod
    def _of(cls, fit: LatentFit) -> Self:
        return cls(fit.gp, fit)

    @property
    def _source(self) -> GaSP | LatentFit:
        """Whichever of the two knows all its runs."""
        return replace(self.fit, gp=self.gp) if self.fit else self.gp

    def parameters(self) -> dict[str, Any]:
        """Return its parameters as plain values."""
        parameters = self._source.parameters()
        parameters.pop("known_noise", None)  # which only pending runs give to an ordinary GaSP
        return parameters

    def leave_one_out(self) -> Prediction:
        """Predict it at each row of its evidence, from the other runs."""
        return self._source.leave_one_out()

    def forecast_errors(self, x: Array, evidence: Evidence, rows: Sequence[int]) -> list[float]:
        """Return its standardised errors, before variance scaling, at those of these runs that gave its value."""
        values = evidence.says if isinstance(evidence.says, np.ndarray) else evidence.says.exact
        counted = np.isin(evidence.rows, rows) & ~np.isnan(values)
        if self.gp.flat or not counted.any():
            return []
        predicted = self.gp.predict(x[evidence.rows[counted]])
        sd = np.sqrt(predicted.variance / self.gp.inflation)
        return ((values[counted] - predicted.mean)[sd > 0] / sd[sd > 0]).tolist()

    def renamed(self, names: Sequence[str]) -> Self:
        """Return it with other names for its input columns."""
        return replace(self, gp=self.gp.renamed(names))

    def steadied(self) -> Self:
        """Return it with a nugget that is numerically safe for its number of runs."""
        steadied = self._source.steadied()
        return replace(self, gp=steadied) if isinstance(steadied, GaSP) else self._of(steadied)

    def with_scaling_of(self, gp: GaSP) -> Self:
        """Return it under the variance scaling of this copy of its GaSP."""
        source = self._source
        return replace(self, gp=gp) if isinstance(source, GaSP) else self._of(source.with_scaling_of(gp))

    def with_runs(self, x: Array, evidence: Evidence) -> Self:
        """Return it with the same parameters and other evidence, which may be of the other sort."""
        rows, says = evidence
        source = self._source
        if isinstance(says, np.ndarray):
            plain = self.gp if self.gp.known_noise is None else replace(self.gp, known_noise=None)
            return type(self)(plain.with_runs(x[rows], says))
        if isinstance(source, LatentFit):
            return self._of(source.with_runs(x[rows], says))
        if self.gp.flat or self.gp.noise:  # its parameters say nothing, or are not those of a latent fit
            return self.fitted(x, evidence, self.gp._refit_settings({}))
        return self._of(LatentFit._conditioned(x[rows], says, self.gp.steadied()))

    def expecting(self, x: Array, revealed: Array) -> Self:
        """Return it as if runs at x had given its mean, each with the noise that leaves it this fraction to reveal."""
        gp = self.gp
        if gp.known_noise is not None and len(gp.x) + len(x) > MOST_EXACT:
            # A GaSP of pseudo-runs must stay exact, so it counts the runs that reveal most, as far as it has room.
            room = MOST_EXACT - len(site_numbers(gp.x)[0])
            if not room:
                return self
            kept = np.sort(np.argsort(-revealed, kind="stable")[:room])
            x, revealed = x[kept], revealed[kept]
        if (revealed == 1).all():
            return replace(self, gp=gp.expecting(x))
        if gp.noise or gp.flat or not gp.nugget or gp.expecting(x).in_cells:
            counted = revealed >= _MOSTLY_REVEALED
            return replace(self, gp=gp.expecting(x[counted])) if counted.any() else self
        if gp.known_noise is None:
            gp = replace(gp, known_noise=np.zeros(len(gp.y)))
        # Known noise is a fraction of the GaSP's overall variance, which a local factor does not change.
        of_run = (replace(gp, local=None) if gp.local else gp).predict(x).variance / gp.variance
        return replace(self, gp=gp.expecting(x, of_run * (1 / revealed - 1)))
