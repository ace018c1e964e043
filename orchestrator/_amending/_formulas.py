"""Making the goal and the trends, which name variables in their own text, follow an amendment's renamings.

An amendment is a recorded change to the system or the settings.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

from emulation._support import renamed_formula, renamed_goal
from simulators import System

from .._record import Renames, Settings
from .._stored import JsonObject

# The terms of a trend that name no variable, whatever the variables are called.
_TREND_KEYWORDS = ("constant", "linear")

Trend = list[str] | str


def goal_in_new_names(goal: JsonObject, before: System, names: Renames) -> JsonObject:
    """Return a stored goal that asks the same question of the renamed variables."""
    return renamed_goal(goal, _new_names(before.variables, names.variable))


def with_trends_in_new_names(settings: Settings, before: System, names: Renames) -> Settings:
    """Return settings whose trends are the same functions of the renamed variables. Simulators keep their old names."""
    shared = _renamed_trend(settings.trend, _new_names(before.variables, names.variable))
    emulators = dict(settings.emulators)
    for name, simulator in before.simulators.items():
        own = emulators.get(name, {})
        as_read = _new_names(simulator.inputs, partial(names.read, name))
        trend = _renamed_trend(own.get("trend", settings.trend), as_read)
        if "trend" in own or (name in names.reads and trend != shared):
            emulators[name] = own | {"trend": trend}
    return replace(settings, trend=shared, emulators=emulators)


def _renamed_trend(trend: Trend, new_names: Mapping[str, str]) -> Trend:
    def renamed(term: str) -> str:
        return term if term in _TREND_KEYWORDS else renamed_formula(term, new_names)

    return renamed(trend) if isinstance(trend, str) else [renamed(term) for term in trend]


def _new_names(variables: Iterable[str], new_name: Callable[[str], str]) -> dict[str, str]:
    """Return each variable's new name.

    A variable that gives up its name to another gets one that nothing has. A formula with it is then refused, and does
    not pass for a formula in that other variable.
    """
    renamed = {name: new_name(name) for name in variables}
    taken = {new for old, new in renamed.items() if new != old}
    return {old: f"the former {old}" if new == old and old in taken else new for old, new in renamed.items()}
