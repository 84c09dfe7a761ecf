"""Paths that are carried on at 100 Hz, against the geometry of a walk with a fast crystal."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.constants import c

from rfloc.pipeline.ap import ApPipeline
from rfloc.records.channel import Channel
from rfloc.records.raw import Received
from rfloc.records.report import Path, ReportBatch
from rfloc.site.stripe_layout import stripe_site
from rfloc.site.template import bare_site, corridor_area
from rfloc.waveform.numerology import FRAMES, Numerology
from rfloc.waveform.schedule import schedule_of
from rfloc.waveform.tones import tone_frequencies_hz
from tests.ranging.signals import noise

SITE = replace(stripe_site(bare_site("stripe", corridor_area(12, 4))), beacons=())
AP, RATE_HZ = SITE.aps[0], SITE.signal.sample_rate_hz
TONES_HZ = SITE.signal.carrier_hz + tone_frequencies_hz(Numerology(SITE.signal))
ANTENNAS_M = np.add(AP.position_m, AP.elements_m)
CABLES_S = np.array(AP.cable_delays_s)  # which the AP takes off its delays
PERIOD_S, ERROR = schedule_of(SITE, SITE.ues[0]).period / RATE_HZ, 20e-6  # 60 m an epoch


class Walk:
    """Its estimator knows the true delays, so all that is wrong with a path is of the carrying."""

    def __init__(self, site=SITE, track=True):
        self._rng, self._true_s, self._ranged = np.random.default_rng(0), np.zeros(4), []
        self.time_s = self.began_s = 0.0
        self.miscount = self.opened_ns = 0
        self._pipeline = ApPipeline(site, AP.id, method=self._estimator, track=track)

    def _estimator(self, channel):
        self._ranged.append(int(channel.ap[-1]))
        return [Path(float(self._true_s[self._ranged[-1]]), 1e-9)]

    def step(self, jammed=False):
        """The antennas that were ranged; the errors in metres; the reports; the true gains."""
        self.time_s, self._ranged = self.time_s + 0.01, []
        number = int((self.time_s - self.began_s) * (1 + ERROR) / PERIOD_S) + 1
        sent_s = self.began_s + number * PERIOD_S / (1 + ERROR) - self.time_s
        flights_s = np.linalg.norm(ANTENNAS_M - (1 + 1.4 * self.time_s, 2, 1.3), axis=1) / c
        origin_s = round((sent_s + flights_s.min()) * RATE_HZ) / RATE_HZ
        self._true_s = sent_s + flights_s - origin_s
        noises = np.where(jammed & (np.arange(TONES_HZ.size) < 30), 1.0, 1e-3)
        response = np.exp(-2j * np.pi * np.outer(self._true_s, TONES_HZ))
        response = (response + noise(self._rng, response.shape, noises)).astype(np.complex64)
        channel = Channel("ue0", AP.id, response, TONES_HZ, noises, origin_s).replaced(
            frame=number % FRAMES, rate_error=self._rng.normal(ERROR, 1e-8), rate_sigma=1e-8
        )
        counter = round(self.time_s * RATE_HZ) + self.miscount
        stamps = ReportBatch(AP.id, round(self.time_s * 1e9), (), counter, self.opened_ns)
        reports = self._pipeline.process(Received(stamps, {"ue0": channel})).reports
        found_s = np.array([report.paths[0].delay_s for report in reports]) + CABLES_S
        gains = np.exp(-2j * np.pi * self._true_s * SITE.signal.carrier_hz)
        return self._ranged, c * (found_s - origin_s - self._true_s), reports, gains


def test_each_antenna_is_ranged_ten_times_a_second_in_turn_and_has_its_gains_every_time():
    walk = Walk()
    assert walk.step()[0] == [0, 1, 2, 3]
    ranged, errors_m, reports, gains = zip(*(walk.step() for _ in range(100)), strict=True)
    assert max(map(len, ranged)) == 1
    assert np.bincount([antenna for own in ranged for antenna in own]).tolist() == [10] * 4
    assert np.abs(errors_m).max() < 0.35
    sigmas_m = c * np.array([[report.paths[0].delay_sigma_s for report in own] for own in reports])
    assert np.all(np.abs(errors_m) < sigmas_m)
    found = [[report.gains.values()[8, 0] for report in own] for own in reports]
    assert np.abs(np.angle(np.divide(found, gains))).max() < 0.2


@pytest.mark.parametrize(
    ("name", "by"),
    [
        ("miscount", 1),
        ("miscount", -40),
        ("miscount", 10**6),
        ("began_s", 3 * PERIOD_S),  # a restart that only the frame number shows
        ("time_s", 0.1),
        ("opened_ns", 1),
    ],
)
def test_all_are_ranged_at_once_after_a_jump_a_restart_or_a_gap(name, by):
    walk = Walk()
    for _ in range(5):
        walk.step()
    setattr(walk, name, getattr(walk, name) + by)
    ranged, errors_m, *_ = walk.step()
    assert ranged == [0, 1, 2, 3]
    assert np.abs(errors_m).max() < 0.001
    assert np.abs(walk.step()[1]).max() < 0.15


def test_ranging_waits_for_wifi_to_pause_but_not_for_long():
    walk = Walk()
    walk.step()
    ranged = [len(walk.step(jammed=True)[0]) for _ in range(16)]
    assert (sum(ranged[:14]), sum(ranged)) == (0, 4)


def test_without_a_track_or_at_ten_hertz_every_epoch_is_ranged():
    slow = replace(SITE, clock=replace(SITE.clock, epoch_rate_hz=10.0))
    for walk in (Walk(track=False), Walk(slow)):
        assert [walk.step()[0] for _ in range(3)] == [[0, 1, 2, 3]] * 3
