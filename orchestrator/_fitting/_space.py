"""Points in a system's input space: Latin hypercubes and candidates."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from emulation import Encoding, LinkedGaSP
from emulation._support import Axis, Region
from simulators import Choice, Input, System

from .._errors import CampaignError
from .._record import State
from .._stored import Inputs

Array = NDArray[np.float64]
Columns = dict[str, NDArray[Any]]

_LISTED = 4096  # points


def encoding_of(span: Input | Choice) -> Encoding:
    """The one step from how an input is declared to how GaSPs see it."""
    if isinstance(span, Choice):
        return Encoding(choices=span.choices, unit=span.unit)
    return Encoding("log" if span.log else "linear", integer=span.integer, unit=span.unit)


def encodings(state: State) -> dict[str, Encoding]:
    """Of every variable, as it is emulated now."""
    system = state.system
    outputs = {
        name: Encoding(state.scale(name), unit=system.unit_of(name), dims=system.fields.get(name, ()))
        for name in system.producers
    }
    return {name: encoding_of(span) for name, span in system.inputs.items()} | outputs


def region_of(inputs: Mapping[str, Input | Choice], constraints: Sequence[str] = ()) -> Region:
    ends = {name: (span.low, span.high) for name, span in inputs.items() if isinstance(span, Input)}
    return Region(
        tuple(Axis(name, encoding_of(span), *ends.get(name, ())) for name, span in inputs.items()), tuple(constraints)
    )


def roots(system: System, model: str) -> list[str]:
    """The system's inputs that reach this model, directly or through others."""
    found = {model, *system.ancestors(model)}
    return [name for name in system.inputs if any(name in system.models[other].inputs for other in found)]


def point_at(values: Mapping[str, Any], row: int, names: Iterable[str]) -> Inputs:
    """One row of some columns, as Python's own values."""
    return {name: values[name][row].item() for name in names}


def maximin_latin_hypercube(size: int, dimension: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube, spread by exchanges that lower Morris and Mitchell's sum of distance^-16."""
    if size < 2:
        return rng.random((size, dimension))

    def crowding(rows: Any) -> Array:
        squared = scipy.spatial.distance.cdist(unit[rows], unit, "sqeuclidean")
        squared[np.arange(len(squared)), rows] = np.inf
        return (squared + 1e-12) ** -8

    def draw() -> Array:
        return scipy.stats.qmc.LatinHypercube(dimension, rng=rng).random(size)

    if dimension == 1:  # exchanges change nothing here, so take the best of many
        return max((draw() for _ in range(100)), key=lambda unit: np.diff(np.sort(unit[:, 0])).min())
    unit = draw()
    for _ in range(min(40 * size * dimension, 4000)):
        pair, k = rng.choice(size, 2, replace=False), rng.integers(dimension)
        before = crowding(pair).sum()
        unit[pair, k] = unit[pair[::-1], k]
        if crowding(pair).sum() >= before:
            unit[pair, k] = unit[pair[::-1], k]
    return unit


def furthest_apart(region: Region, unit: Array, size: int) -> list[int]:
    """Rows of these points, each the furthest from those before it, among those whose choices have had fewest turns."""
    is_choice = np.array([bool(axis.encoding.choices) for axis in region.axes])
    numbers, choices = unit[:, ~is_choice], region.unit(region.at(unit))[:, is_choice]
    distance = -np.square(numbers - numbers.mean(axis=0)).sum(axis=1)  # the first is the most central
    turns, picks = np.zeros(choices.shape), list[int]()
    for _ in range(size):
        repeated = (distance == 0) & bool(picks)
        picks.append(int(np.lexsort((-distance, turns.sum(axis=1), repeated))[0]))
        turns += (same := choices == choices[picks[-1]])
        to_last = np.square(numbers - numbers[picks[-1]]).sum(axis=1) + (~same).sum(axis=1)
        distance = np.minimum(distance, to_last) if len(picks) > 1 else to_last
    return picks


def spread(region: Region, size: int, rng: np.random.Generator) -> Array:
    """All of a small discrete domain, so that none of it is missed, or else points evenly over it."""
    every = region.every(max(size, _LISTED))
    return region.spread(size, rng) if every is None else rng.permutation(every)


def fresh_candidates(region: Region, size: int, rng: np.random.Generator) -> Array:
    """A grid in one or two plain dimensions, and `spread` otherwise. The grid shifts, so it is never used up."""
    dimension = len(region.axes)
    if dimension > 2 or region.constraints or any(axis.values for axis in region.axes):
        return spread(region, size, rng)
    inner = max(round(size ** (1 / dimension)) - 2, 0)
    axes = [np.r_[0, (np.arange(inner) + rng.random()) / max(inner, 1), 1] for _ in range(dimension)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimension)


def slice_along(emulator: LinkedGaSP, along: str, at: Mapping[str, Any], size: int) -> dict[str, Any]:
    """Points along one input that meet the constraints, with the others `at` values or at the centre."""
    for name in emulator.inputs if emulator.region.names != emulator.inputs else ():
        if name not in at or name == along:
            emulator.law(name)  # which names an input that has no domain
    centre = emulator.region.centre()
    values = emulator.law(along).ppf(np.linspace(0, 1, size)).tolist()
    # In a thin region, the centre may be the only one of these that is allowed.
    values = np.array(
        list(dict.fromkeys(values)) if emulator.encoding(along).choices else sorted({*values, centre[along]})
    )
    line = {name: np.full(len(values), value) for name, value in (centre | dict(at)).items()} | {along: values}
    if not (allowed := emulator.region.allows(line)).any():
        raise CampaignError(
            f'No value of "{along}" meets the constraints with the other inputs where they are. Give at.'
        )
    return {name: column[allowed] for name, column in line.items()}
