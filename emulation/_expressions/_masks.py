"""Finding where the fields that a formula makes have values, and what their dimensions are called."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from _linkgasp_common.evaluation import run
from _linkgasp_common.language import named_after

from .._numerics import Mask
from ._program import Dims, Program


def fields_made(
    program: Program, point: Mapping[str, ArrayLike], dims: Dims
) -> dict[str, tuple[tuple[str, ...], Mask]]:
    """Return the dimensions of each output that is a field, and which of its cells are not masked at one point."""
    plan, arrays, _ = program._prepared(point, None, dims)
    kinds = plan.kinds_of_results()
    found = {}
    for name, value in run(plan, arrays).items():
        if kinds[name].dims:
            own = tuple(dims.get(name, ())) or named_after(name, kinds[name].dims)
            found[name] = own, ~np.broadcast_to(value.mask(), np.array(kinds[name].shape))
    return found
