"""Commands that move runs in and out."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from .._errors import CampaignError, is_terminal
from .._views import status_of
from ._shared import Candidates, Directory, Output, Target, candidates_in, folder_of, open_campaign, open_or_begin, say

OneModel = Annotated[
    str | None, typer.Option(metavar="NAME", help="Take only this model's runs. Default: every model's.")
]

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
    table: Annotated[
        Path,
        typer.Argument(metavar="TABLE", help="A table with a row for each run, or another campaign's folder or file."),
    ],
    model: OneModel = None,
    directory: Directory = None,
    replace: Annotated[
        bool,
        typer.Option(
            "--replace",
            help="Exclude the earlier runs that the table contradicts. Without this flag, you are asked in a terminal, "
            "and otherwise both are kept.",
        ),
    ] = False,
) -> None:
    """Add runs that you already have, from a table or a campaign.

    The runs go to every model whose inputs and outputs are all in the table. They do not count towards the budget.
    Given a campaign file, this command begins the campaign if there is none yet.

    Examples:
        linkgasp import campaign.toml old_runs.csv
        linkgasp import campaign.toml runs/other --model reactor
    """
    source = folder_of(table) if table.suffix == ".toml" else table
    added = open_or_begin(target, directory).add_runs(model, source, replace=replace or _ask_whether_to_replace)
    print("New runs: " + ", ".join(f"{name} {count}" for name, count in added.items()))


def export(
    target: Target,
    output: Output = None,
    model: OneModel = None,
    emulator: Annotated[
        bool, typer.Option("--emulator", help="Save the emulator instead of the runs. It needs `-o FILE.nc`.")
    ] = False,
) -> None:
    """Write the runs as a table, or save the emulator.

    The table has each run's number, inputs, outputs and status, and the reason for any failure. A saved emulator is
    one file that `linkgasp predict` can use without the campaign.

    Examples:
        linkgasp export campaign.toml -o runs.csv
        linkgasp export campaign.toml --emulator -o emulator.nc
    """
    from .._tables import check_destination, write_table

    if not emulator:
        campaign = open_campaign(target)
        write_table(campaign.runs(model), output, campaign.system.variables)
    elif output:
        check_destination(output, [".nc"])
        open_campaign(target).emulator.save(output)
    else:
        raise CampaignError("--emulator needs a file to save the emulator in. Add -o emulator.nc.")


def ask(
    target: Target,
    count: Annotated[int, typer.Option("--count", "-n", metavar="N", min=1, help="How many runs to propose.")] = 1,
    output: Output = None,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Propose runs of this model only. Can be repeated. Default: the models that have no simulator, or "
            "all models if each has one.",
        ),
    ] = None,
    pending: Annotated[
        bool,
        typer.Option("--pending", help="Write the earlier proposals that have no result yet, and propose no more."),
    ] = False,
    directory: Directory = None,
    candidates: Candidates = None,
) -> None:
    """Propose runs for you to make yourself.

    Use it for an experiment, or a simulator that linkgasp cannot start. It writes a table of inputs with blank
    outputs. Make the runs, fill in the outputs, and give the table to `linkgasp tell`.

    Examples:
        linkgasp ask campaign.toml -n 5 -o todo.csv
    """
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
        raise CampaignError(f"{error} The proposals are saved: `linkgasp ask --pending` writes them again.") from None
    say(f"Proposed runs: {len(proposals)}. When you have filled in their outputs, give the table to `linkgasp tell`.")


def tell(
    target: Target,
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE", help="The table from `linkgasp ask`, with its `run` column and the outputs filled in."
        ),
    ],
) -> None:
    """Record the results of runs that `ask` proposed.

    A row with blank outputs stays pending, so you can tell results as they arrive. In the `status` column, write
    `failed` for a run that failed, or `withdrawn` for one that you will not make.

    Examples:
        linkgasp tell campaign.toml todo.csv
    """
    campaign = open_campaign(target)
    recorded = campaign.tell_table(table)
    pending = len(campaign.pending)
    results = "1 new result" if recorded == 1 else f"{recorded} new results"
    proposals = "1 proposal is" if pending == 1 else f"{pending} proposals are"
    print(f"Recorded {results}; {proposals} pending.")
