"""Rebuild bursts as they were received, and subtract them from a snapshot."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
from scipy import fft

from rfloc.base.units import ComplexArray, IntArray
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.receiver.spectra import cut, taper
from rfloc.waveform.numerology import FRAMES, Numerology
from rfloc.waveform.pilots import frame_shifts, pilot_of
from rfloc.waveform.tones import delayed, lead

RINGING = 6  # taps either side of the window, for paths that fall between samples
RIDGE = 1e-4  # keeps the filter small outside the band, where nothing was measured


class Mixture:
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
        self._taken: dict[tuple[str, int], tuple[slice, ComplexArray]] = {}

    def add(self, tx: str, estimate: ChannelEstimate) -> None:
        self.heard[tx] = estimate
        self.starts[tx] = burst_starts(
            estimate.start, self._periods[tx], self._numerology, self.iq.shape[1]
        )

    def overlapping(self, tx: str, start: int) -> Iterator[tuple[str, int]]:
        """The other transmitters' bursts that a burst at `start` would overlap."""
        burst = self._numerology.burst
        for other, starts in self.starts.items():
            for each in starts:
                if abs(each - start) < burst and other != tx:
                    yield other, each

    def uncover(self, tx: str, start: int) -> None:
        """Leave a burst at `start` on its own: put it back, and subtract what overlaps it."""
        for burst in self.overlapping(tx, start):
            self._subtract(*burst)
        if taken := self._taken.pop((tx, start), None):
            self.iq[:, taken[0]] += taken[1]

    def subtracted(self) -> set[str]:
        """The transmitters of which no burst is left."""
        return {tx for tx in self.heard if all((tx, at) in self._taken for at in self.starts[tx])}

    def subtract_all(self) -> None:
        for tx in sorted(self.heard, key=lambda tx: -self.heard[tx].power):
            for start in self.starts[tx]:
                self._subtract(tx, start)

    def _subtract(self, tx: str, start: int) -> None:
        if (tx, start) in self._taken:
            return
        if self.iq is self._whole:
            self.iq = self.iq.copy()
        received = replica(tx, self.heard[tx], start, self._periods[tx], self._numerology)
        begin = start - lead(self._numerology) - RINGING
        span = slice(max(begin, 0), min(begin + received.shape[1], self.iq.shape[1]))
        received = received[:, span.start - begin : span.stop - begin]
        # The carrier's phase wanders between bursts, so it is fitted anew.
        energy = float(np.vdot(received, received).real) + 1e-30
        received *= np.vdot(received, self.iq[:, span] - self.dc[:, None]) / energy
        self.iq[:, span] -= received
        self._taken[tx, start] = span, received


def burst_starts(start: int, period: int, numerology: Numerology, samples: int) -> range:
    """Where a burst and its repeats start, including those that the snapshot's ends cut."""
    burst = numerology.burst
    return range((start + burst - 1) % period - burst + 1, samples, period)


def blocks_under(start: int, numerology: Numerology) -> slice:
    """The snapshot's symbol-long blocks that a burst touches."""
    size = numerology.symbol
    return slice(max(start // size, 0), (start + numerology.burst) // size + 1)


def replica(
    tx: str, estimate: ChannelEstimate, start: int, period: int, numerology: Numerology
) -> ComplexArray:
    """The burst at `start` (antenna, sample), but for its phase, from `lead + RINGING` before."""
    signal, size = numerology.signal, numerology.symbol
    response = estimate.denoised(numerology)
    if since := start - estimate.start:
        slip_s = -estimate.rate_error * since / signal.sample_rate_hz
        response *= delayed(numerology.frequencies_hz, slip_s)

    spectra = _spectra(tx, round(estimate.rate_error * 1e6), numerology).copy()
    spectra[2, numerology.bins] *= frame_shifts(numerology)[
        (estimate.frame + since // period) % FRAMES
    ]
    taps = response @ _tap_fit(numerology)
    rows = np.zeros((len(taps) + 1, 4 * size), np.complex64)
    rows[:-1, : taps.shape[1]] = taps
    symbols = fft.ifft(spectra, norm="ortho", overwrite_x=True)
    rows[-1, : numerology.burst] = symbols.take(_sample_order(numerology))
    rows = fft.fft(rows, overwrite_x=True)
    received = fft.ifft(rows[:-1] * rows[-1], overwrite_x=True)

    turns = estimate.rate_error * signal.carrier_hz / signal.sample_rate_hz
    flat = taper(numerology.burst + taps.shape[1], 0)
    no_dc = np.zeros(len(taps), np.complex64)
    turned: ComplexArray = cut(received, no_dc, np.zeros(1, np.int64), flat, -turns)[0]
    return turned


@lru_cache(maxsize=256)
def _spectra(tx: str, rate_ppm: int, numerology: Numerology) -> ComplexArray:
    """Frame 0's symbols (symbol, bin), each as early as the transmitter's clock makes it."""
    pilot, starts = pilot_of(tx, numerology), numerology.symbol_starts
    slips_s = -1e-6 * rate_ppm * (starts - starts.mean()) / numerology.signal.sample_rate_hz
    spectra = np.zeros((3, numerology.symbol), np.complex64)
    spectra[:, numerology.bins] = delayed(numerology.frequencies_hz, slips_s)
    spectra[:, numerology.bins] *= [pilot.values, pilot.values, pilot.marker]
    return spectra


@lru_cache(maxsize=8)
def _sample_order(numerology: Numerology) -> IntArray:
    """Where each of a burst's samples lies in its three symbols."""
    first, second, marker = np.arange(3 * numerology.symbol).reshape(3, -1)
    tail = slice(-numerology.prefix, None)
    return np.concatenate([first[tail], first, second, marker[tail], marker])


@lru_cache(maxsize=8)
def _tap_fit(numerology: Numerology) -> ComplexArray:
    """Maps a response to the filter, one tap a sample, that gives it; shape (subcarrier, tap)."""
    lags = np.arange(numerology.prefix + 2 * RINGING) - lead(numerology) - RINGING
    taps = delayed(numerology.frequencies_hz, lags / numerology.signal.sample_rate_hz).astype(
        complex
    )
    gram = taps @ taps.conj().T + RIDGE * numerology.symbol * np.eye(lags.size)
    return np.linalg.solve(gram, taps).conj().T.astype(np.complex64)
