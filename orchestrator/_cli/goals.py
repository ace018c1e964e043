"""Commands that answer the questions which a campaign can be aimed at. With no question given, they take its goal's."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .._errors import CampaignError, printable
from ._shared import (
    Discrepancy,
    Distributions,
    Emulator,
    Error,
    Json,
    NoGoal,
    Plot,
    PlotFile,
    Sample,
    Samples,
    Seed,
    Subject,
    numbers_in,
    print_json,
    print_table,
    say,
)

if TYPE_CHECKING:
    import xarray as xr

    from emulation import LinkedGaSP

    from .._campaign import Campaign

# Below this probability, the user is told that the optimum may break its constraints.
_SURELY_FEASIBLE = 0.999
# Above this probability a safety of 2 would add nothing, as at the boundary of a class, which keeps that much anyway.
_NEARLY_TWO_SDS = 0.97
_POSTERIOR_QUANTILES = (0.05, 0.5, 0.95)


def _no_such_goal(needed: str) -> CampaignError:
    return CampaignError(f"Give {needed}. The campaign has no such goal to take it from.")


def _with_interval(values: Mapping[str, float], key: str, digits: int) -> str:
    """Write the value under `key`, and the ends of its interval, which are under `key_low` and `key_high`."""
    low = values[f"{key}_low"]
    high = values[f"{key}_high"]
    return f"{values[key]:.{digits}g} (95%: {low:.{digits}g} to {high:.{digits}g})"


def optimise(
    target: Emulator,
    objective: Annotated[
        str | None,
        typer.Argument(
            metavar="[OBJECTIVE]", help="The variable, or formula of variables, to minimise. Default: the goal's."
        ),
    ] = None,
    maximise: Annotated[bool, typer.Option("--maximise", help="Find the maximum instead of the minimum.")] = False,
    subject_to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CONSTRAINT",
            help='A constraint, such as `"stress <= 200"`. It is added to the goal\'s. Can be repeated.',
        ),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="NAME=VALUE", help="Hold an input at this value. Can be repeated."),
    ] = None,
    safety: Annotated[
        float,
        typer.Option(
            metavar="SDS",
            min=0,
            help="A safety margin: each constraint must hold by this many of the emulator's standard deviations.",
        ),
    ] = 0.0,
    confirm: Annotated[
        bool,
        typer.Option(
            "--confirm",
            help="Run the real simulators at the optimum, and add those runs to the campaign. CAMPAIGN must be the "
            "campaign file.",
        ),
    ] = False,
    seed: Seed = 0,
    as_json: Json = False,
    plot: Plot = None,
    no_goal: NoGoal = False,
    samples: Samples = 4096,
    min_success: Annotated[
        float | None,
        typer.Option(
            metavar="P",
            min=0,
            max=1,
            help="If runs have failed, the least chance that the simulators work at the answer. Default: 0.9.",
        ),
    ] = None,
) -> None:
    """Find the inputs that minimise or maximise an output.

    It searches the emulator, and prints the best inputs with a 95% interval for the optimum. To spend simulator runs
    on improving the optimum (Bayesian optimisation), give the campaign file a `[goal]` table.

    Examples:
        linkgasp optimise campaign.toml mass --subject-to "stress <= 200"
        linkgasp optimise campaign.toml power --maximise --confirm
    """
    from emulation._support import read_goal

    from .._campaign import Campaign

    if confirm and target.suffix != ".toml":
        raise CampaignError("--confirm runs the simulators, so it needs the campaign file (.toml), not the folder.")
    subject = Subject(target, no_goal)
    goal = subject.goal
    if not objective:
        if not goal.objective:
            raise _no_such_goal("the variable or formula to optimise")
        objective = goal.objective
        maximise = maximise or goal.maximise
    plot_file = PlotFile(plot)
    emulator = subject.emulator
    with_simulators = Campaign.from_file(target) if confirm else None

    subject.say_taken_from_goal(subject_to=goal.subject_to)
    question = {
        "maximise" if maximise else "minimise": objective,
        "subject_to": list(dict.fromkeys([*goal.subject_to, *(subject_to or ())])),
        "laws": subject.distributions(inputs, only_values=True),
    }
    system = with_simulators.system if with_simulators else None
    options: dict[str, Any] = {"safety": safety, "confirm": system, "samples": samples, "seed": seed}
    if min_success is not None:
        options["min_success"] = min_success
    result = read_goal(question, emulator).answer(emulator, **options)

    if as_json:
        scalars = {str(name): array.item() for name, array in result.data_vars.items() if not array.ndim}
        print(json.dumps(scalars, indent=2))
    else:
        _print_optimum(emulator, result, is_confirmed=confirm, safety=safety)
    if with_simulators:
        _add_confirming_runs(with_simulators, result)
    plot_file.draw("optimum", emulator, result)


def _print_optimum(emulator: "LinkedGaSP", result: "xr.Dataset", *, is_confirmed: bool, safety: float) -> None:
    from emulation._support import SUCCESS, name_in, scalars_at_optimum

    def cell(value: object) -> str:
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    def part(key: str | tuple[str, str]) -> Any:
        return result[name_in(result, key)].item()

    rows = [["Variable", "Value", "sd", "Real"]]
    rows += [[name, cell(result[name].item()), "", ""] for name in emulator.inputs]
    for name in scalars_at_optimum(emulator, result):
        real = cell(part((name, "real"))) if is_confirmed else ""
        rows.append([name, cell(result[name].item()), cell(part((name, "variance")) ** 0.5), real])
    for name in emulator.variables:
        if emulator.encoding(name).choices and name in result:
            real = cell(part((name, "real"))) if is_confirmed else ""
            chance = result[name_in(result, (name, "probability"))].max().item()
            rows.append([name, f"{cell(result[name].item())} ({chance:.0%})", "", real])
    print_table(rows if is_confirmed else [row[:-1] for row in rows])
    if not all(emulator.encoding(name).output_law.is_identity for name in scalars_at_optimum(emulator, result)):
        print("The table has means. On a log or logit scale, the objective and the constraints use the median instead.")

    found = {key: part(key) for key in ("optimum", "optimum_low", "optimum_high")}
    optimum = _with_interval(found, "optimum", digits=6)
    print(printable(f"The {result.attrs['sense']} of {result.attrs['objective']} is {optimum}."))
    if is_confirmed:
        print(f"The simulators give {part('optimum_real'):.6g} there.")
    if name_in(result, SUCCESS) in result.keys() - {*emulator.inputs, *emulator.variables}:
        print(f"A run there succeeds with a probability of {part(SUCCESS):.0%}.")
    if part("feasible") < _SURELY_FEASIBLE:
        print(f"The constraints hold there with a probability of {part('feasible'):.0%}.")
        if not safety:
            suggested = 3 if part("feasible") > _NEARLY_TWO_SDS else 2
            print(f"To raise that probability, give a larger --safety, such as {suggested}.")
    if safety:
        print("The interval is for the optimum with no safety margin. Leave out --safety to see what the margin costs.")


def _add_confirming_runs(campaign: "Campaign", result: "xr.Dataset") -> None:
    from emulation._support import name_in

    row = {}
    for name in campaign.system.variables:
        value = result[name] if name in campaign.system.inputs else result[name_in(result, (name, "real"))]
        row[name] = value.expand_dims("run")
    campaign.add_runs(row)
    say("The confirming runs are added to the campaign.")


def exceedance(
    target: Emulator,
    thresholds: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]...",
            help="A variable and its threshold, such as `stress=200`, or a class and a choice. Default: the goal's.",
        ),
    ] = None,
    below: Annotated[
        bool, typer.Option("--below", help="Give the probability of being below the threshold instead of above it.")
    ] = False,
    inputs: Distributions = None,
    sample: Sample = None,
    samples: Annotated[
        int, typer.Option(metavar="N", min=256, max=2**20, help="How many points to use for importance sampling.")
    ] = 32768,
    seed: Seed = 0,
    as_json: Json = False,
    plot: Plot = None,
    no_goal: NoGoal = False,
) -> None:
    """Estimate the probability that an output passes a threshold.

    Use it for a probability of failure in a reliability analysis, including that of a rare event. The 95% interval
    includes the emulator's own error.

    Examples:
        linkgasp exceedance campaign.toml stress=200 --input "load=norm(5, 1)"
    """
    import emulation

    subject = Subject(target, no_goal)
    levels: Mapping[str, float] = numbers_in(thresholds, subject.emulator, fields={})
    if not levels:
        if not subject.goal.thresholds:
            raise _no_such_goal("a threshold, such as height=3")
        levels = subject.goal.thresholds
        below = below or subject.goal.below
    plot_file = PlotFile(plot)
    result = emulation.exceedance(
        subject.emulator, levels, subject.distributions(inputs, sample), below=below, samples=samples, seed=seed
    )

    rows = result.drop_dims("level").to_dataframe().to_dict("index")
    if as_json:
        print_json(rows)
    else:
        for name, row in rows.items():
            is_class = subject.emulator.encoding(name).choices
            event = row["event"] if is_class else f"{name} is {result.attrs['side']} {row['threshold']:g}"
            print(printable(f"The probability that {event} is {_with_interval(row, 'probability', digits=3)}."))
    plot_file.draw("exceedance", result)


def infer(
    target: Emulator,
    observed: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="A measured value of an output. For a series or map, give a file. Can be repeated. Default: the "
            "goal's.",
        ),
    ] = None,
    error: Error = None,
    discrepancy: Discrepancy = None,
    inputs: Distributions = None,
    sample: Sample = None,
    draws: Annotated[
        int, typer.Option(metavar="N", min=4, max=100_000, help="How many draws to keep from each chain.")
    ] = 100,
    chains: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=10_000,
            help="How many MCMC chains to run. Default: 64, or 4 for each input if that is more.",
        ),
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Also write the draws to this .csv or .nc file."),
    ] = None,
    plot: Plot = None,
    no_goal: NoGoal = False,
) -> None:
    """Calibrate the inputs to measurements, by MCMC.

    Use it when you have measured some outputs and want the inputs that explain them. It summarises each input's
    posterior distribution, with two checks of convergence: R-hat and the effective number of draws. `--input` and
    `--sample` give the prior.

    Examples:
        linkgasp infer campaign.toml --observed stress=2 --error stress=0.2
    """
    import emulation
    from emulation._support import name_in

    from .._tables import check_destination, write_table

    check_destination(output)
    plot_file = PlotFile(plot)
    subject = Subject(target, no_goal)
    emulator = subject.emulator
    observations = subject.observations(observed, error, discrepancy)
    prior = subject.distributions(inputs, sample)
    are_classes = all(emulator.encoding(name).choices for name in observations.values)
    if not (observations.error or observations.discrepancy or emulator.noisy or are_classes):
        say(
            "The observations are treated as exact, so the MCMC chains may never converge. "
            "Give their measurement errors with --error NAME=SD."
        )
    result = emulation.infer(
        emulator,
        observations.values,
        error=observations.error,
        discrepancy=observations.discrepancy,
        distributions=prior,
        draws=draws,
        chains=chains,
        seed=seed,
    )

    _print_posterior(result, emulator, as_json)
    if output and output.suffix == ".nc":
        write_table(result, output)
    elif output:
        row_for_each_draw = result.drop_dims(name_in(result, "input")).to_dataframe().reset_index().rename_axis("point")
        write_table(row_for_each_draw.to_xarray(), output)
    plot_file.draw("posterior", result)


def _print_posterior(result: "xr.Dataset", emulator: "LinkedGaSP", as_json: bool) -> None:
    """Summarise each input's draws, beside its checks of convergence. A choice has a row for each of its values."""
    import pandas as pd

    from emulation._support import name_in, with_usual_names

    dim = name_in(result, "input")
    draws = result.drop_dims(dim).to_dataframe()
    checked = ["r_hat", "effective"]
    diagnostics = with_usual_names(result.drop_dims(set(result.dims) - {dim}), checked)[checked]
    rows: dict[str, dict[str, float]] = {}
    for name, checks in diagnostics.to_dataframe().iterrows():
        values = draws[name]
        if name in emulator.region.categories:
            for choice, share in values.value_counts(normalize=True).items():
                rows[f"{name}={choice}"] = {"mean": share, **checks}
        else:
            values = pd.Series(emulator.region.gathered(name, values.to_numpy()))
            quantiles = {f"{level:.0%}": values.quantile(level) for level in _POSTERIOR_QUANTILES}
            rows[name] = {"mean": values.mean(), "sd": values.std(), **quantiles, **checks}
    if as_json:
        print_json(rows)
        return
    headings = max(rows.values(), key=len)
    cells = [[name, *(f"{row[key]:.5g}" if key in row else "" for key in headings)] for name, row in rows.items()]
    print_table([["Input", *headings], *cells])
