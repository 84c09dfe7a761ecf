"""Each compiled kernel against a plain NumPy statement of the same maths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from rfloc.ranging import first_path, multipath
from rfloc.ranging.beamforming import array_response, delay_profile_db, strongest_beam
from rfloc.receiver import acquisition, alignment, deconvolution
from rfloc.receiver.levels import measure_levels
from tests.ranging.signals import WIDE, aperture, half_waves, noise, path, tones


def samples(*shape):
    return noise(np.random.default_rng(0), shape).astype(np.complex64)


def impulse_responses(values, delays):
    return values @ np.exp(2j * np.pi * np.outer(aperture(1).tones, delays))


def test_levels():
    iq = np.clip((0.4 * samples(3, 1030) + 0.1).view(np.float32), -1, 1).view(np.complex64)
    blocks = iq[:, :1024].reshape(3, 4, 256)
    levels = measure_levels(iq, 256)
    assert_allclose(levels.dc, blocks.mean(axis=(1, 2)), atol=1e-6)
    assert_allclose(levels.power, blocks.var(axis=2).mean(axis=0), rtol=1e-4)
    assert levels.clipped == np.sum(np.abs(iq[:, :1024].view(np.float32)) >= 0.999) > 0


def test_correlation_peaks():
    power = np.sum(np.abs(correlation := samples(2, 5, 64)) ** 2, axis=0)
    scores, lags = acquisition._peaks(correlation)
    assert_allclose(scores, power.max(axis=1) / power.mean(axis=1), rtol=1e-5)
    assert lags.tolist() == power.argmax(axis=1).tolist()


def test_cutting_symbols():
    iq, dc, starts = samples(2, 400), samples(2), np.array([5, 69, 141])
    n = starts[:, None] + np.arange(64)
    expected = (iq[:, 30 + n] - dc[:, None, None]) * np.exp(-2j * np.pi * 1.3 * n / 64)
    assert_allclose(deconvolution._cut(iq, dc, 30, starts, 1.3), expected, atol=1e-5)


def test_dividing_by_the_pilot():
    spectra, inverse, slip = samples(2, 3, 1024), samples(3, 600), np.array([-2e-5, 0, 2e-5])
    expected = spectra[..., WIDE.bins] * inverse * np.exp(-2j * np.pi * np.outer(slip, WIDE.bins))
    assert_allclose(deconvolution._divide(spectra, inverse, WIDE.bins, slip), expected, atol=1e-4)


def test_onset_spread():
    taps = 1e-3 * samples(3, 256)
    taps[0, [-3, 9]], taps[1, 6], taps[2] = (0.4, 1), 1, samples(256)
    assert alignment._onset_spread(taps) == 9  # the third antenna has only noise


def test_array_response_and_its_derivatives():
    x, wavenumber, step = half_waves(64), 120.0, 1e-7

    def extra_m(cosine, nearness):
        return np.hypot(cosine / nearness - x, np.sqrt(1 - cosine**2) / nearness) - 1 / nearness

    def response(cosine, nearness):
        extra = extra_m(cosine, nearness)
        return np.exp(-1j * wavenumber * extra) / (1 + extra * nearness)

    here = response(0.3, 0.5)
    slopes = (response(0.3 + step, 0.5) - here) / step, (response(0.3, 0.5 + step) - here) / step
    expected = [here, *slopes, here * extra_m(0.3, 0.5)]
    assert_allclose(array_response(x, wavenumber, 0.3, 0.5), expected, rtol=1e-3, atol=1e-5)


def test_the_scan_finds_the_highest_peak_over_delay_and_beam():
    array = aperture(8)
    values = tones(
        path(8, 3.0, 0.3) + 0.8 * path(8, 9.0, -0.5), 0.1, np.random.default_rng(0)
    ).values
    taps = impulse_responses(values, array.delays)
    sums = array.beam_sums @ taps / values.size
    beam, delay = np.unravel_index(np.abs(sums).argmax(), sums.shape)
    assert strongest_beam(values, array, 0.0, np.inf) == pytest.approx(
        (array.delays[delay], beam, sums[beam, delay]), abs=1e-4
    )
    energy = np.sum(np.abs(taps) ** 2, axis=0)
    expected_db = 10 * np.log10(energy.max() / energy[energy.argmax() - 8 :][:48])
    assert_allclose(delay_profile_db(values, array, 8, 48), expected_db, atol=0.51)


def test_disturbance():
    rest, delays = samples(2, 120), aperture(2).delays
    near = delays[(delays > 1.3 - 2.0) & (delays < 1.3 + 2.5)]
    expected = np.mean(np.abs(impulse_responses(rest, near)) ** 2) / 120
    assert first_path._disturbance(rest, 1.3, aperture(2)) == pytest.approx(expected, rel=1e-4)


def test_the_fit_is_scipys_least_squares_optimum_with_its_covariance():
    array = aperture(4)
    response = path(4, 0.0, 0.3) + 0.6 * path(4, 3.0, -0.2)
    values, variance = tones(response, 0.05, np.random.default_rng(0))

    def errors(flat):
        model = sum(
            complex(real, imag)
            * np.outer(
                np.exp(1j * array.wavenumber * array.offsets_m * cosine),
                np.exp(-2j * np.pi * array.tones * delay),
            )
            for real, imag, delay, cosine in flat.reshape(-1, 4)
        )
        return (values - model).view(float).ravel()

    paths, variances, rest = multipath.fit_paths(values, variance, array)
    best = least_squares(errors, paths[:, :4].ravel() + 0.01)
    unit = np.diag(np.linalg.inv(2 * best.jac.T @ best.jac)).reshape(-1, 4)
    assert len(paths) == 2
    assert np.all(np.abs(paths[:, :4] - best.x.reshape(-1, 4)) < np.sqrt(unit * variance))
    assert_allclose(variances, unit[:, 2:], rtol=0.02)
    assert_allclose(rest.view(np.float32).ravel(), errors(paths[:, :4].ravel()), atol=1e-4)
