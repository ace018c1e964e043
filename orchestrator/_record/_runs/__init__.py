"""A campaign's runs: one run, the values and the layouts that it may have, and the table of them all."""

from ._conditions import conditions, coordinates_text, declared_scale, guess_as_input, simulator_making
from ._layouts import Layouts, fields_of
from ._run import EXCLUDED, MENDED, SET_ASIDE, Aside, Identity, Proposal, Rounded, Run, identity, rounded
from ._table import RunTable, require
from ._usable import failed_if_unusable, is_identity, is_transforming, why_any_unusable, why_off_scale, why_unusable

__all__ = [
    "EXCLUDED",
    "MENDED",
    "SET_ASIDE",
    "Aside",
    "Identity",
    "Layouts",
    "Proposal",
    "Rounded",
    "Run",
    "RunTable",
    "conditions",
    "coordinates_text",
    "declared_scale",
    "failed_if_unusable",
    "fields_of",
    "guess_as_input",
    "identity",
    "is_identity",
    "is_transforming",
    "require",
    "rounded",
    "simulator_making",
    "why_any_unusable",
    "why_off_scale",
    "why_unusable",
]
