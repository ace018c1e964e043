"""Choose the runs that the rule says are worth most for their price. It scores uses, and runs are of simulators.

A field is a variable that is an array. A use is a simulator's place in the graph.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from emulation import LinkedGaSP, serial_blas

from ..._fitting import simulator_name
from ..._record import Proposed, State
from .._acquisition import (
    LARGEST_BATCH,
    BatchSelection,
    ScoreChunks,
    Scorer,
    batch_candidates,
    candidates,
    chunks_of,
    merge_best,
    polish_best,
    score_here,
)
from ._allowance import Allowance
from ._price import largest_shares
from ._proposals import proposals_at
from ._request import EXHAUSTED, Halt, Request

# When the best run cannot be made here, another is made only if it is worth this fraction as much.
_WORTH_OF_A_SECOND_BEST = 0.1

# An emulator with this many values in its fields takes longer to send to workers than to score here.
_MOST_FIELD_VALUES_SENT = 1_000_000
# A worker must factorise the runs' correlations again. Up to this many runs, that takes next to no time.
_RUNS_FACTORISED_AT_ONCE = 500
# Beyond that, it pays only with this many candidates for each run.
_CANDIDATES_TO_REPAY_A_RUN = 8


@dataclass(frozen=True, slots=True, eq=False)
class Turn:
    """What one adaptive decision goes by, once the fits and the assessment are up to date."""

    state: State
    emulator: LinkedGaSP
    request: Request
    allowance: Allowance
    rng: np.random.Generator
    scorer: Callable[[], Scorer]  # of the campaign's rule. It is dear to make, so that waits until it is needed.
    unknown: list[str]  # the variables that matter and are not understood


def choose_runs(
    state: State,
    emulator: LinkedGaSP,
    scorer: Scorer,
    request: Request,
    allowance: Allowance,
    rng: np.random.Generator,
    passed_over: Collection[str] = (),
) -> list[Proposed] | Halt:
    """A batch, if several runs are wanted and the rule takes batches, and otherwise the one best run.

    The uses that are `passed_over` get a run only if it was asked for and no other use can have it.
    """
    ignores_costs = state.settings.costs == "equal" or scorer.rule.ignores_costs
    shares = cache(lambda: largest_shares(scorer.situation))

    def pick(benefits: Mapping[str, float]) -> str | Halt:
        prices = dict.fromkeys(benefits, 1.0) if ignores_costs else allowance.prices(shares)
        worth = {use: benefit / prices[use] for use, benefit in benefits.items()}
        return _use_to_run(worth, allowance.barred_uses(), passed_over, asked=request.asked)

    def pick_and_charge(benefits: Mapping[str, float]) -> str | None:
        use = pick(benefits)
        if isinstance(use, Halt):
            return None
        allowance.take(simulator_name(state.system, use))
        return use

    if request.count > 1:
        count = int(min(request.count, allowance.runs_left))
        batch = choose_batch(state, emulator, scorer, count, pick_and_charge, rng)
        if batch:
            return batch
    return _best_run(state, emulator, scorer, request, pick, rng)


def _best_run(
    state: State,
    emulator: LinkedGaSP,
    scorer: Scorer,
    request: Request,
    pick: Callable[[Mapping[str, float]], str | Halt],
    rng: np.random.Generator,
) -> list[Proposed] | Halt:
    """The best of the candidates for the best use, polished if the settings and the candidates allow that."""
    unit = candidates(state, scorer, rng)
    score = _where_to_score(state, emulator, request, len(unit))
    best = {use: few for use, few in merge_best(score(scorer, chunks_of(unit))).items() if few}
    benefits = {use: few[0].benefit for use, few in best.items()}
    use = pick(benefits)
    if isinstance(use, Halt):
        return use
    if state.settings.polish and not isinstance(state.candidates, dict):
        chosen = polish_best(scorer, use, best[use])
    else:
        chosen = np.array(best[use][0].unit)
    return proposals_at(state, emulator, scorer, use, chosen[None], rng)


def choose_batch(
    state: State,
    emulator: LinkedGaSP,
    scorer: Scorer,
    count: int,
    pick: Callable[[Mapping[str, float]], str | None],
    rng: np.random.Generator,
) -> list[Proposed]:
    """As many of `count` runs as one scoring pass gives, the best first.

    `pick` is given the benefit of each use's best candidate. It names the use of the next run, or ends the batch.
    """
    if scorer.rule.batch is None:
        return []
    count = min(count, LARGEST_BATCH)
    unit = batch_candidates(state, scorer, count, rng)
    order: list[str] = []  # the use of each run
    rows: dict[str, list[int]] = {}  # the candidates of each use
    with serial_blas():
        selection = BatchSelection(scorer, scorer.rule.batch, unit)
        while len(order) < count:
            use = pick(selection.best_benefits())
            if use is None:
                break
            order.append(use)
            rows.setdefault(use, []).append(selection.choose(use))
        proposals = {use: iter(proposals_at(state, emulator, scorer, use, unit[rows[use]], rng)) for use in rows}
    return [next(proposals[use]) for use in order]


def _use_to_run(
    worth: Mapping[str, float], barred: Mapping[str, Halt], passed_over: Collection[str], *, asked: bool
) -> str | Halt:
    """The use to make a run for, given the worth of each use's best candidate.

    Someone who has `asked` for runs of certain simulators gets one, however little it is worth.
    """
    ranked = sorted(worth, key=lambda use: (use not in passed_over, worth[use]), reverse=True)
    if asked:
        return next((use for use in ranked if use not in barred), EXHAUSTED)
    ranked = [use for use in ranked if use not in passed_over]
    if not ranked:
        return EXHAUSTED
    best = ranked[0]
    if best not in barred:
        return best
    allowed = [use for use in ranked if use not in barred]
    if allowed and worth[allowed[0]] >= _WORTH_OF_A_SECOND_BEST * worth[best]:
        return allowed[0]
    return barred[best]


def _where_to_score(state: State, emulator: LinkedGaSP, request: Request, candidate_count: int) -> ScoreChunks:
    """The request's own way of scoring, which may use workers, unless sending them the emulator would not pay."""
    field_values = sum(node.outputs[name].y.size for node in emulator.nodes.values() for name in node.grids)
    most_runs = max(len(runs) for runs in state.good.values())
    has_many_runs = most_runs > max(candidate_count / _CANDIDATES_TO_REPAY_A_RUN, _RUNS_FACTORISED_AT_ONCE)
    return score_here if has_many_runs or field_values >= _MOST_FIELD_VALUES_SENT else request.score
