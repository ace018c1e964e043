"""The settings that a campaign keeps until it is amended.

A field here is a keyword of `Campaign`, a key of `[campaign]` and an entry in the journal. Describe it in the
docstring of `Campaign`, from which the manual's page of keys is generated.
Its default is what an older journal without it gets. `Settings.of` gives a new campaign its defaults.

Some settings are implied by others unless the user gives them. The journal holds only the values, so a setting that
has its implied value is taken not to have been given.

An amendment is a recorded change to the system or the settings.
"""

import json
import shlex
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, ClassVar

from simulators import Choice, System
from simulators._support import checked_switch

from ..._errors import CampaignError, log
from ..._stored import JsonObject, Stored, from_json_object
from ._options import flag

DEFAULT_SCALE = "linear"

_IMPLIED_BY_KERNEL = ("nugget", "form")
_IMPLIED_BY_KERNEL_OR_RULE = (*_IMPLIED_BY_KERNEL, "polish", "calibrate")

# Under the paper's rule, the other defaults are the paper's too: no polishing and, for a given kernel, no variance
# scaling.
_PAPERS_RULE = "variance"

# The default size of the initial design is the largest of three numbers. This is the least that it can be.
_FEWEST_INITIAL_RUNS = 7
# A GaSP has a length scale for each input, so a simulator gets this many runs more than it has inputs.
_RUNS_BEYOND_INPUTS = 4
# A GaSP learns the effect of a choice's value only from runs that have it, so each value gets this many.
_RUNS_FOR_EACH_CHOICE = 3

GivenSettings = Mapping[str, Any]  # by name, and each of its own field's type
Rename = Callable[[str], str]  # from an old name to the new one


@dataclass(frozen=True, slots=True, kw_only=True)
class EmulatorSettings(Stored):
    """The arguments of `GaSP.fit`. A simulator may have its own value of each."""

    keeps_defaults: ClassVar = True  # so that a later release's defaults change nothing

    kernel: str = flag(
        "NAME",
        "The GPs' kernel (covariance function), such as `matern-2.5` or `squared-exponential`. A new campaign's "
        "default is `auto`, which chooses one for each output.",
        "auto",
    )
    trend: list[str] | str = "constant"
    nugget: float | str | None = None
    form: str = "product"
    prior: str = "jointly-robust"


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings(EmulatorSettings):
    """All of a campaign's settings. The docstring of `Campaign` says what each one does."""

    initial: int = flag(
        "N",
        "How many runs of each model the initial design has. A new campaign's default is at least 7, and grows "
        "with the number of inputs.",
    )
    seed: int = flag("N", "The seed of the design's random numbers. A new campaign's default is 0.", 0)
    rule: str = flag(
        "NAME",
        "How runs are chosen (the acquisition function). `integrated`, a new campaign's default, lowers the average "
        "error most. `variance` runs where the variance is largest.",
        "integrated",
    )
    scale: str = DEFAULT_SCALE  # of every output that declares none
    costs: str = "declared"
    polish: bool = True
    calibrate: bool = True  # whether to apply variance scaling
    covariances: bool = True
    independent: dict[str, list[float]] | None = None
    emulators: dict[str, JsonObject] = field(default_factory=dict)  # the EmulatorSettings that a simulator overrides

    @classmethod
    def of(cls, system: System, given: GivenSettings) -> "Settings":
        """Return the given settings, completed by the defaults that depend on the system or on other settings."""
        settings = cls(**{"initial": _default_initial_runs(system), **given})

        follows_paper = settings.rule == _PAPERS_RULE
        shared = _implied_by_kernel(given)
        implied: JsonObject = {
            "polish": not follows_paper,
            "calibrate": not follows_paper or settings.kernel == "auto",
            **shared,
            "emulators": {},
        }
        for simulator, own in settings.emulators.items():
            own_implied = _implied_by_kernel({**given, **own})
            differing = {key: value for key, value in own_implied.items() if value != shared[key]}
            implied["emulators"][simulator] = differing | own

        implied.update({name: given[name] for name in _SWITCHES if name in given})
        return replace(settings, **implied)

    def for_model(self, model: str | None = None) -> EmulatorSettings:
        """Return the emulator settings of the simulator with this name or, with no name, the campaign's own."""
        shared = {each.name: getattr(self, each.name) for each in fields(EmulatorSettings)}
        own = self.emulators.get(model or "", {})
        return EmulatorSettings(**shared | own)

    def as_dict(self) -> JsonObject:
        """Return what `Campaign.settings` shows. A nugget of None is a setting, but any other None is left out."""
        return {key: value for key, value in asdict(self).items() if value is not None or key == "nugget"}

    def in_words(self) -> dict[str, str]:
        """Return a label and a text for each setting, by which an amendment describes its changes."""
        values = {key: value for key, value in asdict(self).items() if key != "emulators" and value is not None}
        for simulator, own in self.emulators.items():
            values |= {f'{key} of "{simulator}"': value for key, value in own.items()}
        return {f"the setting {key}": _as_text(value) for key, value in values.items()}

    def warn_of_changes(self, given: GivenSettings, folder: object) -> None:
        """Warn of each given setting that differs from these, since only an amendment can change it."""
        for key, value in given.items():
            kept = self._emulators_as_given(value) if key == "emulators" else getattr(self, key)
            if value != kept:
                command = shlex.join(["linkgasp", "amend", str(folder), "--set", f"{key}={_as_text(value)}"])
                log.warning(
                    f"This campaign has {key}={kept!r} and keeps it; {value!r} is ignored. To change it: {command}"
                )

    def amended(self, system: System, given: GivenSettings, simulators: Rename, variables: Rename) -> "Settings":
        """Return these settings with the given ones in force, and whatever follows from those.

        The names of simulators and variables in the other settings are brought up to date.
        """
        kept = self._renamed(system, simulators, variables)
        try:
            typed = from_json_object(Settings, kept | dict(given))
        except ValueError as error:
            raise CampaignError(f"A setting has a value of the wrong type. {error}.") from None
        given = {key: getattr(typed, key) for key in given}

        def is_as_before(key: str) -> bool:
            before = self._emulators_as_given(given[key]) if key == "emulators" else kept[key]
            return given[key] == before

        if all(is_as_before(key) for key in given):
            return Settings(**kept)
        chosen = {**self._chosen_among(kept, system), **given}
        chosen["independent"] = chosen["independent"] or None
        return Settings.of(system, chosen)

    def _renamed(self, system: System, simulators: Rename, variables: Rename) -> JsonObject:
        """Return the settings as a dict under the new names, without those of simulators that have been removed."""
        settings = asdict(self)
        if self.independent:
            settings["independent"] = {variables(name): span for name, span in self.independent.items()}
        emulators = {simulators(name): own for name, own in self.emulators.items()}
        settings["emulators"] = {name: own for name, own in emulators.items() if name in system.simulators}
        return settings

    def _chosen_among(self, settings: JsonObject, system: System) -> JsonObject:
        """Drop the settings that only follow from the present kernel and rule, so that they can follow new ones."""
        implied = asdict(Settings.of(system, {"kernel": self.kernel, "rule": self.rule}))
        chosen = {
            key: value
            for key, value in settings.items()
            if key not in _IMPLIED_BY_KERNEL_OR_RULE or value != implied[key]
        }
        chosen["emulators"] = {name: _without_implied(own) for name, own in chosen["emulators"].items()}
        return chosen

    def _emulators_as_given(self, given: Mapping[str, GivenSettings]) -> dict[str, JsonObject]:
        """Return `emulators` in a form to compare with `given`: what a simulator's kernel implies only if given too."""
        comparable = {}
        for simulator, own in self.emulators.items():
            implied = _IMPLIED_BY_KERNEL if "kernel" in own else ()
            comparable[simulator] = {
                key: value for key, value in own.items() if key not in implied or key in given.get(simulator, {})
            }
        return comparable


_SWITCHES = [setting.name for setting in fields(Settings) if setting.type is bool]


def _default_initial_runs(system: System) -> int:
    most_inputs = max((len(simulator.inputs) for simulator in system.simulators.values()), default=0)
    unordered = [span for span in system.inputs.values() if isinstance(span, Choice) and not span.ordered]
    most_choices = max((len(span.choices) for span in unordered), default=0)
    return max(_FEWEST_INITIAL_RUNS, most_inputs + _RUNS_BEYOND_INPUTS, _RUNS_FOR_EACH_CHOICE * most_choices)


def _implied_by_kernel(given: GivenSettings) -> JsonObject:
    """Return the nugget and the form, unless they are given. They are chosen automatically if the kernel is."""
    not_given = [key for key in _IMPLIED_BY_KERNEL if key not in given]
    if given.get("kernel", "auto") == "auto":
        return dict.fromkeys(not_given, "auto")
    defaults = EmulatorSettings()
    return {key: getattr(defaults, key) for key in not_given}


def _without_implied(own: GivenSettings) -> JsonObject:
    """Return one simulator's settings, without those that only follow from its own kernel."""
    implied = _implied_by_kernel({"kernel": own["kernel"]}) if "kernel" in own else {}
    return {key: value for key, value in own.items() if key not in implied or implied[key] != value}


def _as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def to_stored_form(given: Mapping[str, object]) -> JsonObject:
    """Return the settings that the user gave in the form that the journal holds. None means not given."""
    settings = {key: value for key, value in given.items() if value is not None}
    if callable(settings.get("rule")):
        settings["rule"] = "custom"
    for name in settings.keys() & _SWITCHES:
        settings[name] = checked_switch(name, settings[name], CampaignError)
    return plain_values(settings)


def plain_values(given: Mapping[str, object]) -> JsonObject:
    """Return these values as the types of JSON, without those that are None."""
    return {key: _plain(value) for key, value in given.items() if value is not None}


def _plain(value: object) -> object:
    """Convert mappings, tuples and NumPy's values to the types of JSON."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if callable(value):
        raise CampaignError('A campaign cannot store a function as a setting. Write a trend as a formula: "sin(x)".')
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return value
