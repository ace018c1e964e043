"""Following a chain back through the GPs whose outputs are mixtures, to the latents that decide their branches.

On each branch such an output is a linear function of its GP's inputs, plus an error of its own. So where it is in
doubt, that error alone is among the chain's normals, and its inputs are followed back in turn.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._gp import Moments
from ..._outputs import NodeFormula
from .._merging import merged
from .._propagated import Propagated
from .._variance_terms import ratio
from ._chain import FormulaChain, Reader, route
from ._joint_normal import JointNormal


def chain_through_readers(
    ends: Sequence[str],
    known: Mapping[str, Propagated],
    columns: Mapping[str, NDArray[Any]],
    last: NodeFormula | None = None,
) -> tuple[FormulaChain, dict[str, Propagated]]:
    """Do as `FormulaChain.to` does, through mixtures too. Also return all that is known, as that chain takes it."""
    steps, emulated, inputs = route(ends, known, last)
    count = len(next(iter(columns.values())))
    readers = {}
    for name in emulated:  # which grows
        mixture = known[name].mixture
        if mixture:
            behind = route(list(mixture.branches.reads), known)
            slots = np.full(count, -1)
            slots[mixture.rows] = np.arange(len(mixture.rows))
            readers[name] = Reader(mixture, behind.steps, slots)
            emulated += [each for each in behind.emulated if each not in emulated]
            inputs += behind.inputs
    if readers:  # each comes after what it reads, and the lattice is best along its first dimensions
        emulated = [name for name in known if name in emulated]
        readers = {name: readers[name] for name in emulated if name in readers}
    as_taken = {**known, **{name: _own_error(name, known[name]) for name in readers}}
    joint = JointNormal.of(emulated, as_taken, count)
    read = {name: np.asarray(columns[name]) for name in inputs}
    return FormulaChain(ends, steps, joint, read, count, readers), as_taken


def _own_error(name: str, variable: Propagated) -> Propagated:
    """Return a mixture with nothing but its own error at the points in doubt."""
    mixture = variable.mixture
    assert mixture
    assert variable.in_doubt is not None
    model = mixture.branches.node.name
    variance = mixture.branches.spread_out(mixture.own_variance)
    zero = np.zeros(len(variance))
    moments = variable.moments
    noise = {model: ratio(moments.noise, variance)} if name in mixture.branches.node.noisy else {}
    own = replace(
        variable,
        moments=Moments(zero, zero, variance, moments.by_input, moments.slopes, moments.noise),
        fractions={model: zero + 1},
        sensitivity={name: zero + 1},
        source=variance,
        source_fractions={model: zero + 1},
        noise_fractions=noise,
        source_noise_fractions=noise,
    )
    return merged(variable, variable.in_doubt, own)
