"""The check that a formula suits the names that its model gives. Each fault is a DefinitionError."""

from collections.abc import Collection

from .._errors import DefinitionError, hint
from .._expressions import Formula


def check_names_in(
    formula: Formula, inputs: Collection[str], outputs: Collection[str], constants: Collection[str]
) -> None:
    """Require that the formula reads only the inputs and constants, and has a line for each output."""
    lines = formula.lines
    for name in outputs:
        if name not in lines:
            raise DefinitionError(f'Its formula has no line for the output "{name}". {hint(name, lines)}')
    for name in lines:
        if name in inputs or name in constants:
            role = "an input" if name in inputs else "a constant"
            raise DefinitionError(f'"{name}" is a line of its formula, so it cannot be {role} too. Rename one.')
    for name in formula.inputs:
        if name not in inputs and name not in constants:
            raise DefinitionError(
                f'Its formula reads "{name}", which is not among its inputs or constants. '
                "Add it, or leave out inputs, which then follow from the formula."
            )
    if not outputs:
        raise DefinitionError(
            "Every line of its formula starts with an underscore, so it has no output. Rename the line that you want."
        )
    if not inputs:
        raise DefinitionError(
            "Its formula reads no variable, so it is a constant. Give the value to the models that need it, "
            "under constants."
        )
