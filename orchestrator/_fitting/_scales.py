"""The scales that a simulator's variables are emulated on, and those that "auto" may choose."""

import numpy as np

from emulation import Encoding
from emulation._support import SCALES

from .._record import State, matches_of
from .._stored import Field, Scalar
from ._encodings import nonlinear_scales


def scales_in_force(state: State, simulator: str) -> dict[str, str]:
    """The scales of the emulated variables that the simulator reads or makes, where they are not linear."""
    model = state.system.simulators[simulator]
    emulated = [name for name in (*model.inputs, *model.outputs) if name in state.system.producers]
    return nonlinear_scales({name: state.scale(name) for name in emulated})


def auto_scaled_outputs(state: State, simulator: str) -> list[str]:
    """The simulator's outputs whose scales its fit chooses. Any matches of one then follow it."""
    outputs = state.system.simulators[simulator].outputs
    auto = [name for name in outputs if state.declared_scale(name) == "auto"]
    return sorted(name for name in auto if matches_of(state.system, name)[0] == name)


def possible_scales(state: State, name: str) -> list[str]:
    """The scales that "auto" may choose for a variable: those that take its and its matches' bounds and values."""
    numbers: list[float] = []
    for match in matches_of(state.system, name):
        declared = state.system.declared.get(match)
        if declared:
            numbers += [bound for bound in (declared.low, declared.high) if bound is not None]
        for value in _real_values(state, match):
            numbers += [value.low, value.high] if isinstance(value, Field) else [value]
    return [scale for scale in SCALES if Encoding(scale).admits(np.array(numbers, dtype=float)).all()]


def _real_values(state: State, name: str) -> list[Scalar]:
    """What runs have made or read of a variable under this name, and any guess of it."""
    values = []
    for runs in state.good.values():
        for run in runs:
            if name in run.outputs:
                values.append(run.outputs[name])
            elif name in run.inputs and run.origin != "adaptive":  # an adaptive run reads only a prediction
                values.append(run.inputs[name])
    if name in state.system.guesses:
        values.append(state.guess(name))
    return values


def has_outdated_scales(state: State, simulator: str) -> bool:
    """Whether the simulator's last fit, which must exist, is on other scales than those that apply."""
    fit = state.fits[simulator]
    auto = auto_scaled_outputs(state, simulator)
    if fit.scales != scales_in_force(state, simulator) or fit.auto != auto:
        return True
    return any(fit.scales.get(name, "linear") not in possible_scales(state, name) for name in auto)
