"""Detect a user's file or folder that has the name of one of linkgasp's packages, and so is imported in its place."""

import os
from collections.abc import Iterable
from importlib.util import find_spec


def refuse_shadowed_packages(names: Iterable[str]) -> None:
    """Raise ImportError unless Python would import each of these packages from the folder that holds this one."""
    installation = os.path.dirname(os.path.dirname(__file__))
    for name in names:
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
