"""Values that no emulator can use. One of them in the journal must not stop every later fit."""

from simulators import Choice, Input, System

from .._stored import Ending, Failed, Field, Inputs, Scalar, Succeeded

LARGEST_VALUE = 1e140  # its square, times what a fit can multiply that by, is still a float


def objection(name: str, value: Scalar, span: Input | Choice | None) -> str | None:
    """Why this value of a variable cannot be used, if it cannot."""
    if isinstance(value, Field) and not span:
        return objection(name, value.low, None) or objection(name, value.high, None)
    if isinstance(span, Choice):
        return None if value in span.choices else f'"{name}" is {span}, so it cannot be {value!r}.'
    if isinstance(value, str | Field):
        raise ValueError(f'"{name}" is a number')
    if not abs(value) <= max(LARGEST_VALUE, *((abs(span.low), abs(span.high)) if span else (0,))):
        return f'"{name}" is {value:g}, beyond the {LARGEST_VALUE:g} that an emulator can take.'
    if span and span.integer and value % 1:
        return f'"{name}" is an integer, so it cannot be {value:g}.'
    return off_scale(name, value, "log") if span and span.log else None


def off_scale(name: str, value: float | Field, scale: str) -> str | None:
    """Why a variable on this scale cannot have this value, if it cannot."""
    if isinstance(value, Field):
        return off_scale(name, value.low, scale) or off_scale(name, value.high, scale)
    inside = {"log": value > 0, "logit": 0 < value < 1}.get(scale, True)
    return None if inside else f'"{name}" is on a {scale} scale, so it cannot be {value:g}.'


def first_objection(system: System, values: Inputs) -> str | None:
    for name, value in values.items():
        if len(system.fields.get(name, ())) != (len(value.shape) if isinstance(value, Field) else 0):
            raise ValueError(f'"{name}" has other dimensions than are declared')
    return next(filter(None, (objection(name, value, system.inputs.get(name)) for name, value in values.items())), None)


def usable(system: System, ending: Ending) -> Ending:
    """The ending, unless it is a success that cannot be used. That is a failure, whose reason gives the value."""
    if isinstance(ending, Succeeded) and (reason := first_objection(system, ending.outputs | (ending.inputs or {}))):
        return Failed(reason, started=ending.started, seconds=ending.seconds)
    return ending
