"""Classic NetCDF (CDF-1, CDF-2 and CDF-5) at a URL, a range of rows at a time.

The layout is that of the NetCDF user guide's "File Format Specifications".
"""

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..remote import RemoteFile

_TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))


class _Header:
    def __init__(self, file: RemoteFile) -> None:
        self.file, self.at = file, 4
        self.count_bytes = 8 if file.start[3] == 5 else 4
        self.offset_bytes = 4 if file.start[3] == 1 else 8

    def take(self, length: int) -> bytes:
        if self.at + length > self.file.size:
            raise ValueError("its header is cut short")
        data = self.file.read(self.at, self.at + length)
        self.at += length + -length % 4
        return data

    def number(self, length: int = 0) -> int:
        return int.from_bytes(self.take(length or self.count_bytes))

    def dtype(self) -> np.dtype[Any]:
        return np.dtype(f">{_TYPES[self.number(4)]}")

    def named(self, read: Callable[[], Any]) -> dict[str, Any]:
        self.take(4)  # says which of the three lists this is
        return {self.take(self.number()).decode(): read() for _ in range(self.number())}

    def attribute(self) -> Any:
        dtype = self.dtype()
        data = self.take(self.number() * dtype.itemsize)
        if dtype.kind == "S":
            return data.rstrip(b"\0").decode(errors="replace")
        values = np.frombuffer(data, dtype).astype(dtype.newbyteorder("="))
        return values[0] if len(values) == 1 else values

    def variable(self) -> tuple[list[int], dict[str, Any], np.dtype[Any], int]:
        dimensions = [self.number() for _ in range(self.number())]
        attrs, dtype, _ = self.named(self.attribute), self.dtype(), self.number()
        return dimensions, attrs, dtype, self.number(self.offset_bytes)


class _Values(BackendArray):
    def __init__(
        self, file: RemoteFile, shape: list[int], stored: np.dtype[Any], begin: int, record: int
    ) -> None:
        """`record` is the bytes from one entry of the first dimension to the next, or 0."""
        self.file, self.stored, self.begin = file, stored, begin
        self.shape, self.dtype = tuple(shape), stored.newbyteorder("=")
        self.strides = [stored.itemsize * math.prod(shape[at + 1 :]) for at in range(len(shape))]
        self.strides[:1] = [record] if record else self.strides[:1]
        self.apart = max(bool(record), len(shape) - 2)
        """The entries of this many dimensions are asked for one by one."""

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        inner, skip = list(self.shape[self.apart :]), 0
        picks = [np.atleast_1d(each) for each in wanted]
        if not all(map(len, picks)):
            return np.empty(self.shape, self.dtype)[key]
        if inner:
            rows = picks[self.apart]
            skip, inner[0] = rows.min() * self.strides[self.apart], np.ptp(rows) + 1
            picks[self.apart] = rows - rows.min()
        parts, length = [], int(math.prod(inner)) * self.stored.itemsize
        for place in product(*picks[: self.apart]):
            start = int(self.begin + skip + sum(map(int.__mul__, map(int, place), self.strides)))
            rows = np.frombuffer(self.file.read(start, start + length), self.stored).reshape(inner)
            parts.append(rows[np.ix_(*picks[self.apart :])])
        return np.array(parts, self.dtype).reshape([len(each) for each in wanted if each.ndim])


def open_classic(file: RemoteFile) -> xr.Dataset:
    header = _Header(file)
    records, lengths = header.number(), header.named(header.number)
    attrs, described = header.named(header.attribute), header.named(header.variable)
    names, sizes = list(lengths), list(lengths.values())
    in_record = {
        name: dtype.itemsize * math.prod(sizes[at] for at in dimensions[1:])
        for name, (dimensions, _, dtype, _) in described.items()
        if dimensions and not sizes[dimensions[0]]
    }
    # Each variable's part of a record is padded to four bytes, unless it is the only one.
    record = sum(size + -size % 4 * (len(in_record) > 1) for size in in_record.values())
    variables = {}
    for name, (dimensions, own, dtype, begin) in described.items():
        shape = [sizes[at] or records for at in dimensions]
        values = _Values(file, shape, dtype, begin, record * (name in in_record))
        lazy = indexing.LazilyIndexedArray(values)
        variables[name] = xr.Variable([names[at] for at in dimensions], lazy, own)
    return xr.Dataset(variables, attrs=attrs)
