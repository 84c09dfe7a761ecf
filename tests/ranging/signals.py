"""Channels and snapshots written out from geometry, with no help from the simulator."""

import numpy as np
from scipy.constants import c

from rfloc.array.aperture import aperture_of
from rfloc.model.parameters import Parameters
from rfloc.receiver.levels import Levels
from rfloc.records.channel import Channel
from rfloc.site.schema import Signal
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.schedule import snapshot_samples
from rfloc.waveform.tones import GROUP, condense, tone_frequencies_hz

MODEL = Parameters()
WIDE = Numerology(Signal())
WIDE_HZ = 5.8e9 + tone_frequencies_hz(WIDE)
WAVELENGTH_M = c / 5.8e9
TAP_M = c / 72e6


def half_waves(antennas):
    return (np.arange(antennas) - (antennas - 1) / 2) * WAVELENGTH_M / 2


def line(antennas):
    return np.outer(half_waves(antennas), (0, 1, 0))


def channel_of(response, variance, rng):
    values, variance = tones(response, variance, rng)
    return Channel("ue", "ap", values, WIDE_HZ, np.full(120, variance), 0.0, line(len(values)))


def aperture(antennas):
    return aperture_of(line(antennas), (0.0, 1.0, 0.0), WIDE_HZ)


def path(antennas, extra_m, cosine, distance_m=1e4):
    """A spherical wave, (antenna, subcarrier), that is `extra_m` late at the array's centre."""
    x = half_waves(antennas)
    lengths_m = np.hypot(distance_m * cosine - x, distance_m * np.sqrt(1 - cosine**2))
    turns = np.outer(lengths_m - distance_m + extra_m, 5.8e9 + WIDE.frequencies_hz) / c
    return np.exp(-2j * np.pi * turns) * (distance_m / lengths_m)[:, None]


def noise(rng, shape, variance=1.0):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * np.sqrt(variance / 2)


def tones(response, variance, rng):
    noisy = (response + noise(rng, response.shape, variance)).astype(np.complex64)
    return normalised(condense(noisy, WIDE), variance / GROUP)


def normalised(values, variance):
    scale = np.sqrt(np.mean(np.abs(values) ** 2))
    return values / scale, variance / float(scale) ** 2


def received(site, tx, start, offset_hz=0.0, gains=(1.0, 1j)):
    """A snapshot (antenna, sample) from this sample of the cycle on, with a carrier offset."""
    n = np.arange(snapshot_samples(site))
    sent = transmit_cycle(site, tx).take(start + n, mode="wrap")
    return np.outer(gains, sent * np.exp(2j * np.pi * offset_hz / site.signal.sample_rate_hz * n))


def hear(receiver, site, iq, counter=None):
    iq = np.ascontiguousarray(iq, np.complex64)
    return receiver.hear(iq, Levels(iq, site.signal.fft_size), counter)
