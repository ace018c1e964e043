"""Tests that mostly wait, and so go on side by side."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

_AT_ONCE = 4  # more would starve each other as they start


@contextlib.contextmanager
def side_by_side(stories, folders, *arguments):
    """Each story is called with a folder of its own. Its future holds its ending."""
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        try:
            yield {story: threads.submit(story, *arguments, folders.mktemp(story.__name__)) for story in stories}
        finally:
            threads.shutdown(cancel_futures=True)
