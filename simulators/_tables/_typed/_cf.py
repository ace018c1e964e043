"""What the numbers in a NetCDF variable mean, by the CF conventions: which are missing, and how the rest are packed.

The same rules serve a variable as its file stores it, whose attributes are all in `attrs`, and one that xarray has
decoded, which moves some of them to `encoding` and applies neither the default fill values nor the valid range.
"""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._errors import TableError

if TYPE_CHECKING:
    import xarray as xr

# What NetCDF leaves in a cell that was never written, where the variable names no _FillValue of its own.
# An unsigned byte has none here: NetCDF's guide has readers take its 255 for a value, as it is in any image or mask.
_INTEGER_FILLS = {
    "i1": -127,
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u2": 65535,
    "u4": 4294967295,
    "u8": 18446744073709551614,
}
_FLOAT_FILL = 9.969209968386869e36
# That fill may have passed through single precision, or through text of seven digits.
_FLOAT_FILL_TOLERANCE = 1e-6

_PACKING = ("scale_factor", "add_offset")
_MARKS = ("_FillValue", "missing_value")
_LIMITS = ("valid_range", "valid_min", "valid_max")


def masked_and_unpacked(array: "xr.DataArray") -> "xr.DataArray":
    if array.dtype.kind not in "iuf":
        return array
    described = {**array.encoding, **array.attrs, "dtype": _stored_type(array)}
    name = array.name or "The array"
    values = _unpacked(array, name)
    stored = _as_stored(array, name)

    missing = _is_marked(stored, values, described, name) | _is_unwritten(stored, array, described)
    invalid = _is_invalid(stored, values, described, name) & ~missing
    if "dtype" not in array.encoding:
        _refuse_outdated_limits(values, missing, invalid, name)
    missing |= invalid

    result = array.copy(deep=False, data=np.where(missing, np.nan, values) if missing.any() else values)
    applied = (*_PACKING, *_MARKS, *_LIMITS, "_Unsigned")
    result.attrs = {key: value for key, value in array.attrs.items() if key not in applied}
    result.encoding = {}
    return result


def is_far_fill(values: NDArray[Any]) -> NDArray[np.bool_]:
    return _is_float_fill(values) | np.isin(values, (_INTEGER_FILLS["i4"], _INTEGER_FILLS["i8"]))


def _is_float_fill(values: NDArray[Any]) -> NDArray[np.bool_]:
    if values.dtype.kind != "f" or values.dtype.itemsize < 4:
        return np.zeros(values.shape, bool)
    return (values > _FLOAT_FILL * (1 - _FLOAT_FILL_TOLERANCE)) & (values < _FLOAT_FILL * (1 + _FLOAT_FILL_TOLERANCE))


def _numbers(described: Mapping[str, Any], key: str, name: object, count: int | None = None) -> NDArray[Any]:
    """The numbers in an attribute, of which there are none if it is absent. Some programs write them as text."""
    value = described.get(key)
    if value is None:
        return np.empty(0)
    try:
        if isinstance(value, bytes):
            value = value.decode()
        if isinstance(value, str):
            value = [float(word.rstrip("f")) for word in value.replace(",", " ").split()]
        numbers = np.ravel(value)
    except ValueError:
        numbers = np.array([value], object)
    if numbers.dtype.kind in "iuf" and count in (None, numbers.size):
        return numbers
    if key in _MARKS:  # text such as "none" or "NA" marks no number
        return np.empty(0)
    needed = "two numbers" if count == 2 else "one number"
    raise TableError(f'"{name}" has the {key} {str(value)[:60]}, which should be {needed}. Correct that attribute.')


def _is_unsigned(described: Mapping[str, Any]) -> bool:
    return str(described.get("_Unsigned")).lower() == "true"


def _unpacked(array: "xr.DataArray", name: object) -> NDArray[Any]:
    """The values as xarray unpacks them, so that a file and a Dataset that was opened from it agree to the last bit."""
    import xarray as xr

    attrs: dict[str, Any] = {key: _numbers(array.attrs, key, name, 1)[0] for key in _PACKING if key in array.attrs}
    # Whole factors would make xarray compute in their own type, which can overflow.
    attrs = {key: value if value.dtype.kind == "f" else np.float64(value) for key, value in attrs.items()}
    if "_Unsigned" in array.attrs and array.dtype.kind in "iu":
        attrs["_Unsigned"] = str(array.attrs["_Unsigned"]).lower()
    if not attrs:
        return array.values
    packed = xr.Dataset({"packed": ("cell", array.values.ravel(), attrs)})
    with warnings.catch_warnings(), np.errstate(over="ignore", invalid="ignore"):  # a fill value may overflow
        warnings.simplefilter("ignore", xr.SerializationWarning)
        return xr.decode_cf(packed)["packed"].values.reshape(array.shape)


def _as_stored(array: "xr.DataArray", name: object) -> NDArray[Any]:
    """The numbers that the file holds, found by packing them again if xarray has unpacked them."""
    values = array.values
    if _is_unsigned(array.attrs) and values.dtype.kind == "i":
        return values.astype(f"u{values.dtype.itemsize}")
    if not any(key in array.encoding for key in _PACKING):
        return values
    (scale,) = _numbers({"scale_factor": 1.0, **array.encoding}, "scale_factor", name, 1)
    (offset,) = _numbers({"add_offset": 0.0, **array.encoding}, "add_offset", name, 1)
    with np.errstate(all="ignore"):
        packed = (values.astype(float) - offset) / scale
    return np.rint(packed) if _stored_type(array).kind in "iu" else packed


def _stored_type(array: "xr.DataArray") -> np.dtype[Any]:
    return np.dtype(array.encoding.get("dtype", array.dtype))


def _in_stored_terms(numbers: NDArray[Any], described: Mapping[str, Any], stored: NDArray[Any]) -> NDArray[Any]:
    """An attribute's numbers, as they would be if they were values of the variable."""
    if _is_unsigned(described) and numbers.dtype.kind == "i":
        size = described["dtype"].itemsize
        return np.where(numbers < 0, numbers.astype(f"u{size}"), numbers)
    if numbers.dtype.kind == "f" and stored.dtype.kind == "f":
        # In single precision -999.9 is another number than in double. By way of its digits, it is the same in both.
        with np.errstate(over="ignore"):
            return np.array([float(str(number)) for number in numbers]).astype(stored.dtype)
    return numbers


def _is_in_unpacked_terms(numbers: NDArray[Any], described: Mapping[str, Any]) -> bool:
    """CF gives a packed variable's limits in the packed type. Many files give them in the unpacked one instead."""
    is_packed = any(key in described for key in _PACKING)
    return is_packed and numbers.dtype.kind == "f" and described["dtype"].kind in "iu"


def _is_marked(
    stored: NDArray[Any], values: NDArray[Any], described: Mapping[str, Any], name: object
) -> NDArray[np.bool_]:
    """Which cells hold the variable's _FillValue, or one of its missing_value."""
    marked = np.zeros(stored.shape, bool)
    for key in _MARKS:
        marks = _numbers(described, key, name)
        marked |= np.isin(stored, marks) | np.isin(stored, _in_stored_terms(marks, described, stored))
        if _is_in_unpacked_terms(marks, described):
            marked |= np.isin(values, _in_stored_terms(marks, described, values))
    return marked


def _is_unwritten(stored: NDArray[Any], array: "xr.DataArray", described: Mapping[str, Any]) -> NDArray[np.bool_]:
    """Which cells hold the default fill value of the variable's type."""
    code = _stored_type(array).str[1:]
    if code not in _INTEGER_FILLS:
        # xarray gives every float the _FillValue NaN when it saves one, and leaves the default fills among its values.
        return _is_float_fill(stored)
    is_from_a_file = "dtype" in array.encoding
    # A byte that is packed or unsigned uses its whole range. In memory, so may any byte, and any unsigned number.
    is_whole_byte = code == "i1" and (not is_from_a_file or any(key in described for key in (*_PACKING, "_Unsigned")))
    if described.get("_FillValue") is not None or is_whole_byte or (code[0] == "u" and not is_from_a_file):
        return np.zeros(stored.shape, bool)
    return np.isin(stored, _in_stored_terms(np.array([_INTEGER_FILLS[code]], code), described, stored))


def _is_invalid(
    stored: NDArray[Any], values: NDArray[Any], described: Mapping[str, Any], name: object
) -> NDArray[np.bool_]:
    """Which cells lie outside the variable's valid_range, or its valid_min and valid_max."""
    both = _numbers(described, "valid_range", name, 2)
    low = both[:1] if both.size else _numbers(described, "valid_min", name, 1)
    high = both[1:] if both.size else _numbers(described, "valid_max", name, 1)
    invalid = np.zeros(stored.shape, bool)
    for limit, is_beyond in ((low, np.less), (high, np.greater)):
        if not limit.size:
            continue
        compared = values if _is_in_unpacked_terms(limit, described) else stored
        invalid |= is_beyond(compared, _in_stored_terms(limit, described, compared)[0])
    return invalid


def _refuse_outdated_limits(
    values: NDArray[Any], missing: NDArray[np.bool_], invalid: NDArray[np.bool_], name: object
) -> None:
    """Arithmetic in xarray keeps the limits, as from kelvin to degrees Celsius, and they would hide every value."""
    is_any_valid = (~(missing | invalid | np.isnan(values))).any()
    if not is_any_valid and len(np.unique(values[invalid])) > 1:
        raise TableError(
            f'Every value of "{name}" is outside the valid range that its attributes give. If it was converted, '
            "delete valid_range, valid_min and valid_max from its attrs."
        )
