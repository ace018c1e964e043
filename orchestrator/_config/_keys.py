"""The tables of a campaign file, with their keys and types.

The manual's page of keys is generated from these tables. A key that is also a keyword in Python is described in the
docstring of the class that takes it. Any other key is described here.
"""

from typing import Any

from pydantic import ConfigDict, Field

from .._record import EmulatorSettings, Limits, Settings
from ._schema import StrictTable, Table, table_of

Names = list[str] | str  # a single name needs no brackets


class FileTables(Table):
    """The file's top level. Each of its tables is checked by itself, so that an error can name it."""

    system: dict[str, Any] = {}
    inputs: dict[str, Any] = {}
    variables: dict[str, Any] = {}
    models: dict[str, dict[str, Any]] = {}
    campaign: dict[str, Any] = {}
    cluster: dict[str, Any] | None = None
    goal: dict[str, Any] = {}


class SystemTable(StrictTable):
    load: str | None = Field(
        default=None,
        description='A whole system to use: the name of a built-in or registered system, or `"file.py:name"` for a '
        "`System` in a Python file. The file then has no `[inputs]`, `outputs` or `guesses`, and a `[models.NAME]` "
        "table may hold only the model's GP settings.",
    )
    outputs: Names | None = None
    guesses: dict[str, float | bool | str | list[Any]] = {}
    constraints: Names = []
    cut: list[str] | dict[str, float | bool | str] = Field(
        default=[],
        description="Variables to hold at fixed values where they pass between models, which opens a feedback loop. "
        "With a list of names, each is held at its value for the centre of the inputs' ranges. A mapping such as "
        "`{ w = 1.5 }` gives the values. By default nothing is cut.",
    )


class InputTable(StrictTable):
    low: float
    high: float
    log: bool = False
    integer: bool = False
    periodic: bool = False
    unit: str = ""


class ChoiceTable(StrictTable):
    choices: list[Any]
    ordered: bool = False
    log: bool = False
    unit: str = ""


class VariableTable(StrictTable):
    scale: str | None = None
    unit: str = ""
    dims: Names = []
    coords: dict[str, list[Any]] | None = None
    coord_units: dict[str, str] | None = None
    calendars: dict[str, str] | None = None
    low: float | None = None
    high: float | None = None
    integer: bool = False
    choices: list[Any] | None = None
    regime: str | None = None
    jumps: bool = False
    period: float | None = None


EmulatorKeys = table_of(EmulatorSettings)


class ModelTable(EmulatorKeys):  # type: ignore[misc, valid-type]
    """A model's own keys and its emulator's. Any other key is passed to its adapter, which checks it."""

    model_config = ConfigDict(extra="allow")

    inputs: Names | None = None
    outputs: Names = []
    formula: dict[str, str] | None = Field(
        default=None,
        description='The text of each of the model\'s outputs, such as `{ usage = "stress / strength" }`, in place of '
        "a simulator. Such a model is [exact](../guides/formulas.md), and takes no runs. Its `inputs` and `outputs` "
        "follow from the text.",
    )
    exact: bool = False
    same_as: str | None = None
    cost: float | None = None
    timeout: float | None = None
    isolate: bool = True
    threads: int = 1
    resources: dict[str, float] = {}
    constants: dict[str, bool | int | float | str] = {}
    seed: str | None = None
    cores: int | None = None
    parallel: int | None = None


class SimulatorTable(ModelTable):
    """The table of a model that has no formula to take its outputs from."""

    outputs: Names


class CampaignTable(table_of(Settings, Limits, without=["emulators"])):  # type: ignore[misc]
    """Every setting and limit. Each model's own emulator settings stand in that model's table instead."""

    directory: str | None = Field(
        default=None,
        description="The campaign's folder, which holds its record and its runs' files. The default is `runs/NAME` "
        "beside the file `NAME.toml`. The flag `--dir` overrides it.",
    )
    candidates: int | str | None = None
    parallel: int | None = None
    retries: int | None = None
