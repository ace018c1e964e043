"""linkgasp's packages have everyday names, which a user's own module may have too."""

import os
from importlib.util import find_spec


def refuse_shadowed_packages() -> None:
    """Raise ImportError if a user's file or folder has the name of one of linkgasp's packages, and so hides it."""
    for name in ("simulators", "emulation"):
        found = find_spec(name)
        if found is None:
            continue  # importing it will say that it is missing
        folders = list(found.submodule_search_locations or ())
        if not any(os.path.isfile(os.path.join(folder, "_support.py")) for folder in folders):
            culprit = folders[0] if folders else found.origin
            raise ImportError(f'{culprit} hides linkgasp\'s own package "{name}". Rename it.', name=name)
