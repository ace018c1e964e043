"""Recognising a table whose headings are from before an amendment renamed the variables.

After two names are swapped, such a table still has every column, and would be misread without a sign.

An amendment is a recorded change to the system or the settings.
"""

from collections.abc import Iterator, Mapping

from ..._errors import CampaignError, log
from ..._record import Identities, Identity, ImportedRun, State, match_runs
from ..._stored import Inputs, Succeeded
from ..._tables import Table
from .._rows import NO_RESULT, status_at, values_at
from ._formula_columns import with_formulas_worked_out

Naming = Mapping[str, Mapping[str, str]]  # for each model, the heading of each of its variables


def _present_naming(state: State) -> Naming:
    return {
        name: {variable: variable for variable in (*model.inputs, *model.outputs)}
        for name, model in state.system.models.items()
    }


def _former_namings(state: State) -> Iterator[Naming]:
    """Yield the names that the variables had before each amendment that changed some, the latest first."""
    naming = _present_naming(state)
    called = {name: name for name in naming}  # each model's name at the time
    for amendment in reversed(state.amendments):
        renames = amendment.renames
        old_models = {new: old for old, new in renames.models.items()}
        called = {name: old_models.get(then, then) for name, then in called.items()}
        earlier = {}
        for name, headings in naming.items():
            changes = renames.variables | renames.reads.get(called[name], {})
            old_names = {new: old for old, new in changes.items()}
            earlier[name] = {variable: old_names.get(heading, heading) for variable, heading in headings.items()}
        if earlier != naming:
            naming = earlier
            yield naming


def former_names(state: State) -> dict[str, str]:
    """Return the present name for each name that a variable once had, and that none has now."""
    present = set(state.system.variables)
    return {
        heading: variable
        for naming in _former_namings(state)
        for headings in naming.values()
        for variable, heading in headings.items()
        if heading not in present
    }


def holds_only_renamed_runs(state: State, table: Table, identities: Identities) -> bool:
    """Return whether a table has former names, and only runs that the campaign has. Refuse one that has others too.

    A table has former names if more of its runs are the campaign's when it is read by those.
    """
    namings = list(_former_namings(state))
    if not namings:
        return False
    known_now = _known_runs(state, table, _present_naming(state), identities)
    for naming in namings:
        known = _known_runs(state, table, naming, identities)
        if sum(map(len, known.values())) <= sum(map(len, known_now.values())):
            continue
        changes = {
            f'"{old}" is now "{new}"': None for each in naming.values() for new, old in each.items() if old != new
        }
        finding = f"{table.source} has the names from before an amendment: {', '.join(changes)}."
        if not all(known.values()):
            raise CampaignError(f"{finding} Give its columns their present names.")
        log.warning("%s The campaign has all of its successful runs already.", finding)
        return True
    return False


def _known_runs(state: State, table: Table, naming: Naming, identities: Identities) -> dict[int, list[Identity]]:
    """Return, for each row that holds a successful run under these names, those of its runs that are recorded."""
    system = state.system
    for_formulas = {variable: heading for name in system.formulas for variable, heading in naming[name].items()}
    table = with_formulas_worked_out(system, table, for_formulas)
    distinct: dict[Identity, ImportedRun] = {}
    by_row: dict[int, list[Identity]] = {}
    for index in range(len(table.rows)):
        if status_at(table, index) in (*NO_RESULT, "failed"):
            continue
        for use in system.uses.values():
            simulator = system.simulators[use.simulator]
            headings = {own: naming[use.name][here] for own, here in use.names.items()}
            cells = values_at(table, list(headings.values()), index)
            values: Inputs = {variable: cells[heading] for variable, heading in headings.items() if heading in cells}
            inputs = {variable: values.pop(variable) for variable in simulator.inputs if variable in values}
            if values and len(inputs) == len(simulator.inputs):
                run = ImportedRun(index, simulator.name, inputs, "", Succeeded(values))
                distinct[identities.of(run)] = run
                by_row.setdefault(index, []).append(identities.of(run))
    matches = match_runs(state.runs, list(distinct.values()), identities)
    recorded = {key for key, match in zip(distinct, matches, strict=True) if match}
    return {index: [key for key in keys if key in recorded] for index, keys in by_row.items()}
