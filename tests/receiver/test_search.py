import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.pipeline.ap import ApPipeline
from rfloc.receiver.deconvolution import Deconvolver
from rfloc.receiver.search import BurstSearch
from rfloc.records.snapshot import Snapshot
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.schedule import schedule_of, snapshot_samples
from tests.ranging.signals import hear, noise, received
from tests.sites import corridor

SITE = corridor("pluto")
SHAPE = 2, snapshot_samples(SITE)


@pytest.mark.parametrize("pilot", ["nrz", "zadoff-chu"])
def test_a_burst_is_found_anywhere_at_any_carrier_offset_with_its_frame_number(pilot):
    site, rng = replace(SITE, signal=replace(SITE.signal, pilot=pilot)), np.random.default_rng(0)
    schedule = schedule_of(site, site.ues[0])
    for offset_hz in [*np.linspace(-300e3, 300e3, 21), *rng.uniform(-300e3, 300e3, 10)]:
        start = int(rng.integers(schedule.cycle))
        iq = received(site, "ue0", start, offset_hz) + noise(rng, SHAPE, 0.02) + 0.1
        heard = hear(BurstSearch(site), site, iq)
        assert list(heard) == ["ue0"]
        found = heard["ue0"]
        assert (start + found.start) % schedule.cycle == schedule.start(found.frame)
        assert found.rate_error == pytest.approx(offset_hz / 5.8e9, abs=4 * found.rate_sigma)
        assert found.rate_sigma < 1e-6
        assert found.snr_db == pytest.approx(10 * np.log10(0.35**2 / 0.02 * 256 / 200), abs=1.5)


def test_a_burst_below_the_noise_is_heard():
    rng = np.random.default_rng(0)
    snapshots = (received(SITE, "ue0", 997 * n, 40e3) + noise(rng, SHAPE, 0.4) for n in range(10))
    assert all("ue0" in hear(BurstSearch(SITE), SITE, iq) for iq in snapshots)


def test_a_shared_clock_hears_far_below_the_noise():
    site, rng = corridor("thesis", antennas=1), np.random.default_rng(0)
    iq = received(site, "ue0", 5000, gains=[1.0])
    assert "ue0" in hear(BurstSearch(site), site, iq + noise(rng, iq.shape, 8.0), counter=5000)


def foreign_signals(site, rng):
    samples, others = snapshot_samples(site), corridor(mode=site.clock.mode, ues=12)
    n, spread = np.arange(samples), np.exp(2j * np.pi * rng.random((2, 1)))
    yield np.zeros((2, samples))
    yield np.ones((2, samples))
    yield spread * np.exp(0.3j * n)
    yield spread * np.exp(1e-3j * n * n)
    yield spread * (n % 1000 == 0)
    yield spread * np.repeat(noise(rng, samples // 4), 4)
    for ue in others.ues[1:]:
        yield received(
            others,
            ue.id,
            int(rng.integers(1e5)),
            rng.uniform(-3e5, 3e5) * (site.clock.mode == "free"),
        )
    for _ in range(20):
        yield noise(rng, (2, samples))


@pytest.mark.parametrize("mode", ["shared", "free"])
def test_noise_and_other_signals_give_no_report(mode):
    site, rng = corridor(mode=mode), np.random.default_rng(0)
    pipeline = ApPipeline(site, "ap0")
    for iq in foreign_signals(site, rng):
        for floor in (0.0, 1e-5):
            samples = 0.1 * iq + noise(rng, iq.shape, floor)
            assert pipeline.process(Snapshot(samples, 0, int(rng.integers(1e9)))).reports == ()


@pytest.mark.parametrize("apart", [0, 100, -400, 700])
def test_a_weak_burst_is_heard_under_one_35_db_stronger(apart):
    site, rng = corridor(ues=2), np.random.default_rng(0)
    cycles = [schedule_of(site, ue).cycle for ue in site.ues]
    weak = received(site, "ue1", cycles[1] - 8000 - apart, -7e3, (0.018, -0.018))
    iq = received(site, "ue0", cycles[0] - 8000, 11e3) + weak + noise(rng, SHAPE, 1e-7)
    heard = hear(BurstSearch(site), site, iq)
    assert {tx: (found.start, found.frame) for tx, found in heard.items()} == {
        "ue0": (8000, 0),
        "ue1": (8000 + apart, 0),
    }
    assert heard["ue1"].snr_db > 5


def test_a_burst_is_heard_under_a_strong_one_that_the_snapshot_cuts():
    site, rng = corridor(ues=2), np.random.default_rng(0)
    weak = received(site, "ue1", -10, 0.0, (0.02, 0.02))
    weak[:, 2000:] = 0
    heard = hear(
        BurstSearch(site), site, received(site, "ue0", 100) + weak + noise(rng, SHAPE, 1e-7)
    )
    assert heard["ue1"].start == 10


def test_transmitters_beyond_the_cold_searches_take_turns():
    site = corridor(ues=40)
    receiver, iq = (
        BurstSearch(site),
        received(site, "ue3", 0) + noise(np.random.default_rng(0), SHAPE, 1e-3),
    )
    assert [list(hear(receiver, site, iq)) for _ in range(5)][2:] == [["ue3"]] * 3


@pytest.mark.parametrize(
    ("spoil", "cause", "reports"),
    [
        (lambda iq: iq, None, 1),
        (lambda iq: np.clip(4 * iq.view(float), -1, 1).view(complex), "clipping", 1),
        (lambda iq: np.where(np.arange(iq.shape[1]) == 77, np.nan, iq), "NaN", 0),
        (lambda iq: np.stack([iq[0], np.roll(iq[1], 20)]), "channels disagree", 0),
        (lambda iq: iq * [[1], [0]], None, 1),
    ],
)
def test_a_spoilt_snapshot_says_what_is_wrong(spoil, cause, reports):
    iq = received(SITE, "ue0", -5000) + noise(np.random.default_rng(0), SHAPE, 1e-4)
    batch = ApPipeline(SITE, "ap0").process(Snapshot(spoil(iq), 0))
    assert len(batch.reports) == reports
    assert cause in batch.trouble.cause if cause else batch.trouble is None


@pytest.mark.parametrize("pilot", ["nrz", "zadoff-chu"])
def test_a_remembered_carrier_offset_never_holds_on_to_a_wrong_one(pilot):
    site, rng = replace(SITE, signal=replace(SITE.signal, pilot=pilot)), np.random.default_rng(0)
    receiver = BurstSearch(site)
    for moved_hz in np.arange(5e3, 160e3, 5e3):
        for offset_hz in (0.0, moved_hz):
            iq = received(site, "ue0", -3000, offset_hz) + noise(rng, SHAPE, 1e-4)
            found = hear(receiver, site, iq)["ue0"]
            assert found.rate_error * 5.8e9 == pytest.approx(offset_hz, abs=300)


@pytest.mark.parametrize("offset", [-1.52, -1.49, 0.45, 0.5, 0.55])
def test_a_zadoff_chu_burst_half_way_between_two_subcarriers_keeps_its_start(offset):
    """There its pilot peaks as high at a second delay."""
    site = replace(SITE, signal=replace(SITE.signal, pilot="zadoff-chu"))
    search, rng = BurstSearch(site), np.random.default_rng(0)
    for start in range(3000, 3256, 23):
        iq = received(site, "ue0", -start, offset * 120e3) + noise(rng, SHAPE, 1e-3)
        found = hear(search, site, iq)["ue0"]
        assert (found.start, found.frame) == (start, 0)
        assert found.snr_db > 10


def test_wifi_that_clips_beside_faint_bursts_is_no_reason_to_lower_the_gain():
    rng = np.random.default_rng(0)
    iq = 0.05 * received(SITE, "ue0", -5000) + noise(rng, SHAPE, 1e-7)
    iq[:, 9000:12000] = np.clip(noise(rng, (2, 3000)).view(float), -1, 1).view(complex)
    batch = ApPipeline(SITE, "ap0").process(Snapshot(iq, 0))
    assert (len(batch.reports), batch.trouble) == (1, None)


@pytest.mark.parametrize("symbols", [-1, 1])
def test_a_burst_cut_a_whole_symbol_off_is_not_measured_however_many_antennas_hear_it(symbols):
    site, rng = corridor("usrp"), np.random.default_rng(0)
    iq = received(site, "ue0", -5000, gains=np.ones(32))[:, :10000]
    iq, no_dc = (iq + noise(rng, iq.shape, 1e-2)).astype(np.complex64), np.zeros(32, np.complex64)
    deconvolver = Deconvolver("ue0", Numerology(site.signal))
    assert deconvolver.measure(iq, no_dc, 5000, 0.0).frame == 0
    assert deconvolver.measure(iq, no_dc, 5000 + 1024 * symbols, 0.0) is None
