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

Runs = Annotated[
    list[str],
    typer.Argument(
        metavar="RUNS...",
        help="The runs' numbers or ranges, such as `17 23 30-35`. `linkgasp export` lists the numbers.",
    ),
]

# No campaign has more runs than this, so a longer range is a mistake, and is refused before it fills the memory.
_LONGEST_RANGE = 1_000_000


@flags(Settings)
def amend(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SYSTEM_OR_FILE",
            help="The edited campaign file, a built-in system, or `file.py:name`. To change only settings, you can "
            "give the campaign's folder.",
        ),
    ],
    directory: Directory = None,
    replace: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODEL",
            help="Set this model's earlier runs aside, because it gives different results. Can be repeated.",
        ),
    ] = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODEL",
            help="Keep this model's runs, because its change does not affect its results. Can be repeated.",
        ),
    ] = None,
    restore: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODEL", help="Bring back the runs of this model that were last set aside. Can be repeated."
        ),
    ] = None,
    rename: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OLD=NEW",
            help="Say that a variable, a constant or a model has a new name. `MODEL.OLD=NEW` says that one model "
            "reads NEW where it read OLD. Can be repeated.",
        ),
    ] = None,
    was: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="The value that a new input had in the earlier runs, so that they are kept. Can be repeated.",
        ),
    ] = None,
    setting: Set = None,
    candidates: Candidates = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would change, and change nothing.")] = False,
    **values: object,
) -> None:
    """Change a campaign's system or settings, and keep valid runs.

    Use it after you edit a range, a model or a setting in the campaign file. It prints what changed, and how many
    runs of each model are kept or set aside. Settings that you do not give stay as they are. Stop the campaign first,
    unless only formulas or costs change.

    Examples:
        linkgasp amend campaign.toml --dry-run
        linkgasp amend campaign.toml --replace reactor
        linkgasp amend runs/campaign --set nugget=estimate
    """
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
            print(f"Amended. The budget of {status.budget} runs is spent: raise it to make more runs.")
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
            raise CampaignError(f'"{part}" is not a run number such as 17, or a range such as 30-35.')
        numbers += named
    return list(dict.fromkeys(numbers))


def exclude(
    target: Target,
    runs: Runs,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why the runs are left out. It is recorded with them.")],
) -> None:
    """Leave wrong runs out of the emulator.

    Use it for a run that succeeded but gave a wrong value. The runs stay on record, and `linkgasp include` brings them
    back.

    Examples:
        linkgasp exclude campaign.toml 20 24-26 --reason "wrong mesh"
    """
    campaign = open_campaign(target)
    numbers = _run_numbers(runs)
    campaign.exclude(numbers, reason)
    print(f"Excluded runs: {len(numbers)}.")


def include(target: Target, runs: Runs) -> None:
    """Bring excluded runs back into the emulator.

    Use it to undo `linkgasp exclude`.

    Examples:
        linkgasp include campaign.toml 20 24-26
    """
    campaign = open_campaign(target)
    numbers = _run_numbers(runs)
    campaign.include(numbers)
    print(f"Included runs: {len(numbers)}.")


def retry(
    target: Target,
    runs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RUNS]...", help="The runs' numbers or ranges, such as `17 30-35`. Default: every failed run."
        ),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Retry only this model's runs. Default: every model's.")
    ] = None,
) -> None:
    """Mark failed runs to be made again.

    linkgasp assumes that a run fails because of its inputs, and avoids those inputs afterwards. Use this command when
    the cause was something else, such as a licence server that was down. A running campaign makes the runs next.
    Otherwise the next `linkgasp run` makes them.

    Examples:
        linkgasp retry campaign.toml
        linkgasp retry campaign.toml 18-25
    """
    campaign = open_campaign(target)
    retried = campaign.retry(_run_numbers(runs) if runs else None, model=model)
    print(f"Runs to be made again: {len(retried)}.")
    if retried and not is_driven(campaign.directory):
        say("The campaign is not running. The next `linkgasp run` makes these runs, or `linkgasp ask` proposes them.")


@flags(Limits)
def limit(target: Target, **values: object) -> None:
    """Change the budget or another limit of a running campaign.

    Use it to extend or shorten a campaign without stopping it. Limits that you do not give stay as they are. The
    change still holds if the same `linkgasp run` command resumes the campaign, as in a requeued batch job.

    Examples:
        linkgasp limit campaign.toml --budget 500
    """
    campaign = open_campaign(target)
    campaign.limit(**flags_used(Limits, values))
    print("The limits are changed.")
    if not is_driven(campaign.directory):
        say("The campaign is not running. To resume it with the new limits, repeat the command that last ran it.")


def stop(target: Target) -> None:
    """Stop a running campaign once its current runs finish.

    Unlike Ctrl-C, it never cuts a run short. You can use it from any machine that sees the campaign's folder.
    `linkgasp run` resumes the campaign.

    Examples:
        linkgasp stop campaign.toml
    """
    if open_campaign(target).stop():
        print("The campaign will stop once the runs in progress have finished.")
    else:
        print("No driver (`linkgasp run`) is running this campaign, so there is nothing to stop.")
