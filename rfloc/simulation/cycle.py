"""What a transmitter sends in a loop, kept without its silences."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.units import ComplexArray, IntArray

LONGEST_PIECE = 4096  # samples; clocks slide by under a sample in that time
SHORTEST_SILENCE = 128  # a shorter one costs less to keep than to skip


def checked_cycle(samples: ComplexArray) -> ComplexArray:
    """The samples as complex64, if a radio could send them."""
    cycle = np.asarray(samples, np.complex64)
    if cycle.ndim != 1 or cycle.size == 0 or not np.isfinite(cycle).all():
        raise RflocError(
            f"cannot transmit samples of shape {cycle.shape}; give one row of finite samples"
        )
    return cycle


@dataclass(frozen=True, eq=False)
class Cycle:
    """A loop of `length` samples that is zero outside its pieces.

    Attributes:
        spans: Each piece's first sample and the one after its last, rising; shape (piece, 2).
        samples: The pieces, end to end.
    """

    length: int
    spans: IntArray
    samples: ComplexArray

    @classmethod
    def of(cls, samples: ComplexArray) -> Self:
        cycle = checked_cycle(samples)
        if cycle.size < LONGEST_PIECE:
            cycle = np.tile(cycle, LONGEST_PIECE // cycle.size)
        loud = np.flatnonzero(cycle)
        firsts = loud[np.diff(loud, prepend=-np.inf) > SHORTEST_SILENCE]
        lasts = loud[np.diff(loud, append=np.inf) > SHORTEST_SILENCE]
        spans = [
            (start, min(start + LONGEST_PIECE, last + 1))
            for first, last in zip(firsts, lasts, strict=True)
            for start in range(first, last + 1, LONGEST_PIECE)
        ]
        kept = np.concatenate([cycle[:0], *(cycle[start:stop] for start, stop in spans)])
        return cls(cycle.size, np.array(spans, np.int64).reshape(-1, 2), kept)

    def pieces(self, first: int, last: int) -> Iterator[tuple[int, ComplexArray]]:
        """The start and samples of each piece between two sample numbers of the endless loop."""
        starts, stops = self.spans.T
        ends = (stops - starts).cumsum()
        for lap in range(first // self.length * self.length, last + 1, self.length):
            for index in np.flatnonzero((stops > first - lap) & (starts <= last - lap)):
                size = stops[index] - starts[index]
                yield lap + int(starts[index]), self.samples[ends[index] - size : ends[index]]
