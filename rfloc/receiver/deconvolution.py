"""Measure a burst: its carrier offset, its frame number, and the channel H = V / S."""

import cmath
import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.receiver.measurement import UNKNOWN, burst_layout, measure_burst
from rfloc.receiver.noise import tone_layout
from rfloc.receiver.symbols import SymbolReader
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import condense, lead

# A tap over the mean of all taps; by chance in one of a million symbols.
TAP_HEARD = 20.0


class Deconvolver:
    """Measures the bursts of one transmitter.

    Every method takes samples `iq` of shape (antenna, sample), the receiver's `dc` of shape
    (antenna,), and the sample `start` at which the burst starts on its strongest path.
    """

    def __init__(self, tx_id: str, numerology: Numerology) -> None:
        self._numerology = numerology
        self._reader = SymbolReader(tx_id, numerology)
        self.fits = self._reader.fits
        self._layout, self._burst = tone_layout(numerology), burst_layout(numerology)
        signal = numerology.signal
        self._per_radian = signal.subcarrier_spacing_hz / signal.carrier_hz / math.tau

    def deconvolve(
        self, iq: ComplexArray, dc: ComplexArray, start: int, offset: float
    ) -> ComplexArray:
        """V / S per symbol, shape (antenna, symbol, subcarrier), with the marker as in frame 0.

        Args:
            offset: The carrier offset to undo, in subcarriers.
        """
        return self._reader.read(iq, dc, start, offset).transpose(1, 0, 2)

    def guesses(
        self, iq: ComplexArray, dc: ComplexArray, start: int, shift: int
    ) -> Iterator[tuple[int, float]]:
        """Starts and carrier offsets worth measuring, for a burst found at a whole `shift`.

        The pilot's repeat gives the fraction. Near a half, that may lie on either side, and a
        Zadoff-Chu pilot then peaks at two delays.
        """
        pilots = self._reader.read(iq, dc, start, shift)[:2]
        tones = condense(pilots, self._numerology)
        fraction = cmath.phase(np.vdot(tones[0], tones[1] / self._powers(pilots))) / math.tau
        yield (first := (start, shift + fraction))
        for offset in (shift + fraction, shift + fraction - math.copysign(1, fraction)):
            moved = self.retimed(iq, dc, start, offset)
            if (moved, offset) != first and self.fits(iq, moved):
                yield moved, offset

    def retimed(self, iq: ComplexArray, dc: ComplexArray, start: int, offset: float) -> int:
        """The start nearest to this one at which the pilots peak, at an exact carrier offset."""
        size, pilots = self._numerology.symbol, self._reader.read(iq, dc, start, offset)[:2]
        taps = fft.ifft(pilots.sum(axis=0) / self._powers(pilots)[self._layout.nearest], size)
        lag = int(np.sum(np.abs(taps) ** 2, axis=0).argmax())
        return start + (lag + size // 2) % size - size // 2

    def measure(
        self, iq: ComplexArray, dc: ComplexArray, start: int, offset: float | None
    ) -> ChannelEstimate | None:
        """Estimate the channel, or return None if the burst is not this transmitter's.

        Args:
            offset: The carrier offset in subcarriers, to within a tenth; None on a shared clock.
        """
        return self._estimate(iq, dc, start, offset, UNKNOWN)

    def measure_scheduled(
        self, iq: ComplexArray, dc: ComplexArray, start: int, frame: int
    ) -> ChannelEstimate | None:
        """As `measure`, for a burst whose place and frame a shared clock gives: far more keen."""
        if not (estimate := self._estimate(iq, dc, start, None, frame)):
            return None
        weighed = estimate.denoised(self._numerology)
        taps = np.sum(np.abs(fft.ifft(weighed, 2 * self._numerology.symbol)) ** 2, axis=0)
        near = np.roll(taps, 2 * lead(self._numerology))[: 2 * self._numerology.prefix]
        if near.max() < taps.max():
            return None
        if near.max() > TAP_HEARD * taps.mean():
            return estimate
        return self.measure(iq, dc, start, None)  # many antennas may still hear it together

    def _estimate(
        self, iq: ComplexArray, dc: ComplexArray, start: int, offset: float | None, frame: int
    ) -> ChannelEstimate | None:
        channels = self._reader.read(iq, dc, start, offset or 0.0)
        count = self._layout.firsts.size
        tones, noise = np.empty((3, len(iq), count), np.complex64), np.empty((3, count))
        frame, slope, sigma, *summary = measure_burst(
            channels, self._layout, self._burst, frame, offset is not None, tones, noise
        )
        if frame == UNKNOWN:
            return None
        rate, rate_sigma = 0.0, 1e-12
        if offset is not None:
            rate = (math.tau * offset + slope) * self._per_radian
            rate_sigma = sigma * self._per_radian
        power, snr, share, delay = summary
        means, late = (channels[0], tones[0], noise[0]), delay * self._numerology.symbol
        return ChannelEstimate(start, frame, *means, power, snr, share, rate, rate_sigma, late)

    def _powers(self, pilots: ComplexArray) -> FloatArray:
        """Each tone's, which stands in for its noise until the burst has been measured."""
        powers = np.mean(np.abs(pilots) ** 2, axis=(0, 1), dtype=float)
        return condense(powers, self._numerology).real + 1e-30
