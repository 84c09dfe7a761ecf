"""What joins emulated radios: the simulated air of a site, or a cable with an attenuator.

A medium asks each radio for its `emission()` whenever another one listens. Samples that it
returns have full scale at 1 for a receiver at REFERENCE_GAIN_DB.
"""

import threading
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from msgspec.structs import replace

from rfloc.simulation.hardware import tx_power_dbm
from rfloc.simulation.world import World
from rfloc.waveform.burst import RMS
from rfloc.waveform.schedule import schedule_of

REFERENCE_GAIN_DB = 40.0
NS_PER_S = 10**9


@dataclass(frozen=True, eq=False)
class Emission:
    """A loop of samples, with the converter's full scale at 1. A new array means a new loop.

    Attributes:
        level_db: The gain, which is 0 at the highest.
        tone_dbm: The power of a full-scale tone at the highest gain.
    """

    cycle: np.ndarray
    level_db: float
    carrier_hz: float
    rate_hz: float
    tone_dbm: float

    @property
    def burst_dbm(self):
        power = np.mean(abs(self.cycle[self.cycle != 0]) ** 2)
        return self.tone_dbm + self.level_db + 10 * np.log10(power)

    def error(self, cycle):
        """The largest difference from a cycle, once that is scaled to match."""
        scale = np.vdot(cycle, self.cycle).real / np.vdot(cycle, cycle).real
        return abs((self.cycle - scale * cycle).view(np.float32)).max()

    def reaches(self, carrier_hz, rate_hz):
        return abs(self.carrier_hz - carrier_hz) < 100 and abs(self.rate_hz - rate_hz) < 10


class Air:
    """The simulator's room, with a radio at each node that joins it."""

    def __init__(self, site):
        self.site, self.world, self._others = site, World(site), {}
        self._radios, self._sent, self._lock = {}, {}, threading.Lock()

    def join(self, radio, node_id):
        self._radios[radio] = node_id

    def cycle_samples(self, radio):
        return schedule_of(self.site, self.site.transmitter(self._radios[radio])).cycle

    def hear(self, radio, channels, index, samples, carrier_hz, rate_hz):
        """Samples of shape (channel, sample), from sample number `index` since 1970."""
        at_ns = int(index * NS_PER_S / Fraction(self.site.signal.sample_rate_hz))
        with self._lock:
            if carrier_hz and abs(carrier_hz - self.site.signal.carrier_hz) > 1e6:
                return self._elsewhere(radio, samples, at_ns, carrier_hz)[list(channels)]
            for other, tx_id in self._radios.items():
                if tx_id in {tx.id for tx in self.site.transmitters}:
                    self._update(tx_id, other.emission(), carrier_hz, rate_hz)
            return self.world.capture(self._radios[radio], samples, at_ns).iq[list(channels)]

    def _elsewhere(self, radio, samples, at_ns, carrier_hz):
        """On another carrier, only the room's Wi-Fi is heard."""
        if (carrier_hz := round(carrier_hz, -3)) not in self._others:
            signal = replace(self.site.signal, carrier_hz=carrier_hz)
            self._others[carrier_hz] = World(replace(self.site, signal=signal))
        return self._others[carrier_hz].capture(self._radios[radio], samples, at_ns).iq

    def _update(self, tx_id, emission, carrier_hz, rate_hz):
        if emission is None or not emission.reaches(carrier_hz, rate_hz):
            self._sent.pop(tx_id, None)
            self.world.silence(tx_id)
            return
        sent = self._sent.get(tx_id)
        if not (sent and sent.cycle is emission.cycle and sent.level_db == emission.level_db):
            self._sent[tx_id] = emission
            simulated_dbm = tx_power_dbm(self.site, self.site.transmitter(tx_id))  # at that RMS
            gain_db = emission.tone_dbm + emission.level_db - simulated_dbm
            self.world.transmit(tx_id, emission.cycle * np.float32(RMS * 10 ** (gain_db / 20)))


class Cable:
    """From a radio's transmitter to its own first receiver, through 30 dB."""

    GAIN_DB = 50.0 - 30.0  # at the highest gain, a transmitter is 50 dB over a receiver's range
    NOISE = 1e-3

    def __init__(self, cycle_samples=0):
        self._cycle_samples = cycle_samples

    def join(self, radio, node_id):
        pass

    def cycle_samples(self, radio):
        return self._cycle_samples

    def hear(self, radio, channels, index, samples, carrier_hz, rate_hz):
        noise = np.random.default_rng(index).normal(0, self.NOISE, (len(channels), 2 * samples))
        iq = noise.astype(np.float32).view(np.complex64)
        emission = radio.emission()
        if emission and emission.reaches(carrier_hz, rate_hz) and 0 in channels:
            first = index % emission.cycle.size
            part = emission.cycle.take(np.arange(first, first + samples), mode="wrap")
            iq[list(channels).index(0)] += part * 10 ** ((emission.level_db + self.GAIN_DB) / 20)
        return iq


class Splitter(Cable):
    """From the first radio that joins, through 30 dB and a splitter, to every radio.

    One that has lost its 10 MHz has a carrier of its own.
    """

    ASTRAY_HZ = 7.0  # far less than any crystal's, so that nothing but the phase shows it

    def __init__(self, cycle_samples):
        super().__init__(cycle_samples)
        self._radios = []

    def join(self, radio, node_id):
        self._radios.append(radio)

    def hear(self, radio, channels, index, samples, carrier_hz, rate_hz):
        iq = super().hear(self._radios[0], channels, index, samples, carrier_hz, rate_hz)
        astray_hz = 0 if radio.clock.reference_connected else self.ASTRAY_HZ
        turns = self._radios.index(radio) / 3 + astray_hz * (index / rate_hz % 1)
        return iq * np.complex64(np.exp(2j * np.pi * turns))


class Tally:
    """Its samples tell their own number, and their channel's."""

    def hear(self, radio, channels, index, samples, *_):
        numbers = (index % 1024 + np.arange(samples, dtype=np.int32)) % 1024
        return (numbers / 1024).astype(np.float32) + np.complex64(0.25j) * np.float32([channels]).T
