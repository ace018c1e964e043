"""What a worker tells the supervisor that it starts."""

from dataclasses import dataclass

from ._attempt import Call
from ._draft import Draft


@dataclass(frozen=True, slots=True, kw_only=True)
class Orders:
    """One attempt at a run, as it is pickled to the supervisor's stdin."""

    pickled_model: bytes
    import_paths: list[str]  # where the user's modules are imported from
    root: str  # where a copy of the simulator's files was laid out, or "" if they are in place
    call: Call
    timeout: float | None
    draft: Draft
    collector: int | None  # the worker's process id, if nobody else could collect the result
    may_fork: bool  # whether the simulator may run in a fork of the supervisor, and not in a new interpreter
