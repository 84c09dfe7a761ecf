"""An AP's pipeline, under the CPU node's orders: which calibration, and which channels to send."""

import logging

from rfloc.base.errors import RflocError
from rfloc.files.calibration import Calibration, parse_calibration
from rfloc.nodes.control import OWN_FILE, Order
from rfloc.nodes.uplink import Uplink, trouble_of
from rfloc.pipeline.ap import ApPipeline
from rfloc.records.raw import RawChannel, RawChannels, Received
from rfloc.records.report import ReportBatch
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site

log = logging.getLogger(__name__)


class SteeredPipeline:
    """With a calibration of its `own`, the AP takes none from the CPU node."""

    def __init__(
        self, site: Site, id: str, own: Calibration | None, method: str, uplink: Uplink
    ) -> None:
        self._site, self._id, self._method, self._uplink = site, id, method, uplink
        self._calibration_id = OWN_FILE if own else ""
        uplink.set_calibration(self._calibration_id, None)
        self._pipeline = ApPipeline(site, id, own, method)

    @property
    def received(self) -> Received:
        """The last snapshot's uncorrected channels."""
        return self._pipeline.received

    def process(self, snapshot: Snapshot) -> ReportBatch:
        order = self._uplink.order
        if order and self._calibration_id != OWN_FILE:
            self._follow(order)
        batch = self._pipeline.process(snapshot)
        if order and order.channels_of:
            heard = self.received.channels
            wanted = tuple(RawChannel.of(heard[tx]) for tx in order.channels_of if tx in heard)
            stamps = ReportBatch(batch.ap, batch.time_ns, (), batch.counter, batch.opened_ns)
            self._uplink.send(RawChannels(stamps, wanted))
        return batch

    def _follow(self, order: Order) -> None:
        if order.calibration_id is None or order.calibration_id == self._calibration_id:
            return
        self._calibration_id, refusal = order.calibration_id, None
        try:
            text = order.calibration
            calibration = parse_calibration(text, "the calibration") if text else None
            self._pipeline = ApPipeline(self._site, self._id, calibration, self._method)
            log.info("using the CPU node's calibration" if text else "the calibration is withdrawn")
        except RflocError as error:
            log.warning("%s", error)
            refusal = trouble_of(error)
            self._pipeline = ApPipeline(self._site, self._id, None, self._method)
        self._uplink.set_calibration(self._calibration_id, refusal)
