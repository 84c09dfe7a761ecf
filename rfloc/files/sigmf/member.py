"""The files of a recording, whether they lie in a folder or in an archive."""

import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from rfloc.base.errors import RflocError
from rfloc.base.text import BLOCK_BYTES, decode
from rfloc.files.archives import DAMAGE, open_zip, open_zipped, tar_files
from rfloc.files.scratch import check_room, spool

ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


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
    if archive.offset:
        raise RflocError(f"{archive.label} cannot be read inside an archive; unpack the outer one")
    members: dict[str, Member] = {}
    copy = None
    try:
        for name, size, source in _entries(archive):
            label, base = f"{archive.label}/{name}", name.rpartition("/")[2]
            if base in members:
                raise RflocError(
                    f"{archive.label} holds more than one run's files; unpack it, and give one run"
                )
            if base.startswith("."):
                continue
            if isinstance(source, int):
                members[base] = Member(label, archive.path, size, source)
                continue
            copy = copy or tempfile.NamedTemporaryFile(prefix="rfloc-", buffering=0)  # noqa: SIM115
            offset = copy.tell()
            spool(label, size, source, copy)
            members[base] = Member(label, Path(copy.name), copy.tell() - offset, offset, copy)
    except (*DAMAGE, MemoryError) as error:
        cause = str(error).partition("\n")[0].rstrip(":")[:100] or "too little memory"
        raise RflocError(
            f"{archive.label} cannot be read as a SigMF archive ({cause}); copy it again, or "
            "unpack it and give the folder"
        ) from None
    return members


def _entries(archive: Member) -> Iterator[tuple[str, int, int | IO[bytes]]]:
    """Each file's name and size, and its offset if it lies there whole, or else its contents."""
    suffix = archive.path.suffix.lower()
    with archive.path.open("rb") as file:
        if suffix == ".zip":
            zipped = open_zip(file, archive.label)
            check_room(archive.label, sum(entry.file_size for entry in zipped.infolist()))
            for entry in zipped.infolist():
                if not entry.is_dir():
                    with open_zipped(zipped, entry) as contents:
                        yield entry.filename, entry.file_size, contents
            return
        plain = suffix == ".sigmf"
        for info, contents in tar_files(file, archive.label, may_be_packed=not plain):
            in_place = plain and not info.issparse()
            yield info.name, info.size, info.offset_data if in_place else contents
