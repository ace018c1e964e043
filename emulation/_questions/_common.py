"""The constants and the naming rule that all the questions share."""

from collections.abc import Container

# The quantiles at the ends of every interval.
CENTRAL_95 = (0.025, 0.975)
# An interval for the emulator's own error comes from this many draws of whole functions, five beyond each end.
FUNCTION_DRAWS = 200
# This is added to a variance that is divided by, or is its floor, since it may be exactly zero.
TINY = 1e-300


def unused_name(name: str, taken: Container[object]) -> str:
    """Return the name for a part of an answer, with an underscore after it if a user's variable has that name."""
    return f"{name}_" if name in taken else name
