from ._domain import region_of  # noqa: F401  # TRANSITION
