"""Open zip and tar archives within limits. The standard library believes what an archive claims."""

import bz2
import copy
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, cast

from rfloc.base.errors import RflocError
from rfloc.files.unpacking import Metered, Pieces, lzma_decompressor, unpacked

MAX_FILES = 200_000  # a pair for each antenna of the largest site, and some
MAX_LIST_BYTES = 160 * MAX_FILES  # of their names, and in a zip what stands beside those
MAX_TAR_HEADER_BYTES = 1 << 20  # of one file: its name, its attributes and a map of its holes

# What the archives' parsers and decompressors raise for damaged bytes.
DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, OSError),
    *(ValueError, IndexError, RuntimeError, OverflowError),
)
_UNKNOWN_LENGTH = b"\xff" * 8


def open_zip(file: IO[bytes], label: object) -> zipfile.ZipFile:
    """Read its members with `open_zipped`."""
    metered = Metered(file)
    with metered.at_most(MAX_LIST_BYTES, _too_many(label)):
        archive = zipfile.ZipFile(metered)
    if len(archive.infolist()) > MAX_FILES:
        raise RflocError(_too_many(label))
    return archive


@contextmanager
def open_zipped(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    """zipfile bounds only deflate's output: one small read of bzip2 can give it gigabytes."""
    if info.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        with archive.open(info) as file:
            yield file
        return
    packed = copy.copy(info)
    packed.compress_type, packed.file_size = zipfile.ZIP_STORED, info.compress_size
    del packed.CRC  # which is that of the unpacked bytes
    with archive.open(packed) as file:
        if info.compress_type == zipfile.ZIP_BZIP2:
            pieces = unpacked(file, bz2.BZ2Decompressor)
        else:  # a version and a length, and then the properties with which a .lzma file starts
            head = file.read(9)[4:] + _UNKNOWN_LENGTH
            pieces = unpacked(file, partial(lzma_decompressor, lzma.FORMAT_ALONE), head)
        yield cast(IO[bytes], Pieces(_as_listed(pieces, info)))


def tar_files(
    file: IO[bytes], label: object, may_be_packed: bool
) -> Iterator[tuple[tarfile.TarInfo, IO[bytes]]]:
    """Each regular file and its contents, which must be read before the next is asked for."""
    metered = Metered(_unpacking(file) if may_be_packed else file)
    refusal = (
        f"{label} has a header over the limit of {MAX_TAR_HEADER_BYTES >> 20} MiB; copy it again, "
        "or unpack it and give the folder"
    )
    with metered.at_most(MAX_TAR_HEADER_BYTES, refusal):
        tar = tarfile.TarFile(fileobj=metered)
    listed = 0
    for _ in range(MAX_FILES + 1):
        with metered.at_most(MAX_TAR_HEADER_BYTES, refusal):
            info = tar.next()
        if info is None:
            return
        if (listed := listed + len(info.name)) > MAX_LIST_BYTES:
            break
        vars(tar).update(members=[], pax_headers={})  # or it would keep every header
        if info.isfile() and (contents := tar.extractfile(info)):
            yield info, contents
    raise RflocError(_too_many(label))


def _unpacking(file: IO[bytes]) -> IO[bytes]:
    """By its content: a browser may unpack a download and keep its name."""
    start = file.read(4)
    file.seek(0)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.GzipFile(fileobj=file))
    if start.startswith(b"BZh"):
        return bz2.BZ2File(file)
    if start.startswith((b"\xfd7zX", b"]\0\0")):
        return cast(IO[bytes], Pieces(unpacked(file, lzma_decompressor)))
    return file


def _as_listed(pieces: Iterator[bytes], info: zipfile.ZipInfo) -> Iterator[bytes]:
    """As many bytes as the archive lists, with the checksum that it lists."""
    left, checksum = info.file_size, 0
    while left:
        if (piece := next(pieces, None)) is None:
            raise EOFError("it ends too soon")
        piece = piece[:left]
        left, checksum = left - len(piece), zlib.crc32(piece, checksum)
        if not left and checksum != info.CRC:
            raise zipfile.BadZipFile("a checksum is wrong")
        yield piece


def _too_many(label: object) -> str:
    return (
        f"{label} is over the limit of {MAX_FILES:,} files, or of {MAX_LIST_BYTES // 10**6} MB for "
        "their list; pack only what belongs to one run"
    )
