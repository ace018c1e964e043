"""What the driver, its workers and each run share through the disk: files, locks and outcomes.

Every isolated run imports this, so it is kept small.
"""

from ._arrays import Arrays
from ._fields import Field, digest_of, pack_field, unpack_field, with_axes
from ._files import (
    DRIVER_LOCK,
    HEARTBEAT,
    JOURNAL,
    SILENCE,
    is_locked,
    open_own,
    open_plain,
    sync_folder,
    take_lock,
    write_synced,
)
from ._json import JsonObject, Stored, from_json_object, split_tag, to_json_object
from ._outcomes import (
    Abandoned,
    CutOff,
    Ending,
    Failed,
    Fatal,
    Inputs,
    NeedsFiles,
    Outcome,
    Outputs,
    Scalar,
    Succeeded,
    Values,
    Withdrawn,
    outcome_from,
)

__all__ = [
    "DRIVER_LOCK",
    "HEARTBEAT",
    "JOURNAL",
    "SILENCE",
    "Abandoned",
    "Arrays",
    "CutOff",
    "Ending",
    "Failed",
    "Fatal",
    "Field",
    "Inputs",
    "JsonObject",
    "NeedsFiles",
    "Outcome",
    "Outputs",
    "Scalar",
    "Stored",
    "Succeeded",
    "Values",
    "Withdrawn",
    "digest_of",
    "from_json_object",
    "is_locked",
    "open_own",
    "open_plain",
    "outcome_from",
    "pack_field",
    "split_tag",
    "sync_folder",
    "take_lock",
    "to_json_object",
    "unpack_field",
    "with_axes",
    "write_synced",
]
