"""Read and write the arrays of an .npz a few rows at a time.

NumPy's own `load` and `savez` hold a whole array in memory, and cannot map one in an archive.
"""

import math
import tempfile
import tokenize
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from rfloc.base.errors import RflocError
from rfloc.files.archives import DAMAGE, open_zip, open_zipped
from rfloc.files.output import Closing
from rfloc.files.scratch import spool
from rfloc.files.unpacking import Metered

MAX_HEADER_BYTES = 1 << 16  # NumPy refuses over 10,000, but only once it has read them all

# With what NumPy's header parser raises for damaged bytes.
_DAMAGE = (*DAMAGE, tokenize.TokenError, SyntaxError, TypeError)


def is_npz(path: str | Path) -> bool:
    """Whether a file holds NumPy arrays, or is named as if it did."""
    path = Path(path)
    if path.suffix.lower() in (".npz", ".npy", ".mat", ".pkl", ".pickle"):
        return True
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return False
    with _intact(path), path.open("rb") as file:
        return any(name.endswith(".npy") for name in open_zip(file, path).namelist())


def read_header(file: IO[bytes], what: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """An array's shape, whether it is stored by column, and its type."""
    metered = Metered(file)
    refusal = (
        f"{what} has a header over the limit of {MAX_HEADER_BYTES >> 10} KiB; save it again with "
        "numpy.savez"
    )
    with metered.at_most(MAX_HEADER_BYTES, refusal):
        old = npy.read_magic(metered) == (1, 0)
        return npy.read_array_header_1_0(metered) if old else npy.read_array_header_2_0(metered)


class StoredArray:
    """One array of an archive, of which only the header has been read."""

    def __init__(self, path: Path, archive: zipfile.ZipFile, name: str) -> None:
        self._path, self._archive, self._name = path, archive, name
        self._info = archive.getinfo(f"{name}.npy")
        with self._opened() as file:
            header = read_header(file, f"{path}: {name}")
            self._start = file.tell()
        self.shape: tuple[int, ...] = header[0]
        self._by_column: bool = header[1]
        self.dtype: np.dtype[Any] = header[2]
        if self.dtype.hasobject:
            raise RflocError(
                f"{path}: {name} holds Python objects, which are stored as a pickle and could run "
                f"code when read; save it as np.array({name}, dtype=...) with str, float or "
                "complex, and pad rows of unequal length with NaN"
            )
        size = self._info.file_size - self._start
        expected = math.prod(self.shape) * self.dtype.itemsize
        if min(self.shape, default=0) < 0 or size != expected or not self.dtype.itemsize:
            raise _damaged(path, f"{name} is not as long as its header says")

    def whole(self) -> NDArray[Any]:
        with self._opened() as file:
            return self._checked(npy.read_array(file))

    def chunks(self, rows: int) -> Iterator[NDArray[Any]]:
        """The array in pieces along its first axis."""
        count, *row_shape = self.shape
        with self._opened() as file:
            file.read(self._start)
            if not (self._by_column and row_shape):
                row_bytes = math.prod(row_shape) * self.dtype.itemsize
                for _ in range(0, count, rows):
                    data = file.read(rows * row_bytes)
                    yield self._checked(np.frombuffer(data, self.dtype).reshape(-1, *row_shape))
                return
            with tempfile.TemporaryFile(buffering=0) as copy:  # in MATLAB's order, a row is spread
                what = f"{self._path}: {self._name}, which is stored by column,"
                spool(what, self._info.file_size - self._start, file, copy)
                for first in range(0, count, rows):
                    mapped = np.memmap(copy, self.dtype, "r", shape=self.shape, order="F")
                    yield self._checked(np.array(mapped[first : first + rows], order="C"))

    def _checked(self, values: NDArray[Any]) -> NDArray[Any]:
        """NumPy takes any four bytes for a character, and Python then fails on the string."""
        if values.dtype.kind == "U":
            try:
                values.astype(values.dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
            except UnicodeDecodeError:
                raise _damaged(self._path, f"{self._name} holds bytes that are no text") from None
        return values

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        with _intact(self._path), open_zipped(self._archive, self._info) as file:
            yield file


class NpzReader(Closing):
    """An open archive.

    Attributes:
        names: Of its arrays.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        with ExitStack() as stack:
            try:
                file = stack.enter_context(self.path.open("rb"))
            except OSError as error:
                raise RflocError(f"{path}: {error.strerror}; give a channel file") from None
            if file.read(2) != b"PK":
                raise RflocError(
                    f"{path} is not a NumPy .npz archive; write the arrays of a channel file with "
                    "numpy.savez"
                )
            with _intact(self.path):
                self._archive = stack.enter_context(open_zip(file, self.path))
            self._stack = stack.pop_all()
        self.names = [name[:-4] for name in self._archive.namelist() if name.endswith(".npy")]

    def array(self, name: str) -> StoredArray:
        return StoredArray(self.path, self._archive, name)

    def close(self) -> None:
        self._stack.close()


def write_array(
    archive: zipfile.ZipFile,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    chunks: Iterable[NDArray[Any]],
) -> None:
    """Add an array that comes in pieces along its first axis."""
    header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    # A ZipInfo of our own has no date, so that equal runs give equal files.
    with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as file:
        npy.write_array_header_1_0(file, header)
        for chunk in chunks:
            file.write(np.ascontiguousarray(chunk, dtype).tobytes())


@contextmanager
def _intact(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise _damaged(path, str(error)[:100] or "it ends too soon") from None


def _damaged(path: Path, cause: str) -> RflocError:
    return RflocError(f"{path} cannot be read as a NumPy archive ({cause}); copy or save it again")
