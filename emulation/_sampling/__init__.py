"""Drawing inputs from distributions, and drawing the emulator's error."""

from ._cells import cell_blocks, coefficients_at, split_outputs
from ._distributions import Laws, read_law, rows_of, with_inputs
from ._functions import Functions, batches, drawn, sample_functions
from ._linear import Known, Linear, extreme, of_cells, patterns_of, projected, scalar, squeezed
from ._particles import Score, beyond_zero, importance, power_for, resampled, tempered

__all__ = [
    "Functions",
    "Known",
    "Laws",
    "Linear",
    "Score",
    "batches",
    "beyond_zero",
    "cell_blocks",
    "coefficients_at",
    "drawn",
    "extreme",
    "importance",
    "of_cells",
    "patterns_of",
    "power_for",
    "projected",
    "read_law",
    "resampled",
    "rows_of",
    "sample_functions",
    "scalar",
    "split_outputs",
    "squeezed",
    "tempered",
    "with_inputs",
]
