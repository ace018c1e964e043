"""Arguments that several commands share."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .._errors import CampaignError, log, printable
from .._stored import JOURNAL

if TYPE_CHECKING:
    from emulation import LinkedGaSP

    from .._campaign import Campaign

Source = Annotated[
    str, typer.Argument(metavar="SYSTEM_OR_FILE", help="A campaign file, a built-in system, or file.py:name.")
]
Target = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="A campaign's folder, or its campaign file.")]
Emulator = Annotated[
    Path, typer.Argument(metavar="CAMPAIGN", help="A campaign's folder or file, or a saved emulator (.nc).")
]
Directory = Annotated[Path | None, typer.Option("--dir", help="The campaign's folder. Default: runs/NAME.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write a .csv or .nc file, in place of CSV on stdout.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Seed = Annotated[int, typer.Option(min=0, help="Seeds the random numbers.")]


def say(text: str) -> None:
    """To stderr, if that can still be written: a dead `tee` or a full disk under the log must stop nothing."""
    if sys.stderr is None:
        return
    try:
        print(printable(text), file=sys.stderr, flush=True)
    except (OSError, ValueError):
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115  (for the rest of the process)


def folder_of(target: Path) -> Path:
    if target.name == JOURNAL:
        return target.parent
    if not target.is_file():
        return target
    if target.suffix == ".nc":
        raise CampaignError(f"{target} is not a campaign. This command needs a campaign's folder or file.")
    from .._toml import begun_by

    if not (folder := begun_by(target)):
        from .._config import directory_of  # which takes longer to load, and says what is wrong with the file

        folder = directory_of(target)
    if (journal := folder / JOURNAL).exists() and target.stat().st_mtime > journal.stat().st_mtime:
        log.warning("%s was edited after the last run. This is the campaign in %s, as it was run.", target, folder)
    return folder


def opened(target: Path) -> "Campaign":
    from .._campaign import Campaign

    return Campaign.open(folder_of(target))


def opened_or_begun(target: Path, directory: Path | None) -> "Campaign":
    """A campaign to add runs to. A campaign file or a system begins one, if there is none yet."""
    from simulators import systems

    from .._campaign import planned
    from .._config import read_plan

    if (target / JOURNAL).exists() or not (target.is_file() or str(target) in systems() or ":" in target.name):
        if directory:
            raise CampaignError(f"--dir goes with a campaign file or a system, and {target} is neither.")
        return opened(target)
    return planned(read_plan(str(target)), directory)


def is_saved(target: Path) -> bool:
    return target.suffix == ".nc" and not target.is_dir()


def emulator_of(target: Path) -> "LinkedGaSP":
    from emulation import LinkedGaSP

    return LinkedGaSP.load(target) if is_saved(target) else opened(target).emulator


def print_table(rows: Sequence[Sequence[str]]) -> None:
    from rich.console import Console

    from .._views import text_table

    Console(width=None if Console().is_terminal else 200).print(text_table(rows), crop=False)
