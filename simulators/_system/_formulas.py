"""The checks that a model can be exact, and that its formula suits its variables.

Each fault is a DefinitionError.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

from .._adapters import Adapter, PythonFunction
from .._errors import DefinitionError, hint
from .._expressions import Formula


def check_can_be_exact(simulator: Formula | Adapter | None, seed: str | None) -> None:
    """Require a formula, or a function to make one of, that takes no seed."""
    if seed is not None:
        raise DefinitionError(
            "It is exact, so it gives the same result every time and can have no seed. "
            "Remove the seed, or emulate the model as a Python function with cost=0."
        )
    if not isinstance(simulator, Formula | PythonFunction):
        raise DefinitionError(
            "Only a Python function can be made exact. Write the model as a formula, or remove exact. "
            "A cheap program can have cost=0, which keeps its runs out of the budget."
        )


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


def check_lengths(name: str, dims: Sequence[str], made: Sequence[int | None], declared: Sequence[int | None]) -> None:
    """Require that a field which a formula makes is as long as its coordinates, where both lengths are known."""
    for dim, length, wanted in zip(dims, made, declared, strict=True):
        if length is not None and wanted is not None and length != wanted:
            raise DefinitionError(
                f'Its formula gives "{name}" {length} values along "{dim}", which has {wanted} coords. '
                "Correct the coords, or declare another name for that dimension."
            )


def check_made_up_dims(
    calculated: Iterable[Sequence[str]], read: Mapping[str, Sequence[str]], made_up: Mapping[str, str]
) -> None:
    """Refuse a formula that crosses a dimension whose name was made up with one of another field.

    Dimensions are matched by name, so it would get every pair of cells where the user surely meant cell by cell.
    `calculated` has the dimensions of each of its values, and `read` those of the fields that it reads. `made_up`
    gives the output that each such dimension is named after.
    """
    for dims in calculated:
        named = [dim for dim in dims if dim]
        doubtful = [dim for dim in named if dim in made_up]
        if doubtful and not any(set(named) <= set(own) for own in read.values()):
            other = next(dim for dim in named if dim != doubtful[0])
            raise DefinitionError(
                f'It combines values along "{doubtful[0]}" with values along "{other}". The first is a made-up name, '
                f'because "{made_up[doubtful[0]]}" comes from a list or a slice. Declare its dims under variables, '
                "and give one name to dimensions that should match cell by cell."
            )
