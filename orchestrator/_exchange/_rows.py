"""What one row of a table says about a run."""

import math
from collections.abc import Sequence

from simulators import Model, System, hint

from .._errors import CampaignError
from .._record import objection
from .._tables import Table

_SUCCESS, _FAILURE = ("", "ok"), ("failed", "fail", "error")
NO_RESULT = ("pending", "abandoned", "withdrawn")


def model_named(system: System, name: str) -> Model:
    if name not in system.models:
        raise CampaignError(f'There is no model "{name}". {hint(name, system.models)}')
    return system.models[name]


def text_at(table: Table, name: str, index: int) -> str:
    return table.texts[name][index] if name in table.texts else ""


def status_at(table: Table, index: int) -> str:
    status = text_at(table, "status", index).lower()
    if status not in (*_SUCCESS, *_FAILURE, *NO_RESULT):
        raise CampaignError(f'{table.where(index, "status")}: "{status}" is not ok, failed, pending or withdrawn.')
    return "failed" if status in _FAILURE else status


def values_at(table: Table, names: Sequence[str], index: int) -> dict[str, float]:
    found = {name: float(table.numbers[name][index]) for name in names if name in table.numbers}
    return {name: value for name, value in found.items() if math.isfinite(value)}


def seconds_at(table: Table, index: int) -> float | None:
    seconds = values_at(table, ("seconds",), index).get("seconds", 0.0)
    return seconds if seconds > 0 else None


def check_inputs(system: System, table: Table, index: int, inputs: dict[str, float]) -> None:
    for name, value in inputs.items():
        if complaint := objection(name, value, system.inputs.get(name)):
            raise CampaignError(f"{table.where(index, name)}: {complaint}")
