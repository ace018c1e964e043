"""Finding out whether a program's outputs were told apart by their order alone, as bare numbers are."""

import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence

from ..._errors import SimulatorError

Reading = Mapping[str, object]


def depends_on_order(found: Reading, groups: Iterable[Sequence[str]], read: Callable[[Sequence[str]], Reading]) -> bool:
    """Whether `read` gives other values than were `found` if it is asked in another order. A group shares a file."""
    for first, *others in groups:
        if not others:
            continue
        try:
            rotated = read([*others, first])
        except SimulatorError:
            return True
        # Pickles compare numbers, arrays and labelled arrays alike, and take one NaN for another.
        if any(pickle.dumps(found[name]) != pickle.dumps(rotated[name]) for name in (first, *others)):
            return True
    return False
