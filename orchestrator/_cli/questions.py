"""Commands that put questions to the emulator."""

import json
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import printable
from .common import Emulator, Json, Output, Seed, emulator_of, print_table, say
from .given import Subject, fields_of, observations

Samples = Annotated[int, typer.Option(min=16, max=2**22, help="Sobol points, rounded up to a power of two.")]
Distributions = Annotated[
    list[str] | None,
    typer.Option(
        "--input",
        metavar="NAME=LAW",
        help='A value or a scipy.stats law: "x=norm(1, 0.2)", or "a,b=multivariate_normal(...)".',
    ),
]


Cells = Annotated[
    Path | None, typer.Option("--output", "-o", help="A .nc file for all of it, with each field's cells.")
]


Sample = Annotated[Path | None, typer.Option(help="A table of some inputs, whose rows are their joint law.")]
Error = Annotated[list[str] | None, typer.Option(metavar="NAME=SD", help="Its observation error.")]
Discrepancy = Annotated[list[str] | None, typer.Option(metavar="NAME=SD", help="The model's discrepancy.")]
Encoded = Annotated[bool, typer.Option("--encoded", help="Take each output on its own scale, such as its log.")]
NoGoal = Annotated[bool, typer.Option("--no-goal", help="Take nothing from the campaign's goal.")]
Plot = Annotated[Path | None, typer.Option(help="Draw it too, in a .png, .svg or .pdf file.")]


def plotted(path: Path | None) -> Callable[..., None]:
    """Checks the path at once. The function that it gives draws a plot there by name, if there is a path."""
    from .._tables import check_destination

    check_destination(path, [".png", ".svg", ".pdf"])

    def draw(name: str, *arguments: Any) -> None:
        if path:
            from matplotlib.figure import Figure

            from .. import plots

            figure = Figure(layout="constrained")
            getattr(plots, name)(*arguments, ax=figure.subplots())
            figure.savefig(path, dpi=150)

    return draw


def _write_cells(result: Any, output: Path | None, emulator: Any) -> None:
    from .._tables import write_table

    if output:
        write_table(result, output)
    elif names := fields_of(emulator).keys() & emulator.outputs:
        say(f"For each cell of {', '.join(sorted(names))}, add -o FILE.nc.")


def propagate(
    target: Emulator,
    inputs: Distributions = None,
    sample: Sample = None,
    samples: Samples = 4096,
    seed: Seed = 0,
    as_json: Json = False,
    output: Cells = None,
    plot: Plot = None,
    no_goal: NoGoal = False,
    levels: Annotated[list[float], typer.Option("--level", min=0, max=1, help="Of a quantile.")] = [0.025, 0.5, 0.975],  # noqa: B006
) -> None:
    """The outputs' distribution under uncertain inputs, with the emulator's own uncertainty apart."""
    from emulation import propagate_uncertainty

    from .._tables import check_destination

    check_destination(output, [".nc"])
    draw, emulator = plotted(plot), (subject := Subject(target, no_goal)).emulator
    result = propagate_uncertainty(emulator, subject.laws(inputs, sample), levels=levels, samples=samples, seed=seed)
    _write_cells(result, output, emulator)
    draw("distribution", result)
    rows, parts = {}, {name: result.sel(output=name) for name in result.output.values.tolist()}
    for name, dims in fields_of(emulator).items():
        keys = ("mean", "mean_low", "mean_high", "from_inputs", "from_emulator", "from_noise", "quantiles")
        if own := {f"{name}_{key}": key for key in keys if f"{name}_{key}" in result}:
            parts[f"{name}, averaged over its cells"] = result[list(own)].rename(own).mean(dims)
    for name, one in parts.items():
        rows[name] = {"mean": one["mean"].item()}
        rows[name] |= {
            f"sd {key.replace('_', ' ')}": one[key].item() ** 0.5
            for key in ("from_inputs", "from_emulator", "from_noise")
            if key in one
        }
        rows[name] |= {f"{100 * level:g}%": value for level, value in one.quantiles.to_series().items()}
        rows[name] |= {f"mean {side}": one[f"mean_{side}"].item() for side in ("low", "high")}
    if as_json:
        print_json(rows)
    else:
        print_table(
            [["Output", *rows[name]], *([key, *(f"{v:.5g}" for v in row.values())] for key, row in rows.items())]
        )


def sobol(
    target: Emulator,
    inputs: Distributions = None,
    sample: Sample = None,
    samples: Samples = 4096,
    seed: Seed = 0,
    as_json: Json = False,
    output: Cells = None,
    plot: Plot = None,
    no_goal: NoGoal = False,
    encoded: Encoded = False,
) -> None:
    """First-order and total Sobol indices, with 95% intervals."""
    from emulation import sobol_indices

    from .._tables import check_destination

    check_destination(output, [".nc"])
    draw, emulator = plotted(plot), (subject := Subject(target, no_goal)).emulator
    result = sobol_indices(emulator, subject.laws(inputs, sample), samples=samples, seed=seed, encoded=encoded)
    _write_cells(result, output, emulator)
    draw("sobol", result)
    frame = result.drop_dims(set(result.dims) - {"output", "input"}).to_dataframe(["output", "input"])
    if as_json:
        print_json({name: part.droplevel(0).to_dict("index") for name, part in frame.groupby(level=0, sort=False)})
        return
    rows = [
        [
            *labels,
            *(f"{row[k]:.3f} [{row[f'{k}_low']:.3f}, {row[f'{k}_high']:.3f}]" for k in ("first_order", "total_order")),
        ]
        for labels, row in frame.iterrows()
    ]
    print_table([["Output", "Input", "First order", "Total"], *rows])


def match(
    target: Emulator,
    observed: Annotated[list[str], typer.Option(metavar="NAME=VALUE", help="An observation: for a field, a file.")],
    error: Error = None,
    discrepancy: Discrepancy = None,
    threshold: Annotated[float, typer.Option(help="The implausibility above which a point is ruled out.")] = 3.0,
    samples: Samples = 16384,
    seed: Seed = 0,
    output: Output = None,
    earlier: Annotated[
        list[Path] | None, typer.Option(help="An earlier wave's emulator or campaign. What it rules out stays so.")
    ] = None,
    inputs: Distributions = None,
    sample: Annotated[Path | None, typer.Option(help="Points to judge, such as those that a wave left.")] = None,
    plot: Plot = None,
    no_goal: NoGoal = False,
) -> None:
    """History matching: write the inputs that observations do not rule out. They can serve as candidates."""
    from emulation import history_match

    from .._tables import check_destination, write_table

    check_destination(output)
    draw, emulator = plotted(plot), (subject := Subject(target, no_goal)).emulator
    values, errors, discrepancies = observations(subject.goal, emulator, observed, error, discrepancy)
    given = subject.laws(inputs, sample)
    whole = bool(sample) and not inputs and given.keys() == set(emulator.inputs)
    result = history_match(
        emulator,
        values,
        error=errors,
        discrepancy=discrepancies,
        threshold=threshold,
        points=given if whole else None,
        distributions=given,
        earlier=list(map(emulator_of, earlier or ())),
        samples=samples,
        seed=seed,
    )
    write_table(left := result.isel(point=result.plausible.values).drop_vars("plausible"), output)
    share = result.plausible.mean().item()
    print(f"{share:.2%} of the {'points are' if given else 'domain is'} not ruled out.", file=sys.stderr)
    for name in emulator.inputs if share else ():
        kept = left[name].values
        remaining = (
            ", ".join(map(str, dict.fromkeys(kept.tolist())))
            if name in emulator.choices
            else f"{kept.min():.5g} to {kept.max():.5g}"
        )
        print(printable(f"  {name}: {remaining}"), file=sys.stderr)
    draw("posterior", result)


def print_json(values: dict[str, Any]) -> None:
    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        return value if math.isfinite(value) else None

    print(json.dumps(finite(values), indent=2))
