"""Write files so that nothing is lost: neither what was there before, nor what was written.

`safe_output` is for a result that appears whole or not at all. `GrowingFile` is for a recording
or a log, which must be readable whenever its writer is stopped.
"""

import fcntl
import mmap
import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import BinaryIO, Self

from rfloc.base.errors import RflocError

STDOUT = 1  # its file descriptor

Inputs = Iterable[str | Path | None]


def check_output(
    path: str | Path, *, inputs: Inputs = (), precious: bool = False, force: bool = False
) -> None:
    """Refuse a path that must not be written. Call it before long work.

    Args:
        inputs: What the command reads. These are never replaced.
        precious: Whether this is a recording or a calibration, which replaces nothing unless
            forced. A plain output replaces any file but one of those, or a site file.
    """
    path = Path(path)
    if path.is_dir():
        raise RflocError(f"{path} is a folder; give the name of a file")
    if not path.is_file():
        return
    if any(given and Path(given).exists() and path.samefile(given) for given in inputs):
        raise RflocError(f"{path} is also an input of this command; give the output another name")
    if force:
        return
    if precious:
        raise RflocError(f"{path} already exists; choose another name, or replace it with --force")
    if _looks_precious(path):
        raise RflocError(
            f"{path} looks like a recording, a channel file, a calibration or a site file; "
            "choose another name, or delete it first"
        )


@contextmanager
def safe_output(
    path: str | Path, *, inputs: Inputs = (), precious: bool = False, force: bool = False
) -> Iterator[BinaryIO]:
    """A binary file that takes `path`'s place only if the block succeeds. See `check_output`."""
    path = Path(path)
    if str(path) in ("-", "/dev/stdout"):
        # Neither reopened nor buffered, so that standard error may go to the same place.
        with open(STDOUT, "wb", buffering=0, closefd=False) as stream:
            yield stream
        return
    if path.is_char_device() or path.is_fifo():
        with path.open("ab") as stream:  # these cannot be renamed over
            yield stream
        return
    check_output(path, inputs=inputs, precious=precious, force=force)
    with suppress(OSError), FileIO(path, "r+") as earlier:
        _lock(earlier, path)  # a node would go on writing to a file that has lost its name
    target = path.resolve()
    draft = target.with_name(f".rfloc-{os.urandom(6).hex()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            yield file
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.filename in (None, str(draft)):
            raise _unwritable(path, error) from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


class Closing(ABC):
    """Something with `close`, as a context manager."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class GrowingFile(Closing):
    """A file that grows by whole records, each handed to the system at once.

    Args:
        ending: Bytes that always stand after the last record, such as JSON's closing brackets.
        keep: Go on with an existing file, after this many of its bytes.
        exclusive: Refuse a file that another such writer has open, forced or not.
    """

    def __init__(
        self,
        path: str | Path,
        force: bool = False,
        ending: bytes = b"",
        keep: int | None = None,
        exclusive: bool = False,
    ) -> None:
        self.path, self.size, self._ending = Path(path), 0, ending
        check_output(path, precious=keep is None, force=force or keep is not None)
        creation = 0 if keep is not None else os.O_CREAT if force else os.O_CREAT | os.O_EXCL
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = FileIO(os.open(self.path, os.O_WRONLY | creation, 0o666), "w")
        except OSError as error:
            raise _unwritable(self.path, error) from None
        if exclusive:
            _lock(self._file, self.path)
        if force or keep is not None:
            self.rewind(keep or 0)

    def append(self, record: bytes | memoryview) -> None:
        """Add a record. If the disk refuses, the file is as before, and may be tried again."""
        rest = memoryview(bytes(record) + self._ending if self._ending else record)
        try:
            self._file.seek(self.size)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self.rewind(self.size)
            raise _unwritable(self.path, error) from None
        self.size += len(record)

    def rewind(self, size: int) -> None:
        """Go back to an earlier `size`. This needs no new space."""
        self.size = size
        with suppress(OSError):  # on a disk that has gone, readers make do with a torn record
            self._file.truncate(size + len(self._ending))
            self._file.seek(size)
            self._file.write(self._ending)

    def close(self) -> None:
        self._file.close()


def open_lines(path: str | Path, header: bytes, force: bool = False) -> GrowingFile:
    """A file of lines under `header`. Unless forced, one that is there already is continued."""
    path = Path(path)
    keep = _whole_lines(path, header) if path.is_file() and not force else None
    file = GrowingFile(path, force, keep=keep, exclusive=True)
    if not keep:
        file.append(header)
    return file


def _whole_lines(path: Path, header: bytes) -> int:
    """The size without a last line that a crash has torn."""
    with path.open("rb") as file:
        start = file.read(len(header))
        if not header.startswith(start):
            raise RflocError(
                f"{path} already exists, in another form than this command writes; "
                "choose another name, or replace it with --force"
            )
        if start != header:
            return 0
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            return content.rfind(b"\n") + 1


def _lock(file: FileIO, path: Path) -> None:
    """Keep other writers out until the file is closed. If one is there, close it and refuse."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise RflocError(
            f"{path} is being written by another process; end it, or choose another name"
        ) from None
    except OSError:
        pass  # a file system without locks is still good to write to


def _looks_precious(path: Path) -> bool:
    """Recordings, channel files and site files go by their suffix; the others are JSON."""
    if path.suffix in (".toml", ".npz") or any(
        suffix.startswith(".sigmf") for suffix in path.suffixes[-2:]
    ):
        return True
    with path.open("rb") as file:
        return file.read(1) == b"{"


def _unwritable(path: Path, error: OSError) -> RflocError:
    cause = error.strerror or error
    mend = "let this user write there" if isinstance(error, PermissionError) else "make room"
    return RflocError(f"{path}: cannot be written ({cause}); {mend}, or choose another place")
