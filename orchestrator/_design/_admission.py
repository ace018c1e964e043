"""Refuse, before anything is written, settings under which no design could be made."""

from dataclasses import asdict, fields

import numpy as np

from emulation import MAX_RUNS, EmulationError, Encoding, GaSP, Node
from simulators import DefinitionError, System, Variable, hint
from simulators._support import Use, why_no_simulator

from .._errors import CampaignError
from .._fitting import Columns, encoding_of, region_of
from .._record import (
    EmulatorSettings,
    Settings,
    checked_int,
    declared_scale,
    uses_read_by,
    why_any_unusable,
    why_off_scale,
    why_unusable,
)
from ._acquisition import OWN_RULE, rule_named
from ._classes import check_classes
from ._kinds_of_field import check_kinds_of_fields
from ._space import as_sent, rounding_at

_COSTS = ("declared", "measured", "equal")

# The probes at which a simulator's placeholders and trend are tried. The diagonal's count is odd, to meet the centre.
_PROBES_ON_DIAGONAL = 129
_PROBES_AT_ENDS_AND_MIDDLES = 128
_PROBES_AT_RANDOM = 64
# Nothing is known yet of an input that another model makes. Every scale can take this value.
_PROBE_OF_EMULATED_INPUT = 0.5


def check_settings(system: System, settings: Settings) -> None:
    """Raise a CampaignError if a campaign on this system could not work with these settings."""
    if not system.inputs:
        raise CampaignError("The system has no inputs, so there is nothing to emulate.")
    if not system.simulators:
        raise CampaignError(
            "Every model of the system is exact, so there is nothing to run or to emulate. "
            "Calculate its outputs with System.evaluate, or add a simulator."
        )
    _check_fields_of_formulas(system)
    check_kinds_of_fields(system)
    check_classes(system)
    check_formats(system)
    check_guesses(system, settings)
    _check_values(settings)
    _check_override_names(system, settings)
    for use in system.uses.values():
        _check_emulator(system, use, settings.for_model(use.simulator))
    if settings.rule != OWN_RULE:
        rule_named(settings.rule)


def check_formats(system: System) -> None:
    """Refuse a placeholder that rounds an input to a value that no emulator can take."""
    for use in system.uses.values():
        simulator = system.simulators[use.simulator]
        if not simulator.rounding():
            continue
        for name, column in _probes(system, use).items():
            for value in column.tolist():
                reason = why_any_unusable(system, {name: value})
                if reason:
                    raise CampaignError(
                        f'Model "{simulator.name}": {reason} Its placeholder rounds "{name}" to that value. '
                        f"Use a format that keeps more digits, such as {{{name}:.3e}}."
                    )


def check_guesses(system: System, settings: Settings) -> None:
    """Refuse a loop's starting value that is too large for an emulator, or is off its variable's scale."""
    if not system.loops:
        return
    for name in system.guesses:
        if name in system.choices:  # the system has found it among the classes
            continue
        scale = declared_scale(system, name, default=settings.scale)
        guess = system.guess(name)
        for end in (np.nanmin(guess), np.nanmax(guess)):
            reason = why_unusable(name, end, span=None) or why_off_scale(name, end, scale)
            if reason:
                raise CampaignError(f"The loop's starting guess cannot be used: {reason}")


def _check_fields_of_formulas(system: System) -> None:
    """Refuse a field that a formula makes, if another formula reads it in a loop, or if a loop starts from it."""
    made = {name: each.name for each in system.formulas.values() for name in each.outputs if name in system.fields}
    for model in system.models.values():
        for name in (name for name in model.inputs if name in made and system.loop_of(model.name)):
            subject = f'"{name}" of formula "{made[name]}" is a field'
            if model.name in system.formulas:
                raise CampaignError(
                    f'{subject}, which formula "{model.name}" cannot read in a loop. Work it out inside that formula, '
                    "under a name that begins with an underscore."
                )
            if name in system.guesses and made[name] in system.loop_of(model.name):
                raise CampaignError(f"{subject}, so a loop cannot start from it. Guess what the formula reads instead.")


def _check_values(settings: Settings) -> None:
    checked_int("seed", settings.seed, least=0)
    if checked_int("initial", settings.initial, least=0) > MAX_RUNS:
        raise CampaignError(f"initial is {settings.initial:,}, and a model can have at most {MAX_RUNS:,} runs.")
    if settings.costs not in _COSTS:
        raise CampaignError(f'costs cannot be "{settings.costs}". {hint(settings.costs, _COSTS)}')
    try:
        Variable(scale=settings.scale)
    except DefinitionError as error:
        raise CampaignError(str(error)) from None


def _check_override_names(system: System, settings: Settings) -> None:
    """Refuse an entry of `emulators` that names no simulator, or no setting."""
    keys = [setting.name for setting in fields(EmulatorSettings)]
    for name, overrides in settings.emulators.items():
        if name in system.models and name not in system.simulators:
            raise CampaignError(f'"{name}" cannot have GP settings of its own. {why_no_simulator(system, name)}')
        if name not in system.simulators:
            raise CampaignError(f'emulators names "{name}", which is not a model. {hint(name, system.simulators)}')
        unknown = [key for key in overrides if key not in keys]
        if unknown:
            raise CampaignError(f'Model "{name}" has no setting "{unknown[0]}". {hint(unknown[0], keys)}')


def _check_emulator(system: System, use: Use, settings: EmulatorSettings) -> None:
    """Refuse what `GaSP.fit` would refuse only once the simulator had been run for this use."""
    simulator = system.simulators[use.simulator]
    # A trend names the simulator's own variables.
    encodings = {use.own_names[name]: encoding_of(system.inputs[name]) for name in use.inputs if name in system.inputs}
    for name in set(use.inputs) & system.declared.keys():  # a class or an angle has columns of its own
        declared = system.declared[name]
        encodings[use.own_names[name]] = Encoding(choices=declared.choices or (), period=declared.period)
    node = Node(simulator.name, simulator.inputs, {}, encodings=encodings)
    emulated = [position for position, name in enumerate(node.sources) if _is_emulated(system, use.names[name])]
    probes = {use.own_names[name]: column for name, column in _probes(system, use).items()}
    try:
        options = asdict(settings) | {"trend": node.terms(settings.trend)}
        GaSP.check(node.names, uncertain=emulated, x=node.columns(probes), **options)
    except EmulationError as error:
        raise CampaignError(f'Model "{simulator.name}": {error}') from None


def _is_emulated(system: System, variable: str) -> bool:
    """Whether a variable depends on a simulator. A formula of the system's inputs alone gives exact values."""
    maker = system.producers.get(variable)
    return maker is not None and (maker in system.uses or bool(uses_read_by(system, maker)))


def _probes(system: System, use: Use) -> Columns:
    """Feasible inputs of the use, as its simulator would get them: at corners, at the centre, at zero, and between."""
    region = region_of(system.inputs, system.constraints)
    dimension = len(region.axes)
    rng = np.random.default_rng(0)
    diagonal = np.outer(np.linspace(0, 1, _PROBES_ON_DIAGONAL), np.ones(dimension))
    ends_and_middles = rng.integers(3, size=(_PROBES_AT_ENDS_AND_MIDDLES, dimension)) / 2
    unit = np.vstack([diagonal, ends_and_middles, rng.random((_PROBES_AT_RANDOM, dimension))])

    values = region.at(unit)
    for axis in region.axes:
        if not axis.encoding.choices:  # the last probe is as near zero as can be, where trends tend to have poles
            values[axis.name][-1] = np.clip(0, axis.low, axis.high)
    allowed = region.allows(values)
    stand_in = np.full(len(unit), _PROBE_OF_EMULATED_INPUT)
    for name in set(use.inputs) & system.choices.keys() - values.keys():  # the classes that it reads
        values[name] = np.resize(system.choices[name], len(unit))
    inputs = {name: values.get(name, stand_in)[allowed] for name in use.inputs}
    rounding = system.simulators[use.simulator].rounding()
    return as_sent(use.inputs, inputs, rounding_at(use, {use.simulator: rounding} if rounding else {}))
