"""Ctrl-C, SIGTERM and a closed terminal, noted for the driver to act on between its steps."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType


class Signals:
    """Holds a signal back, so that it never cuts a write short. Only a signal after Ctrl-C raises at once."""

    def __init__(self) -> None:
        self.received: int | None = None  # the latest signal's number
        self._may_break_in = False

    def _note(self, number: int, frame: FrameType | None) -> None:
        follows_ctrl_c = self.received == signal.SIGINT
        self.received = number
        if self._may_break_in or follows_ctrl_c:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def caught(self) -> Iterator[None]:
        """Handle the signals within this block. Python lets only the main thread do so."""
        numbers = []
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGINT, signal.SIGTERM]
            if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # under nohup it stays ignored
                numbers.append(signal.SIGHUP)
        earlier_handlers = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in earlier_handlers.items():
                signal.signal(number, handler)

    @contextlib.contextmanager
    def breaking_in(self, allowed: bool) -> Iterator[None]:
        """Let a signal raise KeyboardInterrupt at once within this block, if that is `allowed`."""
        self._may_break_in = allowed
        try:
            yield
        finally:
            self._may_break_in = False
