"""Drawing inputs from their distributions, and drawing the emulator's error."""

from ._cells import cell_blocks, grid_of, means_in_blocks, split_outputs
from ._distributions import Distributions
from ._formulas import equivalent_distance, equivalent_margin, has_formula, with_chance_of_mixture, with_residues
from ._functions import MOST_ANCHORS, FunctionDraws, sample_functions
from ._given import Quantile, did_you_mean, fixed_value, is_multivariate_normal, read_distribution
from ._linearised import (
    Known,
    Linearised,
    linearise_cells,
    linearise_extreme,
    linearise_scalar,
    linearise_sums,
    patterns_of,
)
from ._noisy import draws_averaged_over_noise
from ._particles import (
    Score,
    importance_sample,
    sequential_monte_carlo,
    subset_simulation,
    systematic_resample,
    tempering_power,
)
from ._points import Points, count_of, draw_seed, propagate_in_batches, rows_of, with_inputs
from ._pointwise import (
    StratifiedNormals,
    can_draw_through_graph,
    draws_of_extreme,
    draws_through_graph,
    independent_errors,
    is_chain_of_scalars,
    worst_case_errors,
)
from ._sides import ClassEvent, class_positions, clipped_latent, is_class, signs_upstream
from ._summaries import FieldSummary, known_with, summary_by_formula, with_summaries

__all__ = [
    "MOST_ANCHORS",
    "ClassEvent",
    "Distributions",
    "FieldSummary",
    "FunctionDraws",
    "Known",
    "Linearised",
    "Points",
    "Quantile",
    "Score",
    "StratifiedNormals",
    "can_draw_through_graph",
    "cell_blocks",
    "class_positions",
    "clipped_latent",
    "count_of",
    "did_you_mean",
    "draw_seed",
    "draws_averaged_over_noise",
    "draws_of_extreme",
    "draws_through_graph",
    "equivalent_distance",
    "equivalent_margin",
    "fixed_value",
    "grid_of",
    "has_formula",
    "importance_sample",
    "independent_errors",
    "is_chain_of_scalars",
    "is_class",
    "is_multivariate_normal",
    "known_with",
    "linearise_cells",
    "linearise_extreme",
    "linearise_scalar",
    "linearise_sums",
    "means_in_blocks",
    "patterns_of",
    "propagate_in_batches",
    "read_distribution",
    "rows_of",
    "sample_functions",
    "sequential_monte_carlo",
    "signs_upstream",
    "split_outputs",
    "subset_simulation",
    "summary_by_formula",
    "systematic_resample",
    "tempering_power",
    "with_chance_of_mixture",
    "with_inputs",
    "with_residues",
    "with_summaries",
    "worst_case_errors",
]
