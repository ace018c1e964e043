"""Ctrl-C, SIGTERM and a closed terminal, noted for the driver to act on between its steps."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType


class Signals:
    def __init__(self) -> None:
        self.received: int | None = None
        self._breakable = False

    def _note(self, number: int, frame: FrameType | None) -> None:
        before, self.received = self.received, number
        if self._breakable or before == signal.SIGINT:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def caught(self) -> Iterator[None]:
        main = threading.current_thread() is threading.main_thread()
        hangup = [signal.SIGHUP] if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL else []  # nohup ignores it
        before = {n: signal.signal(n, self._note) for n in (signal.SIGINT, signal.SIGTERM, *hangup) if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    @contextlib.contextmanager
    def breaking_in(self, allowed: bool) -> Iterator[None]:
        """Within this, a signal raises KeyboardInterrupt at once."""
        self._breakable = allowed
        try:
            yield
        finally:
            self._breakable = False
