"""Refuse, before anything is written, settings under which no design could be made."""

from dataclasses import asdict, fields

import numpy as np

from emulation import MAX_RUNS, EmulationError, GaSP, Node
from simulators import Model, System, hint

from .._errors import CampaignError
from .._record import EmulatorSettings, Settings, first_objection, whole
from ._rules import named
from ._space import Columns, encodings, from_unit
from ._tried import as_sent

COSTS = ("declared", "measured", "equal")


def _probes(system: System, model: Model) -> Columns:
    """Points across the model's exact inputs, as it would get them: corners, centre, zero, and some between."""
    spans = {name: system.inputs[name] for name in model.inputs if name in system.inputs}
    rng = np.random.default_rng(0)
    unit = np.vstack(
        [
            np.outer([0, 0.5, 1], np.ones(len(spans))),
            rng.integers(3, size=(128, len(spans))) / 2,
            rng.random((64, len(spans))),
        ]
    )
    values = {name: np.ones(len(unit) + 1) for name in model.inputs}
    for name, column in from_unit(spans, unit).items():
        values[name] = np.append(column, np.clip(0, spans[name].low, spans[name].high))
    return as_sent(model.inputs, values, model.rounding())


def check_formats(system: System) -> None:
    """Refuse a placeholder that rounds an input to a value that no emulator can take."""
    for model in (model for model in system.models.values() if model.rounding()):
        for name, column in _probes(system, model).items():
            if objection := first_objection(system, {name: float(column.min())}):
                raise CampaignError(
                    f'Model "{model.name}": {objection} That is what its placeholder rounds '
                    f"{system.inputs[name].low:g} to. Use a format such as {{{name}:.3e}}."
                )


def check_settings(system: System, settings: Settings) -> None:
    check_formats(system)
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
            x = Node(model.name, model.inputs, {}, encodings=encodings(system.inputs)).columns(_probes(system, model))
            GaSP.check(model.inputs, uncertain=emulated, x=x, **asdict(settings.for_model(model.name)))
        except EmulationError as error:
            raise CampaignError(f'Model "{model.name}": {error}') from None
    if settings.rule != "custom":
        named(settings.rule)
