"""The Pluto driver, through the real pyadi-iio and libiio, against an emulated unit."""

import errno
import socket
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from bench.cluster import wait_until, write_site
from hil.emulators.pluto import ADC, DAC, PHY, RX_LO, TX_LO
from hil.emulators.pluto_buffers import TxBuffer
from hil.rig import room
from rfloc.pipeline.ap import ApPipeline
from rfloc.radio.libiio import load_iio
from rfloc.radio.open import open_radio
from rfloc.radio.protocol import CaptureLostError, RadioBusyError, RadioError, describe
from rfloc.waveform.burst import transmit_cycle
from tests.radio.common import follow, refusal, with_radio, with_signal
from tests.radio.host import Host

WIDE = {"sample_rate_hz": 61.44e6, "subcarriers": 400}


class Ramp:
    """A medium with known samples, and other ones on each channel."""

    def hear(self, radio, channels, index, samples, *_):
        return np.array([np.linspace(-1.5, 1.5, samples) + 0.25j * (1 + n) for n in channels])


@pytest.mark.parametrize("channels", [(0, 1), (1, 0), (1,)])
def test_full_scale_is_one_and_antennas_come_in_the_order_given(rig, channels):
    rig = rig(room(antennas=len(channels)), ap1="two-channel")
    rig.set("ap1", channels=channels, rx_gain_db=40.0)
    rig["ap1"].medium = Ramp()
    iq = rig.open("ap1").capture(1000, 0).iq
    assert iq.dtype == np.complex64
    assert iq.flags.c_contiguous
    assert abs(iq.real - np.linspace(-1.5, 1.5, 1000).clip(-1, 1)).max() <= 1 / 2048
    assert iq.imag.mean(axis=1).tolist() == [0.25 * (1 + n) for n in channels]


def test_each_snapshot_is_taken_when_asked_for_at_any_size(rig):
    rig = rig(room(antennas=1), ap1="wide")
    radio, opened_ns = rig.open("ap1"), time.time_ns()
    taken = []
    hear = rig.air.hear
    rig.air.hear = lambda *arguments: taken.append(time.time_ns()) or hear(*arguments)
    for samples in (4096, 4096, 1001, 8192):
        at_ns = time.time_ns() + 20_000_000
        snapshot = radio.capture(samples, at_ns)
        assert snapshot.iq.shape == (1, samples)
        assert at_ns <= snapshot.time_ns <= taken[-1]
        assert snapshot.counter is None
        assert 0 < snapshot.opened_ns <= opened_ns
    quiet = abs(radio.capture(1 << 15, 0).iq).max()
    rig.pretend("ue0")
    assert abs(radio.capture(1 << 15, 0).iq).max() > 3 * quiet


def test_too_much_gain_gives_the_clipping_warning(rig):
    rig = rig(room(), ap1="two-channel")
    rig.air.world.place("ue0", (10.0, 2.0, 2.5))
    rig.pretend("ue0")
    pipeline, troubles = ApPipeline(rig.site, "ap1"), []
    for gain_db in (40.0, 62.0):
        rig.set("ap1", rx_gain_db=gain_db)
        with closing(rig.open("ap1")) as radio:
            troubles.append(pipeline.process(rig.capture(radio)).trouble)
    assert troubles[0] is None
    assert "clipping" in troubles[1].cause


def test_it_undoes_whatever_another_program_left(rig):
    rig = rig(room(), ap1="two-channel")
    state = rig["ap1"].attributes
    state[PHY, ""]["ensm_mode"] = "sleep"
    state[PHY, "DEBUG"]["loopback"] = "1"
    state[PHY, RX_LO]["powerdown"] = state[PHY, TX_LO]["powerdown"] = "1"
    state[ADC, "INPUT voltage0"]["sampling_frequency"] = "3840000"
    state[DAC, "OUTPUT altvoltage5"]["scale"] = "0.9"
    radio = rig.open("ap1")
    carrier_hz, rate_hz, gains_db = rig["ap1"].receiver()
    assert (carrier_hz, rate_hz) == pytest.approx((5.8e9, 30.72e6), abs=3)
    assert gains_db.tolist() == [42, 42]
    for channel in ("INPUT voltage0", "INPUT voltage1"):
        assert state[PHY, channel]["gain_control_mode"] == "manual"
        assert state[PHY, channel]["quadrature_tracking_en"] == "0"
        assert state[PHY, channel]["bb_dc_offset_tracking_en"] == "1"
    assert rig["ap1"].mute
    facts = describe(radio)
    assert facts["serial"] == "serial-of-two-channel"
    assert facts["pyadi-iio"] == load_iio()[0].__version__


@pytest.mark.parametrize(
    "name",
    ["frequency", "gain_control_mode", "hardwaregain", "rf_bandwidth", "quadrature_tracking_en"],
)
def test_a_setting_that_does_not_take_is_noticed(rig, name):
    rig = rig(room(), ap1="two-channel")
    rig["ap1"].ignored.add(name)
    assert f"was given {name} = " in refusal(rig.open, "ap1")
    wait_until(lambda: not rig["ap1"].connections, "the connection to close")


@pytest.mark.parametrize(
    ("model", "channel"), [("wide", 0), ("two-channel", 0), ("two-channel", 1)]
)
def test_it_sends_the_cycle_to_twelve_bits_at_low_gain_and_starts_again(rig, model, channel):
    rig = rig(room(), ue0=model)
    rig.set("ue0", channels=(channel,))
    for _ in range(2):
        radio = rig.open("ue0")
        assert rig["ue0"].mute
        rig.transmit("ue0", radio)
        radio.check()
        emission = rig["ue0"].emission()
        assert emission.error(transmit_cycle(rig.site, "ue0")) <= 0.55 / 2048
        assert emission.level_db == -30
        assert rig["ue0"].buffers[DAC].channel == channel
        assert emission.reaches(5.8e9, 30.72e6)
        radio.close()
        radio.close()
        assert rig["ue0"].mute
        assert not rig["ue0"].buffers


@pytest.mark.parametrize(
    ("node", "model", "signal", "radio", "cause", "remedy"),
    [
        ("ue0", "stock", {"carrier_hz": 2.45e9}, {}, "passes 20 MHz", "subcarriers = 166"),
        (
            "ue0",
            "stock",
            {"subcarriers": 100},
            {},
            "325 to 3800 MHz, not to 5800",
            "carrier_hz = 3800e6",
        ),
        ("ap1", "wide", {}, {}, "has 1 channel", "antennas = 1"),
        ("ap1", "two-channel", WIDE, {}, "30.72 MS/s at most", "subcarriers = 200"),
        ("ue0", "two-channel", WIDE, {}, "30.72 MS/s at most", "boot-variables.sh"),
        ("ap1", "two-channel", {}, {"rx_gain_db": 70.0}, "-10 to 62 dB", "rx_gain_db = 62"),
    ],
)
def test_the_impossible_is_refused_with_a_setting_that_works(
    rig, node, model, signal, radio, cause, remedy
):
    rig = rig(with_signal(room(), **signal), **{node: model})
    rig.set(node, **radio)
    message = refusal(rig.open, node)
    assert cause in message
    assert remedy in message
    assert not rig[node].ever_sent
    rig.site = follow(rig.site, message)
    rig.open(node).check()


def test_a_unit_that_advertises_more_than_it_gives_is_refused_alike(rig):
    rig = rig(with_signal(room(), **WIDE), ap1="fmcomms2")
    rig["ap1"].highest_rate_hz = 30.72e6
    assert "sample_rate_hz = 30.72e6" in refusal(rig.open, "ap1")
    assert rig["ap1"].mute


def test_an_fmcomms2_runs_two_channels_at_the_full_rate(rig):
    rig = rig(with_signal(room(), **WIDE), ap1="fmcomms2")
    assert len(rig.capture(rig.open("ap1")).iq) == 2
    assert rig["ap1"].rate_hz(ADC) == pytest.approx(61.44e6)


def test_another_kind_of_device_is_refused(rig):
    rig = rig(room(), ap1="two-channel")
    rig["ap1"].attributes = {key: v for key, v in rig["ap1"].attributes.items() if key[0] != ADC}
    assert "has no cf-ad9361-lpc" in refusal(rig.open, "ap1")


def test_an_absent_unit_gives_the_systems_own_cause(rig):
    rig = rig(room(), ap1="two-channel")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        rig.set("ap1", address=f"ip:127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(RadioError, match=r'ap "ap1".*Connection refused.*check its power'):
            rig.open("ap1")


def test_a_unit_in_use_is_left_alone(rig):
    rig = rig(room(), ue0="wide")
    rig.transmit("ue0")
    writes = rig["ue0"].writes
    with pytest.raises(RadioBusyError, match="in use"):
        rig.open("ue0")
    assert rig["ue0"].writes == writes
    assert rig["ue0"].emission()


def test_short_buffers_are_dropped_until_they_count_as_a_stall(rig):
    rig = rig(room(), ap1="two-channel")
    radio = rig.open("ap1")
    for short_reads in (4, 4, 5):
        assert radio.capture(4096, 0).iq.shape == (2, 4096)
        rig["ap1"].short_reads = short_reads
        for _ in range(4):
            with pytest.raises(CaptureLostError, match="2048 of 4096"):
                radio.capture(4096, 0)
    with pytest.raises(RadioError, match="5 times in a row") as caught:
        radio.capture(4096, 0)
    assert not isinstance(caught.value, CaptureLostError)


def test_unplugged_it_fails_and_plugged_in_it_is_a_new_power_up(rig):
    rig = rig(room(), ap1="two-channel")
    with closing(rig.open("ap1")) as radio:
        before = rig.capture(radio)
        rig["ap1"].unplug()
        for use in (radio.check, lambda: rig.capture(radio), lambda: rig.open("ap1")):
            with pytest.raises(RadioError, match="does not answer"):
                use()
    rig["ap1"].plug()
    assert rig.capture(rig.open("ap1")).opened_ns > before.opened_ns


def test_a_stalled_unit_times_out(rig):
    rig = rig(room(), ap1="two-channel")
    radio = rig.open("ap1")
    rig["ap1"].running.clear()
    with pytest.raises(RadioError, match="does not answer"):
        radio.check()
    rig["ap1"].running.set()


def test_a_retune_by_another_program_is_noticed(rig):
    rig = rig(room(), ap1="two-channel")
    radio = rig.open("ap1")
    rig["ap1"].write(PHY, RX_LO, "frequency", "2400000000")
    with pytest.raises(RadioError, match="changed the Pluto's frequency"):
        radio.check()


def test_a_mute_that_is_only_half_done_is_not_fought(rig):
    rig = rig(room(), ue0="wide")
    radio = rig.transmit("ue0")
    rig["ue0"].write(PHY, "OUTPUT voltage0", "hardwaregain", "-89.75")
    assert "another program muted" in refusal(radio.check)


def test_it_mutes_over_a_new_connection_when_the_old_one_broke(rig):
    rig = rig(room(), ue0="wide")
    radio = rig.transmit("ue0")
    rig["ue0"].drop_connections()
    radio.close()
    assert rig["ue0"].mute


def test_no_buffer_lives_on_in_the_traceback_of_a_failed_upload(rig, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, "")

    monkeypatch.setattr(TxBuffer, "push", fail)
    rig = rig(room(), ue0="wide")
    with closing(rig.open("ue0")) as radio, pytest.raises(RadioError) as caught:
        radio.transmit(np.ones(1024))
    assert "Input/output error" in str(caught.value)
    assert not rig["ue0"].buffers


def test_it_warns_when_it_cannot_mute(rig, caplog):
    rig = rig(room(), ue0="wide")
    radio = rig.transmit("ue0")
    rig["ue0"].unplug()
    radio.close()
    assert "rfloc radio stop" in caplog.text


def test_a_radio_left_open_in_a_reference_cycle_is_muted_and_does_not_crash(rig, tmp_path):
    rig = rig(room(), ue0="wide", ap1="two-channel")
    script = """
import gc, sys
from rfloc.radio.open import open_radio
from rfloc.site.load import load_site
from rfloc.waveform.burst import transmit_cycle
site = load_site(sys.argv[1])
radios = [open_radio(site, "ue0"), open_radio(site, "ap1")]
radios[0].transmit(transmit_cycle(site, "ue0"))
radios[1].capture(4096, 0)
radios.append(radios)
del radios
gc.collect()
"""
    site_file = write_site(rig.site, tmp_path / "site.toml")
    assert subprocess.run([sys.executable, "-c", script, site_file]).returncode == 0
    assert rig["ue0"].ever_sent
    assert rig["ue0"].mute


def test_one_impossible_node_keeps_the_others_off_the_air(rig):
    rig = rig(room(antennas=4), ap1="two-channel", ue0="wide")
    assert refusal(open_radio, rig.site, "ue0").startswith('ap "ap1"')
    assert not rig["ue0"].writes


@pytest.mark.parametrize(("allowed", "words"), [(False, "libiio-utils"), (True, "check its power")])
def test_a_unit_on_usb_that_may_not_be_opened_is_told_from_a_missing_one(
    libiio, tmp_path, monkeypatch, allowed, words
):
    def context(address):
        raise OSError(errno.ENODEV, "No such device")  # libiio's word for both

    Host(tmp_path).write("dev/bus/usb/001", **{"004": ""})
    monkeypatch.setattr("rfloc.radio.wiring.ROOT", tmp_path)
    monkeypatch.setattr(load_iio()[1], "Context", context)
    monkeypatch.setattr("os.access", lambda path, mode: allowed)  # root may open anything
    with pytest.raises(RadioError, match=words):
        open_radio(with_radio(room(), "ue0", driver="pluto", address="usb:1.4.5"), "ue0")
