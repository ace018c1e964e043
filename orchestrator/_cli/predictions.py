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
    from emulation._support import part_names, with_parts

    from .._tables import check_destination, read_table, write_columns, write_table

    check_destination(output)
    if encoded and (gradient or plot):
        raise CampaignError("Gradients are in natural units, so they do not go with --encoded.")
    if output and output.exists() and any(path.exists() and output.samefile(path) for path in (points, target)):
        raise CampaignError(f"{output} is what is being read, and would be overwritten. Name another file.")
    plot_file = PlotFile(plot)
    emulator = emulator_of(target)
    columns = read_table(points, emulator.inputs, choices=emulator.choices).complete_columns(emulator.inputs)
    attrs = {name: emulator.encoding(name).attrs for name in columns}
    wanted = _variables_named(outputs, emulator)
    options: dict[str, Any] = {"outputs": wanted, "interval": interval, "noise": noise, "encoded": encoded}

    is_netcdf = output is not None and output.suffix.lower() == ".nc"
    has_fields = bool(fields_of(emulator).keys() & set(wanted or emulator.outputs))
    if not (is_netcdf or has_fields or gradient or plot):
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
    """Score the emulator by leave-one-out, by k-fold and on test runs, beside the composite. Name any outliers."""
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
    open_campaign(target).report(output, test, folds=folds, target_error=target_error)
    print(f"Wrote {output}")
