"""The steps from a function to its formula: trace it for each value of its choices, merge, write and check."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import DefinitionError, SimulatorError
from .._expressions import Formula
from ._arguments import Argument, Function
from ._checking import VARIES, Check
from ._choices import merged
from ._operations import indexed
from ._recording import Recording
from ._refusals import UntraceableError
from ._stand_ins import as_python, stand_in, term_of
from ._terms import Axis, Graph, Term
from ._writing import lines_of

# The function is traced once for each combination of its choices, up to this many.
MOST_COMBINATIONS = 1024


def trace(
    function: Function, checked: Function, arguments: Mapping[str, Argument], dims: Mapping[str, tuple[str, ...]]
) -> Formula:
    """The formula of a function, or a DefinitionError that says why it has none.

    `function` is called on stand-ins, and gives its outputs as they were returned. `checked` is called on numbers, and
    gives them as a run would record them. `dims` has the dimensions of the fields that are declared.
    """
    try:
        # The points of the check may lie far outside those that the function was written for.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            graph, outputs = _traced(function, arguments)
            for name, term in outputs.items():
                if name not in dims and all(axis.length == 1 for axis in term.axes):  # an array of one is a number
                    outputs[name] = indexed(graph, term, [0] * len(term.axes))
            formula = _formula(outputs, arguments, dims)
            Check(formula, checked, arguments, list(outputs), dims).run(graph)
    except UntraceableError as refusal:
        raise refusal.explained() from None
    return formula


def _traced(function: Function, arguments: Mapping[str, Argument]) -> tuple[Graph, dict[str, Term]]:
    """Trace with stand-ins for all the numbers. If the function needs the value of one that has few, try each."""
    listed = [name for name, argument in arguments.items() if not argument.is_numeric]
    while True:
        if math.prod(len(arguments[name].values) for name in listed) > MOST_COMBINATIONS:
            raise UntraceableError(
                f"would be traced for each of more than {MOST_COMBINATIONS:,} combinations of {', '.join(listed)}",
                "Split it into models that read fewer of those",
            )
        graph = Graph()
        try:
            return graph, _for_each_value(function, arguments, graph, listed, {})
        except UntraceableError as refusal:
            wanted = [name for name in arguments if name in refusal.reads and name not in listed]
            if not (wanted and all(arguments[name].values for name in wanted)):
                raise
            listed += wanted


def _for_each_value(
    function: Function, arguments: Mapping[str, Argument], graph: Graph, listed: Sequence[str], given: Mapping[str, Any]
) -> dict[str, Term]:
    """The outputs' terms over every value of the `listed` inputs, with those that are `given` held fixed."""
    if not listed:
        outputs = _one_call(function, arguments, graph, given)
        if _one_call(function, arguments, graph, given) != outputs:
            raise UntraceableError(*VARIES)
        return outputs
    name, *others = listed
    values = arguments[name].values
    traces = [_for_each_value(function, arguments, graph, others, {**given, name: value}) for value in values]
    return {output: merged(graph, name, values, tuple(each[output] for each in traces)) for output in traces[0]}


def _one_call(
    function: Function, arguments: Mapping[str, Argument], graph: Graph, given: Mapping[str, Any]
) -> dict[str, Term]:
    """Call the function with stand-ins for the inputs that are not `given`."""
    recording = Recording(graph)
    inputs = dict(given)
    for name, argument in arguments.items():
        if name not in given:
            axes = [Axis(dim, length) for dim, length in zip(argument.dims, argument.shape, strict=True)]
            inputs[name] = as_python(stand_in(recording, graph.term("name", name, axes=axes)))
    try:
        outputs = {name: term_of(recording, value) for name, value in function(inputs).items()}
    except (Exception, SystemExit) as error:
        if recording.refusal:
            raise recording.refusal from None
        if isinstance(error, UntraceableError):
            raise
        refusal = UntraceableError.from_exception(error)
        if isinstance(error, SimulatorError) and not refusal.places:  # it has not returned its outputs
            raise DefinitionError(str(error)) from None
        if given:
            refusal.cause += f", when {' and '.join(f'{name} is {value!r}' for name, value in given.items())}"
        raise refusal from None
    finally:
        recording.close()
    if recording.refusal:
        recording.refusal.cause += ", and catches the error that says so"
        raise recording.refusal
    return outputs


def _formula(
    outputs: Mapping[str, Term], arguments: Mapping[str, Argument], dims: Mapping[str, tuple[str, ...]]
) -> Formula:
    if not any(term.reads for term in outputs.values()):
        raise DefinitionError(
            "Its function uses none of its inputs, so it is a constant. Give the value to the models that need it, "
            "under constants."
        )
    try:
        formula = Formula(lines_of(outputs, arguments))
        choices = {name: argument.values for name, argument in arguments.items() if not argument.is_numeric}
        formula.dims(dims, choices=choices, shapes={name: argument.shape for name, argument in arguments.items()})
    except DefinitionError as error:
        cause = f"gives a formula that cannot be used. {str(error).rstrip('.')}"
        raise UntraceableError(cause, "Change the function to suit") from None
    return formula
