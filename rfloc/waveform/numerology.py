"""Where subcarriers sit in the spectrum, and symbols in a burst."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfloc.base.units import FloatArray, IntArray
from rfloc.site.schema import Signal

FRAMES = 64  # bursts in a cycle


@dataclass(frozen=True)
class Numerology:
    """The sizes that follow from a site's `[signal]`, in samples unless named otherwise."""

    signal: Signal

    @cached_property
    def symbol(self) -> int:
        return self.signal.fft_size

    @cached_property
    def prefix(self) -> int:
        """An eighth of a symbol: 1 us, or 312 m of echoes, at 120 kHz."""
        return self.symbol // 8

    @cached_property
    def burst(self) -> int:
        return 3 * self.symbol + 2 * self.prefix

    @cached_property
    def symbol_starts(self) -> IntArray:
        """Where the two pilots and the marker start within a burst."""
        return np.cumsum([self.prefix, self.symbol, self.symbol + self.prefix])

    @cached_property
    def bins(self) -> IntArray:
        """Signed subcarrier numbers, rising. The carrier's own stays empty: radios leak there."""
        half = self.signal.subcarriers // 2
        return np.concatenate([np.arange(-half, 0), np.arange(1, half + 1)])

    @cached_property
    def frequencies_hz(self) -> FloatArray:
        """Each subcarrier's distance from the carrier."""
        return self.bins * self.signal.subcarrier_spacing_hz
