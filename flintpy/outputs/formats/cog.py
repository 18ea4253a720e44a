"""Lay out tiles that are already compressed as a Cloud Optimized GeoTIFF.

GDAL makes such a file only by reading and compressing a whole map again, in one process. So it
writes the tags here, and this file puts them in order: every directory, and then the tiles of each
level, from the coarsest on.
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import IO, NamedTuple

import numpy as np

from flintpy.arrays import Index

TILE = 256
CLASSIC_BYTES = 4_000_000_000
"""A larger file needs BigTIFF's offsets."""

_SUBFILE, _WIDTH, _HEIGHT, _OFFSETS, _SIZES, _NODATA = 254, 256, 257, 324, 325, 42113
_FIRST_PRIVATE = 32768
"""The tags from here on place and describe the map, so an overview has none but its nodata."""
_LONG, _LONG8 = 4, 16
_BYTES_OF_TYPE = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 7: 1, 11: 4, 12: 8}
_LAYOUT = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
"""GDAL's statement of the order, by which a reader saves requests."""


class Level(NamedTuple):
    """The map, or one of its overviews."""

    height: int
    width: int
    places: Index
    """As (row, column, 2): where each tile waits, and its size, which is 0 if it has no data."""

    @classmethod
    def empty(cls, height: int, width: int) -> "Level":
        return cls(height, width, np.zeros((-(-height // TILE), -(-width // TILE), 2), np.intp))


class _Tag(NamedTuple):
    type: int
    length: int
    content: bytes


def write_cog(
    file: IO[bytes], pattern: bytes, levels: Sequence[Level], read: Callable[[int, int], bytes]
) -> None:
    """`pattern` is a little-endian TIFF of any size that has the map's other tags."""
    sizes = [level.places[..., 1].ravel() for level in levels]
    framed = np.concatenate([np.where(own, own + 8, 0) for own in reversed(sizes)])
    big = framed.sum() + 8 * len(framed) > CLASSIC_BYTES
    tags = dict(_tags(pattern))
    starts = len(_head(tags, levels, sizes, big)) + 4 + np.cumsum(framed) - framed
    offsets = np.split(np.where(framed, starts, 0), np.cumsum([*map(len, reversed(sizes))])[:-1])
    file.write(_head(tags, levels, offsets[::-1], big))
    for level in reversed(levels):
        for start, size in level.places.reshape(-1, 2).tolist():
            if size:
                tile = read(start, size)
                file.writelines([struct.pack("<I", size), tile, tile[-4:]])


def _tags(tiff: bytes) -> Iterator[tuple[int, _Tag]]:
    (start,) = struct.unpack_from("<I", tiff, 4)
    (count,) = struct.unpack_from("<H", tiff, start)
    for at in range(start + 2, start + 2 + 12 * count, 12):
        code, kind, length, pointer = struct.unpack_from("<HHII", tiff, at)
        size = length * _BYTES_OF_TYPE[kind]
        first = pointer if size > 4 else at + 8
        yield code, _Tag(kind, length, tiff[first : first + size])


def _numbers(values: Index | int, big: bool = False) -> _Tag:
    array = np.atleast_1d(values).astype("<u8" if big else "<u4")
    return _Tag(_LONG8 if big else _LONG, len(array), array.tobytes())


def _head(
    tags: dict[int, _Tag], levels: Sequence[Level], offsets: Sequence[Index], big: bool
) -> bytes:
    """All that comes before the first tile."""
    shared = {code: tag for code, tag in tags.items() if code < _FIRST_PRIVATE or code == _NODATA}
    directories = [
        (shared | {_SUBFILE: _numbers(1)} if number else tags)
        | {_WIDTH: _numbers(level.width), _HEIGHT: _numbers(level.height)}
        | {_OFFSETS: _numbers(own, big), _SIZES: _numbers(level.places[..., 1].ravel())}
        for number, (level, own) in enumerate(zip(levels, offsets, strict=True))
    ]
    count, word, room = ("Q", "Q", 8) if big else ("H", "I", 4)
    magic = b"II+\0\x08\0\0\0" if big else b"II*\0"
    layout = _even(b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%b" % (len(_LAYOUT), _LAYOUT))
    lengths = (struct.calcsize(count) + len(own) * (4 + 2 * room) + room for own in directories)
    *starts, end = accumulate(lengths, initial=len(magic) + room + len(layout))

    head, values = bytearray(magic + struct.pack(f"<{word}", starts[0]) + layout), bytearray()
    for own, following in zip(directories, [*starts[1:], 0], strict=True):
        head += struct.pack(f"<{count}", len(own))
        for code, (kind, length, content) in sorted(own.items()):
            head += struct.pack(f"<HH{word}", code, kind, length)
            if len(content) > room:
                head += struct.pack(f"<{word}", end + len(values))
                values += _even(content)
            else:
                head += content.ljust(room, b"\0")
        head += struct.pack(f"<{word}", following)
    return bytes(head + values)


def _even(content: bytes) -> bytes:
    return content + b"\0" * (len(content) % 2)
