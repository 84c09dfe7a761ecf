"""A radio whose receiver is wired to its own transmitter, with no delay, loss or noise."""

import math
import time
from fractions import Fraction

import numpy as np

from rfloc.base.units import NS_PER_S, ComplexArray
from rfloc.radio.waiting import wait_for
from rfloc.records.snapshot import Snapshot
from rfloc.simulation.cycle import checked_cycle
from rfloc.site.schema import Ap, Site

_SILENCE = np.zeros(1, np.complex64)


class LoopbackRadio:
    """Every antenna returns what `transmit` was given, or zeros before that."""

    def __init__(self, site: Site, node_id: str) -> None:
        node = site.node(node_id)
        self._site = site
        self._antennas = node.antennas if isinstance(node, Ap) else 1
        self._cycle: ComplexArray = _SILENCE
        self._opened_ns = time.time_ns()

    def transmit(self, cycle: ComplexArray) -> None:
        self._cycle = checked_cycle(cycle).copy()

    def capture(self, samples: int, at_ns: int) -> Snapshot:
        time_ns = wait_for(at_ns)
        counter = math.ceil(Fraction(self._site.signal.sample_rate_hz) * time_ns / NS_PER_S)
        heard = self._cycle.take(counter % self._cycle.size + np.arange(samples), mode="wrap")
        iq = np.tile(heard, (self._antennas, 1))
        timed = self._site.clock.mode != "free"
        return Snapshot(iq, time_ns, counter if timed else None, self._opened_ns)

    def check(self) -> None:
        """A wire cannot fail."""

    def close(self) -> None:
        self._cycle = _SILENCE
