import numpy as np
import pytest

from rfloc.receiver.search import BurstSearch
from tests.ranging.signals import hear
from tests.receiver.air import Listening, bursts, noise, wifi
from tests.sites import corridor

SITE = corridor("pluto")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def errors_and_sigmas(floor_db, jam_db=-99):
    rng, receiver, clean = (
        np.random.default_rng(0),
        BurstSearch(SITE),
        bursts(SITE, "ue0", 8000, 58e3),
    )
    found = [
        hear(receiver, SITE, clean + noise(rng, clean.shape, floor_db) + jam)["ue0"]
        for jam in (wifi(SITE, rng, -4e6, 14e6, jam_db) for _ in range(40))
    ]
    return np.array([(each.rate_error - 1e-5, each.rate_sigma) for each in found]).T


def test_one_burst_gives_the_rate_to_the_cramer_rao_bound():
    errors, sigmas = errors_and_sigmas(floor_db=3)
    snr = 2 * 256 * 10**-0.3  # of a symbol on both antennas
    times = np.array([0, 1, 2.125])
    bound = (2 * snr * np.sum((times - times.mean()) ** 2)) ** -0.5 / (2 * np.pi) * 120e3 / 5.8e9
    assert 0.7 * bound < rms(errors) < 1.35 * bound
    assert rms(errors / sigmas) == pytest.approx(1, abs=0.3)


def test_the_rate_is_honest_under_wifi():
    errors, sigmas = errors_and_sigmas(floor_db=-5, jam_db=30)
    assert rms(errors / sigmas) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("moved_hz", [3e3, 15e3])
def test_a_carrier_that_has_jumped_a_little_costs_the_channel_nothing(moved_hz):
    listen = Listening(SITE, floor_db=-45)
    before, after = (listen(bursts(SITE, "ue0", 8000, hz)).channels["ue0"] for hz in (0, moved_hz))
    assert after.snr_db == pytest.approx(before.snr_db, abs=1)
