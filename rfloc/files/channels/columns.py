"""Check which arrays a channel file has, with their types and shapes, and read them in step."""

import math
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any, TypeAlias, cast, get_args

import numpy as np
from numpy.typing import NDArray

from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import quoted, some
from rfloc.files.channels.layout import CHANNELS_VERSION, EXTRAS
from rfloc.files.channels.npz import NpzReader, StoredArray
from rfloc.records.link import Timing

CHUNK_BYTES = 1 << 20
MAX_LOOK_VALUES = 1 << 20  # antennas times tones
MAX_TEXT_BYTES = 4096
WIDEST_NUMBER_BYTES = 16  # to which any may be converted

Chunk: TypeAlias = dict[str, NDArray[Any]]

_REQUIRED = "time_s", "ue", "ap", "frequency_hz", "response", "timing"
_TIMINGS = (
    'give "absolute" if delays are times of flight, "common" if an epoch\'s have one unknown '
    'offset, or "none" if only angles count'
)
# NumPy's kinds of data, and what to call them.
_REAL, _TEXT = ("iufb", "real numbers"), ("USiu", "text")
_KINDS = {
    "response": ("c", "complex numbers, as in real + 1j * imag"),
    "time_s": ("iufM", "seconds"),
    **dict.fromkeys(("ue", "ap", "notes"), _TEXT),
    **dict.fromkeys(("frequency_hz", "noise", *EXTRAS), _REAL),
}


class Columns:
    """The arrays that have a value for each look.

    Attributes:
        shape: Of `response`: (look, antenna, tone).
        names: Of the arrays that the file has, among those that we know.
    """

    def __init__(self, file: NpzReader) -> None:
        self._file, self.path = file, file.path
        self._check_version()
        if missing := [name for name in _REQUIRED if name not in file.names]:
            remedy = _TIMINGS if missing == ["timing"] else "see Channel file in docs/formats.md"
            has = some(sorted(map(quoted, file.names)), 12) or "none"
            raise self._error(f"it lacks {some(missing, 6)}, and its arrays are {has}; {remedy}")
        self.timing = self._timing()
        self._arrays = {name: file.array(name) for name in _KINDS if name in file.names}
        self.names = list(self._arrays)
        self.shape = self._response_shape()
        for name, array in self._arrays.items():
            self._check(name, array)

    def chunks(self, names: Sequence[str] = ()) -> Iterator[Chunk]:
        """Some looks at a time, of all arrays or of these. A value given once is repeated."""
        names, looks = names or self.names, self.shape[0]
        arrays = {name: self._arrays[name] for name in names}
        look_bytes = sum(
            max(array.dtype.itemsize, WIDEST_NUMBER_BYTES) * math.prod(self._full_shape(name)[1:])
            for name, array in arrays.items()
        )
        rows = max(CHUNK_BYTES // look_bytes, 1)
        streams = [
            repeat(array.whole()[None]) if self._is_once(name) else array.chunks(rows)
            for name, array in arrays.items()
        ]
        for first, *parts in zip(range(0, looks, rows), *streams, strict=False):
            count = min(rows, looks - first)
            chunk = {}
            for name, part in zip(names, parts, strict=True):
                shape = (count, *self._full_shape(name)[1:])
                lacking = (1,) * (len(shape) - part.ndim)
                chunk[name] = np.broadcast_to(part.reshape(part.shape + lacking), shape)
            yield chunk

    def _full_shape(self, name: str) -> tuple[int, ...]:
        looks, _, tones = self.shape
        by_tone = dict.fromkeys(("frequency_hz", "noise"), (looks, tones))
        return self.shape if name == "response" else by_tone.get(name, (looks,))

    def _is_once(self, name: str) -> bool:
        return len(self._arrays[name].shape) == (name == "frequency_hz")

    def _check(self, name: str, array: StoredArray) -> None:
        kinds, wanted = _KINDS[name]
        if array.dtype.kind not in kinds or array.dtype.itemsize > MAX_TEXT_BYTES:
            raise self._error(f"{name} is of the type {array.dtype}; give {wanted}")
        full = self._full_shape(name)
        shorter = {"frequency_hz": [full[1:]], "noise": [(), full[:1]]}.get(name, [()])
        if array.shape != full and array.shape not in shorter:
            axes = "(look, tone)" if full[1:] else "(look,)"
            raise self._error(
                f"{name} has the shape {array.shape}, but response has {self.shape}; they must be "
                f"{axes} and (look, antenna, tone)"
            )

    def _response_shape(self) -> tuple[int, int, int]:
        shape = self._arrays["response"].shape
        if len(shape) != 3:
            hint = ", so for one antenna response[:, None, :]" * (len(shape) == 2)
            raise self._error(f"response has the shape {shape}; give (look, antenna, tone){hint}")
        if 0 in shape:
            raise self._error(f"response has the shape {shape}, so it holds no channel; add looks")
        if shape[1] * shape[2] > MAX_LOOK_VALUES:
            raise self._error(
                f"response has the shape {shape}, over the limit of {MAX_LOOK_VALUES} values a "
                "look; give (look, antenna, tone), and average neighbouring tones if need be"
            )
        return shape

    def _timing(self) -> Timing:
        value = self._one("timing", "US", f"one word; {_TIMINGS}")
        text = (value.decode(errors="replace") if isinstance(value, bytes) else value).strip()
        if text.lower() not in get_args(Timing):
            raise self._error(f"timing is {quoted(text)}; {suggest(text, get_args(Timing))}")
        return cast(Timing, text.lower())

    def _check_version(self) -> None:
        if "version" in self._file.names:
            version = self._one("version", "iuf", "one number; it may be left out")
            if not version <= CHANNELS_VERSION:
                raise self._error(
                    f"it has version {version}, but this rfloc knows {CHANNELS_VERSION} at most; "
                    "upgrade rfloc"
                )

    def _one(self, name: str, kinds: str, wanted: str) -> Any:
        array = self._file.array(name)
        small = set(array.shape) <= {1} and array.dtype.itemsize <= MAX_TEXT_BYTES
        if array.dtype.kind not in kinds or not small:
            raise self._error(f"{name} must be {wanted}")
        return array.whole().item()

    def _error(self, message: str) -> RflocError:
        return RflocError(f"{self.path}: {message}")
