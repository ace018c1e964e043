"""Bring one simulator's fit up to date with its runs, by a search or by keeping its ranges, and record the result.

A field is a variable that is an array.
"""

import math
from dataclasses import replace

import numpy as np

from emulation import Node
from emulation._support import CROSS_VALIDATE, SCALE_VARIANCE, STORE, error_sources, latent_runs

from .._record import Fitted, State
from ._advice import with_advice
from ._background import QUICK_SEARCH_RUNS, BackgroundSearches, Beside, can_search_in_background, has_short_runs
from ._components import follows_formula
from ._encodings import nonlinear_scales
from ._field_bases import affordable_components, has_outdated_bases, recorded_reads
from ._latent_outputs import has_outgrown_search, observed_models
from ._nodes import NodeCache, bare_node
from ._pools import pool_of, pool_sizes, pooled_outputs
from ._scales import auto_scaled_outputs, has_outdated_scales, scales_in_force
from ._search import searched_node
from ._training_runs import training_data
from ._variance_scaling import noise_size, standardised_part_errors, with_scaled_variances

# Up to this many runs, every fit searches for the ranges. Beyond it, one more run barely moves them.
_ALWAYS_SEARCH_RUNS = 60
# After that, a search is due each time the runs have grown by this factor.
_SEARCH_GROWTH = 1.1


def is_outdated(state: State, simulator: str) -> bool:
    """Whether the simulator's last fit is on other scales, or other components of a field, than those that apply."""
    if simulator not in state.fits:
        return False
    return has_outdated_scales(state, simulator) or has_outdated_bases(state, simulator)


def failed_fit(state: State, simulator: str, reason: str) -> Fitted:
    """The event that records that none of the simulator's outputs could be fitted."""
    count = len(state.good[simulator])
    auto = auto_scaled_outputs(state, simulator)
    return Fitted(
        model=simulator,
        runs=count,
        searched=count,
        outputs={},
        unfitted=dict.fromkeys(state.system.simulators[simulator].outputs, reason),
        scales={name: scale for name, scale in scales_in_force(state, simulator).items() if name not in auto},
        auto=auto,
        reads=recorded_reads(state, simulator, affordable_components(state, simulator)),
    )


class Fitter:
    """Fits simulators, and leaves each fitted node in the cache. It returns events, and never applies them.

    `is_repeat` means that a simulator is being fitted again, on a later pass round its loop.
    """

    def __init__(self, cache: NodeCache) -> None:
        self._cache = cache
        self.background = BackgroundSearches()

    def fit(self, state: State, simulator: str, *, is_repeat: bool, must_search: bool = False) -> Fitted:
        """Fit the simulator here, with a search if one is due."""
        # A fit made part way through the initial design is never built on: where a campaign stopped must not matter.
        can_build_on_last = must_search or state.runs_fitted(simulator) >= state.settings.initial
        last = state.fits.get(simulator) if can_build_on_last else None
        earlier = None
        if last and not is_outdated(state, simulator):
            earlier = self._cache.node(state, simulator)

        count = len(state.good[simulator])
        if last and earlier and not must_search and _can_keep_ranges(earlier, last, count):
            node = _with_variances_estimated(earlier)
            searched = last.searched
        else:
            node = searched_node(
                state, simulator, self._cache, start=earlier, is_first_fit=not last, is_repeat=is_repeat
            )
            searched = count

        part_errors = standardised_part_errors(state, earlier, last.runs) if last and earlier else {}
        node = _with_final_variances(state, simulator, node, part_errors)
        event = with_advice(state, node, _event(state, simulator, node, searched, part_errors), last)
        self._cache.keep(state, event, node)
        return event

    def fit_without_waiting(self, state: State, simulator: str, beside: Beside, *, is_repeat: bool) -> Fitted | None:
        """Fit the simulator with no long search here, and leave any that is due to a worker.

        The fit keeps the last ranges or, with none to go on, searches a sample of the runs. The result is None if the
        simulator must be fitted by `fit`.
        """
        has_failed = self.background.take_failure(simulator)
        if has_failed or not can_search_in_background(state, simulator):
            return None

        last = state.fits.get(simulator)
        node = self._node_under_last_ranges(state, simulator)
        part_errors = {}
        if last and node:
            searched = last.searched
            part_errors = standardised_part_errors(state, node, last.runs)
        elif has_short_runs(state, simulator):
            node = self._node_under_sampled_ranges(state, simulator, is_repeat=is_repeat)
            searched = QUICK_SEARCH_RUNS
        else:
            return None

        is_nugget_given = isinstance(state.settings.for_model(simulator).nugget, int | float)
        if not is_nugget_given:
            node = _with_safe_nuggets(node)
        node = _with_final_variances(state, simulator, _with_variances_estimated(node), part_errors)
        event = _event(state, simulator, node, searched, part_errors)
        if last:  # new advice would take further fits
            event = replace(event, better=last.better, advised=last.advised, outliers=last.outliers)

        if len(state.good[simulator]) >= _SEARCH_GROWTH * searched:
            with_this_fit = state.copy()
            with_this_fit.apply(event)
            self.background.begin(with_this_fit, simulator, _search_on_worker, beside)
        self._cache.keep(state, event, node)
        return event

    def _node_under_last_ranges(self, state: State, simulator: str) -> Node | None:
        """The node under its last fit, if that still holds and searched at least half as many runs as a sample has."""
        last = state.fits.get(simulator)
        if not last or last.searched < QUICK_SEARCH_RUNS / 2 or is_outdated(state, simulator):
            return None
        node = self._cache.node(state, simulator)
        return node if _ranges_still_hold(node, last) else None

    def _node_under_sampled_ranges(self, state: State, simulator: str, *, is_repeat: bool) -> Node:
        """The node with all of the runs, under the ranges that a quick search finds from a sample of them."""
        node = searched_node(
            state,
            simulator,
            self._cache,
            start=None,
            is_first_fit=simulator not in state.fits,
            is_repeat=is_repeat,
            most_runs=QUICK_SEARCH_RUNS,
        )
        data = training_data(state, bare_node(state, simulator))
        outputs = {}
        for name, model in node.outputs.items():
            runs = node.training(data, name) if node.is_normal(name) else latent_runs(node, data, name, model.grid)
            outputs[name] = CROSS_VALIDATE.of(model, name).with_runs(*runs)
        return replace(node, outputs=outputs)


def _search_on_worker(state: State, simulator: str) -> Fitted:
    return Fitter(NodeCache()).fit(state, simulator, is_repeat=False, must_search=True)


def _with_variances_estimated(node: Node) -> Node:
    """The node with each output's variance estimated afresh from its runs, and all other parameters kept."""
    outputs = {name: model.rescaled() for name, model in node.outputs.items() if SCALE_VARIANCE.offered_by(model)}
    return replace(node, outputs={**node.outputs, **outputs})


def _with_safe_nuggets(node: Node) -> Node:
    """The node with each scalar GaSP's nugget raised, if one that was safe for fewer runs is too small for all."""
    outputs = {name: gp.steadied() for name, gp in node.gasps.items() if name in node.outputs}
    with_latents = {name: model.steadied() for name, model in node.latent_outputs.items()}
    return replace(node, outputs={**node.outputs, **outputs, **with_latents})


def _can_keep_ranges(node: Node, last: Fitted, count: int) -> bool:
    """Whether a simulator with `count` runs can do without a search."""
    return _ALWAYS_SEARCH_RUNS < count < _SEARCH_GROWTH * last.searched and _ranges_still_hold(node, last)


def _ranges_still_hold(node: Node, last: Fitted) -> bool:
    """Whether the runs since the last search have shown nothing that the search could not have allowed for."""
    if node.unfitted:
        return False
    for model in node.outputs.values():
        replicates_first_disagree = model.stochastic and not model.noisy
        if replicates_first_disagree or len(model.y) <= _ALWAYS_SEARCH_RUNS:
            return False
    if any(has_outgrown_search(model, last.searched, _SEARCH_GROWTH) for model in node.latent_outputs.values()):
        return False
    # A search finds no range for an input that has not varied, nor any for an output that has not.
    for model in observed_models(node):
        if model.scalar:
            runs = np.column_stack([model.x, model.y])
            varied_then = np.ptp(runs[: last.searched], axis=0) > 0
            varies = np.ptp(runs, axis=0) > 0
            if (varies & ~varied_then).any():
                return False
    return True


def _with_final_variances(state: State, simulator: str, node: Node, new_part_errors: dict[str, list[float]]) -> Node:
    """The node with its variances scaled to its errors so far. One that overflows is a FloatingPointError."""
    earlier = state.standardised_errors
    part_errors = {name: [*earlier.get(name, ()), *new_part_errors.get(name, ())] for name in node.all_parts}
    node = with_scaled_variances(state, node, state.good[simulator], part_errors)
    for name, source in error_sources([node]).items():
        if not math.isfinite(source.prior_variance):
            raise FloatingPointError(f'The variance of "{name}" is not finite.')
    return node


def _pools_behind(state: State, node: Node) -> dict[str, dict[str, int]]:
    """`Fitted.pooled` for a node that has just been fitted. Its components are either the last fit's, or new."""
    last = state.fits.get(node.name)
    pools = {}
    for name in pooled_outputs(state.system, node.name):
        if name in node.fields and name == pool_of(state.system, name)[0] and not follows_formula(state.system, name):
            sizes = pool_sizes(state, name)
            is_new = node.fields[name].components.runs == sum(sizes.values())
            pools[name] = last.pooled[name] if last and last.pooled and not is_new else sizes
    return pools


def _event(state: State, simulator: str, node: Node, searched: int, part_errors: dict[str, list[float]]) -> Fitted:
    """The event from which the node can be rebuilt. `searched` is the number of runs at the last search."""
    scales = {name: encoding.scale for name, encoding in node.encodings.items() if name in state.system.producers}
    noise = {output: noise_size(node, output) for output in node.outputs}
    components_read = {name: len(components) for name, components in node.readings.items()}
    return Fitted(
        model=simulator,
        runs=len(state.good[simulator]),
        searched=searched,
        outputs={output: STORE.of(model, output).parameters() for output, model in node.outputs.items()},
        unfitted=dict(node.unfitted),
        auto=auto_scaled_outputs(state, simulator),
        noise={output: size for output, size in noise.items() if size},
        reads=recorded_reads(state, simulator, components_read),
        pooled=_pools_behind(state, node) or None,
        surprises=part_errors,
        scales=nonlinear_scales(scales),
    )
