"""Count what a replay gave, and say why it did not give more."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from rfloc.base.text import some
from rfloc.records.fix import Outcome
from rfloc.records.report import ReportBatch
from rfloc.site.schema import Site

MAX_CAUSES = 1000  # kept apart; this bounds memory
SHOWN_CAUSES = 10

_FIGURE = re.compile(r"(?<![\w.])[+-]?\d[\d.e+-]*")  # causes that differ only in these are one


@dataclass
class _Cause:
    text: str
    count: int = 0
    ids: set[str] = field(default_factory=set)

    def __str__(self) -> str:
        return f"{some(sorted(self.ids))}: {self.text}"


class Tally:
    """Fed every epoch, it keeps totals and the commonest causes of trouble."""

    def __init__(self, site: Site) -> None:
        self.epochs = self.fixes = 0
        self._ues = {ue.id for ue in site.ues}
        self._causes: dict[str, _Cause] = {}
        self._notes: Counter[str] = Counter()

    def add(self, batches: Sequence[ReportBatch], outcome: Outcome) -> list[str]:
        """Count one epoch, and return a line for each cause that is new."""
        self.epochs += 1
        self.fixes += len(outcome.fixes)
        for fix in outcome.fixes:
            self._notes.update(fix.notes)
        new: list[_Cause] = []
        for node, text in self._causes_in(batches, outcome):
            key = _FIGURE.sub("#", text)
            if key not in self._causes and len(self._causes) < MAX_CAUSES:
                new.append(self._causes.setdefault(key, _Cause(text)))
            if cause := self._causes.get(key):
                cause.count += 1
                cause.ids.add(node)
        return list(map(str, new))

    def explanations(self) -> list[str]:
        """One line for each cause, the commonest first. A figure in it is its first one."""
        causes = sorted(self._causes.values(), key=lambda cause: -cause.count)
        lines = [f"{cause.count} x {cause}" for cause in causes[:SHOWN_CAUSES]]
        if rest := causes[SHOWN_CAUSES:]:
            lines.append(f"{sum(cause.count for cause in rest)} x other causes")
        lines += [f'{count} x fix noted "{note}"' for note, count in self._notes.most_common()]
        return lines

    def _causes_in(
        self, batches: Sequence[ReportBatch], outcome: Outcome
    ) -> Iterator[tuple[str, str]]:
        """Each node with something amiss, and what."""
        for miss in outcome.misses:
            yield miss.ue, f"no fix: {miss.reason}"
        troubles = [(batch.ap, batch.trouble) for batch in batches if batch.trouble]
        for ap, trouble in dict.fromkeys([*troubles, *outcome.troubles.items()]):
            yield ap, f"{trouble.cause}; {trouble.remedy}"
        for batch in batches:
            if not batch.reports and not batch.trouble:
                yield batch.ap, "heard no transmitter"
        if batches:
            answered = {fix.ue for fix in outcome.fixes} | {miss.ue for miss in outcome.misses}
            for ue in self._ues - answered:
                yield ue, "no fix: not heard by any AP; check that it was on, under this id"
