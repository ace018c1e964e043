"""A field at many points, a few cells at a time, so that it is never all in memory."""

from collections.abc import Iterator, Mapping

import numpy as np

from .._graph import LinkedGaSP, blanked
from .._numerics import Array, chunks
from .._outputs import FieldGaSP


def split_outputs(emulator: LinkedGaSP) -> tuple[list[str], list[str]]:
    """The outputs that can be predicted: the scalars, and the fields."""
    wanted = emulator.available()
    return [v for v in wanted if not emulator.encoding(v).dims], [v for v in wanted if emulator.encoding(v).dims]


def cell_blocks(field: FieldGaSP, points: int) -> Iterator[slice]:
    return chunks(field.grid.size, points // 16, least=16)


def coefficients_at(emulator: LinkedGaSP, name: str, points: Mapping[str, Array]) -> Array:
    parts = (
        emulator.propagate({v: column[at] for v, column in points.items()}, outputs=[name])[name]
        for at in chunks(len(next(iter(points.values()))), 64)
    )
    return np.vstack([blanked(part.cells.coefficients, part.solved) for part in parts if part.cells])
