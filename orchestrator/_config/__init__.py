"""The campaign file, and its `[cluster]` table."""

from ._campaign_file import Plan, directory_of, read_campaign_file, read_plan
from ._cluster_table import BATCH_SYSTEMS, ClusterTable, TLSFiles, cluster_table

__all__ = [
    "BATCH_SYSTEMS",
    "ClusterTable",
    "Plan",
    "TLSFiles",
    "cluster_table",
    "directory_of",
    "read_campaign_file",
    "read_plan",
]
