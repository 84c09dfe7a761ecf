"""Files that count only while the process that wrote them lives.

The writer holds a lock on its file, which the kernel drops however the process ends. Readers pass
over a file without a lock, and delete it. The folder is private to the user, and goes when empty.
"""

import contextlib
import fcntl
import os
import stat
import tempfile
import time
from pathlib import Path

from rfloc.base.errors import RflocError

DRAFT = ".draft"


def _folder() -> Path:
    return Path(tempfile.gettempdir()) / f"rfloc-air-{os.getuid()}"


def _check_private(folder: Path) -> None:
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise RflocError(
            f"{folder}: simulated radios meet here, but it is not a private folder of yours; "
            "remove it, or set TMPDIR to another folder for every node"
        )


class Notice:
    """Bytes on a topic, posted until `withdraw` or the end of this process."""

    def __init__(self, topic: str, content: bytes) -> None:
        while True:
            self._path = _folder() / f"{topic}.{time.time_ns():020}-{os.getpid()}"
            draft = self._path.with_name(self._path.name + DRAFT)
            with contextlib.suppress(FileExistsError):
                draft.parent.mkdir(mode=0o700)
            # Another process may sweep the folder, or the draft, before the lock is on.
            with contextlib.suppress(FileNotFoundError), contextlib.ExitStack() as on_failure:
                _check_private(draft.parent)
                self._file = on_failure.enter_context(draft.open("xb"))
                fcntl.flock(self._file, fcntl.LOCK_EX)
                self._file.write(content)
                self._file.flush()
                draft.rename(self._path)
                on_failure.pop_all()
                return

    @property
    def posted(self) -> bool:
        return self._path.exists()

    def withdraw(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()
        self._file.close()


def current(prefix: str) -> dict[str, Path]:
    """The newest living notice on each topic that starts with `prefix`."""
    folder = _folder()
    try:
        _check_private(folder)
        paths = sorted(path for path in folder.iterdir() if path.name.startswith(prefix))
    except FileNotFoundError:
        return {}
    return {path.stem: path for path in paths if _lives(path) and path.suffix != DRAFT}


def sweep() -> None:
    """Delete what dead processes left, and the folder if that empties it."""
    with contextlib.suppress(OSError, RflocError):
        current("")
        _folder().rmdir()


def _lives(path: Path) -> bool:
    """Whether its writer still holds the file. If not, the file is deleted."""
    try:
        with path.open("rb", buffering=0) as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            path.unlink()
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False
