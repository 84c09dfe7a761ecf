"""The USRP sender against a finite queue, on the radio's own clock: no load can change a result."""

import threading
from collections import deque
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from rfloc.radio.tuning import tuning_of
from rfloc.radio.usrp.sender import Sender
from rfloc.radio.usrp.timebase import Timebase
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import schedule_of
from tests.sites import corridor

SITE = corridor("usrp", mode="shared")
RATE_HZ = SITE.signal.sample_rate_hz
PERIOD_NS = schedule_of(SITE, SITE.ue("ue0")).period / RATE_HZ * 1e9
BURSTS = 3000
TIMEOUT, TIME_ERROR = -1, -6
SOAPY = SimpleNamespace(
    SOAPY_SDR_CF32="CF32",
    SOAPY_SDR_END_BURST=2,
    SOAPY_SDR_HAS_TIME=4,
    SOAPY_SDR_TIMEOUT=TIMEOUT,
    SOAPY_SDR_NOT_SUPPORTED=-5,
)


class N310(Timebase):
    """Its transmit queue, and the host's idea of its time, which only calls move on.

    Args:
        error_ns: How far the host's idea is ahead.
        stall_ns: How long the host is held up before every 500th write.
    """

    QUEUE, EVENTS = 65_536, 1000
    WRITE_NS, STATUS_NS = 40_000, 15_000  # on a modest host

    def __init__(self, error_ns, stall_ns):
        super().__init__(SimpleNamespace(device=self), RATE_HZ)
        self._error_ns, self._stall_ns, self._time_ns, self._writes = error_ns, stall_ns, 0, 0
        self._queue, self._events = deque(), deque(maxlen=self.EVENTS)
        self.sent_ns, self.done = [], threading.Event()

    def now_ns(self):
        return self._time_ns + self._error_ns

    def setupStream(self, *_):  # noqa: N802
        return None

    activateStream = setupStream  # noqa: N815

    def writeStream(self, stream, buffers, count, flags, time_ns, timeout_us):  # noqa: N802
        self._writes += 1
        self._time_ns += self._stall_ns * (self._writes % 500 == 0)
        while count + sum(size for _, size in self._queue) > self.QUEUE:
            self._time_ns = max(self._time_ns, self._queue.popleft()[0])
        self._time_ns += self.WRITE_NS
        self._events.append(0 if time_ns > self._time_ns else TIME_ERROR)
        if time_ns > self._time_ns and not self.done.is_set():
            self._queue.append((time_ns + self.radio_ns(count), count))
            self.sent_ns.append(time_ns)
            if time_ns > self.sent_ns[0] + (BURSTS - 1.5) * PERIOD_NS:
                self.done.set()
        return SimpleNamespace(ret=count)

    def readStreamStatus(self, *_):  # noqa: N802
        self._time_ns += self.STATUS_NS
        return SimpleNamespace(ret=self._events.popleft() if self._events else TIMEOUT)


def lost_bursts(error_ns=0, stall_ns=0):
    radio = N310(error_ns, stall_ns)
    unit = SimpleNamespace(
        soapy=SOAPY, device=radio, tuning=tuning_of(SITE, "ue0"), faults=nullcontext, direction=len
    )
    sender = Sender(unit, radio)
    sender.start(transmit_cycle(SITE, "ue0"))
    assert radio.done.wait(60)
    sender.stop()
    return round((radio.sent_ns[-1] - radio.sent_ns[0]) / PERIOD_NS) + 1 - len(radio.sent_ns)


@pytest.mark.parametrize("error_ns", [-900_000, 0, 900_000])
def test_a_queue_of_little_over_a_millisecond_loses_no_burst(error_ns):
    assert lost_bursts(error_ns) == 0


def test_a_hiccup_that_the_queue_covers_loses_none():
    assert lost_bursts(stall_ns=900_000) == 0


def test_a_longer_stall_loses_little_more_than_it_lasts():
    stalls, each = BURSTS // 500, 10e6 / PERIOD_NS
    assert 0.5 * stalls * each < lost_bursts(stall_ns=10_000_000) <= stalls * each
