"""Runs coming in from elsewhere, and going out as Datasets."""

from ._candidates import read_candidates
from ._excluding import exclusion_events, inclusion_events
from ._export import history, proposals_dataset, runs_dataset
from ._importing import ImportPlan, plan_import, plan_reuse
from ._retrying import retry_events
from ._rows import model_named
from ._system_runs import system_runs
from ._tell import ending_from_result, events_from_results_table, proposal_of, proposed_run

__all__ = [
    "ImportPlan",
    "ending_from_result",
    "events_from_results_table",
    "exclusion_events",
    "history",
    "inclusion_events",
    "model_named",
    "plan_import",
    "plan_reuse",
    "proposal_of",
    "proposals_dataset",
    "proposed_run",
    "read_candidates",
    "retry_events",
    "runs_dataset",
    "system_runs",
]
