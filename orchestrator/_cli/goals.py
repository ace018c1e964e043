"""Commands that answer the questions which a campaign can be aimed at. With no question given, they take its goal's."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import CampaignError, printable
from .common import Emulator, Json, Seed, print_table, say
from .given import Subject, numbers, observations, taken
from .questions import Discrepancy, Distributions, Error, NoGoal, Plot, Sample, Samples, plotted, print_json


def _question(goal: Any, kinds: tuple[str, ...], needed: str) -> Any:
    if goal.kind not in kinds:
        raise CampaignError(f"Give {needed}, since there is no such goal to take it from.")
    return goal.spec[goal.kind]


def _with_interval(value: float, low: float, high: float, *, digits: int = 6) -> str:
    return f"{value:.{digits}g} (95%: {low:.{digits}g} to {high:.{digits}g})"


def optimise(
    target: Emulator,
    objective: Annotated[
        str | None, typer.Argument(help="A variable, or a formula in any. Default: the goal's.")
    ] = None,
    maximise: Annotated[bool, typer.Option("--maximise", help="In place of its minimum.")] = False,
    subject_to: Annotated[list[str] | None, typer.Option(metavar="CONSTRAINT", help='As in "stress <= 200".')] = None,
    inputs: Annotated[list[str] | None, typer.Option("--input", metavar="NAME=VALUE", help="Hold an input.")] = None,
    safety: Annotated[float, typer.Option(min=0, help="Standard deviations by which each constraint must hold.")] = 0.0,
    confirm: Annotated[bool, typer.Option("--confirm", help="Run the campaign file's simulators there.")] = False,
    seed: Seed = 0,
    as_json: Json = False,
    plot: Plot = None,
    no_goal: NoGoal = False,
    samples: Samples = 4096,
) -> None:
    """The best inputs, with an interval for the optimum."""
    from emulation._support import Goal

    from .._campaign import Campaign

    if confirm and target.suffix != ".toml":
        raise CampaignError("--confirm runs the simulators, so it needs the campaign file.")
    goal, sense = (subject := Subject(target, no_goal)).goal, "maximise" if maximise else "minimise"
    if not objective:
        objective, sense = _question(goal, ("minimise", "maximise"), "an objective"), sense if maximise else goal.kind
    draw, emulator, campaign = plotted(plot), subject.emulator, Campaign.from_file(target) if confirm else None
    taken(goal, subject_to=goal.subject_to)
    question = {
        sense: objective,
        "subject_to": list(dict.fromkeys([*goal.subject_to, *(subject_to or ())])),
        "laws": subject.laws(inputs, only_values=True),
    }
    options = {"safety": safety, "confirm": campaign and campaign.system, "samples": samples, "seed": seed}
    if subject.campaign:
        result = subject.campaign.answer(question, **options)
    else:
        result = Goal.of(question, emulator).answer(emulator, **options)
    scalars = {str(name): array.item() for name, array in result.data_vars.items() if not array.ndim}
    if as_json:
        print(json.dumps(scalars, indent=2))
    else:
        _print_optimum(emulator, result.attrs, scalars)
    if campaign:
        row = {
            v: result[v if v in emulator.inputs else f"{v}_real"].expand_dims("run") for v in campaign.system.variables
        }
        campaign.add_runs(row)
        say("The confirming runs are added to the campaign.")
    draw("optimum", emulator, result)


def _print_optimum(emulator: Any, about: dict[str, str], found: dict[str, Any]) -> None:
    def shown(key: str, power: float = 1.0) -> str:
        value = found.get(key, "")
        return f"{value**power:.6g}" if isinstance(value, float) else str(value)

    real = ["Real"] * ("optimum_real" in found)
    rows = [
        [v, shown(v), shown(f"{v}_variance", 0.5), shown(f"{v}_real")]
        for v in (*emulator.inputs, *emulator.variables)
        if v in found
    ]
    print_table([row[: 3 + len(real)] for row in (["Variable", "Value", "sd", *real], *rows)])
    value = _with_interval(*(found[f"optimum{side}"] for side in ("", "_low", "_high")))
    print(printable(f"The {about['sense']} of {about['objective']} is {value}."))
    if real:
        print(f"The simulators give {found['optimum_real']:.6g} there.")
    if found["feasible"] < 0.999:
        print(f"The constraints hold there with a probability of {found['feasible']:.0%}. --safety raises that.")


def exceedance(
    target: Emulator,
    thresholds: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME=VALUE]...", help="Default: the goal's.")
    ] = None,
    below: Annotated[bool, typer.Option("--below", help="The probability of being below it.")] = False,
    inputs: Distributions = None,
    sample: Sample = None,
    samples: Annotated[int, typer.Option(min=256, max=2**20, help="Points for importance sampling.")] = 32768,
    seed: Seed = 0,
    as_json: Json = False,
    plot: Plot = None,
    no_goal: NoGoal = False,
) -> None:
    """The probability that a variable passes a threshold, however small."""
    import emulation

    goal = (subject := Subject(target, no_goal)).goal
    levels = numbers(thresholds, {}) or _question(goal, ("threshold",), "a threshold, as in height=3")
    draw = plotted(plot)
    result = emulation.exceedance(
        subject.emulator,
        levels,
        subject.laws(inputs, sample),
        below=below or (not thresholds and goal.spec.get("below", False)),
        samples=samples,
        seed=seed,
    )
    rows = result.drop_dims("level").to_dataframe().to_dict("index")
    if as_json:
        print_json(rows)
    for name, row in () if as_json else rows.items():
        value = _with_interval(*(row[f"probability{side}"] for side in ("", "_low", "_high")), digits=3)
        print(printable(f"The probability that {name} is {result.attrs['side']} {row['threshold']:g} is {value}."))
    draw("exceedance", result)


def infer(
    target: Emulator,
    observed: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="For a field, a file. Default: the goal's.")
    ] = None,
    error: Error = None,
    discrepancy: Discrepancy = None,
    inputs: Distributions = None,
    sample: Sample = None,
    draws: Annotated[int, typer.Option(min=4, max=100_000, help="From each chain.")] = 100,
    chains: Annotated[int | None, typer.Option(min=1, max=10_000, help="Default: 64, or 4 for each input.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the draws, as .csv or .nc.")] = None,
    plot: Plot = None,
    no_goal: NoGoal = False,
) -> None:
    """The posterior of the inputs, given observations. --input gives the prior."""
    import emulation

    from .._tables import check_destination, write_table

    check_destination(output)
    draw, emulator = plotted(plot), (subject := Subject(target, no_goal)).emulator
    values, errors, discrepancies = observations(subject.goal, emulator, observed, error, discrepancy)
    prior = subject.laws(inputs, sample)
    if not (errors or discrepancies or emulator.noisy):
        say("With no --error, the observations are taken as exact, and the chains may never converge.")
    result = emulation.infer(
        emulator,
        values,
        error=errors,
        discrepancy=discrepancies,
        distributions=prior,
        draws=draws,
        chains=chains,
        seed=seed,
    )
    frame, rows = result.drop_dims("input").to_dataframe(), dict[str, Any]()
    for name, checks in result.drop_dims(["chain", "draw"]).to_dataframe().iterrows():
        if name in emulator.choices:
            rows |= {
                f"{name}={v}": {"mean": share, **checks}
                for v, share in frame[name].value_counts(normalize=True).items()
            }
        else:
            quantiles = {f"{level:.0%}": frame[name].quantile(level) for level in (0.05, 0.5, 0.95)}
            rows[name] = {"mean": frame[name].mean(), "sd": frame[name].std(), **quantiles, **checks}
    if as_json:
        print_json(rows)
    else:
        keys = max(rows.values(), key=len)
        print_table(
            [["Input", *keys], *([v, *(f"{row[k]:.5g}" if k in row else "" for k in keys)] for v, row in rows.items())]
        )
    if output:
        write_table(result if output.suffix == ".nc" else frame.reset_index().rename_axis("point").to_xarray(), output)
    draw("posterior", result)
