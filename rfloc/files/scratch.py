"""Room on disk for rows that cannot be written out yet."""

import tempfile
from pathlib import Path
from typing import IO


def scratch_beside(output: IO[bytes]) -> IO[bytes]:
    """A nameless file on the output's disk: the system's temporary folder is often in memory."""
    draft = Path(str(output.name))
    return tempfile.TemporaryFile(dir=draft.parent if draft.is_file() else None)
