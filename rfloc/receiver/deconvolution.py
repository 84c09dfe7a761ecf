"""Measure a burst: its carrier offset, its frame number, and the channel H = V / S."""

import cmath
import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.receiver.combining import average_symbols, compare_symbols, marker_products, summarise
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.receiver.noise import measure_tones, tone_layout
from rfloc.receiver.symbols import SymbolReader
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.pilots import frame_shifts
from rfloc.waveform.tones import lead

# The marker's correlation over its variance is exponential with mean 1 for anything but this
# transmitter, so one wrong candidate in 140,000 reaches this with any of the 64 frame numbers.
MARKER_HEARD = 16.0
# Of the signal's power, beyond what noise explains. A burst that is cut at the wrong place or
# carrier offset still shows a sliver of its marker, which a strong signal or many antennas hear.
MOST_UNLIKE = 0.25
# A tap over the mean of all taps; by chance in one of a million symbols.
TAP_HEARD = 20.0
# From one symbol to the next. More means a wrong carrier offset, which a strong burst's leakage
# can survive, and which measuring again would not mend.
MOST_TURN_RAD = 1.0
SURE_PAIR = 5.0  # two symbols that correlate this well give their phase to 0.3 rad
PHASE_NOISE_RAD = 0.01  # over a symbol, of two locked synthesisers: the floor of a rate's error


class Deconvolver:
    """Measures the bursts of one transmitter.

    Every method takes samples `iq` of shape (antenna, sample), the receiver's `dc` of shape
    (antenna,), and the sample `start` at which the burst starts on its strongest path.
    """

    def __init__(self, tx_id: str, numerology: Numerology) -> None:
        self._numerology = numerology
        self._reader = SymbolReader(tx_id, numerology)
        self.fits = self._reader.fits
        self._times = self._reader.times.tolist()
        self._gaps = (np.roll(self._reader.times, -1) - self._reader.times).tolist()
        self._unshift = frame_shifts(numerology).conj()
        self._firsts, self._nearest, self._inner = tone_layout(numerology)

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
        tones, noise = self._tones(self._reader.read(iq, dc, start, shift), 2)
        fraction = cmath.phase(np.vdot(tones[0], tones[1] / (noise[0] + noise[1]))) / math.tau
        yield start, shift + fraction
        if abs(fraction) > 0.35:
            size = self._numerology.symbol
            for offset in (shift + fraction, shift + fraction - math.copysign(1, fraction)):
                pilots = self._reader.read(iq, dc, start, offset)[:2].sum(axis=0)
                taps = fft.ifft(pilots / (noise[0] + noise[1])[self._nearest], size)
                lag = int(np.sum(np.abs(taps) ** 2, axis=0).argmax())
                if self.fits(iq, moved := start + (lag + size // 2) % size - size // 2):
                    yield moved, offset

    def measure(
        self, iq: ComplexArray, dc: ComplexArray, start: int, offset: float | None
    ) -> ChannelEstimate | None:
        """Estimate the channel, or return None if the burst is not this transmitter's.

        Args:
            offset: The carrier offset in subcarriers, to within a tenth; None on a shared clock.
        """
        channels = self._reader.read(iq, dc, start, offset or 0.0)
        tones, noise = self._tones(channels, 2)
        products = np.zeros(self._nearest.size, np.complex64)
        variance = marker_products(channels, tones, noise, self._firsts, products)
        matches = np.abs(self._unshift @ products)
        frame = int(matches.argmax())
        if not float(matches[frame]) ** 2 > MARKER_HEARD * variance:
            return None
        channels[2] *= self._unshift[frame]
        measure_tones(channels[2:], self._firsts, self._inner, tones[2:], noise[2:])
        pairs = np.empty(3, complex)
        power, unlike = compare_symbols(tones, noise, pairs)
        if not (unlike < MOST_UNLIKE and (turn := self._turn(pairs.tolist()))):
            return None
        slope, slope_sigma = turn
        if offset is None:
            return self._average(channels, noise, power, start, frame)
        signal = self._numerology.signal
        per_radian = signal.subcarrier_spacing_hz / signal.carrier_hz / math.tau
        rate = (math.tau * offset + slope) * per_radian, slope_sigma * per_radian
        return self._average(channels, noise, power, start, frame, slope, rate)

    def measure_scheduled(
        self, iq: ComplexArray, dc: ComplexArray, start: int, frame: int
    ) -> ChannelEstimate | None:
        """As `measure`, for a burst whose place and frame a shared clock gives: far more keen."""
        channels = self._reader.read(iq, dc, start, 0.0)
        channels[2] *= self._unshift[frame]
        tones, noise = self._tones(channels, 3)
        power, _ = compare_symbols(tones, noise, np.empty(3, complex))
        estimate = self._average(channels, noise, power, start, frame)
        weighed = estimate.denoised(self._numerology)
        taps = np.sum(np.abs(fft.ifft(weighed, 2 * self._numerology.symbol)) ** 2, axis=0)
        near = np.roll(taps, 2 * lead(self._numerology))[: 2 * self._numerology.prefix]
        if near.max() < taps.max():
            return None
        if near.max() > TAP_HEARD * taps.mean():
            return estimate
        return self.measure(iq, dc, start, None)  # many antennas may still hear it together

    def _tones(self, channels: ComplexArray, symbols: int) -> tuple[ComplexArray, FloatArray]:
        """Room for the tones and noise of all `channels`, with the first symbols' filled in."""
        tones = np.empty((*channels.shape[:2], self._firsts.size), np.complex64)
        noise = np.empty((len(channels), self._firsts.size))
        measure_tones(channels, self._firsts, self._inner, tones[:symbols], noise)
        return tones, noise

    def _turn(self, pairs: list[complex]) -> tuple[float, float] | None:
        """How far the carrier still turns in a symbol, in radians, and the error of that.

        None if a pair of symbols is sure that it turns too far.
        """
        turned = lever = weights = 1e-30
        for pair, gap in zip(pairs, self._gaps, strict=True):
            phase = cmath.phase(pair)
            if abs(phase) > MOST_TURN_RAD * abs(gap) and abs(pair) > SURE_PAIR:
                return None
            turned += abs(pair) * gap * phase
            lever += abs(pair) * gap**2
            weights += abs(pair)
        return turned / lever, math.sqrt((0.5 + weights * PHASE_NOISE_RAD**2) / lever)

    def _average(
        self,
        channels: ComplexArray,
        noise: FloatArray,
        rough_power: float,
        start: int,
        frame: int,
        slope: float = 0.0,
        rate: tuple[float, float] = (0.0, 1e-12),
    ) -> ChannelEstimate:
        """Average the symbols, after undoing the `slope`.

        The noise is measured again on the mean, as distortion repeats with the pilot and so does
        not average out.
        """
        turned = np.array([cmath.rect(1, -slope * time) for time in self._times])
        response, expected = np.empty_like(channels[:1]), np.empty(self._firsts.size)
        average_symbols(channels, noise, self._nearest, turned, response[0], expected)
        tones, noise = self._tones(response, 1)
        summary = summarise(tones[0], noise[0], expected, rough_power)
        return ChannelEstimate(start, frame, response[0], noise[0], *summary, *rate)
