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
    folder: Annotated[Path, typer.Argument(help="Where to write it.")] = Path(),
    table: Annotated[Path | None, typer.Option("--from", help="A table of runs to infer the campaign from.")] = None,
    outputs: Annotated[str | None, typer.Option(metavar="NAME,NAME", help="That table's outputs.")] = None,
    dims: Annotated[
        str | None, typer.Option(metavar="NAME,NAME", help="Its columns of coordinates, if it has a row for each cell.")
    ] = None,
) -> None:
    """Write an example campaign that runs as it is, or one for a table of runs."""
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
    """Print the graph, and run each model once at the centre of the domain."""
    from .._config import read_plan
    from .rehearsal import print_graph, rehearse

    plan = read_plan(source)
    print_graph(plan.system)
    rehearse(plan)


def links(
    source: Source,
    points: Annotated[int, typer.Option(min=2, help="Points at which the real system is solved, for each link.")] = 64,
    cut: Annotated[
        list[str] | None, typer.Option(metavar="VARIABLE", help="Report the error of cutting these.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Rank the links between models, weakest first, to find where to cut a loop. This runs the simulators."""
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
            [link.variable, link.source, link.reader, f"{link.nominal:.6g}", f"{link.effect:.1e}"]
            for link in system.rank_links(points, seed=seed)
        ]
        print_table([["Link", "From", "To", "Nominal", "NRMSEP if held"], *rows])
