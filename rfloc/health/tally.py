"""Count what a replay gave, and say why it did not give more."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from rfloc.base.text import some
from rfloc.health.remedies import Source, fitted
from rfloc.health.symptoms import PASSING, ApSymptoms, kind_of
from rfloc.health.troubles import UNCALIBRATED, UNSOUGHT, needs_calibration
from rfloc.pipeline.methods import MethodChoice, method_named
from rfloc.records.fix import Outcome
from rfloc.records.report import ReportBatch, Trouble
from rfloc.site.schema import Site

MAX_CAUSES = 1000  # kept apart; this bounds memory
SHOWN_CAUSES = 10

_SILENT = "heard no transmitter"
_UNHEARD = "no fix: not heard by any AP; check that it was on, under this id"
_IMPAIRED = "no fix, while most APs had a trouble; mend the APs first"
_GIVE_CALIBRATION = "give the Positioner a calibration, which `rfloc calibrate` makes"


@dataclass
class _Cause:
    """`own` is what an AP said of its signal; `passing` is what people cause by moving about."""

    text: str
    own: bool = False
    passing: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    lasted: set[str] = field(default_factory=set)
    told: bool = False


class Tally:
    """Fed every epoch, it keeps totals and the commonest causes of trouble.

    As in the live status, an AP's own trouble hides its effects, and a passing one is left out.
    A "live" `source` is the snapshots that a program hands to a `Positioner`.
    """

    def __init__(self, site: Site, method: MethodChoice, source: Source) -> None:
        self._site = site
        self._source: Source = source
        self.epochs = self.fixes = 0
        self._ues = [ue.id for ue in site.ues]
        calibrates = not method_named(method, site).thesis_solver
        self._needs_calibration = calibrates and any(needs_calibration(site, ap) for ap in site.aps)
        self._symptoms: dict[str, ApSymptoms] = defaultdict(
            lambda: ApSymptoms(site.clock.epoch_rate_hz)
        )
        self._snapshots: Counter[str] = Counter()
        self._impaired: Counter[str] = Counter()
        self._causes: dict[str, _Cause] = {}
        self._notes: Counter[str] = Counter()

    def add(self, batches: Sequence[ReportBatch], outcome: Outcome) -> list[str]:
        """Count one epoch, and return a line for each cause that is new."""
        self.epochs += 1
        self.fixes += len(outcome.fixes)
        for fix in outcome.fixes:
            self._notes.update(fix.notes)
        new: dict[str, list[str]] = {}
        for node, found, is_news in self._causes_in(batches, outcome):
            kind = kind_of(found.text)
            if kind in self._causes or len(self._causes) < MAX_CAUSES:
                cause = self._causes.setdefault(kind, found)
                cause.counts[node] += 1
                if is_news:
                    cause.lasted.add(node)
                    if not cause.told:
                        new.setdefault(kind, []).append(node)
        for kind in new:
            self._causes[kind].told = True
        return [f"{some(sorted(ids))}: {self._causes[kind].text}" for kind, ids in new.items()]

    def explanations(self) -> list[str]:
        """One line for each cause: the APs' own first, then by count. A figure is its first."""
        rows = [
            (cause.own, sum(cause.counts[id] for id in ids), f"{some(ids)}: {cause.text}")
            for cause in self._causes.values()
            if (ids := sorted(id for id in cause.counts if self._stands(cause, id)))
        ]
        rows.sort(key=lambda row: row[:2], reverse=True)
        lines = [f"{count} x {text}" for _, count, text in rows[:SHOWN_CAUSES]]
        if rest := rows[SHOWN_CAUSES:]:
            lines.append(f"{sum(count for _, count, _ in rest)} x other causes")
        stored = fitted(UNCALIBRATED, self._site, self._source).remedy
        remedy = _GIVE_CALIBRATION if self._source == "live" else stored
        for note, count in self._notes.most_common():
            needed = note == "uncalibrated" and self._needs_calibration
            lines.append(f'{count} x fix noted "{note}"' + f"; {remedy}" * needed)
        return lines

    def _stands(self, cause: _Cause, node: str) -> bool:
        count = cause.counts[node]
        if cause.own:
            return True
        if count <= self._impaired[node]:  # it takes an AP a few snapshots to know its trouble
            return False
        return not cause.passing or node in cause.lasted or 2 * count > self._snapshots[node]

    def _causes_in(
        self, batches: Sequence[ReportBatch], outcome: Outcome
    ) -> Iterator[tuple[str, _Cause, bool]]:
        """Each node with something amiss, what, and whether that is worth telling at once."""
        for batch in batches:
            yield from self._ap_causes(batch, outcome.troubles.get(batch.ap))
        impaired = 2 * sum(bool(b.trouble and not b.reports) for b in batches) > len(batches)
        reasons = {miss.ue: f"no fix: {miss.reason}" for miss in outcome.misses}
        if batches:
            answered = {fix.ue for fix in outcome.fixes} | reasons.keys()
            unsought = {tx for batch in batches for tx in batch.unsought}
            for ue in self._ues:
                if ue not in answered:
                    reasons[ue] = f"no fix: {UNSOUGHT}" if ue in unsought else _UNHEARD
        for ue, reason in reasons.items():
            yield ue, _Cause(_IMPAIRED if impaired else reason), True

    def _ap_causes(
        self, batch: ReportBatch, concluded: Trouble | None
    ) -> Iterator[tuple[str, _Cause, bool]]:
        ap, symptoms = batch.ap, self._symptoms[batch.ap]
        self._snapshots[ap] += 1
        symptoms.observe(batch.trouble, concluded)
        if batch.trouble:
            self._impaired[ap] += 1
            yield ap, _Cause(self._text(batch.trouble), own=True), True
            return
        if concluded:
            passing = concluded in PASSING
            is_news = concluded in symptoms.lasting if passing else not symptoms.impaired
            yield ap, _Cause(self._text(concluded), passing=passing), is_news
        if not batch.reports:
            yield ap, _Cause(_SILENT), not symptoms.impaired

    def _text(self, trouble: Trouble) -> str:
        return f"{trouble.cause}; {fitted(trouble, self._site, self._source).remedy}"
