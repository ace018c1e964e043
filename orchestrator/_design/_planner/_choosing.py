"""Choose the runs that the rule says are worth most for their cost. It scores uses, and runs are of simulators.

A field is a variable that is an array. A use is a simulator's place in the graph.
"""

from collections.abc import Mapping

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
from ._proposals import proposals_at
from ._request import EXHAUSTED, Halt, Request

# However cheap its runs are, a use with less than this share of the variance is left alone.
_NEGLIGIBLE_SHARE = 0.01
# When the best run cannot be made here, another is made only if it is worth this fraction as much.
_WORTH_OF_A_SECOND_BEST = 0.1

# An emulator with this many values in its fields takes longer to send to workers than to score here.
_MOST_FIELD_VALUES_SENT = 1_000_000
# A worker must factorise the runs' correlations again. Up to this many runs, that takes next to no time.
_RUNS_FACTORISED_AT_ONCE = 500
# Beyond that, it pays only with this many candidates for each run.
_CANDIDATES_TO_REPAY_A_RUN = 8


def choose_runs(
    state: State, emulator: LinkedGaSP, scorer: Scorer, request: Request, allowance: Allowance, rng: np.random.Generator
) -> list[Proposed] | Halt:
    """A batch, if several runs are wanted and the rule takes batches, and otherwise the one best run."""
    batch = _best_batch(state, emulator, scorer, request, allowance, rng) if request.count > 1 else []
    return batch or _best_run(state, emulator, scorer, request, allowance, rng)


def _best_run(
    state: State, emulator: LinkedGaSP, scorer: Scorer, request: Request, allowance: Allowance, rng: np.random.Generator
) -> list[Proposed] | Halt:
    """The best of the candidates for the best use, polished if the settings and the candidates allow that."""
    unit = candidates(state, scorer, rng)
    score = _where_to_score(state, emulator, request, len(unit))
    best = {use: few for use, few in merge_best(score(scorer, chunks_of(unit))).items() if few}
    benefits = {use: few[0].benefit for use, few in best.items()}
    use = _use_to_run(state, scorer, benefits, allowance, asked=request.asked)
    if isinstance(use, Halt):
        return use
    if state.settings.polish and not isinstance(state.candidates, dict):
        chosen = polish_best(scorer, use, best[use])
    else:
        chosen = np.array(best[use][0].unit)
    return proposals_at(state, emulator, scorer, use, chosen[None], rng)


def _best_batch(
    state: State, emulator: LinkedGaSP, scorer: Scorer, request: Request, allowance: Allowance, rng: np.random.Generator
) -> list[Proposed]:
    """As many of the requested runs as one scoring pass gives, the best first. Each is taken from the allowance."""
    if scorer.rule.batch is None:
        return []
    count = int(min(request.count, allowance.runs_left, LARGEST_BATCH))
    unit = batch_candidates(state, scorer, count, rng)
    order: list[str] = []  # the use of each run
    rows: dict[str, list[int]] = {}  # the candidates of each use
    with serial_blas():
        selection = BatchSelection(scorer, scorer.rule.batch, unit)
        while len(order) < count:
            use = _use_to_run(state, scorer, selection.best_benefits(), allowance, asked=request.asked)
            if isinstance(use, Halt):
                break
            order.append(use)
            rows.setdefault(use, []).append(selection.choose(use))
            allowance.take(simulator_name(state.system, use))
        proposals = {use: iter(proposals_at(state, emulator, scorer, use, unit[rows[use]], rng)) for use in rows}
    return [next(proposals[use]) for use in order]


def _use_to_run(
    state: State, scorer: Scorer, benefits: Mapping[str, float], allowance: Allowance, *, asked: bool
) -> str | Halt:
    """The use to make a run for, given the benefit of each use's best candidate.

    Someone who has `asked` for runs of certain simulators gets one, however little it is worth.
    """
    worth = _worth_for_cost(state, scorer, benefits, allowance)
    if not worth:
        return EXHAUSTED
    ranked = sorted(worth, key=lambda use: worth[use], reverse=True)
    barred = allowance.barred_uses()
    allowed = [use for use in (*ranked, *benefits) if use not in barred]  # those with a negligible share come last
    if asked:
        return allowed[0] if allowed else EXHAUSTED
    best = ranked[0]
    if best not in barred:
        return best
    if allowed and worth.get(allowed[0], 0) >= _WORTH_OF_A_SECOND_BEST * worth[best]:
        return allowed[0]
    return barred[best]


def _worth_for_cost(
    state: State, scorer: Scorer, benefits: Mapping[str, float], allowance: Allowance
) -> dict[str, float]:
    """Each use's benefit for a unit of cost. Where costs differ, a use with a negligible share is left out."""
    if state.settings.costs == "equal" or scorer.rule.ignores_costs:
        return dict(benefits)
    costs = allowance.costs_by_use()
    worth = {use: benefit / costs[use] for use, benefit in benefits.items()}
    if len(set(costs.values())) == 1:
        return worth
    return {use: value for use, value in worth.items() if scorer.situation.shares[use] >= _NEGLIGIBLE_SHARE} or worth


def _where_to_score(state: State, emulator: LinkedGaSP, request: Request, candidate_count: int) -> ScoreChunks:
    """The request's own way of scoring, which may use workers, unless sending them the emulator would not pay."""
    field_values = sum(field.y.size for node in emulator.nodes.values() for field in node.fields.values())
    most_runs = max(len(runs) for runs in state.good.values())
    has_many_runs = most_runs > max(candidate_count / _CANDIDATES_TO_REPAY_A_RUN, _RUNS_FACTORISED_AT_ONCE)
    return score_here if has_many_runs or field_values >= _MOST_FIELD_VALUES_SENT else request.score
