"""Batch systems. dask-jobqueue writes the workers' jobs, and the campaign's pool says when to start and end them."""

from ._jobqueue import BatchQueue
from ._keys import remove_keys_of, remove_stale_keys
from ._options import batch_options
from ._pool import JobPool

__all__ = ["BatchQueue", "JobPool", "batch_options", "remove_keys_of", "remove_stale_keys"]
