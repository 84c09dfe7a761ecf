"""Rebuild a transmitter's bursts as they were received, so that they can be subtracted."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from rfloc.base.units import ComplexArray
from rfloc.receiver.sounding import Sounding
from rfloc.waveform.burst import modulate, symbol_values
from rfloc.waveform.numerology import FRAMES, Numerology
from rfloc.waveform.pilots import Pilot
from rfloc.waveform.tones import delayed, lead

RINGING = 6  # taps either side of the window, for paths that fall between samples
RIDGE = 1e-4  # keeps the filter small outside the band, where nothing was measured


class Replica(NamedTuple):
    """What one burst added to a stretch of the snapshot; `iq` has shape (antenna, sample)."""

    span: slice
    iq: ComplexArray


def burst_starts(sounding: Sounding, period: int, burst: int, samples: int) -> range:
    """Where this burst and its repeats start, including those that the snapshot's ends cut."""
    return range((sounding.start + burst - 1) % period - burst + 1, samples, period)


def replicas(
    iq: ComplexArray, sounding: Sounding, pilot: Pilot, period: int, numerology: Numerology
) -> list[Replica]:
    """Every burst of one transmitter within `iq`, from the channel that one of them showed."""
    signal, size = numerology.signal, 4 * numerology.symbol
    channel = fft.fft(sounding.response @ _tap_fit(numerology), size)
    turns = sounding.rate_error * signal.carrier_hz / signal.sample_rate_hz
    carrier = np.exp(2j * np.pi * turns * np.arange(size)).astype(np.complex64)
    length = numerology.burst + numerology.prefix + 2 * RINGING
    found = []
    for start in burst_starts(sounding, period, numerology.burst, iq.shape[1]):
        since = start - sounding.start + numerology.symbol_starts - numerology.symbol_starts.mean()
        slips = delayed(
            numerology.frequencies_hz, -sounding.rate_error * since / signal.sample_rate_hz
        )
        frame = (sounding.frame + (start - sounding.start) // period) % FRAMES
        sent = modulate(symbol_values(pilot, frame, numerology) * slips, numerology)
        received = fft.ifft(channel * fft.fft(sent, size)) * carrier

        begin = start - lead(numerology) - RINGING
        span = slice(max(begin, 0), min(begin + length, iq.shape[1]))
        received = received[:, span.start - begin : span.stop - begin]
        if (energy := np.vdot(received, received).real) > 0:
            # The carrier's phase wanders between bursts, so it is fitted anew.
            found.append(Replica(span, received * (np.vdot(received, iq[:, span]) / energy)))
    return found


@lru_cache(maxsize=8)
def _tap_fit(numerology: Numerology) -> ComplexArray:
    """Maps a response to the filter, one tap a sample, that gives it; shape (subcarrier, tap)."""
    lags = np.arange(numerology.prefix + 2 * RINGING) - lead(numerology) - RINGING
    taps = delayed(numerology.frequencies_hz, lags / numerology.signal.sample_rate_hz).astype(
        complex
    )
    gram = taps @ taps.conj().T + RIDGE * numerology.symbol * np.eye(lags.size)
    return np.linalg.solve(gram, taps).conj().T.astype(np.complex64)
