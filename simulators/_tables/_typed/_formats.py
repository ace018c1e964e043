"""Telling a file's format by its bytes, whatever its name."""

import importlib
import re
import struct
from collections.abc import Callable
from typing import NamedTuple

from .._decoding import decode
from .._errors import TableError
from .._names import WantedNames
from .._raw_table import RawTable

Reader = Callable[[bytes, str, WantedNames], list[RawTable]]  # takes a file's bytes, its name and what is wanted

# This many bytes show whether a file is text. It is not if over this share of them are control characters.
_BYTES_TO_TELL_TEXT = 4096
_MOST_CONTROLS = 0.1
# All but those that a log may hold: the bell, the backspace, white space, and the escape that starts a colour.
_CONTROL = re.compile(r"[\x00-\x06\x0e-\x19\x1c-\x1f]")
_LONGEST_MATLAB_NAME = 64


class Format(NamedTuple):
    """A format other than that of a text table."""

    fits: Callable[[bytes], bool]
    read: Reader
    has_text: bool = False  # whether a user's own pattern could find a number in it


def _starting(pattern: bytes) -> Callable[[bytes], bool]:
    return lambda data: bool(re.match(pattern, data, re.DOTALL))


def _reader(module: str, function: str) -> Reader:
    def read(data: bytes, source: str, wanted: WantedNames) -> list[RawTable]:
        return getattr(importlib.import_module(f".{module}", __package__), function)(data, source, wanted)

    return read


def _refusal(kind: str, advice: str = "Save the table as CSV.") -> Reader:
    def refuse(data: bytes, source: str, wanted: WantedNames) -> list[RawTable]:
        raise TableError(f"{source} is {kind}. {advice}")

    return refuse


def is_parquet(data: bytes) -> bool:
    """A text table may have the headings PAR1, PAR2 and so on. In Parquet, a page or the footer follows the mark."""
    return data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"\0PAR1"))


def _is_matlab_4(data: bytes) -> bool:
    """Such a file has no mark. It starts with a type, two sizes, a flag, and the length of the name that follows."""
    for layout in (struct.Struct("<5I"), struct.Struct(">5I")):
        if len(data) < layout.size:
            return False
        kind, _, _, is_complex, length = layout.unpack_from(data)
        name = data[layout.size : layout.size + min(length, _LONGEST_MATLAB_NAME)]
        if re.fullmatch("[01]0[0-5][0-2]", f"{kind:04}") and is_complex <= 1 and re.fullmatch(rb"[ -~]+\0", name):
            return True
    return False


def _is_not_text(data: bytes) -> bool:
    start = decode(data[:_BYTES_TO_TELL_TEXT]).strip("\0")  # a text file may have been padded with zeros
    return len(_CONTROL.findall(start)) > _MOST_CONTROLS * len(start)


_UNPACK = "Unpack it, and give the table that is in it."
_FORMATS = (
    Format(_starting(rb"CDF[\x01\x02\x05]"), _reader("_netcdf", "read_classic")),
    Format(_starting(rb"\x89HDF"), _reader("_netcdf", "read_hdf5")),
    Format(_starting(rb"PK(\x03\x04|\x05\x06)"), _reader("_workbook", "read_zip")),
    Format(is_parquet, _reader("_parquet", "read_parquet")),
    Format(_starting(rb".{124}(\x00\x02IM|\x02\x00MI)"), _reader("_matlab", "read_version_7_3")),
    Format(_starting(rb".{124}(\x00\x01IM|\x01\x00MI)|MATLAB 5.0 MAT-file"), _reader("_matlab", "read_version_4_to_7")),
    Format(_is_matlab_4, _reader("_matlab", "read_version_4_to_7")),
    Format(
        _starting(rb"(# Created by Octave[^\n]*\n)?# name: [^\n]+\n# type: "),
        _reader("_matlab", "read_octave_text"),
        has_text=True,
    ),
    Format(_starting(rb"Octave-1-[LB]"), _refusal("in Octave's binary format", "Save it with: save -v7 FILE")),
    Format(
        _starting(rb"\xd0\xcf\x11\xe0"),
        _refusal("an old workbook (.xls), or one with a password", "Save it as CSV, or as .xlsx with no password."),
    ),
    Format(_starting(rb"\x1f\x8b"), _refusal("a gzip archive", f"{_UNPACK} From R, save it with write.csv.")),
    Format(_starting(rb"BZh\d1AY&SY"), _refusal("a bzip2 archive", _UNPACK)),
    Format(_starting(rb"\xfd7zXZ\0"), _refusal("an xz archive", _UNPACK)),
    Format(_starting(rb"\x28\xb5\x2f\xfd"), _refusal("a Zstandard archive", _UNPACK)),
    Format(_starting(rb"7z\xbc\xaf|Rar!\x1a"), _refusal("a 7-Zip or RAR archive", _UNPACK)),
    Format(_starting(rb".{257}ustar(\x0000|  \0)"), _refusal("a tar archive", _UNPACK)),
    Format(
        _starting(rb"\x93NUMPY"), _refusal("a NumPy array (.npy)", "Save it as CSV, with a heading for each column.")
    ),
    Format(_starting(rb"\x80[\x02-\x05]"), _refusal("a Python pickle, which could run code if it were opened")),
    Format(_starting(rb"ARROW1\0\0|FEA1.*FEA1\Z"), _refusal("a Feather (Arrow) file", "Save it as Parquet or CSV.")),
    Format(_starting(rb"%PDF-\d"), _refusal("a PDF document")),
    Format(_starting(rb"SQLite format 3\0"), _refusal("an SQLite database")),
    Format(_starting(rb"\x0e\x03\x13\x01"), _refusal("an HDF4 file", "Convert it to NetCDF.")),
    Format(_starting(rb"\x89PNG|\xff\xd8\xff"), _refusal("a picture")),
    Format(
        _is_not_text,
        _refusal("a binary file of an unknown kind", "A table is text, .xlsx, NetCDF, Parquet or a MATLAB file."),
        has_text=True,
    ),
)


def binary_format(data: bytes) -> Format | None:
    """The format of a file with these contents, or None if it is plain text."""
    return next((known for known in _FORMATS if known.fits(data)), None)
