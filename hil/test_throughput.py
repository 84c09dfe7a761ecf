"""The links and queues of real radios are finite, and so are those of the emulators."""

import time
from contextlib import closing

import numpy as np
import pytest
from msgspec.structs import replace

from hil.emulators.iiod import Bus
from hil.emulators.usrp import TX
from hil.rig import TWO_LINKS, capture, room
from rfloc.radio import throughput
from rfloc.radio.protocol import CaptureLostError
from rfloc.radio.usrp import receiver
from rfloc.waveform.schedule import snapshot_samples
from tests.radio.common import follow, refusal, with_signal

CLOCK = ",master_clock_rate=122.88e6"


def n310(rig, profile, address="", node="ap1", mode="free"):
    made = rig(room(profile, mode=mode), **{node: "n310"})
    made.set(node, address=made[node].address + CLOCK + address)
    return made


def overflows(rig, monkeypatch):
    """Whether a snapshot is lost, had the site not been refused."""
    with monkeypatch.context() as patch:
        patch.setattr(throughput, "_fits", lambda *_: True)
        with closing(rig.open("ap1")) as radio, pytest.raises(CaptureLostError) as caught:
            rig.capture(radio)
    return "overflowed" in str(caught.value)


@pytest.mark.parametrize(
    ("address", "fpga", "words"),
    [
        ("", "XG", "15.7 Gbit/s, and one 10 GbE link carries 9.4"),
        (TWO_LINKS, "HG", "load the FPGA image XG"),
    ],
)
def test_an_n310_that_would_overflow_is_not_opened(rig, monkeypatch, address, fpga, words):
    rig = n310(rig, "usrp", address)
    rig["ap1"].fpga = fpga
    message = refusal(rig.open, "ap1")
    assert words in message
    assert not rig["ap1"].arguments
    assert overflows(rig, monkeypatch)
    rig.site = follow(rig.site, message)
    assert len(rig.capture(rig.open("ap1")).iq) == 4


@pytest.mark.parametrize(("profile", "address"), [("usrp", TWO_LINKS), ("usrp-one-link", "")])
def test_each_n310_profile_fits_its_links(rig, profile, address):
    rig = n310(rig, profile, address)
    assert rig.capture(rig.open("ap1")).iq.shape == (4, snapshot_samples(rig.site))


def test_a_b210_keeps_a_whole_snapshot_for_a_host_that_is_slow_to_read(rig, monkeypatch):
    rig = rig(with_signal(room("b210", mode="free"), capacity=32), ap1="b210")
    radio, fill = rig.open("ap1"), receiver.Receiver._fill
    monkeypatch.setattr(receiver.Receiver, "_fill", lambda *a: time.sleep(0.1) or fill(*a))
    assert rig.capture(radio).iq.shape == (2, snapshot_samples(rig.site))


@pytest.mark.parametrize(("model", "least_ms"), [("b210", 25), ("n310", 1)])
def test_every_burst_gets_through_the_transmit_queue(rig, model, least_ms):
    """tests/radio/test_sender.py counts the losses, on a clock that no load can disturb."""
    profile = {"b210": "b210", "n310": "usrp"}[model]
    rig = rig(room(profile, mode="shared"), ue0=model)
    rig.set("ue0", address=rig["ue0"].address + CLOCK * (model == "n310"))
    rig.transmit("ue0")
    capacity, packet, rate_hz, _ = rig["ue0"].do_tx_queue()
    period = rig.air.cycle_samples(rig["ue0"]) // 64
    bursts = capacity // max(packet, round(47e-6 * rate_hz))  # with their margins
    assert bursts * period / rate_hz > least_ms / 1000
    assert rig["ue0"].streams[TX].written


def test_an_n310_receives_without_quadrature_tracking_unless_the_address_asks_for_it(rig):
    rig = n310(rig, "usrp-one-link")
    rig.open("ap1").close()
    assert not rig["ap1"].tracks_quadrature(0)
    rig.set("ap1", address=rig.site.ap("ap1").radio.address + ",tracking_cals=RX_QEC")
    rig.open("ap1")
    assert rig["ap1"].tracks_quadrature(0)


@pytest.mark.parametrize(
    ("model", "boards", "repeats"),
    [
        ("x310-sbx", ("SBXv4 RX", "UBX RX"), True),
        ("x310-sbx", ("UBX RX", "CBX-120 RX"), False),
        ("x310-sbx", ("TwinRX RX0", "TwinRX RX1"), False),
        ("n310", (), False),
    ],
)
def test_only_some_boards_repeat_their_phases_and_only_they_are_said_to(
    rig, model, boards, repeats
):
    signal = {"carrier_hz": 2.45e9, "sample_rate_hz": 30.72e6, "subcarriers": 200}
    rig = rig(with_signal(room("b210", mode="free"), **signal), ap1=model)
    clock = CLOCK if model == "n310" else ",master_clock_rate=184.32e6"
    rig.set("ap1", address=rig["ap1"].address + clock, channels=(0, 1) if boards else (0, 2))
    rig["ap1"].boards = boards
    turns = []
    for _ in range(2):
        with closing(rig.open("ap1")) as radio:
            turns.append(rig["ap1"].lo_turns.copy())
            assert radio.phases_repeat == repeats
    assert np.array_equal(*turns) == repeats


def test_a_pluto_whose_usb_cannot_keep_up_is_refused_with_a_rate_that_it_can(rig, monkeypatch):
    site = with_signal(room(), capacity=64)
    rig = rig(replace(site, clock=replace(site.clock, epoch_rate_hz=50.0)), ap1="two-channel")
    message = refusal(rig.open, "ap1")
    assert "over USB" in message
    assert not rig["ap1"].writes
    rig.site, samples = follow(rig.site, message), snapshot_samples(site)
    carried = []
    monkeypatch.setattr(Bus, "carry", lambda bus, size: carried.append(size / bus.bytes_per_s))
    capture(rig.open("ap1"), samples)
    assert 1 / 50 < carried[-1] < 0.8 / rig.site.clock.epoch_rate_hz
