"""Wi-Fi stations that share the band. All APs hear the same packets, by their own paths."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from rfloc.base.units import NS_PER_S, ComplexArray
from rfloc.simulation.building import building_of
from rfloc.simulation.chance import stream
from rfloc.simulation.channels.paths import Paths
from rfloc.simulation.floor import floor_points
from rfloc.simulation.hardware import full_scale_dbm
from rfloc.simulation.propagation import ROW, frequency_response, passband
from rfloc.simulation.receiver import Receiver
from rfloc.site.schema import Beacon, Site

# IEEE 802.11's OFDM in a 20 MHz channel.
RATE_HZ = 20e6
SYMBOL, PREFIX, HALF_USED = 64, 16, 26
SYMBOLS = 100  # that a station sends over and over: 400 us, far longer than a burst of ours
LOOP_S = SYMBOLS * (SYMBOL + PREFIX) / RATE_HZ

SLOT_NS = 1_000_000  # holds one packet at most
MEAN_PACKET = 0.5  # of a slot, unless the station is on the air for more of the time than that
DESK_M = 0.9


class Station:
    """One station: where it stands, when it sends, and what."""

    def __init__(self, site: Site, number: int) -> None:
        self._site, self._number, building = site, number, building_of(site)
        rng = stream(site.simulation.seed, "wifi", number)
        x_m, y_m = floor_points(site.area, rng).tolist()
        self.node = Beacon(id=f"wifi {number}", position_m=(x_m, y_m, DESK_M))
        self._share = building.wifi_share

        rate_hz = site.signal.sample_rate_hz
        size = ROW * math.ceil(LOOP_S * rate_hz / ROW)
        off_hz = fft.fftfreq(size, 1 / rate_hz) + site.signal.carrier_hz - building.wifi_hz[number]
        sent = _spectrum(rng)
        lines = sent[np.rint(off_hz * LOOP_S).astype(int) % sent.size]
        amplitude = 10 ** ((building.wifi_dbm - full_scale_dbm(site)) / 20)
        scale = amplitude * math.sqrt(size * rate_hz * LOOP_S)
        spectrum = scale * lines * (np.abs(off_hz) < RATE_HZ / 2) * passband(size)
        self._spectrum = spectrum.astype(np.complex64)
        self.in_band = bool(self._spectrum.any())

    def loop_at(self, paths: Paths, receiver: Receiver) -> ComplexArray:
        """What an AP would get if the station never paused; shape (antenna, sample)."""
        delays = paths.delays_s * self._site.signal.sample_rate_hz
        response = receiver.mix(frequency_response(paths.gains, delays, self._spectrum.size))
        response *= self._spectrum
        return np.asarray(fft.ifft(response, overwrite_x=True), np.complex64)

    def packets(self, time_ns: int, samples: int) -> Iterator[tuple[int, int, int]]:
        """Each packet's first sample in a snapshot, the one after its last, and its own start."""
        per_ns = self._site.signal.sample_rate_hz / NS_PER_S
        mean = max(MEAN_PACKET, self._share)
        for slot in range(time_ns // SLOT_NS, (time_ns + round(samples / per_ns)) // SLOT_NS + 1):
            chance, size, place = stream(
                self._site.simulation.seed, "packet", self._number, slot
            ).random(3)
            if chance < self._share / mean:
                lasts = mean + (1 - mean) * (2 * size - 1)
                start = round((slot * SLOT_NS - time_ns + place * (1 - lasts) * SLOT_NS) * per_ns)
                low, high = max(start, 0), min(start + round(lasts * SLOT_NS * per_ns), samples)
                if low < high:
                    yield low, high, start


def stations_of(site: Site) -> list[Station]:
    """Those that ever send within the APs' band."""
    building = building_of(site)
    numbers = range(len(building.wifi_hz) if building.wifi_share else 0)
    return [station for number in numbers if (station := Station(site, number)).in_band]


def _spectrum(rng: np.random.Generator) -> ComplexArray:
    """The DFT of a loop of random QPSK symbols, with a sum of squares of 1."""
    values = np.zeros((SYMBOLS, SYMBOL), complex)
    used = np.r_[1 : HALF_USED + 1, -HALF_USED:0]
    values[:, used] = 1j ** rng.integers(4, size=(SYMBOLS, used.size))
    symbols = fft.ifft(values)
    spectrum = fft.fft(np.hstack([symbols[:, -PREFIX:], symbols]).ravel())
    return np.asarray(spectrum / np.linalg.norm(spectrum))
