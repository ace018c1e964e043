"""A campaign's runs: one run, the values and the layouts that it may have, and the table of them all."""

from ._axes import axes_of_runs, declared_axes_differ, on_declared_axes
from ._conditions import conditions, coordinates_text, declared_scale, grid_of_key, guess_as_input, simulator_making
from ._formula_masks import why_unlike_formula
from ._identity import Identities, Identity, Known, match_runs, new_runs, same_value
from ._layouts import Layouts, fields_of
from ._relabelling import Backlog, Relabelling, Vouching, renamed, renamed_variables
from ._run import EXCLUDED, MENDED, SET_ASIDE, Aside, Pooled, Proposal, Run
from ._table import RunTable, require
from ._usable import (
    failed_if_unusable,
    in_declared_form,
    is_identity,
    is_transforming,
    why_any_unusable,
    why_off_scale,
    why_undeclared,
    why_unusable,
    why_unusable_in,
)
from ._uses import as_used, matches_of, own_name, uses_read_by

__all__ = [
    "EXCLUDED",
    "MENDED",
    "SET_ASIDE",
    "Aside",
    "Backlog",
    "Identities",
    "Identity",
    "Known",
    "Layouts",
    "Pooled",
    "Proposal",
    "Relabelling",
    "Run",
    "RunTable",
    "Vouching",
    "as_used",
    "axes_of_runs",
    "conditions",
    "coordinates_text",
    "declared_axes_differ",
    "declared_scale",
    "failed_if_unusable",
    "fields_of",
    "grid_of_key",
    "guess_as_input",
    "in_declared_form",
    "is_identity",
    "is_transforming",
    "match_runs",
    "matches_of",
    "new_runs",
    "on_declared_axes",
    "own_name",
    "renamed",
    "renamed_variables",
    "require",
    "same_value",
    "simulator_making",
    "uses_read_by",
    "why_any_unusable",
    "why_off_scale",
    "why_undeclared",
    "why_unlike_formula",
    "why_unusable",
    "why_unusable_in",
]
