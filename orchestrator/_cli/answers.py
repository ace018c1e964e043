"""Commands that predict, and say whether to trust the predictions."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import CampaignError
from .._record import better_scale
from .._views import SCORE_TITLES, outlier_advice, plain_scores, scale_advice, score_rows, score_sections, unchecked
from .common import Emulator, Json, Output, Target, emulator_of, is_saved, opened, print_table, say
from .given import fields_of
from .questions import Encoded, plotted, print_json

Test = Annotated[Path | None, typer.Argument(help="Test runs of the whole system, if there are any.")]
Folds = Annotated[int | None, typer.Option(help="For k-fold; 0 for none. Default: 5, unless that is slow.")]


def predict(
    target: Emulator,
    points: Annotated[Path, typer.Argument(help="Inputs, as CSV, Excel or NetCDF.")],
    output: Output = None,
    interval: Annotated[
        float | None, typer.Option(help="Add the ends of an interval of this probability, such as 0.95.")
    ] = None,
    noise: Annotated[bool, typer.Option("--noise", help="Add the part of the variance that is noise.")] = False,
    gradient: Annotated[bool, typer.Option("--gradient", help="Add each mean's slopes, as dy_dx.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw the gradients, in a .png, .svg or .pdf file.")] = None,
    outputs: Annotated[str | None, typer.Option(metavar="NAME,NAME", help="Any that the models make.")] = None,
    encoded: Encoded = False,
) -> None:
    """Predict each output's mean and variance."""
    from .._tables import check_destination, read_table, write_columns, write_table

    check_destination(output)
    if encoded and (gradient or plot):
        raise CampaignError("Gradients are in natural units, so they do not go with --encoded.")
    if output and output.exists() and any(path.exists() and output.samefile(path) for path in (points, target)):
        raise CampaignError(f"{output} is what is being read, and would be overwritten. Name another file.")
    draw, emulator = plotted(plot), emulator_of(target)
    columns = read_table(points, emulator.inputs, choices=emulator.choices).complete(emulator.inputs)
    attrs = {name: emulator.encoding(name).attrs for name in columns}
    wanted = [outputs] if outputs in emulator.variables else outputs and [name.strip() for name in outputs.split(",")]
    options: dict[str, Any] = {"outputs": wanted or None, "interval": interval, "noise": noise, "encoded": encoded}
    is_labelled = (output and output.suffix.lower() == ".nc") or fields_of(emulator).keys() & set(
        wanted or emulator.outputs
    )
    if not (is_labelled or gradient or plot):  # which spares it xarray, and the Dask that xarray imports
        write_columns(columns | emulator.predict_arrays(columns, **options), attrs, output)
        return
    import xarray as xr

    inputs = xr.Dataset({name: ("point", values, attrs[name]) for name, values in columns.items()})
    result = inputs.merge(emulator.predict(inputs, **options))
    for name, slopes in emulator.gradient(inputs, outputs=options["outputs"]).items() if gradient else ():
        result = result.assign({f"d{name}_d{by}": slopes.sel(input=by, drop=True) for by in slopes.input.values})
    write_table(result, output)
    draw("gradient", emulator, inputs)


def validate(target: Emulator, test: Test = None, as_json: Json = False, folds: Folds = None) -> None:
    """Score the emulator by leave-one-out, by k-fold and on test runs, beside the composite. Name any outliers."""
    from .._tables import read_test_runs

    campaign = None if is_saved(target) else opened(target)
    emulator = campaign.emulator if campaign else emulator_of(target)
    sections = score_sections(emulator, campaign, test and read_test_runs(test, emulator), folds)
    advice = [better_scale(name, scale) for name, scale in scale_advice(emulator, campaign).items()]
    advice += filter(None, [*outlier_advice(emulator, campaign), unchecked(emulator, campaign, sections)])
    if as_json:
        for line in advice:
            say(line)
        print_json({key: plain_scores(scores) for key, scores in sections.items()})
        return
    for key, scores in sections.items():
        print(f"\n{SCORE_TITLES[key]}")
        print_table(score_rows(scores))
    for line in advice:
        print(f"\n{line}")


def report(
    target: Target,
    test: Test = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file.")] = Path("report.html"),
    folds: Folds = None,
    target_error: Annotated[
        float | None, typer.Option(help="To foresee the runs for. Default: the campaign's.")
    ] = None,
) -> None:
    """Write one self-contained HTML page: a verdict, an explorer and plots. The campaign may be running."""
    from .._tables import check_destination

    check_destination(output, [".html", ".htm"])
    opened(target).report(output, test, folds=folds, target_error=target_error)
    print(f"Wrote {output}")
