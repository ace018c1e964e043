"""Commands that predict, and say whether to trust the predictions."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .._errors import CampaignError
from .._record import describe_better_scale
from .._views import (
    SCORE_TITLES,
    outlier_advice,
    plain_scores,
    scale_advice,
    score_rows,
    score_sections,
    why_linked_is_unscored,
)
from ._shared import (
    Emulator,
    Encoded,
    Json,
    Output,
    PlotFile,
    Target,
    emulator_of,
    fields_of,
    is_saved_emulator,
    open_campaign,
    print_json,
    print_table,
    say,
)

if TYPE_CHECKING:
    import xarray as xr

    from emulation import LinkedGaSP

Test = Annotated[
    Path | None,
    typer.Argument(
        metavar="[TEST]", help="A table of test runs of the whole system, which the emulator was not fitted to."
    ),
]
Folds = Annotated[
    int | None,
    typer.Option(
        metavar="K",
        help="The number of folds for k-fold cross-validation, or 0 to skip it. Default: 5, or 0 if refitting would "
        "take minutes.",
    ),
]

_KEY_TO_SCORES = """\
NRMSEP is the RMS error (RMSE) as a fraction of the output's range, or of its value on a log scale.
If the error bars are right, coverage is near 95% and the standardised error is near 1."""
_KEY_TO_CHANCES = "The log score, the Brier score and the calibration error judge probabilities. Lower is better."


def predict(
    target: Emulator,
    points: Annotated[
        Path,
        typer.Argument(
            metavar="POINTS", help="A table, such as a CSV file, with a column for each input and a row for each point."
        ),
    ],
    output: Output = None,
    interval: Annotated[
        float | None,
        typer.Option(
            metavar="P", help="Add `y_low` and `y_high`, the ends of an interval of this probability, such as 0.95."
        ),
    ] = None,
    noise: Annotated[
        bool, typer.Option("--noise", help="Add `y_noise`, the part of the variance that is the simulators' noise.")
    ] = False,
    gradient: Annotated[
        bool, typer.Option("--gradient", help="Add `dy_dx`, the slope of each output's mean along each input.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the gradients in this .png, .svg or .pdf file.")
    ] = None,
    outputs: Annotated[
        str | None,
        typer.Option(
            metavar="NAME,NAME", help="The variables to predict, from any model. Default: the system's outputs."
        ),
    ] = None,
    encoded: Encoded = False,
    success: Annotated[
        bool, typer.Option("--success", help="Add `success_probability`, the chance that the simulators succeed there.")
    ] = False,
) -> None:
    """Predict the outputs at new inputs, with their uncertainty.

    Use it in place of running the simulators. It writes a table with the inputs, and then the mean `y` and the
    variance `y_variance` of each output `y`. A class has its likeliest value, and the probability of each choice.

    Examples:
        linkgasp predict campaign.toml points.csv
        linkgasp predict emulator.nc points.csv --interval 0.95 -o out.csv
    """
    from emulation._support import part_names, with_parts

    from .._tables import check_destination, read_table, write_columns, write_table

    check_destination(output)
    if encoded and (gradient or plot):
        raise CampaignError(
            "--encoded cannot be used with --gradient or --plot: gradients are in the variables' own units."
        )
    if output and output.exists() and any(path.exists() and output.samefile(path) for path in (points, target)):
        raise CampaignError(f"This command reads {output}, which would be overwritten. Give -o another file.")
    plot_file = PlotFile(plot)
    emulator = emulator_of(target)
    columns = read_table(points, emulator.inputs, choices=emulator.region.categories).complete_columns(emulator.inputs)
    attrs = {name: emulator.encoding(name).attrs for name in columns}
    wanted = _variables_named(outputs, emulator)
    options: dict[str, Any] = {"outputs": wanted, "interval": interval, "noise": noise, "encoded": encoded}
    options["success"] = success

    is_netcdf = output is not None and output.suffix.lower() == ".nc"
    has_fields = bool(fields_of(emulator).keys() & set(wanted or emulator.outputs))
    has_classes = any(emulator.encoding(name).choices for name in wanted or emulator.outputs)
    if not (is_netcdf or has_fields or has_classes or gradient or plot):
        # Plain columns need no xarray, which takes longer to import than a small prediction takes to make.
        predicted = emulator.predict_arrays(columns, **options)
        names = part_names(predicted, columns)
        write_columns(columns | {names[key]: values for key, values in predicted.items()}, attrs, output)
        return
    import xarray as xr

    inputs = xr.Dataset({name: ("point", values, attrs[name]) for name, values in columns.items()})
    result = with_parts(inputs, {str(key): values for key, values in emulator.predict(inputs, **options).items()})
    if gradient:
        result = with_parts(result, _as_columns(emulator.gradient(inputs, outputs=wanted)))
    write_table(result, output)
    plot_file.draw("gradient", emulator, inputs)


def _variables_named(text: str | None, emulator: "LinkedGaSP") -> list[str] | None:
    from emulation._support import split_names

    return split_names(text, emulator.variables) if text else None


def _as_columns(gradient: "xr.Dataset") -> dict[tuple[str, str], "xr.DataArray"]:
    """Name the slope of each output y by each input x as dy_dx."""
    from emulation._support import name_in

    dim = name_in(gradient, "input")
    return {
        (f"d{output}", f"d{by}"): slopes.sel({dim: by}, drop=True)
        for output, slopes in gradient.items()
        for by in slopes[dim].values
    }


def validate(target: Emulator, test: Test = None, as_json: Json = False, folds: Folds = None) -> None:
    """Measure the emulator's accuracy, by cross-validation.

    Use it before you rely on predictions. It scores each model's GP and the linked emulator by leave-one-out, by
    k-fold cross-validation, and on any test runs. For comparison it scores the composite, which is a single GP of the
    whole system. It also names runs that look like outliers.

    Examples:
        linkgasp validate campaign.toml
        linkgasp validate campaign.toml test_runs.csv --folds 0
    """
    from .._tables import read_test_runs

    campaign = None if is_saved_emulator(target) else open_campaign(target)
    emulator = campaign.emulator if campaign else emulator_of(target)
    test_runs = read_test_runs(test, emulator) if test else None
    sections = score_sections(emulator, campaign, test_runs, folds)
    advice = [describe_better_scale(name, scale) for name, scale in scale_advice(emulator, campaign).items()]
    remarks = [*outlier_advice(emulator, campaign), why_linked_is_unscored(emulator, campaign, sections)]
    advice += [remark for remark in remarks if remark]
    if as_json:
        for line in advice:
            say(line)
        print_json({key: plain_scores(scores) for key, scores in sections.items()})
        return
    for key, scores in sections.items():
        print(f"\n{SCORE_TITLES[key]}")
        print_table(score_rows(scores))
    print(f"\n{_KEY_TO_SCORES}")
    if any("log_score" in scores or "at_bound_brier_score" in scores for scores in sections.values()):
        print(_KEY_TO_CHANCES)
    for line in advice:
        print(f"\n{line}")


def report(
    target: Target,
    test: Test = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The .html file to write.")] = Path(
        "report.html"
    ),
    folds: Folds = None,
    target_error: Annotated[
        float | None,
        typer.Option(
            metavar="ERROR",
            help="Forecast how many more runs it would take to reach this error. Default: the campaign's target, or "
            "else half the present error.",
        ),
    ] = None,
) -> None:
    """Write an HTML report, with a verdict and plots.

    Use it to judge a campaign or to share it. The report is one file that works offline. It says how accurate the
    emulator is and which model to improve, and lets you explore predictions. The campaign may be running.

    Examples:
        linkgasp report campaign.toml
        linkgasp report campaign.toml test_runs.csv -o plant.html
    """
    from .._tables import check_destination

    check_destination(output, [".html", ".htm"])
    open_campaign(target).report(output, test, folds=folds, target_error=target_error)
    print(f"Wrote {output}")
