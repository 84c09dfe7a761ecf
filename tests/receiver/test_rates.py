import numpy as np
import pytest

from rfloc.receiver.rates import RateFilter
from rfloc.receiver.search import BurstSearch
from tests.ranging.signals import hear
from tests.receiver.air import bursts, noise, wifi
from tests.sites import corridor

SITE = corridor("pluto")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def errors_and_sigmas(start, floor_db, jam_db=-99):
    rng, receiver, clean = (
        np.random.default_rng(0),
        BurstSearch(SITE),
        bursts(SITE, "ue0", start, 58e3),
    )
    found = [
        hear(receiver, SITE, clean + noise(rng, clean.shape, floor_db) + jam)["ue0"]
        for jam in (wifi(SITE, rng, -4e6, 14e6, jam_db) for _ in range(40))
    ]
    return np.array([(each.rate_error - 1e-5, each.rate_sigma) for each in found]).T


def test_one_burst_gives_the_rate_to_the_cramer_rao_bound():
    errors, sigmas = errors_and_sigmas(8000, floor_db=3)
    snr = 2 * 256 * 10**-0.3  # of a symbol on both antennas
    times = np.array([0, 1, 2.125])
    bound = (2 * snr * np.sum((times - times.mean()) ** 2)) ** -0.5 / (2 * np.pi) * 120e3 / 5.8e9
    assert 0.7 * bound < rms(errors) < 1.35 * bound
    assert rms(errors / sigmas) == pytest.approx(1, abs=0.3)


def test_the_rate_is_honest_under_wifi():
    errors, sigmas = errors_and_sigmas(8000, floor_db=-5, jam_db=30)
    assert rms(errors / sigmas) == pytest.approx(1, abs=0.35)


def test_two_bursts_give_the_rate_twenty_times_as_well():
    one, _ = errors_and_sigmas(8000, floor_db=-5)
    two, sigmas = errors_and_sigmas(1000, floor_db=-5)
    assert rms(two) < rms(one) / 20
    assert 0.5 < rms(two / sigmas) < 1.3


@pytest.mark.parametrize(
    ("crystal", "gain"),
    [
        (lambda t: 0 * t, 2.0),
        (lambda t: 3e-6 * (1 - np.exp(-t / 20)), 1.5),  # warming up
        (lambda t: 3e-8 * np.sin(t), 1.5),  # in a draught
        (lambda t: 5e-7 * (t // 10), 1.5),  # a compensated one, which steps
    ],
)
def test_earlier_snapshots_sharpen_the_rate_of_a_crystal_that_wanders(crystal, gain):
    times_s, sigma, rates = np.arange(600) / 10, 4e-8, RateFilter()
    measured = crystal(times_s) + np.random.default_rng(0).normal(0, sigma, times_s.size)
    found = np.array(
        [
            rates.update(round(t * 1e9), rate, sigma)
            for t, rate in zip(times_s, measured, strict=True)
        ]
    )
    errors = found[:, 0] - crystal(times_s)
    assert rms(errors) < sigma / gain
    assert 0.6 < rms(errors / found[:, 1]) < 1.5


@pytest.mark.parametrize("time_ns", [0, -(10**8), 10**11])
def test_a_snapshot_out_of_order_or_long_after_stands_alone(time_ns):
    rates = RateFilter()
    rates.update(0, 0.0, 4e-8)
    assert rates.update(time_ns, 5e-8, 4e-8) == pytest.approx((5e-8, 4e-8), rel=0.01)
