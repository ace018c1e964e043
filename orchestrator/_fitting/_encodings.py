"""The step from how a system declares its variables to how GaSPs see them."""

from collections.abc import Mapping

from emulation import Encoding
from emulation._support import OUTPUT_LAWS
from simulators import Choice, Input

from .._record import State


def encoding_of(span: Input | Choice) -> Encoding:
    """The encoding of one of the system's inputs."""
    scale = "log" if span.log else "linear"
    if isinstance(span, Choice):
        return Encoding(scale, choices=span.choices, ordered=span.ordered, unit=span.unit)
    return Encoding(scale, integer=span.integer, period=span.period, unit=span.unit)


def current_encodings(state: State) -> dict[str, Encoding]:
    """The encoding of every variable, with each model's output on the scale that is in force."""
    system = state.system
    encodings = {name: encoding_of(span) for name, span in system.inputs.items()}
    for name in system.producers:
        kind = system.declared[name].kind if name in system.declared else {}
        dims = system.fields.get(name, ())
        encodings[name] = Encoding(state.scale(name), unit=system.unit_of(name), dims=dims, **kind)
    return encodings


def nonlinear_scales(scales: Mapping[str, str]) -> dict[str, str]:
    """These variables' scales as the journal holds them, which is without the linear ones."""
    return {name: scale for name, scale in scales.items() if not OUTPUT_LAWS[scale].is_identity}
