"""From the path that a command is given to the campaign or the emulator that it means.

A field is a variable that is an array.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..._errors import CampaignError, log
from ..._stored import JOURNAL

if TYPE_CHECKING:
    from emulation import LinkedGaSP

    from ..._campaign import Campaign


def folder_of(target: Path) -> Path:
    """The folder of the campaign that is named by its folder, its journal or its campaign file."""
    if target.name == JOURNAL:
        return target.parent
    if not target.is_file():
        return target
    if target.suffix == ".nc":
        raise CampaignError(f"{target} is not a campaign. This command needs a campaign's folder or file.")
    from ..._toml import existing_campaign_folder

    folder = existing_campaign_folder(target)
    if not folder:
        from ..._config import directory_of  # this takes longer to load, but can say what is wrong with the file

        folder = directory_of(target)
    if (folder / JOURNAL).exists():
        _warn_of_edits(target, folder)
    return folder


def _warn_of_edits(campaign_file: Path, folder: Path) -> None:
    """Warn if a file that the system's description comes from is newer than the journal."""
    from ..._toml import files_of_exact_functions

    last_written = (folder / JOURNAL).stat().st_mtime
    files = [campaign_file, *files_of_exact_functions(campaign_file)]
    edited = next((file for file in files if file.stat().st_mtime > last_written), None)
    if edited:
        log.warning(
            "%s was edited after the last run. This command ignores the edits, and uses the campaign in %s as it was "
            "run. `linkgasp run` applies new limits, and `linkgasp amend` applies other changes.",
            edited,
            folder,
        )


def open_campaign(target: Path) -> Campaign:
    from ..._campaign import Campaign

    return Campaign.open(folder_of(target))


def open_or_begin(target: Path, directory: Path | None) -> Campaign:
    """Open a campaign to add runs to. A campaign file or a system begins one, if there is none yet."""
    from simulators import systems

    from ..._campaign import campaign_of
    from ..._config import read_plan

    names_a_system = target.is_file() or str(target) in systems() or ":" in target.name
    if names_a_system and not (target / JOURNAL).exists():
        return campaign_of(read_plan(str(target)), directory)
    if directory:
        raise CampaignError(f"--dir needs a campaign file or a system, and {target} is neither. Leave --dir out.")
    return open_campaign(target)


def is_saved_emulator(target: Path) -> bool:
    return target.suffix == ".nc" and not target.is_dir()


def emulator_of(target: Path) -> LinkedGaSP:
    from emulation import LinkedGaSP

    return LinkedGaSP.load(target) if is_saved_emulator(target) else open_campaign(target).emulator


def fields_of(emulator: LinkedGaSP) -> dict[str, Sequence[str]]:
    """The dimensions of each field that the emulator predicts."""
    return {name: grid.dims for node in emulator.nodes.values() for name, grid in node.grids.items()}
