"""Validation scores, as `linkgasp validate` and the report show them."""

from typing import TYPE_CHECKING, Any

from .._record import is_undeclared
from ._study import Study

if TYPE_CHECKING:
    import xarray as xr

    from emulation import LinkedGaSP

SCORE_TITLES = {
    "models": "Each sub-model output, by leave-one-out",
    "linked": "The linked emulator, by leave-one-out over whole-system runs",
    "test": "The linked emulator, on the test runs",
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


def _usable(emulator: "LinkedGaSP", runs: "xr.Dataset") -> "xr.Dataset":
    runs = runs.dropna("run")
    for node in emulator.nodes.values():
        runs = runs.isel(run=node.admits(runs))
    return runs


def score_sections(
    emulator: "LinkedGaSP", system_runs: "xr.Dataset | None", test: Any = None
) -> "dict[str, xr.Dataset]":
    from emulation import leave_one_out, validate

    scores = {"models": leave_one_out(emulator)}
    linked = len(emulator.nodes) > 1 and not any(node.unfitted for node in emulator.nodes.values())
    if linked and system_runs is not None and (whole := _usable(emulator, system_runs)).sizes["run"] > 2:
        scores["linked"] = leave_one_out(emulator, whole.isel(run=slice(_MOST_LEFT_OUT)))
    return scores if test is None else scores | {"test": validate(emulator, test)}


def plain_scores(scores: "xr.Dataset") -> dict[str, dict[str, float]]:
    return {
        name: {key: scores[key].sel(output=name).item() for key in _COLUMNS} for name in scores.output.values.tolist()
    }


def score_rows(scores: "xr.Dataset") -> list[list[str]]:
    body = [
        [name, *(format(value, _FORMATS[key]) for key, value in row.items())]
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
