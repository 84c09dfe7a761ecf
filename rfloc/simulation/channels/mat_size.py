"""How much memory a MATLAB file of versions 5 to 7 would take, found without loading it.

SciPy makes room for whatever a header claims, and its `whosmat` does not look into cells. The
layout is that of MathWorks' "MAT-File Format": elements, each with a type and a length.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO

from rfloc.files.unpacking import PACKED_BYTES, UNPACKED_BYTES, Pieces

ARRAY_BYTES = 200  # what NumPy needs for an array besides its values
MAX_AXES = 32  # as in SciPy

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}  # SciPy crashes on any other
_CELL, _STRUCT, _OBJECT, _SPARSE, _SINGLE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 7, 16, 17
_COMPLEX = 0x800

Source = IO[bytes] | Pieces


def sizes(file: IO[bytes]) -> Iterator[int]:
    """The bytes of each part, before it is unpacked. Stop asking once they are too many."""
    header = file.read(_HEADER_BYTES)
    order = "<" if header.endswith(b"IM") else ">"
    if 0 in header[:4] or header[124:126] != struct.pack(f"{order}H", 0x100):
        return  # version 4, which is neither compressed nor nested, or one that SciPy refuses
    while tag := file.read(8):
        kind, length = struct.unpack(f"{order}II", tag)
        end = file.tell() + length
        if kind == _COMPRESSED:
            yield from _Walk(Pieces(_inflated(file, length)), order).sizes(math.inf)
        else:
            file.seek(-len(tag), io.SEEK_CUR)
            yield from _Walk(file, order).sizes(end)
        file.seek(end)


class _Walk:
    """Through one variable. The arrays in a cell simply follow its header, so none is skipped."""

    def __init__(self, source: Source, order: str) -> None:
        self._source, self._order = source, order
        self._owed = 0  # elements of the last array. SciPy crashes if one is missing

    def sizes(self, end: float) -> Iterator[int]:
        credit = 0  # values that were counted by their array's shape
        while self._source.tell() < end and (tag := self._source.read(8)):
            kind, length = struct.unpack(f"{self._order}II", tag)
            if kind == _MATRIX and not self._owed:
                credit = self._array_bytes() if length else 0
                yield credit
                continue
            if kind >> 16:  # a small element, whose values lie in its tag
                kind, length = kind & 0xFFFF, 0
            if kind not in _VALUE_TYPES:
                raise ValueError(f"an array's values are of the unknown type {kind}")
            self._owed = max(self._owed - 1, 0)
            yield max(length - credit, 8)
            credit = max(credit - length, 0)
            self._source.seek(self._source.tell() + length + -length % 8)
        if self._owed:
            raise ValueError("an array lacks its values")

    def _array_bytes(self) -> int:
        flags: int = struct.unpack(f"{self._order}8xI4x", self._source.read(16))[0]
        if (kind := flags & 0xFF) == _OPAQUE:  # such as a string or a table, which has no shape
            return ARRAY_BYTES
        count = math.prod(map(abs, self._integers()))
        if kind in (_STRUCT, _OBJECT):
            for _ in range(1 + (kind == _OBJECT)):  # its name, and its class's
                self._element()
            (name_bytes,) = self._integers()
            fields = len(self._element()) // name_bytes
            return ARRAY_BYTES * (count + 1) * (fields + 1)
        if kind == _CELL:
            return ARRAY_BYTES * (count + 1)
        if kind != _FUNCTION:  # its name, a sparse one's rows and columns, and each part
            self._owed = 2 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX)
        # MATLAB stores whole numbers in fewer bytes, and they are widened when used.
        value_bytes = (4 if kind == _SINGLE else 8) * (2 if flags & _COMPLEX else 1)
        return count * value_bytes * (kind != _SPARSE)

    def _integers(self) -> tuple[int, ...]:
        data = self._element()
        if not 0 < len(data) // 4 <= MAX_AXES:
            raise ValueError("an array has no axes, or too many")
        return struct.unpack(f"{self._order}{len(data) // 4}i", data)

    def _element(self) -> bytes:
        """A part of an array's header."""
        kind, length = struct.unpack(f"{self._order}II", tag := self._source.read(8))
        if kind >> 16:
            return tag[4 : 4 + (kind >> 16)]
        if length > UNPACKED_BYTES:
            raise ValueError("an array's header is too long")
        return self._source.read(length + -length % 8)[:length]


def _inflated(file: IO[bytes], length: int) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    while not inflater.eof:
        if not (packed := inflater.unconsumed_tail):
            packed = file.read(min(length, PACKED_BYTES))
            length -= len(packed)
        if not ((piece := inflater.decompress(packed, UNPACKED_BYTES)) or packed):
            return
        yield piece
