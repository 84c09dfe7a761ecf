"""Every named estimator on the same scenes, which are written out from geometry."""

from collections import namedtuple

import numpy as np
import pytest
from scipy.constants import c

from rfloc.ranging.adaptive import music, mvdr
from rfloc.ranging.direct_path import DirectPath
from rfloc.records.channel import Channel
from rfloc.site.schema import Signal
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import tone_frequencies_hz
from tests.ranging.signals import MODEL, line

Found = namedtuple("Found", "delay delay_sigma cosine")
ESTIMATORS = {
    "default": lambda channel: DirectPath(MODEL)(channel),
    "music": music,
    "mvdr": mvdr,
}
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)


def estimate(estimator, antennas, paths, noise=1e-3, subcarriers=600, distance_m=20.0):
    """The first arrival of paths given as (delay in taps, cosine, gain)."""
    signal = Signal(subcarriers=subcarriers)
    offsets_m = (np.arange(antennas) - (antennas - 1) / 2) * signal.wavelength_m / 2
    hz = tone_frequencies_hz(Numerology(signal))
    tones = np.zeros((antennas, hz.size), complex)
    for delay, cosine, gain in paths:
        along_m, out_m = distance_m * cosine - offsets_m, distance_m * np.sqrt(1 - cosine**2)
        extra_m = np.hypot(along_m, out_m)[:, None] - distance_m
        turns = extra_m / signal.wavelength_m + (delay / signal.bandwidth_hz + extra_m / c) * hz
        tones += gain * np.exp(-2j * np.pi * turns)
    rng = np.random.default_rng(0)
    tones += np.sqrt(noise / 2) * (rng.standard_normal((*tones.shape, 2)) @ [1, 1j])
    noises = np.full(hz.size, noise)
    found = estimator(
        Channel("ue", "ap", tones.astype(np.complex64), 5.8e9 + hz, noises, 0.0, line(antennas)),
    )[0]
    return Found(
        found.delay_s * signal.bandwidth_hz,
        found.delay_sigma_s * signal.bandwidth_hz,
        found.cosine or 0.0,
    )


@every_estimator
@pytest.mark.parametrize(("antennas", "subcarriers"), [(1, 600), (2, 200), (8, 64), (8, 218)])
def test_one_path(estimator, antennas, subcarriers):
    found = estimate(estimator, antennas, [(0.37, 0.42, 1j)], subcarriers=subcarriers)
    assert abs(found.delay - 0.37) < min(0.01, 4 * found.delay_sigma)
    assert found.delay_sigma < 0.01
    if antennas > 1:
        assert found.cosine == pytest.approx(0.42, abs=0.005)


@every_estimator
def test_a_near_ue_before_a_long_array(estimator):
    found = estimate(estimator, 48, [(0.0, -0.3, 1)], distance_m=2.5)
    assert (found.delay, found.cosine) == pytest.approx((0.0, -0.3), abs=0.01)


@every_estimator
def test_the_direct_path_is_found_before_an_echo_that_is_10_db_stronger(estimator):
    found = estimate(estimator, 8, [(-2.6, -0.5, 0.32), (0.0, 0.3, 1j), (4.1, 0.8, -0.4)])
    assert found.delay == pytest.approx(-2.6, abs=0.03)
    assert found.cosine == pytest.approx(-0.5, abs=0.02)


@every_estimator
def test_noise_alone_gives_numbers_with_wide_sigmas(estimator):
    found = estimate(estimator, 2, [], noise=1.0)
    assert np.isfinite(found).all()
    assert found.delay_sigma > 0.05


def test_music_resolves_half_a_tap_with_one_antenna_where_a_matched_filter_cannot():
    paths = [(0.0, 0.0, 1), (0.5, 0.0, 1j)]
    assert abs(estimate(music, 1, paths, noise=1e-4).delay) < 0.02
    assert abs(estimate(mvdr, 1, paths, noise=1e-4).delay) > 0.1  # one antenna has no beam


def test_mvdr_resolves_two_paths_within_one_fixed_beam():
    """Four antennas have a beam that reaches to a cosine of 0.5 on either side."""
    found = estimate(mvdr, 4, [(0.0, -0.2, 1), (1.2, 0.25, 1j)])
    assert (found.delay, found.cosine) == pytest.approx((0.0, -0.2), abs=0.06)
