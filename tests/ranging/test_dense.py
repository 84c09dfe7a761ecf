"""The default estimator among dense echoes, on channels written out from their definition."""

from dataclasses import replace
from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.constants import c
from scipy.special import logsumexp

from rfloc.array.aperture import channel_aperture
from rfloc.array.geometry import array_axes
from rfloc.base.errors import RflocError
from rfloc.model.echoes import echo_covariance, rooms_of
from rfloc.pipeline.link_estimates import link_estimates
from rfloc.ranging import direct_path
from rfloc.ranging.direct_path import DirectPath
from rfloc.ranging.multipath import fit_paths
from rfloc.ranging.paths import paths_from_grid
from rfloc.ranging.ranger import Ranger
from rfloc.ranging.scan import in_phase_logs, lobes, matched
from rfloc.ranging.whitening import whitening_of
from rfloc.records.channel import Channel
from rfloc.records.link import Link, UeLinks
from tests.ranging.signals import MODEL, channel_of, line, noise, path

NARROW_HZ = 5.8e9 + 600e3 * (np.arange(40) - 19.5)
TWENTY_HZ = 5.8e9 + 500e3 * (np.arange(40) - 19.5)
PLAIN_M = np.arange(0, 40, 0.25)
PANEL_M = np.column_stack([0.0258 * (np.mgrid[:5, :5].reshape(2, -1).T - 2), np.zeros(25)])
TETRAHEDRON_M = 0.009 * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])


def room(rng, antennas_m, towards, range_m, direct=1.0, decay_m=7.0, hz=NARROW_HZ, dense=0.5):
    """One direct path, and 200 echoes from anywhere."""
    directions = rng.normal(size=(201, 3))
    directions[0] = towards
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    lengths_m = range_m + np.append(0, rng.exponential(decay_m, 200) + rng.exponential(1.5, 200))
    gains = np.append(direct**0.5, noise(rng, 200, dense / 200))
    spatial = np.exp(2j * np.pi * antennas_m @ directions.T * hz.mean() / c) * gains
    response = spatial @ np.exp(-2j * np.pi * np.outer(lengths_m, hz) / c)
    response = (response + noise(rng, response.shape, 1e-3)).astype(np.complex64)
    return Channel("ue", "ap", response, hz, np.full(hz.size, 1e-3), 0.0, antennas_m)


def report(*channels, timed=True):
    return Ranger(DirectPath(MODEL), MODEL, timed).report(*channels)


def mean_m(paths):
    return c * np.average([path.delay_s for path in paths], weights=[path.weight for path in paths])


@pytest.mark.parametrize("uneven", [False, True])
def test_the_scan_is_the_gaussian_density_written_out_in_full(uneven):
    channel = room(np.random.default_rng(0), line(1), (1, 0.4, 0), 9.0)
    aperture, tones = channel_aperture(channel), channel.normalised()[0]
    noises, delays = np.where(uneven & (np.arange(40) < 12), 0.3, 0.01), np.array([0.3, 0.7])
    whitening, rooms = whitening_of(aperture, noises, MODEL), rooms_of(MODEL)
    sums, logs = matched(tones, aperture, whitening, delays)
    logs = lobes(sums, logs, in_phase_logs(sums, logs, whitening), aperture, whitening)[2][0]

    def log_density(values, covariance):
        energy = np.vdot(values, np.linalg.solve(covariance, values)).real
        return -energy - np.linalg.slogdet(covariance)[1]

    for number, (decay, echoes, direct) in enumerate(zip(*rooms, strict=True)):
        covariance = echo_covariance(2 * np.pi * NARROW_HZ / c, MODEL.echo_decays_m[decay], MODEL)
        covariance = np.diag(noises) + echoes * covariance + direct
        for delay, found in zip(delays, logs[:, number], strict=True):
            shifted = tones[0] * np.exp(2j * np.pi * aperture.tones * delay)
            expected = log_density(shifted, covariance) - log_density(shifted, np.diag(noises))
            assert found == pytest.approx(expected, abs=0.5)


def plain_range_m(channel):
    """The median of an untuned likelihood: one profile, six pairs of powers, noise at -27 dB."""
    turns, whiteners, log_determinants = plain_terms()
    white = (channel.normalised()[0] * turns) @ whiteners.mT
    logs = log_determinants[:, None] - np.vecdot(white, white).real
    chances = np.exp(logsumexp(logs, axis=0) - np.max(logs)).cumsum()
    return np.interp(chances[-1] / 2, chances, PLAIN_M + 0.125)


@cache
def plain_terms():
    apart = 2j * np.pi * np.subtract.outer(TWENTY_HZ, TWENTY_HZ)
    echoes = 1 / ((1 + apart * 20e-9) * (1 + apart / (1 / 20e-9 + 1 / 3e-9)))
    pairs = [(0.02, 1), (0.06, 1), (0.2, 0.8), (0.5, 0.5), (1, 0.15), (1.5, 0.03)]
    covariances = [10**-2.7 * np.eye(len(apart)) + one * echoes + other for one, other in pairs]
    whiteners = np.linalg.inv(np.linalg.cholesky(covariances))
    turns = np.exp(2j * np.pi * np.outer(PLAIN_M, TWENTY_HZ) / c)
    return turns, whiteners, 2 * np.linalg.slogdet(whiteners)[1]


@pytest.mark.parametrize("direct_db", [-3, 5])
@pytest.mark.parametrize("decay_m", [1.5, 3.0, 6.0, 9.0, 12.0, 25.0])
def test_on_20_mhz_it_is_as_good_as_the_plain_likelihood_whatever_the_decay(decay_m, direct_db):
    rng, ranger, errors_m = np.random.default_rng(0), Ranger(DirectPath(MODEL), MODEL), []
    for direct in 10 ** (rng.normal(direct_db, 5, 1200) / 10):  # 400 leave 6% to chance
        true_m = rng.uniform(15, 25)  # at a fixed range, a grid could be lucky
        channel = room(rng, line(1), (1, 0, 0), true_m, direct, decay_m, TWENTY_HZ)
        link = Link("ap", ranger.report(replace(channel, noise=None)))
        found = next(link_estimates(UeLinks(0.0, "ue", [link], "absolute")))
        errors_m.append([found.range_m - true_m, plain_range_m(channel) - true_m])
    ours, plain = np.percentile(np.abs(errors_m), 90, axis=0)
    assert ours < plain


@pytest.mark.parametrize(("direct", "most_m", "held"), [(1.0, 1.0, 0.9), (0.05, 3.0, 0.85)])
def test_it_beats_the_strongest_tap_and_its_sigmas_are_honest(direct, most_m, held):
    rng, errors_m, strongest_m, sigmas = np.random.default_rng(0), [], [], []
    for _ in range(400):
        channel = room(rng, line(2), (1, rng.uniform(-1, 1), 0), 20.0, direct)
        paths = report(channel).paths
        errors_m.append(mean_m(paths) - 20)
        variances = [
            (p.delay_s * c - mean_m(paths)) ** 2 + (p.delay_sigma_s * c) ** 2 for p in paths
        ]
        sigmas.append(
            errors_m[-1] / np.average(variances, weights=[p.weight for p in paths]) ** 0.5
        )
        taps = np.sum(np.abs(np.fft.ifft(channel.response, 4000)) ** 2, axis=0)
        strongest_m.append(taps.argmax() / 4000 * c / 600e3 - 20)
    ours, theirs = np.percentile(np.abs([errors_m, strongest_m]), 90, axis=1)
    assert ours < min(most_m, 0.5 * theirs)
    assert np.mean(np.abs(sigmas) < 2) > held
    assert np.median(np.abs(sigmas)) > 0.35


def test_interference_costs_only_the_tones_that_it_covers():
    rng, errors_m, jammed = np.random.default_rng(0), [], np.where(np.arange(40) < 10, 10.0, 0.0)
    for _ in range(40):
        clean = room(rng, line(2), (1, 0.3, 0), 20.0)
        response = clean.response + noise(rng, (2, 40), jammed).astype(np.complex64)
        channel = Channel("ue", "ap", response, NARROW_HZ, clean.noise + jammed, 0.0, line(2))
        errors_m.append(mean_m(report(channel).paths) - 20)
    assert np.percentile(np.abs(errors_m), 90) < 1.5


@pytest.mark.parametrize("decay_m", MODEL.echo_decays_m)
def test_the_echoes_decay_is_learnt(decay_m):
    rng, estimator = np.random.default_rng(0), DirectPath(MODEL)
    for _ in range(100):
        estimator(room(rng, line(2), (1, 0, 0), 20.0, decay_m=decay_m))
    by_decay = np.bincount(rooms_of(MODEL).decays, estimator.room_chances)
    assert MODEL.echo_decays_m[by_decay.argmax()] == decay_m


def test_in_a_hurry_paths_are_resolved_less_often_but_only_among_dense_echoes(monkeypatch):
    def fits(channels, hurried):
        monkeypatch.setattr(direct_path, "fit_paths", fit := Mock(wraps=fit_paths))
        ranger = Ranger(DirectPath(MODEL), MODEL, hurried=hurried)
        for channel in channels:
            ranger.report(channel)
        return fit.call_count

    rng = np.random.default_rng(0)
    dense = [room(rng, line(1), (1, 0, 0), 9.0) for _ in range(20)]
    two = [channel_of(path(1, 5.0, 0.3) + 0.7j * path(1, 8.0, 0.3), 0.003, rng) for _ in range(20)]
    assert fits(dense, True) < fits(dense, False) / 2
    assert fits(two, True) == 20


@pytest.mark.parametrize("antennas_m", [PANEL_M, TETRAHEDRON_M], ids=["panel", "tetrahedron"])
def test_an_array_of_any_shape_gives_a_cosine_to_each_of_its_axes(antennas_m):
    towards = np.array([0.5, -0.3, -0.6]) / 0.7**0.5
    channel = room(np.random.default_rng(0), antennas_m, towards, 7.0, dense=0.02)
    path = report(channel).paths[0]
    cosines = [path.cosine, *(cosine for cosine, _ in path.more_cosines)]
    assert cosines == pytest.approx(array_axes(antennas_m, channel.axis) @ towards, abs=0.05)
    assert path.delay_s * c == pytest.approx(7, abs=0.3)


@pytest.mark.parametrize("count", [1, 3, 57, 900])
def test_any_tones_in_any_order_with_no_noise_level(count):
    rng = np.random.default_rng(count)
    hz = rng.permutation(5.8e9 + np.delete(np.linspace(-4e7, 4e7, count + 2), [0, count // 2 + 1]))
    channel = room(rng, line(4), (0.8, 0.6, 0), 1.0 if count < 9 else 31.0, hz=hz, dense=0.01)
    path = report(Channel("ue", "ap", channel.response * 1e-7, hz, antennas_m=line(4))).paths[0]
    assert path.cosine == pytest.approx(0.6, abs=0.04)
    if count == 1:
        assert path.delay_sigma_s * c > 1e3
    elif count > 9:
        assert path.delay_s * c == pytest.approx(31, abs=0.1)


def test_two_looks_are_surer_than_one_and_a_wrong_one_is_outvoted():
    rng = np.random.default_rng(0)
    good = [room(rng, line(4), (0.8, 0.6, 0), 12.0) for _ in range(2)]
    assert report(*good).paths[0].cosine_sigma < 0.85 * report(good[0]).paths[0].cosine_sigma
    path = report(room(rng, line(4), (0.8, -0.6, 0), 30.0), *good).paths[0]
    assert (path.delay_s * c / 10, path.cosine) == pytest.approx((1.2, 0.6), abs=0.1)


def test_a_grid_becomes_paths_with_its_peaks_weights_and_widths():
    delays_m, cosines = np.arange(0, 30, 0.05), np.linspace(-1, 1, 201)
    peaks = [(0.7, 8.0, 0.5, 0.3, 0.05), (0.3, 17.0, 1.0, -0.6, 0.1)]
    logs = logsumexp(
        [
            np.log(weight / wide_m / wide)
            - np.add.outer(((delays_m - at_m) / wide_m) ** 2, ((cosines - at) / wide) ** 2) / 2
            for weight, at_m, wide_m, at, wide in peaks
        ],
        axis=0,
    )
    found = [
        (p.weight, p.delay_s * c, p.delay_sigma_s * c, p.cosine, p.cosine_sigma)
        for p in paths_from_grid(logs - 500, delays_m / c, cosines)
    ]
    assert_allclose(found, peaks, rtol=0.03)
    assert paths_from_grid(logs.max(axis=1), delays_m / c)[0].cosine is None
    with pytest.raises(RflocError, match="has the shape"):
        paths_from_grid(logs.T, delays_m, cosines)
    with pytest.raises(RflocError, match="NaN"):
        paths_from_grid(logs * np.nan, delays_m, cosines)
