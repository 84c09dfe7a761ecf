"""Rebuild a burst as it was received, from the channel that it or a repeat of it showed."""

import math
from functools import lru_cache

import numpy as np

from rfloc.base.kernels import kernel, squared
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.receiver.estimate import ChannelEstimate
from rfloc.receiver.transform import transformed
from rfloc.waveform.numerology import FRAMES, Numerology
from rfloc.waveform.pilots import pilot_of
from rfloc.waveform.tones import delayed, lead

RINGING = 6  # taps either side of the window, for paths that fall between samples
RIDGE = 1e-4  # keeps the filter small outside the band, where nothing was measured


class Replicator:
    """For one transmitter."""

    def __init__(self, tx_id: str, numerology: Numerology) -> None:
        self._tx, self._numerology, signal = tx_id, numerology, numerology.signal
        self._tap_fit = _tap_fit(numerology)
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

        # The marker is delayed cyclically, as a rule by whole samples: those need no transform.
        whole, rest = divmod(frame * numerology.symbol, FRAMES)
        values, slopes = _symbols(self._tx, numerology, rest / FRAMES)
        order = _sample_order(numerology, whole)
        count, begin = taps.shape[1], start - lead(numerology) - RINGING
        parts = np.zeros((4, order.size + 2 * count), np.float32)
        sent = (values + slopes * rate).take(order)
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


@lru_cache(maxsize=2048)
def _symbols(tx_id: str, numerology: Numerology, late: float) -> tuple[ComplexArray, ComplexArray]:
    """The samples (symbol, sample), with the marker so many `late`; and their slope by rate error.

    For each unit of that error, a symbol comes early by its distance from the middle one.
    """
    pilot, starts = pilot_of(tx_id, numerology), numerology.symbol_starts
    turns = numerology.bins / numerology.symbol  # in a sample
    values = np.stack([pilot.values, pilot.values, pilot.marker * delayed(turns, late)])
    spectra = np.zeros((2, 3, numerology.symbol), np.complex64)
    spectra[0][:, numerology.bins] = values
    spectra[1][:, numerology.bins] = 2j * np.pi * np.outer(starts - starts.mean(), turns) * values
    samples, slopes = transformed(spectra, forward=False)
    return samples, slopes


@lru_cache(maxsize=2 * FRAMES)
def _sample_order(numerology: Numerology, late: int) -> IntArray:
    """Where each of a burst's samples lies in its three symbols, with the marker so many `late`."""
    first, second, marker = np.arange(3 * numerology.symbol).reshape(3, -1)
    tail, marker = slice(-numerology.prefix, None), np.roll(marker, late)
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
