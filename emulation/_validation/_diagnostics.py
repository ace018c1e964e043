"""Signs that a fit is being held back: runs that look wrong, and outputs on a poor scale."""

from __future__ import annotations

import numpy as np

from .._graph import LinkedGaSP, require_linked
from .._lazy import xr


def better_scales(emulator: LinkedGaSP) -> dict[str, str]:
    """Find the variables that would be emulated much better on a log or logit scale.

    Only scalar variables on a linear scale are checked.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP``, such as ``Campaign.emulator``.

    Returns
    -------
    dict of str to str
        ``"log"`` or ``"logit"`` for each such variable, by name. It is empty if there is none.
    """
    require_linked(emulator)
    scales = {}
    for node in emulator.fitted_nodes.values():
        for name in node.outputs:
            scale = node.better_scale(name)
            if scale:
                scales[name] = scale
    return scales


def outliers(emulator: LinkedGaSP) -> xr.Dataset:
    """Find the runs that a fit to the other runs misses by far.

    An outlier may be a wrong value or a real feature, so it stays in the emulator. At most four are found for each
    scalar output, and none until the output has seven runs. ``Campaign.outliers`` gives the same with run numbers.

    Parameters
    ----------
    emulator
        A ``LinkedGaSP``, such as ``Campaign.emulator``.

    Returns
    -------
    xarray.Dataset
        Along the dimension ``outlier``, which is empty if there is none:

        - ``output``: the name of the variable.
        - ``row``: the run's position among the runs of that variable, counted from 0.
        - ``observed``: the run's value, in natural units. For a field, it is that of one cell where the miss is large.
        - ``predicted``: what a fit to the other runs predicts for that value.
        - ``standardised``: the difference, in standard deviations.

    Examples
    --------
    >>> import numpy as np
    >>> from linkgasp import LinkedGaSP, Node, outliers
    >>> x = np.linspace(0, 1, 15)
    >>> y = np.sin(3 * x)
    >>> y[5] *= 10
    >>> outliers(LinkedGaSP([Node.fit("f", {"x": x, "y": y}, ["x"], ["y"])])).row.values.tolist()
    [5]
    """
    require_linked(emulator)
    found = []
    names = []
    for node in emulator.fitted_nodes.values():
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
