"""Acquisition: the rules that say what a run is worth, and the search for the candidates that they value most.

Everything here is keyed by use. The planner turns the use that it picks into a run of that use's simulator.
"""

from ._batch import BatchSelection
from ._candidates import GOAL_POINTS, LARGEST_BATCH, batch_candidates, candidates
from ._integrated import integrated, variance_by_simulator
from ._polish import polish_best
from ._preparing import domain_situation, scorer_of, with_usual_variances, without_dead_points
from ._rule import OWN_RULE, Rule, RuleFunction, rule_named
from ._scorer import CHUNK, Best, ScoreChunks, Scorer, chunks_of, merge_best, score_here
from ._situation import Situation
from ._variance import variance

__all__ = [
    "CHUNK",
    "GOAL_POINTS",
    "LARGEST_BATCH",
    "OWN_RULE",
    "BatchSelection",
    "Best",
    "Rule",
    "RuleFunction",
    "ScoreChunks",
    "Scorer",
    "Situation",
    "batch_candidates",
    "candidates",
    "chunks_of",
    "domain_situation",
    "integrated",
    "merge_best",
    "polish_best",
    "rule_named",
    "score_here",
    "scorer_of",
    "variance",
    "variance_by_simulator",
    "with_usual_variances",
    "without_dead_points",
]
