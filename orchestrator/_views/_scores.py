"""Validation scores, as `linkgasp validate` and the report show them.

`emulation` and NumPy are imported within the functions, since `linkgasp status` loads this folder.

A field is a variable that is an array, and its values are its cells.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Mapping
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from simulators._support import SCALES

from .._errors import log
from .._record import checked_int, describe_outlier, is_undeclared
from ._study import Study
from ._text import Rows

if TYPE_CHECKING:
    import xarray as xr

    from emulation import LinkedGaSP

# Runs of the whole system, as anything that gives a variable's column by its name: a dict, a Dataset or a DataFrame.
TestRuns = Mapping[Any, Any]
# For some keys of SCORE_TITLES, a function that works out that section's scores.
_Scorers: TypeAlias = "dict[str, Callable[[], xr.Dataset]]"

# The sections of scores, in the order in which they are shown. The keys are public, through `Campaign.validate`.
SCORE_TITLES = {
    "models": "Each model's outputs, by leave-one-out cross-validation",
    "linked": "The linked emulator, by leave-one-out on the runs that went through every model",
    "models_refitted": "Each model's outputs, by k-fold cross-validation with refitting",
    "linked_refitted": "The linked emulator, by k-fold on the runs that went through every model",
    "composite_refitted": "For comparison: one GP of the whole system (the composite), by the same folds",
    "test": "The linked emulator, on the test runs",
    "composite_test": "For comparison: one GP of the whole system (the composite), on the test runs",
}


class _Column(NamedTuple):
    heading: str
    format: str


# By the name of each score in a Dataset of them.
_COLUMNS = {
    "runs": _Column("Runs", ".0f"),
    "rmse": _Column("RMSE", ".3g"),
    "nrmsep": _Column("NRMSEP", ".1e"),
    "coverage": _Column("95% coverage", ".0%"),
    "standardised_rms": _Column("RMS standardised error", ".2f"),
}
# These are shown for the outputs that have them.
_FURTHER_COLUMNS = {
    "mae": _Column("Mean absolute error", ".3g"),
    "at_bound_misjudged": _Column("Bound misjudged", ".1%"),
    "at_bound_brier_score": _Column("Bound's Brier score", ".3f"),
    "misclassified": _Column("Misclassified", ".1%"),
    "log_score": _Column("Log score", ".3f"),
    "brier_score": _Column("Brier score", ".3f"),
    "calibration_error": _Column("Calibration error", ".3f"),
}

# The linked emulator has no score of its own on fewer runs of the whole system than this.
_FEWEST_SYSTEM_RUNS = 3
# Leaving out one run of the whole system costs a factorisation of every model, so no more than this are left out.
_MOST_LEFT_OUT = 100
# It also costs a pass over every field, so fewer are left out if the passes would read more values than this in all.
_MOST_FIELD_VALUES = 200_000_000
_DEFAULT_FOLDS = 5
# Refitting many runs takes minutes, so k-fold is done unasked only up to this much work, as `_refitting_work` counts.
_MOST_UNASKED_WORK = 5e6
# The work for each pair of runs that does not grow with a GaSP's inputs, as a number of inputs.
_FIXED_WORK_OF_A_PAIR = 5


def score_sections(
    emulator: LinkedGaSP,
    study: Study | None,
    test: TestRuns | None = None,
    folds: int | None = None,
    *,
    insist: bool = True,
) -> dict[str, xr.Dataset]:
    """Work out every section of scores that the runs allow, by the keys of SCORE_TITLES.

    `study` is None for a saved emulator. `folds` is 0 for no k-fold, and None for k-fold only where it is quick.
    If a model has too few runs to leave one out, that is an EmulationError where the caller must `insist`. Otherwise
    only the `test` runs are scored.
    """
    from emulation import EmulationError, cross_validate, leave_one_out, validate

    if folds is None:
        folds = _default_folds(emulator)
    elif folds:
        folds = checked_int("folds", folds, least=2)

    if not insist and not _can_leave_out(emulator):
        return {} if test is None else {"test": validate(emulator, test)}

    optional: _Scorers = {}
    if folds:
        optional["models_refitted"] = partial(cross_validate, emulator, folds=folds)
    if study:
        optional |= _whole_system_scorers(emulator, study, test, folds)

    scores = {"models": leave_one_out(emulator)}
    if test is not None:
        scores["test"] = validate(emulator, test)
    for key, scorer in optional.items():
        try:
            scores[key] = scorer()
        except EmulationError as error:  # such as a fold with too few runs for the trend
            log.warning("This score could not be calculated: %s. %s", SCORE_TITLES[key], error)
    return {key: scores[key] for key in SCORE_TITLES if key in scores}


def _whole_system_scorers(emulator: LinkedGaSP, study: Study, test: TestRuns | None, folds: int) -> _Scorers:
    """List the scores of the linked emulator and of the composite that the campaign's whole-system runs allow."""
    from emulation import cross_validate, leave_one_out, validate

    if len(emulator.nodes) == 1 or any(node.unfitted for node in emulator.nodes.values()):
        return {}
    runs = _usable_runs(emulator, study.system_runs())
    if runs.sizes["run"] < _FEWEST_SYSTEM_RUNS:
        return {}

    affordable = _MOST_FIELD_VALUES // max(_field_values(emulator), 1)
    left_out = min(_MOST_LEFT_OUT, max(affordable, _FEWEST_SYSTEM_RUNS))
    composite = cache(study.composite)  # It is fitted once, and only if a score needs it.

    scorers: _Scorers = {"linked": lambda: leave_one_out(emulator, runs.isel(run=slice(left_out)))}
    if folds:
        scorers["linked_refitted"] = lambda: cross_validate(emulator, runs, folds=folds)
        scorers["composite_refitted"] = lambda: cross_validate(composite(), runs, folds=folds)
    if test is not None:
        scorers["composite_test"] = lambda: validate(composite(), test)
    return scorers


def _usable_runs(emulator: LinkedGaSP, runs: xr.Dataset) -> xr.Dataset:
    """Keep the runs that have a value of every variable, and whose inputs every node can encode."""
    for name, values in runs.data_vars.items():
        cell_dims = [dim for dim in values.dims if dim != "run"]
        runs = runs.isel(run=runs[name].notnull().any(cell_dims))
    for node in emulator.nodes.values():
        reads_class = any(name in emulator.variables and emulator.encoding(name).choices for name in node.inputs)
        if node.kind.has_runs or not reads_class:  # a formula knows a class by its position, and the runs by its value
            runs = runs.isel(run=node.admits(runs))
    return runs


def _can_leave_out(emulator: LinkedGaSP) -> bool:
    from emulation._support import CROSS_VALIDATE

    models = [model for node in emulator.fitted_nodes.values() for model in node.outputs.values()]
    return all(CROSS_VALIDATE.offered_by(model) and model.can_leave_out for model in models)


def _field_values(emulator: LinkedGaSP) -> int:
    """Count the cells of every field, over all its runs."""
    return sum(node.outputs[name].y.size for node in emulator.nodes.values() for name in node.grids)


def _refitting_work(emulator: LinkedGaSP) -> int:
    """Measure the work of one refit: each GaSP's squared runs times about its inputs, and a pass over the fields."""
    import numpy as np

    work = _field_values(emulator)
    for node in emulator.nodes.values():
        for part in node.all_parts.values():
            distinct_runs = len(np.unique(part.x, axis=0))
            work += distinct_runs**2 * (_FIXED_WORK_OF_A_PAIR + len(part.names))
    return work


def _default_folds(emulator: LinkedGaSP) -> int:
    if _refitting_work(emulator) <= _MOST_UNASKED_WORK:
        return _DEFAULT_FOLDS
    log.warning(
        "k-fold is left out, because refitting so many runs takes minutes. "
        "To include it, give --folds 5, or folds=5 in Python."
    )
    return 0


def plain_scores(scores: xr.Dataset) -> dict[str, dict[str, float]]:
    """Turn one section into plain numbers, by output and then by the score's name."""
    plain = {}
    for output in scores.output.values.tolist():
        plain[output] = {key: scores[key].sel(output=output).item() for key in _COLUMNS}
        further = {key: scores[key].sel(output=output).item() for key in _FURTHER_COLUMNS if key in scores}
        plain[output] |= {key: value for key, value in further.items() if not math.isnan(value)}
    return plain


def score_rows(scores: xr.Dataset) -> Rows:
    """Tabulate one section, with a row for each output."""
    columns = _COLUMNS | {key: column for key, column in _FURTHER_COLUMNS.items() if key in scores}
    rows = [["Output", *(column.heading for column in columns.values())]]
    for output, values in plain_scores(scores).items():
        cells = {
            key: format(value, columns[key].format) if math.isfinite(value) else "none" for key, value in values.items()
        }
        rows.append([output, *(cells.get(key, "") for key in columns)])
    if "scale" in scores.coords:
        rows[0].append("Scale")
        for row, scale in zip(rows[1:], scores.scale.values.tolist(), strict=True):
            row.append(f"{scale} (relative)" if SCALES[scale].has_relative_errors else scale)
    return rows


def why_linked_is_unscored(emulator: LinkedGaSP, study: Study | None, sections: Container[str]) -> str:
    """Say why the linked emulator has no score among these sections. If it has one, or needs none, say nothing."""
    if len(emulator.nodes) == 1 or "linked" in sections or "test" in sections:
        return ""
    if not study:
        why = "a saved emulator does not record which runs went through every model"
    elif study.system.loops:
        why = "a campaign never solves a loop with the real models"
    else:
        why = "fewer than three runs went through every model"
    return f"The linked emulator has no score as a whole, since {why}. Test runs of the whole system would give one."


def outlier_advice(emulator: LinkedGaSP, study: Study | None) -> list[str]:
    """Write a sentence on each outlying run. A campaign knows the run's id, and a saved emulator only its row."""
    from emulation import outliers

    found = study.outliers() if study else outliers(emulator)
    advice = []
    for each in found.to_dataframe().itertuples():
        where = f"run {each.run}" if study else f"row {each.row} of its runs"
        observed = None if emulator.encoding(each.output).dims else each.observed  # A field has no one value.
        advice.append(describe_outlier(each.output, where, observed, each.predicted))
    return advice


def scale_advice(emulator: LinkedGaSP, study: Study | None) -> dict[str, str]:
    """Find the outputs that another scale fits much better, less those that the campaign declares to be linear."""
    from emulation import better_scales

    return {
        output: scale
        for output, scale in better_scales(emulator).items()
        if study is None or is_undeclared(output, study.system, study.settings["scale"])
    }
