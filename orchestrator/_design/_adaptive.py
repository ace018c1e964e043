from ._acquisition import scorer_of  # noqa: F401  # TRANSITION
