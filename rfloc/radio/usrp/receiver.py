"""Timed captures from a USRP. A snapshot is whole and contiguous, or it is dropped."""

import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from rfloc.base.units import NS_PER_S, ComplexArray
from rfloc.radio.protocol import CaptureLostError, RadioError
from rfloc.radio.recovery import Losses
from rfloc.radio.throughput import SETTLE_S, queued_captures
from rfloc.radio.usrp.timebase import MS, Timebase
from rfloc.radio.usrp.unit import Unit
from rfloc.waveform.schedule import MAX_SNAPSHOT_SAMPLES

COMMAND_AHEAD_NS = 100 * MS  # until then we sleep, where a signal can reach us
LEAD_NS = 20 * MS  # for the first command of a series, on a host that is busy
DELIVERY_NS = 500 * MS  # to wait for samples, once they are due
# The N, X and E series report a late command or an overflow only when a read times out.
READ_US = 20_000
WORD = 8  # samples that an X4xx may move in one clock cycle; it rounds a capture to them
MOST_DRAINED = 1000
ROUNDING_NS = 1  # timestamps are whole nanoseconds
FIRST_STAMP_NS = 100_000  # from the time asked for: filters may move it, but only this little
LINK_REMEDY = "check its cable, give it a USB 3 port or 10 GbE links of its own, and lower the load"


class _Command(NamedTuple):
    """A snapshot's first sample and length; and those of the capture that holds it."""

    counter: int
    samples: int
    first: int
    length: int


class Receiver:
    def __init__(self, unit: Unit, timebase: Timebase) -> None:
        self._unit, self._soapy, self._timebase = unit, unit.soapy, timebase
        self._losses = Losses(unit.tuning.name)
        self._queue: deque[_Command] = deque()  # those that the radio has, and we have yet to read
        self.stream = unit.device.setupStream(
            unit.direction("rx"), unit.soapy.SOAPY_SDR_CF32, list(unit.tuning.rx)
        )

    def read(self, samples: int, counter: int) -> ComplexArray:
        """Samples of shape (antenna, sample), from that value of the sample counter."""
        if self._queue:
            self._drain()
        ahead_ns = self._timebase.radio_ns(counter) - self._timebase.now_ns()
        time.sleep(max(ahead_ns - COMMAND_AHEAD_NS, 0) / NS_PER_S)
        self._command(samples, counter)
        return self._collect()

    def read_next(self, samples: int, period_ns: int) -> tuple[ComplexArray, int]:
        """The next of a series, and its counter. The radio is kept supplied with commands."""
        timebase, queue = self._timebase, self._queue
        while len(queue) < queued_captures(period_ns):
            last_ns = timebase.radio_ns(queue[-1].counter) if queue else 0
            after_ns = max(last_ns + period_ns // 2, timebase.now_ns() + LEAD_NS)
            self._command(samples, timebase.counter_after(after_ns, period_ns))
        counter = queue[0].counter
        return self._collect(), counter

    def _command(self, samples: int, counter: int) -> None:
        first = (counter - self._timebase.samples(round(SETTLE_S * NS_PER_S))) // WORD * WORD
        count = -((first - counter - samples) // WORD) * WORD
        # UHD starts several channels only at a stated time.
        flags = self._soapy.SOAPY_SDR_HAS_TIME | self._soapy.SOAPY_SDR_END_BURST
        command = _Command(counter, samples, first, count)
        self._unit.device.activateStream(self.stream, flags, self._start_ns(command), count)
        self._queue.append(command)

    def _collect(self) -> ComplexArray:
        counter, samples, first, count = command = self._queue.popleft()
        iq = self._buffer(count)
        try:
            self._fill(iq, self._start_ns(command))
        except RadioError:
            self._drain()
            raise
        self._losses.clear()
        return iq[:, counter - first :][:, :samples].copy()

    def _start_ns(self, command: _Command) -> int:
        return self._timebase.radio_ns(command.first)

    def _buffer(self, count: int) -> ComplexArray:
        """The binding takes bare addresses: rows must be contiguous complex64, and long enough."""
        return np.empty((len(self._unit.tuning.rx), count), np.complex64)

    def _fill(self, iq: ComplexArray, start_ns: int) -> None:
        filled, first_ns = 0, start_ns
        while filled < iq.shape[1]:
            chunk = self._next_chunk(iq[:, filled:], start_ns)
            if not filled:
                first_ns = chunk.timeNs
                if self._queue and first_ns > self._start_ns(self._queue[0]) - FIRST_STAMP_NS:
                    raise self._explain(self._soapy.SOAPY_SDR_STREAM_ERROR)  # it went on without
            if (
                not chunk.flags & self._soapy.SOAPY_SDR_HAS_TIME
                or abs(first_ns - start_ns) > FIRST_STAMP_NS
                or abs(chunk.timeNs - first_ns - self._timebase.radio_ns(filled)) > ROUNDING_NS
            ):
                raise self._losses.add("the USRP's timestamps show a gap", LINK_REMEDY)
            filled += chunk.ret
            if chunk.flags & self._soapy.SOAPY_SDR_END_BURST and filled < iq.shape[1]:
                raise self._losses.add("the USRP ended a capture early", LINK_REMEDY)

    def _next_chunk(self, iq: ComplexArray, start_ns: int) -> Any:
        deadline_ns = max(start_ns, self._timebase.now_ns()) + DELIVERY_NS
        while True:
            overdue = self._timebase.now_ns() > deadline_ns
            if (chunk := self._read_into(iq)).ret > 0:
                return chunk
            if overdue or chunk.ret not in (0, self._soapy.SOAPY_SDR_TIMEOUT):
                raise self._explain(chunk.ret)

    def _read_into(self, iq: ComplexArray) -> Any:
        return self._unit.device.readStream(self.stream, list(iq), iq.shape[1], 0, READ_US)

    def _explain(self, code: int) -> RadioError:
        soapy = self._soapy
        if code == soapy.SOAPY_SDR_STREAM_ERROR:  # the host's fault, so reopening would not help
            return CaptureLostError(
                f"{self._unit.tuning.name}: the capture command reached the USRP late; "
                "lower clock.epoch_rate_hz, or the host's load"
            )
        causes = {
            soapy.SOAPY_SDR_OVERFLOW: "the USRP overflowed",
            soapy.SOAPY_SDR_CORRUPTION: "the USRP sent a bad or misaligned packet",
        }
        return self._losses.add(causes.get(code, "the USRP sent no samples"), LINK_REMEDY)

    def _drain(self) -> None:
        """Discard the rest of a failed capture, those after it, and each channel's errors.

        A stop clears the commands of the N and X series, but on a B2xx it waits behind them.
        """
        self._unit.device.deactivateStream(self.stream)
        end = max((each.first + each.length for each in self._queue), default=0)
        self._queue.clear()
        time.sleep(max(self._timebase.radio_ns(end) - self._timebase.now_ns(), 0) / NS_PER_S)
        scratch = self._buffer(MAX_SNAPSHOT_SAMPLES)
        for _ in range(MOST_DRAINED):
            if self._read_into(scratch).ret == self._soapy.SOAPY_SDR_TIMEOUT:
                return
