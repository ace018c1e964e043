"""What other libraries' objects hold, where that is a value that may decide a result.

Only kinds that are plain data are here. Others, such as loggers, generators and solvers, differ between processes or
change as they are used. Nothing is imported, since a library that is not loaded has no objects.
"""

import array
import collections
import datetime
import enum
import functools
import gc
import string
import sys
from collections.abc import Callable, Set
from types import BuiltinMethodType, EllipsisType, MappingProxyType, ModuleType
from typing import Any

from ._bytecode import MUTATORS

# A Dataset or an archive may be a whole store that is read on demand, so one of more bytes than this is not read.
_LARGEST_STORE = 64 * 2**20

Parts = list[object]

# A class, or the module and the name of one.
Kind = type | tuple[str, str]


def _as_text(value: object) -> Parts:
    return [repr(value)]


def _moment(value: datetime.date) -> Parts:
    """A date or a time, unless it looks like a clock that was read at import."""
    is_today = value.timetuple()[:3] == datetime.date.today().timetuple()[:3]
    has_microseconds = isinstance(value, datetime.datetime) and value.microsecond > 0
    return [] if is_today or has_microseconds else [value.isoformat()]


def _time_of_day(value: datetime.time) -> Parts:
    """A time, unless it has microseconds, as a clock's reading does."""
    return [] if value.microsecond else _as_text(value)


def _behind_proxy(value: MappingProxyType[object, object]) -> Parts:
    """The mapping that a read-only view shows. It is not copied, since it may be one that is never hashed."""
    return list(gc.get_referents(value))


def _array(value: Any) -> Parts:
    numpy = sys.modules["numpy"]
    if value.dtype.hasobject:
        return [value.shape, value.ravel().tolist()]
    if isinstance(value, numpy.ndarray) and type(value) not in (numpy.ndarray, numpy.memmap):  # it may have a unit
        return [numpy.asarray(value), str(getattr(value, "unit", ""))]
    return []


def _sparse(value: Any) -> Parts:
    rows = value.tocsr(copy=True)
    rows.sum_duplicates()
    return [rows.shape, rows.data, rows.indices, rows.indptr]


def _dataset(value: Any) -> Parts:
    names = sorted(value.variables, key=str)
    if value.nbytes > _LARGEST_STORE:
        return [[name, value[name].shape] for name in names]
    return [[name, value[name].dims, value[name].to_numpy()] for name in names]


def _archive(value: Any) -> Parts:
    members = value.zip.infolist() if value.zip else []
    return [[member.filename, member.file_size, member.CRC] for member in members]


def _settings(value: Any) -> Parts:
    return [[name, value.items(name, raw=True)] for name in (value.default_section, *value.sections())]


def _bound_to(method: BuiltinMethodType) -> Parts:
    """The object behind a method such as `TABLE.get`, unless the method is one that changes it."""
    if isinstance(method.__self__, ModuleType | type | None) or method.__name__ in MUTATORS:
        return []
    return [method.__name__, method.__self__]


# For each kind, the parts of one of its objects. The first that fits is used.
_PARTS: dict[Kind, Callable[[Any], Parts]] = {
    slice: lambda value: [value.start, value.stop, value.step],
    EllipsisType: _as_text,
    bytearray: lambda value: [bytes(value)],
    array.array: lambda value: [value.typecode, value.tobytes()],
    collections.deque: list,
    collections.ChainMap: lambda value: list(value.maps),
    collections.UserDict: lambda value: [value.data],
    collections.UserList: lambda value: [value.data],
    MappingProxyType: _behind_proxy,
    datetime.date: _moment,
    datetime.time: _time_of_day,
    datetime.timedelta: _as_text,
    enum.Enum: lambda value: [value.name, value.value],
    functools.cached_property: lambda value: [value.func],
    functools.partialmethod: lambda value: [value.func, value.args, value.keywords],
    string.Template: lambda value: [value.template],
    BuiltinMethodType: _bound_to,
    ("re", "Pattern"): lambda value: [value.pattern, value.flags],
    ("operator", "itemgetter"): lambda value: list(value.__reduce__()[1]),
    ("operator", "attrgetter"): _as_text,
    ("decimal", "Decimal"): _as_text,
    ("fractions", "Fraction"): lambda value: [value.numerator, value.denominator],
    ("configparser", "RawConfigParser"): _settings,
    ("configparser", "SectionProxy"): lambda value: [value.parser.items(value.name, raw=True)],
    ("numpy.ma", "MaskedArray"): lambda value: [value.compressed(), sys.modules["numpy.ma"].getmaskarray(value)],
    ("numpy", "ndarray"): _array,
    ("numpy", "poly1d"): lambda value: [value.coeffs],
    ("numpy.lib.npyio", "NpzFile"): _archive,
    ("scipy.sparse", "sparray"): _sparse,
    ("scipy.sparse", "spmatrix"): _sparse,
    ("scipy.stats.distributions", "rv_frozen"): lambda value: [value.dist.name, value.args, value.kwds],
    ("pandas", "DataFrame"): lambda value: [[column.values for _, column in value.items()], value.index, value.columns],
    ("pandas", "Series"): lambda value: [value.to_numpy(), value.index],
    ("xarray", "DataArray"): lambda value: [value.to_numpy(), value.dims, value.coords.to_dataset()],
    ("xarray", "Dataset"): _dataset,
    ("pint", "Quantity"): lambda value: [value.magnitude, str(value.units)],
}


# For each kind, the methods and functions that change its objects. An object is often passed to the code that calls
# one, so it is enough that any of the simulator's code does.
_CHANGED_BY: dict[Kind, set[str]] = {
    collections.deque: {"append", "appendleft", "extendleft", "popleft", "rotate"},
    bytearray: {"pack_into", "readinto", "recv_into"},
    array.array: {"pack_into", "readinto", "frombytes", "fromfile", "fromlist"},
    ("configparser", "RawConfigParser"): {"set", "add_section", "read_dict", "read_file", "read_string"},
    ("scipy.sparse", "sparray"): {"setdiag"},
    ("scipy.sparse", "spmatrix"): {"setdiag"},
}


def _is_of_kind(value: object, kind: Kind) -> bool:
    loaded = kind if isinstance(kind, type) else getattr(sys.modules.get(kind[0]), kind[1], None)
    return isinstance(loaded, type) and issubclass(type(value), loaded)


def is_working_space(value: object, attributes_read: Set[str]) -> bool:
    """Whether code that reads these attributes may change an object as it runs, or the object fills itself."""
    if type(value) in (list, tuple, dict):
        return False
    if _is_of_kind(value, collections.UserDict):
        return hasattr(type(value), "__missing__")
    return any(_is_of_kind(value, kind) and names & attributes_read for kind, names in _CHANGED_BY.items())


def parts_of(value: object) -> Parts:
    """The values that an object holds, or none if it is of no kind that is known here."""
    if type(value) in (list, tuple, dict):  # which are by far the most common
        return []
    for kind, find_parts in _PARTS.items():
        if _is_of_kind(value, kind):
            try:
                return find_parts(value)
            except (ValueError, OSError):  # it has no value to give, as with pandas' NaT or a store that was closed
                return []
    return []
