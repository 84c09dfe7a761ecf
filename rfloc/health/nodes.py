"""What is known of one AP, UE or beacon. Times are None until the thing first happens."""

import math
from collections import deque

from msgspec.structs import replace

from rfloc.base.units import NS_PER_S
from rfloc.health import troubles
from rfloc.health.symptoms import ApSymptoms, Patience, Symptoms
from rfloc.pipeline.epochs import CLOCK_LIMIT_NS, Grid
from rfloc.records.fix import Fix, NoFix
from rfloc.records.report import COLD_SEARCHES, ReportBatch, Trouble
from rfloc.records.status import PREDICTING, ApStatus, UeStatus
from rfloc.site.schema import Beacon, Site, Ue
from rfloc.waveform.forecast import REACH_S

QUIET_S = 2.0  # outlasts a few lost heartbeats or collisions
QUIET_EPOCHS = 3  # the same, on a slow site
RATE_EVENTS = 20
TOLERATED_DROPS = 2  # within the quiet time: a node that joins or hiccups has no trouble
MISSING_FIXES = Patience(2.0, 4.0)  # a UE may miss one fix in three behind a pillar


class NodeHealth:
    """What every node has: a heartbeat, drops, and a rate of reports or fixes."""

    def __init__(self, id: str, epoch_rate_hz: float) -> None:
        self.id, self._epoch_rate_hz = id, epoch_rate_hz
        self.symptoms = Symptoms(epoch_rate_hz)
        self._is_connected = self._has_hung_up = False
        self._pid: int | None = None
        self._began_s: float | None = None
        self._quiet_s = max(QUIET_S, QUIET_EPOCHS / epoch_rate_hz)
        self._events_s: deque[float] = deque(maxlen=RATE_EVENTS)
        self._said: Trouble | None = None
        self._said_s: float | None = None
        self._host_offset_s: float | None = None
        self._drops = 0
        self._drops_s: dict[str, deque[float]] = {}  # by cause
        self._dropping_s: dict[str, float] = {}  # the last drop, once there were too many
        self._excused_s: float | None = None

    def add_heartbeat(
        self, trouble: Trouble | None, host_offset_s: float | None, now_s: float
    ) -> None:
        if self._silent_s(now_s):
            self.excuse(now_s)
        if not trouble and (self._said or not self._runs(now_s)):
            self._begin_work(now_s)
        self._said, self._host_offset_s, self._said_s = trouble, host_offset_s, now_s
        self._has_hung_up = False

    def set_connected(self, is_connected: bool, pid: int | None) -> None:
        self._has_hung_up |= self._is_connected and not is_connected
        self._is_connected, self._pid = is_connected, pid

    def excuse(self, now_s: float) -> None:
        """It or the CPU node has stood still. The drops that follow tell nothing new."""
        self._excused_s = now_s

    def add_drop(self, cause: str, count: int, now_s: float | None) -> None:
        self._drops += count
        if now_s is None or self._silent_s(now_s) or self._recent(self._excused_s, now_s):
            return
        times_s = self._drops_s.setdefault(cause, deque(maxlen=TOLERATED_DROPS + 1))
        times_s.extend([now_s] * min(count, TOLERATED_DROPS + 1))
        begins = len(times_s) > TOLERATED_DROPS and self._recent(times_s[0], now_s)
        if begins or self._recent(self._dropping_s.get(cause), now_s):
            self._dropping_s[cause] = now_s

    def said(self, now_s: float) -> Trouble | None:
        return self._said if self._recent(self._said_s, now_s) else None

    def link_troubles(self, now_s: float) -> list[Trouble]:
        """Silence, or else what it says, a wrong clock or drops: each explains the next."""
        if self._is_connected and (silent_s := self._silent_s(now_s)):
            return [troubles.frozen(silent_s, self._pid)]
        if said := self.said(now_s):
            return [said]
        offset_s = self._host_offset_s or 0.0
        if abs(offset_s) * NS_PER_S > CLOCK_LIMIT_NS and self._recent(self._said_s, now_s):
            return [troubles.host_clock_off(offset_s)]
        dropping = sorted(self._dropping_s.items())
        return [troubles.dropping(cause) for cause, at_s in dropping if self._recent(at_s, now_s)]

    def _silent_s(self, now_s: float) -> float:
        """For how long its heartbeat has stopped, or 0. That is as fast on a slow site."""
        since_s = 0.0 if self._said_s is None else abs(now_s - self._said_s)
        return since_s if since_s > QUIET_S else 0.0

    def _runs(self, now_s: float) -> bool:
        return self._said_s is not None and not (self._has_hung_up or self._silent_s(now_s))

    def _begin_work(self, now_s: float) -> None:
        self._began_s = now_s

    def _is_active(self, now_s: float) -> bool:
        return bool(self._events_s) and self._recent(self._events_s[-1], now_s)

    def _recent(self, then_s: float | None, now_s: float) -> bool:
        # A clock that stepped back must not keep a dead node alive.
        return then_s is not None and abs(now_s - then_s) <= self._quiet_s

    def _rate_hz(self, now_s: float) -> float:
        times_s = [time_s for time_s in self._events_s if abs(now_s - time_s) <= self._quiet_s]
        if len(times_s) < 2 or times_s[-1] <= times_s[0]:
            return 0.0
        return (len(times_s) - 1) / (times_s[-1] - times_s[0])


class ApHealth(NodeHealth):
    def __init__(self, id: str, epoch_rate_hz: float, needs_calibration: bool) -> None:
        super().__init__(id, epoch_rate_hz)
        self._needs_calibration = needs_calibration
        self._signal = ApSymptoms(epoch_rate_hz)
        self._batch = ReportBatch(id, 0)
        self._snr_db: float | None = None

    def add_batch(self, batch: ReportBatch, concluded: Trouble | None, now_s: float) -> None:
        # Reports that outlive their epoch push the next one's out of the processor's cache.
        last, self._batch = self._batch, replace(batch, reports=())
        self._snr_db = max([report.snr_db for report in batch.reports], default=None)
        if (batch.opened_ns, batch.calibrated) != (last.opened_ns, last.calibrated):
            self._signal = ApSymptoms(self._epoch_rate_hz)  # someone may have mended it
        self._signal.observe(batch.trouble, concluded)
        self._events_s.append(now_s)

    def is_listening(self, now_s: float) -> bool:
        return self._is_active(now_s) and not self._signal.impaired

    def troubles(self, known: list[Trouble], misfit: Trouble | None, now_s: float) -> list[Trouble]:
        """Those that are `known`, and then what its reports or its silence show."""
        if self._is_active(now_s):
            lacks = self._needs_calibration and not self._batch.calibrated
            last = troubles.UNCALIBRATED if lacks else misfit
            return [*known, *self._signal.lasting, *filter(None, [last])]
        # One that hangs overruns too. One that is only slow still sends reports, if late ones.
        sends = any(self._recent(at_s, now_s) for at_s in self._drops_s.get("late", ()))
        if known and (sends or known != [troubles.dropping("overrun")]):
            return known
        if self._runs(now_s):
            if self._recent(self._began_s, now_s) or self._recent(self._excused_s, now_s):
                return [troubles.NO_EPOCH_YET]
            return [troubles.dropping("late") if sends else troubles.no_reports(self._pid)]
        return [troubles.silent(abs(now_s - self._events_s[-1]) if self._events_s else None)]

    def status(self, found: list[Trouble], clock_offset_s: float | None, now_s: float) -> ApStatus:
        offset_s = self._host_offset_s if clock_offset_s is None else clock_offset_s
        if not self._is_active(now_s):
            return ApStatus(self.id, "down", found[0], clock_offset_s=offset_s, drops=self._drops)
        return ApStatus(
            self.id,
            "degraded" if found else "ok",
            found[0] if found else None,
            rate_hz=self._rate_hz(now_s),
            level_dbfs=self._batch.level_dbfs,
            snr_db=self._snr_db,
            clock_offset_s=offset_s,
            drops=self._drops,
            profile_db=self._batch.profile_db,
        )


class TransmitterHealth(NodeHealth):
    """A UE or beacon. It counts as unheard only once the APs have searched for it."""

    def __init__(self, tx: Ue | Beacon, site: Site) -> None:
        super().__init__(tx.id, site.clock.epoch_rate_hz)
        self._tx = tx
        each = REACH_S * self._epoch_rate_hz if Grid(site).fast else 1 / COLD_SEARCHES
        # In epochs; one more, as an epoch may have been captured before it began to send.
        self._round = math.ceil(each * len(site.transmitters)) + 1
        self._epochs_to_wait = 0

    @property
    def is_unsought(self) -> bool:
        return self._epochs_to_wait > 0

    def add_epoch(self, unsought: bool) -> None:
        self._epochs_to_wait = max(self._epochs_to_wait - 1, int(unsought))

    def unheard(self, now_s: float) -> Trouble:
        return troubles.unheard(self._tx, self._runs(now_s))

    def _begin_work(self, now_s: float) -> None:
        self._epochs_to_wait = self._round


class UeHealth(TransmitterHealth):
    def __init__(self, ue: Ue, site: Site) -> None:
        super().__init__(ue, site)
        self._fix: Fix | None = None
        self._missed = ""
        self._missed_s: float | None = None

    def add_result(self, result: Fix | NoFix, now_s: float) -> None:
        if isinstance(result, Fix):
            self._fix, self._missed_s = result, None
            self._events_s.append(now_s)
            self.symptoms.observe(PREDICTING if "predicted" in result.notes else None)
        else:
            self._missed, self._missed_s = result.reason, now_s
            self.symptoms.observe(troubles.unfixed(result.reason), MISSING_FIXES)

    def troubles(self, known: list[Trouble], aps_are_deaf: bool, now_s: float) -> list[Trouble]:
        """Those that are `known`, and then why it lacks fixes."""
        if not (self._is_active(now_s) or self._recent(self._missed_s, now_s)):
            if known or aps_are_deaf:
                return known or [troubles.UE_UNHEARD_APS]
            return [] if self.is_unsought else [self.unheard(now_s)]
        if (lasting := self.symptoms.lasting) and aps_are_deaf:
            return [*known, troubles.UE_UNFIXED_APS]
        return known + lasting

    def status(self, found: list[Trouble], now_s: float) -> UeStatus:
        reason = None
        if self._recent(self._missed_s, now_s):
            reason = self._missed
        elif not self._is_active(now_s):
            reason = f"{found[0].cause}; {found[0].remedy}" if found else troubles.UNSOUGHT
        return UeStatus(self.id, self._fix, self._rate_hz(now_s), reason)
