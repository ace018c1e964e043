"""Calls to linkgasp's own functions, as tasks that a scheduler without linkgasp can pass on."""

import pickle
import uuid
from collections.abc import Callable, Collection
from importlib.metadata import version

from distributed import Future

from ._connection import Connection

# Dask starts a task of higher priority first. Runs have none, and the planner's work is what they are waiting for.
PLANNER_PRIORITY = 10


def _entry_point() -> Callable[[bytes], object]:
    """Return the function that every task calls. Being nested, it is sent by value: the scheduler needs no linkgasp.

    On a worker with the wrong linkgasp it returns a complaint, as text.
    """
    wanted = version("linkgasp")

    def call(payload: bytes) -> object:
        import importlib.metadata
        import pickle
        import socket
        import sys

        try:
            found = f"linkgasp {importlib.metadata.version('linkgasp')}"
        except importlib.metadata.PackageNotFoundError:
            found = "no linkgasp"
        if found != f"linkgasp {wanted}":
            return (
                f"A worker on {socket.gethostname()} has {found}, and the driver has {wanted}. "
                f"Install linkgasp {wanted} in the worker's Python environment, {sys.executable}."
            )
        function, *arguments = pickle.loads(payload)
        return function(*arguments)

    return call


class Sender:
    """Sends calls to workers. In place of any call's result, a worker may return a complaint, as text."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._entry_point = _entry_point()

    def task(self, name: str, function: Callable[..., object], *arguments: object, **options: object) -> Future:
        """Submit a call, with the `options` of `Client.submit`. The dashboard groups tasks by `name`."""
        key = f"{name}-{uuid.uuid4().hex}"  # always new, since Dask answers a key that it knows with the old result
        payload = pickle.dumps((function, *arguments))
        return self.connection.client.submit(self._entry_point, payload, key=key, **options)

    def everywhere(
        self, function: Callable[..., object], *arguments: object, only: Collection[str] | None = None
    ) -> dict[str, object]:
        """Make a call on every worker at once, as `Connection.on_every_worker` does."""
        return self.connection.on_every_worker(self._entry_point, pickle.dumps((function, *arguments)), only=only)

    def complaints(self) -> list[str]:
        """Ask every worker whether its linkgasp is the driver's, with a call that does nothing."""
        return [str(answer) for answer in self.everywhere(dict).values() if answer]
