"""Where a run can be made: points of the domain, the runs tried so far, and the limits that loops and noise set."""

from ._draws import candidate_draws, drawn_links, latents_behind, typical_draws, with_draws
from ._failures import chances_of_working, least_on_the_way, where_runs_fail, where_runs_succeed
from ._formulas import describe_undefined, links_of, undefined_at
from ._latent_fields import formula_making
from ._latents import reads_latent_output
from ._loops import LoopLimits, at_means, can_be_between, part_way_to, solutions_of
from ._points import Flags, count_of, fresh_candidates, nearest_distance, own_candidates, point_at, spread_points
from ._random import Stream, claim_fresh_seed, generator
from ._replicates import runs_to_repeat
from ._sending import Rounding, Roundings, as_sent, inputs_at, proposal_for, rounding_at
from ._standing import standing_runs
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
    "can_be_between",
    "candidate_draws",
    "chances_of_working",
    "claim_fresh_seed",
    "count_of",
    "describe_undefined",
    "drawn_links",
    "formula_making",
    "fresh_candidates",
    "generator",
    "inputs_at",
    "latents_behind",
    "least_on_the_way",
    "links_of",
    "nearest_distance",
    "own_candidates",
    "part_way_to",
    "point_at",
    "proposal_for",
    "reads_latent_output",
    "rounding_at",
    "runs_to_repeat",
    "solutions_of",
    "spread_points",
    "standing_runs",
    "tried_by_use",
    "typical_draws",
    "undefined_at",
    "where_runs_fail",
    "where_runs_succeed",
    "with_draws",
]
