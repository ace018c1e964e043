"""Calls to linkgasp's own functions, as tasks that a scheduler without linkgasp can pass on."""

import pickle
import uuid
from collections.abc import Callable, Collection
from importlib.metadata import version
from typing import Any

from distributed import Future

from ._connection import Connection


def _entry_point() -> Callable[..., Any]:
    """The function that tasks call. Being nested, it is sent by value: the scheduler needs no linkgasp.

    On a worker with the wrong linkgasp it returns a complaint, as text.
    """
    wanted = version("linkgasp")

    def call(payload: bytes) -> Any:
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
                f"Install that version for {sys.executable}."
            )
        function, *arguments = pickle.loads(payload)
        return function(*arguments)

    return call


class Sender:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._call = connection, _entry_point()

    @property
    def is_connected(self) -> bool:
        return self._connection.is_connected

    def task(self, name: str, *call: Any, **options: Any) -> Future:
        # A new key for each attempt: Dask answers a key that it knows with the old result.
        key = f"{name}-{uuid.uuid4().hex}"
        return self._connection.client.submit(self._call, pickle.dumps(call or (dict,)), key=key, **options)

    def everywhere(self, *call: Any, only: Collection[str] | None = None) -> dict[str, Any]:
        """With no function, it only hears any complaints."""
        return self._connection.on_every_worker(self._call, pickle.dumps(call or (dict,)), only=only)
