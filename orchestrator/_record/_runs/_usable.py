"""Finding values that no emulator can use. One of them in the journal must not stop every later fit.

A field is a variable that is an array.
"""

from simulators import Choice, Input, System
from simulators._support import SCALES, as_declared, scale_admits, why_impossible

from ..._stored import Ending, Failed, Field, Inputs, Scalar, Succeeded

# The square of this, times what a fit can multiply that square by, is still a float.
LARGEST_VALUE = 1e140


def why_unusable(name: str, value: Scalar, span: Input | Choice | None) -> str | None:
    """Return why this value of a variable cannot be used, or None if it can.

    `span` is the variable's declaration if it is an input of the system. A value outside its range can be used.
    Text or a field in place of a number is a ValueError, since only a damaged record can hold that.
    """
    if isinstance(value, Field) and not span:
        return why_unusable(name, value.low, span=None) or why_unusable(name, value.high, span=None)
    if isinstance(span, Choice) and span.categorical:
        return None if value in span.choices else f'"{name}" is {span}, so it cannot be {value!r}.'
    if isinstance(value, str | Field):
        raise ValueError(f'"{name}" is a number')

    largest = max(LARGEST_VALUE, abs(span.low), abs(span.high)) if isinstance(span, Input) else LARGEST_VALUE
    if not abs(value) <= largest:  # written so that NaN is refused too
        return f'"{name}" is {value:g}, beyond the {LARGEST_VALUE:g} that an emulator can take.'
    if isinstance(span, Input) and span.integer and value % 1:
        return f'"{name}" is an integer, so it cannot be {value:g}.'
    if span and span.log:
        return why_off_scale(name, value, "log")
    return None


def why_unusable_in(system: System, name: str, value: Scalar) -> str | None:
    """Return why this value of one of a system's variables cannot be used, or None if it can.

    A class may have a value that is not listed, which is kept in case an amendment lists it.
    """
    if name in system.producers and name in system.choices:
        if isinstance(value, str) != isinstance(system.choices[name][0], str):
            raise ValueError(f'"{name}" is not of the type of its classes')
        return None
    return why_unusable(name, value, system.inputs.get(name))


def why_any_unusable(system: System, values: Inputs) -> str | None:
    """Return why the first unusable one of these values cannot be used, or None if all can.

    A value with another number of dimensions than its variable is a ValueError.
    """
    for name, value in values.items():
        dimensions = len(value.shape) if isinstance(value, Field) else 0
        if dimensions != len(system.fields.get(name, ())):
            raise ValueError(f'"{name}" has other dimensions than are declared')
    for name, value in values.items():
        reason = why_unusable_in(system, name, value)
        if reason:
            return reason
    return None


def failed_if_unusable(system: System, ending: Ending) -> Ending:
    """Return the ending as it is, unless it is a success with an unusable value. That becomes a failure."""
    if isinstance(ending, Succeeded):
        reason = why_any_unusable(system, ending.outputs | (ending.inputs or {}))
        if reason:
            return Failed(reason, started=ending.started, seconds=ending.seconds)
    return ending


def why_undeclared(system: System, name: str, value: Scalar) -> str | None:
    """Return why a value is beyond its variable's bounds, or is no count or listed class, if that is so."""
    variable = system.declared.get(name)
    if isinstance(value, Field):
        return why_impossible(name, variable, value.low) or why_impossible(name, variable, value.high)
    return why_impossible(name, variable, value)


def in_declared_form(system: System, values: Inputs) -> Inputs:
    """Return values as they are used, with angles wrapped, counts as integers and classes as they are listed."""
    return {name: as_declared(system.declared.get(name), value) for name, value in values.items()}


def why_off_scale(name: str, value: float | Field, scale: str) -> str | None:
    """Return why a variable on this scale cannot have this value, or None if it can."""
    if isinstance(value, Field):
        return why_off_scale(name, value.low, scale) or why_off_scale(name, value.high, scale)
    if scale_admits(scale, value):
        return None
    return f'"{name}" is on a {scale} scale, so it cannot be {value:g}.'


def is_identity(scale: str) -> bool:
    """Return whether values on this scale are emulated as they are. That cannot be said of "auto"."""
    return scale in SCALES and SCALES[scale].is_identity


def is_transforming(scale: str) -> bool:
    """Return whether values on this scale are transformed to be emulated. That cannot be said of "auto" either."""
    return scale in SCALES and not SCALES[scale].is_identity
