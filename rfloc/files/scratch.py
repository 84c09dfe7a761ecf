"""Room on disk for rows that cannot be written out, or worked on, yet."""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO

from rfloc.base.errors import RflocError


def scratch_beside(output: IO[bytes]) -> IO[bytes]:
    """A nameless file on the output's disk: the system's temporary folder is often in memory."""
    draft = Path(str(output.name))
    return tempfile.TemporaryFile(dir=draft.parent if draft.is_file() else None)


@contextmanager
def filling_spool(path: str | Path) -> Iterator[sqlite3.Connection]:
    """A database in which to sort this file's rows. It stays open if the block succeeds."""
    with ExitStack() as stack:
        try:
            # A nameless one keeps on disk whatever outgrows its 2 MB cache.
            yield stack.enter_context(closing(sqlite3.connect("")))
        except sqlite3.OperationalError as error:
            raise RflocError(
                f"{path} cannot be sorted ({error}); set TMPDIR to a larger disk"
            ) from None
        stack.pop_all()
