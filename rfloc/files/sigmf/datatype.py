"""SigMF's complex sample types, and how their bytes become a snapshot's samples."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfloc.base.text import quoted
from rfloc.base.units import ComplexArray

# What UHD and GNU Radio call them. Both write in the host's byte order, which is little-endian.
ALIASES = {"fc64": "cf64", "fc32": "cf32", "sc16": "ci16", "sc8": "ci8", "gr_complex": "cf32"}

_NAME = re.compile(r"([cr])(f32|f64|i32|i16|i8|u32|u16|u8)(?:_([lb])e)?")


@dataclass(frozen=True)
class Datatype:
    """A complex sample, as two numbers of type `part`.

    Attributes:
        packed: Whether the lowest byte of each is not stored, as in 24-bit WAV.
        step: What an integer's 1 stands for, unless the type's range is the full scale.
    """

    part: np.dtype[Any]
    packed: bool = False
    step: float | None = None

    @classmethod
    def named(cls, name: str) -> "Datatype":
        plain = name.strip().lower()
        if not (match := _NAME.fullmatch(ALIASES.get(plain, plain))):
            raise ValueError(
                f"{quoted(name)} is no sample type; use one of SigMF's, such as cf32_le, ci16_be "
                f"or cu8, or one of {', '.join(ALIASES)}"
            )
        if match[1] == "r":
            raise ValueError(f"{plain} samples are real; record complex (I/Q) samples")
        order = ">" if match[3] == "b" else "<"
        return cls(np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}"))

    @property
    def size(self) -> int:
        """Bytes in one sample of one channel."""
        return 2 * (self.part.itemsize - self.packed)

    def unpack(self, data: bytes, channels: int) -> ComplexArray:
        """Interleaved samples as complex64, shape (channel, sample), with full scale at 1."""
        if self.packed:
            data = np.pad(np.frombuffer(data, "u1").reshape(-1, 3), ((0, 0), (1, 0))).tobytes()
        # Moving I and Q as one opaque word is several times quicker than moving them apart.
        size = 2 * self.part.itemsize
        words = np.frombuffer(data, f"u{size}" if size <= 8 else np.complex128)
        parts = words.reshape(-1, channels).T.copy().view(self.part)
        with np.errstate(over="ignore", invalid="ignore"):  # the AP reports what is not finite
            values = parts.astype(np.float32, copy=False)
        if self.part.kind != "f":
            values *= self.step or 2.0 ** (1 - 8 * self.part.itemsize)
        if self.part.kind == "u":
            values -= 1.0
        return values.view(np.complex64)
