"""A receiver at 100 Hz, against bursts whose times are written out by hand."""

import numpy as np
import pytest

from rfloc.receiver import mirror
from rfloc.receiver.acquisition import BlockSpectra
from rfloc.receiver.channels import ChannelReceiver
from rfloc.receiver.levels import Levels
from rfloc.waveform.numerology import FRAMES
from rfloc.waveform.schedule import schedule_of
from tests.receiver.air import bursts, noise, wifi
from tests.sites import corridor

SITE = corridor("b210", beacons=1)
RATE_HZ = SITE.signal.sample_rate_hz
ERRORS = {"ue0": 20e-6, "beacon0": -3e-6}  # of their crystals: the UE slips 6 samples an epoch
BOTH = set(ERRORS)


class Air:
    """`began` is the sample at which each transmitter that is on sent its first burst."""

    def __init__(self, monkeypatch, site=SITE):
        self._site, self._receiver = site, ChannelReceiver(site, site.aps[0], following=True)
        self.began, self.rng = {"ue0": 3000, "beacon0": 9000}, np.random.default_rng(0)
        self.now = self.miscount = self.searches = 0
        search = BlockSpectra.search

        def counted(*arguments):
            self.searches += 1
            return search(*arguments)

        monkeypatch.setattr(BlockSpectra, "search", counted)

    def step(self, iq=0):
        """Who is heard, each at its true time and frame; and whether that took a search."""
        self.now, self.searches, starts = self.now + round(RATE_HZ / 100), 0, {}
        for tx, began in self.began.items():
            schedule = schedule_of(self._site, self._site.transmitter(tx))
            sent = round((self.now - began) * (1 + ERRORS[tx])) % schedule.cycle
            offset_hz = ERRORS[tx] * SITE.signal.carrier_hz
            iq = iq + bursts(self._site, tx, -sent, offset_hz, slipping_from=0)
            starts[tx] = sent, schedule.period
        iq = (iq + noise(self.rng, iq.shape, -20)).astype(np.complex64)
        levels = Levels(iq, SITE.signal.fft_size)
        channels = self._receiver.receive(iq, levels, self.now + self.miscount).channels
        for tx, channel in channels.items():
            sent, period = starts[tx]
            count = (sent + channel.origin_s * RATE_HZ) / period
            assert count == pytest.approx(round(count), abs=3 / period)
            assert channel.frame == round(count) % FRAMES
        return set(channels), self.searches > 0


@pytest.fixture
def air(monkeypatch):
    air = Air(monkeypatch)
    assert air.step() == (BOTH, True)
    return air


def test_bursts_are_followed_without_a_search_and_through_their_collisions(air):
    assert [air.step() for _ in range(30)] == [(BOTH, False)] * 30


@pytest.mark.parametrize("samples", [9, -1000, 10**9])
def test_a_counter_that_jumps_costs_one_search_and_no_channel(air, samples):
    air.step()
    air.miscount = samples
    assert [air.step(), air.step()] == [(BOTH, True), (BOTH, False)]


def test_a_transmitter_that_is_off_is_sought_ten_times_a_second_and_found_again(air):
    del air.began["ue0"]
    heard, searched = zip(*(air.step() for _ in range(40)), strict=True)
    assert heard == ({"beacon0"},) * 40
    assert sum(searched) == 4 + 40 // mirror.EVERY  # and its mirror image now and then
    air.began["ue0"] = air.now - 777
    assert [air.step()[0] for _ in range(10)][-1] == BOTH


def test_many_that_are_off_are_sought_one_at_a_time_so_that_no_snapshot_is_held_up(monkeypatch):
    air = Air(monkeypatch, corridor("b210", beacons=1, ues=6))
    del air.began["ue0"]
    air.step()
    assert air.searches >= 6
    searches = [air.searches for _ in range(60) if air.step()[0] == {"beacon0"}]
    assert len(searches) == 60
    assert max(searches) <= 3  # in the loud blocks, in the quiet ones, and for a mirror image
    air.began["ue0"] = air.now - 777
    assert [air.step()[0] for _ in range(60)][-1] == BOTH


def test_after_a_jammed_snapshot_the_bursts_are_still_where_they_were_expected(air):
    assert air.step(wifi(SITE, air.rng, -16e6, 16e6, 40))[0] == set()
    assert air.step() == (BOTH, False)
    assert air.step(wifi(SITE, air.rng, -4e6, 14e6, 30)) == (BOTH, False)
