"""Checks that a classic netCDF file (CDF-1, CDF-2 or CDF-5) is as long as its header says.

The netCDF library silently fills in a missing end, and does not tell where the data lie.
"""

import math
import os
from typing import BinaryIO

_WORD = 4


def check_complete(stream: BinaryIO) -> None:
    """Raise an OSError if the file has lost a byte of its header or of its data."""
    needed = _end_of_data(_Header(stream))
    if (size := stream.seek(0, os.SEEK_END)) < needed:
        raise OSError(f"it has {size:,} bytes of {needed:,}")


class _Header:
    """Reads the entries of a header one after another."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        stream.seek(len(b"CDF"))
        version = self._integer(1)
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def count(self) -> int:
        return self._integer(self._count_bytes)

    def offset(self) -> int:
        return self._integer(self._offset_bytes)

    def item_bytes(self) -> int:
        # The types are numbered from 1: byte, char, short, int, float, double, and five of CDF-5.
        sizes = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))
        if (kind := self._integer(_WORD)) not in sizes:
            raise OSError("its header names an unknown type")
        return sizes[kind]

    def entries(self) -> range:
        """Begin a list of dimensions, attributes or variables."""
        self._skip(_WORD)  # the tag that says which kind of list it is
        return range(self.count())

    def skip_name(self) -> None:
        self._skip(self.count())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_name()
            self._skip(self.item_bytes() * self.count())

    def _skip(self, size: int) -> None:
        self._stream.seek(_padded(size), os.SEEK_CUR)

    def _integer(self, size: int) -> int:
        if len(data := self._stream.read(size)) < size:
            raise OSError("its header ends early")
        return int.from_bytes(data, "big")


def _end_of_data(header: _Header) -> int:
    """The offset just after the last byte of data."""
    records = header.count()
    lengths = []
    for _ in header.entries():
        header.skip_name()
        lengths.append(header.count())
    header.skip_attributes()
    ends, slabs = [], []
    for _ in header.entries():
        header.skip_name()
        shape = [lengths[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        # The dimension of the records is stored with length 0.
        size = header.item_bytes() * math.prod(length for length in shape if length)
        header.count()  # the padded size, which overflows for a large variable
        end = header.offset() + size
        if 0 in shape:
            slabs.append((end, size))
        else:
            ends.append(end)
    if records:
        # A record holds a slab of each such variable, padded unless it is the only one.
        stride = sum(_padded(size) if len(slabs) > 1 else size for _, size in slabs)
        ends += [end + (records - 1) * stride for end, _ in slabs]
    return max(ends, default=0)


def _padded(size: int) -> int:
    return size + -size % _WORD
