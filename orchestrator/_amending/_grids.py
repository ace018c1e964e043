"""Judging whether runs are still true once their fields have other declared coordinates.

A field is a variable that is an array. An amendment is a recorded change to the system or the settings.
"""

from dataclasses import dataclass

from simulators import System
from simulators._support import GridAxis

from .._record import Run, State, Translation
from .._stored import Arrays, Field


@dataclass(frozen=True, slots=True)
class Grids:
    """The coordinates of the amended `system`, beside those that the campaign had along each axis of each field."""

    system: System
    arrays: Arrays
    earlier: dict[tuple[str, int], GridAxis]  # by the field's new name, where the new system declares some

    @classmethod
    def of(cls, state: State, translation: Translation) -> "Grids":
        after = translation.after
        earlier = {}
        for old_name, old_dims in state.system.fields.items():
            name = translation.names.variable(old_name)
            for position, (old_dim, dim) in enumerate(zip(old_dims, after.fields.get(name, ()), strict=False)):
                axes = state.layouts.axes(state.system, state.arrays, [old_dim] if dim in after.coords else [])
                if axes:
                    earlier[name, position] = axes[old_dim]
        return cls(after, state.arrays, earlier)

    def can_reorder(self, run: Run, name: str, position: int) -> bool:
        """Return whether the run made this field with the declared coordinates as its own, in any order."""
        value = run.outputs.get(name)
        dim = self.system.fields[name][position]
        if not (isinstance(value, Field) and dim in (value.coords or ())):
            return False
        return self.arrays.axis(value, dim).order_for(self.system.axes[dim]) is not None

    def misfit(self, run: Run) -> str | None:
        """Return the field of a run whose cells would get other labels than they had, if there is one.

        A field that the run read cannot be reordered, since its simulator may have taken the cells by position.
        """
        for name, value in (run.inputs | run.outputs).items():
            for position, dim in enumerate(self.system.fields[name] if isinstance(value, Field) else ()):
                if dim not in self.system.coords or self.can_reorder(run, name, position):
                    continue
                has_own = dim in (value.coords or ())
                had = self.arrays.axis(value, dim) if has_own else self._earlier(run, name, position)
                if had is not None and not had.is_same(self.system.axes[dim]):
                    return name
        return None

    def _earlier(self, run: Run, name: str, position: int) -> GridAxis | None:
        """The coordinates that a field with none of its own stood at. A run that was set aside was on older ones."""
        return None if run.aside else self.earlier.get((name, position))
