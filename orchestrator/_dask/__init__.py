"""The executor on Dask, and the clusters behind it. Nothing else imports Dask, but for the local worker."""

from ._dispatch import on_dask

__all__ = ["on_dask"]
