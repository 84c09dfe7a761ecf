"""The USRP driver, through the real SoapySDR binding, against an emulated SoapyUHD."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.signal import correlate

from bench.cluster import wait_until, write_site
from hil.emulators.air import Tally
from hil.emulators.usrp import RX, TX
from hil.rig import TWO_LINKS, capture, room
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.radio.protocol import CaptureLostError, RadioError, describe, lesser_trouble
from rfloc.radio.usrp import timebase
from rfloc.waveform.burst import transmit_cycle
from tests.radio.common import follow, refusal, with_signal

MS = 1_000_000
WIDE = {"sample_rate_hz": 122.88e6, "subcarriers": 600}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(timebase, "LOCK_WAIT_S", 0.0)


def test_it_sets_everything_on_purpose(rig):
    rig = rig(room("b210", mode="free"), ap1="b210")
    rig.set("ap1", port="TX/RX")
    radio = rig.open("ap1")
    for channel in (0, 1):
        assert rig["ap1"].paths[RX, channel] == {
            "SampleRate": pytest.approx(30.72e6, abs=0.1),
            "Frequency": 5.8e9,
            "Bandwidth": 30.72e6,
            "Gain": 56,
            "Antenna": "TX/RX",
            "GainMode": False,
            "DCOffsetMode": True,
            "IQBalanceMode": False,
        }
    snapshot = rig.capture(radio)
    assert snapshot.counter is None
    assert snapshot.opened_ns < snapshot.time_ns < time.time_ns()
    facts = describe(radio)
    assert (facts["model"], facts["SoapyUHD"]) == ("B210", "emulated")
    assert facts["serial"] in rig["ap1"].address


@pytest.mark.parametrize("pps_phase_ns", [0, -300 * MS])
def test_radios_on_one_pps_share_a_counter_and_the_burst_arrives_on_time(rig, pps_phase_ns):
    """The PPS need not be on the hosts' second. The delay is held against geometry."""
    model = ("b210", pps_phase_ns)
    rig = rig(room("b210", mode="shared"), ue0=model, ap1=model, ap6=model)
    rig.set("ue0", tx_gain_db=89.0)
    ue, *aps = rig.open_all()
    rig.transmit("ue0", ue)
    cycle = transmit_cycle(rig.site, "ue0")
    for ap_id, radio in zip(("ap1", "ap6"), aps, strict=True):
        radio.check()
        assert (rig[ap_id].clock_source, rig[ap_id].time_source) == ("external", "external")
        assert rig[ap_id].clock.ahead_ns() == 0
        snapshot = rig.capture(radio)
        expected = np.roll(cycle, -snapshot.counter % cycle.size)[: snapshot.iq.shape[1]]
        lag = abs(correlate(snapshot.iq[0], expected)).argmax() - (expected.size - 1)
        ends_m = rig.air.world.position_m("ue0", 0), rig.site.ap(ap_id).position_m
        flight = np.linalg.norm(np.subtract(*ends_m)) / LIGHT_M_PER_S * 30.72e6
        assert lag == round(flight)

    at_ns = time.time_ns() + 500 * MS
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(lambda radio: radio.capture(4096, at_ns), aps)
    assert first.counter == second.counter
    assert abs(first.time_ns - at_ns) <= 5 * MS


def test_an_n310_gives_four_channels_at_the_monographs_rate(rig):
    rig = rig(room("usrp", mode="free"), ap1="n310")
    rig.set("ap1", address=rig["ap1"].address + TWO_LINKS)
    message = refusal(rig.open, "ap1")
    assert "gives 125 MS/s for 122.88; put master_clock_rate=122.88e6 in radio.address" in message
    rig.site = follow(rig.site, message)
    rig.set("ap1", rx_gain_db=40.0, channels=(3, 2, 1, 0))
    radio = rig.open("ap1")
    rig["ap1"].medium, rig["ap1"].lo_turns = Tally(), np.zeros(4)
    for samples in (30_001, 30_002):
        iq = capture(radio, samples).iq
        assert iq.flags.c_contiguous
        assert iq.imag[:, 0].tolist() == [0.75, 0.5, 0.25, 0]
        assert (np.diff(iq.real * 1024) % 1024 == np.ones((4, samples - 1))).all()
        with pytest.raises(CaptureLostError, match="late"):
            radio.capture(samples, time.time_ns() - MS)


@pytest.mark.parametrize(
    ("node", "model", "signal", "radio", "remedies"),
    [
        ("ap1", "b210", WIDE, {}, ["sample_rate_hz = 30.72e6 and signal.subcarriers = 200"]),
        ("ue0", "b210", WIDE, {}, ["sample_rate_hz = 61.44e6 and signal.subcarriers = 400"]),
        ("ue0", "b210", {"carrier_hz": 7e9}, {}, ["carrier_hz = 6008e6"]),
        ("ue0", "b210", {}, {"tx_gain_db": -10.0}, ["tx_gain_db = 0"]),
        (
            "ue0",
            "x310-sbx",
            WIDE,
            {},
            ["master_clock_rate=184.32e6", "carrier_hz = 4420e6", "subcarriers = 332"],
        ),
    ],
)
def test_the_impossible_is_refused_with_a_setting_that_works(
    rig, node, model, signal, radio, remedies
):
    rig = rig(with_signal(room("b210", mode="free"), **signal), **{node: model})
    rig.set(node, **radio)
    for remedy in remedies:
        message = refusal(rig.open, node)
        assert remedy in message
        rig.site = follow(rig.site, message)
        assert rig[node].free
    assert not rig[node].ever_sent
    rig.open(node).check()


@pytest.mark.parametrize(
    ("antennas", "radio", "ignored", "words"),
    [
        (4, {}, None, "has 2 channels"),
        (2, {"port": "RX1"}, None, "one of TX/RX, RX2"),
        (2, {"reference": "gpsdo"}, None, "one of internal, external"),
        (2, {}, "Frequency", "carrier_hz = 5800000000.0 but reads back"),
        (2, {}, "GainMode", "rx_gain_db = 56.0 but reads back"),
    ],
)
def test_what_it_lacks_or_ignores_is_refused(rig, antennas, radio, ignored, words):
    rig = rig(room("b210", antennas=antennas), ap1="b210")
    rig.set("ap1", **radio)
    rig["ap1"].ignored.add(ignored)
    assert words in refusal(rig.open, "ap1")


def test_each_missing_lock_is_named(rig, impatient):
    rig = rig(room("b210"), ap1="b210", ap2="b210", ap5="b210")
    rig["ap1"].clock.reference_connected = rig["ap2"].lo_locked = False
    rig["ap5"].sources += ("gpsdo",)
    rig.set("ap5", reference="gpsdo")
    for ap_id, words in (("ap1", "10 MHz; check"), ("ap2", "LO of RX channel 0"), ("ap5", "GPS")):
        with pytest.raises(RadioError, match=words):
            rig.open(ap_id)


def test_a_model_that_raises_without_its_reference_gets_the_same_remedy(rig):
    rig = rig(room("b210"), ap1="n310")
    rig["ap1"].clock.reference_connected = False
    with pytest.raises(RadioError, match=r"failed to lock.*REF input"):
        rig.open("ap1")


def test_without_pps_it_does_not_open(rig):
    rig = rig(room("b210"), ap1="b210")
    rig["ap1"].clock.pps_connected = False
    with pytest.raises(RadioError, match="sees no PPS"):
        rig.open("ap1")


def test_a_pps_on_the_half_second_is_not_guessed_at(rig):
    rig = rig(room("b210"), ap1=("b210", 499 * MS))
    with pytest.raises(RadioError, match="hosts may number it differently"):
        rig.open("ap1")


def test_time_and_locks_stay_watched(rig):
    rig = rig(room("b210"), ap1="b210", ap2="b210", ap5="b210", ap6="b210")
    radios = rig.open_all()
    rig["ap1"].clock.jump(5000)
    rig["ap2"].clock.jump(1000 * MS)
    rig["ap5"].clock.reference_connected = rig["ap6"].clock.pps_connected = False
    for radio, words in zip(radios, ["5000 ns off", "number it", "10 MHz", "no PPS"], strict=True):
        with pytest.raises(RadioError, match=words):
            wait_until(radio.check, "a fault")


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("late", "reached the USRP late"),
        ("nothing", "no samples"),
        ("overflow", "overflowed"),
        ("bad packet", "misaligned"),
        ("gap", "gap"),
        ("cut short", "early"),
    ],
)
def test_a_bad_capture_is_dropped_whole_and_leaves_nothing_behind(rig, fault, words):
    rig = rig(room("b210", mode="free"), ap1="b210")
    radio = rig.open("ap1")
    rig["ap1"].rx_faults.append(fault)
    with pytest.raises(CaptureLostError, match=words):
        radio.capture(20_000, time.time_ns() + 200 * MS)
    assert (
        radio.capture(np.int64(20_000), np.int64(time.time_ns() + 200 * MS)).iq.shape[1] == 20_000
    )


def test_losses_in_a_row_are_a_stall_but_a_late_host_is_not(rig):
    rig = rig(room("b210", mode="free"), ap1="b210")
    radio = rig.open("ap1")
    for _ in range(6):
        with pytest.raises(CaptureLostError, match="late"):
            radio.capture(20_000, time.time_ns() - MS)
    rig["ap1"].rx_faults += ["overflow"] * 100

    def stalls():
        with pytest.raises(RadioError) as caught:
            rig.capture(radio)
        return not isinstance(caught.value, CaptureLostError)

    assert [stalls() for _ in range(5)] == [False] * 4 + [True]


def test_it_sends_only_the_bursts_at_low_gain_and_starts_again(rig):
    rig = rig(room("b210"), ue0="b210")
    cycle = transmit_cycle(rig.site, "ue0")
    for _ in range(2):
        radio = rig.open("ue0")
        assert rig["ue0"].clock_source == "internal"
        started_ns = time.time_ns()
        rig.transmit("ue0", radio)
        emission = rig["ue0"].emission()
        assert emission.level_db == -30
        assert np.count_nonzero(emission.cycle) <= np.count_nonzero(cycle)
        radio.close()
        radio.close()
        assert rig["ue0"].streams[TX].written < 0.2 * 30.72e6 * (time.time_ns() - started_ns) / 1e9
        assert rig["ue0"].mute
        assert rig["ue0"].paths[TX, 0]["Gain"] == 0


def test_a_cycle_without_silence_is_one_long_burst_that_gets_ended(rig):
    signal = {"sample_rate_hz": 3.84e6, "subcarrier_spacing_hz": 30e3, "subcarriers": 64}
    rig = rig(with_signal(room("b210"), **signal), ue0="b210")
    rig.air.cycle_samples = lambda _: 50_000
    radio = rig.open("ue0")
    radio.transmit(np.full(50_000, 0.5, np.complex128))
    wait_until(lambda: (sent := rig["ue0"].emission()) and all(sent.cycle), "the tone")
    radio.close()
    assert rig["ue0"].mute


def test_lost_bursts_are_reported_and_a_stalled_transmitter_fails(rig, caplog):
    rig = rig(room("b210"), ue0="b210")
    radio = rig.transmit("ue0")
    rig["ue0"].tx_underflows = True
    wait_until(lambda: radio.check() or "late or cut short" in caplog.text, "the warning")
    assert "late or cut short" in lesser_trouble(radio).cause
    rig["ue0"].tx_stalled = True
    with pytest.raises(RadioError, match="takes no samples"):
        wait_until(radio.check, "the stall")


def test_unplugged_it_fails_and_plugged_in_it_opens_again(rig):
    rig = rig(room("b210", mode="free"), ap1="b210", ue0="b210")
    ap, ue = rig.open("ap1"), rig.transmit("ue0")
    for node_id in ("ap1", "ue0"):
        rig[node_id].unplug()
    for use in (ap.check, ue.check, lambda: rig.capture(ap)):
        with pytest.raises(RadioError, match="check its power"):
            use()
    ap.close()
    ue.close()
    with pytest.raises(RadioError, match="no free USRP at serial="):
        rig.open("ap1")
    rig["ap1"].plug()
    wait_until(lambda: rig["ap1"].free, "the radio to be let go")
    assert len(rig.capture(rig.open("ap1")).iq) == 2


def test_without_the_uhd_module_it_says_which_package_has_it(rig, tmp_path):
    rig = rig(room("b210"), ue0="b210")
    command = [sys.executable, "-m", "rfloc", "ue", write_site(rig.site, tmp_path / "site.toml")]
    environment = os.environ | {"SOAPY_SDR_PLUGIN_PATH": str(tmp_path)}
    done = subprocess.run([*command, "--id=ue0"], env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert "no UHD module" in done.stderr
    assert "soapysdr-module-uhd" in done.stderr


def test_a_home_that_uhd_may_not_read_is_named_as_the_cause(rig, monkeypatch):
    def stat(path, **how):  # root may read anything
        if path.is_relative_to("/home/rfloc"):
            raise PermissionError
        return os.stat(path, **how)  # noqa: PTH116

    rig = rig(room(), ue0="b210")
    rig["ue0"].free = False  # UHD then finds nothing, and only logs why
    monkeypatch.setenv("HOME", "/home/rfloc")
    monkeypatch.delenv("XDG_CONFIG_HOME", raising=False)
    monkeypatch.setattr("pathlib.Path.stat", stat)
    assert "may not look into /home/rfloc/.config; set HOME" in refusal(rig.open, "ue0")
