"""Some emulated variables at n points, as linear functions of independent standard normals z.

Each scalar is one *factor*. A field has a factor for each source upstream of it, and one for the error of each leading
component. The d factors are correlated through their sources, and a Cholesky factor turns the first d normals, which
are the main ones, into them. The remainder of a field errs in many directions, and has a block of minor normals.

A variable that comes after a formula may depend on a remainder too, along the one direction that the formula saw. That
direction is then a factor, and is *tied* to the main normals.

The normals depend on the graph alone, so a point's result does not depend on the other points.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._numerics import Array, Cloud, Indices, correlation_root, correlations_of, normal_cloud, slopes_by_variables
from ..._outputs import MINOR_DIRECTIONS, FieldModel
from ..._variables import Encoding
from .._propagated import CellsOfEmulator, Propagated
from .._variance_terms import Fractions, covariance_of, ratio

Rows = slice | Indices  # some of the n points


class Factor(NamedTuple):
    """One normal error: that of a scalar, or one source."""

    variance: Array
    sensitivity: Mapping[str, Array]  # its slopes by the sources
    fractions: Fractions
    noise_fractions: Fractions

    @classmethod
    def of_variable(cls, variable: Propagated) -> "Factor":
        """Return the whole error of a scalar."""
        return cls(variable.moments.variance, variable.sensitivity, variable.fractions, variable.noise_fractions)

    @classmethod
    def of_source(cls, name: str, part: Propagated) -> "Factor":
        """Return only the error that arises at a part."""
        return cls(part.source, {name: np.ones(len(part.source))}, part.source_fractions, part.source_noise_fractions)


class Tie(NamedTuple):
    """A change in a remainder's error along one direction, which makes it follow a factor."""

    direction: Array  # (n, directions) of unit length
    by_normals: Array  # (n, D) the factor, less what the minor normals give along that direction


@dataclass(frozen=True, slots=True, eq=False)
class Loadings:
    """One variable on its latent scale, as a linear function of the normals."""

    encoding: Encoding
    field: FieldModel | None
    main: Array  # (n, 1 + d, k): the mean of its k coefficients, then their slopes by the main normals. A scalar has 1.
    minor: Array  # (n, blocks): the size of its remainder's error that each block of minor normals gives
    blocks: tuple[int, ...] = ()  # those that can give any, of which its own is the last
    tie: Tie | None = None

    def latent(self, rows: Rows, z: Array, *, centred: bool = False) -> Array:
        """Return its values (n, N) or (n, N, cells) at normals z, which are (N, D), or (n, N, D) to differ by point."""
        main = self.main[rows]
        count, terms, coefficients = main.shape
        normals = [np.ones((*z.shape[:-1], 1)), z[..., : terms - 1]]
        if self.field is None:
            return _product(main, np.concatenate(normals, axis=-1))[..., 0]
        in_cells = self.field.expand(main.reshape(count * terms, coefficients), centred=True)
        in_cells = in_cells.reshape(count, terms, self.field.grid.size)
        if not centred:
            in_cells[:, 0] += self.field.components.centre
        slopes = [in_cells]
        for block in self.blocks:
            patterns = self.field.minor_patterns
            start = terms - 1 + block * MINOR_DIRECTIONS
            normals.append(z[..., start : start + len(patterns)])
            slopes.append(self.minor[rows, block, None, None] * patterns)
        if not self.tie:
            return _product(np.concatenate(slopes, axis=1), np.concatenate(normals, axis=-1))
        along = np.einsum("nr,nrc->nc", self.tie.direction[rows], slopes[-1])
        change = (z @ self.tie.by_normals[rows, :, None]) * along[:, None]
        return _product(np.concatenate(slopes, axis=1), np.concatenate(normals, axis=-1)) + change

    def at(self, rows: Rows) -> "Loadings":
        """Return it at some of its points."""
        tie = self.tie and Tie(self.tie.direction[rows], self.tie.by_normals[rows])
        return replace(self, main=self.main[rows], minor=self.minor[rows], tie=tie)


def _product(slopes: Array, normals: Array) -> Array:
    """Multiply normals by slopes (n, D, cells). The cloud's axis is last in memory, where sums over cells are quick."""
    by_cell = slopes.swapaxes(1, 2)
    if normals.ndim == 3:
        return (by_cell @ normals.swapaxes(1, 2)).swapaxes(1, 2)
    flat = by_cell.reshape(-1, by_cell.shape[2]) @ normals.T
    return flat.reshape(*by_cell.shape[:2], len(normals)).swapaxes(1, 2)


@dataclass(frozen=True, slots=True, eq=False)
class JointNormal:
    """The joint normal distribution of some emulated scalars and fields, on their latent scales."""

    variables: Mapping[str, Loadings]
    factors: Sequence[Factor]  # those of the scalars come first, in order
    root: Array  # (n, d, d) of the factors' correlations
    remainders: Sequence[Factor]  # one for each block of minor normals
    remainder_root: Array

    @classmethod
    def of(cls, names: Sequence[str], known: Mapping[str, Propagated], count: int) -> "JointNormal":
        """Gather these variables, given all that is `known` of them and of their sources at `count` points."""
        scalars = [name for name in names if not known[name].cells]
        fields = {name: cells for name in names if (cells := known[name].cells)}
        slopes = {name: _slopes_by_source(cells, known) for name, cells in fields.items()}
        sources = list(dict.fromkeys(source for each in slopes.values() for source in each))
        rests = {name: cells.parts[-1] for name, cells in fields.items() if len(cells.field.patterns)}
        behind = [*(source for name in scalars for source in known[name].sensitivity), *sources]
        seen = {part: each for name in reversed(behind) for part, each in known[name].remainder_slopes.items()}
        sources += [part for part in rests.values() if part in seen and part not in sources]
        factors = [Factor.of_variable(known[name]) for name in scalars]
        factors += [Factor.of_source(source, known[source]) for source in sources]
        root, scaled_root = _roots(factors, known, count)

        remainders = [Factor.of_source(part, known[part]) for part in rests.values()]
        remainder_root, scaled_remainder_root = _roots(remainders, known, count)

        no_remainder = np.zeros((count, len(rests)))
        variables = {}
        for k, name in enumerate(scalars):
            main = np.column_stack([known[name].moments.mean, scaled_root[:, k]])[:, :, None]
            variables[name] = Loadings(known[name].encoding, None, main, no_remainder)
        for name, cells in fields.items():
            main = np.zeros((count, 1 + len(factors), cells.coefficients.shape[1]))
            main[:, 0] = cells.coefficients
            for source, slope in slopes[name].items():
                main[:, 1:] += scaled_root[:, len(scalars) + sources.index(source), :, None] * slope[:, None]
            variables[name] = Loadings(known[name].encoding, cells.field, main, no_remainder)
        for k, name in enumerate(rests):
            correlates = covariance_of(rests.values(), known).correlates
            blocks = [j for j in range(k + 1) if correlates(remainders[j].sensitivity, remainders[k].sensitivity)]
            variables[name] = replace(variables[name], minor=scaled_remainder_root[:, k], blocks=tuple(blocks))
            if rests[name] in seen:
                factor = root[:, len(scalars) + sources.index(rests[name])]
                variables[name] = replace(variables[name], tie=_tie(seen[rests[name]], factor, k, len(rests)))
        return cls(variables, factors, root, remainders, remainder_root)

    @property
    def cloud(self) -> Cloud:
        """The cloud of its normals."""
        any_field = any(variable.field for variable in self.variables.values())
        return normal_cloud(len(self.factors), MINOR_DIRECTIONS * len(self.remainders), for_fields=any_field)

    @property
    def width(self) -> int:
        """The number of values that it has at one point of the cloud."""
        return sum(each.field.grid.valid.size if each.field else 1 for each in self.variables.values())

    def natural(self, rows: Rows, z: Array) -> dict[str, Array]:
        """Return each variable's natural values at normals z. A field has its unmasked cells along a last axis."""
        return {name: each.encoding.decode(each.latent(rows, z)) for name, each in self.variables.items()}

    def effects(self, by_normals: Array) -> list[Array]:
        """Turn slopes (n, D, ...) by the normals into the effect (n, ...) of one standard deviation of each factor.

        The `remainders` follow the `factors`. Each has the length of its slopes by all its directions.
        """
        main = len(self.factors)
        effects = list(slopes_by_variables(self.root, by_normals[:, :main]).swapaxes(0, 1))
        in_blocks = by_normals[:, main:].reshape(
            len(by_normals), len(self.remainders), MINOR_DIRECTIONS, *by_normals.shape[2:]
        )
        by_direction = slopes_by_variables(self.remainder_root, in_blocks)
        for k in range(len(self.remainders)):
            # Remainders that are correlated share their directions, and those that are opposed must be able to cancel.
            with_earlier = np.einsum(
                "nj,njr...,nr...->n...", self.remainder_root[:, k, :k], by_direction[:, :k], by_direction[:, k]
            )
            effects.append(np.where(with_earlier < 0, -1.0, 1.0) * np.linalg.norm(by_direction[:, k], axis=1))
        return effects

    def remainder_slopes(self, by_normals: Array) -> dict[str, Array]:
        """Pick out of slopes (n, D) by the normals those by the directions of each remainder, under its name."""
        slopes = {}
        for variable in self.variables.values():
            if variable.field and variable.blocks:
                (part,) = self.remainders[variable.blocks[-1]].sensitivity
                start = len(self.factors) + variable.blocks[-1] * MINOR_DIRECTIONS
                slopes[part] = by_normals[:, start : start + len(variable.field.minor_patterns)]
        return slopes

    def at(self, rows: Rows) -> "JointNormal":
        """Return it with its variables at some of its points, which is all that their values need."""
        return replace(self, variables={name: variable.at(rows) for name, variable in self.variables.items()})

    def changed(self, change: Callable[[str, Loadings], tuple[Array, Array]]) -> "JointNormal":
        """Return it with the `main` and `minor` loadings that a function gives for each variable."""
        variables = {}
        for name, variable in self.variables.items():
            main, minor = change(name, variable)
            variables[name] = replace(variable, main=main, minor=minor)
        return replace(self, variables=variables)


def _tie(slopes: Array, factor: Array, block: int, blocks: int) -> Tie:
    """Tie one of the blocks of minor normals to a factor (n, d), in the direction of these slopes (n, directions)."""
    direction = ratio(slopes, np.linalg.norm(slopes, axis=1, keepdims=True))
    minor = np.zeros((len(factor), blocks, MINOR_DIRECTIONS))
    minor[:, block, : direction.shape[1]] = -direction
    return Tie(direction, np.hstack([factor, minor.reshape(len(factor), blocks * MINOR_DIRECTIONS)]))


def _slopes_by_source(cells: CellsOfEmulator, known: Mapping[str, Propagated]) -> dict[str, Array]:
    """Return the slopes (n, k) of a field's coefficients by each source but that of its remainder."""
    slopes = {name: each for name, each in cells.upstream_slopes.items() if not known[name].exact}
    unit = np.eye(cells.coefficients.shape[1])
    for k, part in enumerate(cells.parts[: len(cells.field.leading)]):
        # In a loop, the error of a component that is read is among those upstream already.
        slopes.setdefault(part, np.broadcast_to(unit[k], cells.coefficients.shape))
    return slopes


def _roots(factors: Sequence[Factor], known: Mapping[str, Propagated], count: int) -> tuple[Array, Array]:
    """Return Cholesky factors (n, d, d) of these factors' correlations, and of their covariance."""
    sources = covariance_of(dict.fromkeys(name for factor in factors for name in factor.sensitivity), known)
    covariance = np.zeros((count, len(factors), len(factors)))
    variances = np.zeros((count, len(factors)))
    for k, factor in enumerate(factors):
        variances[:, k] = factor.variance
        for j in range(k + 1):
            covariance[:, k, j] = sources.between(factor.sensitivity, factors[j].sensitivity)
            covariance[:, j, k] = covariance[:, k, j]
    root = correlation_root(correlations_of(covariance))
    return root, root * np.sqrt(variances)[:, :, None]
