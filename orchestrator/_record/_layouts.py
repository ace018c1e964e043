"""The shape, the mask and the coordinates that every run of a field must have. They come from its first."""

from dataclasses import dataclass, field, replace
from typing import Any

from simulators import System
from simulators._support import same_coordinates

from .._stored import Arrays, Field, Inputs


def fields_of(values: Inputs) -> dict[str, Field]:
    return {name: value for name, value in values.items() if isinstance(value, Field)}


@dataclass(frozen=True, slots=True)
class Layouts:
    first: dict[str, Field] = field(default_factory=dict)
    settled: frozenset[str] = frozenset()  # the fields whose mask a second run has borne out
    labelled: dict[str, Field] = field(default_factory=dict)  # for each dimension, the first field with coordinates

    def sizes(self, system: System) -> dict[str, int]:
        seen = {
            dim: n
            for name, value in self.first.items()
            for dim, n in zip(system.fields[name], value.shape, strict=True)
        }
        return {dim: len(values) for dim, values in system.coords.items()} | seen

    def shape(self, system: System, name: str) -> tuple[int, ...] | None:
        sizes = self.sizes(system)
        return tuple(sizes[dim] for dim in system.fields[name]) if sizes.keys() >= set(system.fields[name]) else None

    def coords(self, system: System, arrays: Arrays, name: str) -> dict[str, Any]:
        """Those that are declared, or else those that came with a run."""
        dims, sizes = system.fields[name], self.sizes(system)
        declared = {d: list(system.coords[d]) for d in dims if len(system.coords.get(d, ())) == sizes.get(d)}
        return {
            d: declared.get(d) or arrays.load(self.labelled[d], d) for d in dims if d in declared or d in self.labelled
        }

    def wrong_shape(self, system: System, values: Inputs) -> str | None:
        sizes = self.sizes(system) if system.fields else {}
        for name, value in fields_of(values).items():
            wanted = tuple(sizes.setdefault(dim, n) for dim, n in zip(system.fields[name], value.shape, strict=True))
            if value.shape != wanted:
                over = ", ".join(system.fields[name])
                reason = f'"{name}" has shape {value.shape}, and must have shape {wanted}, over {over}.'
                lone = name in self.first and name not in self.settled
                return reason + " That is the shape of its only good run, so check that one too." * lone
        return None

    def wrong_coords(self, system: System, arrays: Arrays, values: Inputs) -> str | None:
        """It reads arrays, so it is asked before a run is recorded, and never in a replay."""
        for name, value in fields_of(values).items():
            for dim, digest in (value.coords or {}).items():
                known = self.labelled.get(dim)
                if dim in system.coords or (known and digest not in known.digests):
                    own, theirs = arrays.load(value, dim), self.coords(system, arrays, name).get(dim)
                    if theirs is not None and not same_coordinates(own, theirs):
                        return (
                            f'"{name}" has "{dim}" from {own[0]} to {own[-1]}, and the campaign has others, from '
                            f"{theirs[0]} to {theirs[-1]}. Put it on the same grid."
                        )
        return None

    def overruled(self, values: Inputs) -> list[str]:
        """The fields whose only run so far has more NaN than these values: it was no mask, but a run gone wrong."""
        own = fields_of(values)
        return [v for v in own if v in self.first and v not in self.settled and own[v].gaps < self.first[v].gaps]

    def wrong_mask(self, values: Inputs) -> str | None:
        for name, value in fields_of(values).items():
            if (first := self.first.get(name, value)).mask != value.mask and name not in self.overruled(values):
                return other_mask(name, value, first)
        return None

    def having_seen(self, values: Inputs, *, made: bool) -> "Layouts":
        """`made` is whether these are a run's outputs, and so news."""
        if not (
            own := {
                name: replace(value, blobs=value.blobs if value.coords else None)
                for name, value in fields_of(values).items()
            }
        ):
            return self
        again = {name for name in own if made and name in self.first and self.first[name].mask == own[name].mask}
        first = own | self.first | {name: own[name] for name in self.overruled(values) if made}
        labelled = {dim: value for value in own.values() for dim in value.coords or ()}
        return Layouts(first, self.settled | again, labelled | self.labelled)


def other_mask(name: str, value: Field, first: Field) -> str:
    theirs = f"{first.gaps:,}{' others' * (first.gaps == value.gaps)}" if first.gaps else "none"
    return f'"{name}" is nan in {value.gaps:,} cells, and in {theirs} in the other runs. A mask must be fixed.'
