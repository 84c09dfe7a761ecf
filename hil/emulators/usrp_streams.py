"""An emulated USRP's streams, with SoapyUHD's codes."""

import threading
import time
from collections import deque

import numpy as np

from hil.emulators.air import NS_PER_S, REFERENCE_GAIN_DB, Emission

TX, RX = "0", "1"
END_BURST, HAS_TIME = 2, 4
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, TIME_ERROR, UNDERFLOW = -1, -2, -3, -4, -6, -7
SWITCHING = 100  # samples that the front end spoils when a capture starts
COMMAND_NS = 200_000  # for a command to cross the link
COMMANDS = 32  # that an FPGA holds
BYTES_PER_SAMPLE = 4
WORD = 4  # as on an X410, captures are whole words
LONGEST_READ = 6001  # so that a snapshot takes several, at times that are not whole nanoseconds


class _Stream:
    def __init__(self, usrp, channels, paths, rate_hz):
        self._usrp, self.channels, self._paths, self._rate_hz = usrp, channels, paths, rate_hz
        self._numerator, self._denominator = (rate_hz / NS_PER_S).as_integer_ratio()

    def _samples(self, ns):
        return (2 * ns * self._numerator + self._denominator) // (2 * self._denominator)

    def _ns(self, samples):
        return (2 * samples * self._denominator + self._numerator) // (2 * self._numerator)


class RxStream(_Stream):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._replies = deque()  # of (radio time when ready, an error code or [counter, iq, flags])
        self._starts_ns = []  # of the commands that wait in the FPGA

    def command(self, flags, start_ns, count, fault):
        """A fault is "late", "nothing", "overflow", "bad packet", "gap" or "cut short"."""
        now_ns = self._usrp.clock.now_ns()
        if not flags & HAS_TIME:
            if len(self.channels) > 1:
                raise RuntimeError("RuntimeError: stream now on multiple channels will not align")
            start_ns = now_ns
        self._starts_ns = [ns for ns in self._starts_ns if ns > now_ns]
        if len(self._starts_ns) >= COMMANDS:
            raise RuntimeError("the emulator's command queue is full")
        busy_ns = max((ns for ns, _ in self._replies), default=0)
        if fault == "late" or start_ns < max(now_ns + COMMAND_NS * bool(flags & HAS_TIME), busy_ns):
            self._replies += [(0, STREAM_ERROR)] * len(self.channels)  # each channel reports it
            return
        if fault == "nothing":
            return
        first, count = self._samples(start_ns) // WORD * WORD, -(-count // WORD) * WORD
        if count > self._kept_by_link():
            fault = "overflow"
        self._starts_ns.append(start_ns)
        iq = self._hear(first, count)
        iq[:, :SWITCHING] = 1
        chunks = [
            (first + at, iq[:, at : at + LONGEST_READ]) for at in range(0, count, LONGEST_READ)
        ]
        if fault == "gap":  # the count is still right
            chunks[1:] = [(counter + 1, part) for counter, part in chunks[1:]]
        elif fault == "cut short":
            del chunks[-1]
        replies = [[counter, part, HAS_TIME] for counter, part in chunks]
        replies[-1][2] |= END_BURST
        if code := {"overflow": OVERFLOW, "bad packet": CORRUPTION}.get(fault):
            replies[1] = code  # after the good part, and the rest still follows
        if not flags & END_BURST:
            replies.append(STREAM_ERROR)  # it waited for a further command
        self._replies += [(self._ns(first + count), reply) for reply in replies]

    def stop(self):
        """It clears the commands that wait, but on a B210 it only waits behind them."""
        if self._usrp.family != "b200":
            now_ns, self._starts_ns = self._usrp.clock.now_ns(), []
            self._replies = deque(reply for reply in self._replies if reply[0] <= now_ns)

    def _unread(self):
        """The samples that have been captured, and that the host is yet to read."""
        now = self._samples(self._usrp.clock.now_ns())
        chunks = (reply for _, reply in self._replies if not isinstance(reply, int))
        return sum(min(max(now - counter, 0), iq.shape[1]) for counter, iq, _ in chunks)

    def _kept_by_link(self):
        """How long a capture can be before the FPGA's buffer is full."""
        drained = self._usrp.link_bytes_per_s(len(self.channels)) / BYTES_PER_SAMPLE
        behind = 1 - drained / float(self._rate_hz)
        return int(self._usrp.model.rx_fifo / behind) if behind > 0 else 1 << 62

    def read(self, count, deadline_ns):
        room = self._usrp.model.rx_fifo + self._usrp.host_buffer(RX) // len(self.channels)
        if self._unread() > room:
            self._replies = deque([(0, OVERFLOW)])
        if self._usrp.family != "b200":  # later captures overtake the word of a late command
            self._replies = deque(sorted(self._replies, key=lambda each: each == (0, STREAM_ERROR)))
        due_ns = deadline_ns + 1
        if self._replies and isinstance(self._replies[0][1], int) and self._usrp.family != "b200":
            due_ns = deadline_ns  # these models report an error only once a read has timed out
        elif self._replies:
            due_ns = time.time_ns() + self._replies[0][0] - self._usrp.clock.now_ns()
        time.sleep(max(min(due_ns, deadline_ns) - time.time_ns(), 0) / NS_PER_S)
        if due_ns > deadline_ns:
            return TIMEOUT, 0, 0
        _, reply = self._replies.popleft()
        if isinstance(reply, int):
            return reply, 0, 0
        counter, iq, flags = reply
        if iq.shape[1] > count:
            self._replies.appendleft((0, [counter + count, iq[:, count:], flags]))
            iq, flags = iq[:, :count], HAS_TIME
        return iq.shape[1], flags, self._ns(counter), iq.tobytes()

    def _hear(self, counter, count):
        usrp, carrier_hz = self._usrp, self._paths[0]["Frequency"]
        index = counter - self._samples(usrp.clock.ahead_ns())
        iq = usrp.medium.hear(usrp, self.channels, index, count, carrier_hz, float(self._rate_hz))
        gains_db = np.array([[path["Gain"]] for path in self._paths]) - REFERENCE_GAIN_DB
        phases = np.exp(2j * np.pi * usrp.lo_turns[self.channels, np.newaxis])
        parts = (iq * phases * 10 ** (gains_db / 20)).astype(np.complex64).view(np.float32)
        return np.clip(parts, -1, 1).view(np.complex64)


class TxStream(_Stream):
    """Lays what is sent onto one cycle, by its true time, and gives that to the medium."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._ring = np.zeros(self._usrp.medium.cycle_samples(self._usrp), np.complex64)
        self._cycle = self._first = None
        self._lock = threading.Lock()  # or a copy that misses a burst could be kept for ever
        self._next, self._open, self._events = 0, False, deque(maxlen=1000)
        self.written = 0

    def write(self, samples, flags, time_ns, host_ns):
        usrp, clock = self._usrp, self._usrp.clock
        usrp.ever_sent = True
        now = self._samples(clock.true_ns(host_ns))
        index = max(self._next, now)
        if flags & HAS_TIME and not (self._open and self._next >= now):
            index = self._samples(time_ns) - self._samples(clock.ahead_ns())
        self._open = not flags & END_BURST
        if index < max(self._next, now) or usrp.tx_underflows:
            self._events.append(UNDERFLOW if usrp.tx_underflows else TIME_ERROR)
            return
        if not self._open:
            self._events.append(0)  # the burst's acknowledgement
        self._first, self._next = self._first or index, index + samples.size
        self.written += samples.size
        with self._lock:
            self._lay(index % self._ring.size, samples)

    def _lay(self, start, samples):
        while samples.size:
            place = self._ring[start : start + samples.size]
            if place.tobytes() != samples[: place.size].tobytes():
                place[:], self._cycle = samples[: place.size], None
            start, samples = 0, samples[place.size :]

    def take_events(self):
        return [self._events.popleft() for _ in range(len(self._events))]

    @property
    def keyed(self):
        return self._open or self._next > self._samples(self._usrp.clock.true_ns())

    def emission(self):
        """Once a whole cycle has come, and until a second after the last burst."""
        now = self._samples(self._usrp.clock.true_ns() - NS_PER_S)
        if self._first is None or self._next < max(self._first + self._ring.size, now):
            return None
        with self._lock:
            if (cycle := self._cycle) is None:
                cycle = self._cycle = self._ring.copy()
        path, model = self._paths[0], self._usrp.model
        level_db = path["Gain"] - model.highest_gains_db[TX]
        return Emission(cycle, level_db, path["Frequency"], float(self._rate_hz), model.tone_dbm)
