"""The constants that all the questions share."""

# The quantiles at the ends of every interval.
CENTRAL_95 = (0.025, 0.975)
# An interval for the emulator's own error comes from this many draws of whole functions, five beyond each end.
FUNCTION_DRAWS = 200
# This is added to a variance that is divided by, or is its floor, since it may be exactly zero.
TINY = 1e-300
