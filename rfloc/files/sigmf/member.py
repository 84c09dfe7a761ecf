"""The files of a recording, whether they lie in a folder or in an archive."""

import lzma
import os
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from rfloc.base.errors import RflocError
from rfloc.base.text import BLOCK_BYTES, decode

ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_ARCHIVE_FILES = 200_000  # a pair for each antenna of the largest site, and some


@dataclass(frozen=True)
class Member:
    """`size` bytes at `offset` in the file `path`. Nothing stays open between reads.

    Attributes:
        label: What messages call it.
        spool: The temporary file at `path`, if any, which lasts as long as this refers to it.
    """

    label: str
    path: Path
    size: int
    offset: int = 0
    spool: IO[bytes] | None = None

    @classmethod
    def of_file(cls, path: Path) -> "Member":
        return cls(str(path), path, path.stat().st_size)

    def read(self, start: int, count: int) -> bytes:
        """`count` bytes from `start` on, or as many as there are."""
        count = max(min(count, self.size - start), 0)
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            return os.pread(descriptor, count, self.offset + start)
        finally:
            os.close(descriptor)

    def text(self) -> Iterator[str]:
        starts = range(0, self.size, BLOCK_BYTES)
        return decode((self.read(start, BLOCK_BYTES) for start in starts), self.label)


def folder_members(folder: Path) -> dict[str, Member]:
    """A folder's files by name, less hidden ones such as those that macOS leaves."""
    paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    return {path.name: Member.of_file(path) for path in paths if path.is_file()}


def archive_members(archive: Member) -> dict[str, Member]:
    """An archive's files by name. Plain tar is read in place; the rest via a temporary file."""
    members: dict[str, Member] = {}
    spool = None
    try:
        for index, (name, size, source) in enumerate(_entries(archive.path)):
            label, base = f"{archive.label}/{name}", name.rpartition("/")[2]
            if base in members or index >= MAX_ARCHIVE_FILES:
                raise RflocError(
                    f"{archive.label} holds more than one run's files; unpack it, and give one run"
                )
            if base.startswith("."):
                continue
            if isinstance(source, int):
                members[base] = Member(label, archive.path, size, source)
                continue
            spool = spool or tempfile.NamedTemporaryFile(prefix="rfloc-")  # noqa: SIM115
            members[base] = _unpack(label, size, source, spool)
    except (
        tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error,
        EOFError, OSError, ValueError, RuntimeError, OverflowError, MemoryError,
    ) as error:  # fmt: skip
        cause = str(error).partition("\n")[0].rstrip(":")[:100]
        raise RflocError(
            f"{archive.label} cannot be read as a SigMF archive ({cause}); copy it again"
        ) from None
    return members


def _entries(path: Path) -> Iterator[tuple[str, int, int | IO[bytes]]]:
    """Each file's name and size, and its offset if it lies there whole, or else its contents."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir():
                    yield entry.filename, entry.file_size, zipped.open(entry)
        return
    plain = path.suffix.lower() == ".sigmf"
    with tarfile.open(path, "r:" if plain else "r:*") as tar:
        for info in tar:
            if info.isfile() and (contents := tar.extractfile(info)):
                in_place = plain and not info.issparse()
                yield info.name, info.size, info.offset_data if in_place else contents


def _unpack(label: str, size: int, source: IO[bytes], spool: IO[bytes]) -> Member:
    path, offset = Path(spool.name), spool.tell()
    if size > shutil.disk_usage(path).free:
        raise RflocError(
            f"{label} unpacks to {size / 1e9:.1f} GB, more than is free in {path.parent}; "
            "set TMPDIR to a larger disk"
        )
    shutil.copyfileobj(source, spool)
    spool.flush()
    return Member(label, path, spool.tell() - offset, offset, spool)
