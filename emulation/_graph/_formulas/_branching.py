"""Dividing the cloud of a GP's inputs among the branches that they take, and finding the moments of each.

Shapes: r points are in doubt, and each has up to B branches. The GP has u uncertain columns. The cloud has N points in
D normals z, which make F factors and remainders. An input's *residue* is what its slopes by z leave of it. The *causes*
are the D normals, and then the residues of v inputs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._expressions import joined_labels
from ..._numerics import Array, Mask, serial_blas, weighted_mean
from .._mixture import Branches, columns_on_cloud
from .._node import Node
from .._partition import Partition
from .._propagated import Propagated
from .._variance_terms import ratio
from ._chain import Evaluated, FormulaChain
from ._joint_normal import JointNormal
from ._readers import chain_through_readers
from ._weighing import weigh

# A residue with under this fraction of its input's variance is too small to regress on.
_LEAST_RESIDUE = 1e-6


class _Pieces(NamedTuple):
    """The branches at some points. Each array begins with (r, B), or with (r,) for one branch alone."""

    weights: Array
    centres: Array  # (u,)
    covariances: Array  # (u, u)
    shifts: Array  # (D + v,) the causes' means, given the branch
    with_causes: Array  # (u, D + v) the columns' covariance with the causes, given the branch
    bending: Array  # (d, d) how the second moments of the main normals differ from the identity, given the branch


class Causes(NamedTuple):
    """How the branches, and the inputs on each, follow from the errors upstream."""

    joint: JointNormal  # its factors are at all n points, and its roots at the r in doubt
    residues: list[str]  # the v inputs that have one
    shifts: Array  # (r, B, D + v), times the inverse of the causes' covariance
    with_causes: Array  # (r, B, u, D + v), likewise
    deciders: Array  # (r, B, F) each factor's fraction in deciding whether a branch is taken


def without_doubt(
    node: Node, known: Mapping[str, Propagated], inputs: Mapping[str, Array], uncertain: Sequence[int], mean: Array
) -> Branches:
    """Return a node's branches with no point in doubt, given which columns are `uncertain`, and the `mean` of all."""
    reads = {node.sources[k]: known[node.sources[k]].encoding for k in uncertain}
    u = len(uncertain)
    return Branches(
        node=node,
        inputs=inputs,
        reads=reads,
        columns=np.array(uncertain),
        central=mean,
        rows=np.empty(0, dtype=np.int64),
        partition=Partition.whole(0),
        weights=np.empty((0, 1)),
        centres=np.empty((0, 1, u)),
        covariances=np.empty((0, 1, u, u)),
    )


@serial_blas()
def divided(certain: Branches, in_doubt: Mask, known: Mapping[str, Propagated]) -> tuple[Branches, Causes]:
    """Give the branches of `without_doubt` these points in doubt."""
    rows = np.flatnonzero(in_doubt)
    chain = chain_through_readers(list(certain.reads), known, certain.inputs)[0].at(rows)
    residues = [name for name in certain.reads if _has_residue(known[name])]
    copies = 1 + len(certain.columns) + len(residues)
    partitions, found = zip(*(_divided_chunk(certain, chain, at, residues) for at in chain.chunks(copies)), strict=True)
    most = max(each.weights.shape[1] for each in found)
    pieces = _Pieces(*(np.concatenate([_padded(each, most) for each in arrays]) for arrays in zip(*found, strict=True)))

    central = certain.central.copy()
    central[rows[:, None], certain.columns] = pieces.centres[:, 0]
    branches = replace(
        certain,
        central=central,
        rows=rows,
        partition=Partition(*map(np.concatenate, zip(*partitions, strict=True))),
        weights=pieces.weights,
        centres=pieces.centres,
        covariances=pieces.covariances,
    )
    return branches, Causes(chain.joint, residues, pieces.shifts, pieces.with_causes, _deciders(chain.joint, pieces))


def _has_residue(variable: Propagated) -> bool:
    """Say whether an input is not linear in the normals, and has a source for the rest. Many classes have no one."""
    has_many_classes = variable.classes is not None and variable.classes.probabilities.shape[1] > 2
    return bool(variable.mixture or (variable.spread and variable.spread.formula)) and not has_many_classes


def _divided_chunk(
    certain: Branches, chain: FormulaChain, rows: slice, residues: Sequence[str]
) -> tuple[Partition, _Pieces]:
    """Divide the clouds of some points."""
    z = chain.joint.cloud.points
    evaluated = chain.evaluate(rows, z)
    weights = _weights(chain, rows, evaluated)
    x = columns_on_cloud(certain.node, certain.reads, evaluated.values)
    latent = [certain.reads[name].output_law.encode(evaluated.values[name]) for name in residues]
    regressors = _regressors(latent, weights, z)
    labels = joined_labels([evaluated.labels.get(name) for name in chain.ends])
    assert labels is not None

    # Inputs that are never defined together get one branch at zero, as a formula that is never defined has that mean.
    never = ~weights.any(axis=1)
    weights[never, 0] = 1.0
    x[never] = 0.0

    partition = Partition.of(labels, x, weights)
    pieces = partition.pieces(labels, x)
    main = len(chain.joint.factors)
    branches = [_branch(weights * (pieces == k), x, z, regressors, main) for k in range(pieces.max() + 1)]
    return partition, _Pieces(*(np.stack(each, axis=1) for each in zip(*branches, strict=True)))


def _weights(chain: FormulaChain, rows: slice, evaluated: Evaluated) -> Array:
    """Return the cloud's weights (r, N), given that every end is defined and is away from its poles."""
    weights = np.min([weigh(chain, rows, evaluated, end).weights for end in chain.ends], axis=0)
    return ratio(weights, weights.sum(axis=1, keepdims=True))


def _regressors(values: Sequence[Array], weights: Array, z: Array) -> Array:
    """Return arrays (r, N, v) whose covariances with anything are its slopes by the residues of these values (r, N)."""
    residues = np.empty((*weights.shape, len(values)))
    deviations = np.empty((len(weights), 1, len(values)))
    for k, each in enumerate(values):
        _, offsets = weighted_mean(each, weights)
        deviations[:, 0, k] = np.sqrt((weights * offsets**2).sum(axis=1))
        residues[:, :, k] = offsets - (weights * offsets) @ z @ z.T
    residues = ratio(residues, deviations)
    covariance = (residues.swapaxes(1, 2) * weights[:, None]) @ residues + _LEAST_RESIDUE * np.eye(len(values))
    return ratio(residues @ np.linalg.inv(covariance), deviations)


def _branch(weights: Array, x: Array, z: Array, regressors: Array, main: int) -> _Pieces:
    """Return the moments of the columns x (r, N, u) and of the causes, over the points that have these weights."""
    chance = weights.sum(axis=1)
    given = ratio(weights, chance[:, None])
    centres, offsets = zip(*(weighted_mean(column, given) for column in np.moveaxis(x, -1, 0)), strict=True)
    deviations = np.stack(offsets, axis=1)  # (r, u, N)
    weighted = deviations * given[:, None]
    products = (z[:, :main, None] * z[:, None, :main]).reshape(len(z), -1)
    return _Pieces(
        weights=chance,
        centres=np.stack(centres, axis=1),
        covariances=weighted @ deviations.swapaxes(1, 2),
        shifts=np.hstack([given @ z, (given[:, None] @ regressors)[:, 0]]),
        with_causes=np.concatenate([weighted @ z, weighted @ regressors], axis=2),
        bending=(given @ products).reshape(len(given), main, main) - np.eye(main),
    )


def _padded(values: NDArray[Any], count: int) -> NDArray[Any]:
    """Add zeros to values (r, B, ...), up to this many branches."""
    widths = [(0, 0)] * values.ndim
    widths[1] = (0, count - values.shape[1])
    return np.pad(values, widths)


def _deciders(joint: JointNormal, pieces: _Pieces) -> Array:
    """Divide each branch among the factors, by their effects on its indicator to second order."""
    normals = joint.cloud.points.shape[1]
    sizes = np.square(np.stack(joint.effects(pieces.shifts[:, :, :normals].swapaxes(1, 2)), axis=-1))
    sizes[:, :, : len(joint.factors)] += np.square(joint.root[:, None] @ pieces.bending).sum(axis=3) / 2
    return ratio(sizes, sizes.sum(axis=2, keepdims=True))
