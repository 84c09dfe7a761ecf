"""Streams that take little memory, whatever a file claims and however well it was compressed."""

import bz2
import io
import lzma
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, TypeAlias

from rfloc.base.errors import RflocError

PACKED_BYTES = 1 << 16  # read at a time
UNPACKED_BYTES = 1 << 20
# Twice the largest dictionary that a preset of xz or 7-Zip chooses. A file may ask for 4 GiB.
MAX_LZMA_BYTES = 1 << 29

Decompressor: TypeAlias = bz2.BZ2Decompressor | lzma.LZMADecompressor


class Metered(io.BufferedIOBase):
    """A file for a library's parser, which would read a header whole at any length it claims."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._refusal = file, ""
        self._left: int | None = None

    @contextmanager
    def at_most(self, size: int, refusal: str) -> Iterator[None]:
        """Within this, reading more than `size` bytes in all raises RflocError."""
        self._left, self._refusal = size, refusal
        try:
            yield
        finally:
            self._left = None

    def read(self, size: int | None = -1) -> bytes:
        size = -1 if size is None else size
        if self._left is None:
            return self._file.read(size)
        wanted, data = size if 0 <= size <= self._left else self._left + 1, bytearray()
        while block := self._file.read(min(wanted - len(data), PACKED_BYTES)):
            data += block  # in blocks, as a file makes room for all that it is asked for
        if len(data) > self._left:
            raise RflocError(self._refusal)
        self._left -= len(data)
        return bytes(data)

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()


class Pieces(io.BufferedIOBase):
    """A file of the bytes that `pieces` gives. It seeks only forwards."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._piece, self._at = pieces, io.BytesIO(), 0

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            raise io.UnsupportedOperation("a length is negative")
        data = bytearray(self._piece.read(size))
        while len(data) < size and (piece := next(self._pieces, None)) is not None:
            self._piece = io.BytesIO(piece)
            data += self._piece.read(size - len(data))
        self._at += len(data)
        return bytes(data)

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence != io.SEEK_SET or offset < self._at:
            raise io.UnsupportedOperation("its parts overlap")
        while self.read(min(offset - self._at, UNPACKED_BYTES)):
            pass
        return self._at

    def tell(self) -> int:
        return self._at


def lzma_decompressor(form: int = lzma.FORMAT_AUTO) -> lzma.LZMADecompressor:
    return lzma.LZMADecompressor(form, memlimit=MAX_LZMA_BYTES)


def unpacked(
    file: IO[bytes], new: Callable[[], Decompressor], head: bytes = b""
) -> Iterator[bytes]:
    """What `head` and then the file unpack to, as one stream or as several in a row."""
    decompressor = new()
    while True:
        if decompressor.eof:
            decompressor, head = new(), decompressor.unused_data
        if decompressor.needs_input and not (head := head or file.read(PACKED_BYTES)):
            return
        yield decompressor.decompress(head, UNPACKED_BYTES)
        head = b""
