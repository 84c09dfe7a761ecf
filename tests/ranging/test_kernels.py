"""Each compiled kernel against a plain NumPy statement of the same maths."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from rfloc.array.aperture import array_response
from rfloc.array.beamforming import delay_profile_db, strongest_beam, strongest_waves
from rfloc.ranging import first_path, mixture, multipath, normal_equations
from tests.ranging.signals import aperture, half_waves, noise, path, tones


def samples(*shape):
    return noise(np.random.default_rng(0), shape).astype(np.complex64)


def impulse_responses(values, delays):
    return values @ np.exp(2j * np.pi * np.outer(aperture(1).tones, delays))


def test_the_array_response_is_a_spherical_wave():
    x, cosine, distance_m = half_waves(64), 0.3, 2.0
    lengths_m = np.hypot(cosine * distance_m - x, np.sqrt(1 - cosine**2) * distance_m)
    expected = np.exp(-120j * (lengths_m - distance_m)) * distance_m / lengths_m
    assert_allclose(array_response(x[:, None], 120.0, np.array([cosine, 1 / distance_m])), expected)


def test_the_strongest_waves_are_the_peaks_of_a_fine_scan():
    array, cosines = aperture(8), np.linspace(-1, 1, 20001)
    values = (path(8, 0.0, 0.33) + 0.4 * path(8, 0.0, -0.52))[:, 300]
    beams = np.exp(-1j * array.wavenumber * np.outer(cosines, array.offsets_m))
    first, second = strongest_waves(values[None], array)[0].ravel()
    assert first == pytest.approx(cosines[np.abs(beams @ values).argmax()], abs=1e-3)
    assert second == pytest.approx(-0.52, abs=0.02)


def test_the_normal_equations_are_those_of_numerical_derivatives():
    array, values, level = aperture(16), samples(16, 120), 9.0
    table = np.array([[1.0, 0.2, 0.3, 0.4, 0.5], [-0.3, 0.6, 1.1, -0.2, 0.1]])

    def model(flat, squint=0):
        total = 0
        for real, imag, delay, cosine, nearness in flat.reshape(2, -1):
            x, far_m = array.offsets_m[:, 0], 1 / nearness
            extra_m = np.hypot(cosine * far_m - x, np.sqrt(1 - cosine**2) * far_m) - far_m
            spatial = np.exp(-1j * array.wavenumber * extra_m) / (1 + extra_m * nearness)
            squinted = 1 - 2j * np.pi * squint * np.outer(extra_m / array.tap_m, array.tones)
            spectral = np.exp(-2j * np.pi * array.tones * delay)
            total = total + complex(real, imag) * np.outer(spatial, spectral) * squinted
        return total.ravel()

    flat, found = table.ravel(), normal_equations.normal_equations(values, level, array, table, 5)
    jacobian = np.array(
        [(model(flat + step) - model(flat - step)) / 2e-6 for step in 1e-6 * np.eye(10)]
    )
    rest = values.ravel() - model(flat, squint=1)
    prior = np.tile(normal_equations.PRECISIONS, 2) * level / 2
    assert_allclose(found.rest.ravel(), rest, atol=1e-4)
    assert found.energy == pytest.approx(np.vdot(rest, rest).real, rel=1e-4)
    assert found.prior == pytest.approx(prior @ flat**2 / level)
    expected = (jacobian.conj() @ jacobian.T).real + np.diag(prior)
    assert_allclose(found.matrix, expected, rtol=1e-3, atol=0.01)
    assert_allclose(found.pull, (jacobian.conj() @ rest).real - prior * flat, rtol=1e-3, atol=0.01)


def plainly_merged(peaks):
    def pooled(*pair):
        weights, means, variances = map(np.array, zip(*pair, strict=True))
        mean = np.average(means, 0, weights)
        return weights.sum(), mean, np.average(variances + (means - mean) ** 2, 0, weights)

    def cost(pair):
        sizes = [
            weight * np.log(variances).sum() / 2 for weight, _, variances in (pooled(*pair), *pair)
        ]
        return sizes[0] - sizes[1] - sizes[2]

    while len(peaks) > 1:
        pair = min(combinations(peaks, 2), key=cost)
        if cost(pair) > mixture.ONE_PEAK * pooled(*pair)[0]:
            break
        peaks = [pooled(*pair), *(peak for peak in peaks if all(peak is not p for p in pair))]
    return sorted(peaks, key=lambda peak: -peak[0])


@pytest.mark.parametrize("seed", range(5))
def test_merging_is_runnalls(seed):
    rng = np.random.default_rng(seed)
    weights, means = (
        rng.dirichlet([5] * 12),
        rng.normal(0, 0.5, (12, 2)) + rng.integers(3, size=(12, 1)) * 9,
    )
    parts = mixture.Mixture(weights, means, rng.uniform(0.1, 1, (12, 2)))
    expected = plainly_merged(list(zip(*parts, strict=True)))
    assert 1 < len(expected) < 6
    for found, plain in zip(mixture.merged(parts, 12), zip(*expected, strict=True), strict=True):
        assert_allclose(found, plain)


def test_the_scan_finds_the_highest_peak_over_delay_and_beam():
    array = aperture(8)
    values = tones(path(8, 3.0, 0.3) + 0.8 * path(8, 9.0, -0.5), 0.1, np.random.default_rng(0))[0]
    taps = impulse_responses(values, array.delays)
    sums = array.beam_sums @ taps / values.size
    beam, delay = np.unravel_index(np.abs(sums).argmax(), sums.shape)
    assert strongest_beam(values, array) == pytest.approx(
        (array.delays[delay], beam, sums[beam, delay]), abs=1e-4
    )
    energy = np.sum(np.abs(taps) ** 2, axis=0)
    expected_db = 10 * np.log10(energy.max() / energy[energy.argmax() - 8 :][:48])
    assert_allclose(delay_profile_db(values, array, 8, 48), expected_db, atol=0.51)


def test_disturbance():
    rest, delays = samples(2, 120), aperture(2).delays
    near = delays[(delays > 1.3 - 1.5) & (delays < 1.3 + 3.0)]
    expected = np.mean(np.abs(impulse_responses(rest, near)) ** 2) / 120
    assert first_path.disturbance(rest, 1.3, aperture(2)) == pytest.approx(expected, rel=1e-4)


def test_the_fit_is_scipys_least_squares_optimum_with_its_covariance():
    array = aperture(4)
    response = path(4, 0.0, 0.3) + 0.6 * path(4, 3.0, -0.2)
    values, variance = tones(response, 0.05, np.random.default_rng(0))

    def errors(flat):
        per_m = array.wavenumber + 2 * np.pi * array.tones / array.tap_m
        model = sum(
            complex(real, imag)
            * np.exp(1j * per_m * array.offsets_m * cosine - 2j * np.pi * array.tones * delay)
            for real, imag, delay, cosine in flat.reshape(-1, 4)
        )
        return (values - model).view(float).ravel()

    delays, gains, directions, variances, rest = multipath.fit_paths(values, variance, array)
    paths = np.column_stack([gains.real, gains.imag, delays, directions])
    best = least_squares(errors, paths[:, :4].ravel() + 0.01)
    unit = np.diag(np.linalg.inv(2 * best.jac.T @ best.jac)).reshape(-1, 4)
    assert len(paths) == 2
    assert np.all(np.abs(paths[:, :4] - best.x.reshape(-1, 4)) < np.sqrt(unit * variance))
    assert_allclose(variances, unit[:, 2:], rtol=0.02)
    assert_allclose(rest.view(np.float32).ravel(), errors(paths[:, :4].ravel()), atol=1e-4)
