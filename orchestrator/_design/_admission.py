"""Refuse, before anything is written, settings under which no design could be made."""

from dataclasses import asdict, fields

import numpy as np

from emulation import MAX_RUNS, EmulationError, GaSP, Node
from simulators import DefinitionError, Model, System, Variable, hint

from .._errors import CampaignError
from .._fitting import Columns, encoding_of, region_of
from .._record import EmulatorSettings, Settings, first_objection, objection, off_scale, whole
from ._rules import named
from ._tried import as_sent

COSTS = ("declared", "measured", "equal")


def _probes(system: System, model: Model) -> Columns:
    """Points across the model's exact inputs, as it would get them: corners, centre, zero, and some between."""
    region, rng = region_of(system.inputs, system.constraints), np.random.default_rng(0)
    size = len(region.axes)
    diagonal = np.outer(np.linspace(0, 1, 129), np.ones(size))
    unit = np.vstack([diagonal, rng.integers(3, size=(128, size)) / 2, rng.random((64, size))])
    values = region.at(unit)
    for axis in (axis for axis in region.axes if not axis.encoding.choices):
        values[axis.name][-1] = np.clip(0, axis.low, axis.high)
    allowed = region.allows(values)
    values = {name: (values[name] if name in values else np.full(len(unit), 0.5))[allowed] for name in model.inputs}
    return as_sent(model.inputs, values, model.rounding())


def check_formats(system: System) -> None:
    """Refuse a placeholder that rounds an input to a value that no emulator can take."""
    for model in (model for model in system.models.values() if model.rounding()):
        for name, column in _probes(system, model).items():
            for reason in filter(None, (first_objection(system, {name: value}) for value in column.tolist())):
                raise CampaignError(
                    f'Model "{model.name}": {reason} That is what its placeholder rounds it to. '
                    f"Use a format such as {{{name}:.3e}}."
                )


def check_guesses(system: System, settings: Settings) -> None:
    for name in system.guesses if system.loops else ():
        scale, guess = (name in system.declared and system.declared[name].scale) or settings.scale, system.guess(name)
        for end in (np.nanmin(guess), np.nanmax(guess)):
            if reason := objection(name, end, None) or off_scale(name, end, scale):
                raise CampaignError(f"The guess cannot be used: {reason}")


def check_settings(system: System, settings: Settings) -> None:
    if not system.inputs:
        raise CampaignError("The system has no inputs, so there is nothing to emulate.")
    check_formats(system)
    check_guesses(system, settings)
    whole("seed", settings.seed, 0)
    if whole("initial", settings.initial, 0) > MAX_RUNS:
        raise CampaignError(f"initial is {settings.initial:,}, and a model can have at most {MAX_RUNS:,} runs.")
    if settings.costs not in COSTS:
        raise CampaignError(f'costs cannot be "{settings.costs}". {hint(settings.costs, COSTS)}')
    try:
        Variable(scale=settings.scale)
    except DefinitionError as error:
        raise CampaignError(str(error)) from None
    keys = [setting.name for setting in fields(EmulatorSettings)]
    for name, own in settings.emulators.items():
        if name not in system.models:
            raise CampaignError(f'emulators names "{name}", which is not a model. {hint(name, system.models)}')
        if unknown := [key for key in own if key not in keys]:
            raise CampaignError(f'Model "{name}" has no setting "{unknown[0]}". {hint(unknown[0], keys)}')
    for model in system.models.values():
        node = Node(model.name, model.inputs, {}, encodings={v: encoding_of(span) for v, span in system.inputs.items()})
        emulated, its = [k for k, v in enumerate(node.sources) if v in system.producers], settings.for_model(model.name)
        try:
            options = asdict(its) | {"trend": node.terms(its.trend)}
            GaSP.check(node.names, uncertain=emulated, x=node.columns(_probes(system, model)), **options)
        except EmulationError as error:
            raise CampaignError(f'Model "{model.name}": {error}') from None
    if settings.rule != "custom":
        named(settings.rule)
