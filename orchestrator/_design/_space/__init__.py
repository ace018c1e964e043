"""Where a run can be made: points of the domain, the runs tried so far, and the limits that loops and noise set."""

from ._failures import expected_failures, make_success_test, where_runs_succeed
from ._formulas import describe_undefined, links_of, undefined_at
from ._loops import LoopLimits, at_means, part_way_to, solutions_of
from ._noise import candidate_noise, noisy_links, typical_noise, with_noise
from ._points import Flags, count_of, fresh_candidates, nearest_distance, own_candidates, point_at, spread_points
from ._random import Stream, claim_fresh_seed, generator
from ._replicates import runs_to_repeat
from ._sending import Rounding, Roundings, as_sent, inputs_at, proposal_for, rounding_at
from ._standing import is_lost, standing_runs
from ._tried import SAME_DISTANCE, Tried, tried_by_use

__all__ = [
    "SAME_DISTANCE",
    "Flags",
    "LoopLimits",
    "Rounding",
    "Roundings",
    "Stream",
    "Tried",
    "as_sent",
    "at_means",
    "candidate_noise",
    "claim_fresh_seed",
    "count_of",
    "describe_undefined",
    "expected_failures",
    "fresh_candidates",
    "generator",
    "inputs_at",
    "is_lost",
    "links_of",
    "make_success_test",
    "nearest_distance",
    "noisy_links",
    "own_candidates",
    "part_way_to",
    "point_at",
    "proposal_for",
    "rounding_at",
    "runs_to_repeat",
    "solutions_of",
    "spread_points",
    "standing_runs",
    "tried_by_use",
    "typical_noise",
    "undefined_at",
    "where_runs_succeed",
    "with_noise",
]
