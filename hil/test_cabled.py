"""The cabled loopback: a radio hears itself. Run this first on a real one.

Join the first transmitter to the first receiver (TX/RX to RX2 on a USRP) through 30 dB of
attenuation. The transmitter runs 30 dB below its highest gain.
"""

import time
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.signal import correlate, find_peaks

from hil.emulators.air import Cable
from hil.emulators.pluto import Pluto
from hil.emulators.usrp import Usrp
from hil.rig import capture, wait_until_sent
from rfloc.radio.open import open_hardware
from rfloc.radio.protocol import describe
from rfloc.radio.tuning import tuning_of
from rfloc.site.schema import Site
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.schedule import schedule_of
from tests.radio.common import with_radio, with_signal
from tests.sites import corridor

SAMPLES = 1 << 16
RX_GAIN_DB = 30.0
NARROW = {"sample_rate_hz": 15.36e6, "subcarriers": 100}  # which a stock Pluto passes
HEARD = 0.6  # of a perfect match: half a sample's delay leaves 0.77, and noise reaches 0.25
START_S = 0.3  # a USRP queues its first burst this far ahead at most


@dataclass
class Loop:
    site: Site
    emulator: Pluto | Usrp | None

    def open(self):
        return closing(open_hardware(replace(tuning_of(self.site, "ue0"), rx=(0,))))

    def transmit(self, radio):
        cycle = transmit_cycle(self.site, "ue0")
        radio.transmit(cycle)
        if self.emulator:
            wait_until_sent(self.emulator, cycle)
        else:
            time.sleep(START_S)

    def bursts(self, snapshot):
        """Where the two pilot symbols are, by plain normalised correlation."""
        numerology = Numerology(self.site.signal)
        pilots = transmit_cycle(self.site, "ue0")[: numerology.symbol_starts[1] + numerology.symbol]
        iq = snapshot.iq[0].astype(complex) - snapshot.iq[0].mean()
        energy = correlate(abs(iq) ** 2, np.ones(pilots.size), "valid").clip(1e-9)
        match = abs(correlate(iq, pilots, "valid")) / np.sqrt(energy) / np.linalg.norm(pilots)
        peaks = find_peaks(match, height=HEARD, distance=numerology.burst)[0]
        # At either end, one symbol of a cut burst can pass for both.
        return peaks[(peaks > numerology.burst) & (peaks < match.size - numerology.burst)]


@pytest.fixture
def cabled(request):
    driver, address = request.param
    site = with_signal(corridor(), carrier_hz=request.config.getoption("carrier_hz"), **NARROW)
    emulator = None
    if address is None:
        request.getfixturevalue({"pluto": "libiio", "usrp": "soapy_uhd"}[driver])
        cable = Cable(schedule_of(site, site.ue("ue0")).cycle)
        emulator = Pluto(cable, "ue0", "stock") if driver == "pluto" else Usrp(cable, "ue0")
        address = emulator.address
    site = with_radio(site, "ue0", driver=driver, address=address, rx_gain_db=RX_GAIN_DB)
    yield Loop(site, emulator)
    if emulator:
        emulator.close()


def test_it_says_what_it_is_and_is_silent_when_opened(cabled):
    with cabled.open() as radio:
        snapshot = capture(radio, SAMPLES)
        radio.check()
        assert describe(radio)["model"]
    assert (snapshot.iq.shape, snapshot.iq.dtype) == ((1, SAMPLES), np.complex64)
    assert snapshot.iq.std() > 0, "a live receiver has noise"
    assert not cabled.bursts(snapshot).size


def test_the_pilot_comes_back_contiguous_and_unclipped(cabled):
    with cabled.open() as radio:
        cabled.transmit(radio)
        snapshot = capture(radio, SAMPLES)
        radio.check()
    bursts = cabled.bursts(snapshot)
    assert bursts.size >= 2, "check the cable and the attenuator"
    period = schedule_of(cabled.site, cabled.site.ue("ue0")).period
    assert abs(np.diff(bursts) - period).max() <= 1, "samples were lost within a snapshot"
    assert 0.003 < abs(snapshot.iq.view(np.float32)).max() < 0.9, "check the attenuation"


def test_snapshots_are_fresh_and_it_starts_again_after_stopping(cabled):
    for _ in range(2):
        with cabled.open() as radio:
            assert not cabled.bursts(capture(radio, SAMPLES)).size
            cabled.transmit(radio)
            assert cabled.bursts(capture(radio, SAMPLES)).size
