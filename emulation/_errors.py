"""The errors that this package raises, and the warning that it gives."""


class EmulationError(ValueError):
    """An emulator cannot use the runs, settings or points that it was given."""


class EmulationWarning(UserWarning):
    """An answer was given, but there is a reason to doubt it."""


class NumericalError(EmulationError, FloatingPointError):
    """The arithmetic broke down on these runs and parameters."""
