"""The campaign file: reading one, its `[cluster]` table, and writing one for a table of runs."""

from ._campaign_file import Plan, directory_of, read_campaign_file, read_plan
from ._cluster_table import BATCH_SYSTEMS, ClusterTable, TLSFiles, cluster_table
from ._from_table import campaign_text

__all__ = [
    "BATCH_SYSTEMS",
    "ClusterTable",
    "Plan",
    "TLSFiles",
    "campaign_text",
    "cluster_table",
    "directory_of",
    "read_campaign_file",
    "read_plan",
]
