import numpy as np
import pytest
from scipy.constants import c

from rfloc.model.parameters import Parameters
from rfloc.ranging.direct_path import DirectPath
from rfloc.ranging.thesis import strongest_tap
from tests.ranging.signals import MODEL, TAP_M, WAVELENGTH_M, WIDE, channel_of, half_waves, path


@pytest.mark.parametrize(("antennas", "snr_db"), [(1, 0), (2, -5), (8, -10), (8, 10), (64, -10)])
def test_errors_on_one_path_are_within_one_and_a_half_cramer_rao_bounds(antennas, snr_db):
    rng, variance = np.random.default_rng(1), 10 ** (-snr_db / 10)
    errors, stated = [], []
    for _ in range(100):
        range_m, cosine = rng.uniform(-3, 3), rng.uniform(-0.8, 0.8)
        response = path(antennas, range_m, cosine, 15.0)
        found = DirectPath(MODEL)(channel_of(response, variance, rng))[0]
        errors.append((found.delay_s * c - range_m, (found.cosine or 0) - cosine))
        stated.append((found.delay_sigma_s * c, found.cosine_sigma))
    # For a slope of phase over x, the bound is 1 / sqrt(2 SNR var(x)), with SNR over all samples.
    root_snr = np.sqrt(2 * antennas * 600 / variance)
    slopes = np.std(WIDE.frequencies_hz) / c, np.std(half_waves(antennas)) / WAVELENGTH_M
    kept = slice(2 if antennas > 1 else 1)
    bounds = 1 / (2 * np.pi * root_snr * np.array(slopes)[kept])
    ratios = np.sqrt(np.mean(np.square(errors), axis=0))[kept] / bounds
    assert all(ratios < 1.5)
    assert all(ratios > 0.7)
    assert all(np.median(stated, axis=0)[kept] > 0.9 * bounds)
    assert all(np.median(stated, axis=0)[kept] < 2 * bounds)


@pytest.mark.parametrize("antennas", [1, 2, 8])
def test_the_first_path_wins_over_a_stronger_echo(antennas):
    response = 0.25 * path(antennas, -7.0, 0.4) + path(antennas, 0.0, -0.3)
    response += 0.5j * path(antennas, 11.0, 0.8)
    first = DirectPath(MODEL)(channel_of(response, 1e-3, np.random.default_rng(0)))[0]
    assert first.delay_s * c == pytest.approx(-7, abs=0.05)
    assert first.weight > 0.6
    if antennas > 1:
        assert first.cosine == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize(
    ("direct", "decay_m", "echo", "model"),
    [(0.6, 15, 0.08, MODEL), (0.2, 40, 0.02, Parameters(echo_decays_m=(20.0, 60.0)))],
    ids=["strong", "faint, in a site with long echoes"],
)
def test_a_first_path_far_before_the_strongest_is_found_among_dense_echoes(
    direct, decay_m, echo, model
):
    rng = np.random.default_rng(0)
    response = direct * path(4, -40.0, 0.4) + path(4, 0.0, -0.3)
    for extra_m in rng.exponential(decay_m, 100):
        gain = echo * np.exp(2j * np.pi * rng.random())
        response += gain * path(4, extra_m - 38, rng.uniform(-1, 1))
    guesses = DirectPath(model)(channel_of(response, 1e-2, rng))
    assert sum(each.weight for each in guesses if abs(each.delay_s * c + 40) < 1) > 0.95


def test_paths_half_a_tap_apart_are_resolved():
    response = path(4, 0.0, 0.2) + 0.8 * path(4, TAP_M / 2, 0.3)
    first = DirectPath(MODEL)(channel_of(response, 1e-4, np.random.default_rng(0)))[0]
    assert first.delay_s * c == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("distance_m", [1.5, 3.0, 8.0])
@pytest.mark.parametrize("cosine", [0.0, 0.6, -0.9])
def test_a_long_array_focuses_on_a_near_ue(distance_m, cosine):
    response = path(64, 1.0, cosine, distance_m)
    first = DirectPath(MODEL)(channel_of(response, 1e-3, np.random.default_rng(0)))[0]
    assert first.delay_s * c == pytest.approx(1.0, abs=0.03)
    assert first.cosine == pytest.approx(cosine, abs=0.002)


def test_the_monographs_toa_is_the_strongest_tap_of_the_strongest_beam_on_either_side():
    for cosine in (-0.5, 0.5):
        response = 0.7 * path(25, 2 * TAP_M, 0.1) + path(25, 5.3 * TAP_M, cosine)
        assert strongest_tap(response, WIDE.bins, half_waves(25), WAVELENGTH_M) == 5
