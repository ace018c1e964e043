"""Runs coming in from elsewhere, and going out as Datasets."""

from ._candidates import read_candidates
from ._export import history, proposals_dataset, runs_dataset, system_runs
from ._intake import as_news, imported, model_named, proposed_run, told, told_table

__all__ = [
    "as_news",
    "history",
    "imported",
    "model_named",
    "proposals_dataset",
    "proposed_run",
    "read_candidates",
    "runs_dataset",
    "system_runs",
    "told",
    "told_table",
]
