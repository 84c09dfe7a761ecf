"""Keep the state of every node, and each of its troubles with the cause and the remedy.

It is fed epochs, drops and what the nodes say of themselves. Time comes in as an argument, so
it serves a live site and the playback of a recording alike.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from operator import attrgetter

from rfloc.health import troubles
from rfloc.health.misfits import Misfits
from rfloc.health.nodes import ApHealth, NodeHealth, TransmitterHealth, UeHealth
from rfloc.health.remedies import Source, fitted
from rfloc.pipeline.methods import method_named
from rfloc.records.fix import Fix, NoFix, Outcome
from rfloc.records.report import ReportBatch, Trouble
from rfloc.records.status import CPU_NODE, NO_BEACON, NOT_HEARING, NodeTrouble, SiteStatus
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Site

MAX_SET_TROUBLES = 256  # strangers choose their own names, and must not fill our memory
HELD_UP_S = 5.0  # for so long after a pause, the status tells of it

_TX = attrgetter("tx")


class Health:
    """The state of a site. Reports, drops and heartbeats of ids that it lacks are ignored.

    Attributes:
        is_calibrating: Whether a walk or a survey is under way, so that none need be advised.
    """

    def __init__(self, site: Site, method: str = "default", source: Source = "live") -> None:
        self._site, self.is_calibrating = site, False
        self._source: Source = source
        rate_hz = site.clock.epoch_rate_hz
        calibrates = not method_named(method, site).thesis_solver
        self._aps = {
            ap.id: ApHealth(ap.id, rate_hz, calibrates and troubles.needs_calibration(site, ap))
            for ap in site.aps
        }
        self._ues = {ue.id: UeHealth(ue, site) for ue in site.ues}
        self._beacons = {beacon.id: TransmitterHealth(beacon, site) for beacon in site.beacons}
        self._nodes: dict[str, NodeHealth] = {**self._beacons, **self._aps, **self._ues}
        self._places_m = {
            ap.id: [each.ap.position_m[:2] for each in arrays_of(site, ap)] for ap in site.aps
        }
        self._misfits = Misfits(site, asks_all=calibrates)
        self._offsets_s: dict[str, float] = {}
        self._ranges_only = False
        self._epochs = self._fixes = 0
        self._drops: Counter[str] = Counter()
        self._set: dict[tuple[str, str], tuple[Trouble, float]] = {}

    def add_epoch(self, epoch: Sequence[ReportBatch], outcome: Outcome, now_s: float) -> None:
        self._epochs += 1
        self._fixes += len(outcome.fixes)
        self._offsets_s, self._ranges_only = outcome.clock_offsets_s, not epoch
        self._misfits.add_epoch(epoch, outcome.fixes)
        beacons: set[str] = set()
        for batch in epoch:
            if ap := self._aps.get(batch.ap):
                heard = self._beacons.keys() & map(_TX, batch.reports) if self._beacons else set()
                beacons |= heard
                ap.add_batch(batch, self._concluded(batch, bool(heard), outcome), now_s)
        unsought = {tx for batch in epoch for tx in batch.unsought}
        for tx in (*self._beacons.values(), *self._ues.values()):
            tx.add_epoch(tx.id in unsought)
        for id, beacon in self._beacons.items():
            if id in beacons or (epoch and not beacon.is_unsought):
                beacon.symptoms.observe(None if id in beacons else NO_BEACON)
        results: list[Fix | NoFix] = [*outcome.fixes, *outcome.misses]
        for result in results:
            if ue := self._ues.get(result.ue):
                ue.add_result(result, now_s)

    def add_drop(
        self, cause: str, now_s: float | None, node: str | None = None, count: int = 1
    ) -> None:
        """Count discarded work, against `node` if given. With no time, it is no present trouble."""
        self._drops[cause] += count
        if node is not None and (known := self._nodes.get(node)):
            known.add_drop(cause, count, now_s)

    def add_heartbeat(
        self, node: str, trouble: Trouble | None, host_offset_s: float | None, now_s: float
    ) -> None:
        """Note that a node runs, what ails it, and how far its host's clock is ahead."""
        if known := self._nodes.get(node):
            known.add_heartbeat(trouble, host_offset_s, now_s)

    def set_connected(self, pids: Mapping[str, int | None]) -> None:
        """Say which nodes' connections are open, and the process of each if that is known."""
        for id, node in self._nodes.items():
            node.set_connected(id in pids, pids.get(id))

    def add_pause(self, paused_s: float, now_s: float) -> None:
        """Note that the CPU node itself has stood still. `now_s` must not count that time."""
        self.set_trouble(CPU_NODE, "pause", troubles.held_up(paused_s), now_s + HELD_UP_S)
        for node in self._nodes.values():
            node.excuse(now_s)

    def set_trouble(
        self, node: str, topic: str, trouble: Trouble | None, until_s: float = math.inf
    ) -> None:
        """Show a trouble in the status until `until_s`, or until None is set in its place.

        `node` is an id, `CPU_NODE`, or any other name, such as a stranger's address. A node has
        one trouble for each `topic`, such as "disk".
        """
        if trouble is None:
            self._set.pop((node, topic), None)
        elif (node, topic) in self._set or len(self._set) < MAX_SET_TROUBLES:
            self._set[node, topic] = trouble, until_s

    def status(self, now_s: float) -> SiteStatus:
        known = self._known_troubles(now_s)
        listening = sum(ap.is_listening(now_s) for ap in self._aps.values())
        # Then silence says nothing of a transmitter. A table of ranges tells nothing of the APs.
        deaf = 2 * listening < len(self._aps) and not self._ranges_only
        no_beacon = self._why_no_beacon(now_s)
        for id, beacon in self._beacons.items():
            if beacon.symptoms.lasting and not (known[id] or deaf):
                known[id] = self._worded([beacon.unheard(now_s)])
        aps, ues = [], []
        for id, ap in self._aps.items():
            found = ap.troubles(known[id], self._misfits.in_calibration(id), now_s)
            known[id] = self._worded([no_beacon if each == NO_BEACON else each for each in found])
            aps.append(ap.status(known[id], self._offsets_s.get(id), now_s))
        for id, ue in self._ues.items():
            known[id] = self._worded(ue.troubles(known[id], deaf, now_s))
            ues.append(ue.status(known[id], now_s))
        listed = (NodeTrouble(id, t.cause, t.remedy) for id in known for t in known[id])
        return SiteStatus(
            time_s=now_s,
            aps=tuple(aps),
            ues=tuple(ues),
            epochs=self._epochs,
            fixes=self._fixes,
            drops=dict(self._drops),
            troubles=tuple(dict.fromkeys(listed)),
        )

    def _worded(self, found: list[Trouble]) -> list[Trouble]:
        if self.is_calibrating:
            found = [troubles.CALIBRATING if t == troubles.UNCALIBRATED else t for t in found]
        return [fitted(trouble, self._site, self._source) for trouble in found]

    def _known_troubles(self, now_s: float) -> dict[str, list[Trouble]]:
        """By node, those that need no epoch to show. The CPU node and strangers come first."""
        self._set = {key: held for key, held in self._set.items() if now_s < held[1]}
        known: dict[str, list[Trouble]] = {id: [] for id, _ in self._set if id not in self._nodes}
        known |= {id: [] for id in self._nodes}
        for (id, _), (trouble, _) in self._set.items():
            known[id].append(trouble)
        for id, node in self._nodes.items():
            known[id] += node.link_troubles(now_s)
        return known

    def _concluded(
        self, batch: ReportBatch, hears_beacon: bool, outcome: Outcome
    ) -> Trouble | None:
        if self._beacons and not hears_beacon:
            return NO_BEACON
        if not batch.reports and any(self._should_hear(batch.ap, fix) for fix in outcome.fixes):
            return NOT_HEARING
        if trouble := outcome.troubles.get(batch.ap):
            return trouble
        return troubles.LEFT_OUT if batch.ap in self._misfits.left_out else None

    def _should_hear(self, ap: str, fix: Fix) -> bool:
        """Whether an AP that is further from the UE did."""
        near_m, *others_m = (
            min(math.dist(place_m, (fix.x_m, fix.y_m)) for place_m in self._places_m[id])
            for id in (ap, *fix.aps)
        )
        return near_m < max(others_m, default=0.0)

    def _why_no_beacon(self, now_s: float) -> Trouble:
        for id, beacon in self._beacons.items():
            if said := beacon.said(now_s):
                return troubles.beacon_down(id, said)
        return NO_BEACON
