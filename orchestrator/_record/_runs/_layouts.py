"""The layout that every value of a field must have: its shape, its mask of NaN cells, and its coordinates.

What the system does not declare comes from the field's first run. That run may itself have gone wrong, so its mask is
settled only once a second run has the same.

A field is a variable that is an array, and its values are its cells.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from simulators import SimulatorError, System
from simulators._support import GridAxis

from ..._stored import Arrays, Ending, Failed, Field, Inputs, Succeeded
from ._axes import on_axes
from ._formula_sizes import with_sizes_from_formulas
from ._usable import failed_if_unusable


def fields_of(values: Inputs) -> dict[str, Field]:
    """Return those of the values that are fields."""
    return {name: value for name, value in values.items() if isinstance(value, Field)}


@dataclass(frozen=True, slots=True)
class Layouts:
    """What the runs so far have shown of the layouts of a system's fields.

    Each `why_wrong_...` method returns the reason why some values do not fit, or None if they do.
    """

    first: dict[str, Field] = field(default_factory=dict)  # for each field, the value that sets its shape and mask
    settled: frozenset[str] = frozenset()  # the fields whose mask a second run has borne out
    # For each dimension, the first value with coordinates, or the first that gives them a unit or a calendar.
    labelled: dict[str, Field] = field(default_factory=dict)

    def sizes(self, system: System) -> dict[str, int]:
        """Return the size of each dimension for which that is known, from the runs, declared coords or a formula."""
        sizes = {dim: len(values) for dim, values in system.coords.items()}
        for name, value in self.first.items():
            sizes.update(zip(system.fields[name], value.shape, strict=True))
        return with_sizes_from_formulas(system, sizes)

    def shape(self, system: System, name: str) -> tuple[int, ...] | None:
        """Return a field's shape, or None while the size of any of its dimensions is unknown."""
        sizes = self.sizes(system)
        dims = system.fields[name]
        if any(dim not in sizes for dim in dims):
            return None
        return tuple(sizes[dim] for dim in dims)

    def axes(self, system: System, arrays: Arrays, dims: Iterable[str]) -> dict[str, GridAxis]:
        """Return the coordinates along those of these dimensions that have any: the declared ones, or else a run's."""
        found = {}
        for dim in dims:
            first = self.labelled.get(dim)
            if dim in system.coords:
                found[dim] = system.axes[dim]
                if first and first.describes(dim) and arrays.axis(first, dim).is_same(found[dim]):
                    found[dim] = found[dim].completed_by(arrays.axis(first, dim))
            elif first:
                found[dim] = arrays.axis(first, dim)
        return found

    def on_grid(self, system: System, arrays: Arrays, values: Inputs) -> Inputs:
        """Return the values with each field in the order of the coordinates that came first, and labelled as they are.

        A field on another grid is a SimulatorError. Arrays are read only for one that has other labels, which a
        recorded run has only if it was made beside the first.
        """
        layouts = self
        placed = {}
        for name, value in fields_of(values).items():
            labelled = {dim: layouts.labelled[dim] for dim in value.coords or () if dim in layouts.labelled}
            if any(value.axis_key(dim) != first.axis_key(dim) for dim, first in labelled.items()):
                known = {dim: arrays.axis(first, dim) for dim, first in labelled.items()}
                placed[name] = on_axes(arrays, name, value, system.fields[name], known)
            if value.coords:  # fields that share a dimension must agree within one run too
                layouts = layouts.having_seen({name: placed.get(name, value)}, made=False)
        return values | placed if placed else values

    def why_wrong_shape(self, system: System, values: Inputs) -> str | None:
        sizes = self.sizes(system) if system.fields else {}
        for name, value in fields_of(values).items():
            dims = system.fields[name]
            # Where a dimension's size is unknown, the first of these values to have it sets it for the others.
            wanted = tuple(sizes.setdefault(dim, size) for dim, size in zip(dims, value.shape, strict=True))
            if value.shape != wanted:
                reason = f'"{name}" has shape {value.shape}, and must have shape {wanted}, over {", ".join(dims)}.'
                if self._rests_on_one_run(name):
                    reason += " That is the shape of its only good run, so check that one too."
                return reason
        return None

    def why_wrong_coords(self, system: System, arrays: Arrays, values: Inputs) -> str | None:
        try:
            self.on_grid(system, arrays, values)
        except SimulatorError as error:
            return str(error)
        return None

    def why_wrong_order(self, system: System, arrays: Arrays, values: Inputs) -> str | None:
        """Check the coordinates of a run that is recorded already, and so must have them in the same order too."""
        reason = self.why_wrong_coords(system, arrays, values)
        if reason:
            return reason
        moved = [name for name, value in self.on_grid(system, arrays, values).items() if value != values[name]]
        return f'"{moved[0]}" has its coordinates in another order than an earlier run has.' if moved else None

    def why_wrong_grid(self, system: System, arrays: Arrays, values: Inputs) -> str | None:
        """Check the shapes, and then the coordinates."""
        return self.why_wrong_shape(system, values) or self.why_wrong_coords(system, arrays, values)

    def why_wrong_mask(self, values: Inputs) -> str | None:
        for name, value in fields_of(values).items():
            first = self.first.get(name, value)
            if first.mask != value.mask and name not in self.overruled_fields(values):
                return describe_other_mask(name, value, first)
        return None

    def failed_if_unusable(self, system: System, arrays: Arrays, ending: Ending) -> Ending:
        """Return the ending with its fields `on_grid`, or a failure in place of a success that cannot be used.

        A success cannot be used if one of its values is unusable, or if one of its outputs has the wrong layout.
        """
        ending = failed_if_unusable(system, ending)
        if not (isinstance(ending, Succeeded) and system.fields):
            return ending
        reason = self.why_wrong_shape(system, ending.outputs)
        if not reason:
            inputs = ending.inputs and self.on_grid_if_possible(system, arrays, ending.inputs)
            try:
                ending = replace(ending, inputs=inputs, outputs=self.on_grid(system, arrays, ending.outputs))
            except SimulatorError as error:
                reason = str(error)
        reason = reason or self.why_wrong_mask(ending.outputs)
        return Failed(reason, started=ending.started, seconds=ending.seconds) if reason else ending

    def on_grid_if_possible(self, system: System, arrays: Arrays, values: Inputs) -> Inputs:
        """Do as `on_grid` does, but return the values as they are if any is on another grid."""
        try:
            return self.on_grid(system, arrays, values)
        except SimulatorError:
            return values

    def overruled_fields(self, values: Inputs) -> list[str]:
        """Return the fields whose only run so far has more NaN than these values do.

        The NaN of such a run were no mask, but a sign that it went wrong.
        """
        return [
            name
            for name, value in fields_of(values).items()
            if self._rests_on_one_run(name) and value.gaps < self.first[name].gaps
        ]

    def having_seen(self, values: Inputs, *, made: bool) -> "Layouts":
        """Return the layouts with what these values show of them.

        `made` says whether the values are a run's outputs. Only those can settle or overrule a mask: a run's inputs
        are no new evidence.
        """
        # An attached array is worth its memory only for its coordinates or its mask, which may not be on the disk yet.
        seen = {
            name: value if value.coords or value.gaps else replace(value, blobs=None)
            for name, value in fields_of(values).items()
        }
        if not seen:
            return self
        first = seen | self.first
        settled = self.settled
        if made:
            first |= {name: seen[name] for name in self.overruled_fields(values)}
            settled |= {name for name in seen if name in self.first and self.first[name].mask == seen[name].mask}
        labelled = dict(self.labelled)
        for value in seen.values():
            for dim in value.coords or ():
                if dim not in labelled or (value.describes(dim) and not labelled[dim].describes(dim)):
                    labelled[dim] = value
        return Layouts(first, settled, labelled)

    def settled_by(self, outputs: Inputs) -> "Layouts":
        """Return the layouts as they would be after two runs with these outputs, so that their masks are settled."""
        return self.having_seen(outputs, made=True).having_seen(outputs, made=True)

    def _rests_on_one_run(self, name: str) -> bool:
        return name in self.first and name not in self.settled


def describe_other_mask(name: str, value: Field, first: Field) -> str:
    """Say that a field's value has another mask than `first` has."""
    if not first.gaps:
        elsewhere = "none"
    elif first.gaps == value.gaps:
        elsewhere = f"{first.gaps:,} others"
    else:
        elsewhere = f"{first.gaps:,}"
    return (
        f'"{name}" is nan in {value.gaps:,} cells, and in {elsewhere} in the other runs. '
        "A field's mask, which is the set of cells that are nan, must be the same in every run."
    )
