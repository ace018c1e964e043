"""Runs coming in from elsewhere, and going out as Datasets."""

from ._candidates import read_candidates
from ._excluding import excluding, including
from ._export import history, proposals_dataset, runs_dataset, system_runs
from ._importing import News, imported, reused
from ._rows import model_named
from ._tell import proposal_of, proposed_run, told, told_table

__all__ = [
    "News",
    "excluding",
    "history",
    "imported",
    "including",
    "model_named",
    "proposal_of",
    "proposals_dataset",
    "proposed_run",
    "read_candidates",
    "reused",
    "runs_dataset",
    "system_runs",
    "told",
    "told_table",
]
