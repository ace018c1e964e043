"""Commands that change a study under way."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import CampaignError
from .._record import Limits, Settings, is_driven
from .._stored import JOURNAL
from .common import Directory, Target, folder_of, opened, say
from .flags import Candidates, Set, assignments, candidates_in, flags, given, settings_in, value_of

Runs = Annotated[list[str], typer.Argument(help="Their numbers, as in the run column of `export`: 17 23 30-35")]
_MOST_RUNS = 1_000_000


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
    **values: Any,
) -> None:
    """Change the study to what its file now says, and keep every run that is still true."""
    from .._campaign import Campaign
    from .._config import read_plan

    options = given(Settings, values) | settings_in(setting) | candidates_in(candidates)
    if (Path(source) / JOURNAL).exists() and not directory:
        campaign, system = Campaign.open(source), None
    else:
        plan = read_plan(source)
        campaign, system = Campaign.open(directory or plan.directory), plan.system
        options = ({"emulators": {}} if source.endswith(".toml") else {}) | plan.settings | options
    choices = {name: getattr(span, "choices", ()) for name, span in (system or campaign.system).inputs.items()}
    before = len(campaign.status()["amendments"])
    campaign.amend(
        system,
        replace=replace or (),
        keep=keep or (),
        restore=restore or (),
        rename=assignments(rename, "--rename"),
        was={
            v: text if text in choices.get(v, ()) else value_of(text) for v, text in assignments(was, "--was").items()
        },
        dry_run=dry_run,
        show=lambda amendment: print(amendment, flush=True),
        **options,
    )
    status = campaign.status()
    if dry_run:
        print("Nothing was amended, since this is a dry run.")
    elif len(status["amendments"]) > before:
        spent = status["budget"] is not None and status["runs"] >= status["budget"]
        print("Amended." + f" The budget of {status['budget']} runs is spent: raise it to make more." * spent)


def _numbers(texts: list[str]) -> list[int]:
    found: list[int] = []
    for part in (part for text in texts for part in text.replace(",", " ").split()):
        ends = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part)
        if not (ends and 0 <= int(ends[2] or ends[1]) - int(ends[1]) < _MOST_RUNS):
            raise CampaignError(f'"{part}" is neither the number of a run, nor a range such as 30-35.')
        found += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return list(dict.fromkeys(found))


def exclude(
    target: Target, runs: Runs, reason: Annotated[str, typer.Option(help="Why. It is kept with the runs.")]
) -> None:
    """Leave runs out of the emulator. They stay in the journal, and `include` brings them back."""
    opened(target).exclude(numbers := _numbers(runs), reason)
    print(f"Excluded runs: {len(numbers)}.")


def include(target: Target, runs: Runs) -> None:
    """Use runs again that were excluded."""
    opened(target).include(numbers := _numbers(runs))
    print(f"Included runs: {len(numbers)}.")


@flags(Limits)
def limit(target: Target, **values: Any) -> None:
    """Change the budget, or another limit, of a campaign that is running."""
    (campaign := opened(target)).limit(**given(Limits, values))
    print("The limits are changed.")
    if not is_driven(campaign.directory):
        say("No driver is running. Resume the campaign with the command that last ran it.")


def stop(target: Target) -> None:
    """Have a running campaign stop once its runs in flight have finished."""
    asked = opened(folder_of(target)).stop()
    print("It will stop once the runs in flight have finished." if asked else "No driver is running.")
