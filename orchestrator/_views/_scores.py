"""Validation scores, as `linkgasp validate` and the report show them."""

import math
from collections.abc import Callable, Container
from functools import cache
from typing import TYPE_CHECKING, Any

from .._errors import log
from .._record import is_undeclared, outlier, whole
from ._study import Study

if TYPE_CHECKING:
    import xarray as xr

    from emulation import LinkedGaSP

SCORE_TITLES = {
    "models": "Each sub-model output, by leave-one-out",
    "linked": "The linked emulator, by leave-one-out over whole-system runs",
    "models_refitted": "Each sub-model output, by k-fold with refitting",
    "linked_refitted": "The linked emulator, by k-fold with refitting over whole-system runs",
    "composite_refitted": "The composite, one GaSP on the whole-system runs alone, by the same folds",
    "test": "The linked emulator, on the test runs",
    "composite_test": "The composite, on the test runs",
}
_COLUMNS = {
    "runs": "Runs",
    "rmse": "RMSE",
    "nrmsep": "NRMSEP",
    "coverage": "95% coverage",
    "standardised_rms": "RMS standardised error",
}
_FORMATS = {"runs": ".0f", "rmse": ".3g", "nrmsep": ".1e", "coverage": ".0%", "standardised_rms": ".2f"}
_MOST_LEFT_OUT = 100  # each costs a factorisation of every model
_MOST_VALUES = 200_000_000  # and a pass over every field
_FOLDS, _QUICK = 5, 5e6  # unasked, only where the GaSPs' inputs times their squared runs add up to no more


def _usable(emulator: "LinkedGaSP", runs: "xr.Dataset") -> "xr.Dataset":
    for name, values in runs.data_vars.items():
        runs = runs.isel(run=runs[name].notnull().any([dim for dim in values.dims if dim != "run"]))
    for node in emulator.nodes.values():
        runs = runs.isel(run=node.admits(runs))
    return runs


def _default_folds(emulator: "LinkedGaSP") -> int:
    import numpy as np

    gasps = (gp for node in emulator.nodes.values() for gp in node.gasps.values())
    values = sum(field.y.size for node in emulator.nodes.values() for field in node.fields.values())
    if values + sum(len(np.unique(gp.x, axis=0)) ** 2 * (5 + len(gp.names)) for gp in gasps) <= _QUICK:
        return _FOLDS
    log.warning(
        "k-fold is left out, since refitting so many runs takes minutes. Ask for it with --folds 5, or folds=5."
    )
    return 0


def score_sections(
    emulator: "LinkedGaSP", study: Study | None, test: Any = None, folds: int | None = None, *, insist: bool = True
) -> "dict[str, xr.Dataset]":
    """Those that the runs allow, by the keys of SCORE_TITLES. Unless it must `insist`, it may have none."""
    from emulation import EmulationError, cross_validate, leave_one_out, validate

    folds = _default_folds(emulator) if folds is None else folds and whole("folds", folds, 2)
    wanted: dict[str, Callable[[], xr.Dataset]] = {}
    if not (insist or all(gp.can_leave_out for node in emulator.nodes.values() for gp in node.outputs.values())):
        return {} if test is None else {"test": validate(emulator, test)}
    if folds:
        wanted["models_refitted"] = lambda: cross_validate(emulator, folds=folds)
    linked = len(emulator.nodes) > 1 and not any(node.unfitted for node in emulator.nodes.values())
    if study and linked and (runs := _usable(emulator, study.system_runs())).sizes["run"] > 2:
        composite = cache(study.composite)
        values = sum(field.y.size for node in emulator.nodes.values() for field in node.fields.values())
        most = min(_MOST_LEFT_OUT, max(_MOST_VALUES // max(values, 1), 3))
        wanted["linked"] = lambda: leave_one_out(emulator, runs.isel(run=slice(most)))
        if folds:
            wanted["linked_refitted"] = lambda: cross_validate(emulator, runs, folds=folds)
            wanted["composite_refitted"] = lambda: cross_validate(composite(), runs, folds=folds)
        if test is not None:
            wanted["composite_test"] = lambda: validate(composite(), test)
    scores = {"models": leave_one_out(emulator)} | ({} if test is None else {"test": validate(emulator, test)})
    for key, score in wanted.items():
        try:
            scores[key] = score()
        except EmulationError as error:  # such as a fold with too few runs for the trend
            log.warning("%s: there is no score. %s", SCORE_TITLES[key], error)
    return {key: scores[key] for key in SCORE_TITLES if key in scores}


def unchecked(emulator: "LinkedGaSP", study: Study | None, sections: Container[str]) -> str:
    """Why there is no score of the linked emulator, if there is none."""
    if len(emulator.nodes) == 1 or "linked" in sections or "test" in sections:
        return ""
    why = "fewer than three runs went through every model"
    if not study:
        why = "a saved emulator does not record which runs went through every model"
    elif study.system.loops:
        why = "a campaign never solves a loop with the real models"
    return f"The linked emulator has no score as a whole, since {why}. Test runs of the whole system would give one."


def outlier_advice(emulator: "LinkedGaSP", study: Study | None) -> list[str]:
    from emulation import outliers

    found = (study.outliers() if study else outliers(emulator)).to_dataframe()
    return [
        outlier(
            each.output,
            f"run {each.run}" if study else f"row {each.row} of its runs",
            None if emulator.encoding(each.output).dims else each.observed,
            each.predicted,
        )
        for each in found.itertuples()
    ]


def plain_scores(scores: "xr.Dataset") -> dict[str, dict[str, float]]:
    return {
        name: {key: scores[key].sel(output=name).item() for key in _COLUMNS} for name in scores.output.values.tolist()
    }


def score_rows(scores: "xr.Dataset") -> list[list[str]]:
    body = [
        [name, *(format(value, _FORMATS[key]) if math.isfinite(value) else "none" for key, value in row.items())]
        for name, row in plain_scores(scores).items()
    ]
    rows = [["Output", *_COLUMNS.values()], *body]
    if "scale" in scores.coords:
        for row, scale in zip(rows, ["Scale", *scores.scale.values.tolist()], strict=True):
            row.append("log (relative)" if scale == "log" else scale)
    return rows


def scale_advice(emulator: "LinkedGaSP", study: Study | None) -> dict[str, str]:
    """The outputs that another scale fits much better, less those that the campaign declares to be linear."""
    from emulation import better_scales

    found = better_scales(emulator)
    return {n: s for n, s in found.items() if study is None or is_undeclared(n, study.system, study.settings["scale"])}
