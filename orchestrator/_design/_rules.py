from ._acquisition import integrated  # noqa: F401  # TRANSITION
