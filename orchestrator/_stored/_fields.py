"""A field's value as the journal knows it: a digest, and the few facts that spare readers its array.

On its way to or from a worker it carries its arrays too, as text, so that a result is one file or one message.
"""

import base64
import hashlib
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ._json import Stored


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


@dataclass(frozen=True, slots=True)
class Field(Stored):
    digest: str  # of its .npy file
    shape: tuple[int, ...]
    low: float
    high: float
    rms: float
    gaps: int = 0  # the cells that are NaN
    mask: str = ""  # a digest of which those are
    coords: dict[str, str] | None = field(default=None, compare=False)  # the digest of each dimension's, if known
    blobs: dict[str, str] | None = field(default=None, compare=False, repr=False, metadata={"bulky": True})

    def __post_init__(self) -> None:
        for name in (self.digest, *(self.coords or {}).values()):
            if len(name) != 32 or name.strip("0123456789abcdef"):
                raise ValueError(f"{name[:40]!r} is no digest")

    def __str__(self) -> str:
        return f"<{' by '.join(map(str, self.shape))} values, {self.low:.6g} to {self.high:.6g}>"

    @property
    def digests(self) -> list[str]:
        return [self.digest, *(self.coords or {}).values()]

    def carried(self, digest: str) -> bytes | None:
        return base64.b64decode(self.blobs[digest]) if self.blobs and digest in self.blobs else None


def _npy(array: Any) -> bytes:
    import numpy as np

    np.save(file := io.BytesIO(), array, allow_pickle=False)
    return file.getvalue()


def from_npy(data: bytes) -> Any:
    import numpy as np

    return np.load(io.BytesIO(data), allow_pickle=False)


def _canonical(coordinates: Any) -> Any:
    """So that the same coordinates have one digest, whichever format they came through."""
    if coordinates.dtype.kind in "mM":
        return coordinates.astype(f"<{coordinates.dtype.kind}8[us]")
    if coordinates.dtype.kind not in "iuf":
        return coordinates.astype(str)
    whole = (abs(coordinates) < 2**53).all() and (coordinates % 1 == 0).all()
    return coordinates.astype("<i8" if whole else "<f8")


def as_text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def packed(value: Any, dims: Sequence[str]) -> Field:
    """An array or a DataArray in the order of `dims`, with at least one value that is not NaN."""
    import numpy as np

    array = np.ascontiguousarray(value, dtype="<f8") + 0.0
    array[missing := np.isnan(array)] = np.nan  # there are many NaNs, and two zeros
    given, gaps = array[~missing], int(missing.sum())
    files = {dim: _npy(_canonical(value[dim].values)) for dim in dims if dim in getattr(value, "coords", ())}
    low, high, data = float(given.min()), float(given.max()), _npy(array)
    size = max(-low, high) or 1.0
    return Field(
        digest := digest_of(data),
        array.shape,
        low,
        high,
        size * float(np.sqrt(np.mean(np.square(given / size)))),
        gaps,
        digest_of(np.packbits(missing).tobytes())[:12] if gaps else "",
        {dim: digest_of(file) for dim, file in files.items()} or None,
        {digest: as_text(data)} | {digest_of(file): as_text(file) for file in files.values()},
    )


def unpacked(value: Field, dims: Sequence[str], *, labelled: bool) -> Any:
    """The array that a field carries: a DataArray, if it has coordinates and is to be `labelled`."""
    array = from_npy(value.carried(value.digest) or b"")
    if not (labelled and value.coords):
        return array
    import xarray as xr

    return xr.DataArray(array, {dim: from_npy(value.carried(name) or b"") for dim, name in value.coords.items()}, dims)
