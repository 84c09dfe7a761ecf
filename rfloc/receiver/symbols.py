"""Cut a burst into its three symbols, keep interference from spreading, and divide by the pilot."""

import math

import numpy as np

from rfloc.base.kernels import kernel
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.receiver.measurement import burst_layout
from rfloc.receiver.spectra import band_plan, cut, taper
from rfloc.receiver.transform import transformed
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.pilots import pilot_of
from rfloc.waveform.tones import delay_window_s, delayed, lead

# A symbol's loudest band over its typical one. A symbol's sharp ends spread a band about 25 dB
# down over all others, so from here on that outweighs what filtering it out distorts.
LEAKING = 25.0
STRETCH = 4  # symbols around a burst that are filtered together
STOPPED = 0.1  # a gain too small to undo: such a bin is taken as it was before the filter


class SymbolReader:
    """Reads the bursts of one transmitter. Phases are as at the middle of its three symbols."""

    def __init__(self, tx_id: str, numerology: Numerology) -> None:
        self._numerology = numerology
        self._starts = numerology.symbol_starts - lead(numerology)
        self._middle = float(numerology.symbol_starts.mean() + numerology.symbol / 2)
        pilot = pilot_of(tx_id, numerology)
        sent = np.stack([pilot.values, pilot.values, pilot.marker])
        early = delayed(numerology.frequencies_hz, -delay_window_s(numerology)[0])
        self._inverse = (sent * early).conj()  # 1 / S, as |S| = 1
        self._bins = numerology.bins % numerology.symbol
        self._plan = band_plan(numerology.symbol, numerology.signal.subcarriers)
        self._flat = taper(numerology.symbol, 0)
        signal = numerology.signal
        times = burst_layout(numerology).times
        self._slips = times * signal.subcarrier_spacing_hz / signal.carrier_hz

    def fits(self, iq: ComplexArray, start: int) -> bool:
        return 0 <= start <= iq.shape[1] - self._numerology.burst

    def read(self, iq: ComplexArray, dc: ComplexArray, start: int, offset: float) -> ComplexArray:
        """V / S, shape (symbol, antenna, subcarrier), with the marker as in frame 0.

        Args:
            iq, dc: The samples (antenna, sample), and the receiver's DC (antenna,).
            start: The sample at which the burst starts on its strongest path.
            offset: The carrier offset to undo, in subcarriers.
        """
        numerology = self._numerology
        if not self.fits(iq, start):
            raise IndexError(f"a burst at sample {start} does not lie within the snapshot")
        offset, turns = float(offset), offset / numerology.symbol
        symbols = cut(iq, dc, start + self._starts, self._flat, turns, start + self._middle)
        spectra = transformed(symbols)
        contrast = self._plan.measure(spectra).contrast
        if max(contrast.tolist()) > LEAKING:
            filtered, gains = self._filtered(iq, dc, start, turns)
            better = (contrast > LEAKING)[:, None, None] & (gains > STOPPED)
            np.copyto(spectra, filtered * (1 / np.maximum(gains, STOPPED)), where=better)
        channels = np.empty((3, len(iq), self._bins.size), np.complex64)
        _divide(spectra, self._inverse, numerology.bins, self._bins, self._slips, offset, channels)
        return channels

    def _filtered(
        self, iq: ComplexArray, dc: ComplexArray, start: int, turns: float
    ) -> tuple[ComplexArray, FloatArray]:
        """The symbols' spectra with loud bands turned down before the cut, and each bin's gain."""
        symbol, subcarriers = self._numerology.symbol, self._numerology.signal.subcarriers
        size = STRETCH * symbol
        margin = (size - self._numerology.burst) // 2
        first = start - margin
        begin, end = max(first, 0), min(first + size, iq.shape[1])
        stretch = np.zeros((1, len(iq), size), np.complex64)
        stretch[..., begin - first : end - first] = cut(
            iq, dc, np.array([begin]), taper(size, margin)[begin - first : end - first],
            turns, start + self._middle,
        )  # fmt: skip
        spectrum = transformed(stretch)
        plan = band_plan(size, STRETCH * subcarriers)
        bands = plan.measure(spectrum)
        power = bands.power[0]
        around = np.concatenate([power[-1:], power, power[:1]])
        widened = np.maximum(np.maximum(around[:-2], around[2:]), power)
        gains = np.minimum(bands.typical[0] / widened, 1)
        gains = np.interp(np.arange(size), plan.middles, gains).astype(np.float32)
        samples = transformed(spectrum[0] * gains, forward=False)
        symbols = cut(samples, np.zeros_like(dc), margin + self._starts, self._flat)
        return transformed(symbols), gains[::STRETCH]


@kernel
def _divide(
    spectra: ComplexArray,
    inverse: ComplexArray,
    numbers: IntArray,
    bins: IntArray,
    slips: FloatArray,
    offset: float,
    channels: ComplexArray,
) -> None:
    """V / S, undoing each symbol's slip: how early it came for each unit of `offset`."""
    symbols, antennas, subcarriers = channels.shape
    factors = np.empty(subcarriers, np.complex64)
    for symbol in range(symbols):
        slope = np.float32(-math.tau * offset * slips[symbol])
        for k in range(subcarriers):
            angle = slope * np.float32(numbers[k])
            unslip = complex(np.float32(1) - np.float32(0.5) * angle * angle, angle)
            factors[k] = inverse[symbol, k] * unslip
        for antenna in range(antennas):
            for k in range(subcarriers):
                value = spectra[symbol, antenna, np.uint64(bins[k])]
                channels[symbol, antenna, k] = value * factors[k]
