"""Signs that a fit is being held back: runs that look wrong, and outputs on a poor scale."""

from __future__ import annotations

import numpy as np

from .._graph import LinkedGaSP, require_linked
from .._lazy import xr


def better_scales(emulator: LinkedGaSP) -> dict[str, str]:
    """Find the variables on a linear scale whose runs fit another scale much better, and return that scale for each."""
    require_linked(emulator)
    scales = {}
    for node in emulator.nodes.values():
        for name in node.outputs:
            scale = node.better_scale(name)
            if scale:
                scales[name] = scale
    return scales


def outliers(emulator: LinkedGaSP) -> xr.Dataset:
    """Find the runs that a fit to the other runs misses by far.

    Over the dimension "outlier", the result has each one's "output", its "row" among that output's runs, and its
    "observed", "predicted" and "standardised" values.
    """
    require_linked(emulator)
    found = []
    names = []
    for node in emulator.nodes.values():
        for name in node.outputs:
            for outlier in node.outliers(name):
                found.append(outlier)
                names.append(name)
    columns = {
        "row": np.array([outlier.row for outlier in found], dtype=int),
        "observed": np.array([outlier.observed for outlier in found], dtype=float),
        "predicted": np.array([outlier.predicted for outlier in found], dtype=float),
        "standardised": np.array([outlier.standardised for outlier in found], dtype=float),
        "output": np.array(names, dtype=str),
    }
    return xr.Dataset({key: ("outlier", values) for key, values in columns.items()})
