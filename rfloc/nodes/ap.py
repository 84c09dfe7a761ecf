"""The AP node: capture on the grid of epochs, and send the CPU what each snapshot holds.

The main thread owns the radio. A second one processes, sends and records, so that neither a
slow snapshot nor a slow disk moves the next capture. Between them lies a short queue.
"""

import contextlib
import queue
import time
from collections.abc import Callable

from rfloc.files.recorder import ApRecorder
from rfloc.nodes import pulse
from rfloc.nodes.capturing import Capturer
from rfloc.nodes.reopening import CHECK_S, keep_open
from rfloc.nodes.steering import SteeredPipeline
from rfloc.nodes.stop import POLL_S, Stop, alongside
from rfloc.nodes.storage import Storage
from rfloc.nodes.uplink import Uplink
from rfloc.radio.protocol import Radio, hardware
from rfloc.records.raw import Received
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site

# Snapshots wait for one hiccup, and any longer would be past the CPU's deadline.
LEAST_QUEUE, QUEUE_S = 2, 0.1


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
        waiting = max(LEAST_QUEUE, round(QUEUE_S * site.clock.epoch_rate_hz))
        self._snapshots: queue.Queue[Snapshot] = queue.Queue(waiting)
        self._storage: Storage[tuple[Snapshot, Received]] | None = None
        self._files = contextlib.ExitStack()

    def run(self, stop: Stop) -> None:
        with self._files, alongside(lambda: self._process(stop), stop):
            keep_open(
                self._site, self._id, lambda radio: self._use(radio, stop), self._uplink, stop
            )

    def _use(self, radio: Radio, stop: Stop) -> None:
        if self._open_writer is not None and self._storage is None:
            writer = self._files.enter_context(self._open_writer(hardware(radio)))
            self._storage = Storage(writer.write)
        capturer, checked_s = Capturer(self._site, radio, self._uplink.count_drop), time.monotonic()
        while not stop.requested:
            pulse.beat("main thread")
            if time.monotonic() - checked_s >= CHECK_S:
                radio.check()
                self._uplink.check()
                checked_s = time.monotonic()
            if snapshot := capturer.take(stop):
                self._enqueue(snapshot)

    def _enqueue(self, snapshot: Snapshot) -> None:
        if self._snapshots.full():
            with contextlib.suppress(queue.Empty):
                self._snapshots.get_nowait()
                self._uplink.count_drop("overrun")
        self._snapshots.put_nowait(snapshot)

    def _process(self, stop: Stop) -> None:
        while not stop.requested:
            pulse.beat("processing thread")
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
