"""The AP node: capture on the grid of epochs, and send the CPU what each snapshot holds.

The main thread owns the radio. A second one processes, sends and records, so that neither a
slow snapshot nor a slow disk moves the next capture. Between them lies a short queue.
"""

import contextlib
import logging
import math
import queue
import time
from collections.abc import Callable

from rfloc.base.units import NS_PER_S
from rfloc.files.recorder import ApRecorder
from rfloc.nodes.reopening import CHECK_S, keep_open
from rfloc.nodes.steering import SteeredPipeline
from rfloc.nodes.stop import POLL_S, Stop, alongside
from rfloc.nodes.storage import Storage
from rfloc.nodes.uplink import Uplink
from rfloc.pipeline.epochs import Grid
from rfloc.radio.protocol import CaptureLostError, Radio, hardware
from rfloc.records.raw import Received
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site
from rfloc.waveform.schedule import snapshot_samples

QUEUE = 2  # snapshots: enough for one hiccup, and any more would be past the CPU's deadline
HAND_OVER_S = 0.5  # the longest wait that is left to the radio, which no stop can cut short

log = logging.getLogger(__name__)


class ApNode:
    """`open_writer`, if given, is called once, with a description of the radio's hardware."""

    def __init__(
        self,
        site: Site,
        id: str,
        pipeline: SteeredPipeline,
        uplink: Uplink,
        open_writer: Callable[[str], ApRecorder] | None = None,
    ) -> None:
        self._site, self._id, self._pipeline, self._uplink = site, id, pipeline, uplink
        self._open_writer = open_writer
        self._grid, self._samples = Grid(site), snapshot_samples(site)
        self._snapshots: queue.Queue[Snapshot] = queue.Queue(QUEUE)
        self._storage: Storage[tuple[Snapshot, Received]] | None = None
        self._files = contextlib.ExitStack()
        self._told_of_loss = False

    def run(self, stop: Stop) -> None:
        with self._files, alongside(lambda: self._process(stop), stop):
            keep_open(
                self._site, self._id, lambda radio: self._use(radio, stop), self._uplink, stop
            )

    def _use(self, radio: Radio, stop: Stop) -> None:
        if self._open_writer is not None and self._storage is None:
            writer = self._files.enter_context(self._open_writer(hardware(radio)))
            self._storage = Storage(writer.write)
        period_ns = self._grid.period_ns
        last, last_s, checked_s = -1, 0.0, time.monotonic()
        while not stop.requested:
            if time.monotonic() - checked_s >= CHECK_S:
                radio.check()
                self._uplink.check()
                checked_s = time.monotonic()
            now_ns = time.time_ns()
            number = now_ns // period_ns + 1
            number += number == last  # the radio came back early
            if (ahead_s := (number * period_ns - now_ns) / NS_PER_S) > HAND_OVER_S:
                stop.wait(min(ahead_s - HAND_OVER_S / 2, CHECK_S))
                continue
            # A step of the host's clock skips numbers, but no work.
            passed = math.floor((time.monotonic() - last_s) * NS_PER_S / period_ns)
            if last >= 0 and (skipped := min(number - last - 1, passed)) > 0:
                self._uplink.count_drop("overrun", skipped)
            last, last_s = number, time.monotonic()
            self._capture(radio, number)

    def _capture(self, radio: Radio, number: int) -> None:
        at_ns = number * self._grid.period_ns
        try:
            snapshot = radio.capture(self._samples, at_ns)
            if self._grid.number(snapshot.time_ns) != number:
                off_ms = (snapshot.time_ns - at_ns) / 1e6
                raise CaptureLostError(f"a capture began {off_ms:+.0f} ms from its epoch")
        except CaptureLostError as error:
            if not self._told_of_loss:
                log.warning("%s. Further lost captures are only counted", error)
                self._told_of_loss = True
            self._uplink.count_drop("capture-lost")
            return
        if self._snapshots.full():
            with contextlib.suppress(queue.Empty):
                self._snapshots.get_nowait()
                self._uplink.count_drop("overrun")
        self._snapshots.put_nowait(snapshot)

    def _process(self, stop: Stop) -> None:
        while not stop.requested:
            try:
                snapshot = self._snapshots.get(timeout=POLL_S)
            except queue.Empty:
                continue
            self._uplink.send(self._pipeline.process(snapshot))
            if (storage := self._storage) is not None:
                before = storage.trouble
                if not storage.store((snapshot, self._pipeline.received)):
                    self._uplink.count_drop("unrecorded")
                if storage.trouble != before:
                    self._uplink.set_trouble("disk", storage.trouble)
