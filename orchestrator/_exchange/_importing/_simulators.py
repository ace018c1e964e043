"""Working out from a table's columns which simulators it holds runs of."""

from collections.abc import Collection, Sequence
from difflib import get_close_matches

from simulators import Model, System, hint

from ..._errors import CampaignError
from ..._tables import Table
from .._rows import NO_RESULT, model_named, text_at

# A heading that is this similar to a missing variable's name, by difflib's ratio, is taken for a misspelling of it.
_MISSPELLING_SIMILARITY = 0.75
# That search is slow, so it looks at only this many headings, and this many characters of each.
_MOST_HEADINGS = 1000
_LONGEST_HEADING = 100


def simulators_in(system: System, table: Table, name: str | None, optional: Collection[str]) -> list[Model]:
    """Return the simulators for which the table has every input and output. Refuse a table that has only some.

    `name` is the one simulator that the user has named, if any. The table may lack the `optional` outputs, and the
    simulators are returned without those that it does lack.
    """
    lacking = set(optional) - table.numbers.keys()
    candidates = [_without_outputs(simulator, lacking) for simulator in _candidates(system, table, name)]
    complete = [each for each in candidates if {*each.inputs, *each.outputs} <= table.numbers.keys()]

    _refuse_incomplete(table, candidates, complete)
    if not name:
        absent = [variable for variable in system.variables if variable not in (*table.numbers, *lacking)]
        _refuse_misspelt(table, absent)
    for simulator in complete:
        table.require_scalars(simulator.outputs, simulator.inputs, beside=system.inputs)
    return complete


def _candidates(system: System, table: Table, name: str | None) -> list[Model]:
    """Return the simulators that the table seems to be meant for."""
    if name:
        return [model_named(system, name)]
    if "model" in table.texts:
        return _named_in_rows(system, table)
    simulators = list(system.simulators.values())
    with_outputs = [simulator for simulator in simulators if set(simulator.outputs) & table.numbers.keys()]
    return with_outputs or simulators[:1]  # with none, the refusal names a column of the first


def _named_in_rows(system: System, table: Table) -> list[Model]:
    """Return the simulators that the column "model" names. A row with no result may name one that is gone."""
    labels = table.texts["model"]
    for index, label in enumerate(labels):
        if label not in system.simulators and text_at(table, "status", index).lower() not in NO_RESULT:
            raise CampaignError(
                f'{table.where(index, "model")}: there is no model "{label}". {hint(label, system.simulators)}'
            )
    return [simulator for name, simulator in system.simulators.items() if name in labels]


def _without_outputs(simulator: Model, lacking: set[str]) -> Model:
    """Return a simulator without these outputs, unless that would leave it none."""
    outputs = set(simulator.outputs)
    return simulator.without(outputs & lacking) if outputs - lacking else simulator


def _refuse_incomplete(table: Table, candidates: Sequence[Model], complete: Sequence[Model]) -> None:
    """Refuse a table that lacks a column of a simulator that it is meant for."""
    # A table for one simulator holds its inputs, which may be other simulators' outputs. It is not meant for those.
    inputs = {name for simulator in complete for name in simulator.inputs}
    unexplained = table.numbers.keys() - inputs
    for simulator in candidates:
        is_meant = not complete or "model" in table.texts or unexplained & set(simulator.outputs)
        if is_meant:
            table.require_columns((*simulator.inputs, *simulator.outputs))


def _refuse_misspelt(table: Table, absent: Sequence[str]) -> None:
    """Refuse a table in which an unused heading is much like the name of one of the absent variables."""
    unused = [
        heading[:_LONGEST_HEADING]
        for heading in table.headings[:_MOST_HEADINGS]
        if heading not in table.numbers and not heading.startswith(tuple(table.fields))
    ]
    for name in absent:
        if get_close_matches(name, unused, n=1, cutoff=_MISSPELLING_SIMILARITY):
            table.require_columns([name])
