"""From subcarrier values to the samples that a radio sends."""

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.site.schema import Site
from rfloc.waveform.numerology import FRAMES, Numerology
from rfloc.waveform.pilots import Pilot, frame_shifts, pilot_of
from rfloc.waveform.schedule import schedule_of

RMS = 0.35  # of a burst. Peaks stay within 9 dB of it, and so within full scale.


def symbol_values(pilot: Pilot, frame: int, numerology: Numerology) -> ComplexArray:
    """The values S of one burst, shape (symbol, subcarrier)."""
    return np.stack([pilot.values, pilot.values, pilot.marker * frame_shifts(numerology)[frame]])


def modulate(values: ComplexArray, numerology: Numerology) -> ComplexArray:
    """Turn values of shape (..., symbol, subcarrier) into a burst of shape (..., sample).

    A subcarrier's value is what a unitary DFT of its symbol gives back.
    """
    spectra = np.zeros((*values.shape[:-1], numerology.symbol), np.complex64)
    spectra[..., numerology.bins] = values
    first, second, marker = np.moveaxis(np.fft.ifft(spectra, norm="ortho"), -2, 0)
    tail = np.s_[..., -numerology.prefix :]
    return np.concatenate([first[tail], first, second, marker[tail], marker], axis=-1)


def transmit_burst(tx_id: str, frame: int, numerology: Numerology) -> ComplexArray:
    scale = RMS * (numerology.symbol / numerology.signal.subcarriers) ** 0.5
    values = symbol_values(pilot_of(tx_id, numerology), frame, numerology)
    return modulate(scale * values, numerology)


def transmit_cycle(site: Site, tx_id: str) -> ComplexArray:
    """One whole cycle of what a UE or beacon sends in a loop: complex64, within +-1."""
    numerology = Numerology(site.signal)
    schedule = schedule_of(site, site.transmitter(tx_id))
    cycle = np.zeros(schedule.cycle, np.complex64)
    for frame in range(FRAMES):
        cycle[schedule.start(frame) :][: numerology.burst] = transmit_burst(
            tx_id, frame, numerology
        )
    return cycle
