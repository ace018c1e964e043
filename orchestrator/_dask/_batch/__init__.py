"""Batch systems. dask-jobqueue writes, submits and cancels the workers' jobs, and the campaign's pool says when."""

from ._jobqueue import BatchQueue
from ._options import batch_options
from ._pool import JobPool

__all__ = ["BatchQueue", "JobPool", "batch_options"]
