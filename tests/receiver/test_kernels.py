"""The compiled parts against the same code interpreted, and against plain NumPy."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rfloc.base.kernels import Kernel
from rfloc.receiver import acquisition, replica, symbols
from rfloc.receiver.levels import Levels
from rfloc.receiver.spectra import band_plan, cut, taper
from rfloc.site.schema import Signal
from rfloc.waveform.schedule import schedule_of
from tests.receiver.air import Listening, bursts, wifi
from tests.sites import corridor

SMALL = corridor(ues=2, beacons=1, signal=Signal(sample_rate_hz=15.36e6, subcarriers=100))


def samples(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).astype("f").view("F")[..., 0]


def test_the_whole_receiver_gives_the_same_channels_compiled_and_interpreted(monkeypatch):
    """On a collision, and a burst under Wi-Fi, which between them run every kernel."""
    iq = bursts(SMALL, "ue0", 900, 30e3, 10) + bursts(SMALL, "ue1", 1000, -50e3, -5)
    iq += bursts(SMALL, "beacon0", 2500, 130e3)
    iq += wifi(SMALL, np.random.default_rng(1), 2e6, 7e6, 25, slice(2300, 3100))
    assert min(schedule_of(SMALL, tx).period for tx in SMALL.transmitters) > 3100
    compiled, run, kernels = Listening(SMALL)(iq).channels, set(), set()

    def interpreted(kernel):
        kernels.add(kernel)
        return lambda *args: run.add(kernel) or kernel.plain(*args)

    for name, module in list(sys.modules.items()):
        for key, each in vars(module).items() if name.startswith("rfloc.receiver.") else ():
            if isinstance(each, Kernel):
                monkeypatch.setattr(module, key, interpreted(each))
    plain = Listening(SMALL)(iq).channels
    assert run == kernels
    assert compiled.keys() == plain.keys() == {"ue0", "ue1", "beacon0"}
    for tx, ours in compiled.items():
        assert_allclose(ours.response, plain[tx].response, atol=1e-3 * abs(ours.response).max())
        assert_allclose(ours.noise, plain[tx].noise, rtol=1e-2)
        assert (ours.frame, ours.origin_s) == pytest.approx((plain[tx].frame, plain[tx].origin_s))
        assert ours.rate_error == pytest.approx(plain[tx].rate_error, abs=0.01 * ours.rate_sigma)


def test_the_division_undoes_each_symbols_slip():
    spectra, inverse = (np.ascontiguousarray(each) for each in (samples(3, 2, 64), samples(3, 10)))
    numbers, slips = np.arange(-5, 5), np.array([-1.0, 0.0, 1.5])
    found = np.empty((3, 2, 10), np.complex64)
    symbols._divide(spectra, inverse, numbers, numbers % 64, slips, 1e-3, found)
    unslip = np.exp(-2j * np.pi * 1e-3 * np.outer(slips, numbers))
    assert_allclose(found, spectra[..., numbers] * (inverse * unslip)[:, None], rtol=1e-4)


def test_peaks_are_each_blocks_highest_power_over_its_mean():
    correlation, found = np.ascontiguousarray(samples(2, 2, 256)), np.zeros((2, 2))
    correlation[1, :, [17, 90]] = [[9], [12j]]
    acquisition._peaks(correlation, found)
    power = np.sum(np.abs(correlation[1]) ** 2, axis=0)
    assert_allclose(found, [(0, 0), (power.max() / power.mean(), 90)], rtol=1e-4)


def test_a_replica_is_a_convolution_at_a_carrier_offset_and_is_fitted_as_it_is_taken_out():
    taps, sent, made = np.ascontiguousarray(samples(2, 5)), samples(50), np.empty((2, 40), "F")
    parts = np.vstack([sent.real, sent.imag, np.zeros((2, 50), "f")])
    replica._filter(taps, parts, 6, 0.02, made)
    expected = [np.convolve(sent, row)[6:46] * np.exp(0.02j * np.arange(40)) for row in taps]
    assert_allclose(made, expected, atol=1e-4)

    iq, dc = np.ascontiguousarray(samples(2, 60)), samples(2).copy()
    left = iq.copy()
    left[:, 9:49] -= made * np.vdot(made, iq[:, 9:49] - dc[:, None]) / np.vdot(made, made)
    replica._take_out(iq, dc, 9, made)
    assert_allclose(iq, left, atol=1e-4)


def test_levels():
    iq = np.ascontiguousarray(0.01 * samples(2, 4 * 256) + np.complex64(0.1j))
    iq[1, 7] = 1 - 1j
    levels = Levels(iq, 256)
    assert_allclose(levels.power, iq.reshape(2, 4, 256).var(axis=2).mean(axis=0), rtol=1e-3)
    assert_allclose(levels.dc, 0.1j, atol=2e-3)
    assert levels.clipped == 2


def test_a_cut_loses_its_dc_and_its_carrier_offset():
    iq, dc, window = np.ascontiguousarray(samples(2, 500)), samples(2).copy(), taper(64, 8)
    turned = (iq - dc[:, None]) * np.exp(-2j * np.pi * 0.01 * (np.arange(500) - 100))
    expected = [turned[:, start : start + 64] * window for start in (3, 400)]
    assert_allclose(cut(iq, dc, np.array([3, 400]), window, 0.01, 100), expected, atol=1e-4)


def test_bands_are_mean_powers_and_loud_ones_are_weighed_down():
    spectra, plan = np.ascontiguousarray(samples(2, 2, 64)), band_plan(64, 64)
    spectra[1, :, 8:16] *= 10
    before, power = spectra.copy(), (abs(spectra) ** 2).reshape(2, 2, 8, 8).mean(axis=(1, 3))
    bands, typical = plan.measure(spectra, uneven=6.0), 1 / (1 / power).mean(axis=1)
    assert_allclose(bands.power, power, rtol=1e-5)
    assert_allclose([bands.typical, bands.contrast], [typical, power.max(1) / typical], rtol=1e-5)
    weights = np.minimum(typical[1] / power[1], 1).repeat(8)
    assert_allclose(spectra, [before[0], before[1] * weights], rtol=1e-5)
