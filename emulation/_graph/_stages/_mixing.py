"""A GP's moments where its inputs' branch is in doubt: Theorem 3.1 on each branch, and then their mixture.

On branch b, of weight w_b, the GP has the mean m_b and the variances V1_b and V2_b. Then V2 = sum of w_b V2_b, and
V1 = sum of w_b (V1_b + (m_b - m)²). Its slopes by the sources are those of a regression on the cloud, as a formula's
are, and so include the jump between the branches. What they leave of V1 goes to whatever decides the branch, and to
whatever moves the inputs on it.

Shapes: r of the n points are in doubt, with up to B branches each, and a *pair* is one branch of one point. The GP
has p columns, of which u are uncertain. A part has k values, which is one unless it holds a field's minor components.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._gp import Moments
from ..._numerics import Array, Mask
from ..._outputs import FieldModel
from .._formulas import Causes
from .._merging import merged
from .._mixed_cells import MixedCells
from .._mixture import Branches, Mixture
from .._propagated import Propagated
from .._source_covariance import SourceCovariance
from .._variance_terms import Fractions, mix, ratio, variance_terms


class OnBranches(NamedTuple):
    """One part on each branch."""

    means: Array  # (r, B, k)
    slopes: Array  # (r, B, u, k)
    linear: Array  # (r, B) the variance that those slopes give, summed over the k values
    nonlinear: Array  # (r, B) the rest of V1
    from_emulator: Array  # (r, B)
    noise: Array  # (r, B)
    by_input: Array  # (r, B, p)


@dataclass(frozen=True, eq=False)
class Mixer:
    """Mixes the parts of one node over its branches, given all that is `known` upstream."""

    branches: Branches
    causes: Causes
    known: Mapping[str, Propagated]
    correlated: bool  # whether the inputs on a branch are taken as correlated

    @cached_property
    def in_doubt(self) -> Mask:
        """Which of the n points are in doubt."""
        return self.branches.spread_out(np.ones(len(self.branches.rows))) > 0

    @cached_property
    def covariances(self) -> Array:
        """The covariances (r, B, u, u) of the uncertain columns, as they are taken."""
        covariances = self.branches.covariances
        return covariances if self.correlated else covariances * np.eye(covariances.shape[-1])

    @cached_property
    def inputs(self) -> tuple[Array, Array]:
        """The columns' means (pairs, p), and their variances (pairs, p) or covariances (pairs, p, p)."""
        branches = self.branches
        uncertain = branches.columns
        exists = branches.weights > 0
        mean = branches.central[branches.rows[np.nonzero(exists)[0]]]
        mean[:, uncertain] = branches.centres[exists]
        law = np.zeros((*mean.shape, mean.shape[1]))
        law[:, uncertain[:, None], uncertain] = self.covariances[exists]
        variances = np.einsum("npp->np", law).copy()
        return mean, law if np.count_nonzero(law) > np.count_nonzero(variances) else variances

    def on_branches(self, moments: Moments, minor: tuple[Array, Array] | None = None) -> OnBranches:
        """Arrange a part's moments at the `inputs`.

        A field's minor components have no linear part, and come with means (pairs, k) and slopes (pairs, p, k).
        """
        by_branch = self.branches.by_branch
        means, all_slopes = minor or (moments.mean[:, None], moments.slopes[:, :, None])
        slopes = by_branch(all_slopes[:, self.branches.columns])
        linear = (slopes * (self.covariances @ slopes)).sum(axis=(2, 3))
        # V1 is at least its linear part (Bessel's inequality). For a linear model they differ by rounding alone.
        nonlinear = np.maximum(by_branch(moments.from_inputs) - (0.0 if minor else linear), 0.0)
        noise = by_branch(moments.noise + np.zeros(len(means)))
        from_emulator = by_branch(moments.from_emulator)
        return OnBranches(
            by_branch(means), slopes, linear, nonlinear, from_emulator, noise, by_branch(moments.by_input)
        )

    def of_field(self, field: FieldModel) -> list[OnBranches]:
        """Propagate each of a field's parts on the branches."""
        parts = field.propagate_parts(*self.inputs)
        leading = len(field.leading)
        minor = parts.coefficients[:, leading:], parts.slopes[:, :, leading:]
        return [self.on_branches(each, minor if k == leading else None) for k, each in enumerate(parts.moments)]

    def cells(self, field: FieldModel, parts: Sequence[OnBranches]) -> MixedCells:
        """Join a field's parts."""
        return MixedCells(
            field=field,
            branches=self.branches,
            coefficients=np.concatenate([part.means for part in parts], axis=-1),
            slopes=np.concatenate([part.slopes for part in parts], axis=-1),
            covariances=self.covariances,
            nonlinear=np.stack([part.nonlinear for part in parts], axis=-1),
            from_emulator=np.stack([part.from_emulator for part in parts], axis=-1),
        )

    def mixed(self, name: str, usual: Propagated, part: OnBranches) -> tuple[Propagated, dict[str, Array]]:
        """Put a part's mixture in place of what is `usual` at the points in doubt. Also give its slopes (n, k)."""
        branches = self.branches
        node = branches.node

        def overall(values: Array) -> Array:
            return branches.spread_out(branches.averaged(values))

        gaps = part.means - branches.averaged(part.means)[:, None]
        between = np.square(gaps).sum(axis=2)
        from_inputs = overall(between + part.linear + part.nonlinear)
        slopes = self._slopes_by_source(part, gaps, most=overall(between + part.linear))
        terms = variance_terms(slopes, self.known, SourceCovariance.summed_terms)
        # The slopes have been shortened to fit, so this is below zero by rounding alone.
        unexplained = np.maximum(from_inputs - sum(term.size for term in terms), 0.0)
        inherited, inherited_noise = self._shares_of_unexplained(part, between)

        from_emulator = overall(part.from_emulator)
        noise = overall(part.noise)
        one = np.ones(len(noise))
        own_noise = {node.name: ratio(noise, from_emulator)} if name in node.noisy else {}
        of_source = [(from_emulator, {node.name: one}), (unexplained, inherited)]
        noise_of_source = [(from_emulator, own_noise), (unexplained, inherited_noise)]

        # The minor components of a field pass on only their source. Their slopes are kept with the field's cells.
        is_scalar = node.all_parts[name].scalar
        passed = terms if is_scalar else []
        sensitivity = {source: slope[:, 0] for source, slope in slopes.items()} if is_scalar else {}
        by_column = np.zeros(branches.central.shape)
        by_column[:, branches.columns] = overall(part.slopes[..., 0]) * is_scalar
        moments = Moments(
            mean=overall(part.means[..., 0]) * is_scalar,
            from_inputs=from_inputs if is_scalar else unexplained,
            from_emulator=from_emulator,
            by_input=overall(part.by_input) + overall(between)[:, None] * self._jumps_by_column,
            slopes=by_column,
            noise=noise,
        )
        in_doubt = replace(
            usual,
            moments=moments,
            fractions=mix([*of_source, *((term.size, term.source.source_fractions) for term in passed)]),
            sensitivity=sensitivity | {name: one},
            source=from_emulator + unexplained,
            source_fractions=mix(of_source),
            noise_fractions=mix(
                [*noise_of_source, *((each.size, each.source.source_noise_fractions) for each in passed)]
            ),
            source_noise_fractions=mix(noise_of_source),
        )
        variable = merged(usual, self.in_doubt, in_doubt)
        if usual.mixture:
            own = part.nonlinear + part.from_emulator
            mixture = Mixture(branches, part.means[..., 0], part.linear + own, part.slopes[..., 0], own)
            variable = replace(variable, mixture=mixture)
        return variable, slopes

    def _slopes_by_source(self, part: OnBranches, gaps: Array, most: Array) -> dict[str, Array]:
        """Return a part's expected slopes (n, k), shortened if they would explain over the `most` variance (n,)."""
        branches = self.branches
        causes = self.causes
        joint = causes.joint
        on_each = causes.shifts[..., None] * gaps[:, :, None] + causes.with_causes.swapaxes(2, 3) @ part.slopes
        by_normals, by_residues = np.split(branches.averaged(on_each), [joint.cloud.points.shape[1]], axis=1)

        slopes: dict[str, Array] = {}

        def add(slope: Array, sensitivity: Mapping[str, Array]) -> None:
            for source, by_source in sensitivity.items():
                slopes[source] = slopes.get(source, 0.0) + slope * by_source[:, None]

        for effect, factor in zip(joint.effects(by_normals), [*joint.factors, *joint.remainders], strict=True):
            add(ratio(branches.spread_out(effect), np.sqrt(factor.variance)[:, None]), factor.sensitivity)
        for k, name in enumerate(causes.residues):
            sensitivity = self.known[name].sensitivity
            of_formulas = [each for each in sensitivity if self.known[each].spread and each not in joint.variables]
            add(branches.spread_out(by_residues[:, k]), {source: sensitivity[source] for source in of_formulas})

        # A residue's variance was found on another cloud than this one, and those of two formulas may move together.
        explained = sum(term.size for term in variance_terms(slopes, self.known, SourceCovariance.summed_terms))
        shortening = np.sqrt(np.minimum(ratio(most, explained), 1.0))[:, None]
        return {source: slope * shortening for source, slope in slopes.items()}

    def _shares_of_unexplained(self, part: OnBranches, between: Array) -> tuple[Fractions, Fractions]:
        """Divide what the slopes leave of V1 among the models. Then give the noise in those fractions."""
        branches = self.branches
        joint = self.causes.joint
        factors = [*joint.factors, *joint.remainders]
        with_normals = self.causes.with_causes[..., : joint.cloud.points.shape[1]]
        effects = joint.effects(np.moveaxis(with_normals, 3, 1))  # each is (r, B, u)
        steepness = np.square(part.slopes).sum(axis=3)
        movers = np.stack([(effect**2 * steepness).sum(axis=2) for effect in effects], axis=-1)
        within = ratio(movers, movers.sum(axis=2, keepdims=True)) * (part.linear + part.nonlinear)[..., None]
        weights = branches.spread_out(branches.averaged(within + self.causes.deciders * between[..., None]))

        varies = np.column_stack([factor.variance > 0 for factor in factors])
        weights *= varies
        # Where nothing has an effect to second order, the factors that vary share what there is evenly.
        weights = np.where(weights.any(axis=1, keepdims=True), weights, varies)
        pairs = list(zip(weights.T, factors, strict=True))
        return (
            mix([(weight, factor.fractions) for weight, factor in pairs]),
            mix([(weight, factor.noise_fractions) for weight, factor in pairs]),
        )

    @cached_property
    def _jumps_by_column(self) -> Array:
        """Each column's fraction (n, p) of the variance between branches, by how much of its own lies between them."""
        branches = self.branches
        between = branches.averaged(np.square(branches.centres - branches.averaged(branches.centres)[:, None]))
        within = branches.averaged(np.einsum("rbuu->rbu", branches.covariances))
        jumps = np.zeros(branches.central.shape)
        jumps[branches.rows[:, None], branches.columns] = ratio(between, between + within)
        return ratio(jumps, jumps.sum(axis=1, keepdims=True))
