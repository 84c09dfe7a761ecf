import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.records.status import MIRRORED
from tests.receiver.air import Listening, bursts
from tests.sites import corridor


@pytest.mark.parametrize("pilot", ["nrz", "zadoff-chu"])
@pytest.mark.parametrize("mode", ["shared", "free"])
def test_swapped_i_and_q_are_named_and_give_no_channel(mode, pilot):
    site = corridor(mode=mode)
    site = replace(site, signal=replace(site.signal, pilot=pilot))
    listen = Listening(site)
    for offset_hz in np.linspace(-250e3, 250e3, 15) * (mode == "free"):
        iq = bursts(site, "ue0", 2000, offset_hz)
        assert listen(1j * iq.conj()) == ({}, MIRRORED, False)
    mended = listen(iq)
    assert (list(mended.channels), mended.trouble) == (["ue0"], None)


def test_a_swap_in_the_middle_of_a_run_gives_no_channel_and_is_soon_named():
    site = corridor()
    for offset_hz in (0.0, 60e3, 120e3, -240e3):
        listen, iq = Listening(site), bursts(site, "ue0", 2000, offset_hz)
        listen(iq)
        receptions = [listen(iq.conj()) for _ in range(16)]
        assert not any(each.channels for each in receptions)
        assert receptions[-1].trouble == MIRRORED


def test_one_mirrored_transmitter_is_blamed_and_the_others_are_kept():
    site = corridor()
    iq = bursts(site, "ue0", 2000).conj() + bursts(site, "beacon0", 5000)
    channels, trouble, _ = Listening(site)(iq)
    assert list(channels) == ["beacon0"]
    assert '"ue0" is mirrored' in trouble.cause


def test_the_image_that_every_receiver_has_is_no_mirrored_spectrum():
    site = corridor()
    iq = bursts(site, "ue0", 2000, 30e3, db=30)
    channels, trouble, _ = Listening(site)(iq + 0.05 * iq.conj())
    assert (list(channels), trouble) == (["ue0"], None)


@pytest.mark.parametrize("pilot", ["nrz", "zadoff-chu"])
def test_a_ue_that_is_off_or_faint_beside_a_loud_beacon_is_not_called_mirrored(pilot):
    site = corridor()
    site = replace(site, signal=replace(site.signal, pilot=pilot))
    for offset_hz in np.linspace(-250e3, 250e3, 11):
        beacon = bursts(site, "beacon0", 5000, offset_hz, db=20, flawed=True)
        for ue in (0, bursts(site, "ue0", 2000, offset_hz, db=-30, flawed=True)):
            assert Listening(site)(beacon + ue).trouble is None


def test_a_faint_mirrored_signal_is_named_too():
    site = corridor()
    assert Listening(site, floor_db=10)(bursts(site, "ue0", 2000).conj()).trouble == MIRRORED
