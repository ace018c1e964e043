"""Keeping an import from bringing back the runs that a campaign has left out.

A run is *excluded* by the user, or *set aside* by an amendment (a recorded change to the system or the settings) that
makes it untrue.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from ..._errors import log
from ..._record import MENDED, Identities, Identity, Layouts, Run, State, fields_of, match_runs
from ..._stored import Inputs
from ._reader import RunInRow


def matched_rows(
    state: State, rows: Sequence[RunInRow], identities: Identities, declared_noisy: Collection[str], replacing: bool
) -> tuple[list[RunInRow], list[Run | None]]:
    """Return the rows that hold for the campaign, and for each the run that it is, or None if it is new.

    A row that is an excluded run is not new, and one that is set aside does not hold. With `replacing`, a row may
    restore a run that an earlier import replaced.
    """
    recorded = [run for run in state.runs if not (replacing and run.excluded == MENDED)]
    if state.system.fields and not all(run.counts for run in recorded):
        recorded = _on_the_tables_grid(state, recorded, rows)
    matches = match_runs(recorded, [row.run for row in rows], identities, [row.conditions for row in rows])
    matches = [None if run and _makes_good(state, row, run) else run for row, run in zip(rows, matches, strict=True)]
    originals = _originals(rows, matches, identities, declared_noisy)

    # `replacing` takes runs that are set aside only where that is all that it can have been meant for.
    has_other_rows = {row.run.model for row, run in zip(rows, originals, strict=True) if not (run and run.aside)}
    restored = state.system.simulators.keys() - has_other_rows if replacing and all(originals) else set()
    _warn_of_outdated_rows([run for run in originals if run and run.aside], restored)

    kept_rows = []
    kept_matches: list[Run | None] = []
    for row, match, original in zip(rows, matches, originals, strict=True):
        is_restored = original and original.model in restored and original.excluded is None
        if is_restored or original is None or (match and not match.aside):
            kept_rows.append(row)
            kept_matches.append(None if is_restored else match)
    return kept_rows, kept_matches


def _on_the_tables_grid(state: State, runs: Sequence[Run], rows: Sequence[RunInRow]) -> list[Run]:
    """Put the fields of runs that are left out in the table's order. Unlike other runs, they have not set its grid."""
    layouts = Layouts()
    for row in rows:
        layouts = layouts.having_seen(row.run.inputs | row.run.outputs, made=False)

    def placed(values: Inputs) -> Inputs:
        known = {name: value for name, value in fields_of(values).items() if name in layouts.first}
        alike = {name: value for name, value in known.items() if value.shape == layouts.first[name].shape}
        return values | layouts.on_grid_if_possible(state.system, state.arrays, alike)

    return [run if run.counts else replace(run, inputs=placed(run.inputs), outputs=placed(run.outputs)) for run in runs]


def _makes_good(state: State, row: RunInRow, run: Run) -> bool:
    """Return whether a run was set aside for want of a constant, and this row gives them all."""
    if not run.aside or run.aside.final or run.excluded is not None:
        return False
    constants = state.system.simulators[run.model].constants.keys()
    return constants <= row.conditions.keys() and not constants <= run.made_with.keys()


def _originals(
    rows: Sequence[RunInRow], matches: Sequence[Run | None], identities: Identities, declared_noisy: Collection[str]
) -> list[Run | None]:
    """Return the matches, and for a further copy of a run that is left out, that run.

    Such a copy is a replicate only if an equal run counts, or if chance can give the same result again.
    """
    counting = {identities.of(row.run) for row, run in zip(rows, matches, strict=True) if run and run.counts}
    left_out: dict[Identity, Run] = {}
    for row, run in zip(rows, matches, strict=True):
        if run and run.model not in declared_noisy and identities.of(row.run) not in counting:
            left_out.setdefault(identities.of(row.run), run)
    return [run or left_out.get(identities.of(row.run)) for row, run in zip(rows, matches, strict=True)]


def _warn_of_outdated_rows(runs: Sequence[Run], restored: Collection[str]) -> None:
    counts = Counter((run.model, bool(run.aside and run.aside.final)) for run in runs)
    for (simulator, was_replaced), count in counts.items():
        change = "it was replaced" if was_replaced else "an amendment"
        finding = f'{count} rows for "{simulator}" are from before {change}, when their runs were set aside'
        if simulator in restored:
            log.warning("%s. They are taken again.", finding)
        else:
            log.warning(
                "%s. They are passed over. If they are valid, put them in a table by themselves and import that "
                "with --replace.",
                finding,
            )
