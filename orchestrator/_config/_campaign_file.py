"""The campaign file: TOML in, a System and its settings out."""

import contextlib
import inspect
import os
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from simulators import Choice, DefinitionError, Input, Model, System, Variable, adapters, hint, load, systems

from .._errors import CampaignError
from .._record import EmulatorSettings, Limits, Settings
from .._tables import read_field, read_sample
from .._toml import directory_in, tables_of
from ._cluster_table import TLSFiles, cluster_table
from ._schema import StrictTable, Table, table_of, validated

RUN_OPTIONS = (*(limit.name for limit in fields(Limits)), "parallel", "retries")

Names = list[str] | str
EmulatorKeys = table_of(EmulatorSettings)


class InputTable(StrictTable):
    low: float
    high: float
    log: bool = False
    integer: bool = False
    unit: str = ""


class ChoiceTable(StrictTable):
    choices: list[Any]
    unit: str = ""


class VariableTable(StrictTable):
    scale: str | None = None
    unit: str = ""
    dims: Names = []
    coords: dict[str, list[Any]] | None = None


class ModelTable(EmulatorKeys):  # type: ignore[misc, valid-type]
    model_config = ConfigDict(extra="allow")  # the rest are the adapter's

    inputs: Names | None = None
    outputs: Names
    cost: float | None = None
    timeout: float | None = None
    isolate: bool = True
    threads: int = 1
    resources: dict[str, float] = {}
    constants: dict[str, bool | int | float | str] = {}
    seed: str | None = None
    cores: int | None = None
    parallel: int | None = None


class CampaignTable(table_of(Settings, Limits, without=["emulators"])):  # type: ignore[misc]
    directory: str | None = None
    candidates: int | str | None = None
    parallel: int | None = None
    retries: int | None = None


class SystemTable(StrictTable):
    load: str | None = None
    outputs: Names | None = None
    guesses: dict[str, float | list[Any]] = {}
    constraints: Names = []
    cut: list[str] | dict[str, float] = []


class FileTables(Table):
    system: dict[str, Any] = {}
    inputs: dict[str, Any] = {}
    variables: dict[str, Any] = {}
    models: dict[str, dict[str, Any]] = {}
    campaign: dict[str, Any] = {}
    cluster: dict[str, Any] | None = None
    goal: dict[str, Any] = {}


@dataclass(frozen=True, slots=True)
class Plan:
    """A system, with everything that a file says about its campaign."""

    source: str
    system: System
    directory: Path
    settings: dict[str, Any]  # keywords for Campaign
    run_options: dict[str, Any]  # and for its `run`


def _input(name: str, given: Any) -> Input | Choice:
    if isinstance(given, list) and len(given) == 2 and not any(isinstance(end, str | bool) for end in given):
        given = dict(zip(("low", "high"), given, strict=True))
    if not isinstance(given, dict):
        raise CampaignError(
            f"inputs.{name} should be [low, high], {{ low = 1, high = 2, log = true }} or {{ choices = [...] }}."
        )
    try:
        if "choices" in given:
            return Choice(**validated(ChoiceTable, given, f"inputs.{name}").model_dump())
        return Input(**validated(InputTable, given, f"inputs.{name}").model_dump())
    except DefinitionError as error:
        raise CampaignError(f"inputs.{name}: {error}") from None


def _variable(name: str, given: Any) -> Variable:
    if not isinstance(given, dict):
        raise CampaignError(f'variables.{name} should be a table, such as {{ scale = "log", unit = "s" }}.')
    try:
        return Variable(**validated(VariableTable, given, f"variables.{name}").model_dump())
    except DefinitionError as error:
        raise CampaignError(f"variables.{name}: {error}") from None


def _adapter(key: str, options: dict[str, Any], home: Path) -> Any:
    known = adapters()
    kinds = [name for name in options if name in known]
    if len(kinds) > 1:
        raise CampaignError(f"{key} has both {kinds[0]} and {kinds[1]}. A model has one simulator.")
    factory = known[kinds[0]]() if kinds else None
    first, *rest = inspect.signature(factory).parameters.values() if factory else [None]
    parameters = {parameter.name: parameter for parameter in rest if parameter}
    open_ended = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    for name, value in options.items():
        parameter = first if name in kinds else parameters.get(name)
        if (parameter is None and not open_ended) or name == "home":
            choices = [*ModelTable.model_fields, *known, *parameters.keys() - {"home"}]
            raise CampaignError(f"{key}.{name} is not a known key. {hint(name, choices)}")
        if parameter and parameter.annotation is not parameter.empty and not isinstance(parameter.annotation, str):
            try:
                TypeAdapter(parameter.annotation).validate_python(value)
            except ValidationError as error:
                problem = error.errors()[-1]["msg"].replace("Input should", "it should")
                raise CampaignError(f"{key}.{name}: {problem}, but is {value!r}.") from None
    if factory is None:
        return None
    arguments = {name: value for name, value in options.items() if name not in kinds}
    try:
        return factory(options[kinds[0]], **arguments, **({"home": home} if "home" in parameters else {}))
    except DefinitionError as error:
        raise CampaignError(f"{key}.{kinds[0]}: {error}") from None


def _claimed_by_adapter(given: dict[str, Any]) -> dict[str, Any]:
    """Keys that release 0.1 passed to any adapter. One from another package that takes them still gets them."""
    if not (newer := given.keys() & {"seed", "cores", "parallel"}):
        return {}
    taken = (inspect.signature(factory()).parameters for kind, factory in adapters().items() if kind in given)
    return {key: given[key] for parameters in taken for key in newer if key in parameters}


def _system(tables: FileTables, home: Path) -> tuple[System, dict[str, Any]]:
    """The system, and each model's own emulator settings."""
    table = validated(SystemTable, tables.system, "system")
    variables = {name: _variable(name, given) for name, given in tables.variables.items()}
    constraints = [table.constraints] if isinstance(table.constraints, str) else table.constraints
    if table.load:
        if tables.inputs or table.outputs or table.guesses:
            raise CampaignError("system.load names a whole system, so the file gives no inputs, outputs or guesses.")
        system = load(table.load, home=home)
        if variables or constraints:
            system = system.declaring(variables, constraints)
        own = {name: validated(EmulatorKeys, given, f"models.{name}") for name, given in tables.models.items()}
    else:
        if not tables.inputs or not tables.models:
            raise CampaignError(
                "It needs an [inputs] table and a [models.NAME] table. `linkgasp init` writes an example."
            )
        own, models = {}, []
        for name, given in tables.models.items():
            claimed = _claimed_by_adapter(given)
            rest = {key: value for key, value in given.items() if key not in claimed}
            own[name] = entry = validated(ModelTable, rest, f"models.{name}")
            options = entry.model_dump(include=ModelTable.model_fields.keys() - EmulatorKeys.model_fields.keys())
            models.append(Model(name, _adapter(f"models.{name}", (entry.model_extra or {}) | claimed, home), **options))
        inputs = {name: _input(name, given) for name, given in tables.inputs.items()}
        system = System(
            inputs, models, table.outputs, guesses=table.guesses, variables=variables, constraints=constraints
        )
    settings = {
        name: keys.model_dump(include=set(EmulatorKeys.model_fields), exclude_none=True) for name, keys in own.items()
    }
    return system.cut(table.cut) if table.cut else system, {name: keys for name, keys in settings.items() if keys}


def _goal(given: dict[str, Any], system: System, home: Path) -> dict[str, Any]:
    """With any files read: an observed field's, and a sample of the inputs."""
    goal = dict(given)
    for key in (key for key in ("observed", "error", "discrepancy") if isinstance(given.get(key), dict)):
        files = {name: home / v for name, v in given[key].items() if isinstance(v, str) and name in system.fields}
        goal[key] = given[key] | {
            name: read_field(str(path), name, system.fields[name]) for name, path in files.items()
        }
    if "sample" in goal:
        if not (isinstance(file := goal.pop("sample"), str) and isinstance(laws := goal.get("laws", {}), dict)):
            raise CampaignError("goal.sample names a table of inputs, and goal.laws is a table of its own.")
        choices = {name: span.choices for name, span in system.inputs.items() if isinstance(span, Choice)}
        goal["laws"] = read_sample(home / file, list(system.inputs), choices) | laws
    return goal


def _cluster(given: dict[str, Any], home: Path) -> dict[str, Any]:
    table = cluster_table(given)
    if isinstance(table.tls, TLSFiles):
        given = given | {"tls": {key: str(home / os.path.expanduser(path)) for key, path in table.tls}}
    return given | (
        {"scheduler_file": str(home / os.path.expanduser(table.scheduler_file))} if table.scheduler_file else {}
    )


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[tuple[FileTables, dict[str, Any], Path]]:
    """The file's tables, its campaign's keys and its folder."""
    with tables_of(path) as plain:
        tables = validated(FileTables, plain, "")
        given = validated(CampaignTable, tables.campaign, "campaign").model_dump(exclude_none=True)
        yield tables, given, directory_in(path, given.pop("directory", None))


def directory_of(path: Path) -> Path:
    """Where a campaign file keeps its campaign. None of the file's code is run."""
    with _reading(path) as (_, _, directory):
        return directory


def read_campaign_file(path: Path) -> Plan:
    home = path.absolute().parent
    with _reading(path) as (tables, given, directory):
        options = {key: given.pop(key) for key in RUN_OPTIONS if key in given}
        if tables.cluster is not None:
            options["cluster"] = _cluster(tables.cluster, home)
        system, emulators = _system(tables, home)
        given["goal"] = _goal(tables.goal, system, home)
    if isinstance(given.get("candidates"), str):
        given["candidates"] = home / given["candidates"]
    return Plan(str(path), system, directory, given | ({"emulators": emulators} if emulators else {}), options)


def read_plan(name: str) -> Plan:
    """A campaign file, a registered system, or "file.py:system"."""
    if name.endswith(".toml") or (os.path.isfile(name) and not name.endswith(".py")):
        return read_campaign_file(Path(name))
    if name.endswith(".py") or (os.path.isdir(name) and name not in systems()):
        raise CampaignError(f'{name} is not a system. Give a campaign file, a built-in system, or "file.py:name".')
    return Plan(name, load(name), Path("runs", name.rpartition(":")[2]), {}, {})
