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
    workers: Annotated[int | None, typer.Option(help="Workers in a local cluster. Default: one a core.")] = None,
    parallel: Annotated[int | None, typer.Option(help="Runs in flight. Default: the cluster's size.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this standing Dask scheduler.")] = None,
    inline: Annotated[bool, typer.Option("--inline", help="Run in this process, with no Dask.")] = False,
    retries: Annotated[int | None, typer.Option(help="Fresh starts for an interrupted run. Default: 5.")] = None,
    candidates: Candidates = None,
    setting: Set = None,
    **values: object,
) -> None:
    """Run a campaign, or resume it."""
    from .._campaign import campaign_of
    from .._config import read_plan

    if sum((workers is not None, scheduler is not None, inline)) > 1:
        raise CampaignError("Give one of --workers, --scheduler and --inline, since each says where to run.")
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
    watch: Annotated[bool, typer.Option("--watch", help="Follow it until it stops. JSON is a line a change.")] = False,
    every: Annotated[float, typer.Option(min=0.05, max=86400, help="Seconds between looks, with --watch.")] = 1.0,
) -> None:
    """Show a campaign's progress. It may be running."""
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
        say("No driver has run this campaign yet. Waiting for one; Ctrl-C ends the wait.")

    if as_json:
        watch(ledger, every, on_change=_print_json_line)
        return
    has_live_view = is_terminal() and sys.stdout.isatty()
    watch(ledger, every, on_change=None if has_live_view else _print_log_line)
    print_status(read_status(ledger))


def _print_json_line(status: Status) -> None:
    print(json.dumps(status.as_dict()), flush=True)


def _print_log_line(status: Status) -> None:
    print(f"{time.strftime('%F %T')} {printable(' '.join(status_lines(status)))}", flush=True)
