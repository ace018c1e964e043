"""A System, from a campaign file's [system], [inputs], [variables] and [models] tables."""

from pathlib import Path

from simulators import Choice, DefinitionError, Formula, Input, Model, System, Variable, hint, load

from .._errors import CampaignError
from .._toml import TomlTable
from ._adapters import adapter_from, keys_claimed_by_adapter
from ._keys import (
    ChoiceTable,
    EmulatorKeys,
    FileTables,
    InputTable,
    ModelTable,
    SimulatorTable,
    SystemTable,
    VariableTable,
)
from ._schema import Table, validate_table

EmulatorSettingsByModel = dict[str, TomlTable]


def system_from(tables: FileTables, home: Path) -> tuple[System, EmulatorSettingsByModel]:
    """The file's system, and the emulator settings of those models that have their own."""
    table = validate_table(SystemTable, tables.system, "system")
    variables = {name: _variable(name, given) for name, given in tables.variables.items()}
    constraints = [table.constraints] if isinstance(table.constraints, str) else table.constraints
    model_tables: dict[str, Table] = {}

    if table.load:
        if tables.inputs or table.outputs or table.guesses:
            raise CampaignError(
                "system.load brings its own inputs, outputs and guesses. "
                "Remove [inputs], system.outputs and system.guesses from the file, or remove system.load."
            )
        system = load(table.load, home=home)
        if variables or constraints:
            system = system.declaring(variables, constraints)
        for name, given in tables.models.items():
            model_tables[name] = validate_table(EmulatorKeys, given, f"models.{name}")
    else:
        if not tables.inputs or not tables.models:
            raise CampaignError(
                "A campaign file needs an [inputs] table and a [models.NAME] table. `linkgasp init` writes an example."
            )
        models = []
        for name, given in tables.models.items():
            model, model_tables[name] = _model(name, given, home)
            models.append(model)
        inputs = {name: _input(name, given) for name, given in tables.inputs.items()}
        system = System(
            inputs, models, table.outputs, guesses=table.guesses, variables=variables, constraints=constraints
        )

    if table.cut:
        system = system.cut(table.cut)
    return system, _emulator_settings(model_tables)


def _emulator_settings(model_tables: dict[str, Table]) -> EmulatorSettingsByModel:
    by_model = {}
    for name, table in model_tables.items():
        settings = table.model_dump(include=set(EmulatorKeys.model_fields), exclude_none=True)
        if settings:
            by_model[name] = settings
    return by_model


def _model(name: str, given: TomlTable, home: Path) -> tuple[Model, ModelTable]:
    where = f"models.{name}"
    claimed = keys_claimed_by_adapter(given)
    if isinstance(given.get("formula"), str):
        raise CampaignError(f'{where}.formula must name each output, as in formula = {{ area = "width * height" }}.')
    own = {key: value for key, value in given.items() if key not in claimed}
    # A misspelt "formula" counts too, so that the error is about that key and not about missing outputs.
    needs_no_outputs = any(hint(key, ["formula"]).startswith("Did") for key in given)
    table: ModelTable = validate_table(ModelTable if needs_no_outputs else SimulatorTable, own, where)
    adapter = adapter_from((table.model_extra or {}) | claimed, where, home)
    keywords = table.model_dump(include=ModelTable.model_fields.keys() - {"formula", *EmulatorKeys.model_fields})
    if table.formula is None:
        return Model(name, adapter, **keywords), table

    if adapter is not None:
        raise CampaignError(f"{where} has both a formula and a simulator. Remove one of them.")
    try:
        formula = Formula(table.formula)
    except DefinitionError as error:
        raise CampaignError(f"{where}.formula: {error}") from None
    return Model(name, formula, **keywords), table


def _input(name: str, given: object) -> Input | Choice:
    where = f"inputs.{name}"
    if isinstance(given, list) and len(given) == 2 and not any(isinstance(end, str | bool) for end in given):
        given = {"low": given[0], "high": given[1]}
    if not isinstance(given, dict):
        raise CampaignError(
            f"{where} should be [low, high], {{ low = 1, high = 2, log = true }} or {{ choices = [...] }}."
        )
    try:
        if "choices" in given:
            return Choice(**validate_table(ChoiceTable, given, where).model_dump())
        return Input(**validate_table(InputTable, given, where).model_dump())
    except DefinitionError as error:
        raise CampaignError(f"{where}: {error}") from None


def _variable(name: str, given: object) -> Variable:
    where = f"variables.{name}"
    if not isinstance(given, dict):
        raise CampaignError(f'{where} should be a table, such as {{ scale = "log", unit = "s" }}.')
    try:
        return Variable(**validate_table(VariableTable, given, where).model_dump())
    except DefinitionError as error:
        raise CampaignError(f"{where}: {error}") from None
