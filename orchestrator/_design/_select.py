from ._acquisition import CHUNK  # noqa: F401  # TRANSITION
