"""Commands that run a campaign and watch it."""

import json
import os
import shlex
import signal
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from .._errors import CampaignError, is_terminal, printable
from .._record import Ledger, Limits, Settings
from .._views import Status, read_status, status_lines, status_of
from ._shared import (
    Candidates,
    Directory,
    Json,
    Set,
    Source,
    Target,
    candidates_in,
    flags,
    flags_used,
    folder_of,
    print_status,
    say,
    settings_in,
)

_EXIT_STATUS_OF_CTRL_C = 128 + signal.SIGINT


@flags(Limits, Settings)
def run(
    source: Source,
    directory: Directory = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Start this many workers on this machine. Default: one for each core."),
    ] = None,
    parallel: Annotated[
        int | None,
        typer.Option(metavar="N", help="The most runs to make at once. Default: as many as the cluster has room for."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Make the runs on a Dask scheduler that is already running.")
    ] = None,
    inline: Annotated[
        bool, typer.Option("--inline", help="Make the runs one at a time in this process, with no Dask cluster.")
    ] = False,
    retries: Annotated[
        int | None,
        typer.Option(metavar="N", help="How many times to restart a run that is killed from outside. Default: 5."),
    ] = None,
    candidates: Candidates = None,
    setting: Set = None,
    **values: object,
) -> None:
    """Run a campaign, or resume one that has stopped.

    linkgasp makes an initial design of runs, fits the emulator, and then chooses further runs until it reaches a
    limit. Each result is saved as it arrives, so the same command resumes the campaign after Ctrl-C or a crash.

    A flag overrides the campaign file's key of the same name. Any one of `--workers`, `--scheduler` and `--inline`
    overrides the file's `[cluster]` table. Once a campaign has begun, only `linkgasp amend` changes its settings,
    such as the kernel.

    Examples:
        linkgasp run campaign.toml
        linkgasp run campaign.toml --budget 200 --target-error 0.001
        linkgasp run satellite --workers 4
    """
    from .._campaign import campaign_of
    from .._config import read_plan

    if sum((workers is not None, scheduler is not None, inline)) > 1:
        raise CampaignError("Give only one of --workers, --scheduler and --inline: each says where to make the runs.")
    plan = read_plan(source)

    # A flag overrides the file's key.
    options = plan.run_options | flags_used(Limits, values)
    if parallel is not None:
        options["parallel"] = parallel
    if retries is not None:
        options["retries"] = retries
    if scheduler:
        certificates = options.get("cluster", {}).get("tls")
        options["cluster"] = {"address": scheduler}
        if isinstance(certificates, dict):
            options["cluster"]["tls"] = certificates
    elif workers is not None or inline:
        options |= {"cluster": None, "workers": workers, "inline": inline}
    settings = flags_used(Settings, values) | settings_in(setting) | candidates_in(candidates)

    campaign = campaign_of(plan, directory, **settings)
    try:
        campaign.run(**options)
    except (KeyboardInterrupt, SystemExit) as stop:
        say(f"Resume with: {shlex.join(['linkgasp', *sys.argv[1:]])}")
        raise SystemExit(stop.code if isinstance(stop, SystemExit) else _EXIT_STATUS_OF_CTRL_C) from None
    print_status(status_of(campaign))
    shorter_path = min(os.path.relpath(campaign.directory), str(campaign.directory), key=len)
    print(f"The campaign is in {shorter_path}")


def status(
    target: Target,
    as_json: Json = False,
    watch: Annotated[
        bool,
        typer.Option(
            "--watch", help="Follow the campaign until it stops. With `--json`, print one line for each change."
        ),
    ] = False,
    every: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.05, max=86400, help="How often `--watch` checks the campaign.")
    ] = 1.0,
) -> None:
    """Show a campaign's progress and estimated error.

    The status gives each model's runs and share of the error, any warnings, and why the campaign stopped. You can use
    it while the campaign runs, from any machine that sees the campaign's folder.

    Examples:
        linkgasp status campaign.toml
        linkgasp status runs/campaign --watch
    """
    folder = folder_of(target).absolute()
    if watch:
        _watch(target, folder, every, as_json)
    elif as_json:
        print(json.dumps(read_status(Ledger(folder)).as_dict(), indent=2))
    else:
        print_status(read_status(Ledger(folder)))


def _watch(target: Path, folder: Path, every: float, as_json: bool) -> None:
    from .._views import watch

    if target.is_file() and not Ledger.exists(folder):
        say(f"Waiting for the campaign to begin in {folder}.")
        while not Ledger.exists(folder):
            time.sleep(every)
    ledger = Ledger(folder)
    if read_status(ledger).phase == "new":
        say("This campaign has not been run yet. Waiting for `linkgasp run` to start it. Press Ctrl-C to give up.")

    if as_json:
        watch(ledger, every, on_change=_print_json_line)
        return
    has_live_view = is_terminal() and sys.stdout.isatty()
    watch(ledger, every, on_change=None if has_live_view else _print_log_line)
    print_status(read_status(ledger))


def _print_json_line(status: Status) -> None:
    print(json.dumps(status.as_dict()), flush=True)


def _print_log_line(status: Status) -> None:
    print(f"{time.strftime('%F %T')} {printable(' | '.join(status_lines(status)))}", flush=True)
