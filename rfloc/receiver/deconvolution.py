"""Measure a burst: its carrier offset, its frame number, and the channel H = V / S."""

import cmath
import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft

from rfloc.base.kernels import kernel
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.receiver.sounding import Sounding
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.pilots import frame_shifts, pilot_of
from rfloc.waveform.tones import delay_window_s, delayed, lead

# The marker's correlation over its variance is exponential with mean 1 for anything but this
# transmitter, so one wrong candidate in 140,000 reaches this with any of the 64 frame numbers.
MARKER_HEARD = 16.0
# Of the pilots' amplitude, noise allowed for. A burst that is cut at the wrong place or carrier
# offset still shows a sliver of its marker, which a strong signal or many antennas would hear.
MARKER_SHARE = 0.85
# A tap over the mean of all taps; by chance in one of a million symbols.
TAP_HEARD = 20.0
# From one symbol to the next. More means a wrong carrier offset, which a strong burst's leakage
# can survive, and which measuring again would not mend.
MOST_TURN_RAD = 1.0
PHASE_NOISE_RAD = 0.01  # over a symbol, of two locked synthesisers: the floor of a rate's error
SINGLE_PRECISION = 1e-6  # of the signal's power: the least noise that can be told


class Deconvolver:
    """Measures the bursts of one transmitter.

    Every method takes samples `iq` of shape (antenna, sample), the receiver's `dc` of shape
    (antenna,), and the sample `start` at which the burst starts on its strongest path.
    """

    def __init__(self, tx_id: str, numerology: Numerology) -> None:
        self._numerology = numerology
        self._starts = numerology.symbol_starts - lead(numerology)
        # Each symbol's middle, in symbols from the middle of all three.
        self._times = (self._starts - self._starts.mean()) / numerology.symbol
        self._middle = float(numerology.symbol_starts.mean() + numerology.symbol / 2)
        pilot = pilot_of(tx_id, numerology)
        sent = np.stack([pilot.values, pilot.values, pilot.marker])
        early = delayed(numerology.frequencies_hz, -delay_window_s(numerology)[0])
        self._inverse = (sent * early).conj()  # 1 / S, as |S| = 1
        self._unshift = frame_shifts(numerology).conj()
        self._basis, self._adjoint = _window_basis(numerology)

    def fits(self, iq: ComplexArray, start: int) -> bool:
        return 0 <= start <= iq.shape[1] - self._numerology.burst

    def deconvolve(
        self, iq: ComplexArray, dc: ComplexArray, start: int, offset: float
    ) -> ComplexArray:
        """V / S per symbol, shape (antenna, symbol, subcarrier), with the marker as in frame 0.

        Args:
            offset: The carrier offset to undo, in subcarriers.
        """
        numerology = self._numerology
        symbols = _cut(iq, dc, start, self._starts, float(offset))
        spectra = fft.fft(symbols, norm="ortho", overwrite_x=True)
        signal = numerology.signal
        slip = offset * signal.subcarrier_spacing_hz / signal.carrier_hz * self._times
        return _divide(spectra, self._inverse, numerology.bins, slip)

    def guesses(
        self, iq: ComplexArray, dc: ComplexArray, start: int, shift: int
    ) -> Iterator[tuple[int, float]]:
        """Starts and carrier offsets worth measuring, for a burst found at a whole `shift`.

        The pilot's repeat gives the fraction. Near a half, that may lie on either side, and a
        Zadoff-Chu pilot then peaks at two delays.
        """
        paths = self._project(self.deconvolve(iq, dc, start, shift))
        fraction = cmath.phase(np.vdot(paths[:, 0], paths[:, 1])) / math.tau
        yield start, shift + fraction
        if abs(fraction) > 0.35:
            size = self._numerology.symbol
            for offset in (shift + fraction, shift + fraction - math.copysign(1, fraction)):
                taps = fft.ifft(self.deconvolve(iq, dc, start, offset)[:, :2].sum(axis=1), size)
                lag = int(np.sum(np.abs(taps) ** 2, axis=0).argmax())
                if self.fits(iq, moved := start + (lag + size // 2) % size - size // 2):
                    yield moved, offset

    def measure(
        self, iq: ComplexArray, dc: ComplexArray, start: int, offset: float | None
    ) -> Sounding | None:
        """Sound the channel, or return None if the burst is not this transmitter's.

        Args:
            offset: The carrier offset in subcarriers, to within a tenth; None on a shared clock.
        """
        channels = self.deconvolve(iq, dc, start, offset or 0.0)
        paths = self._project(channels)
        expected = (paths[:, 0] + paths[:, 1]) @ self._basis
        products = (channels[:, 2] * expected.conj()).sum(axis=0)
        matches = self._unshift @ products
        frame = int(np.abs(matches).argmax())
        match, variance = abs(complex(matches[frame])), _energy(products)
        if not match**2 > MARKER_HEARD * variance:
            return None
        pilots = self._split(channels[:, 0] + channels[:, 1], paths[:, 0] + paths[:, 1])[0]
        if match + 2 * math.sqrt(variance) < MARKER_SHARE * pilots / 2:
            return None
        turns = cmath.phase(np.vdot(paths[:, 0], paths[:, 1])), cmath.phase(matches[frame])
        if abs(turns[0]) > MOST_TURN_RAD or abs(turns[1]) > 1.6 * MOST_TURN_RAD:
            return None
        channels[:, 2] *= self._unshift[frame]
        return self._average(channels, start, frame, offset, turns)

    def measure_scheduled(
        self, iq: ComplexArray, dc: ComplexArray, start: int, frame: int
    ) -> Sounding | None:
        """As `measure`, for a burst whose place and frame a shared clock gives: far more keen."""
        channels = self.deconvolve(iq, dc, start, 0.0)
        channels[:, 2] *= self._unshift[frame]
        sounding = self._average(channels, start, frame, None, (0.0, 0.0))
        taps = np.sum(np.abs(fft.ifft(sounding.response, 2 * self._numerology.symbol)) ** 2, axis=0)
        near = np.roll(taps, 2 * lead(self._numerology))[: 2 * self._numerology.prefix]
        if near.max() < taps.max():
            return None
        if near.max() > TAP_HEARD * taps.mean():
            return sounding
        return self.measure(iq, dc, start, None)  # many antennas may still hear it together

    def _project(self, responses: ComplexArray) -> ComplexArray:
        flat: ComplexArray = responses.reshape(-1, responses.shape[-1]) @ self._adjoint
        return flat.reshape(*responses.shape[:-1], -1)

    def _split(self, response: ComplexArray, projected: ComplexArray) -> tuple[float, float]:
        """A response's energy without noise, and the noise's variance, seen outside the window."""
        energy = _energy(response)
        noise = (energy - _energy(projected)) / (response.size - projected.size)
        noise = max(noise, SINGLE_PRECISION * energy / response.size, 1e-40)
        return energy - noise * response.size, noise

    def _average(
        self,
        channels: ComplexArray,
        start: int,
        frame: int,
        offset: float | None,
        turns: tuple[float, float],
    ) -> Sounding:
        """Average the symbols, after taking out the carrier offset that `turns` still shows.

        Args:
            turns: The phase of the second pilot against the first, and of the marker against both.
        """
        signal = self._numerology.signal
        spread = float(self._times @ self._times)
        slope = 0.0
        if offset is not None:
            second, marker = turns
            slope = (self._times[1] * second + self._times[2] * (second / 2 + marker)) / spread
        response = (np.exp(-1j * slope * self._times) / 3).astype(np.complex64) @ channels
        energy, noise = self._split(response, self._project(response))

        rate_error, rate_sigma = 0.0, 1e-12
        if offset is not None:
            per_radian = signal.subcarrier_spacing_hz / signal.carrier_hz / math.tau
            rate_error = float(math.tau * offset + slope) * per_radian
            snr = max(energy / noise, 1.0) / 3  # of one symbol
            rate_sigma = math.sqrt((1 / snr + PHASE_NOISE_RAD**2) / spread) * per_radian
        origin_s = (start + self._middle * rate_error) / signal.sample_rate_hz
        power = max(energy / response.size, 1e-3 * noise)
        return Sounding(start, origin_s, frame, response, power, noise, rate_error, rate_sigma)


def _energy(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real)


@lru_cache(maxsize=8)
def _window_basis(numerology: Numerology) -> tuple[ComplexArray, ComplexArray]:
    """Orthonormal rows that span, to -50 dB, every response within the window; and the adjoint."""
    taps = numerology.signal.subcarriers // 8
    responses = delayed(
        numerology.frequencies_hz, np.linspace(*delay_window_s(numerology), 2 * taps)
    )
    _, strengths, rows = np.linalg.svd(responses, full_matrices=False)
    basis = np.ascontiguousarray(rows[strengths > 3e-3 * strengths[0]])
    return basis, np.ascontiguousarray(basis.conj().T)


@kernel
def _cut(
    iq: ComplexArray, dc: ComplexArray, start: int, starts: IntArray, offset: float
) -> ComplexArray:
    """A burst's symbols (antenna, symbol, sample), less the DC and the carrier offset."""
    antennas, size = iq.shape[0], starts[1] - starts[0]
    symbols = np.empty((antennas, starts.size, size), np.complex64)
    step = cmath.exp(-1j * math.tau * offset / size)
    for symbol in range(starts.size):
        phasor = cmath.exp(-1j * math.tau * offset * starts[symbol] / size)
        for n in range(size):
            for antenna in range(antennas):
                value = iq[antenna, start + starts[symbol] + n] - dc[antenna]
                symbols[antenna, symbol, n] = value * np.complex64(phasor)
            phasor *= step
    return symbols


@kernel
def _divide(
    spectra: ComplexArray, inverse: ComplexArray, bins: IntArray, slip: FloatArray
) -> ComplexArray:
    """V / S, undoing each symbol's slip: how early it came, as a small share of a symbol."""
    antennas, symbols, _ = spectra.shape
    channels = np.empty((antennas, symbols, bins.size), np.complex64)
    for symbol in range(symbols):
        for k in range(bins.size):
            angle = -math.tau * bins[k] * slip[symbol]
            factor = inverse[symbol, k] * np.complex64(complex(1 - angle * angle / 2, angle))
            for antenna in range(antennas):
                channels[antenna, symbol, k] = spectra[antenna, symbol, bins[k]] * factor
    return channels
