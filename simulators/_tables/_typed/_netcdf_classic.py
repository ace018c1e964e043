"""The classic NetCDF formats, CDF-1, CDF-2 and CDF-5, read by their specification.

SciPy does not read CDF-5, and the C library gives zeros for whatever part of a file has been cut off. Here the header
says where each value lies, so a file that ends too soon is refused.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._stored import Contents, StoredArray

# The types, in the order of their codes from 1. The last five are CDF-5's.
_TYPES = ("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8")
# What starts each of the header's lists. An empty one may start with 0 instead.
_DIMENSIONS = 10
_VARIABLES = 11
_ATTRIBUTES = 12
# Names, attributes and each variable's part of a record are padded to a multiple of this many bytes.
_WORD = 4


class _Variable(NamedTuple):
    name: str
    dims: list[tuple[str, int]]  # the record dimension, which can only come first, has the size 0
    attrs: dict[str, Any]
    dtype: np.dtype[Any]
    start: int

    @property
    def has_records(self) -> bool:
        return bool(self.dims) and self.dims[0][1] == 0

    @property
    def block_shape(self) -> list[int]:
        """The shape of what is stored in one piece: one record, or else the whole."""
        return [size for _, size in self.dims[int(self.has_records) :]]

    @property
    def block_bytes(self) -> int:
        return math.prod(self.block_shape) * self.dtype.itemsize


class _Header:
    """Reads the header's parts, each from where the last one ended."""

    def __init__(self, raw: bytes) -> None:
        version = raw[3]
        self.raw = raw
        self.position = 4
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def take(self, size: int) -> bytes:
        start = self.position
        self.position += _padded(size)
        if self.position > len(self.raw):
            raise ValueError("its header is cut short")
        return self.raw[start : start + size]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "big")

    def count(self) -> int:
        return self.number(self.count_bytes)

    def name(self) -> str:
        return self.take(self.count()).rstrip(b"\0").decode(errors="replace")

    def dtype(self) -> np.dtype[Any]:
        code = self.number(_WORD)
        if not 1 <= code <= len(_TYPES):
            raise ValueError(f"its header names the unknown type {code}")
        return np.dtype(_TYPES[code - 1])

    def entries(self, tag: int) -> range:
        if self.number(_WORD) not in (0, tag):
            raise ValueError("its header is damaged")
        return range(self.count())

    def attributes(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {}
        for _ in self.entries(_ATTRIBUTES):
            name = self.name()
            dtype = self.dtype()
            data = self.take(self.count() * dtype.itemsize)
            if dtype.kind == "S":
                attrs[name] = data.rstrip(b"\0").decode(errors="replace")
            else:
                values = np.frombuffer(data, dtype).astype(dtype.newbyteorder("="))
                attrs[name] = values[0] if values.size == 1 else values
        return attrs

    def variable(self, dimensions: list[tuple[str, int]]) -> _Variable:
        name = self.name()
        dims = [dimensions[self.count()] for _ in range(self.count())]
        attrs = self.attributes()
        dtype = self.dtype()
        self.count()  # its size, which overflows for a large variable and follows from its shape
        return _Variable(name, dims, attrs, dtype, start=self.number(self.offset_bytes))


def _padded(size: int) -> int:
    return size + -size % _WORD


def classic_contents(raw: bytes) -> Contents:
    """The variables of a classic NetCDF file. A ValueError says why it is not a whole one."""
    header = _Header(raw)
    records = header.count()
    dimensions = [(header.name(), header.count()) for _ in header.entries(_DIMENSIONS)]
    attrs = header.attributes()
    variables = [header.variable(dimensions) for _ in header.entries(_VARIABLES)]

    in_records = [variable for variable in variables if variable.has_records]
    record_bytes = sum(_padded(variable.block_bytes) for variable in in_records)
    if len(in_records) == 1:  # a record of one variable is not padded
        record_bytes = in_records[0].block_bytes
    if record_bytes and records == 256**header.count_bytes - 1:  # a file that was streamed does not count its records
        records = math.ceil((len(raw) - in_records[0].start) / record_bytes)

    arrays: dict[tuple[str, ...], StoredArray] = {}
    for variable in variables:
        blocks = records if variable.has_records else 1
        end = variable.start + (blocks - 1) * record_bytes + variable.block_bytes
        if blocks and end > len(raw):
            raise ValueError(f'it is cut short at {len(raw):,} bytes, and "{variable.name}" ends at {end:,}')
        if variable.start < header.position:
            raise ValueError(f'"{variable.name}" would start inside the header')
        shape = (records, *variable.block_shape) if variable.has_records else tuple(variable.block_shape)
        dims = tuple(name for name, _ in variable.dims)
        load = partial(_values, raw, variable, shape, record_bytes)
        arrays[variable.name,] = StoredArray(
            shape, load, dims, variable.attrs, variable.dtype.itemsize, holds_characters=variable.dtype == "S1"
        )
    return Contents(arrays, attrs)


def _values(raw: bytes, variable: _Variable, shape: tuple[int, ...], record_bytes: int) -> NDArray[Any]:
    native = variable.dtype.newbyteorder("=")
    if not math.prod(shape):
        return np.empty(shape, native)
    blocks = (shape[0] if variable.has_records else 1, math.prod(variable.block_shape))
    strides = (record_bytes, variable.dtype.itemsize)
    return np.ndarray(blocks, variable.dtype, raw, variable.start, strides).astype(native).reshape(shape)
