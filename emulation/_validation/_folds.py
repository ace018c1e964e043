"""Validation by k-fold, with everything fitted again for each fold, and the runs that look wrong."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Container
from functools import partial
from typing import Any

import numpy as np

from .._errors import EmulationError, EmulationWarning
from .._gp import site_numbers
from .._graph import LinkedGaSP, Node, require_linked
from .._lazy import xr
from .._numerics import Array, Indices
from .._outputs import Emulator
from ._scores import Case, scores
from ._validation import held_out, whole_system


def _folds(x: Array, folds: int, seed: int) -> list[Indices]:
    """The rows of each fold. Replicates share one."""
    first, site = site_numbers(x)
    if len(first) < 3:
        raise EmulationError(f"{len(first)} runs at different inputs are too few to split into folds.")
    fold = np.random.default_rng(seed).permutation(len(first))[site] % folds
    return [np.flatnonzero(fold == k) for k in range(min(folds, len(first)))]


def _refitted(node: Node, output: str, rows: Indices, read: Container[str] = ()) -> Emulator:
    gp = node.refit(output, rows, same_components=output in read)
    return gp.calibrated() if any(part.inflation != 1 for part in node.parts(output).values()) or gp.flat else gp


def _alone(node: Node, output: str, folds: int, seed: int) -> Case:
    gp = node.outputs[output]
    mean, variance = np.empty(gp.y.shape), np.empty(gp.y.shape)
    for rows in _folds(gp.x, folds, seed):
        predicted = _refitted(node, output, np.delete(np.arange(len(gp.y)), rows)).predict(gp.x[rows])
        mean[rows], variance[rows] = predicted.mean, predicted.variance
    return gp.y, mean, variance


def cross_validate(emulator: LinkedGaSP, runs: Any = None, *, folds: int = 5, seed: int = 0) -> xr.Dataset:
    """Scores, as from `validate`, of each fold as predicted by a fresh fit to the others.

    The kernel, ranges, noise and calibration are all found again, so nothing of the runs held out reaches the fit.
    Without `runs`, each GaSP is scored alone. With whole-system `runs`, a fold is taken out of all the GaSPs at once
    and predicted by the linked emulator. The same runs and seed give any emulator the same folds.
    A field that another model reads keeps its components, since that model's runs are in terms of them.
    """
    require_linked(emulator)
    if not isinstance(folds, numbers.Integral) or folds < 2:
        raise EmulationError(f"folds must be a whole number of at least 2, not {folds!r}.")
    with warnings.catch_warnings():
        # A fold may leave an input unvaried. Its error then shows in the scores.
        warnings.simplefilter("ignore", EmulationWarning)
        if runs is None:
            nodes = emulator.nodes.values()
            return scores(emulator, {name: _alone(node, name, folds, seed) for node in nodes for name in node.outputs})
        columns = whole_system(emulator, runs)
        x = np.column_stack([np.unique(columns[name], return_inverse=True)[1] for name in sorted(columns)])
        read = {name for node in emulator.nodes.values() for name in node.readings}
        return held_out(emulator, runs, _folds(x, folds, seed), partial(_refitted, read=read))


def outliers(emulator: LinkedGaSP) -> xr.Dataset:
    """The runs that a fit to the others misses by far, over "outlier".

    Each has its "output", its "row" among that GaSP's runs, and its "observed", "predicted" and "standardised" values.
    """
    require_linked(emulator)
    found = [(name, each) for node in emulator.nodes.values() for name in node.outputs for each in node.outliers(name)]
    kinds = {"row": int, "observed": float, "predicted": float, "standardised": float}
    table: dict[str, Any] = {
        key: np.array([getattr(each, key) for _, each in found], dtype=kind) for key, kind in kinds.items()
    }
    table["output"] = np.array([name for name, _ in found], dtype=str)
    return xr.Dataset({key: ("outlier", values) for key, values in table.items()})
