"""The ways to run a simulator: a Python callable, a program, a UM-Bridge server."""

from ._adapter import Adapter
from ._digests import (
    Digest,
    KnownFiles,
    digest_of,
    digests_differ,
    file_digest,
    first_edition_digests,
    known_files,
    learn_files,
    only_order_differs,
    order_differs,
    same_code,
    sources_of,
)
from ._folders import files_in
from ._installed import has_libraries_elsewhere
from ._order import ByPosition
from ._programs import Command, changed_link_message, require_room
from ._python import PythonFunction, resolve, source_files
from ._signatures import signature_of
from ._umbridge import UMBridge

__all__ = [
    "Adapter",
    "ByPosition",
    "Command",
    "Digest",
    "KnownFiles",
    "PythonFunction",
    "UMBridge",
    "changed_link_message",
    "digest_of",
    "digests_differ",
    "file_digest",
    "files_in",
    "first_edition_digests",
    "has_libraries_elsewhere",
    "known_files",
    "learn_files",
    "only_order_differs",
    "order_differs",
    "require_room",
    "resolve",
    "same_code",
    "signature_of",
    "source_files",
    "sources_of",
]
