"""How well real USRPs' carriers stay together. Run this before you build a coherent site.

Give all of them one 10 MHz and PPS. Join the first one's TX/RX through 30 dB and a splitter to
each one's RX2, its own too.
"""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.signal import correlate

from hil.emulators.air import Splitter
from hil.emulators.usrp import Usrp
from hil.rig import series, wait_until_sent
from hil.test_cabled import HEARD, NARROW, RX_GAIN_DB, START_S
from rfloc.deployment.doctor.coherence import GOOD_DEG, LOCKED_DEG
from rfloc.radio.open import open_hardware
from rfloc.radio.tuning import tuning_of
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import schedule_of
from tests.radio.common import with_radio, with_signal
from tests.sites import corridor


@dataclass
class Bench:
    radios: list
    emulators: list
    samples: int
    captures: int

    def spreads_deg(self):
        """The RMS of each other radio's phase against the first one's."""
        with ThreadPoolExecutor(len(self.radios)) as pool:
            taken = pool.map(lambda radio: series(radio, self.samples, self.captures), self.radios)
            first, *others = ({each.counter: each.iq[0] for each in own} for own in taken)
        return [_spread_deg([(own[at], first[at]) for at in own if at in first]) for own in others]


def _spread_deg(pairs):
    assert len(pairs) >= 8, "the radios seldom captured together: check their PPS"
    pairs = [(one - one.mean(), other - other.mean()) for one, other in pairs]
    # PPS leaves up to 100 ns between units, so each capture is compared at the first one's lag.
    lag = abs(correlate(*pairs[0])).argmax() - (pairs[0][0].size - 1)
    norm = np.linalg.norm
    matches = np.array([np.vdot(np.roll(b, lag), a) / norm(a) / norm(b) for a, b in pairs])
    assert np.median(abs(matches)) > HEARD, "check the splitter and its cables"
    return math.degrees(np.sqrt(np.mean(np.angle(matches * matches.sum().conj()) ** 2)))


@pytest.fixture
def split(request):
    site = corridor("b210", mode="shared", antennas=1)
    site = with_signal(site, carrier_hz=request.config.getoption("carrier_hz"), **NARROW)
    schedule, addresses = schedule_of(site, site.ue("ue0")), request.config.getoption("splitter")
    with ExitStack() as stack:
        emulators = []
        if not addresses:
            request.getfixturevalue("soapy_uhd")
            splitter = Splitter(schedule.cycle)
            emulators = [stack.enter_context(closing(Usrp(splitter, ""))) for _ in range(3)]

        def opened(address):
            own = with_radio(site, "ue0", driver="usrp", address=address, rx_gain_db=RX_GAIN_DB)
            tuning = replace(tuning_of(own, "ue0"), rx=(0,), tx=(0,) * (address == every[0]))
            return stack.enter_context(closing(open_hardware(tuning)))

        every = addresses or [each.address for each in emulators]
        with ThreadPoolExecutor(len(every)) as pool:
            radios = list(pool.map(opened, every))
        radios[0].transmit(cycle := transmit_cycle(site, "ue0"))
        wait_until_sent(emulators[0], cycle) if emulators else time.sleep(START_S)
        yield Bench(radios, emulators, 2 * schedule.period, 50 if emulators else 1000)


def test_the_carriers_stay_together(split, capsys):
    spreads_deg = split.spreads_deg()
    for radio in split.radios:
        radio.check()
    if not split.emulators:
        with capsys.disabled():
            print(f"\nRMS degrees against the first radio: {np.round(spreads_deg, 1)}")
    assert max(spreads_deg) < GOOD_DEG

    if split.emulators:  # and the measure tells of one that does not
        split.emulators[2].clock.reference_connected = False
        locked_deg, astray_deg = split.spreads_deg()
        assert locked_deg < GOOD_DEG < LOCKED_DEG < astray_deg
