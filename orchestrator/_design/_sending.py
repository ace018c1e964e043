"""From the columns that a run was chosen by to the inputs that its simulator gets."""

import numpy as np

from emulation import LinkedGaSP, Node

from .._fitting import Columns
from .._stored import Field, Inputs, packed


def _field_at(emulator: LinkedGaSP, name: str, values: Columns, rng: np.random.Generator) -> Field:
    """The whole field that the emulator predicts at one point, with the scores that were chosen and any noise."""
    source, field = emulator.producer(name), emulator[name]
    x = source.columns(values)
    if name in emulator.noisy:
        coefficients = field.draw(x, rng, noise_only=True)
    else:
        coefficients = np.column_stack([gp.mean(x) for gp in field.gasps])
    coefficients[0, : len(field.leading)] = [values[part][0] for part in list(source.parts(name))[: len(field.leading)]]
    cells = source.encodings[name].decode(field.expand(coefficients))
    if source.encodings[name].scale == "linear" and field.y.min() >= 0:
        cells = np.maximum(cells, 0)  # a simulator is not sent a count below zero
    if not np.isfinite(cells).all():
        raise FloatingPointError(f'The prediction of "{name}" is not finite.')
    return packed(field.grid.labelled(cells[0]), field.grid.dims)


def inputs_at(emulator: LinkedGaSP | None, node: Node, values: Columns, rng: np.random.Generator) -> Inputs:
    """Of the model, from one row of values. With no emulator, each field is one that a real run gave."""
    return {
        name: _field_at(emulator, name, values, rng) if emulator and node.encodings[name].dims else values[name].item()
        for name in node.inputs
    }
