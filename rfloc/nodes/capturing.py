"""Take an AP's snapshots from its radio, one for each epoch, and count those that are missed."""

import logging
import time
from collections.abc import Callable

from rfloc.base.units import NS_PER_S
from rfloc.nodes.reopening import CHECK_S
from rfloc.nodes.stop import Stop
from rfloc.pipeline.epochs import Grid
from rfloc.radio.protocol import CaptureLostError, QueueingRadio, Radio
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site
from rfloc.waveform.schedule import snapshot_samples

HAND_OVER_S = 0.5  # the longest wait that is left to the radio, which no stop can cut short

log = logging.getLogger(__name__)


class Capturer:
    """One for each opening of a radio. `count_drop` takes a cause and a count."""

    def __init__(self, site: Site, radio: Radio, count_drop: Callable[[str, int], None]) -> None:
        self._radio, self._count_drop = radio, count_drop
        self._grid, self._samples = Grid(site), snapshot_samples(site)
        self._queueing = radio if self._grid.fast and isinstance(radio, QueueingRadio) else None
        self._last_ns, self._last_s = 0, 0.0  # of the last capture, in Unix and monotonic time
        self._told_of_loss = False

    def take(self, stop: Stop) -> Snapshot | None:
        """None if this one was lost, or the next is more than a second away."""
        try:
            return self._queued(self._queueing) if self._queueing else self._asked_for(stop)
        except CaptureLostError as error:
            if not self._told_of_loss:
                log.warning("%s. Further lost captures are only counted", error)
                self._told_of_loss = True
            self._count_drop("capture-lost", 1)
            return None

    def _queued(self, radio: QueueingRadio) -> Snapshot:
        try:
            snapshot = radio.capture_next(self._samples, self._grid.period_ns)
        except CaptureLostError:
            self._last_ns += self._grid.period_ns * bool(self._last_ns)  # it is counted as lost
            raise
        self._count_skipped(snapshot.time_ns)
        return snapshot

    def _asked_for(self, stop: Stop) -> Snapshot | None:
        now_ns, period_ns = time.time_ns(), self._grid.period_ns
        at_ns = (now_ns // period_ns + 1) * period_ns
        at_ns += period_ns * (at_ns == self._last_ns)  # the radio came back early
        if (ahead_s := (at_ns - now_ns) / NS_PER_S) > HAND_OVER_S:
            stop.wait(min(ahead_s - HAND_OVER_S / 2, CHECK_S))
            return None
        self._count_skipped(at_ns)
        snapshot = self._radio.capture(self._samples, at_ns)
        if self._grid.number(snapshot.time_ns) != at_ns // period_ns:
            off_ms = (snapshot.time_ns - at_ns) / 1e6
            raise CaptureLostError(f"a capture began {off_ms:+.0f} ms from its epoch")
        return snapshot

    def _count_skipped(self, at_ns: int) -> None:
        """By the monotonic clock, since a step of the host's skips epochs but no work."""
        at_s = time.monotonic() + (at_ns - time.time_ns()) / NS_PER_S
        skipped = round((at_s - self._last_s) * NS_PER_S / self._grid.period_ns) - 1
        by_numbers = round((at_ns - self._last_ns) / self._grid.period_ns) - 1
        if self._last_ns and (skipped := min(skipped, by_numbers)) > 0:
            self._count_drop("overrun", skipped)
        self._last_ns, self._last_s = at_ns, at_s
