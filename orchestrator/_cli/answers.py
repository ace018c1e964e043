"""Commands that put questions to the emulator."""

import ast
import json
import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from simulators import coordinates, hint, parse_number, placed

from .._errors import CampaignError
from .._record import better_scale
from .._views import SCORE_TITLES, outlier_advice, plain_scores, scale_advice, score_rows, score_sections
from .common import Emulator, Json, Output, Seed, Target, emulator_of, opened, print_table, say

Samples = Annotated[int, typer.Option(min=16, max=2**22, help="Sobol points, rounded up to a power of two.")]
Distributions = Annotated[
    list[str] | None,
    typer.Option(
        "--input", metavar="NAME=LAW", help='A value or a scipy.stats law: "x=norm(1, 0.2)". Default: uniform.'
    ),
]


Cells = Annotated[
    Path | None, typer.Option("--output", "-o", help="A .nc file for all of it, with each field's cells.")
]


def _fields(emulator: Any) -> dict[str, Sequence[str]]:
    return {name: field.grid.dims for node in emulator.nodes.values() for name, field in node.fields.items()}


def _write_cells(result: Any, output: Path | None, emulator: Any) -> None:
    from .._tables import write_table

    if output:
        write_table(result, output)
    elif names := _fields(emulator).keys() & emulator.outputs:
        say(f"For each cell of {', '.join(sorted(names))}, add -o FILE.nc.")


def predict(
    target: Emulator,
    points: Annotated[Path, typer.Argument(help="Inputs, as CSV, Excel or NetCDF.")],
    output: Output = None,
    interval: Annotated[
        float | None, typer.Option(help="Add the ends of an interval of this probability, such as 0.95.")
    ] = None,
    noise: Annotated[bool, typer.Option("--noise", help="Add the part of the variance that is noise.")] = False,
) -> None:
    """Predict each output's mean and variance."""
    import xarray as xr

    from .._tables import check_destination, read_table, write_table

    check_destination(output)
    if output and output.exists() and any(path.exists() and output.samefile(path) for path in (points, target)):
        raise CampaignError(f"{output} is what is being read, and would be overwritten. Name another file.")
    emulator = emulator_of(target)
    columns = read_table(points, emulator.inputs, choices=emulator.choices).complete(emulator.inputs)
    inputs = xr.Dataset({name: ("point", values, emulator.encoding(name).attrs) for name, values in columns.items()})
    write_table(inputs.merge(emulator.predict(inputs, interval=interval, noise=noise)), output)


def validate(
    target: Emulator,
    test: Annotated[Path | None, typer.Argument(help="Test runs of the whole system, if there are any.")] = None,
    as_json: Json = False,
    folds: Annotated[int | None, typer.Option(help="For k-fold; 0 for none. Default: 5, unless that is slow.")] = None,
) -> None:
    """Score the emulator by leave-one-out, by k-fold and on test runs, beside the composite. Name any outliers."""
    from .._tables import read_table

    campaign = None if target.suffix == ".nc" and not target.is_dir() else opened(target)
    emulator = campaign.emulator if campaign else emulator_of(target)
    runs = None
    if test:
        table = read_table(
            test, (*emulator.inputs, *emulator.outputs), choices=emulator.choices, fields=_fields(emulator)
        )
        if "model" in table.headings:
            raise CampaignError(f"{test} holds runs of single models. A test needs runs of the whole system.")
        table.require_scalars(emulator.outputs, (), emulator.inputs)
        runs = {**table.numbers, **table.fields} | table.complete(emulator.inputs)
    sections = score_sections(emulator, campaign, runs, folds)
    advice = [better_scale(name, scale) for name, scale in scale_advice(emulator, campaign).items()]
    advice += outlier_advice(emulator, campaign)
    if as_json:
        for line in advice:
            say(line)
        _print_json({key: plain_scores(scores) for key, scores in sections.items()})
        return
    for key, scores in sections.items():
        print(f"\n{SCORE_TITLES[key]}")
        print_table(score_rows(scores))
    for line in advice:
        print(f"\n{line}")


def report(
    target: Target, output: Annotated[Path, typer.Option("--output", "-o", help="The file.")] = Path("report.html")
) -> None:
    """Write one self-contained HTML page on the campaign. It may be running."""
    from .._tables import check_destination

    check_destination(output, [".html", ".htm"])
    opened(target).report(output)
    print(f"Wrote {output}")


def propagate(
    target: Emulator,
    inputs: Distributions = None,
    samples: Samples = 4096,
    seed: Seed = 0,
    as_json: Json = False,
    output: Cells = None,
) -> None:
    """The outputs' distribution under uncertain inputs, with the emulator's own uncertainty apart."""
    from emulation import propagate_uncertainty

    from .._tables import check_destination

    check_destination(output, [".nc"])
    result = propagate_uncertainty(
        emulator := emulator_of(target), _laws(inputs, emulator.choices), samples=samples, seed=seed
    )
    _write_cells(result, output, emulator)
    rows, parts = {}, {name: result.sel(output=name) for name in result.output.values.tolist()}
    for name, dims in _fields(emulator).items():
        keys = ("mean", "from_inputs", "from_emulator", "from_noise", "quantiles")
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
    if as_json:
        _print_json(rows)
    else:
        print_table(
            [["Output", *rows[name]], *([key, *(f"{v:.5g}" for v in row.values())] for key, row in rows.items())]
        )


def sobol(
    target: Emulator,
    inputs: Distributions = None,
    samples: Samples = 4096,
    seed: Seed = 0,
    as_json: Json = False,
    output: Cells = None,
) -> None:
    """First-order and total Sobol indices, with 95% intervals."""
    from emulation import sobol_indices

    from .._tables import check_destination

    check_destination(output, [".nc"])
    result = sobol_indices(emulator := emulator_of(target), _laws(inputs, emulator.choices), samples=samples, seed=seed)
    _write_cells(result, output, emulator)
    frame = result.drop_dims(set(result.dims) - {"output", "input"}).to_dataframe(["output", "input"])
    if as_json:
        _print_json({name: part.droplevel(0).to_dict("index") for name, part in frame.groupby(level=0, sort=False)})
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
    error: Annotated[list[str] | None, typer.Option(metavar="NAME=SD", help="Its observation error.")] = None,
    discrepancy: Annotated[list[str] | None, typer.Option(metavar="NAME=SD", help="The model's discrepancy.")] = None,
    threshold: Annotated[float, typer.Option(help="The implausibility above which a point is ruled out.")] = 3.0,
    samples: Samples = 16384,
    seed: Seed = 0,
    output: Output = None,
) -> None:
    """History matching: write the inputs that observations do not rule out. They can serve as candidates."""
    from emulation import history_match

    from .._tables import check_destination, write_table

    check_destination(output)
    result = history_match(
        emulator := emulator_of(target),
        _numbers(observed, _fields(emulator)),
        error=_numbers(error, _fields(emulator)),
        discrepancy=_numbers(discrepancy, _fields(emulator)),
        threshold=threshold,
        samples=samples,
        seed=seed,
    )
    write_table(result.isel(point=result.plausible.values).drop_vars("plausible"), output)
    print(f"{result.plausible.mean().item():.2%} of the domain is not ruled out.", file=sys.stderr)


def _print_json(values: dict[str, Any]) -> None:
    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        return value if math.isfinite(value) else None

    print(json.dumps(finite(values), indent=2))


def _pairs(texts: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in pairs:
            raise CampaignError(f'"{text}" should look like NAME=VALUE, with each name given once.')
        pairs[name] = value
    return pairs


def _field_in(path: str, name: str, dims: Sequence[str]) -> Any:
    """One field: an array, a variable, a row of a wide table, or a column beside its coordinates."""
    import numpy as np

    from .._tables import read_table

    if path.lower().endswith(".npy"):
        try:
            return np.load(path, allow_pickle=False)
        except (ValueError, EOFError) as error:
            raise CampaignError(f"{path} is not a whole array of numbers: {str(error)[:200]}") from None
    try:
        table = read_table(path, [name], fields={name: dims})
    except CampaignError:
        table = read_table(path, [name], dims)
    table.require([name])
    if name in table.fields:
        return table.fields[name]
    if table.texts.keys() >= set(dims):
        return placed(name, table.numbers[name], {dim: coordinates(table.texts[dim]) for dim in dims})
    if len(dims) > 1 or len(list(filter(None, table.headings))) > 1:
        raise CampaignError(f'{path} needs a column for each of {", ".join(dims)}, to place the values of "{name}" by.')
    return table.numbers[name]


def _numbers(texts: list[str] | None, fields: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    values = {}
    for name, text in _pairs(texts).items():
        try:
            values[name] = parse_number(text)
        except ValueError as error:
            if name not in fields:
                raise CampaignError(f"{error}.") from None
            values[name] = _field_in(text, name, fields[name])
    return values


def _laws(texts: list[str] | None, choices: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    from scipy import stats

    from .._tables import read_table

    families = {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
    laws: dict[str, Any] = {}
    for name, text in _pairs(texts).items():
        if name in choices:
            laws[name] = read_table({name: [text]}, [name], choices=choices).complete([name])[name].item()
            continue
        try:
            match ast.parse(text, mode="eval").body:
                case ast.Call(ast.Name(id=family), arguments, keywords):
                    if family not in families:
                        raise CampaignError(f'scipy.stats has no distribution "{family}". {hint(family, families)}')
                    named = {str(keyword.arg): float(ast.literal_eval(keyword.value)) for keyword in keywords}
                    laws[name] = families[family](*(float(ast.literal_eval(a)) for a in arguments), **named)
                    low, high = laws[name].interval(0.95)  # SciPy's loc and scale are easily taken for bounds
                    print(f"{name}: 95% of {text} lies from {low:g} to {high:g}.", file=sys.stderr)
                case _:
                    laws[name] = parse_number(text)
        except (SyntaxError, TypeError, ValueError, OverflowError, RecursionError, MemoryError):
            raise CampaignError(
                f'Cannot read "{text[:80]}". Give a number, or a law with its numbers, as in norm(1, 0.2).'
            ) from None
    return laws
