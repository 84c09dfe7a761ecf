"""Each compiled kernel against a plain NumPy statement of the same maths."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace
from numpy.testing import assert_allclose
from scipy.constants import c
from scipy.optimize import least_squares
from scipy.special import softmax

from rfloc.array.aperture import aperture_of, array_response
from rfloc.array.beamforming import (
    delay_profile_db,
    moved_back,
    strongest_beam,
    strongest_waves,
    sums_from,
)
from rfloc.array.energies import antenna_levels
from rfloc.ranging import first_path, mixture, multipath, normal_equations
from rfloc.ranging.gains import AROUND_TAPS, direct_gains, packed
from rfloc.ranging.scan import Scanned, matched
from rfloc.ranging.whitening import is_even, whitening_of, with_distortion
from rfloc.records.channel import Channel
from rfloc.records.report import Gains
from tests.ranging.signals import (
    MODEL,
    WIDE_HZ,
    aperture,
    channel_of,
    half_waves,
    noise,
    path,
    tones,
)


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


def plain_waves(values, aperture):
    phases = aperture.wavenumber * (aperture.offsets_m - aperture.middle_m)  # by each cosine
    limits, all_cosines, all_waves = 0.7 / np.sqrt(aperture.spreads), [], []
    for _ in range(2):
        if all_waves:
            last = all_waves[-1]
            values = values - last * (np.vecdot(last, values) / np.vecdot(last, last))[:, None]
        beams = np.abs(values @ aperture.beam_sums.T).argmax(axis=1)
        cosines, waves = aperture.beams[beams, :-1], aperture.beam_sums[beams].conj()
        for _ in range(2):  # from the scanned beam to the top of its lobe
            terms = values * waves.conj()
            slopes = (terms @ phases / (terms.sum(axis=1, keepdims=True) + 1e-30)).imag
            moves = np.minimum(np.maximum(slopes / aperture.spreads, -limits), limits)
            cosines, waves = cosines + moves, waves * np.exp(1j * (moves @ phases.T))
        all_cosines.append(cosines)
        all_waves.append(waves)
    return np.array(all_cosines), np.array(all_waves, np.complex64)


def test_the_compiled_waves_are_newton_steps_from_the_highest_beam():
    places_m = np.random.default_rng(0).uniform(0, 0.1, (6, 3)) * (0, 1, 1)
    array, values = aperture_of(places_m, (0.0, 1.0, 0.0), WIDE_HZ), samples(9, 6)
    for found, plain in zip(
        strongest_waves(values, array), plain_waves(values, array), strict=True
    ):
        assert_allclose(found, plain, atol=1e-4)


def equations(values, level, array, table, free):
    """By the interpreter."""
    size, parts = len(table) * free, (array.offsets_m, array.wavenumber, array.tap_m, array.tones)
    filled = {"matrix": np.empty((size, size)), "pull": np.empty(size), "rest": values.copy()}
    energy, level, prior = normal_equations.normal_equations(*parts, level, table, **filled)
    return SimpleNamespace(energy=energy, level=level, prior=prior, **filled)


def plainly_refined(values, variance, array, table, free):
    now = equations(values, variance, array, table, free)
    for _ in range(multipath.MOST_STEPS):
        step = np.linalg.solve(now.matrix, now.pull)
        if step @ now.pull < now.level / 2:
            break
        for length in multipath.LENGTHS:
            moved = table.copy()
            moved[:, :free] += length * step.reshape(len(table), free)
            tried = equations(values, variance, array, moved, free)
            if tried.energy + now.level * tried.prior < now.energy + now.level * now.prior:
                table, now = moved, tried
                break
        else:
            break
    return table, now


@pytest.mark.parametrize("off_taps", [0.1, 0.45, 0.7])
def test_refining_is_gauss_newton_with_shorter_steps_where_a_whole_one_fails(off_taps):
    array, response = aperture(3), path(3, 0.0, 0.3) + 0.6 * path(3, 6.0, -0.2)
    values, variance = tones(response, 0.05, np.random.default_rng(0))
    table = np.array([[0.5, 0.1, off_taps, 0.2, 0.0], [0.1, 0.3, 1.4 + off_taps, 0.0, 0.0]])
    expected, plain = plainly_refined(values, variance, array, table.copy(), 4)
    matrix, rest = multipath.refine(values, variance, array, table, 4)
    assert_allclose(table, expected, atol=1e-3)
    assert_allclose(matrix, plain.matrix, rtol=1e-2, atol=0.5)
    assert_allclose(rest, plain.rest, atol=1e-3)


def test_the_posterior_sums_the_chances_over_the_rooms_and_by_room():
    rng, array = np.random.default_rng(0), aperture(3)
    logs, widths = rng.normal(900, 9, (2, 5, 7)), rng.uniform(0, 0.1, (2, 5, 7, 1))
    peaks, rooms = Scanned(np.arange(5.0), 1.0, np.zeros((2, 5, 1)), widths, logs).posterior(array)
    chances = softmax(logs)
    assert_allclose(rooms, chances.sum(axis=(0, 1)), atol=1e-12)
    assert_allclose(peaks.weights, chances.sum(axis=2).ravel(), atol=1e-12)
    expected = np.average(widths[..., 0], 2, chances).ravel() * array.alike
    assert_allclose(peaks.weights * peaks.variances[:, 1], peaks.weights * expected, atol=1e-12)


def test_moving_back_turns_each_tone_by_the_delay():
    array, values, delays = aperture(2), samples(2, 120), np.array([1.3, -20.0])
    expected = values * np.exp(2j * np.pi * np.outer(delays, array.tones))[:, None]
    assert_allclose(moved_back(values, array.tones, delays), expected, atol=1e-5)
    filters = samples(5, 120)
    assert_allclose(
        sums_from(filters, values, array.tones, 1.3), filters @ expected[0].T, atol=1e-4
    )


@pytest.mark.parametrize("jam", [1.0, 1.5, 100.0])
def test_noise_is_against_the_channels_power_and_is_rounded_only_if_nearly_even(jam):
    response, noises = 3 * samples(2, 120), np.repeat([0.01, 0.01 * jam], 60)
    channel = Channel("ue", "ap", response, WIDE_HZ, noises)
    power = np.mean(np.abs(response) ** 2)
    expected = noises / power + MODEL.distortion
    if jam < 2:
        expected[:] = 2 ** (np.rint(2 * np.log2(expected.mean())) / 2)
    values, found = with_distortion(channel, MODEL)
    assert_allclose(values, response / np.sqrt(power), rtol=1e-5)
    assert_allclose(found, expected, rtol=1e-5)
    assert is_even(found) == (jam < 2)
    assert_allclose(with_distortion(channel, MODEL, 0.004)[1], found.clip(0.004))


@pytest.mark.parametrize("jam", [1.0, 100.0])
def test_gains_are_those_of_the_scans_matched_filter_in_their_one_room(jam):
    channel = channel_of(path(2, 5.0, 0.3) + path(2, 9.0, -0.4), 0.05, np.random.default_rng(0))
    channel, array = channel.replaced(noise=channel.noise * np.repeat([1, jam], 60)), aperture(2)
    room = replace(MODEL, echo_decays_m=(3.5,), echo_powers=(4.0,), direct_powers=(1.0,))
    values, noises = with_distortion(channel, MODEL, MODEL.gain_noise)
    whitening = whitening_of(array, noises, room)
    delays = 5.0 / array.tap_m + AROUND_TAPS - MODEL.gain_lead_taps
    expected = matched(values, array, whitening, delays)[0][..., 0] / whitening.gains
    assert_allclose(direct_gains(channel, 5.0 / c, MODEL).values(), expected, atol=1e-3)


def test_gains_are_packed_as_in_numpy_also_beyond_full_scale():
    values = 8 * samples(12, 3)
    assert np.abs(values.view(np.float32)).max() > 8
    assert packed(values, 5.8e9, -2e-9, 1e-9) == Gains.of(values, 5.8e9, -2e-9, 1e-9)


def test_each_antennas_energy_and_snr_are_sums_over_its_tones():
    response, noises = samples(3, 120), np.linspace(0.01, 0.5, 120)
    energies, snrs = antenna_levels(Channel("ue", "ap", response, WIDE_HZ, noises))
    assert_allclose(energies, np.sum(np.abs(response) ** 2, axis=1), rtol=1e-5)
    assert_allclose(snrs, np.mean(np.abs(response) ** 2 / noises, axis=1) - 1, rtol=1e-5)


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

    flat, found = table.ravel(), equations(values, level, array, table, 5)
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
