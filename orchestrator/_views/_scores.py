"""Validation scores, as `linkgasp validate` and the report show them."""

from typing import TYPE_CHECKING, Any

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


def score_sections(
    emulator: "LinkedGaSP", system_runs: "xr.Dataset | None", test: Any = None
) -> "dict[str, xr.Dataset]":
    from emulation import leave_one_out, validate

    scores = {"models": leave_one_out(emulator)}
    linked = len(emulator.nodes) > 1 and not any(node.unfitted for node in emulator.nodes.values())
    if linked and system_runs is not None and (whole := system_runs.dropna("run")).sizes["run"] > 2:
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
    return [["Output", *_COLUMNS.values()], *body]
