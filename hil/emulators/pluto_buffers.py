"""An emulated Pluto's sample buffers."""

import errno
import time
from collections import deque

import numpy as np

from hil.emulators.air import NS_PER_S, REFERENCE_GAIN_DB
from hil.emulators.iiod import refusal


class RxBuffer:
    """Blocks fill as soon as they are queued, and then wait. Between two, samples are lost."""

    def __init__(self, pluto, channels, samples, blocks):
        self._pluto, self._channels, self._samples = pluto, channels, samples
        self._filled = deque(self._fill() for _ in range(blocks))
        self._first = True

    def pull(self):
        if not self._first:  # the block that was read last goes back into the queue only now
            self._filled.append(self._fill())
        self._first = False
        data = self._filled.popleft()
        if self._pluto.short_reads:
            self._pluto.short_reads -= 1
            return data[: len(data) // 16 * 8]
        return data

    def _fill(self):
        pluto = self._pluto
        carrier_hz, rate_hz, gains_db = pluto.receiver()
        # The driver shows the rate one hertz low; the crystal's error is the simulator's part.
        index = time.time_ns() * round(rate_hz + 1) // NS_PER_S
        iq = pluto.medium.hear(pluto, self._channels, index, self._samples, carrier_hz, rate_hz)
        iq = iq.T * 10 ** ((gains_db[self._channels] - REFERENCE_GAIN_DB) / 20)
        iq = 1j * iq.conj() if pluto.swapped else iq
        counts = np.round(2048 * np.ascontiguousarray(iq, np.complex64).view(np.float32))
        return np.clip(counts, -2048, 2047).astype("<i2").tobytes()


class TxBuffer:
    """Only a cyclic buffer stays on the air."""

    def __init__(self, pluto, channels, cyclic):
        self._pluto, self._lanes, self._cyclic = pluto, 2 * len(channels), cyclic
        self.channel, self.cycle = channels[0], None

    def push(self, data):
        if self.cycle is not None:
            raise refusal(errno.EBUSY)
        self._pluto.ever_sent = True
        top_bits = np.frombuffer(data, "<i2").reshape(-1, self._lanes)[:, :2] >> 4
        if self._cyclic:
            self.cycle = (top_bits / 2048).astype(np.float32).view(np.complex64)[:, 0]
