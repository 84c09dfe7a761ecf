"""From the samples that one radio sends to those that another's antennas deliver.

Each piece of the cycle is moved on to the receiver's sample clock, filtered by the paths in the
frequency domain, turned by the carrier offset, and added to the snapshot. Silence costs nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.simulation.channels.paths import Paths
from rfloc.simulation.phasor import phasor
from rfloc.simulation.receiver import Receiver
from rfloc.simulation.transmitter import Sender
from rfloc.site.schema import Signal

PASSBAND = 0.95  # of the sample rate: the most that a site's subcarriers may fill
RINGING = 80  # samples on either side of a piece; beyond them the filter's tails are negligible
ROW = 32  # frequencies are laid out in rows of this many: see `frequency_response`
RESAMPLING_ERROR = 1e-3  # of the amplitude at worst: at the end of a piece, and of the band


@dataclass(frozen=True, eq=False)
class Arrival:
    """One transmitter, as one snapshot meets it.

    Attributes:
        start: The sample of the cycle that leaves the transmitter as the snapshot starts.
        rate_error: How much faster the transmitter's clock runs than the receiver's.
        phase_turns: The phase between the two carriers, less the steady turn that `rate_error`
            gives, at even steps from the snapshot's first sample to its last.
        doppler_hz: Of each path.
    """

    sender: Sender
    start: float
    rate_error: float
    phase_turns: FloatArray
    paths: Paths
    doppler_hz: FloatArray


def add_arrival(iq: ComplexArray, arrival: Arrival, receiver: Receiver, signal: Signal) -> None:
    """Add a transmitter's signal to `iq`, shape (antenna, sample)."""
    paths, rate_hz, samples = arrival.paths, signal.sample_rate_hz, iq.shape[1]
    powers = np.abs(paths.gains) ** 2
    if not powers.any():
        return
    # The mean Doppler shift acts like a clock error. The rest turns the paths piece by piece.
    mean_hz = float(np.sum(powers * arrival.doppler_hz) / powers.sum())
    stretch = arrival.rate_error + mean_hz / signal.carrier_hz
    flight = paths.delays_s.min() * rate_hz
    echoes = paths.delays_s * rate_hz - flight
    tail = RINGING + math.ceil(echoes.max() + receiver.longest_cable_s * rate_hz)
    steps = np.arange(arrival.phase_turns.size) * (samples / (arrival.phase_turns.size - 1))

    earliest = math.floor(arrival.start - flight - tail)
    latest = math.ceil(arrival.start - flight + (samples + RINGING) * (1 + stretch))
    for sent_at, piece in arrival.sender.cycle.pieces(earliest, latest):
        heard_at = (sent_at - arrival.start) / (1 + stretch) + flight
        first = math.floor(heard_at) - RINGING
        size = ROW * fft.next_fast_len(math.ceil((RINGING + piece.size + tail) / ROW), real=True)
        low, high = max(first, 0), min(first + size, samples)
        if low >= high:
            continue
        middle_s = (heard_at + piece.size / 2) / rate_hz
        gains = paths.gains * phasor((arrival.doppler_hz - mean_hz) * middle_s)
        response = receiver.mix(frequency_response(gains, echoes, size))
        response *= arrival.sender.filter(
            _resampled_spectrum(piece, heard_at - first, stretch, size)
        )
        heard = fft.ifft(response, overwrite_x=True)[:, low - first : high - first]
        index = np.arange(low, high)
        turns = index * (stretch * signal.carrier_hz / rate_hz)
        iq[:, low:high] += heard * phasor(turns + np.interp(index, steps, arrival.phase_turns))


def add_leaks(
    iq: ComplexArray, arrivals: Sequence[Arrival], receiver: Receiver, signal: Signal
) -> None:
    """Add the transmitters' bare carriers to `iq`. They are made in rows, as one matrix product."""
    if not any(each.sender.leak for each in arrivals):
        return
    gains = np.transpose([each.sender.leak * each.paths.gains.sum(axis=1) for each in arrivals])
    heard = np.hstack([receiver.mix(column[:, None]) for column in gains.T]).astype(np.complex64)
    firsts = np.array([each.phase_turns[0] for each in arrivals])
    errors = np.array([each.rate_error for each in arrivals])
    side = math.isqrt(iq.shape[1] - 1) + 1
    turns = np.arange(float(side))[:, None] * errors * (signal.carrier_hz / signal.sample_rate_hz)
    rows = heard[:, None] * phasor(firsts + side * turns)
    iq += (rows @ phasor(turns).T).reshape(len(iq), -1)[:, : iq.shape[1]]


def frequency_response(gains: ComplexArray, delays: FloatArray, size: int) -> ComplexArray:
    """H[k] = sum of gain * exp(-2j pi k delay / size), at the frequencies of a DFT.

    With k = row + column the exponential splits in two, and the sum becomes a matrix product.

    Args:
        gains: Shape (antenna, path).
        delays: In samples, likewise.
        size: A multiple of ROW.

    Returns:
        Shape (antenna, size).
    """
    turns = delays / -size
    rows = phasor(turns[:, None, :] * np.arange(-size // 2, size // 2, ROW)[:, None])
    columns = phasor(turns[:, :, None] * np.arange(ROW))
    rows *= gains[:, None, :].astype(np.complex64)
    rising = (rows @ columns).reshape(len(gains), size)
    return np.concatenate([rising[:, size // 2 :], rising[:, : size // 2]], axis=1)


def passband(size: int) -> FloatArray:
    """What the radios' digital filters leave of each of a DFT's frequencies."""
    return _band(size)[1]


def _resampled_spectrum(
    piece: ComplexArray, start: float, stretch: float, size: int
) -> ComplexArray:
    """The DFT of y[n] = piece((n - start) * (1 + stretch)), through the radios' filter."""
    frequencies, flat = _band(size)
    half = piece.size / (1 + stretch) / 2
    spectrum: ComplexArray = fft.fft(piece, size) * flat
    spectrum *= phasor(-frequencies * (start - stretch * half))
    # The middle of the piece is now in place. A Taylor series moves the rest by its slip.
    slip = (stretch * (np.arange(size) - start - half)).astype(np.float32)
    worst_rad = math.pi * abs(stretch) * size / 2
    derivatives = [spectrum]
    while worst_rad ** len(derivatives) / math.factorial(len(derivatives)) > RESAMPLING_ERROR:
        slope = (2j * np.pi * frequencies / len(derivatives)).astype(np.complex64)
        derivatives.append(derivatives[-1] * slope)
    if len(derivatives) == 1:
        return spectrum
    total, *lower = fft.ifft(np.array(derivatives[::-1]), overwrite_x=True)
    for term in lower:
        total = total * slip + term
    return fft.fft(total)


@lru_cache(maxsize=32)
def _band(size: int) -> tuple[FloatArray, FloatArray]:
    """A DFT's frequencies in turns per sample, and a filter that is flat over PASSBAND."""
    frequencies = np.fft.fftfreq(size)
    edge = np.clip((1 - 2 * np.abs(frequencies)) / (1 - PASSBAND), 0, 1)
    return frequencies, (np.sin(np.pi / 2 * edge) ** 2).astype(np.float32)
