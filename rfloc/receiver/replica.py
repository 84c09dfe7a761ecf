"""Rebuild a burst as it was received, from the channel that it or a repeat of it showed."""

import math
from functools import lru_cache

import numpy as np

from rfloc.base.kernels import kernel, squared
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.receiver.transform import transformed
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.pilots import frame_shifts, pilot_of
from rfloc.waveform.tones import delayed, lead

RINGING = 6  # taps either side of the window, for paths that fall between samples
RIDGE = 1e-4  # keeps the filter small outside the band, where nothing was measured


class Replicator:
    """For one transmitter."""

    def __init__(self, tx_id: str, numerology: Numerology) -> None:
        self._numerology, signal = numerology, numerology.signal
        self._tap_fit, self._order = _tap_fit(numerology), _sample_order(numerology)
        self._shifts = _marker_shifts(numerology)
        pilot, starts = pilot_of(tx_id, numerology), numerology.symbol_starts
        values = np.stack([pilot.values, pilot.values, pilot.marker])
        # For each unit of rate error, a symbol comes early by its distance from the middle one.
        turns = np.outer(starts - starts.mean(), numerology.bins) / numerology.symbol
        self._values = _in_bins(values, numerology)
        self._slopes = _in_bins(2j * np.pi * turns * values, numerology)
        self._step_rad = math.tau * signal.carrier_hz / signal.sample_rate_hz

    def subtract(
        self, iq: ComplexArray, dc: ComplexArray, estimate: ChannelEstimate, start: int, frame: int
    ) -> tuple[slice, ComplexArray]:
        """Take the burst at `start` out of `iq`. Returns where, and what (antenna, sample)."""
        numerology, rate = self._numerology, estimate.rate_error
        response = estimate.denoised(numerology)
        if since := start - estimate.start:
            slip_s = -rate * since / numerology.signal.sample_rate_hz
            response *= delayed(numerology.frequencies_hz, slip_s)
        taps = response @ self._tap_fit

        spectra = self._values + self._slopes * np.float32(rate)
        spectra[2] *= self._shifts[frame]
        sent = transformed(spectra, forward=False).take(self._order)
        count, begin = taps.shape[1], start - lead(numerology) - RINGING
        parts = np.zeros((4, sent.size + 2 * count), np.float32)
        parts[0, count:-count], parts[1, count:-count] = sent.real, sent.imag

        span = slice(max(begin, 0), min(begin + sent.size + count, iq.shape[1]))
        replica = np.empty((len(iq), span.stop - span.start), np.complex64)
        _filter(taps, parts, count + span.start - begin, self._step_rad * rate, replica)
        _take_out(iq, dc, span.start, replica)
        return span, replica


replicator_of = lru_cache(maxsize=2048)(Replicator)


def ready_kernels() -> None:
    """Run them once, as the first collision may come in the middle of a live run."""
    one = np.zeros((1, 1), np.complex64)
    _filter(one, np.zeros((4, 1), np.float32), 0, 0.0, one)
    _take_out(one, one[0], 0, one)


def _in_bins(values: ComplexArray, numerology: Numerology) -> ComplexArray:
    """From (row, subcarrier) to the FFT's (row, bin)."""
    spectra = np.zeros((len(values), numerology.symbol), np.complex64)
    spectra[:, numerology.bins] = values
    return spectra


@lru_cache(maxsize=8)
def _marker_shifts(numerology: Numerology) -> ComplexArray:
    return _in_bins(frame_shifts(numerology), numerology)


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


@kernel
def _filter(
    taps: ComplexArray, parts: FloatArray, first: int, step_rad: float, replica: ComplexArray
) -> None:
    """Fill in what was sent, from sample `first` on, through the taps and at a carrier offset.

    The rows of `parts` are I and Q of what was sent, and room for those of the sum: kept apart,
    they vectorise.
    """
    antennas, length = replica.shape
    real, imag, step = parts[2], parts[3], complex(math.cos(step_rad), math.sin(step_rad))
    for antenna in range(antennas):
        for tap in range(taps.shape[1]):
            gain, i, q = taps[antenna, tap], parts[0, first - tap :], parts[1, first - tap :]
            for n in range(length):
                real[n] += gain.real * i[n] - gain.imag * q[n]
                imag[n] += gain.real * q[n] + gain.imag * i[n]
        phasor = 1 + 0j
        for n in range(length):
            replica[antenna, n] = complex(real[n], imag[n]) * phasor
            real[n] = imag[n] = 0
            phasor *= step


@kernel
def _take_out(iq: ComplexArray, dc: ComplexArray, begin: int, replica: ComplexArray) -> None:
    """The carrier's phase wanders between bursts, so the replica's is first fitted anew."""
    antennas, length = replica.shape
    match, energy = 0j, 1e-30
    for antenna in range(antennas):
        for n in range(length):
            value = replica[antenna, n]
            match += value.conjugate() * (iq[antenna, np.uint64(begin + n)] - dc[antenna])
            energy += squared(value)
    for antenna in range(antennas):
        for n in range(length):
            replica[antenna, n] *= match * (1 / energy)
            iq[antenna, np.uint64(begin + n)] -= replica[antenna, n]
