from ._planner import Halt, Request  # noqa: F401  # TRANSITION
