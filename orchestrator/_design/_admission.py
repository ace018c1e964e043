"""Refuse, before anything is written, settings under which no design could be made."""

from dataclasses import asdict, fields

from emulation import MAX_RUNS, EmulationError, GaSP
from simulators import System, hint

from .._errors import CampaignError
from .._record import EmulatorSettings, Settings, whole
from ._rules import named

COSTS = ("declared", "measured", "equal")


def check_settings(system: System, settings: Settings) -> None:
    whole("seed", settings.seed, 0)
    if whole("initial", settings.initial, 0) > MAX_RUNS:
        raise CampaignError(f"initial is {settings.initial:,}, and a model can have at most {MAX_RUNS:,} runs.")
    if settings.costs not in COSTS:
        raise CampaignError(f'costs cannot be "{settings.costs}". {hint(settings.costs, COSTS)}')
    keys = [setting.name for setting in fields(EmulatorSettings)]
    for name, own in settings.emulators.items():
        if name not in system.models:
            raise CampaignError(f'emulators names "{name}", which is not a model. {hint(name, system.models)}')
        if unknown := [key for key in own if key not in keys]:
            raise CampaignError(f'Model "{name}" has no setting "{unknown[0]}". {hint(unknown[0], keys)}')
    for model in system.models.values():
        emulated = [k for k, name in enumerate(model.inputs) if name in system.producers]
        try:
            GaSP.check(model.inputs, uncertain=emulated, **asdict(settings.for_model(model.name)))
        except EmulationError as error:
            raise CampaignError(f'Model "{model.name}": {error}') from None
    if settings.rule != "custom":
        named(settings.rule)
