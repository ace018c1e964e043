"""A place in a system's graph, as apart from the simulator that fills it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .._errors import DefinitionError


@dataclass(frozen=True, slots=True)
class Use:
    """One place in a system's graph.

    The simulator has the runs, the cost, the adapter and the fit. The use says only which variables go in and
    come out there. Runs are stored under the simulator's own names, whichever use they were made for.
    """

    name: str
    simulator: str  # its key in `System.simulators`
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    names: Mapping[str, str] = field(hash=False)  # for each of the simulator's inputs and outputs, its name here

    @property
    def own_names(self) -> dict[str, str]:
        """For each of this use's variables, the simulator's own name for it."""
        return {here: own for own, here in self.names.items()}


def check_further_use(name: str, same_as: object, own_settings: Sequence[str]) -> None:
    """Require that a model with `same_as` names another, and has only its variables to itself."""
    if not isinstance(same_as, str):
        raise DefinitionError(f'same_as must be the name of another model, such as "first", not {same_as!r}.')
    if same_as == name:
        raise DefinitionError("It cannot be the same as itself. Name another model in same_as.")
    if own_settings:
        setting = own_settings[0]
        remedy = "A value that differs between the two must be an input." if setting == "constants" else ""
        raise DefinitionError(
            f'It is the same as "{same_as}", so it cannot have its own {setting}. '
            f'Give that to "{same_as}" alone, or remove same_as. {remedy}'.rstrip()
        )
