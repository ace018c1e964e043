"""Commands that set a campaign up, run it and watch it."""

import json
import os
import shlex
import sys
import time
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import CampaignError, is_terminal, printable
from .._record import Ledger, Limits, Settings
from .._views import headline, model_rows, summarise
from .common import Directory, Json, Seed, Source, Target, folder_of, print_table, say
from .flags import Candidates, Set, candidates_in, flags, given, settings_in


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write it.")] = Path(),
    table: Annotated[Path | None, typer.Option("--from", help="A table of runs to infer the campaign from.")] = None,
    outputs: Annotated[str | None, typer.Option(metavar="NAME,NAME", help="That table's outputs.")] = None,
) -> None:
    """Write an example campaign that runs as it is, or one for a table of runs."""
    file, names = folder / "campaign.toml", [name.strip() for name in (outputs or "").split(",") if name.strip()]
    if bool(table) != bool(names):
        raise CampaignError("--from and --outputs go together, as in: linkgasp init --from runs.csv --outputs y,z")
    if table:
        from .._config import campaign_text

        files, steps = {file: campaign_text(table, names)}, [["import", file, table], ["validate", file]]
    else:
        templates = resources.files("orchestrator") / "templates"
        files = {
            folder / name: (templates / f"{name}.txt").read_text() for name in (file.name, "models.py", "decay.sh")
        }
        steps = [["check", file], ["run", file]]
    if taken := [path for path in files if os.path.lexists(path)]:
        raise CampaignError(f"{taken[0]} exists already, and nothing was written. Name an empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        path.write_text(text, encoding="utf-8")
    if table:
        print(files[file])
    print(f"Wrote {', '.join(map(str, files))}. Next:")
    for step in steps:
        print(f"  {shlex.join(['linkgasp', *map(str, step)])}")


def check(source: Source) -> None:
    """Print the graph, and run each model once at the centre of the domain."""
    from .._config import read_plan
    from .rehearsal import check_plan

    check_plan(read_plan(source))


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
    **values: Any,
) -> None:
    """Run a campaign, or resume it."""
    from .._campaign import planned
    from .._config import read_plan

    if sum((workers is not None, scheduler is not None, inline)) > 1:
        raise CampaignError("Give one of --workers, --scheduler and --inline, since each says where to run.")
    plan = read_plan(source)
    options = plan.run_options | given(Limits, values)
    options |= {key: value for key, value in {"parallel": parallel, "retries": retries}.items() if value is not None}
    if scheduler:
        tls = options.get("cluster", {}).get("tls")
        options["cluster"] = {"address": scheduler} | ({"tls": tls} if isinstance(tls, dict) else {})
    elif workers is not None or inline:
        options |= {"cluster": None, "workers": workers, "inline": inline}
    campaign = planned(plan, directory, **given(Settings, values) | settings_in(setting) | candidates_in(candidates))
    try:
        campaign.run(**options)
    except (KeyboardInterrupt, SystemExit) as stop:
        say(f"Resume with: {shlex.join(['linkgasp', *sys.argv[1:]])}")
        raise SystemExit(getattr(stop, "code", 130)) from None
    _print_status(campaign.status())
    print(f"The campaign is in {min(os.path.relpath(campaign.directory), str(campaign.directory), key=len)}")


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
        print(json.dumps(summarise(Ledger(folder)), indent=2))
    else:
        _print_status(summarise(Ledger(folder)))


def _watch(target: Path, folder: Path, every: float, as_json: bool) -> None:
    from .._views import watch

    def line(summary: dict[str, Any]) -> None:
        words = json.dumps(summary) if as_json else f"{time.strftime('%F %T')} {printable(' '.join(headline(summary)))}"
        print(words, flush=True)

    if target.is_file() and not Ledger.exists(folder):
        say(f"Waiting for the campaign to begin in {folder}.")
        while not Ledger.exists(folder):
            time.sleep(every)
    if summarise(ledger := Ledger(folder))["state"] == "new":
        say("No driver has run this campaign yet. Waiting for one; Ctrl-C ends the wait.")
    watch(ledger, every, None if is_terminal() and sys.stdout.isatty() and not as_json else line)
    if not as_json:
        _print_status(summarise(ledger))


def _print_status(summary: dict[str, Any]) -> None:
    print_table(model_rows(summary))
    print(printable("\n".join(headline(summary))))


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
        errors = system.difference(remaining := system.cut(cut), points, seed=seed)
        print_table([["Output", "NRMSEP of the cut"], *([name, f"{error:.1e}"] for name, error in errors.items())])
        print(f"A loop remains: {remaining.loop}" if remaining.loop else "The cut system is feed-forward.")
        return
    rows = [
        [k.variable, k.source, k.reader, f"{k.nominal:.6g}", f"{k.effect:.1e}"]
        for k in system.rank_links(points, seed=seed)
    ]
    print_table([["Link", "From", "To", "Nominal", "NRMSEP if held"], *rows])
