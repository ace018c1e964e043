"""The layout that every value of a field must have: its shape, its mask of NaN cells, and its coordinates.

What the system does not declare comes from the field's first run. That run may itself have gone wrong, so its mask is
settled only once a second run has the same.

A field is a variable that is an array, and its values are its cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from simulators import System
from simulators._support import GridAxis

from ..._stored import Arrays, Ending, Failed, Field, Inputs, Scalar, Succeeded
from ._usable import failed_if_unusable

if TYPE_CHECKING:
    import numpy as np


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
    labelled: dict[str, Field] = field(default_factory=dict)  # for each dimension, the first value with coordinates

    def sizes(self, system: System) -> dict[str, int]:
        """Return the size of each dimension for which that is known, from the runs or else from declared coords."""
        sizes = {dim: len(values) for dim, values in system.coords.items()}
        for name, value in self.first.items():
            sizes.update(zip(system.fields[name], value.shape, strict=True))
        return sizes

    def shape(self, system: System, name: str) -> tuple[int, ...] | None:
        """Return a field's shape, or None while the size of any of its dimensions is unknown."""
        sizes = self.sizes(system)
        dims = system.fields[name]
        if any(dim not in sizes for dim in dims):
            return None
        return tuple(sizes[dim] for dim in dims)

    def coords(self, system: System, arrays: Arrays, name: str) -> "dict[str, Sequence[Scalar] | np.ndarray]":
        """Return a field's coordinates along each dimension: the declared ones, or else those that came with a run."""
        sizes = self.sizes(system)
        found: dict[str, Sequence[Scalar] | np.ndarray] = {}
        for dim in system.fields[name]:
            declared = system.coords.get(dim, ())
            if len(declared) == sizes.get(dim):
                found[dim] = list(declared)
            elif dim in self.labelled:
                found[dim] = arrays.load(self.labelled[dim], dim)
        return found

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
        """This check reads arrays, so it is made before a run is recorded, and never in a replay."""
        for name, value in fields_of(values).items():
            for dim, digest in (value.coords or {}).items():
                labelled = self.labelled.get(dim)
                may_differ = dim in system.coords or (labelled is not None and digest not in labelled.digests)
                if not may_differ:
                    continue
                own = arrays.load(value, dim)
                known = self.coords(system, arrays, name).get(dim)
                if known is not None and not GridAxis.of(own).is_same(GridAxis.of(known)):
                    return (
                        f'"{name}" has "{dim}" from {own[0]} to {own[-1]}, and the campaign has others, from '
                        f"{known[0]} to {known[-1]}. Put it on the same grid."
                    )
        return None

    def why_wrong_grid(self, system: System, arrays: Arrays, values: Inputs) -> str | None:
        """Check the shapes, and then the coordinates."""
        return self.why_wrong_shape(system, values) or self.why_wrong_coords(system, arrays, values)

    def why_wrong_mask(self, values: Inputs) -> str | None:
        for name, value in fields_of(values).items():
            first = self.first.get(name, value)
            if first.mask != value.mask and name not in self.overruled_fields(values):
                return describe_other_mask(name, value, first)
        return None

    def failed_if_unusable(
        self, system: System, arrays: Arrays, ending: Ending, *, check_coords: bool = True
    ) -> Ending:
        """Return the ending as it is, unless it is a success that cannot be used. That becomes a failure.

        A success cannot be used if one of its values is unusable, or if one of its outputs has the wrong layout.
        """
        ending = failed_if_unusable(system, ending)
        if not (isinstance(ending, Succeeded) and system.fields):
            return ending
        reason = self.why_wrong_shape(system, ending.outputs)
        if check_coords:
            reason = reason or self.why_wrong_coords(system, arrays, ending.outputs)
        reason = reason or self.why_wrong_mask(ending.outputs)
        return Failed(reason, started=ending.started, seconds=ending.seconds) if reason else ending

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
        # An attached array is worth its memory only for the coordinates, which may not be on the disk yet.
        seen = {
            name: value if value.coords else replace(value, blobs=None) for name, value in fields_of(values).items()
        }
        if not seen:
            return self
        first = seen | self.first
        settled = self.settled
        if made:
            first |= {name: seen[name] for name in self.overruled_fields(values)}
            settled |= {name for name in seen if name in self.first and self.first[name].mask == seen[name].mask}
        labelled = {dim: value for value in seen.values() for dim in value.coords or ()}
        return Layouts(first, settled, labelled | self.labelled)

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
    return f'"{name}" is nan in {value.gaps:,} cells, and in {elsewhere} in the other runs. A mask must be fixed.'
