"""Telling the runs of one simulator from runs of the whole system, in a table that does not say which it holds.

If f makes w from x, and g reads x and w, then both kinds of table have the columns x, w and y. In g's own runs w was
chosen, and to take it for f's output would make false runs of f.

A field is a variable that is an array.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from simulators import Model, System
from simulators._support import WantedNames

from ..._errors import CampaignError, log
from ..._record import State, uses_read_by
from ..._tables import Table
from ._source import Source

# With fewer rows than this for each input, even a smooth output may seem to have nothing to do with its inputs.
_ROWS_PER_INPUT = 10
# Half the mean squared step between neighbours, over the variance, is 1 for unrelated values, and 0 for smooth ones.
_LEAST_STEP_IF_UNRELATED = 0.6
# The search for neighbours slows down in many dimensions, and this many rows settle the matter.
_MOST_ROWS_COMPARED = 2000
# An export has all of these columns, and is still known for one when it has lost two of them.
_MARKS_OF_AN_EXPORT = ("run", "status", "origin", "started", "seconds", "reason", "revision")
_FEWEST_MARKS = 5
# One that has lost more is known by what its column "origin" says.
_ORIGINS = {"initial", "adaptive", "imported"}


def is_declared_noisy(state: State, simulator: Model) -> bool:
    return bool(simulator.seed) or state.settings.for_model(simulator.same_as or simulator.name).nugget == "estimate"


def is_bare_export(table: Table, source: Source) -> bool:
    """Return whether a table is an export of one simulator by a release that did not write its name."""
    if "model" in table.texts or "status" not in table.texts or not WantedNames(["origin"]).among(table.headings):
        return False
    if has_columns_of_an_export(table):
        return True
    origins = source.distinct_cells("origin")
    return bool(origins) and origins <= _ORIGINS


def has_columns_of_an_export(table: Table) -> bool:
    """Return whether a table has the columns that every export has had. A user's own log may well have a few."""
    found = WantedNames(_MARKS_OF_AN_EXPORT).among(table.headings)
    return {"status", "origin"} <= found.keys() and len(found) >= _FEWEST_MARKS


def exporter_of(system: System, table: Table, complete: Sequence[Model]) -> Model | None:
    """Return the simulator whose bare export this is, or None if that is in doubt.

    `complete` are those that the table has every column of. An export has one simulator's inputs, then its outputs.
    """
    fitting = _with_every_variable(system, table, complete) or complete
    if len(fitting) > 1 or _has_foreign_variables(table):
        fitting = [simulator for simulator in fitting if _has_outputs_last(table, simulator)]
    return fitting[0] if len(fitting) == 1 else None


def _with_every_variable(system: System, table: Table, simulators: Sequence[Model]) -> list[Model]:
    """Return those of the simulators that read or make every variable in the table, but for formulas' outputs."""
    present = {
        name for name in system.variables if name in table.numbers and system.producers.get(name) not in system.formulas
    }
    return [simulator for simulator in simulators if present <= {*simulator.inputs, *simulator.outputs}]


def _position(table: Table, name: str) -> int:
    """Return the position of a variable's first column."""
    exact = WantedNames([name]).among(table.headings)
    if exact:
        return exact[name][0]
    cells = WantedNames([name], fields={name: ()})
    return next((k for k, heading in enumerate(table.headings) if cells.may_be_cell(heading)), 0)


def _has_outputs_last(table: Table, simulator: Model) -> bool:
    last_input = max(_position(table, name) for name in simulator.inputs)
    return all(_position(table, name) > last_input for name in simulator.outputs)


def _has_foreign_variables(table: Table) -> bool:
    """Return whether an export has columns before its status that were not read, as one of another system may."""
    read = WantedNames([*table.numbers, *table.texts, "run"], fields=dict.fromkeys(table.fields, ()))
    before = [heading for heading in table.headings[: _position(table, "status")] if heading]
    return read.count_in(before) < len(before)


def doubt(table: Table, simulators: Sequence[Model], why: str) -> CampaignError:
    """Return the refusal of a table that may hold the runs of just one of these simulators."""
    names = " or ".join(f'"{simulator.name}"' for simulator in simulators)
    return CampaignError(
        f"{table.source} may hold runs of {names} alone, {why}. Say whose runs they are with --model (in Python, "
        "add_runs(model, data)). If they are runs of several models, import the table once for each."
    )


def check_made_and_not_chosen(state: State, table: Table, complete: Sequence[Model]) -> None:
    """Refuse a table with just one simulator's columns if there are signs that its inputs were chosen for it."""
    system = state.system
    readers = _with_every_variable(system, table, complete)
    if len(readers) != 1 or len(complete) == 1:
        return
    [reader] = readers
    makers = [simulator for simulator in complete if set(simulator.outputs) <= set(reader.inputs)]
    fed = {simulator.name for simulator in complete}
    unmade = [name for name in reader.inputs if not _makers_of(system, name) <= fed]
    if makers and unmade:
        raise doubt(
            table,
            readers,
            f'since it has just that model\'s columns, and lacks the inputs from which "{unmade[0]}" is made',
        )

    for maker in makers:
        if is_declared_noisy(state, maker):
            continue
        inputs = np.column_stack([table.numbers[name] for name in maker.inputs])
        outputs = np.column_stack([table.numbers[name] for name in maker.outputs])
        is_whole = np.isfinite(inputs).all(axis=1) & np.isfinite(outputs).all(axis=1)
        made = ", ".join(maker.outputs)
        read = ", ".join(maker.inputs)
        if maker.fields:  # the table's numbers are only their means
            continue
        if _is_grid(inputs[is_whole], outputs[is_whole]):
            raise doubt(
                table,
                readers,
                f"since it has every value of {made} at every value of {read}, as a grid of chosen inputs would",
            )
        if _are_unrelated(inputs[is_whole], outputs[is_whole]):
            log.warning(
                'In %s, %s shows no dependence on %s. If you chose those values as inputs for "%s", the rows were '
                'wrongly imported as runs of "%s" too. In that case, exclude those runs, and import such tables '
                "with --model.",
                *(table.source, made, read, reader.name, maker.name),
            )


def _makers_of(system: System, variable: str) -> set[str]:
    """Return the use that makes a variable or, if a formula does, the uses that the formula reads."""
    maker = system.producers.get(variable)
    if maker in system.formulas:
        return set(uses_read_by(system, maker))
    return {maker} if maker else set()


def _is_grid(inputs: NDArray[np.float64], outputs: NDArray[np.float64]) -> bool:
    """Return whether each of several inputs stands beside each of several outputs, equally often."""
    pairs = Counter(zip(map(bytes, inputs), map(bytes, outputs), strict=True))
    sizes = [len(set(side)) for side in zip(*pairs, strict=True)]
    return min(sizes, default=0) > 1 and len(pairs) == sizes[0] * sizes[1] and len(set(pairs.values())) == 1


def _are_unrelated(inputs: NDArray[np.float64], outputs: NDArray[np.float64]) -> bool:
    """Return whether every output differs about as much between neighbouring inputs as between any two."""
    from scipy.spatial import KDTree
    from scipy.stats import rankdata

    sites, first_rows = np.unique(inputs[:_MOST_ROWS_COMPARED], axis=0, return_index=True)
    if len(sites) < _ROWS_PER_INPUT * inputs.shape[1]:
        return False
    # Ranks make this the same on any scale.
    places = rankdata(sites, axis=0)
    ranks = rankdata(outputs[first_rows], axis=0)
    _, nearest = KDTree(places).query(places, k=2)
    steps = np.mean((ranks - ranks[nearest[:, 1]]) ** 2, axis=0) / 2
    return bool((steps > _LEAST_STEP_IF_UNRELATED * ranks.var(axis=0)).all())
