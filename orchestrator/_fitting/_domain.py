"""A system's domain: its inputs as a region, those that reach a use, and a line across it.

A use is a simulator's place in the graph.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from emulation import LinkedGaSP
from emulation._support import Axis, Region
from simulators import Choice, Input, System

from .._errors import CampaignError
from ._columns import Columns
from ._encodings import encoding_of


def region_of(inputs: Mapping[str, Input | Choice], constraints: Sequence[str] = ()) -> Region:
    """The part of these inputs' ranges that meets the constraints, with its map to the unit cube."""
    axes = []
    for name, span in inputs.items():
        ends = (span.low, span.high) if isinstance(span, Input) else ()
        axes.append(Axis(name, encoding_of(span), *ends))
    return Region(tuple(axes), tuple(constraints))


def roots(system: System, use: str) -> list[str]:
    """The system's inputs that reach this use, directly or through others."""
    read = {name for other in (use, *system.ancestors(use)) for name in system.models[other].inputs}
    return [name for name in system.inputs if name in read]


def slice_along(emulator: LinkedGaSP, along: str, at: Mapping[str, object], size: int) -> Columns:
    """Up to `size` points along one input that meet the constraints.

    Each other input has its value in `at`, or else its value at the centre of the domain.
    """
    for name in emulator.inputs:
        needs_domain = name not in at or name == along
        if needs_domain and name not in emulator.region.names:
            emulator.law(name)  # raises an error that names the input

    centre = emulator.region.centre()
    quantiles = emulator.law(along).ppf(np.linspace(0, 1, size)).tolist()
    if emulator.encoding(along).choices:
        values = np.array(list(dict.fromkeys(quantiles)))
    else:
        # In a thin region, the centre may be the only one of these that is allowed.
        values = np.array(sorted({*quantiles, centre[along]}))

    line = {name: np.full(len(values), value) for name, value in (centre | dict(at)).items()}
    line[along] = values
    allowed = emulator.region.allows(line)
    if not allowed.any():
        raise CampaignError(
            f'No value of "{along}" meets the constraints while the other inputs are held fixed. '
            "Give other values for them, as at={name: value}."
        )
    return {name: column[allowed] for name, column in line.items()}
