"""Commands that move runs in and out."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from .._errors import CampaignError, is_terminal
from .._views import status_of
from ._shared import Candidates, Directory, Output, Target, candidates_in, folder_of, open_campaign, open_or_begin, say

OneModel = Annotated[str | None, typer.Option(help="Only this model's runs.")]

# The question names this many runs, so that it fits on a line.
_MOST_RUNS_NAMED = 10


def _ask_whether_to_replace(runs: list[int]) -> bool:
    """Ask the user whether a table's rows replace the earlier runs that they contradict, if anyone is there to ask."""
    if not (is_terminal() and sys.stdin and sys.stdin.isatty()):
        return False
    named = ", ".join(map(str, runs[:_MOST_RUNS_NAMED]))
    if len(runs) > _MOST_RUNS_NAMED:
        named += ", ..."
    return typer.confirm(f"The table has other values for {len(runs)} earlier runs ({named}). Replace them?", err=True)


def import_(
    target: Target,
    table: Annotated[Path, typer.Argument(help="A table of runs, or another campaign.")],
    model: OneModel = None,
    directory: Directory = None,
    replace: Annotated[bool, typer.Option("--replace", help="Exclude the earlier runs that it contradicts.")] = False,
) -> None:
    """Add existing runs. A table feeds every model whose variables it holds."""
    source = folder_of(table) if table.suffix == ".toml" else table
    added = open_or_begin(target, directory).add_runs(model, source, replace=replace or _ask_whether_to_replace)
    print("New runs: " + ", ".join(f"{name} {count}" for name, count in added.items()))


def export(
    target: Target,
    output: Output = None,
    model: OneModel = None,
    emulator: Annotated[
        bool, typer.Option("--emulator", help="Save the emulator, as .nc, in place of the runs.")
    ] = False,
) -> None:
    """Write the runs as a table, or save the emulator."""
    from .._tables import check_destination, write_table

    if not emulator:
        campaign = open_campaign(target)
        write_table(campaign.runs(model), output, campaign.system.variables)
    elif output:
        check_destination(output, [".nc"])
        open_campaign(target).emulator.save(output)
    else:
        raise CampaignError("An emulator is saved to a file. Add -o emulator.nc.")


def ask(
    target: Target,
    count: Annotated[int, typer.Option("--count", "-n", min=1, help="How many runs to propose.")] = 1,
    output: Output = None,
    model: Annotated[list[str] | None, typer.Option(help="Default: the models run elsewhere, or else all.")] = None,
    pending: Annotated[bool, typer.Option("--pending", help="Write the open proposals again, and add none.")] = False,
    directory: Directory = None,
    candidates: Candidates = None,
) -> None:
    """Propose runs to make elsewhere. Fill in the table's outputs, then give it to `tell`."""
    from .._tables import check_destination, write_table

    check_destination(output)
    if output and output.exists():
        raise CampaignError(f"{output} exists, and may hold results. Nothing was proposed: name a new file.")
    campaign = open_or_begin(target, directory)
    if pending:
        proposals = campaign.pending
    else:
        elsewhere = [name for name, simulator in status_of(campaign).simulators.items() if simulator.elsewhere]
        proposals = campaign.ask(count, models=model or elsewhere or None, **candidates_in(candidates))
    try:
        write_table(campaign.table_of(proposals), output, campaign.system.variables)
    except CampaignError as error:
        raise CampaignError(f"{error} The proposals are made: `linkgasp ask --pending` writes them again.") from None
    say(f"{len(proposals)} proposals.")


def tell(
    target: Target, table: Annotated[Path, typer.Argument(help="Results, with the run column from `ask`.")]
) -> None:
    """Record the results of proposed runs. Blank rows stay pending; status may be ok, failed or withdrawn."""
    campaign = open_campaign(target)
    recorded = campaign.tell_table(table)
    print(f"Recorded {recorded} new results; {len(campaign.pending)} proposals are pending.")
