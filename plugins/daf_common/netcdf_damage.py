"""The damage that the netCDF library does not notice.

It reads the lost end of a classic file as zeros. And HDF5's global heaps have no checksum, so that it loops
for ever on an object of a wrong size.
"""

import math
import mmap
import struct

CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5 = b"\x89HDF\r\n\x1a\n"

_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))  # bytes, from NC_BYTE to NC_UINT64
_HEAP = b"GCOL\x01\0\0\0"
_HEAP_ENTRY = struct.Struct("<H6xQ")  # an object's index and size; a heap's own size is in the same place
_SEARCHED = 2**29  # bytes, so that one map of a vast file does not cost the reading of it all


def is_damaged(content: bytes | mmap.mmap) -> bool:
    if content[: len(HDF5)] == HDF5:
        return not _heaps_are_sound(content)
    try:
        return content[:4] in CLASSIC and _classic_length(_Header(content)) > len(content)
    except LookupError:
        return True


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    """Walks through a classic file's header, as the format's specification lays it out."""

    def __init__(self, content: bytes | mmap.mmap) -> None:
        self._content, self._place = content, 4
        self._width = 8 if content[3] == 5 else 4
        self.offset_width = 4 if content[3] == 1 else 8

    def number(self, width: int | None = None) -> int:
        start, self._place = self._place, self._place + (width or self._width)
        if self._place > len(self._content):
            raise IndexError
        return int.from_bytes(self._content[start : self._place])

    def items(self) -> range:
        self.number(4)  # the kind of list
        return range(self.number())

    def skip(self, item_size: int = 1) -> None:
        """Pass a name, or an attribute's values."""
        size = _padded(self.number() * item_size)
        self._place += size

    def skip_attributes(self) -> None:
        for _ in self.items():
            self.skip()
            self.skip(_TYPE_SIZES[self.number(4)])


def _classic_length(header: _Header) -> int:
    """Where the last value ends."""
    records, lengths = header.number(), []
    for _ in header.items():
        header.skip()
        lengths.append(header.number())
    header.skip_attributes()
    ends, recorded = [0], []
    for _ in header.items():
        header.skip()
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = _TYPE_SIZES[header.number(4)] * math.prod(filter(None, shape))
        header.number()  # the size again, which overflows for large variables
        end = header.number(header.offset_width) + size
        if shape[:1] == [0]:  # the dimension of records
            recorded.append((end, size))
        else:
            ends.append(end)
    if records and recorded:
        stride = sum(_padded(size) if len(recorded) > 1 else size for _, size in recorded)
        ends.append(max(recorded)[0] + (records - 1) * stride)
    return max(ends)


def _heaps_are_sound(content: bytes | mmap.mmap) -> bool:
    start = content.find(_HEAP, 0, _SEARCHED)
    while 0 <= start <= len(content) - _HEAP_ENTRY.size:
        place, end = start + _HEAP_ENTRY.size, start + _HEAP_ENTRY.unpack_from(content, start)[1]
        if end > len(content):
            return False
        while place + _HEAP_ENTRY.size <= end:
            index, size = _HEAP_ENTRY.unpack_from(content, place)
            place += _HEAP_ENTRY.size + -(-size // 8) * 8 if index else size  # 0 is the free space
            if place > end or (not index and size < _HEAP_ENTRY.size):
                return False
        start = content.find(_HEAP, place, _SEARCHED)
    return True
