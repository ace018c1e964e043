"""The values that runs are chosen for, of outputs that are read off latent GPs, such as those with bounds or classes.

Such an output's mean may be a value that it never has: just off its floor, or half way across a jump. So a simulator is
sent the output's *readout*, which is its exact formula, at values that were chosen for its latents.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulation import LinkedGaSP, Propagated
from simulators import System

from ..._fitting import Array, Columns

Known = Mapping[str, Propagated]


def reads_latent_output(system: System, use: str) -> bool:
    """Whether a use depends on an output that is declared to have bounds or classes, or to be of another such kind."""
    read = {name for model in (use, *system.ancestors(use)) for name in system.models[model].inputs}
    return any(system.declared[name].kind for name in read & system.declared.keys())


def latent_outputs(emulator: LinkedGaSP, variables: Iterable[str]) -> list[str]:
    """Those of these variables that are read off latents."""
    return [name for name in variables if name in emulator.producer(name).latent_outputs]


def after_latent_outputs(emulator: LinkedGaSP, known: Known) -> set[str]:
    """The known variables whose models read a latent output, directly or through others, and are in no loop.

    The linked mean of such a variable blends the branches upstream, so it is predicted again on the chosen one.
    """
    in_loops = {model for loop in emulator.loops for model in loop.models}
    reached = set(latent_outputs(emulator, known))
    reached.update(name for name in known if name in emulator.producer(name).latent_fields)
    after = set()
    for name in known:
        node = emulator.producer(name)
        if node.name not in in_loops and not reached.isdisjoint(node.inputs):
            after.add(name)
            reached.add(name)
        elif node.name in in_loops and not reached.isdisjoint(known[name].sensitivity):
            reached.add(name)
    return after


def read_out(emulator: LinkedGaSP, output: str, values: Columns) -> Array:
    """A latent output (n,) at these values of its latents, in natural units. A class is given by its position."""
    node = emulator.producer(output)
    label = node.encodings[output].regime
    parts = [*node.parts(output), *(node.parts(label) if label else ())]
    return node.latent_outputs[output].read_out([values[part] for part in parts])


def as_read(emulator: LinkedGaSP, output: str, numbers: Array) -> NDArray[Any]:
    """The nearest values to these that a latent output can have. A class takes its own value for its position."""
    kind = emulator.producer(output).latent_outputs[output].kind
    possible = kind.nearest(numbers)
    return np.array(kind.choices)[np.rint(possible).astype(int)] if kind.choices else possible
