"""The settings that a campaign begins with and keeps, and the limits that each call to `run` sets."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulation import MAX_RUNS, EmulationError, GaSP
from simulators import DefinitionError, Input, System, hint

from ._errors import CampaignError, log

EMULATOR_KEYS = ("kernel", "trend", "nugget", "form", "prior")
COSTS = ("declared", "measured", "equal")


def whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or value < least:
        raise CampaignError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def plain(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that were given, in the form that the journal holds."""

    def convert(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: convert(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [convert(item) for item in value]
        if callable(value):
            raise CampaignError(
                'A campaign cannot store a function as a setting. Write a trend as a formula: "sin(x)".'
            )
        return value.item() if isinstance(value, np.generic) else value

    rule = {"rule": "custom"} if callable(given.get("rule")) else {}
    return convert({key: value for key, value in {**given, **rule}.items() if value is not None})


def resolve(system: System, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every setting, with the defaults filled in, so that a later release's defaults change nothing."""
    widest = max(len(model.inputs) for model in system.models.values())
    settings: dict[str, Any] = {
        "initial": max(7, widest + 4), "seed": 0, "rule": "integrated", "costs": "declared", "covariances": True,
        "kernel": "auto", "trend": "constant", "nugget": None, "form": "product", "prior": "jointly-robust",
        "emulators": {}, "independent": None, **given,
    }  # fmt: skip
    settings.setdefault("polish", settings["rule"] != "variance")
    settings.setdefault("calibrate", settings["rule"] != "variance" or settings["kernel"] == "auto")
    whole("seed", settings["seed"], 0)
    if whole("initial", settings["initial"], 0) > MAX_RUNS:
        raise CampaignError(f"initial is {settings['initial']:,}, and a model can have at most {MAX_RUNS:,} runs.")
    if settings["costs"] not in COSTS:
        raise CampaignError(f'costs cannot be "{settings["costs"]}". {hint(settings["costs"], COSTS)}')
    for model, own in settings["emulators"].items():
        if model not in system.models:
            raise CampaignError(f'emulators names "{model}", which is not a model. {hint(model, system.models)}')
        if unknown := [key for key in own if key not in EMULATOR_KEYS]:
            raise CampaignError(f'Model "{model}" has no setting "{unknown[0]}". {hint(unknown[0], EMULATOR_KEYS)}')
    for model in system.models.values():
        emulated = [k for k, name in enumerate(model.inputs) if name in system.producers]
        try:
            GaSP.check(model.inputs, uncertain=emulated, **for_model(settings, model.name))
        except EmulationError as error:
            raise CampaignError(f'Model "{model.name}": {error}') from None
    return settings


def for_model(settings: Mapping[str, Any], model: str) -> dict[str, Any]:
    """The arguments of GaSP.fit for this model."""
    return {key: settings[key] for key in EMULATOR_KEYS} | settings["emulators"].get(model, {})


def coupling_ranges(system: System, given: Mapping[str, Any]) -> dict[str, Input]:
    """The user's ranges for an independent design."""
    ranges = {}
    for name in (name for model in system.models.values() for name in model.inputs if name in system.producers):
        try:
            ranges[name] = Input(*given[name])
        except (KeyError, TypeError, DefinitionError):
            raise CampaignError(f'An independent design needs a range (low, high) for "{name}".') from None
    return ranges


def warn_of_changes(stored: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    for key, value in given.items():
        if value != stored[key]:
            log.warning(
                "This campaign began with %s=%r and keeps it; %r is ignored. To change it, export the runs "
                "and import them into a new folder.", key, stored[key], value,
            )  # fmt: skip


def check_same_system(stored: Mapping[str, Any], system: System, folder: object) -> None:
    """Refuse a system whose runs would not mean the same as those recorded."""

    def facts(description: Mapping[str, Any]) -> dict[str, Any]:
        found = {"the list of outputs": ", ".join(sorted(description["outputs"]))}
        for name, span in description["inputs"].items():
            found[f'input "{name}"'] = f"{span['low']!r} to {span['high']!r}" + (" (log)" if span["log"] else "")
        for name, model in description["models"].items():
            held = [f"{key}={value:.9g}" for key, value in sorted(model["constants"].items())]
            found[f'model "{name}"'] = (
                f"{', '.join(sorted(model['inputs']) + held)} -> {', '.join(sorted(model['outputs']))}"
            )
        return found

    before, now = facts(stored), facts(system.describe())
    changes = [
        f"{key} was {before.get(key, 'absent')} and is now {now.get(key, 'absent')}"
        for key in {**before, **now}
        if before.get(key) != now.get(key)
    ]
    if changes:
        raise CampaignError(f"{folder} holds a campaign on another system: {'; '.join(changes[:4])}. Use a new folder.")


@dataclass(frozen=True, slots=True)
class Limits:
    budget: int | None = None
    max_cost: float | None = None
    max_seconds: float | None = None
    target_error: float | None = None
    until: Callable[[], bool] | None = None

    def __post_init__(self) -> None:
        if self.budget is not None:
            object.__setattr__(self, "budget", whole("budget", self.budget, 0))
        for name in ("max_cost", "max_seconds", "target_error"):
            if (value := getattr(self, name)) is not None:
                if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
                    raise CampaignError(f"{name} must be a positive number, not {value!r}.")
                object.__setattr__(self, name, float(value))

    def stored(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in ("budget", "max_cost", "max_seconds", "target_error")}
        return {name: value for name, value in values.items() if value is not None}
