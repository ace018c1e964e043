"""One call of a function on stand-ins."""

import inspect
import itertools
import traceback
from typing import NoReturn

from ._refusals import UntraceableError, places_of
from ._terms import Graph

KEEPS_STATE = ("keeps a value from one call to the next", "Make its outputs depend on its inputs alone")


class Recording:
    """The graph that a call adds to, and the first refusal in it, which stands even if the function catches it."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._caller = inspect.currentframe().f_back  # type: ignore[union-attr]
        self.refusal: UntraceableError | None = None

    def close(self) -> None:
        """End the call. A stand-in that is used after this has been kept by the function."""
        self._caller = None

    @property
    def graph(self) -> Graph:
        """The graph, while the call lasts."""
        if self._caller is None:
            raise UntraceableError(*KEEPS_STATE)
        return self._graph

    def refuse(self, refusal: UntraceableError) -> NoReturn:
        """Raise a refusal, and note where the function has got to."""
        if self.refusal is None:
            stack = traceback.walk_stack(inspect.currentframe())
            refusal.places = places_of(itertools.takewhile(lambda entry: entry[0] is not self._caller, stack))[::-1]
            self.refusal = refusal
        raise refusal
