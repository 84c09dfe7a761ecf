"""Bring a cycle to the level at which the link budget has it in a radio's converter.

The waveform's own level is part of a stored format, so the drivers and the firmware scale it.
"""

import logging

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.radio.tuning import Tuning
from rfloc.site.link_budget import BURST_DBFS, Output
from rfloc.waveform.burst import RMS

HIGHEST_PEAK = 0.95  # of full scale: the rest is for the ripple of the radio's filters
OVERSAMPLING = 4  # the radio interpolates, and the highest peaks lie between samples

log = logging.getLogger(__name__)


def for_converter(cycle: ComplexArray) -> ComplexArray:
    """The cycle with its bursts at BURST_DBFS, or as far below as keeps it from clipping."""
    cycle = np.asarray(cycle, np.complex64)
    gain = 10 ** (BURST_DBFS / 20) / RMS
    return cycle * np.float32(gain / max(gain * _peak(cycle) / HIGHEST_PEAK, 1))


def announce(tuning: Tuning, output: Output, gain_db: float) -> None:
    """The band and the power are the user's to license, so the log says what goes out."""
    carrier_mhz = tuning.signal.carrier_hz / 1e6
    log.info("sending bursts of %s on %g MHz", output.words(gain_db), carrier_mhz)


def _peak(cycle: ComplexArray) -> float:
    if not (loud := cycle[cycle != 0]).size:
        return 0.0
    spectrum, turns = np.fft.fft(loud), np.fft.fftfreq(loud.size)
    delays = np.arange(OVERSAMPLING) / OVERSAMPLING
    return max(
        float(abs(np.fft.ifft(spectrum * np.exp(2j * np.pi * turns * delay))).max())
        for delay in delays
    )
