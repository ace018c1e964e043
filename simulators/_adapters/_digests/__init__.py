"""Digests, which tell whether a simulator is still the one that made the earlier runs."""

from ._contents import KnownFiles, file_digest, known_files, learn_files
from ._fingerprint import fingerprint_of
from ._identity import digest_of, first_edition_digests, sources_of
from ._parts import Digest, digests_differ, only_order_differs, order_differs, same_code

__all__ = [
    "Digest",
    "KnownFiles",
    "digest_of",
    "digests_differ",
    "file_digest",
    "fingerprint_of",
    "first_edition_digests",
    "known_files",
    "learn_files",
    "only_order_differs",
    "order_differs",
    "same_code",
    "sources_of",
]
