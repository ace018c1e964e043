"""What a task and the supervisor that it starts have in common."""

import contextlib
import os
import signal
from dataclasses import dataclass

from .._stored import Values
from ._folder import Draft


@dataclass(frozen=True, slots=True, kw_only=True)
class Orders:
    model: bytes
    paths: list[str]  # where the user's modules are imported from
    root: str  # where the model's files were laid out, or "" if they are in place
    inputs: Values
    timeout: float | None
    draft: Draft
    worker: int | None  # the process without which nobody could collect the result, if there is one


def end_group(leader: int, number: int = signal.SIGKILL) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):  # macOS refuses a group of zombies
        os.killpg(leader, number)
