"""The points of the initial design, which are drawn once and kept in the journal.

A use is a simulator's place in the graph.
"""

from collections.abc import Mapping

import numpy as np

from emulation import EmulationError
from simulators import Choice, Input, System
from simulators._support import SCALES

from ..._errors import CampaignError
from ..._fitting import Columns, region_of
from ..._record import Points, Settings, declared_scale, designed_inputs, why_off_scale, why_undeclared
from .._space import Roundings, Stream, as_sent, rounding_at
from ._maximin import furthest_apart, maximin_latin_hypercube, spread_first

# A Latin hypercube cannot keep within constraints, so those inputs are picked from at least this many feasible points.
_SMALLEST_POOL = 512
# A large design has this many to pick from for each of its rows.
_POOL_PER_ROW = 4


def make_design(system: System, settings: Settings, roundings: Roundings) -> dict[str, Points]:
    """For each model, the values that the initial design gives its inputs.

    One maximin Latin hypercube covers the system's inputs, and a use's other inputs come from the runs upstream. In an
    independent design, each use has a hypercube of its own over all its inputs. If the user gives candidates,
    `Rows.of` later moves each point to the nearest one.
    """
    rng = np.random.default_rng([settings.seed, Stream.INITIAL_DESIGN.value])
    constrained = _constrained_inputs(system, settings.initial, rng, roundings) if system.constraints else {}

    def hypercube(ranges: Mapping[str, Input | Choice]) -> Points:
        region = region_of(ranges)
        points = region.at(maximin_latin_hypercube(settings.initial, region, rng))
        points = {name: constrained.get(name, values) for name, values in points.items()}
        if settings.initial and len(system.uses) > len(system.simulators):  # its first rows must serve by themselves
            order = spread_first(region, region.unit(points))
            points = {name: values[order] for name, values in points.items()}
        return {name: values.tolist() for name, values in points.items()}

    designed = {model: designed_inputs(system, settings, model) for model in system.models}
    if settings.independent is not None:
        ranges = system.inputs | _link_ranges(system, settings)
        return {
            model: hypercube({name: ranges[name] for name in names}) if names else {}
            for model, names in designed.items()
        }
    shared = hypercube(system.inputs)
    return {model: {name: shared[name] for name in names} for model, names in designed.items()}


def _link_ranges(system: System, settings: Settings) -> dict[str, Input]:
    """The ranges that the user gave an independent design, for the variables that pass between models."""
    links = [name for use in system.uses.values() for name in use.inputs if name in system.producers]
    ranges = {}
    for name in links:
        if name in system.fields:
            raise CampaignError(
                f'An independent design needs a range for each variable that passes between models, but "{name}" is a '
                'field, which has no range. Remove the setting "independent".'
            )
        if name in system.choices:
            raise CampaignError(
                f'An independent design needs a range for each variable that passes between models, but "{name}" is a '
                'class, which has no range. Remove the setting "independent".'
            )
        is_count = name in system.declared and system.declared[name].integer
        scale = declared_scale(system, name, default=settings.scale)
        is_relative = scale in SCALES and SCALES[scale].has_relative_errors
        try:
            low, high = (settings.independent or {})[name]
            ranges[name] = Input(low, high, log=is_relative and low > 0, integer=is_count)
        except (KeyError, TypeError, ValueError):
            raise CampaignError(
                f'An independent design needs a range (low, high) for "{name}". Add one to the setting "independent".'
            ) from None
        reason = why_off_scale(name, low, scale) or why_off_scale(name, high, scale)
        reason = reason or why_undeclared(system, name, low) or why_undeclared(system, name, high)
        if reason:
            raise CampaignError(f'The range of "{name}" in the setting "independent" cannot be used: {reason}')
    return ranges


def _constrained_inputs(system: System, size: int, rng: np.random.Generator, roundings: Roundings) -> Columns:
    """The inputs that constraints name, at feasible points far apart. They stay feasible as placeholders round them."""
    region = region_of(system.inputs, system.constraints)
    try:
        pool = region.spread(max(_SMALLEST_POOL, _POOL_PER_ROW * size), rng)
    except EmulationError as error:
        raise CampaignError(str(error)) from None

    values = region.at(pool)
    allowed = np.ones(len(pool), dtype=bool)
    for use in system.uses.values():
        rounding = rounding_at(use, roundings)
        if not rounding:
            continue
        reads = use.inputs
        stand_ins = {name: np.ones(len(pool)) for name in reads}  # for links, which no constraint names
        allowed &= region.allows(values | as_sent(reads, stand_ins | values, rounding))
    if not allowed.any():
        raise CampaignError(
            "No inputs meet the constraints once their placeholders round them. "
            "Give the placeholders a format with more digits, such as {x:.6g}."
        )

    groups = [group for group in region.groups() if region.only(group).constraints]
    constrained = region.only([name for group in groups for name in group])
    pool = pool[allowed][:, [region.names.index(name) for name in constrained.names]]
    return constrained.at(pool[furthest_apart(constrained, pool, size)])
