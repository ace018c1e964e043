"""Which edition of the digest is being made.

Releases up to 0.2 made the first edition. The second sees more of what decides a result, and passes over more of what
does not. The first is still made, but only to recognise the digests in older journals.

The edition is a context and not an argument, since it must reach through the `identity` methods of users' adapters.
"""

import contextlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, slots=True)
class FirstEdition:
    """The first edition counted litter, such as `.DS_Store`. This says where to find it as it may have been then."""

    litter: Mapping[Path, Path | None]  # for a folder, a copy that holds its litter, or None if it had none


_first_edition: ContextVar[FirstEdition | None] = ContextVar("first_edition", default=None)


def first_edition() -> FirstEdition | None:
    """The terms of the first edition while that is being made, and otherwise None."""
    return _first_edition.get()


@contextlib.contextmanager
def making(edition: FirstEdition) -> Iterator[None]:
    token = _first_edition.set(edition)
    try:
        yield
    finally:
        _first_edition.reset(token)
