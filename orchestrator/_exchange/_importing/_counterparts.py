"""Finding which of a campaign's simulators an export's runs belong to, from the definitions that it carries.

A simulator's counterpart makes some of the same outputs, whatever its name. An export may have been edited since it
was written, so a name in a definition counts only while the table still has that column.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from simulators import Choice, Model, System
from simulators._support import WantedNames

from ..._errors import CampaignError, log
from ..._record import State, constant_text, is_same_constant, why_unusable
from ..._stored import Scalar
from ..._tables import Definition, Table, require_units, why_other_units
from .._constants import constants_at, shows_constant
from .._rows import headings_of_cells, status_at, text_at
from ._places import places_of
from ._source import Source


class Taker(NamedTuple):
    """A model, from `places_of`, that takes a run from a row. The definition is the row's, under our names."""

    simulator: Model
    definition: Definition | None = None


class Counterparts:
    """Matches the described rows of one table to a campaign's simulators.

    From a folder, a counterpart is refused if it has a constant which the other side lacks. From a table that is only
    warned of, as a table that is made by hand need not give the constants at all.
    """

    def __init__(self, state: State, table: Table, named: Model | None, origin: Source) -> None:
        self._state = state
        self._table = table
        self._named = named
        self._places = places_of(state.system)
        self._wanted = [named] if named else list(self._places.values())
        self._is_folder = origin.is_folder
        self._distinct_cells = cache(origin.distinct_cells)
        self._is_of_one_model = len(set(table.texts.get("model", ()))) <= 1
        self._warnings: dict[str, None] = {}
        self._refusals: dict[str, None] = {}
        self._has_own_rows = False  # whether some rows are left out that this campaign could itself have exported

    def takers(self, definitions: dict[int, Definition], *, are_all_rows: bool) -> dict[int, list[Taker]]:
        """Return the takers of the rows with these indices. Warn of rows with none, and refuse a table of only such."""
        groups = defaultdict(list)
        for index, definition in definitions.items():
            groups[text_at(self._table, "model", index), id(definition)].append(index)

        names = {name for rows in groups.values() for name in _variables_of(definitions[rows[0]])}
        mistaken = headings_of_cells(self._table, sorted(names))
        if mistaken:
            raise CampaignError(
                f'{self._table.source} has a variable "{mistaken[0]}", which would be taken here for a cell of a '
                "field. Delete that column, or import a .nc export."
            )

        named = self._named
        if named and named.same_as and not any(self._has_values(name, list(definitions)) for name in named.outputs):
            self._wanted.append(self._places[named.same_as])  # an export has a shared simulator's runs under its names

        found: dict[int, list[Taker]] = {}
        for (label, _), rows in groups.items():
            found |= dict.fromkeys(rows, self._takers_of(label, definitions[rows[0]], rows))
        if found and are_all_rows and not any(found.values()) and not self._has_own_rows:
            raise CampaignError(next(iter(self._refusals), None) or lack_of_a_maker(self._named, self._table.source))
        for warning in (*self._refusals, *self._warnings):
            log.warning("%s", warning)
        return found

    def _takers_of(self, label: str, definition: Definition, rows: Sequence[int]) -> list[Taker]:
        system = self._state.system
        source = self._table.source
        theirs = _under_our_names(definition, system)
        wanted = self._wanted
        joined = {ours.name: ours for ours in wanted if self._was_joined_on(ours, label, theirs, rows)}
        counterparts = [
            ours for ours in wanted if ours.name not in joined and self._is_counterpart(ours, label, theirs, rows)
        ]
        if not (counterparts or joined or self._named):
            outputs = ", ".join(theirs.outputs)
            is_exact = all(system.producers.get(name) in system.formulas for name in theirs.outputs)
            finding = f"a formula makes {outputs} here" if is_exact else f"no model here makes {outputs} as it does"
            self._refusals[f'{source} has runs of "{label}", and {finding}. Those runs are not imported.'] = None

        takers = []
        for ours in counterparts:
            owner = system.uses.get(theirs.use or "")
            if owner and owner.simulator != system.uses[ours.name].simulator:
                self._refusals[
                    f'{source} has runs of "{owner.name}" that are pooled with those of "{label}". Those runs are not '
                    "imported, since here the two models are not the same."
                ] = None
                continue
            reason = self._why_unfit(ours, label, theirs, rows)
            if reason:
                self._refusals[f'"{ours.name}" can take no runs from {source}. {reason}'] = None
            else:
                self._require_outputs(ours, theirs, rows)
                takers.append(Taker(ours, theirs))
        for ours in joined.values():
            require_units(self._table, {name: system.unit_of(name) for name in (*ours.inputs, *ours.outputs)})
            takers.append(Taker(ours))
        return takers

    def _added(self, names: Sequence[str], theirs: Definition, rows: Sequence[int]) -> set[str]:
        """Return those of our variables that these rows give although their simulator had none such."""
        exported = {*_variables_of(theirs), *theirs.constants}
        return set() if self._is_folder else {name for name in names if self._has_values(name, rows)} - exported

    def _was_joined_on(self, ours: Model, label: str, theirs: Definition, rows: Sequence[int]) -> bool:
        """Return whether the user has added the columns of another simulator's runs to the export of one."""
        is_theirs = label == ours.name or set(ours.outputs) & set(theirs.outputs) or {*ours.inputs} == {*theirs.inputs}
        if is_theirs or not self._is_of_one_model:
            return False
        if not all(self._has_values(name, rows) for name in (*ours.inputs, *ours.outputs)):
            return False
        # What their simulator read was chosen for it. It is an output only of inputs that the user has added.
        return any(self._added(names, theirs, rows) == set(names) for names in (ours.inputs, ours.outputs))

    def _require_outputs(self, ours: Model, theirs: Definition, rows: Sequence[int]) -> None:
        """Refuse a table that has lost the column of an output, so that its runs are not taken for failures."""
        shared = [name for name in ours.outputs if name in theirs.outputs]
        # An export has no column for a field that no run has given yet.
        optional = {*self._state.added, *ours.fields}
        self._table.require_columns(name for name in shared if name not in optional)
        has_none = self._table.numbers.keys().isdisjoint(ours.outputs) and len(shared) == len(theirs.outputs)
        if has_none and any(status_at(self._table, index) != "failed" for index in rows):
            self._table.require_columns(shared)

    def _is_counterpart(self, ours: Model, label: str, theirs: Definition, rows: Sequence[int]) -> bool:
        made = set(ours.outputs) - set(theirs.inputs)  # what their simulator read was chosen for it, and not made
        if made.intersection(theirs.outputs):
            return True
        # Columns may have been renamed. Then what is left to go by is the model's name, or that the inputs are intact.
        if not any(self._has_values(name, rows) for name in made):
            return False
        return label == ours.name or all(self._has_column(name, rows) for name in theirs.inputs)

    def _has_values(self, name: str, rows: Sequence[int]) -> bool:
        return name in self._table.numbers and bool(np.isfinite(self._table.numbers[name][rows]).any())

    def _has_column(self, name: str, rows: Sequence[int]) -> bool:
        """Return whether these rows still give a variable of theirs, which need not be one of ours."""
        if name in self._state.system.variables:
            return self._has_values(name, rows)
        return WantedNames([name], fields={name: ()}).count_in(self._table.headings) > 0

    def _why_unfit(self, ours: Model, label: str, theirs: Definition, rows: Sequence[int]) -> str | None:
        """Say why their simulator's runs are not runs of ours, if they are not. A constant may stand for an input."""
        system = self._state.system
        for name in theirs.inputs:
            if name in (*ours.inputs, *ours.constants) or not self._has_column(name, rows):
                continue
            difference = _only_theirs_takes(label, name)
            # The user may have put another input in its place, or have kept only the rows with one value of it.
            if self._is_folder or not (self._added(ours.inputs, theirs, rows) or len(self._distinct_cells(name)) == 1):
                return difference if self._is_folder else f"{difference} If it does not matter, delete that column."
            self._warn_of(difference, ours, "inputs")
        for name in ours.inputs:
            if name in theirs.inputs or self._has_values(name, rows):
                continue
            if name not in theirs.constants:
                return _only_ours_takes(ours, name)
            if not _can_be(system, name, theirs.constants[name]):
                return (
                    f'Its model "{label}" has {name} = {constant_text(theirs.constants[name])}, which cannot be a '
                    "value of that input in this campaign."
                )
        units = {name: system.unit_of(name) for name in (*ours.inputs, *ours.outputs)}
        return self._why_other_constants(ours, label, theirs, rows) or why_other_units(self._table, units, theirs.units)

    def _why_other_constants(self, ours: Model, label: str, theirs: Definition, rows: Sequence[int]) -> str | None:
        for name, value in theirs.constants.items():
            if name in ours.constants and self._states_constant(ours, name, rows):
                continue
            if not is_same_constant(value, ours.constants.get(name, value), is_held=name in self._state.system.held):
                self._has_own_rows |= any(
                    run.model == (ours.same_as or ours.name) and run.made_with.get(name) == value
                    for run in self._state.runs
                )
                return (
                    f'Its model "{label}" has {name} = {constant_text(value)}, '
                    f"not {constant_text(ours.constants[name])}."
                )

        only_theirs = [name for name in theirs.constants if name not in (*ours.inputs, *ours.constants)]
        only_ours = [name for name in ours.constants if name not in (*theirs.inputs, *theirs.constants)]
        differences = [_only_theirs_takes(label, name) for name in only_theirs]
        differences += [_only_ours_takes(ours, name) for name in only_ours]
        if differences and not self._is_folder:
            self._warn_of(differences[0], ours, "constants")
            return None
        return next(iter(differences), None)

    def _states_constant(self, ours: Model, name: str, rows: Sequence[int]) -> bool:
        """Return whether the user has given these rows a column with our constant, which outranks their definition."""
        cells = (constants_at(self._table, ours, index).get(name) for index in rows)
        constant = ours.constants[name]
        return not self._is_folder and all(cell is not None and shows_constant(cell, constant) for cell in cells)

    def _warn_of(self, difference: str, ours: Model, what: str) -> None:
        self._warnings[
            f'{self._table.source} is taken to hold runs of "{ours.name}", although their {what} differ. '
            f"{difference} If that changes the results, exclude those runs."
        ] = None


def lack_of_a_maker(simulator: Model | None, source: object) -> str:
    """Say that a source has no runs for the simulator that the user named, or for any."""
    if simulator is None:
        return (
            f"{source} has no model that makes what any of this campaign's models make. To share runs, two models "
            "need an output of the same name."
        )
    return (
        f'"{simulator.name}" can take no runs from {source}. '
        f'It has no model that makes {", ".join(simulator.outputs)}, as "{simulator.name}" does.'
    )


def _only_theirs_takes(label: str, name: str) -> str:
    return f'Its model "{label}" takes "{name}", and this campaign\'s model does not.'


def _only_ours_takes(ours: Model, name: str) -> str:
    return f'This campaign\'s model "{ours.name}" takes "{name}", and the model that made those runs does not.'


def _variables_of(definition: Definition) -> list[str]:
    return [*definition.inputs, *definition.outputs]


def _under_our_names(definition: Definition, system: System) -> Definition:
    """Respell a definition's names as the table's headings are, so that "Flow [kg/s]" is taken for our "flow"."""
    constants = [name for simulator in system.simulators.values() for name in simulator.constants]
    theirs = {name: name for name in (*definition.inputs, *definition.outputs, *definition.constants)}
    ours = {their: our for our, their in WantedNames([*system.variables, *constants]).values_in(theirs).items()}
    spelt = theirs | ours
    return replace(
        definition,
        inputs=[spelt[name] for name in definition.inputs],
        outputs=[spelt[name] for name in definition.outputs],
        constants={spelt[name]: value for name, value in definition.constants.items()},
        units={spelt.get(name, name): unit for name, unit in definition.units.items()},
    )


def _can_be(system: System, name: str, constant: Scalar) -> bool:
    """Return whether a variable can have the value of a constant."""
    span = system.inputs.get(name)
    is_of_its_kind = isinstance(span, Choice) or (isinstance(constant, int | float) and name not in system.fields)
    return is_of_its_kind and not why_unusable(name, constant, span)
