"""Take the bursts that were heard out of the way of those that overlap them."""

from collections.abc import Mapping

import numpy as np

from rfloc.base.units import BoolArray, ComplexArray
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.receiver.replica import replicator_of
from rfloc.waveform.numerology import FRAMES, Numerology


class Canceller:
    """A snapshot and the bursts heard in it, each subtracted only once it is in another's way.

    Attributes:
        iq: What is left of the samples, shape (antenna, sample).
        heard: Each transmitter's best estimate so far.
        starts: Where each one's bursts start, including those that the snapshot's ends cut.
    """

    def __init__(
        self, iq: ComplexArray, dc: ComplexArray, periods: Mapping[str, int], numerology: Numerology
    ) -> None:
        self.iq = self._whole = iq
        self.dc, self._periods, self._numerology = dc, periods, numerology
        self.heard: dict[str, ChannelEstimate] = {}
        self.starts: dict[str, range] = {}
        self._bursts: list[tuple[str, int]] = []  # the same, one by one
        self._free = np.ones(iq.shape[1] // numerology.symbol, bool)
        self._marked = 0  # how many of the bursts that mask shows: only a search needs it
        self._taken: dict[tuple[str, int], tuple[slice, ComplexArray]] = {}
        self._peeled: set[tuple[str, int]] = set()

    def add(self, tx: str, estimate: ChannelEstimate) -> None:
        """For a transmitter that is not yet among those heard."""
        self.heard[tx] = estimate
        self.starts[tx] = burst_starts(
            estimate.start, self._periods[tx], self._numerology, self.iq.shape[1]
        )
        self._bursts += [(tx, start) for start in self.starts[tx]]

    def free(self) -> BoolArray:
        """A mask of the snapshot's symbol-long blocks that no heard burst fills."""
        for _, start in self._bursts[self._marked :]:
            under = blocks_under(start, self._numerology)
            self._free[under.start + (start > 0) : under.stop - 1] = False
        self._marked = len(self._bursts)
        return self._free

    def overlapping(self, tx: str, start: int) -> list[tuple[str, int]]:
        """The other transmitters' bursts that a burst at `start` would overlap."""
        low, high = start - self._numerology.burst, start + self._numerology.burst
        return [each for each in self._bursts if low < each[1] < high and each[0] != tx]

    def uncover(self, tx: str, start: int) -> None:
        """Leave a burst at `start` on its own: put it back, and subtract what overlaps it."""
        for burst in self.overlapping(tx, start):
            self._subtract(*burst)
        if taken := self._taken.pop((tx, start), None):
            self.iq[:, taken[0]] += taken[1]

    def peel(self) -> BoolArray:
        """Subtract the bursts that no earlier call did, and return a mask of their blocks."""
        blocks = np.zeros(self.iq.shape[1] // self._numerology.symbol, bool)
        for tx in sorted(self.heard, key=lambda tx: -self.heard[tx].power):
            for start in self.starts[tx]:
                if (tx, start) not in self._peeled:
                    self._peeled.add((tx, start))
                    self._subtract(tx, start)
                    blocks[blocks_under(start, self._numerology)] = True
        return blocks

    def _subtract(self, tx: str, start: int) -> None:
        if (tx, start) in self._taken:
            return
        if self.iq is self._whole:
            self.iq = self.iq.copy()
        estimate = self.heard[tx]
        frame = (estimate.frame + (start - estimate.start) // self._periods[tx]) % FRAMES
        replicator = replicator_of(tx, self._numerology)
        self._taken[tx, start] = replicator.subtract(self.iq, self.dc, estimate, start, frame)


def burst_starts(start: int, period: int, numerology: Numerology, samples: int) -> range:
    """Where a burst and its repeats start, including those that the snapshot's ends cut."""
    burst = numerology.burst
    return range((start + burst - 1) % period - burst + 1, samples, period)


def blocks_under(start: int, numerology: Numerology) -> slice:
    """The snapshot's symbol-long blocks that a burst touches."""
    size = numerology.symbol
    return slice(max(start // size, 0), (start + numerology.burst) // size + 1)
