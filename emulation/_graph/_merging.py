"""Joining two accounts of one variable: the usual one, and one for the points at which a branch is in doubt."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from .._gp import Moments
from .._numerics import Array, Mask
from ._propagated import ClassChances, Propagated


def merged(usual: Propagated, in_doubt: Mask, other: Propagated) -> Propagated:
    """Return the `usual` variable, with the other's moments, slopes and shares at the points in doubt."""
    moments = {
        each.name: chosen(getattr(usual.moments, each.name), in_doubt, getattr(other.moments, each.name))
        for each in fields(Moments)
    }
    classes = usual.classes
    if classes and other.classes:
        count = classes.probabilities.shape[1]
        classes = ClassChances(
            chosen(classes.probabilities, in_doubt, other.classes.probabilities),
            chosen_by_name(_widened(classes.slopes, count), in_doubt, _widened(other.classes.slopes, count)),
        )
    return replace(
        usual,
        moments=Moments(**moments),
        fractions=chosen_by_name(usual.fractions, in_doubt, other.fractions),
        sensitivity=chosen_by_name(usual.sensitivity, in_doubt, other.sensitivity),
        source=chosen(usual.source, in_doubt, other.source),
        source_fractions=chosen_by_name(usual.source_fractions, in_doubt, other.source_fractions),
        noise_fractions=chosen_by_name(usual.noise_fractions, in_doubt, other.noise_fractions),
        source_noise_fractions=chosen_by_name(usual.source_noise_fractions, in_doubt, other.source_noise_fractions),
        classes=classes,
    )


def _widened(slopes: Mapping[str, Array], count: int) -> dict[str, Array]:
    """Add zeros to a class's slopes (n,) or (n, k), which may be along fewer directions than it has choices."""
    columns = {name: each.reshape(len(each), -1) for name, each in slopes.items()}
    return {name: np.pad(each, [(0, 0), (0, count - each.shape[1])]) for name, each in columns.items()}


def chosen(usual: Array | float, in_doubt: Mask, other: Array | float) -> Array:
    """Return the other values (n, ...) at the points in doubt, and the usual ones elsewhere."""
    return np.where(in_doubt, np.transpose(other), np.transpose(usual)).T


def chosen_by_name(usual: Mapping[str, Array], in_doubt: Mask, other: Mapping[str, Array]) -> dict[str, Array]:
    """Do as `chosen` does under each name. A name that one side lacks has zeros there."""
    return {name: chosen(usual.get(name, 0.0), in_doubt, other.get(name, 0.0)) for name in {**usual, **other}}
