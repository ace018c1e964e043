"""Validation on the emulator's own runs: leaving each out with the parameters held, or k-fold with a fresh fit.

Either can score each output model alone, on its own runs. Given runs of the whole system, it instead takes them out of
all the output models at once, and scores the linked emulator.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arguments import as_count, as_seed
from .._errors import EmulationError, EmulationWarning
from .._gp import site_numbers
from .._graph import LinkedGaSP, Node, Propagated, require_linked
from .._lazy import xr
from .._numerics import Array, Indices
from .._outputs import CROSS_VALIDATE, SCALE_VARIANCE, LatentOutput, OutputModel
from .._sampling import count_of, rows_of
from ._latent_outputs import compared_alone, compared_in_graph
from ._scores import Comparison, not_normal_columns, scores
from ._test_runs import Runs, observed_outputs

# This makes the model of one output of a node from only these rows of its runs.
Restrict = Callable[[Node, str, Indices], OutputModel]

# A fit needs two different inputs, and a fold takes at least one more.
_LEAST_SITES = 3


def leave_one_out(emulator: LinkedGaSP, runs: Runs = None) -> xr.Dataset:
    """Score the emulator by leave-one-out cross-validation, keeping its fitted parameters.

    Each run is predicted from all the others. This is quick, but the parameters were fitted to every run, so the scores
    are optimistic when there are few runs for the number of inputs. ``cross_validate`` avoids that.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP``, such as ``Campaign.emulator``.
    runs
        The emulator's own runs that went through the whole system, with a column for every variable, such as
        ``Campaign.system_runs()``. Each is then taken out of all the GPs at once, and predicted by the linked emulator.
        By default, each simulator's GPs are scored alone on their own runs, and once however many uses they have.

    Returns
    -------
    xarray.Dataset
        The scores that ``validate`` describes. ``runs``, ``rmse``, ``nrmsep``, ``coverage`` and ``standardised_rms``
        lie along the dimension ``output``. ``observed``, ``predicted``, ``variance`` and ``standardised`` lie along
        ``output`` and ``run``, and are filled out with NaN for an output that has fewer runs than another. A field
        ``T`` also has ``T_rmse`` and ``T_coverage`` along its own dimensions.

    Examples
    --------
    >>> import numpy as np
    >>> from linkgasp import LinkedGaSP, Node, leave_one_out
    >>> x = np.linspace(0, 1, 9)
    >>> emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": x**2}, ["x"], ["y"])], domain={"x": (0, 1)})
    >>> scores = leave_one_out(emulator).sel(output="y")
    >>> scores.runs.item(), scores.nrmsep.item() < 0.01
    (9, True)
    """
    require_linked(emulator)
    if runs is not None:
        count = count_of(_system_inputs(emulator, runs))
        return _score_held_out(emulator, runs, np.arange(count)[:, None], _condition_on_rows)
    comparisons = {}
    for node in _nodes_with_runs(emulator):
        for name, model in node.outputs.items():
            if isinstance(model, LatentOutput):
                comparisons[name] = compared_alone(model, model.left_out(), model.y)
                continue
            predicted = CROSS_VALIDATE.of(model, name).leave_one_out()
            comparisons[name] = Comparison(model.y, predicted.mean, predicted.variance)
    return scores(emulator, comparisons)


def cross_validate(emulator: LinkedGaSP, runs: Runs = None, *, folds: int = 5, seed: int = 0) -> xr.Dataset:
    """Score the emulator by k-fold cross-validation, fitting it again for each fold.

    The length scales, the noise, the variance scaling and any automatic choice of kernel are all found again, so the
    held-back runs do not influence the fit. The variables' scales are kept. So are the principal components of a field
    that another model reads, because that model's runs are stored in terms of them.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP``, such as ``Campaign.emulator``.
    runs
        The emulator's own runs that went through the whole system, with a column for every variable. A fold is then
        taken out of all the GPs at once, and predicted by the linked emulator. By default, each simulator's GPs are
        scored alone on their own runs, and once however many uses they have.
    folds
        The number of groups into which the runs are split. The default is 5, and the least is 2. Runs at the same
        inputs always share a fold.
    seed
        The seed of the random split. The default is 0. The same runs and seed give any emulator the same folds.

    Returns
    -------
    xarray.Dataset
        The scores that ``validate`` describes. ``runs``, ``rmse``, ``nrmsep``, ``coverage`` and ``standardised_rms``
        lie along the dimension ``output``. ``observed``, ``predicted``, ``variance`` and ``standardised`` lie along
        ``output`` and ``run``, and are filled out with NaN for an output that has fewer runs than another. A field
        ``T`` also has ``T_rmse`` and ``T_coverage`` along its own dimensions.

    Raises
    ------
    EmulationError
        If there are runs at fewer than three different inputs.

    Examples
    --------
    >>> import numpy as np
    >>> from linkgasp import LinkedGaSP, Node, cross_validate
    >>> x = np.linspace(0, 1, 9)
    >>> emulator = LinkedGaSP([Node.fit("f", {"x": x, "y": x**2}, ["x"], ["y"])], domain={"x": (0, 1)})
    >>> cross_validate(emulator, folds=3).nrmsep.sel(output="y").item() < 0.05
    True
    """
    require_linked(emulator)
    folds = as_count("folds", folds, least=2)
    seed = as_seed(seed)
    nodes = emulator.nodes.values()
    with warnings.catch_warnings():
        # A fold may leave an input unvaried. Its error then shows in the scores.
        warnings.simplefilter("ignore", EmulationWarning)
        if runs is None:
            fitted = _nodes_with_runs(emulator)
            comparisons = {name: _k_fold_alone(node, name, folds, seed) for node in fitted for name in node.outputs}
            return scores(emulator, comparisons)
        inputs = _system_inputs(emulator, runs)
        # Each value becomes its rank, so that the folds depend on no encoding, and a choice may be text.
        ranks = np.column_stack([np.unique(inputs[name], return_inverse=True)[1] for name in sorted(inputs)]).astype(
            float
        )
        fields_read = {name for node in nodes if node.kind.has_runs for name in node.readings}
        fields_read |= {own for node in nodes for name, own in node.own_names.items() if name in fields_read}
        return _score_held_out(
            emulator, runs, _folds(ranks, folds, seed), partial(_refit_to_rows, fields_read=fields_read)
        )


def _nodes_with_runs(emulator: LinkedGaSP) -> list[Node]:
    """Return the nodes that can be scored on their own runs, of which there must be one."""
    if not emulator.fitted_nodes:
        raise EmulationError(
            "Every model is a formula, so there are no runs to leave out. Use validate with test runs."
        )
    return list(emulator.fitted_nodes.values())


def _folds(x: Array, folds: int, seed: int) -> list[Indices]:
    """Split runs with inputs x (m, p) at random, and return the rows of each fold. Replicates share a fold."""
    first_rows, site = site_numbers(x)
    sites = len(first_rows)
    if sites < _LEAST_SITES:
        raise EmulationError(
            f"{sites} runs at different inputs are too few to split into folds. At least {_LEAST_SITES} are needed."
        )
    fold = np.random.default_rng(seed).permutation(sites)[site] % folds
    return [np.flatnonzero(fold == k) for k in range(min(folds, sites))]


def _condition_on_rows(node: Node, output: str, rows: Indices) -> OutputModel:
    """Condition an output's model on these rows of its runs, with its parameters held."""
    model = CROSS_VALIDATE.of(node.outputs[output], output)
    return model.with_runs(model.x[rows], model.y[rows])


def _refit_to_rows(node: Node, output: str, rows: Indices, fields_read: Container[str] = ()) -> OutputModel:
    """Fit an output's model afresh to these rows of its runs, and scale its variance if the present one's is scaled."""
    present = node.outputs[output]
    refit = node.refit(output, rows, same_components=output in fields_read)
    was_scaled = SCALE_VARIANCE.offered_by(present) and present.variance_scaled
    if (was_scaled or refit.flat) and SCALE_VARIANCE.offered_by(refit):
        return refit.scaled_to_errors()
    return refit


def _k_fold_alone(node: Node, output: str, folds: int, seed: int) -> Comparison:
    """Cross-validate one output's model on its own runs."""
    model = node.outputs[output]
    groups = _folds(model.x, folds, seed)
    parts = []
    for rows in groups:
        refit = _refit_to_rows(node, output, np.delete(np.arange(len(model.y)), rows))
        if isinstance(refit, LatentOutput):
            parts.append(compared_alone(refit, refit.belief(model.x[rows]), model.y[rows]))
        else:
            predicted = refit.predict(model.x[rows])
            parts.append(Comparison(model.y[rows], predicted.mean, predicted.variance))
    return Comparison.joined(parts, groups)


def _system_inputs(emulator: LinkedGaSP, runs: Runs) -> dict[str, NDArray[Any]]:
    """Return the system's inputs in these runs, after checking that they hold all that the models read."""
    # A formula has no runs to take out, so what only formulas read of other models is not needed.
    read = [
        name
        for node in emulator.nodes.values()
        for name in node.inputs
        if node.kind.has_runs or name in emulator.inputs
    ]
    missing = [name for name in read if name not in runs]
    if missing:
        raise EmulationError(f'Whole-system runs need every variable that a model reads; "{missing[0]}" is missing.')
    return {name: np.asarray(runs[name]) for name in emulator.inputs if name in runs}


def _score_held_out(emulator: LinkedGaSP, runs: Runs, groups: Iterable[Indices], restrict: Restrict) -> xr.Dataset:
    """Score each group of the system's runs by an emulator whose models are restricted to their other runs."""
    observed = observed_outputs(emulator, runs)
    inputs = _system_inputs(emulator, runs)
    columns: dict[str, list[Array]] = {}  # by simulator, at each of its uses
    for node in emulator.nodes.values():
        if node.kind.has_runs:
            columns.setdefault(node.simulator, []).append(node.columns(runs))
    groups = list(groups)
    parts: dict[str, list[Comparison]] = {name: [] for name in observed}
    for rows in groups:
        nodes = [
            _without_runs_at(node, np.vstack([x[rows] for x in columns[name]]), restrict)
            for name, node in emulator.fitted_nodes.items()
        ]
        restricted = emulator.with_nodes(*nodes)
        known = restricted.propagate(rows_of(inputs, rows), outputs=list(observed))
        for name, values in observed.items():
            parts[name].append(_compared(restricted.producer(name), name, known, values[rows]))
    return scores(emulator, {name: Comparison.joined(each, groups) for name, each in parts.items()})


def _compared(node: Node, name: str, known: Mapping[str, Propagated], observed: Array) -> Comparison:
    """Compare some runs of one of a node's outputs with what is known at their inputs."""
    if name in node.latent_outputs:
        return compared_in_graph(node, name, known, observed)
    not_normal = None if node.is_normal(name) else not_normal_columns(known[name])
    return Comparison(observed, *known[name].pointwise(), not_normal)


def _without_runs_at(node: Node, x: Array, restrict: Restrict) -> Node:
    """Return the node without any of its runs whose input columns are a row of x."""
    held_out = {tuple(point) for point in x.tolist()}
    outputs = {}
    for output, model in node.outputs.items():
        kept = np.flatnonzero([tuple(point) not in held_out for point in model.x.tolist()])
        # A model with next to no other runs, as when its only input is a choice, has nothing else to learn from.
        outputs[output] = restrict(node, output, kept) if len(kept) > 1 else model
    return replace(node, outputs=outputs)
