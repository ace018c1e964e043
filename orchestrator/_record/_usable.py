"""Values that no emulator can use. One of them in the journal must not stop every later fit."""

from simulators import Input, System

from .._stored import Ending, Failed, Succeeded, Values

LARGEST_VALUE = 1e140  # its square, times what a fit can multiply that by, is still a float


def objection(name: str, value: float, span: Input | None) -> str | None:
    """Why this value of a variable cannot be used, if it cannot."""
    if not abs(value) <= max(LARGEST_VALUE, *((abs(span.low), abs(span.high)) if span else (0,))):
        return f'"{name}" is {value:g}, beyond the {LARGEST_VALUE:g} that an emulator can take.'
    if span and span.log and value <= 0:
        return f'"{name}" is on a log scale, so it cannot be {value:g}.'
    return None


def first_objection(system: System, values: Values) -> str | None:
    return next(filter(None, (objection(name, value, system.inputs.get(name)) for name, value in values.items())), None)


def usable(system: System, ending: Ending) -> Ending:
    """The ending, unless it is a success that cannot be used. That is a failure, whose reason gives the value."""
    if isinstance(ending, Succeeded) and (reason := first_objection(system, ending.outputs | (ending.inputs or {}))):
        return Failed(reason, started=ending.started, seconds=ending.seconds)
    return ending
