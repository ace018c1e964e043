"""The executor on Dask, and the clusters behind it. Nothing else imports Dask, but for the local worker."""

from ._connection import Connection
from ._executor import DaskExecutor, on_dask

__all__ = ["Connection", "DaskExecutor", "on_dask"]
