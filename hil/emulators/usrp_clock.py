"""An emulated USRP's time. True time is that of the PPS source: its edges are whole seconds."""

import random
import time

from hil.emulators.air import NS_PER_S


class Clock:
    """Attributes:
    pps_connected, reference_connected: The two cables.
    external_pps: Whether it listens to the cable, or to a PPS of its own.
    """

    def __init__(self, pps_phase_ns):
        """The edges come this long after the host's whole seconds."""
        self._phase_ns, self._random = pps_phase_ns, random.Random(0)
        self.pps_connected = self.reference_connected = True
        self.reset()

    def reset(self):
        self.external_pps = False
        self._seen_ns, self._latched_ns, self._pending_ns = self.true_ns(), 0, None
        self._ahead_ns = -self._seen_ns

    def true_ns(self, host_ns=None):
        return (host_ns or time.time_ns()) - self._phase_ns

    def ahead_ns(self):
        """How far the radio's time is ahead of the true one."""
        now_ns, own_ns = self.true_ns(), 0 if self.external_pps else 123_456_789
        first, last = ((ns - own_ns) // NS_PER_S for ns in (self._seen_ns, now_ns))
        if last > first and (self.pps_connected or not self.external_pps):
            if self._pending_ns is not None:
                self._ahead_ns = self._pending_ns - ((first + 1) * NS_PER_S + own_ns)
            self._latched_ns, self._pending_ns = last * NS_PER_S + own_ns + self._ahead_ns, None
        self._seen_ns = now_ns
        return self._ahead_ns

    def now_ns(self):
        return self.ahead_ns() + self.true_ns()

    def last_edge_ns(self):
        self.ahead_ns()
        return self._latched_ns

    def set_now(self, ns):
        self.jump(ns - self.now_ns())

    def set_at_next_edge(self, ns):
        self.ahead_ns()
        self._pending_ns = ns

    def jump(self, by_ns):
        self._ahead_ns = self.ahead_ns() + by_ns

    def scramble(self):
        self.jump(self._random.randrange(NS_PER_S, 9 * NS_PER_S))
