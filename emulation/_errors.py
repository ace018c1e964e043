"""The errors that this package raises, and the warning that it gives."""


class EmulationError(ValueError):
    """An emulator cannot use the runs, settings or points that it was given.

    It is a ``ValueError``. Its message names the cause.
    """


class EmulationWarning(UserWarning):
    """A result was returned, but there is a reason to doubt it.

    For example, you asked for a prediction at a new value of an input that was the same in every run. Silence these
    warnings, or turn them into errors, with Python's ``warnings`` module.
    """


class NumericalError(EmulationError, FloatingPointError):
    """The arithmetic broke down on these runs and parameters."""
