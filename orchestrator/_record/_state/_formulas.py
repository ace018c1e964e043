"""Evaluate a formula on values as runs hold them.

A field is a variable that is an array.
"""

from typing import NamedTuple

from simulators import SimulatorError

from ..._stored import Field, Inputs, Outputs, pack_field
from .._runs import why_any_unusable
from ._state import State


class Evaluated(NamedTuple):
    """What a formula gives at one point."""

    outputs: Outputs  # empty where it is undefined
    fault: str = ""  # why it is undefined, if it is


def formula_outputs(state: State, formula: str, values: Inputs, *, keep: bool = False) -> Evaluated:
    """Evaluate a formula at these values, which must include its inputs.

    With `keep`, a result that is all numbers is kept for the next call, which then loads no field.
    """
    model = state.system.formulas[formula]
    inputs = {name: values[name] for name in model.inputs}
    identity = [value.digest if isinstance(value, Field) else value for value in inputs.values()]
    key = (state.system, formula, *identity)
    if key in state.arrays.derived:
        return state.arrays.derived[key]
    evaluated = _evaluate(state, formula, inputs)
    if keep and not any(isinstance(value, Field) for value in evaluated.outputs.values()):
        state.arrays.derived[key] = evaluated
    return evaluated


def _evaluate(state: State, formula: str, inputs: Inputs) -> Evaluated:
    system = state.system
    loaded = {name: state.arrays.load(value) if isinstance(value, Field) else value for name, value in inputs.items()}
    try:
        results = system.formulas[formula].run(loaded)
    except SimulatorError as error:
        return Evaluated({}, str(error))
    outputs: Outputs = {
        name: pack_field(value, system.fields[name]) if name in system.fields else value
        for name, value in results.items()
    }
    reason = why_any_unusable(system, outputs)
    return Evaluated({}, reason) if reason else Evaluated(outputs)
