"""When a transmitter's next bursts will come, by an AP's sample counter.

One crystal drives its carrier and its samples, so the carrier offset tells its rate error, and

    start(n) = start(0) + n * period / (1 + rate_error)

Starts are in samples, from the first of the snapshot whose `counter` is given with them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from rfloc.site.schema import Site, Transmitter
from rfloc.waveform.numerology import FRAMES
from rfloc.waveform.schedule import schedule_of

# How far a forecast reaches, and over how long the rate error is averaged. A crystal that warms up
# by 0.1 ppm a second is then off by 1 ns at most.
REACH_S = 0.1
LEAST_RATE_SIGMA = 2e-8  # what phase noise and the echoes' Doppler shifts leave in one burst


class Burst(NamedTuple):
    """Where a burst starts, and the number that it carries."""

    start: float
    frame: int


class BurstForecast:
    """For one transmitter, as one AP hears it.

    Attributes:
        last: The burst that was last heard, in its own snapshot.
    """

    def __init__(self, site: Site, tx: Transmitter) -> None:
        self._period = schedule_of(site, tx).period
        self._reach = REACH_S * site.signal.sample_rate_hz
        self._counter: int | None = None
        self._rate_error = self._weight = 0.0
        self.last = Burst(0.0, 0)

    @property
    def rate_sigma(self) -> float:
        return float(self._weight**-0.5)

    def forget(self) -> None:
        self._counter, self._weight = None, 0.0

    def hear(self, counter: int, burst: Burst, rate_error: float, rate_sigma: float) -> None:
        if self._counter is not None:
            self._weight *= math.exp(-abs(counter - self._counter) / self._reach)
        weight = 1 / (rate_sigma**2 + LEAST_RATE_SIGMA**2)
        self._weight += weight
        self._rate_error += (rate_error - self._rate_error) * weight / self._weight
        self._counter, self.last = counter, burst

    def nearest(self, counter: int, sample: float) -> Burst | None:
        """The burst that starts nearest to a sample; None unless one was heard just before."""
        if self._counter is None or not 0 < counter - self._counter <= self._reach:
            return None
        last, period = self.last.start - (counter - self._counter), self._period
        bursts = round((sample - last) / period)
        start = last + bursts * period / (1 + self._rate_error)
        return Burst(start, (self.last.frame + bursts) % FRAMES)

    def between(self, counter: int, first: int, last: int) -> Iterator[Burst]:
        """The bursts that start from one sample to another."""
        sample: float = first
        while (burst := self.nearest(counter, sample)) and burst.start <= last:
            if burst.start >= first:
                yield burst
            sample = burst.start + self._period
