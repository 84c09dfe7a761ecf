"""The compiled measurement of a burst against its NumPy twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rfloc.receiver import measurement, noise
from rfloc.site.schema import Signal
from rfloc.waveform.numerology import FRAMES, Numerology
from rfloc.waveform.tones import GROUP

NUMEROLOGY = Numerology(Signal(sample_rate_hz=30.72e6, subcarriers=200))
LAYOUT, BURST = noise.tone_layout(NUMEROLOGY), measurement.burst_layout(NUMEROLOGY)
GROUPS = LAYOUT.firsts[:, None] + np.arange(GROUP)  # (tone, subcarrier)
TONES = len(GROUPS)


def plain_tones(symbol):
    """The means (antenna, tone) of (antenna, subcarrier), and their variances (tone,)."""
    at, means = LAYOUT.inner[GROUPS], symbol[:, GROUPS].mean(axis=-1)
    bends = np.abs(symbol[:, at - 1] + symbol[:, at + 1] - 2 * symbol[:, at]) ** 2
    rough = bends.sum(axis=-1) + noise.SINGLE_PRECISION * np.abs(GROUP * means) ** 2
    rough = rough.mean(axis=0) / (noise.BEND_GAIN * GROUP**2)
    beside = np.pad(rough, 1, "reflect")
    guides = np.maximum(rough, np.minimum(beside[:-2], beside[2:]))[:, None]
    near = np.abs(np.subtract.outer(range(TONES), range(TONES))) <= noise.REACH
    alike = near & (rough < guides * noise.ALIKE) & (rough > guides / noise.ALIKE)
    return means, alike @ rough / alike.sum(axis=1)


def plain_turn(tones, variances, power):
    """The slope of the three pairs' phases, each weighted by its information; and its sigma."""
    first, second, third = (np.roll(variances, -steps, axis=0) for steps in range(3))
    products = np.sum(tones.conj() * np.roll(tones, -1, axis=0), axis=1)
    pairs = np.sum(products / (first + second + first * second * (1 / power + 1 / third)), axis=1)
    gaps, sizes = np.roll(BURST.times, -1) - BURST.times, np.abs(pairs)
    lever = sizes @ gaps**2
    sigma = np.sqrt(0.5 / lever)
    return sizes @ (gaps * np.angle(pairs)) / lever, sigma


def plain_burst(channels):
    shifts = np.exp(2j * np.pi * np.outer(range(FRAMES), NUMEROLOGY.bins) / FRAMES)
    products = np.sum(channels[2] * channels[:2].sum(axis=0).conj(), axis=0)
    frame = np.abs(shifts @ (products / np.abs(products))).argmax()
    channels[2] *= shifts[frame]
    tones, variances = map(np.array, zip(*map(plain_tones, channels), strict=True))
    rough = np.average(np.mean(np.abs(tones) ** 2, axis=1) - variances, weights=variances**-2)
    slope, sigma = plain_turn(tones, variances, rough)

    expected = 1 / np.sum(1 / variances, axis=0)
    weights = (expected / variances)[:, LAYOUT.nearest] * np.exp(-1j * slope * BURST.times)[:, None]
    mean, variance = plain_tones(np.sum(channels * weights[:, None], axis=0))
    variance = np.maximum(variance, expected)
    power = np.average(np.mean(np.abs(mean) ** 2, axis=0) - variance, 0, (rough + variance) ** -2)
    snrs = power / (3 * GROUP * variance)
    summary = power, np.expm1(np.log1p(snrs).mean()), np.mean(snrs / (1 + snrs))
    weighed = mean / (power + variance)
    delay = np.angle(np.vdot(weighed[:, 1:], weighed[:, :-1])) / (2 * np.pi * GROUP)
    return (frame, slope, sigma, *summary, delay), mean, variance


def measured(channels):
    tones, variances = np.empty((3, 2, TONES), np.complex64), np.empty((3, TONES))
    given = channels.astype(np.complex64), LAYOUT, BURST, measurement.UNKNOWN, True
    return measurement.measure_burst(*given, tones, variances), tones[0], variances[0]


def burst(jammed):
    """Frame 11 of two paths, with a carrier that still turns, in noise."""
    response = [[1], [0.7j]] * (1 + 0.5 * np.exp(0.03j * NUMEROLOGY.bins))
    channels = response * np.exp(0.2j * BURST.times)[:, None, None]
    channels[2] *= np.exp(-2j * np.pi * 11 * NUMEROLOGY.bins / FRAMES)
    sigmas = np.full((3, 1, 200), 0.1)
    sigmas[1, :, 30:80] += jammed
    return channels + sigmas * (np.random.default_rng(0).normal(size=(3, 2, 200, 2)) @ [1, 1j])


@pytest.mark.parametrize("jammed", [0.0, 3.0])
def test_the_kernel_is_its_twin(jammed):
    found = measured(burst(jammed))
    for ours, plain in zip(found, plain_burst(burst(jammed)), strict=True):
        assert_allclose(ours, plain, rtol=2e-3)
    assert found[0][:2] == pytest.approx((11, 0.2), abs=0.02)


def test_symbols_that_differ_are_refused():
    channels = burst(0.0)
    channels[1, 0] *= -1
    assert measured(channels)[0] == measurement.REFUSED
