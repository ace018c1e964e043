"""Commands that change a study under way."""

import re
from pathlib import Path
from typing import Annotated

import typer

from simulators import Choice, System

from .._errors import CampaignError
from .._record import Limits, Settings, is_driven
from .._stored import JOURNAL
from .._views import status_of
from ._shared import (
    Candidates,
    Directory,
    Set,
    Target,
    assignments,
    candidates_in,
    flags,
    flags_used,
    open_campaign,
    say,
    settings_in,
    value_of,
)

Runs = Annotated[list[str], typer.Argument(help="Their numbers, as in the run column of `export`: 17 23 30-35")]

# No campaign has more runs than this, so a longer range is a mistake, and is refused before it fills the memory.
_LONGEST_RANGE = 1_000_000


@flags(Settings)
def amend(
    source: Annotated[
        str, typer.Argument(metavar="SYSTEM_OR_FILE", help="As for `run`; or the folder, if the system is as it was.")
    ],
    directory: Directory = None,
    replace: Annotated[list[str] | None, typer.Option(metavar="MODEL", help="Its earlier runs no longer hold.")] = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="MODEL", help="It changed, but its results did not.")
    ] = None,
    restore: Annotated[
        list[str] | None, typer.Option(metavar="MODEL", help="Take back its runs last set aside.")
    ] = None,
    rename: Annotated[
        list[str] | None, typer.Option(metavar="OLD=NEW", help="A variable or a model; MODEL.OLD for one reader.")
    ] = None,
    was: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="What earlier runs had for a new input.")
    ] = None,
    setting: Set = None,
    candidates: Candidates = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would change.")] = False,
    **values: object,
) -> None:
    """Change the study to what its file now says, and keep every run that is still true."""
    from .._campaign import Campaign
    from .._config import read_plan

    options = flags_used(Settings, values) | settings_in(setting) | candidates_in(candidates)
    system = None
    if (Path(source) / JOURNAL).exists() and not directory:
        campaign = Campaign.open(source)
    else:
        plan = read_plan(source)
        system = plan.system
        campaign = Campaign.open(directory or plan.directory)
        options = plan.settings | options
        if source.endswith(".toml"):  # if the file gives no model its own settings, then none has any
            options.setdefault("emulators", {})

    amendments_before = len(status_of(campaign).amendments)
    campaign.amend(
        system,
        replace=replace or (),
        keep=keep or (),
        restore=restore or (),
        rename=assignments(rename, "--rename"),
        was=_earlier_values(was, system or campaign.system),
        dry_run=dry_run,
        show=lambda amendment: print(amendment, flush=True),
        **options,
    )
    status = status_of(campaign)
    if dry_run:
        print("Nothing was amended, since this is a dry run.")
    elif len(status.amendments) > amendments_before:
        if status.budget is not None and status.runs >= status.budget:
            print(f"Amended. The budget of {status.budget} runs is spent: raise it to make more.")
        else:
            print("Amended.")


def _earlier_values(texts: list[str] | None, system: System) -> dict[str, object]:
    """The values given with `--was`. Text that is one of an input's choices stays text, even if it is "304"."""
    values = {}
    for name, text in assignments(texts, "--was").items():
        span = system.inputs.get(name)
        is_a_choice = isinstance(span, Choice) and text in span.choices
        values[name] = text if is_a_choice else value_of(text)
    return values


def _run_numbers(texts: list[str]) -> list[int]:
    """The runs that these numbers and ranges name, each once."""
    numbers: list[int] = []
    for part in " ".join(texts).replace(",", " ").split():
        # A number such as "17", or a range such as "30-35".
        ends = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part)
        named = range(int(ends[1]), int(ends[2] or ends[1]) + 1) if ends else range(0)
        if not 0 < len(named) <= _LONGEST_RANGE:
            raise CampaignError(f'"{part}" is neither the number of a run, nor a range such as 30-35.')
        numbers += named
    return list(dict.fromkeys(numbers))


def exclude(
    target: Target, runs: Runs, reason: Annotated[str, typer.Option(help="Why. It is kept with the runs.")]
) -> None:
    """Leave runs out of the emulator. They stay in the journal, and `include` brings them back."""
    campaign = open_campaign(target)
    numbers = _run_numbers(runs)
    campaign.exclude(numbers, reason)
    print(f"Excluded runs: {len(numbers)}.")


def include(target: Target, runs: Runs) -> None:
    """Use runs again that were excluded."""
    campaign = open_campaign(target)
    numbers = _run_numbers(runs)
    campaign.include(numbers)
    print(f"Included runs: {len(numbers)}.")


def retry(
    target: Target,
    runs: Annotated[
        list[str] | None, typer.Argument(help="Their numbers, as for `exclude`. Default: every failure.")
    ] = None,
    model: Annotated[str | None, typer.Option(help="Only this model's runs.")] = None,
) -> None:
    """Have failed runs made again, and stop holding their failures against their inputs."""
    campaign = open_campaign(target)
    retried = campaign.retry(_run_numbers(runs) if runs else None, model=model)
    print(f"Runs to be made again: {len(retried)}.")
    if retried and not is_driven(campaign.directory):
        say("No driver is running. The next `linkgasp run` makes them, or `linkgasp ask` hands them out.")


@flags(Limits)
def limit(target: Target, **values: object) -> None:
    """Change the budget, or another limit, of a campaign that is running."""
    campaign = open_campaign(target)
    campaign.limit(**flags_used(Limits, values))
    print("The limits are changed.")
    if not is_driven(campaign.directory):
        say("No driver is running. Resume the campaign with the command that last ran it.")


def stop(target: Target) -> None:
    """Have a running campaign stop once its runs in flight have finished."""
    was_running = open_campaign(target).stop()
    print("It will stop once the runs in flight have finished." if was_running else "No driver is running.")
