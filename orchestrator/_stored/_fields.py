"""The value of a field, which is a series or a map, as the journal knows it.

The journal holds a digest of the array, and a few facts that spare most readers from loading it. On its way to or from
a worker, a value carries its arrays too, as text, so that a run's result is one file or one message.

Every isolated run imports this module, so NumPy and xarray are imported only where an array is handled.
"""

import base64
import hashlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from ._json import Stored

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr
    from numpy.typing import ArrayLike

    from simulators._support import Axes, GridAxis

# These lengths, in hex digits, are part of the stored format.
_DIGEST_LENGTH = 32
_MASK_DIGEST_LENGTH = 12

# Below this size, a float holds every whole number exactly.
_EXACT_INTEGERS = 2**53


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:_DIGEST_LENGTH]


@dataclass(frozen=True, slots=True)
class Field(Stored):
    """A field's value in one run. Two are equal if their arrays are, whatever their coordinates."""

    digest: str  # of the array's .npy file
    shape: tuple[int, ...]
    low: float  # the least, the greatest and the root mean square of the cells that are not NaN
    high: float
    rms: float
    gaps: int = 0  # the number of cells that are NaN
    mask: str = ""  # a digest of which cells those are
    # For each dimension that came with coordinates, the digest of their .npy file.
    coords: dict[str, str] | None = field(default=None, compare=False)
    # The unit of those coordinates that have one, and the calendar of those that have one. Such dates are ISO text.
    units: dict[str, str] | None = field(default=None, compare=False)
    calendars: dict[str, str] | None = field(default=None, compare=False)
    # The .npy files themselves, in base64 and by their digests. The journal leaves them out.
    blobs: dict[str, str] | None = field(default=None, compare=False, repr=False, metadata={"bulky": True})

    def __post_init__(self) -> None:
        # A digest becomes a file's name, so it must not be able to hold a path.
        for digest in self.digests:
            if len(digest) != _DIGEST_LENGTH or digest.strip("0123456789abcdef"):
                raise ValueError(f"{digest[:40]!r} is no digest")

    def __str__(self) -> str:
        return f"<{' by '.join(map(str, self.shape))} values, {self.low:.6g} to {self.high:.6g}>"

    @property
    def digests(self) -> list[str]:
        """The digests of the array and of its coordinates."""
        return [self.digest, *(self.coords or {}).values()]

    def axis_key(self, dim: str) -> tuple[str, str, str]:
        """Return the digest, the unit and the calendar of the coordinates along a dimension that has some."""
        return (self.coords or {})[dim], (self.units or {}).get(dim, ""), (self.calendars or {}).get(dim, "")

    def describes(self, dim: str) -> bool:
        """Return whether the coordinates along a dimension have a unit or a calendar."""
        return dim in (self.units or ()) or dim in (self.calendars or ())

    def with_dims(self, names: Mapping[str, str]) -> "Field":
        """Return the value with the coordinates of only these dimensions, each under the name that it maps to."""

        def renamed(by_dim: dict[str, str] | None) -> dict[str, str] | None:
            return {names[dim]: text for dim, text in (by_dim or {}).items() if dim in names} or None

        return replace(self, coords=renamed(self.coords), units=renamed(self.units), calendars=renamed(self.calendars))

    def attached_file(self, digest: str) -> bytes | None:
        """Return the .npy file with this digest, if it is attached to the value."""
        if self.blobs and digest in self.blobs:
            return base64.b64decode(self.blobs[digest])
        return None


def as_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _as_npy(array: "np.ndarray") -> bytes:
    import numpy as np

    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return file.getvalue()


def from_npy(data: bytes) -> "np.ndarray":
    import numpy as np

    return np.load(io.BytesIO(data), allow_pickle=False)


def _canonical(coordinates: "np.ndarray") -> "np.ndarray":
    """Convert coordinates to a standard type, so that they have one digest whichever file format they came through."""
    kind = coordinates.dtype.kind
    if kind in "mM":  # durations and dates
        in_microseconds = coordinates.astype(f"<{kind}8[us]")
        is_finer = kind == "m" and (in_microseconds != coordinates).any()
        return coordinates if is_finer else in_microseconds
    if kind not in "iuf":
        return coordinates.astype(str)
    are_whole = (abs(coordinates) < _EXACT_INTEGERS).all() and (coordinates % 1 == 0).all()
    return coordinates.astype("<i8" if are_whole else "<f8")


def pack_field(value: "ArrayLike | xr.DataArray", dims: Sequence[str]) -> Field:
    """Turn an array or a DataArray into a `Field`, with its arrays attached.

    The axes must be in the order of `dims`, and at least one cell must not be NaN.
    """
    import numpy as np

    from simulators._support import GridAxis

    # Equal arrays must have equal bytes. Adding zero turns -0.0 into 0.0, and every NaN is given the same bits.
    array = np.ascontiguousarray(value, dtype="<f8") + 0.0
    missing = np.isnan(array)
    array[missing] = np.nan
    gaps = int(missing.sum())

    coords = getattr(value, "coords", {})
    axes = {dim: GridAxis.of(coords[dim]) for dim in dims if dim in coords}

    cells = array[~missing]
    low = float(cells.min())
    high = float(cells.max())
    largest = max(-low, high) or 1.0  # the cells are divided by this, so that their squares cannot overflow
    rms = largest * float(np.sqrt(np.mean(np.square(cells / largest))))

    array_file = _as_npy(array)
    digest = digest_of(array_file)
    bare = Field(
        digest=digest,
        shape=array.shape,
        low=low,
        high=high,
        rms=rms,
        gaps=gaps,
        mask=digest_of(np.packbits(missing).tobytes())[:_MASK_DIGEST_LENGTH] if gaps else "",
        blobs={digest: as_base64(array_file)},
    )
    return with_axes(bare, axes)


def with_axes(value: Field, axes: "Axes") -> Field:
    """Return the same cells with these coordinates, which are attached, in place of the value's own."""
    blobs = {digest: text for digest, text in (value.blobs or {}).items() if digest == value.digest}
    coords = {}
    for dim, axis in axes.items():
        labels, _ = axis.as_stored()
        file = _as_npy(_canonical(labels))
        coords[dim] = digest_of(file)
        blobs[coords[dim]] = as_base64(file)
    units = {dim: axis.unit for dim, axis in axes.items() if axis.unit}
    calendars = {dim: axis.calendar for dim, axis in axes.items() if axis.calendar}
    return replace(value, coords=coords or None, units=units or None, calendars=calendars or None, blobs=blobs or None)


def axis_from_npy(data: bytes, value: Field, dim: str) -> "GridAxis":
    """Return a value's coordinates along a dimension, given their file."""
    from simulators._support import GridAxis

    _, unit, calendar = value.axis_key(dim)
    return GridAxis.of(from_npy(data), unit, calendar)


def unpack_field(value: Field, dims: Sequence[str], *, labelled: bool) -> "np.ndarray | xr.DataArray":
    """Return the array that is attached to a field. With `labelled`, one that has coordinates is a DataArray."""
    array = from_npy(value.attached_file(value.digest) or b"")
    if not (labelled and value.coords):
        return array
    from simulators._support import Placed

    axes = {dim: axis_from_npy(value.attached_file(digest) or b"", value, dim) for dim, digest in value.coords.items()}
    return Placed(array, axes).labelled(dims)
