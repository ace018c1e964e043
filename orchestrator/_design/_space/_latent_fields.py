"""Fields with bounds or regimes. A run is sent such a field's *readout*, which is a formula of its latent fields.

A field is a variable that is an array.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulation import LinkedGaSP
from emulation._support import NodeFormula

from ..._fitting import Columns


def formula_making(emulator: LinkedGaSP, name: str) -> NodeFormula | None:
    """The formula that gives a variable or a field's score: that of an exact model, or a field's readout."""
    node = emulator.producer(name)
    if not node.latent_fields:
        return node.formula
    readout = emulator.unfolded.producer(name).formula
    return readout if readout and readout.outputs[0] in node.latent_fields else None


def as_formula_reads(emulator: LinkedGaSP, formula: NodeFormula, name: str, values: Columns) -> NDArray[Any]:
    """The column of a number or a class that a formula reads. A readout takes its label by position."""
    if not formula.readout_of:
        return values[name]
    choices = emulator.encoding(name).choices
    return np.array([choices.index(value) for value in values[name].tolist()], dtype=float)
