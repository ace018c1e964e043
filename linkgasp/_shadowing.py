"""Detect a user's file or folder that has the name of one of linkgasp's packages, and so is imported in its place."""

import os
from importlib.util import find_spec

# The packages whose names are re-exported, from the quickest to import to the slowest.
PACKAGES = ("simulators", "orchestrator", "emulation")


def refuse_shadowed_packages() -> None:
    """Raise ImportError unless Python would import each of the packages from the folder that holds this one."""
    installation = os.path.dirname(os.path.dirname(__file__))
    for name in PACKAGES:
        spec = find_spec(name)
        if spec is None:
            continue  # importing the package will say that it is missing
        folders = list(spec.submodule_search_locations or ())
        found = folders[0] if folders else str(spec.origin)
        if os.path.realpath(found) != os.path.realpath(os.path.join(installation, name)):
            raise ImportError(
                f'{found} hides linkgasp\'s own package "{name}", because Python finds it first. '
                f'Rename it, for example to "my_{os.path.basename(found)}".',
                name=name,
            )
