"""What this package raises and warns."""


class EmulationError(ValueError):
    """Runs, settings or points that an emulator cannot use."""


class EmulationWarning(UserWarning):
    """An answer was given, but there is a reason to doubt it."""


class NumericalError(EmulationError, FloatingPointError):
    """The arithmetic broke down on these runs and parameters."""
