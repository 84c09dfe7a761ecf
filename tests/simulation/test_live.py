"""Simulated radios in real time and across processes, and the loopback."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.radio.loopback import LoopbackRadio
from rfloc.radio.protocol import RadioError
from rfloc.radio.simulated import SimulatedRadio
from rfloc.simulation.live import LiveAir
from rfloc.simulation.world import World
from rfloc.site.network import Network
from tests.simulation.bench import NOW_NS, RATE_HZ, UE_M, bench_site, frequency_hz, tone

UE_PROCESS = """
from rfloc.radio.simulated import SimulatedRadio
from rfloc.simulation.live import LiveAir
from tests.simulation.bench import UE_M, bench_site, tone

radio, air = SimulatedRadio(bench_site(), "ue0"), LiveAir(bench_site())
radio.transmit(tone(0.125))
air.place("ue0", UE_M)
print(flush=True)
input()
"""


@pytest.fixture(autouse=True)
def air_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / f"rfloc-air-{os.getuid()}"


def radio(node_id, site=None):
    return closing(SimulatedRadio(site or bench_site(), node_id))


def row(ap):
    return ap.capture(2000, time.time_ns()).iq[0].astype(complex)


def is_silent(ap):
    return np.abs(row(ap)).max() < 1e-8


def test_an_ap_hears_another_process_until_it_is_killed(tmp_path, air_folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": Path(__file__).parents[2]}
    with radio("ap0") as ap, LiveAir(bench_site()) as air:
        assert is_silent(ap)
        with subprocess.Popen([sys.executable, "-c", UE_PROCESS], **pipes) as ue:
            assert ue.stdout.readline()
            assert frequency_hz(row(ap)) == pytest.approx(RATE_HZ / 8, abs=1)
            assert air.position_m("ue0", 0) == UE_M
            assert air_folder.stat().st_mode & 0o777 == 0o700
            ue.kill()
        assert is_silent(ap)
        assert air.position_m("ue0", 0) == World(bench_site()).position_m("ue0", 0)
    assert not list(tmp_path.iterdir())


def test_the_live_air_is_the_same_world():
    site = bench_site("free", hardware="pluto", channel="corridor")
    world = World(site, 5)
    world.power_cycle("ue0", 9)
    with LiveAir(site, 9) as ue, LiveAir(site, 5) as ap, LiveAir(site) as hand:
        for samples, place_m in ((tone(), UE_M), (tone(0.25), (1, 2, 1)), (tone(), None)):
            for sender, placer in ((world, world), (ue, hand)):
                sender.transmit("ue0", samples)
                placer.place("ue0", place_m)
            live, direct = (end.capture("ap0", 500, NOW_NS).iq for end in (ap, world))
            np.testing.assert_array_equal(live, direct)


def test_another_site_hears_nothing_and_closing_silences(tmp_path):
    with radio("ap0") as ap, radio("ap0", bench_site(seed=1)) as stranger:
        with radio("ue0") as ue:
            ue.transmit(tone())
            assert (is_silent(ap), is_silent(stranger)) == (False, True)
        assert is_silent(ap)
        assert not list(tmp_path.iterdir())
    ue.close()
    with pytest.raises(RadioError, match="closed"):
        ue.transmit(tone())


def test_reopening_is_a_power_up():
    site = bench_site(antenna_phase_deg=180.0, ap={"antennas": 8}, walk_m_per_s=0.0)
    with radio("ue0", site) as ue:
        ue.transmit(tone())
        with radio("ap0", site) as ap:
            first, second = (ap.capture(1, time.time_ns()) for _ in range(2))
        with radio("ap0", site) as ap:
            third = ap.capture(1, time.time_ns())
    assert first.opened_ns == second.opened_ns < third.opened_ns
    assert np.abs(second.iq / first.iq - 1).max() < 0.01 < np.abs(third.iq / first.iq - 1).max()


def test_radios_that_come_and_go_never_disturb_each_other():
    def come_and_go(tx_id):
        for _ in range(40):
            with radio(tx_id) as tx:
                tx.transmit(tone())
                tx.check()

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(come_and_go, ["ue0", "ue1", "beacon0"])) == [None] * 3


def test_a_cleaned_temporary_folder_is_noticed(air_folder):
    with radio("ue0") as ue:
        ue.transmit(tone())
        next(air_folder.iterdir()).unlink()
        with pytest.raises(RadioError, match="deleted"):
            ue.check()


@pytest.mark.parametrize("linked", [False, True])
def test_a_folder_that_is_not_private_is_refused_and_left_alone(tmp_path, air_folder, linked):
    folder = tmp_path / "elsewhere" if linked else air_folder
    folder.mkdir()
    folder.chmod(0o700 if linked else 0o755)
    (folder / "keep").touch()
    if linked:
        air_folder.symlink_to(folder)
    with radio("ue0") as ue, pytest.raises(RflocError, match="not a private folder"):
        ue.transmit(tone())
    assert [path.name for path in folder.iterdir()] == ["keep"]


@pytest.mark.parametrize("kind", [SimulatedRadio, LoopbackRadio])
def test_a_capture_waits_for_its_time_and_is_never_stale(kind):
    with closing(kind(bench_site(), "ap0")) as ap:
        at_ns = time.time_ns() + 30_000_000
        assert at_ns <= ap.capture(8, at_ns).time_ns <= time.time_ns()
        assert ap.capture(8, 0).time_ns > at_ns


def test_a_host_clock_that_steps_back_does_not_stall_a_capture(monkeypatch):
    readings_ns, sleeps_s = [NOW_NS - 3600 * 10**9, NOW_NS - 10**6], []
    clock = SimpleNamespace(time_ns=readings_ns.pop, sleep=sleeps_s.append)
    monkeypatch.setattr("rfloc.radio.waiting.time", clock)
    with radio("ap0") as ap:
        assert (ap.capture(8, NOW_NS).time_ns, sleeps_s) == (NOW_NS, [0.001])


def test_the_loopback_returns_what_it_was_given():
    cycle = np.arange(7) / 8 * 1j
    with closing(LoopbackRadio(bench_site(), "ap0")) as loop:
        loop.transmit(cycle)
        snapshot = loop.capture(20, 0)
    expected = [cycle[(snapshot.counter + index) % 7] for index in range(20)]
    np.testing.assert_array_equal(snapshot.iq, [expected, expected])
    assert not loop.capture(20, 0).iq.any()


def test_copies_of_a_site_with_keys_in_other_folders_share_the_air():
    here, there = (replace(bench_site(), network=Network(keys=f"/{n}/keys")) for n in "ab")
    with radio("ap0", here) as ap, radio("ue0", there) as ue:
        ue.transmit(tone())
        assert not is_silent(ap)


def test_a_series_makes_up_for_a_short_pause_and_skips_a_long_one(monkeypatch):
    ms, now_ns, times_ns = 1_000_000, [NOW_NS], []
    with radio("ap0") as ap:
        monkeypatch.setattr(time, "time_ns", lambda: now_ns[0])
        for pause_ms in (3, 50, 0, 0, 500):
            now_ns[0] += pause_ms * ms
            times_ns.append(ap.capture_next(2000, 10 * ms).time_ns)
    assert np.round(np.diff(times_ns) / (10 * ms)).tolist() == [1, 1, 1, 52]
