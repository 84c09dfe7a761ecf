"""Keep the error of each AP's sample counter, as the beacons reveal it.

PPS only picks an edge of the 10 MHz, so a counter is off by up to 100 ns, anew at each power-up
and now and then between. Once learnt, an offset is held: it outlasts the beacon going quiet, and
a person standing in its way.
"""

from dataclasses import dataclass

from rfloc.base.units import NS_PER_S
from rfloc.clock.estimates import robust_mean
from rfloc.model.evidence import AGREEMENT
from rfloc.model.parameters import Parameters
from rfloc.records.report import CHANGED_CHANNEL, ReportBatch

LEAST_JUMP_S = 2e-9  # echoes move a strong beacon's arrival by more than its sigma
# Wi-Fi or a person can move a beacon's arrival by less than this, so a smaller jump counts only
# once an unchanged channel has shown it so many times running.
SURE_JUMP_S = 30e-9
UNCALIBRATED_JUMP_S = 75e-9  # the same, where its echoes are unknown; under an edge of the 10 MHz
CONFIRMATIONS = 3
JUMP_SHOWN_S = 5.0  # long enough for someone to read it


@dataclass
class _Held:
    offset_s: float
    variance_s2: float
    time_ns: int  # of the AP's last snapshot
    opened_ns: int
    jump_s: float = 0.0
    since_jump_s: float = 0.0
    shown: int = 0  # the times running that a small jump was seen


class CounterOffsets:
    """How far ahead each AP's counter runs."""

    def __init__(self, model: Parameters) -> None:
        self._model = model
        self._held: dict[str, _Held] = {}

    def begin_epoch(self, batch: ReportBatch) -> None:
        if held := self._held.get(batch.ap):
            step_s = abs(batch.time_ns - held.time_ns) / NS_PER_S
            held.variance_s2 += self._model.counter_wander_s**2 * step_s
            held.since_jump_s += step_s
            if held.opened_ns != batch.opened_ns:
                del self._held[batch.ap]
            held.time_ns = batch.time_ns

    def knows(self, ap: str) -> bool:
        return ap in self._held

    def offset(self, ap: str) -> tuple[float, float]:
        """The offset and its variance."""
        held = self._held.get(ap)
        return (held.offset_s, held.variance_s2) if held else (0.0, self._model.counter_sigma_s**2)

    def recent_jump_s(self, ap: str) -> float:
        held = self._held.get(ap)
        return held.jump_s if held and held.since_jump_s < JUMP_SHOWN_S else 0.0

    def common_s(self, seen: list[tuple[ReportBatch, float, float]]) -> float:
        """The part of (batch, lateness, variance) that is a free-running beacon's own clock."""
        seen = [item for item in seen if self.knows(item[0].ap)] or seen
        held = [self.offset(batch.ap) for batch, _, _ in seen]
        return robust_mean(
            [late_s - offset_s for (_, late_s, _), (offset_s, _) in zip(seen, held, strict=True)],
            [new_s2 + old_s2 for (_, _, new_s2), (_, old_s2) in zip(seen, held, strict=True)],
        )[0]

    def observe(
        self, batch: ReportBatch, offset_s: float, variance_s2: float, mismatch: float
    ) -> None:
        held, stamps = self._held.get(batch.ap), (batch.time_ns, batch.opened_ns)
        if held is None:
            self._held[batch.ap] = _Held(offset_s, variance_s2, *stamps)
            return
        change_s, total_s2 = offset_s - held.offset_s, variance_s2 + held.variance_s2
        beyond_s = abs(change_s) - AGREEMENT * total_s2**0.5
        shows = beyond_s > SURE_JUMP_S or mismatch < CHANGED_CHANNEL
        held.shown = held.shown + shows if beyond_s > LEAST_JUMP_S else 0
        if beyond_s > LEAST_JUMP_S:
            sure_s = SURE_JUMP_S if batch.calibrated else UNCALIBRATED_JUMP_S
            if beyond_s > sure_s or held.shown >= CONFIRMATIONS:
                self._held[batch.ap] = _Held(offset_s, variance_s2, *stamps, change_s)
        elif mismatch < CHANGED_CHANNEL:
            held.offset_s += change_s * held.variance_s2 / total_s2
            held.variance_s2 *= variance_s2 / total_s2
        elif variance_s2 < held.variance_s2:
            # A changed channel errs the same way each time, so averaging would gain nothing.
            held.offset_s, held.variance_s2 = offset_s, variance_s2
