"""Keep the state of every AP and UE, each with its cause and remedy.

It is fed epochs, drops and what the nodes say of themselves. Time comes in as an argument, so
it serves a live site and the playback of a recording alike.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from rfloc.base.units import NS_PER_S
from rfloc.pipeline.epochs import CLOCK_LIMIT_NS
from rfloc.records.fix import Fix, Outcome
from rfloc.records.report import ReportBatch, Trouble
from rfloc.records.status import ApStatus, NodeTrouble, SiteStatus, UeStatus
from rfloc.site.schema import Site

QUIET_S = 2.0  # outlasts a few lost heartbeats or collisions
QUIET_EPOCHS = 3  # the same, on a slow site
RATE_EVENTS = 20
TOLERATED_DROPS = 2  # within the quiet time: an AP that joins or hiccups is not degraded
MAX_SET_TROUBLES = 256  # strangers choose their own names, and must not fill our memory

_SLOW = "check the load on its host and the network, or lower clock.epoch_rate_hz"
_SET_CLOCK = "synchronise the hosts with chrony or NTP"
_TWICE = "check that only one process runs with this id"
_DROP_REMEDIES = {
    "late": "check the load on the hosts and the network, or raise network.deadline_s",
    "far-future": _SET_CLOCK,
    "far-past": _SET_CLOCK,
    "clock": _SET_CLOCK,
    "duplicate": _TWICE,
    "out-of-order": _TWICE,
    "between-epochs": "give every node the same clock.epoch_rate_hz",
    "capture-lost": "check the radio's cable and the load on its host, then run `rfloc doctor`",
}
UNHEARD = "no AP hears it; start it, or raise its tx_gain_db"


@dataclass
class _Node:
    """What is known of one AP, UE or beacon. Times are None until the thing first happens."""

    events_s: deque[float] = field(default_factory=lambda: deque(maxlen=RATE_EVENTS))
    said_s: float | None = None
    said: Trouble | None = None
    drops: int = 0
    dropped: deque[tuple[float, str]] = field(
        default_factory=lambda: deque(maxlen=TOLERATED_DROPS + 1)
    )
    host_offset_s: float | None = None
    batch: ReportBatch | None = None
    beacon_s: float | None = None
    fix: Fix | None = None
    missed: tuple[float, str] | None = None


class Health:
    """The state of a site. Ids that the site lacks are ignored."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._quiet_s = max(QUIET_S, QUIET_EPOCHS / site.clock.epoch_rate_hz)
        self._nodes = {node.id: _Node() for node in site.nodes}
        self._beacons = {beacon.id for beacon in site.beacons}
        self._outcome = Outcome(0.0)
        self._epochs = self._fixes = 0
        self._drops: Counter[str] = Counter()
        self._set: dict[tuple[str, str], tuple[Trouble, float]] = {}

    def add_epoch(self, epoch: Sequence[ReportBatch], outcome: Outcome, now_s: float) -> None:
        self._epochs += 1
        self._fixes += len(outcome.fixes)
        self._outcome = outcome
        for batch in epoch:
            if ap := self._nodes.get(batch.ap):
                ap.batch = batch
                ap.events_s.append(now_s)
                # Beacons tend to come last. An AP's first batch starts the wait for one.
                heard = (report.tx in self._beacons for report in reversed(batch.reports))
                if self._beacons and (ap.beacon_s is None or any(heard)):
                    ap.beacon_s = now_s
        for fix in outcome.fixes:
            if ue := self._nodes.get(fix.ue):
                ue.fix, ue.missed = fix, None
                ue.events_s.append(now_s)
        for miss in outcome.misses:
            if ue := self._nodes.get(miss.ue):
                ue.missed = now_s, miss.reason

    def add_drop(
        self, cause: str, now_s: float | None, node: str | None = None, count: int = 1
    ) -> None:
        """Count discarded work, against `node` if given. With no time, it is no present trouble."""
        self._drops[cause] += count
        if node is not None and (known := self._nodes.get(node)):
            known.drops += count
            if now_s is not None:
                known.dropped.extend([(now_s, cause)] * min(count, TOLERATED_DROPS + 1))

    def add_heartbeat(
        self, node: str, trouble: Trouble | None, host_offset_s: float | None, now_s: float
    ) -> None:
        """Note that a node runs, what ails it, and how far its host's clock is ahead."""
        if known := self._nodes.get(node):
            known.said_s, known.said, known.host_offset_s = now_s, trouble, host_offset_s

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
        self._set = {key: held for key, held in self._set.items() if now_s < held[1]}
        aps = tuple(self._ap_status(ap.id, now_s) for ap in self._site.aps)
        troubles = [(node, trouble) for (node, _), (trouble, _) in self._set.items()]
        troubles += [(ap.id, ap.trouble) for ap in aps if ap.trouble]
        for node in self._site.transmitters:
            if said := self._said(self._nodes[node.id], now_s):
                troubles.append((node.id, said))
        return SiteStatus(
            time_s=now_s,
            aps=aps,
            ues=tuple(self._ue_status(ue.id, now_s) for ue in self._site.ues),
            epochs=self._epochs,
            fixes=self._fixes,
            drops=dict(self._drops),
            troubles=tuple(NodeTrouble(id, t.cause, t.remedy) for id, t in dict.fromkeys(troubles)),
        )

    def _ap_status(self, id: str, now_s: float) -> ApStatus:
        ap = self._nodes[id]
        offset_s = self._outcome.clock_offsets_s.get(id, ap.host_offset_s)
        trouble = next((held[0] for key, held in self._set.items() if key[0] == id), None)
        trouble = trouble or self._said(ap, now_s) or self._clock_trouble(ap, now_s)
        if ap.batch is None or not self._recent(ap.events_s[-1], now_s):
            trouble = trouble or self._drop_trouble(ap, now_s) or self._silence(id, now_s)
            return ApStatus(id, "down", trouble, clock_offset_s=offset_s, drops=ap.drops)
        trouble = (
            trouble
            or ap.batch.trouble
            or self._beacon_trouble(ap, now_s)
            or self._outcome.troubles.get(id)
            or self._drop_trouble(ap, now_s)
        )
        return ApStatus(
            id,
            "degraded" if trouble else "ok",
            trouble,
            rate_hz=self._rate_hz(ap, now_s),
            level_dbfs=ap.batch.level_dbfs,
            snr_db=max((report.snr_db for report in ap.batch.reports), default=None),
            clock_offset_s=offset_s,
            drops=ap.drops,
            profile_db=ap.batch.profile_db,
        )

    def _ue_status(self, id: str, now_s: float) -> UeStatus:
        ue, reason = self._nodes[id], None
        if ue.missed and self._recent(ue.missed[0], now_s):
            reason = ue.missed[1]
        elif not ue.events_s or not self._recent(ue.events_s[-1], now_s):
            said = self._said(ue, now_s)
            reason = f"{said.cause}; {said.remedy}" if said else UNHEARD
        return UeStatus(id, ue.fix, self._rate_hz(ue, now_s), reason)

    def _recent(self, then_s: float | None, now_s: float) -> bool:
        # A clock that stepped back must not keep a dead node alive.
        return then_s is not None and abs(now_s - then_s) <= self._quiet_s

    def _rate_hz(self, node: _Node, now_s: float) -> float:
        times_s = [time_s for time_s in node.events_s if abs(now_s - time_s) <= self._quiet_s]
        if len(times_s) < 2 or times_s[-1] <= times_s[0]:
            return 0.0
        return (len(times_s) - 1) / (times_s[-1] - times_s[0])

    def _said(self, node: _Node, now_s: float) -> Trouble | None:
        return node.said if self._recent(node.said_s, now_s) else None

    def _clock_trouble(self, ap: _Node, now_s: float) -> Trouble | None:
        offset_s = ap.host_offset_s or 0.0
        if abs(offset_s) * NS_PER_S <= CLOCK_LIMIT_NS or not self._recent(ap.said_s, now_s):
            return None
        side = "ahead of" if offset_s > 0 else "behind"
        return Trouble(f"its host clock is {abs(offset_s):.1f} s {side} the other APs'", _SET_CLOCK)

    def _drop_trouble(self, ap: _Node, now_s: float) -> Trouble | None:
        if len(ap.dropped) <= TOLERATED_DROPS or not self._recent(ap.dropped[0][0], now_s):
            return None
        cause = ap.dropped[-1][1]
        return Trouble(f"its reports are being dropped ({cause})", _DROP_REMEDIES.get(cause, _SLOW))

    def _beacon_trouble(self, ap: _Node, now_s: float) -> Trouble | None:
        if ap.beacon_s is None or self._recent(ap.beacon_s, now_s):
            return None
        cause = f"beacon not heard for {abs(now_s - ap.beacon_s):.0f} s"
        for beacon in self._site.beacons:
            if said := self._said(self._nodes[beacon.id], now_s):
                return Trouble(f'{cause}; "{beacon.id}" says: {said.cause}'[:500], said.remedy)
        return Trouble(cause, "start the beacon, raise its gain, or clear the path to it")

    def _silence(self, id: str, now_s: float) -> Trouble:
        ap = self._nodes[id]
        if self._recent(ap.said_s, now_s):
            return Trouble("it runs but sends no reports", "wait for its radio, or see its output")
        remedy = "start `rfloc ap` on its host, and check its network and key"
        if ap.events_s:
            return Trouble(f"silent for {abs(now_s - ap.events_s[-1]):.0f} s", remedy)
        return Trouble("no report yet", remedy)
