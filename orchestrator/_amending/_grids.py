"""Judging whether runs are still true once their fields have other declared coordinates.

A field is a variable that is an array. An amendment is a recorded change to the system or the settings.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simulators import System
from simulators._support import GridAxis

from .._errors import CampaignError
from .._record import Run, State, Translation
from .._stored import Arrays, Field, JsonObject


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

    def reordered_goal(self, goal: JsonObject) -> JsonObject:
        """Return a stored goal, under the new names, with each plain array of a field's cells in the new order."""
        parts = [key for key in ("observed", "error", "discrepancy") if key in goal]
        return goal | {key: {name: self._reordered(name, value) for name, value in goal[key].items()} for key in parts}

    def _reordered(self, name: str, stored: Any) -> Any:
        dims = self.system.fields.get(name, ())
        for position, dim in enumerate(dims if isinstance(stored, list) else ()):
            if (name, position) not in self.earlier:
                continue
            order = self.earlier[name, position].order_for(self.system.axes[dim])
            cells = np.array(stored, dtype=object)
            axis = position - len(dims)
            if order is None or cells.ndim < len(dims) or cells.shape[axis] != len(order):
                raise CampaignError(f'The goal has values of "{name}" at other coordinates of "{dim}".')
            stored = cells.take(order, axis).tolist()
        return stored

    def _earlier(self, run: Run, name: str, position: int) -> GridAxis | None:
        """The coordinates that a field with none of its own stood at. A run that was set aside was on older ones."""
        return None if run.aside else self.earlier.get((name, position))
