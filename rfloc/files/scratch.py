"""Room on disk for what cannot be kept in memory, or written out yet."""

import os
import resource
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from rfloc.base.errors import RflocError

COPY_BYTES = 1 << 18
_LARGER_DISK = "set TMPDIR to a larger disk"


def scratch_beside(output: IO[bytes]) -> IO[bytes]:
    """A nameless file on the output's disk: the system's temporary folder is often in memory."""
    draft = Path(str(output.name))
    return tempfile.TemporaryFile(dir=draft.parent if draft.is_file() else None)


def check_room(what: str, size: int, written: int = 0, folder: str = "") -> None:
    """Refuse `size` more bytes in a temporary file that has `written`, unless they will fit."""
    folder = folder or tempfile.gettempdir()
    needs = f"{what} needs {size / 1e6:,.0f} MB of temporary space"
    if size > (free := shutil.disk_usage(folder).free):
        raise RflocError(f"{needs}, and {folder} has {free / 1e6:,.0f} MB free; {_LARGER_DISK}")
    largest, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    if largest != resource.RLIM_INFINITY and written + size > largest:
        raise RflocError(
            f"{needs}, and no file may grow past {largest / 1e6:,.0f} MB here; raise `ulimit -f`"
        )


def spool(what: str, size: int, source: IO[bytes], temporary: IO[bytes]) -> None:
    """Add the `size` bytes that `source` has left to an unbuffered temporary file."""
    check_room(what, size, temporary.tell())
    for block in iter(partial(source.read, COPY_BYTES), b""):
        try:  # around the writing alone, as a full disk must not pass for a damaged file
            while block:
                block = block[temporary.write(block) :]
        except OSError as error:
            raise RflocError(
                f"{what} cannot be unpacked in {tempfile.gettempdir()} ({error.strerror}); "
                f"{_LARGER_DISK}"
            ) from None


def sorting_folder() -> str:
    """Where SQLite keeps a nameless database. Unlike Python, it prefers /var/tmp to /tmp."""
    folders = os.environ.get("SQLITE_TMPDIR", ""), os.environ.get("TMPDIR", ""), "/var/tmp"
    return next((each for each in folders if os.access(each, os.W_OK | os.X_OK)), "")


@contextmanager
def filling_spool(path: str | Path) -> Iterator[sqlite3.Connection]:
    """A database in which to sort this file's rows. It stays open if the block succeeds."""
    with ExitStack() as stack:
        try:
            # A nameless one keeps on disk whatever outgrows its 2 MB cache.
            yield stack.enter_context(closing(sqlite3.connect("")))
        except sqlite3.OperationalError as error:
            raise RflocError(f"{path} cannot be sorted ({error}); {_LARGER_DISK}") from None
        stack.pop_all()
