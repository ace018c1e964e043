"""Commands that ask how the outputs depend on the inputs: their distribution, sensitivity and history matching.

A field is a variable that is an array, and its values are its cells.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .._errors import printable
from ._shared import (
    CellsOutput,
    Discrepancy,
    Distributions,
    Emulator,
    Encoded,
    Error,
    Json,
    NoGoal,
    Output,
    Plot,
    PlotFile,
    Sample,
    Samples,
    Seed,
    Subject,
    emulator_of,
    fields_of,
    print_json,
    print_table,
    say,
)

if TYPE_CHECKING:
    import xarray as xr

    from emulation import LinkedGaSP

_VARIANCES = ("from_inputs", "from_emulator", "from_noise")
_SUMMARIES = ("mean", "mean_low", "mean_high", *_VARIANCES, "quantiles")


def _write_cells(result: "xr.Dataset", output: Path | None, emulator: "LinkedGaSP") -> None:
    """Write the whole result, or say how to, since the printed table has no room for a field's cells."""
    from .._tables import write_table

    fields = fields_of(emulator).keys() & emulator.outputs
    if output:
        write_table(result, output)
    elif fields:
        say(f"To get the result for each cell of {', '.join(sorted(fields))}, add -o FILE.nc.")


def propagate(
    target: Emulator,
    inputs: Distributions = None,
    sample: Sample = None,
    samples: Samples = 4096,
    seed: Seed = 0,
    as_json: Json = False,
    output: CellsOutput = None,
    plot: Plot = None,
    no_goal: NoGoal = False,
    levels: Annotated[
        list[float],
        typer.Option(
            "--level", metavar="P", min=0, max=1, help="The probability of a quantile to print. Can be repeated."
        ),
    ] = [0.025, 0.5, 0.975],  # noqa: B006
) -> None:
    """Propagate uncertainty from the inputs to the outputs.

    Use it when the inputs are uncertain. It prints each output's mean, quantiles and standard deviation (sd). The sd
    that comes from the inputs is shown apart from the sd that comes from the emulator's error. "mean low" and "mean
    high" are a 95% interval for the mean.

    Examples:
        linkgasp propagate campaign.toml --input "load=norm(5, 1)"
    """
    from emulation import propagate_uncertainty
    from emulation._support import with_usual_names

    from .._tables import check_destination

    check_destination(output, [".nc"])
    plot_file = PlotFile(plot)
    subject = Subject(target, no_goal)
    emulator = subject.emulator
    distributions = subject.distributions(inputs, sample)
    result = propagate_uncertainty(emulator, distributions, levels=levels, samples=samples, seed=seed)
    _write_cells(result, output, emulator)
    plot_file.draw("distribution", result)

    scalars = with_usual_names(result, ("output", "level", *_SUMMARIES))
    rows = {name: _distribution_row(scalars.sel(output=name)) for name in scalars.output.values.tolist()}
    for name, dims in fields_of(emulator).items():
        if name in emulator.outputs and not emulator.obstacle(name):
            rows[f"{name}, averaged over its cells"] = _distribution_row(_averaged_over_cells(result, name, dims))
    if as_json:
        print_json(rows)
        return
    headings = list(rows.values())[-1]
    cells = [[name, *(f"{value:.5g}" for value in row.values())] for name, row in rows.items()]
    print_table([["Output", *headings], *cells])


def _averaged_over_cells(result: "xr.Dataset", field: str, dims: Sequence[str]) -> "xr.Dataset":
    """A field's summaries, such as "T_mean", averaged and under the names that a scalar's have."""
    from emulation._support import name_in

    short_names = {name_in(result, (field, key)): key for key in _SUMMARIES}
    short_names = {name: key for name, key in short_names.items() if name in result.data_vars}
    return result[list(short_names)].mean(dims).rename(short_names)


def _distribution_row(summary: "xr.Dataset") -> dict[str, float]:
    row = {"mean": summary["mean"].item()}
    for key in _VARIANCES:
        if key in summary:
            row[f"sd {key.replace('_', ' ')}"] = summary[key].item() ** 0.5
    for level, quantile in summary.quantiles.to_series().items():
        row[f"{100 * level:g}%"] = quantile
    row["mean low"] = summary["mean_low"].item()
    row["mean high"] = summary["mean_high"].item()
    return row


def sobol(
    target: Emulator,
    inputs: Distributions = None,
    sample: Sample = None,
    samples: Samples = 4096,
    seed: Seed = 0,
    as_json: Json = False,
    output: CellsOutput = None,
    plot: Plot = None,
    no_goal: NoGoal = False,
    encoded: Encoded = False,
) -> None:
    """Find which inputs matter, by Sobol sensitivity analysis.

    It prints two indices for each output and input, with 95% intervals. The first-order index is the share of the
    output's variance that the input causes alone. The total index includes its interactions with other inputs.

    For an output that spans orders of magnitude, `--encoded` gives the indices of its logarithm, which need far fewer
    samples.

    Examples:
        linkgasp sobol campaign.toml --plot sobol.png
    """
    from emulation import sobol_indices
    from emulation._support import with_usual_names

    from .._tables import check_destination

    check_destination(output, [".nc"])
    plot_file = PlotFile(plot)
    subject = Subject(target, no_goal)
    emulator = subject.emulator
    result = sobol_indices(emulator, subject.distributions(inputs, sample), samples=samples, seed=seed, encoded=encoded)
    _write_cells(result, output, emulator)
    plot_file.draw("sobol", result)

    result = with_usual_names(result, ("output", "input", "first_order", "total_order"))
    frame = result.drop_dims(set(result.dims) - {"output", "input"}).to_dataframe(["output", "input"])
    if as_json:
        by_output = frame.groupby(level=0, sort=False)
        print_json({name: indices.droplevel(0).to_dict("index") for name, indices in by_output})
        return
    rows = [["Output", "Input", "First order", "Total"]]
    for (output_name, input_name), indices in frame.iterrows():
        row = [output_name, input_name]
        for key in ("first_order", "total_order"):
            row.append(f"{indices[key]:.3f} [{indices[f'{key}_low']:.3f}, {indices[f'{key}_high']:.3f}]")
        rows.append(row)
    print_table(rows)


def match(
    target: Emulator,
    observed: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=VALUE",
            help="A measured value of an output. For a series or map, give a file. Can be repeated.",
        ),
    ],
    error: Error = None,
    discrepancy: Discrepancy = None,
    threshold: Annotated[
        float,
        typer.Option(
            metavar="SDS",
            help="Rule out a point whose implausibility is above this. Implausibility is the distance from prediction "
            "to observation, in standard deviations.",
        ),
    ] = 3.0,
    samples: Samples = 16384,
    seed: Seed = 0,
    output: Output = None,
    earlier: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="CAMPAIGN",
            help="The campaign or saved emulator of an earlier wave. Points that it rules out stay ruled out. Can be "
            "repeated.",
        ),
    ] = None,
    inputs: Distributions = None,
    sample: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="A table of points to judge, such as those that an earlier wave left."),
    ] = None,
    plot: Plot = None,
    no_goal: NoGoal = False,
) -> None:
    """Rule out inputs that contradict measurements (history matching).

    Use it to narrow the inputs' ranges before a calibration. It writes a table of the points that are not ruled out,
    and prints the ranges that remain. Give that table to `linkgasp run --candidates` to make the next wave of runs
    there.

    Examples:
        linkgasp match campaign.toml --observed y=2 --error y=0.1 -o left.csv
    """
    from emulation import history_match
    from emulation._support import name_in

    from .._tables import check_destination, write_table

    check_destination(output)
    plot_file = PlotFile(plot)
    subject = Subject(target, no_goal)
    emulator = subject.emulator
    observations = subject.observations(observed, error, discrepancy)
    distributions = subject.distributions(inputs, sample)
    # A sample that gives every input is judged row by row. Any other is drawn from.
    is_whole_sample = bool(sample) and not inputs and distributions.keys() == set(emulator.inputs)
    result = history_match(
        emulator,
        observations.values,
        error=observations.error,
        discrepancy=observations.discrepancy,
        threshold=threshold,
        points=distributions if is_whole_sample else None,
        distributions=distributions,
        earlier=[emulator_of(path) for path in earlier or ()],
        samples=samples,
        seed=seed,
    )
    is_plausible = result[name_in(result, "plausible")]
    plausible = result.isel(point=is_plausible.values).drop_vars(str(is_plausible.name))
    write_table(plausible, output)

    share = is_plausible.mean().item()
    print(f"{share:.2%} of the {'points are' if distributions else 'domain is'} not ruled out.", file=sys.stderr)
    if share:
        _print_remaining_ranges(plausible, emulator)
    plot_file.draw("posterior", result)


def _print_remaining_ranges(plausible: "xr.Dataset", emulator: "LinkedGaSP") -> None:
    for name in emulator.inputs:
        values = plausible[name].values
        if name in emulator.region.categories:
            remaining = ", ".join(map(str, dict.fromkeys(values.tolist())))
        else:
            values = emulator.region.gathered(name, values)
            remaining = f"{values.min():.5g} to {values.max():.5g}"
        print(printable(f"  {name}: {remaining}"), file=sys.stderr)
