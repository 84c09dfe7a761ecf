"""From what the nodes say of themselves to what the status shows."""

import logging
import math
from collections.abc import Mapping

from rfloc.health.site import Health
from rfloc.health.troubles import held_up
from rfloc.nodes.roster import TWINS
from rfloc.nodes.wire import Heartbeat
from rfloc.radio.protocol import UNMUTED
from rfloc.records.report import Trouble
from rfloc.site.digests import differing, site_digests
from rfloc.site.schema import Site

NODE_DROPS = ("capture-lost", "overrun", "unsent", "unrecorded")  # a fixed set bounds our memory
SAID_S = 2.0  # a few heartbeats: what one of them shows goes when the node does

EARLIER_RELEASE = Trouble(
    "it runs an earlier release of rfloc, which cannot take the CPU node's calibration",
    "upgrade rfloc on its host, and restart it",
)

log = logging.getLogger(__name__)


class Heartbeats:
    """Feeds `health`, and logs what the CPU node finds wrong with a node, once."""

    def __init__(self, site: Site, method: str, health: Health) -> None:
        self._digests, self._method, self._health = site_digests(site), method, health
        self._found: dict[tuple[str, str], Trouble | None] = {}

    def add(
        self,
        node: str,
        beat: Heartbeat,
        before: Heartbeat | None,
        host_offset_s: float | None,
        now_s: float,
    ) -> None:
        """`before` is the last heartbeat of the same process."""
        self._health.add_heartbeat(node, beat.trouble, host_offset_s, now_s)
        for cause in NODE_DROPS:
            new = beat.drops.get(cause, 0) - (before.drops.get(cause, 0) if before else 0)
            if new > 0:
                self._health.add_drop(cause, now_s if before else None, node, new)
        self._health.set_trouble(node, "ended", beat.trouble if beat.ending else None)
        # The node's next process knows nothing of this, but mutes the radio by opening it.
        if beat.unmuted or not (beat.trouble or beat.ending):
            self._show(node, "unmuted", UNMUTED if beat.unmuted else None, math.inf)
        differs = disagreement(beat, self._digests, self._method)
        self._show(node, "agreement", differs, now_s + SAID_S)

    def note_pause(self, paused_s: float, now_s: float) -> None:
        """The CPU node itself has stood still."""
        log.warning("%s", held_up(paused_s).cause)
        self._health.add_pause(paused_s, now_s)

    def note_runs(self, node: str, trouble: Trouble | None, now_s: float) -> None:
        """That a node keeps dying stays true while it is dead."""
        self._show(node, "runs", trouble, now_s + SAID_S if trouble == TWINS else math.inf)

    def note_calibration(self, node: str, beat: Heartbeat, lacks_it: bool, now_s: float) -> None:
        """`lacks_it`: the CPU node holds a calibration, and this AP reports without one."""
        trouble = beat.ap.refusal if beat.ap else EARLIER_RELEASE if lacks_it else None
        self._show(node, "calibration", trouble, now_s + SAID_S)

    def disagreement(self, node: str) -> Trouble | None:
        return self._found.get((node, "agreement"))

    def troubles(self, beats: Mapping[str, Heartbeat]) -> dict[str, Trouble]:
        """Of these nodes, what would spoil a calibration."""
        found = {node: self.disagreement(node) or beat.trouble for node, beat in beats.items()}
        return {node: trouble for node, trouble in found.items() if trouble}

    def _show(self, node: str, topic: str, trouble: Trouble | None, until_s: float) -> None:
        if trouble and trouble != self._found.get((node, topic)):
            log.warning("%s: %s; %s", node, trouble.cause, trouble.remedy)
        self._found[node, topic] = trouble
        self._health.set_trouble(node, topic, trouble, until_s)


def disagreement(heartbeat: Heartbeat, digests: dict[str, str], method: str) -> Trouble | None:
    """How a node differs from a CPU with these digests and this method."""
    if sections := differing(digests, heartbeat.site):
        return Trouble(
            f"its site file differs from the CPU's in: {', '.join(sections)}",
            "copy one site file to every host, and restart the nodes",
        )
    if heartbeat.method not in (None, method):
        return Trouble(
            f"it runs the method {heartbeat.method!a:.80} and the CPU {method!a}",
            "give every AP and the CPU the same --method, and restart those that had another",
        )
    return None
