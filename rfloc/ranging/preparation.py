"""Bring a channel that someone else measured into the form that estimators expect."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rfloc.array.aperture import LEAST_TONES, channel_aperture
from rfloc.base.units import FloatArray
from rfloc.model.parameters import Parameters
from rfloc.records.channel import Channel

MOST_TONES = 256  # more are averaged in groups: a room's echoes do not last so many taps
QUIET = 0.25  # the share of all delays that are taken to hold noise alone


def prepared(channel: Channel, model: Parameters) -> Channel:
    """With known antenna phases, not too many tones, those rising, and a noise level."""
    if channel.antennas_m is None:
        channel = channel.best_antenna()
    frequency_hz = channel.frequency_hz
    if not _rising(np.asarray(frequency_hz, float).tobytes()):
        order = np.argsort(frequency_hz, kind="stable")
        channel = replace(
            channel,
            response=np.ascontiguousarray(channel.response[:, order]),
            frequency_hz=frequency_hz[order],
            noise=None if channel.noise is None else channel.noise[order],
        )
    if frequency_hz.size > MOST_TONES:
        channel = _thinned(channel)
    return replace(channel, noise=_noise(channel, model)) if channel.noise is None else channel


@lru_cache(maxsize=16)
def _rising(frequencies: bytes) -> bool:
    return not (np.diff(np.frombuffer(frequencies)) < 0).any()


def _noise(channel: Channel, model: Parameters) -> FloatArray:
    """From the quietest delays, under a taper that keeps the paths' side lobes out of them."""
    response, count = channel.response, channel.frequency_hz.size
    level = model.foreign_distortion * float(np.mean(np.abs(response) ** 2))
    if count >= LEAST_TONES:
        aperture = channel_aperture(channel)
        taper = np.cos(np.pi * aperture.tones) ** 2
        powers = np.abs((response * taper) @ aperture.delay_sums.T) ** 2
        level += float(np.quantile(powers, QUIET)) / -math.log1p(-QUIET) / float(taper @ taper)
    return np.full(count, level)


def _thinned(channel: Channel) -> Channel:
    """The strongest path moves to delay 0 first, where averaging loses nothing."""
    frequency_hz = channel.frequency_hz
    gap_hz = float(np.median(np.diff(np.unique(frequency_hz))))
    bins = np.rint((frequency_hz - frequency_hz[0]) / gap_hz).astype(int)
    size = 2 * int(min(bins[-1], 16 * bins.size) + 1)
    spectrum = np.zeros((len(channel.response), size), complex)
    spectrum[:, bins % size] = channel.response
    peak = int(np.sum(np.abs(np.fft.ifft(spectrum)) ** 2, axis=0).argmax())
    delay_s = ((peak / size + 0.25) % 1 - 0.25) / gap_hz
    moved = channel.response * np.exp(2j * np.pi * (frequency_hz - frequency_hz.mean()) * delay_s)

    group = math.ceil(bins.size / MOST_TONES)
    edges = np.flatnonzero(np.diff(bins) > 1) + 1  # no group spans a gap in the band
    runs = np.split(np.arange(bins.size), edges if edges.size < MOST_TONES // 4 else [])
    groups = np.vstack([run[: run.size // group * group].reshape(-1, group) for run in runs])
    return replace(
        channel,
        response=np.ascontiguousarray(moved[:, groups].mean(axis=-1), np.complex64),
        frequency_hz=frequency_hz[groups].mean(axis=-1),
        noise=None if channel.noise is None else channel.noise[groups].mean(axis=-1) / group,
        origin_s=channel.origin_s + delay_s,
    )
