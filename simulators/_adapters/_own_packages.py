"""The names of linkgasp's packages, and what to tell a user whose own module has one of them."""

import os
from pathlib import Path

OWN_PACKAGES = ("linkgasp", "simulators", "emulation", "orchestrator", "_linkgasp_common")

_FOLDER_OF_OWN_PACKAGES = Path(__file__).resolve().parents[2]


def name_clash(module: str | None, folder: Path) -> str:
    """Say that an import of this module gave linkgasp's package and not the user's in `folder`, or else give ""."""
    package = (module or "").partition(".")[0]
    if package not in OWN_PACKAGES or folder.resolve() == _FOLDER_OF_OWN_PACKAGES:
        return ""
    for path in (folder / f"{package}.py", folder / package):
        if os.path.exists(path):
            return f'{path} cannot be imported as "{package}", since one of linkgasp\'s packages has that name.'
    return ""
