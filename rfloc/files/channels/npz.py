"""Read and write the arrays of an .npz a few rows at a time.

NumPy's own `load` and `savez` hold a whole array in memory, and cannot map one in an archive.
"""

import lzma
import math
import shutil
import tempfile
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from rfloc.base.errors import RflocError
from rfloc.files.output import Closing

# What zipfile, its decompressors and NumPy's header parser raise for damaged bytes.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, tokenize.TokenError, SyntaxError),
    *(EOFError, OSError, RuntimeError, TypeError, ValueError),
)


def is_npz(path: str | Path) -> bool:
    """Whether a file holds NumPy arrays, or is named as if it did."""
    path = Path(path)
    if path.suffix.lower() in (".npz", ".npy", ".mat", ".pkl", ".pickle"):
        return True
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return False
    with _intact(path), zipfile.ZipFile(path) as archive:
        return any(name.endswith(".npy") for name in archive.namelist())


class StoredArray:
    """One array of an archive, of which only the header has been read."""

    def __init__(self, path: Path, archive: zipfile.ZipFile, name: str) -> None:
        self._path, self._archive, self._member = path, archive, f"{name}.npy"
        with _intact(path), archive.open(self._member) as file:
            old = npy.read_magic(file) == (1, 0)
            header = npy.read_array_header_1_0(file) if old else npy.read_array_header_2_0(file)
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
        size = archive.getinfo(self._member).file_size - self._start
        expected = math.prod(self.shape) * self.dtype.itemsize
        if min(self.shape, default=0) < 0 or size != expected or not self.dtype.itemsize:
            raise _damaged(path, f"{name} is not as long as its header says")

    def whole(self) -> NDArray[Any]:
        with _intact(self._path), self._archive.open(self._member) as file:
            return npy.read_array(file)

    def chunks(self, rows: int) -> Iterator[NDArray[Any]]:
        """The array in pieces along its first axis."""
        count, *row_shape = self.shape
        with _intact(self._path), self._archive.open(self._member) as file:
            file.read(self._start)
            if not (self._by_column and row_shape):
                row_bytes = math.prod(row_shape) * self.dtype.itemsize
                for _ in range(0, count, rows):
                    data = file.read(rows * row_bytes)
                    yield np.frombuffer(data, self.dtype).reshape(-1, *row_shape)
                return
            with tempfile.TemporaryFile() as copy:  # as MATLAB orders it: a row lies all over
                shutil.copyfileobj(file, copy)
                copy.flush()
                for first in range(0, count, rows):
                    mapped = np.memmap(copy, self.dtype, "r", shape=self.shape, order="F")
                    yield np.array(mapped[first : first + rows], order="C")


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
                self._archive = stack.enter_context(zipfile.ZipFile(file))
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
