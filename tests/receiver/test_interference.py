import numpy as np
import pytest

from rfloc.pipeline.ap import ApPipeline
from rfloc.records.snapshot import Snapshot
from rfloc.waveform.schedule import schedule_of
from tests.receiver.air import LEVEL, Listening, bursts, channel_error, noise, wifi
from tests.sites import corridor

SITE = corridor("pluto")
START = 8000  # so that the snapshot holds one burst of the UE
UPPER, LOWER, ALL = (-4e6, 14e6), (-15e6, -6e6), (-16e6, 16e6)


def test_white_noise_is_stated_as_it_is_on_every_tone():
    listen = Listening(SITE, floor_db=-10)
    stated = [listen(bursts(SITE, "ue0", START)).channels["ue0"].noise for _ in range(10)]
    # Of the noise's power, our subcarriers hold 200 parts in 256; 3 symbols by 5 are averaged.
    assert np.mean(stated) == pytest.approx(0.1 * LEVEL**2 * 200 / 256 / 15, rel=0.12)
    assert np.mean(stated, axis=0) == pytest.approx(np.mean(stated), rel=0.3)


@pytest.mark.parametrize(
    ("band", "db", "span", "clean_hz"),
    [
        (UPPER, 0, slice(None), (-12e6, -6e6)),
        (UPPER, 40, slice(None), (-12e6, -6e6)),
        (LOWER, 40, slice(None), (-4e6, 12e6)),
        (LOWER, 25, slice(START + 400, None), (-12e6, -8e6)),  # the first pilot is spared
        (ALL, 30, slice(START + 300, START + 500), (-12e6, 12e6)),  # a pulse on the second
        (ALL, 30, slice(START + 650, START + 680), (-12e6, 12e6)),  # and on the marker
        ((2e6, 2.01e6), 25, slice(None), (4e6, 12e6)),  # a spur
    ],
)
def test_interference_costs_only_what_it_covers_and_the_noise_says_so(band, db, span, clean_hz):
    listen, errors, stated = Listening(SITE), [], []
    for _ in range(12):
        jam = wifi(SITE, listen.rng, *band, db, span)
        reception = listen(bursts(SITE, "ue0", START, 70e3) + jam)
        channel = reception.channels["ue0"]
        assert (channel.frame, reception.trouble) == (0, None)
        errors.append(np.abs(channel_error(SITE, channel, START, 70e3)) ** 2)
        stated.append(channel.noise)
    hz = channel.frequency_hz - SITE.signal.carrier_hz
    clean = (clean_hz[0] < hz) & (hz < clean_hz[1])
    assert np.mean(np.array(errors)[..., clean]) < 10**-2.2 * LEVEL**2
    surprise = np.mean(errors / np.array(stated)[:, None], axis=(0, 1))
    assert np.percentile(surprise, 90) < 1.6
    assert surprise.max() < 8
    assert 0.5 < surprise[clean].mean() < 1.2


@pytest.mark.parametrize("db", [30, 50])
def test_filtering_a_spur_out_adds_no_noise(db):
    listen = Listening(SITE)
    for hz in (-7.03e6, 2.05e6, 9.1e6):
        clean = bursts(SITE, "ue0", START, 70e3)
        turns = hz / SITE.signal.sample_rate_hz * np.arange(clean.shape[1])
        spur = LEVEL * 10 ** (db / 20) * np.exp(2j * np.pi * turns)
        assert listen(clean + spur).channels["ue0"].noise.mean() < abs(spur[0]) ** 2


@pytest.mark.parametrize("spoilt", [0, 1])
def test_the_cleaner_of_two_bursts_is_reported(spoilt):
    listen, starts = Listening(SITE), [1000, 1000 + schedule_of(SITE, SITE.ues[0]).period]
    jam = wifi(SITE, listen.rng, *UPPER, 10, slice(starts[spoilt] - 500, starts[spoilt] + 1500))
    channel = listen(bursts(SITE, "ue0", 1000) + jam).channels["ue0"]
    assert channel.frame == 1 - spoilt
    assert channel.snr_db > 23


def test_a_near_transmitters_carrier_leak_spoils_only_the_middle_of_a_far_ones_channel():
    listen = Listening(SITE)
    near = bursts(SITE, "beacon0", 5000, -130e3, db=35, flawed=True)
    reception = listen(near + bursts(SITE, "ue0", START, 70e3))
    channel = reception.channels["ue0"]
    outer = np.abs(channel.frequency_hz - SITE.signal.carrier_hz) > 1.5e6
    error = np.abs(channel_error(SITE, channel, START, 70e3)) ** 2
    assert error[:, outer].mean() < 1e-3 * LEVEL**2
    assert not any(listen(near).jammed for _ in range(3))


def test_a_hidden_ue_is_told_from_one_that_is_off():
    listen, beacon = Listening(SITE), bursts(SITE, "beacon0", 5000)
    ue, span = bursts(SITE, "ue0", START), slice(7000, 10000)
    assert listen(beacon + ue)[1:] == (None, False)
    for _ in range(2):
        channels, trouble, jammed = listen(beacon + ue + wifi(SITE, listen.rng, *ALL, 30, span))
        assert (list(channels), jammed) == (["beacon0"], True)
        assert trouble.cause == 'interference, such as Wi-Fi, hides "ue0"'
    assert listen(beacon + ue + wifi(SITE, listen.rng, *LOWER, 30))[1:] == (None, False)
    # Now it is off, which Wi-Fi that leaves most of the band free does not put in doubt.
    assert listen(beacon + wifi(SITE, listen.rng, *LOWER, 20))[1:] == (None, False)
    assert listen(beacon)[1:] == (None, False)
    assert listen(beacon + wifi(SITE, listen.rng, *ALL, 30, span))[1:] == (None, False)
    assert listen(0)[1:] == (None, False)


@pytest.mark.parametrize("quiet_first", [False, True])
def test_an_ap_says_that_it_is_jammed(quiet_first):
    pipeline, rng = ApPipeline(SITE, "ap0"), np.random.default_rng(0)
    floor = noise(rng, (2, 16384), -25)
    if quiet_first:
        assert not pipeline.process(Snapshot(floor, 0)).jammed
    # With no floor to remember, a gap in the jammer's spectrum shows it.
    band = ALL if quiet_first else (-10e6, 16e6)
    batch = pipeline.process(Snapshot(floor + wifi(SITE, rng, *band, 20), 10**8))
    assert batch.jammed
    assert "interference" in batch.trouble.cause


def test_noise_alone_is_no_interference_when_a_faint_ue_goes_off():
    listen, beacon = Listening(SITE, floor_db=6), bursts(SITE, "beacon0", 5000)
    assert "ue0" in listen(beacon + bursts(SITE, "ue0", START)).channels
    assert not any(listen(beacon).jammed for _ in range(3))


def test_a_ue_that_passing_wifi_cannot_have_hidden_so_often_counts_as_off():
    listen, beacon = Listening(SITE), bursts(SITE, "beacon0", 5000)
    listen(beacon + bursts(SITE, "ue0", START))
    passing = (wifi(SITE, listen.rng, *ALL, 30, slice(7000, 10000)) for _ in range(5))
    jammed = [listen(beacon + each).jammed for each in passing]
    assert jammed[0]
    assert not jammed[-1]


def test_a_floor_that_has_risen_for_good_is_noise_within_half_a_minute():
    listen, beacon = Listening(SITE), bursts(SITE, "beacon0", 5000, db=10)
    listen(beacon)
    jammed = [listen(beacon + noise(listen.rng, (2, 16384), -5)).jammed for _ in range(300)]
    assert jammed[0]
    assert not jammed[-1]
