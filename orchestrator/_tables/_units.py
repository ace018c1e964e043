"""Refusing values that a table gives in other units than their variables have. Nothing is ever converted."""

from collections.abc import Mapping

from simulators._support import same_unit

from .._errors import CampaignError
from ._exported import DEFINITION, definitions_in
from ._table import Table


def why_other_units(table: Table, declared: Mapping[str, str], exported: Mapping[str, str]) -> str | None:
    """Say which variable the table has in another unit than the `declared` one, if any.

    `exported` holds the units in an export's definition. A column's own unit outranks that, since whoever converts a
    column can say so there.
    """
    for name, unit in declared.items():
        given = table.units.get(name) or exported.get(name)
        if name in table.numbers and unit and given and not same_unit(given, unit):
            way_out = "Convert the values, or declare the unit as the table has it."
            if not table.units.get(name):
                way_out = f'Convert the values, then head the column "{name} [{unit}]" or delete "{DEFINITION}".'
            return f'It has "{name}" in {given}, not {unit}. {way_out}'
    return None


def require_units(table: Table, declared: Mapping[str, str]) -> None:
    """Refuse a table that has any of these variables in another unit than the one given here."""
    definitions = {id(definition): definition for definition in definitions_in(table) if definition}
    for exported in [{}, *(definition.units for definition in definitions.values())]:
        reason = why_other_units(table, declared, exported)
        if reason:
            raise CampaignError(f"{table.source} cannot be used. {reason}")
