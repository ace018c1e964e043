"""Working out which simulators each row of a table holds runs of: by its definition, or else by the columns."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches

from simulators import Model, System, hint

from ..._errors import CampaignError, log
from ..._record import State
from ..._tables import Table, definitions_in, require_units
from .._rows import NO_RESULT, status_at, text_at
from ._chosen_inputs import check_made_and_not_chosen, doubt, exporter_of, is_bare_export
from ._counterparts import Counterparts, Taker
from ._places import place_named, places_of, read_through_formulas
from ._source import Source
from ._warnings import warn_of_unused_columns

# A heading that is this similar to a missing variable's name, by difflib's ratio, is taken for a misspelling of it.
_MISSPELLING_SIMILARITY = 0.75
# That search is slow, so it looks at only this many headings, and this many characters of each.
_MOST_HEADINGS = 1000
_LONGEST_HEADING = 100


def takers_by_row(state: State, table: Table, name: str | None, origin: Source) -> dict[int, list[Taker]]:
    """Return the simulators that take a run from each row with a result, by the row's index.

    `name` is the one simulator that the user has named, if any. `origin` is what the table was read from.
    """
    named = place_named(state.system, name) if name else None
    definitions = definitions_in(table)
    rows = [index for index in range(len(table.rows)) if status_at(table, index) not in NO_RESULT]
    with_results = set(rows)
    described = {index: each for index, each in enumerate(definitions) if each and index in with_results}
    plain = [index for index in rows if index not in described]
    table.require_known_choices(plain)

    takers = Counterparts(state, table, named, origin).takers(described, are_all_rows=not plain)
    takers |= {index: [] for index in _at_other_choices(table, takers, are_all_rows=not plain)}
    if plain or not any(definitions):
        # Rows that were added to the export of one model need not repeat its name.
        exported = {taker.simulator.name for each in takers.values() for taker in each}
        default = exported.pop() if len(exported) == 1 else ""
        labels = {index: text_at(table, "model", index) or default for index in plain}
        everyone = [Taker(simulator) for simulator in _simulators_in(state, table, named, labels, origin)]
        by_label = {taker.simulator.name: [taker] for taker in everyone} | {"": everyone}
        takers |= {index: by_label.get(label, []) for index, label in labels.items()}
    return {index: takers[index] for index in rows}


def _at_other_choices(table: Table, takers: Mapping[int, Sequence[Taker]], *, are_all_rows: bool) -> list[int]:
    """Return the exported rows whose choices this campaign lacks, with a warning. Refuse a table of only such."""
    taken = [index for index, own in takers.items() if own]
    others = [index for index in taken if index in table.unknown_choices]
    if not others:
        return []
    name, cell = table.unknown_choices[others[0]]
    example = f'{name} = "{cell[:40]}"'
    if are_all_rows and others == taken:
        raise CampaignError(
            f"{table.source} has no runs to import. All are at choices that this campaign does not have, such as "
            f"{example}."
        )
    message = "%d runs in %s are left out, because they are at choices that this campaign does not have, such as %s."
    log.warning(message, len(others), table.source, example)
    return others


def _simulators_in(
    state: State, table: Table, named: Model | None, labels: Mapping[int, str], origin: Source
) -> list[Model]:
    """Return the simulators for which the table has every input and output. Refuse a table that has only some.

    `labels` has what the rows in question say in the column "model". The table may lack outputs that amendments have
    added, and the simulators are returned without those.
    """
    system = state.system
    optional = set(state.added)
    if "revision" in table.headings:  # it is an export, which has no column for a field that no run has given yet
        optional.update(system.fields)
    lacking = optional - table.numbers.keys()
    candidates = [_without_outputs(simulator, lacking) for simulator in _candidates(system, table, named, labels)]
    complete = _complete(table, candidates)

    _refuse_incomplete(system, table, candidates, complete)
    if not named:
        absent = [variable for variable in system.variables if variable not in (*table.numbers, *lacking)]
        _refuse_misspelt(table, absent)
    for simulator in complete:
        # A constant or a seed may be one of the axes of a grid.
        given = [*simulator.inputs, *simulator.constants, *([simulator.seed] if simulator.seed else [])]
        table.require_scalars(simulator.outputs, given, beside=system.inputs)
        require_units(table, {name: system.unit_of(name) for name in (*simulator.inputs, *simulator.outputs)})

    if is_bare_export(table, origin):
        possible = _complete(table, [_without_outputs(each, lacking) for each in system.simulators.values()])
        complete = [_exporter(system, table, possible, complete[0] if named else None)]
    elif not (named or "model" in table.texts):
        check_made_and_not_chosen(state, table, complete)
    warn_of_unused_columns(table)
    return complete


def _complete(table: Table, simulators: Sequence[Model]) -> list[Model]:
    return [each for each in simulators if {*each.inputs, *each.outputs} <= table.numbers.keys()]


def _exporter(system: System, table: Table, possible: Sequence[Model], named: Model | None) -> Model:
    """Return the one simulator that takes the runs of an export which names none."""
    exporter = exporter_of(system, table, possible)
    if named is None:
        if exporter is None:
            raise doubt(table, possible, "since it is an export of one model that does not say which")
        return exporter
    if exporter and set(named.outputs) & set(exporter.inputs):
        raise CampaignError(
            f'{table.source} is an export of "{exporter.name}", whose inputs were chosen, and not made by '
            f'"{named.name}". Import it with --model {exporter.name}.'
        )
    return named


def _candidates(system: System, table: Table, named: Model | None, labels: Mapping[int, str]) -> list[Model]:
    """Return the simulators that the table seems to be meant for."""
    if named:
        return [named]
    places = places_of(system)
    if "model" in table.texts:
        for index, label in labels.items():
            if label not in system.models:
                raise CampaignError(
                    f'{table.where(index, "model")}: there is no model "{label}". {hint(label, places)}'
                )
        in_rows = set(labels.values())
        for name in [name for name in system.formulas if name in in_rows]:
            log.warning('Model "%s" is exact, and takes no runs. Its rows in %s are passed over.', name, table.source)
        return [simulator for name, simulator in places.items() if name in in_rows]
    simulators = list(places.values())
    with_outputs = [simulator for simulator in simulators if set(simulator.outputs) & table.numbers.keys()]
    return with_outputs or simulators[:1]  # with none, the refusal names a column of the first


def _without_outputs(simulator: Model, lacking: set[str]) -> Model:
    """Return a simulator without these outputs, unless that would leave it none."""
    outputs = set(simulator.outputs)
    return simulator.without(outputs & lacking) if outputs - lacking else simulator


def _refuse_incomplete(system: System, table: Table, candidates: Sequence[Model], complete: Sequence[Model]) -> None:
    """Refuse a table that lacks a column of a simulator that it is meant for."""
    # A table for one simulator holds its inputs, which may be other simulators' outputs. It is not meant for those.
    inputs = {name for simulator in complete for name in read_through_formulas(system, simulator)}
    unexplained = table.numbers.keys() - inputs
    for simulator in candidates:
        is_meant = not complete or "model" in table.texts or unexplained & set(simulator.outputs)
        if is_meant:
            _require_values_of_formulas(system, table, simulator)
            table.require_columns((*simulator.inputs, *simulator.outputs))


def _require_values_of_formulas(system: System, table: Table, simulator: Model) -> None:
    """Refuse a table that neither has an input which a formula makes, nor lets it be worked out."""
    for name in simulator.inputs:
        formula = system.formulas.get(system.producers.get(name, ""))
        if formula and name not in table.numbers:
            absent = ", ".join(f'"{each}"' for each in formula.inputs if each not in table.numbers)
            raise CampaignError(
                f'{table.source} has no column "{name}", which "{simulator.name}" reads. Add that column, or '
                f'{absent or "values"} for the formula of "{formula.name}" to work it out from.'
            )


def _refuse_misspelt(table: Table, absent: Sequence[str]) -> None:
    """Refuse a table in which an unused heading is much like the name of one of the absent variables."""
    unused = [
        heading[:_LONGEST_HEADING]
        for heading in table.headings[:_MOST_HEADINGS]
        if heading not in table.numbers and heading not in table.texts and not heading.startswith(tuple(table.fields))
    ]
    for name in absent:
        if get_close_matches(name, unused, n=1, cutoff=_MISSPELLING_SIMILARITY):
            table.require_columns([name])
