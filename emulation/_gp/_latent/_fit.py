"""`fit_latent` and `LatentFit`: from runs and their evidence to an ordinary GaSP of pseudo-runs."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import as_flag
from ..._errors import EmulationError, EmulationWarning
from ..._labels import in_named_order
from ..._numerics import Array, Indices, as_points, read_only_copy, serial_blas
from .._gasp import GaSP
from .._kriging import (
    LARGEST_SPREAD,
    Basis,
    Kernel,
    Option,
    TrendLike,
    checked_ranges,
    checked_runs,
    count_sites,
    is_noise,
    safe_nugget,
    site_numbers,
    terms_of,
)
from .._moments import Prediction
from ._ep import Parameters, Runs, pseudo_runs, scaled_sites, settle, singular_error
from ._likelihood import Likelihood
from ._search import Search
from ._subset import MOST_SITES_IN_ALL, further_rows, informative_rows, pilot_rows, rough_values

# The final pseudo-runs settle to this part of a standard deviation.
_TOLERANCE = 2e-3

# A pending run reveals at least this fraction, which keeps its known noise finite.
_LEAST_REVEALED = 1e-12


@dataclass(frozen=True, eq=False)
class LatentFit:
    """A latent GaSP, and the m runs that it was fitted to."""

    x: Array  # (m, p) all the runs
    evidence: Likelihood  # what they said, under the fitted values of its own parameters
    gp: GaSP  # of the pseudo-runs
    rows: Indices  # the runs that are in `gp`. It leaves out mere copies, and those that say least among thousands.
    log_likelihood: float  # EP's, of the runs in its sweeps, up to a constant

    @classmethod
    def restored(
        cls, x: ArrayLike, evidence: Likelihood, names: Sequence[str], parameters: Mapping[str, Any]
    ) -> "LatentFit":
        """Rebuild a fit from its runs and its `parameters`. The same arguments always give the same pseudo-runs."""
        x, names = _checked(x, evidence, names)
        settings = dict(parameters)
        own = np.array(settings.pop("likelihood", ()), dtype=float)
        if own.shape != evidence.parameters.shape:
            raise EmulationError(
                f"This likelihood has {len(evidence.parameters)} parameters, but {own.size} are stored."
            )
        template = GaSP(x=x[:2], y=np.zeros(2), names=names, **settings)
        return cls._conditioned(x, evidence.with_parameters(own), template)

    @classmethod
    def _conditioned(cls, x: Array, evidence: Likelihood, template: GaSP) -> "LatentFit":
        """Make the pseudo-runs under the parameters of `template`, whose own runs are ignored."""
        # They are made for the scaled variance. Widened afterwards, it would put a run that was on a bound inside it.
        parameters = replace(_parameters_of(template, evidence), variance=template.variance)
        scale = evidence.scale()
        basis = Basis.on(x, template.trend, template.names)
        _check_enough_sites(x, basis)
        peak = Kernel.named(template.kernel, template.form).peak(x.shape[1])
        is_noisy = is_noise(template.nugget, peak)
        distinct = np.arange(len(x)) if is_noisy else _without_copies(x, evidence)

        def solved(rows: Indices, plain: GaSP) -> "LatentFit":
            runs = Runs.of(x[rows], evidence.take(rows), basis, scale)
            kernel, u = scaled_sites(runs, parameters)
            found = settle(runs, parameters, kernel.correlation(u, u), _TOLERANCE)
            if found is None:
                raise singular_error(runs, parameters.nugget)
            y = np.where(np.isnan(runs.exact), scale.centre + scale.spread * found.y, evidence.exact[rows])
            gp = replace(plain, x=x[rows], y=y, known_noise=found.known, pending=0)
            return cls(read_only_copy(x), evidence, gp, rows, found.log_likelihood(runs.evidence))

        uniform = replace(template, local=None)
        with serial_blas():
            picked = informative_rows(
                x[distinct], evidence.take(distinct), lambda rows: solved(distinct[rows], uniform).gp
            )
            fit = solved(distinct[picked], template)
            further = further_rows(x[distinct], evidence.take(distinct), picked, is_noisy)
            return fit._joined_by(distinct[further]) if len(further) else fit

    def _joined_by(self, further: Indices) -> "LatentFit":
        """Add these rows to the GaSP. Its prediction is their cavity, and its own pseudo-runs stay as they are."""
        gp = self.gp
        assert gp.known_noise is not None
        cavities = replace(gp, local=None).predict(self.x[further])
        variance = np.maximum(cavities.variance, gp.nugget * gp.variance)  # a cavity includes even the least nugget
        y, known = pseudo_runs(self.evidence.take(further), self.evidence.scale(), cavities.mean, variance)
        rows = np.append(self.rows, further)
        order = np.argsort(rows)
        known = np.append(gp.known_noise, known / gp.variance)
        joined = replace(gp, x=self.x[rows[order]], y=np.append(gp.y, y)[order], known_noise=known[order])
        return replace(self, gp=joined, rows=rows[order])

    def parameters(self) -> dict[str, Any]:
        """Give the plain values that `restored` takes. They hold no pseudo-run."""
        parameters = self.gp.parameters()
        del parameters["known_noise"]
        if len(self.evidence.parameters):
            parameters["likelihood"] = self.evidence.parameters.tolist()
        return parameters

    @property
    def stochastic(self) -> bool:
        """Whether runs at the same inputs conflict, which proves that the latent has noise."""
        return self.evidence.conflicts(site_numbers(self.x)[1])

    def with_runs(self, x: ArrayLike, evidence: Likelihood) -> "LatentFit":
        """Give the fit of other runs, which replace these, under the same parameters."""
        x, _ = _checked(x, evidence, self.gp.names)
        return self._conditioned(x, evidence.with_parameters(self.evidence.parameters), self.gp)

    def steadied(self) -> "LatentFit":
        """Give the fit with a nugget that is numerically safe for its number of runs, as `GaSP.steadied` does."""
        gp = self.gp.steadied()
        return self if gp is self.gp else self._conditioned(self.x, self.evidence, gp)

    def calibrated(self, surprises: Sequence[float] = ()) -> "LatentFit":
        """Apply variance scaling as `GaSP.calibrated` does. Only exact runs have errors, so signs are unchanged."""
        return self.with_scaling_of(self.gp.calibrated(surprises))

    def with_scaling_of(self, gp: GaSP) -> "LatentFit":
        """Give the fit under the variance scaling of this copy of its GaSP, with pseudo-runs that suit it."""
        if gp.variance == self.gp.variance:
            return replace(self, gp=gp)
        return self._conditioned(self.x, self.evidence, gp)

    def revealed(self, x: ArrayLike) -> Array:
        """Give the expected fraction (n,) of the latent's variance at each point that a run there would remove."""
        predicted = self.gp.predict(x)
        return self.evidence.revealed(predicted.mean, predicted.variance - predicted.noise, predicted.noise)

    def expecting(self, x: ArrayLike, revealed: Array | None = None) -> "LatentFit":
        """Allow for pending runs at x (n, p). The mean stays, and the variance falls by the fraction `revealed` (n,).

        By default that is what the likelihood expects.
        """
        x = as_points(x, self.gp.names, "x")
        # Known noise is relative to sigma^2, which a local factor does not change.
        plain = replace(self.gp, local=None).predict(x) if self.gp.local else self.gp.predict(x)
        fraction = np.maximum(self.revealed(x) if revealed is None else revealed, _LEAST_REVEALED)
        of_run = (plain.variance - plain.noise) * (1 / fraction - 1)
        known = np.maximum(of_run - plain.noise, 0.0)  # the GaSP adds its own noise
        return replace(self, gp=self.gp.expecting(x, known / self.gp.variance))

    def leave_one_out(self) -> Prediction:
        """Predict the latent at each of the m runs from those at other inputs. These are EP's cavities.

        The variance includes any noise, so ``evidence.tilted(mean, variance).log_probability`` scores each run.
        """
        gp = self.gp
        if gp.pending:
            gp = gp.with_runs(gp.x[: -gp.pending], gp.y[: -gp.pending])
        _, site = site_numbers(self.x)
        position = np.full(site.max() + 1, -1)
        position[site[self.rows]] = np.arange(len(self.rows))
        position = position[site]
        cavities = gp.leave_one_out()
        columns = np.array([cavities.mean, cavities.variance, cavities.noise])[:, position]
        is_unused = position < 0
        if is_unused.any():
            predicted = gp.predict(self.x[is_unused])
            columns[:, is_unused] = np.broadcast_arrays(predicted.mean, predicted.variance, predicted.noise)
        return Prediction(*columns)

    def leave_each_run_out(self) -> tuple[Array, Array]:
        """Give the latent's mean and variance (m,), noise included, at each run from all the others, replicates too."""
        gp = self.gp
        apart = self.leave_one_out()
        _, site = site_numbers(self.x)
        used = slice(len(self.rows))
        assert gp.known_noise is not None
        weights = np.zeros(len(self.x))
        weights[self.rows] = 1 / (gp.variance * (gp.nugget + gp.known_noise[used]))
        pulls = np.zeros(len(self.x))
        pulls[self.rows] = weights[self.rows] * (gp.y[used] - apart.mean[self.rows])
        variance = apart.variance - apart.noise
        variance = variance / (1 + variance * (np.bincount(site, weights)[site] - weights))
        return apart.mean + variance * (np.bincount(site, pulls)[site] - pulls), variance + apart.noise


def fit_latent(
    x: ArrayLike,
    evidence: Likelihood,
    start: LatentFit | None = None,
    *,
    kernel: str = "matern-2.5",
    trend: TrendLike = "constant",
    ranges: ArrayLike | None = None,
    nugget: float | str | None = None,
    form: str = "product",
    prior: str = "jointly-robust",
    names: Sequence[str] | None = None,
    trusted: bool = False,
) -> LatentFit:
    """Fit a latent GaSP to runs x (m, p) and their evidence. The settings are those of `GaSP.fit`.

    Any noise has one size everywhere. The reference prior is not defined for such runs, so the jointly robust prior,
    which approximates it, takes its place.
    """
    x, names = _checked(x, evidence, names)
    GaSP.check(names, kernel=kernel, trend=trend, nugget=nugget, form=form, prior=prior)
    fixed_ranges = None if ranges is None else checked_ranges(in_named_order(ranges, names, "ranges"), len(names))
    earlier = _checked_start(start, evidence, len(names))
    basis = Basis.on(x, trend, names)
    _check_enough_sites(x, basis)

    asked = Option(kernel, form, _nugget_setting(nugget, evidence.conflicts(site_numbers(x)[1])))
    # A copy of a run is no evidence against noise, since a simulator that rounds gives the same error again.
    rows = _without_copies(x, evidence) if asked.nugget in (None, "auto") else np.arange(len(x))
    rows = rows[pilot_rows(x[rows], evidence.take(rows))]
    with serial_blas():
        search = Search(Runs.of(x[rows], evidence.take(rows), basis, evidence.scale()), fixed_ranges, prior != "none")
        if np.ptp(rough_values(evidence)):
            found = search.best(asked, earlier, as_flag("trusted", trusted))
        else:
            found = search.guess(asked)

    peak = Kernel.named(found.kernel, found.form).peak(len(names))
    is_given = isinstance(asked.nugget, int | float) and asked.nugget > 0
    least_nugget = safe_nugget(min(count_sites(x), MOST_SITES_IN_ALL), peak)
    template = GaSP(
        x=x[:2],
        y=np.zeros(2),
        names=names,
        kernel=found.kernel,
        form=found.form,
        trend=terms_of(trend),
        ranges=found.ranges,
        nugget=found.nugget if is_given else max(found.nugget, least_nugget),
        variance=found.variance,
    )
    return LatentFit._conditioned(x, evidence.with_parameters(found.own), template)


def _checked(x: ArrayLike, evidence: Likelihood, names: Sequence[str] | None) -> tuple[Array, tuple[str, ...]]:
    """Convert the inputs, and refuse evidence that does not go with them."""
    x, _, names = checked_runs(x, np.zeros(len(evidence)), names)
    spread = evidence.scale().spread
    if not 1 / LARGEST_SPREAD <= spread <= LARGEST_SPREAD:
        raise EmulationError(
            f"The output varies by about {spread:.3g}, so its variance is too large or too small for floating point. "
            "Rescale it, for example by changing its unit."
        )
    return x, names


def _check_enough_sites(x: Array, basis: Basis) -> None:
    sites = count_sites(x)
    if sites <= basis.size:
        raise EmulationError(
            f"A latent GaSP with this trend needs runs at {basis.size + 1} or more different inputs, and has {sites}. "
            'Add runs, or use trend="constant".'
        )


def _checked_start(start: LatentFit | None, evidence: Likelihood, inputs: int) -> Parameters | None:
    """Give the parameters to search from, if the earlier fit's runs said anything of them."""
    if start is None:
        return None
    if not isinstance(start, LatentFit) or len(start.gp.names) != inputs:
        raise EmulationError(f"start must be an earlier latent fit with the same {inputs} inputs, or be left out.")
    if start.evidence.scale().is_arbitrary != evidence.scale().is_arbitrary or not np.ptp(rough_values(start.evidence)):
        return None
    is_same_law = type(start.evidence) is type(evidence) and len(start.evidence.parameters) == len(evidence.parameters)
    return _parameters_of(start.gp, start.evidence if is_same_law else evidence)


def _parameters_of(gp: GaSP, evidence: Likelihood) -> Parameters:
    """Give a GaSP's parameters as they were before any variance scaling."""
    return Parameters(gp.kernel, gp.form, gp.ranges, gp.variance / gp.inflation, gp.nugget, evidence.parameters)


def _nugget_setting(nugget: float | str | None, has_conflicts: bool) -> float | str | None:
    """Turn the user's setting into the search's. Runs that conflict settle the question of noise."""
    if has_conflicts and nugget is None:
        warnings.warn(
            "Repeated runs disagree at the same inputs, so the output is taken to be noisy and a nugget is estimated. "
            'If you expect noise, set nugget to "auto" or "estimate". If not, check those runs.',
            EmulationWarning,
            stacklevel=3,
        )
    if has_conflicts and nugget in (None, "auto"):
        return "estimate"
    return None if nugget == "smallest" else nugget


def _without_copies(x: Array, evidence: Likelihood) -> Indices:
    """Find the runs that do not merely repeat an earlier one. EP would count each copy as news."""
    first, site = site_numbers(x)
    return np.arange(len(x)) if len(first) == len(x) else np.flatnonzero(~evidence.copies(site))
