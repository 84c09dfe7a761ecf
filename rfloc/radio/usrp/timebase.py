"""A USRP's time: set from PPS, watched, and related to the host's clock. Always an integer.

Each host calls a PPS edge by the Unix second nearest to it, so hosts that agree within
milliseconds give their radios one time without talking. The edge need not be on the second.

All radios must be one model at one master clock rate: a B210's 30.72 MS/s is 0.024 S/s fast, and
the sample counter runs from 1970.
"""

import time
from collections.abc import Callable
from fractions import Fraction

from rfloc.base.units import NS_PER_S
from rfloc.radio.usrp.settings import paths_of, reference_of
from rfloc.radio.usrp.unit import Unit

MS = 1_000_000
LOCK_WAIT_S = 3.0
EDGE_WAIT_S = 1.5
PPS_OVERDUE_NS = 1500 * MS
PPS_SLACK_NS = 1000  # the edge is latched by another clock; a lost reference drifts by more
LATEST_SET_NS = 700 * MS  # after an edge: any later, and the command may miss the next one
HALF_SECOND_NS = 480 * MS  # any further from the host's second, and hosts may round both ways
GRID_NS = 10 * MS  # well over the hosts' clock error, so that they pick the same start
QUICK_READ_NS = 2 * MS


class Timebase:
    """Converts between Unix time, radio time and the sample counter."""

    def __init__(self, unit: Unit, rate_hz: float) -> None:
        self._unit, self._device = unit, unit.device
        # The radio's own rate and not the site's: they differ by millions of samples since 1970.
        self._samples_per_ns = Fraction(rate_hz) / NS_PER_S
        self._ahead_of_unix_ns = self._ahead_of_monotonic_ns = 0

    def set(self) -> None:
        """Do this last: a B2xx rewrites its time when its clock rate or its streams change."""
        self.wait_for_locks()
        if self._unit.tuning.timed:
            self._set_on_pps()
        else:
            self._device.setHardwareTime(time.time_ns(), "")
        self.check()

    def wait_for_locks(self) -> None:
        _wait_until(lambda: self._unlocked() is None, LOCK_WAIT_S)
        self._check_locks()

    def check(self) -> None:
        self._check_locks()
        self.measure()
        if not self._unit.tuning.timed:
            return
        edge_ns = self._last_edge_ns()
        if not 0 <= self._device.getHardwareTime("") - edge_ns < PPS_OVERDUE_NS:
            raise self._no_pps()
        if abs(slip_ns := edge_ns - _nearest(edge_ns, NS_PER_S)) > PPS_SLACK_NS:
            raise self._unit.fault(
                f"the USRP's time is {slip_ns} ns off its PPS",
                "take 10 MHz and PPS from one source, and check both cables",
            )
        if abs(self._ahead_of_unix_ns) > HALF_SECOND_NS:
            raise self._unit.fault(
                f"the PPS is {abs(self._ahead_of_unix_ns) / NS_PER_S:.3f} s from this host's "
                "second, so hosts may number it differently",
                "check the host's clock, and restart the PPS source or lock it to GPS",
            )

    def measure(self) -> None:
        """Compare the radio's time with the host's, by a read that was not held up."""
        readings = []
        for _ in range(5):
            before_ns, radio_ns = time.time_ns(), self._device.getHardwareTime("")
            took_ns = time.time_ns() - before_ns
            readings.append((abs(took_ns), radio_ns - before_ns - took_ns // 2))
            if abs(took_ns) < QUICK_READ_NS:
                break
        self._ahead_of_unix_ns = min(readings)[1]
        self._ahead_of_monotonic_ns = self._ahead_of_unix_ns + time.time_ns() - time.monotonic_ns()

    def now_ns(self) -> int:
        """The radio's time, without asking it."""
        return time.monotonic_ns() + self._ahead_of_monotonic_ns

    def counter_at(self, unix_ns: int) -> int:
        """The sample at a Unix time. Radios on one PPS pick the same, within their hosts' error."""
        ahead_ns = self._ahead_of_unix_ns
        if self._unit.tuning.timed:
            ahead_ns = _nearest(ahead_ns, GRID_NS)
        return self.samples(unix_ns + ahead_ns)

    def counter_after(self, radio_ns: int, period_ns: int) -> int:
        """The sample at the next multiple of a period. Radios on one PPS pick the same, always."""
        ahead_ns = 0 if self._unit.tuning.timed else self._ahead_of_unix_ns
        return self.samples(((radio_ns - ahead_ns) // period_ns + 1) * period_ns + ahead_ns)

    def unix_ns(self, radio_ns: int) -> int:
        return radio_ns - self._ahead_of_unix_ns

    def samples(self, radio_ns: int) -> int:
        return round(radio_ns * self._samples_per_ns)

    def radio_ns(self, samples: int) -> int:
        ratio = self._samples_per_ns  # in plain integers, as this runs for every burst
        return (2 * samples * ratio.denominator + ratio.numerator) // (2 * ratio.numerator)

    def _set_on_pps(self) -> None:
        for _ in range(3):
            edge_ns = self._next_edge_ns()
            self.measure()
            second_ns = _nearest(self.unix_ns(edge_ns), NS_PER_S)
            self._device.setHardwareTime(second_ns + NS_PER_S, "PPS")
            if self.now_ns() - edge_ns < LATEST_SET_NS:
                break
        self._next_edge_ns()

    def _next_edge_ns(self) -> int:
        last_ns = self._last_edge_ns()
        if not _wait_until(lambda: self._last_edge_ns() != last_ns, EDGE_WAIT_S):
            raise self._no_pps()
        return self._last_edge_ns()

    def _last_edge_ns(self) -> int:
        return int(self._device.getHardwareTime("PPS"))

    def _no_pps(self) -> Exception:
        return self._unit.fault("the USRP sees no PPS", "check the cable to its PPS input")

    def _check_locks(self) -> None:
        if unlocked := self._unlocked():
            raise self._unit.fault(*unlocked)

    def _unlocked(self) -> tuple[str, str] | None:
        """The cause and remedy, if a lock is missing."""
        unit, reference = self._unit, reference_of(self._unit.tuning)
        if reference == "gpsdo" and self._is_off("gps_locked"):
            return "the USRP's GPS has no lock", "give its antenna a view of the sky, and wait"
        if reference != "internal" and self._is_off("ref_locked"):
            return "the USRP is not locked to 10 MHz", "check the cable to its REF input"
        for direction, channel in paths_of(unit.tuning):
            if self._is_off("lo_locked", unit.direction(direction), channel):
                return (
                    f"the LO of {direction.upper()} channel {channel} is not locked",
                    "check the reference, and power-cycle the USRP",
                )
        return None

    def _is_off(self, sensor: str, *path: int) -> bool:
        """Sensors read as text, and to Python "false" is true."""
        device = self._device
        return sensor in device.listSensors(*path) and device.readSensor(*path, sensor) != "true"


def _nearest(value_ns: int, step_ns: int) -> int:
    return (value_ns + step_ns // 2) // step_ns * step_ns


def _wait_until(condition: Callable[[], bool], longest_s: float) -> bool:
    deadline_s = time.monotonic() + longest_s
    while True:
        late = time.monotonic() > deadline_s
        if (met := condition()) or late:
            return met
        time.sleep(0.02)
