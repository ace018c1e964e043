"""Commands that set a system up and try it, before there is a campaign.

A cut opens a loop by holding some of its links at fixed values.
"""

import os
import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from .._errors import CampaignError
from ._shared import Seed, Source, print_table

_EXAMPLE_FILES = ("campaign.toml", "models.py", "decay.sh")


def init(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="The folder to write the files in.")] = Path(),
    table: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="TABLE", help="Write a campaign file for this table of runs, instead of the example."
        ),
    ] = None,
    outputs: Annotated[
        str | None, typer.Option(metavar="NAME,NAME", help="The table's output columns. `--from` needs this flag.")
    ] = None,
    dims: Annotated[
        str | None,
        typer.Option(
            metavar="NAME,NAME",
            help="The table's coordinate columns, such as time, if an output is a series or map with a row for each "
            "value.",
        ),
    ] = None,
) -> None:
    """Write a campaign file to start from.

    By default it writes a commented example with two small models, which runs as it is. With `--from`, it infers the
    inputs and their ranges from a table of runs that you already have. It never overwrites a file.

    Examples:
        linkgasp init study
        linkgasp init study --from runs.csv --outputs stress,mass
    """
    campaign_file = folder / "campaign.toml"
    has_outputs = bool((outputs or "").strip(", "))
    if bool(table) != has_outputs or (dims and not table):
        raise CampaignError("--from and --outputs go together, as in: linkgasp init --from runs.csv --outputs y,z")
    if table and outputs:
        from .._config import campaign_text

        files = {campaign_file: campaign_text(table, outputs, dims or "")}
        next_steps = [["import", campaign_file, table], ["validate", campaign_file]]
    else:
        templates = resources.files("orchestrator") / "templates"
        files = {folder / name: (templates / f"{name}.txt").read_text() for name in _EXAMPLE_FILES}
        next_steps = [["check", campaign_file], ["run", campaign_file]]

    for path in files:
        if os.path.lexists(path):
            raise CampaignError(f"{path} exists already, and nothing was written. Name an empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        path.write_text(text, encoding="utf-8")

    if table:
        print(files[campaign_file])
    print(f"Wrote {', '.join(map(str, files))}. Next:")
    for step in next_steps:
        print(f"  {shlex.join(['linkgasp', *map(str, step)])}")


def check(source: Source) -> None:
    """Check a campaign file, and run each model once.

    Use it before `linkgasp run`, to find mistakes cheaply. It prints how the models are connected. It then runs each
    model on this machine, with the inputs at the centre of their ranges, and prints the results. Nothing is recorded.

    Examples:
        linkgasp check campaign.toml
    """
    from .._config import read_plan
    from .rehearsal import print_graph, rehearse

    plan = read_plan(source)
    print_graph(plan.system)
    rehearse(plan)


def links(
    source: Source,
    points: Annotated[
        int, typer.Option(metavar="N", min=2, help="At how many points to solve the real system, for each link.")
    ] = 64,
    cut: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VARIABLE",
            help="Instead of ranking, print the error of holding this variable fixed. Can be repeated.",
        ),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Rank the links between models, to find where to cut a loop.

    A link is a variable that one model passes to another. Holding a weak link at a fixed value cuts a feedback loop
    with little error. The links are listed weakest first. This command runs the real simulators many times.

    Examples:
        linkgasp links satellite-coupled
        linkgasp links satellite-coupled --cut I_max --cut I_min
    """
    from .._config import read_plan

    system = read_plan(source).system
    if cut:
        remaining = system.cut(cut)
        errors = system.difference(remaining, points, seed=seed)
        rows = [[output, f"{error:.1e}"] for output, error in errors.items()]
        print_table([["Output", "NRMSEP of the cut"], *rows])
        print(f"A loop remains: {remaining.loop}" if remaining.loop else "The cut system is feed-forward.")
    else:
        rows = [
            [link.variable, link.source, link.reader, _shown(link.nominal), f"{link.effect:.1e}"]
            for link in system.rank_links(points, seed=seed)
        ]
        print_table([["Link", "From", "To", "Nominal", "NRMSEP if held"], *rows])
        print("Nominal is the link's value with the inputs at the centre of their ranges.")
    print("NRMSEP is the RMS error as a fraction of the output's range.")


def _shown(value: float | str) -> str:
    return str(value) if isinstance(value, str | bool) else f"{value:.6g}"
