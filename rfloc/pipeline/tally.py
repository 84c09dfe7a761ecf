"""Count what a replay gave, and say why it did not give more."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from rfloc.fix import Outcome
from rfloc.report import ReportBatch
from rfloc.site.schema import Site
from rfloc.text import some

MAX_CAUSES = 1000  # kept apart; this bounds memory
SHOWN_CAUSES = 10

_FIGURE = re.compile(r"(?<![\w.])[+-]?\d[\d.e+-]*")  # causes that differ only in these are one


@dataclass
class _Cause:
    text: str
    count: int = 0
    ids: set[str] = field(default_factory=set)


class Tally:
    """Fed every epoch, it keeps totals and the commonest causes of trouble."""

    def __init__(self, site: Site) -> None:
        self.epochs = self.fixes = 0
        self._ues = {ue.id for ue in site.ues}
        self._causes: dict[str, _Cause] = {}
        self._notes: Counter[str] = Counter()

    def add(self, batches: Sequence[ReportBatch], outcome: Outcome) -> None:
        self.epochs += 1
        self.fixes += len(outcome.fixes)
        for fix in outcome.fixes:
            self._notes.update(fix.notes)
        for miss in outcome.misses:
            self._note(miss.ue, f"no fix: {miss.reason}")
        troubles = [(batch.ap, batch.trouble) for batch in batches if batch.trouble]
        for ap, trouble in dict.fromkeys([*troubles, *outcome.troubles.items()]):
            self._note(ap, f"{trouble.cause}; {trouble.remedy}")
        for batch in batches:
            if not batch.reports and not batch.trouble:
                self._note(batch.ap, "heard no transmitter")
        if batches:
            answered = {fix.ue for fix in outcome.fixes} | {miss.ue for miss in outcome.misses}
            for ue in self._ues - answered:
                self._note(ue, "no fix: not heard by any AP; check that it was on, under this id")

    def explanations(self) -> list[str]:
        """One line for each cause, the commonest first. A figure in it is its first one."""
        causes = sorted(self._causes.values(), key=lambda cause: -cause.count)
        lines = [
            f"{cause.count} x {some(sorted(cause.ids))}: {cause.text}"
            for cause in causes[:SHOWN_CAUSES]
        ]
        if rest := causes[SHOWN_CAUSES:]:
            lines.append(f"{sum(cause.count for cause in rest)} x other causes")
        lines += [f'{count} x fix noted "{note}"' for note, count in self._notes.most_common()]
        return lines

    def _note(self, node: str, text: str) -> None:
        key = _FIGURE.sub("#", text)
        if key in self._causes or len(self._causes) < MAX_CAUSES:
            cause = self._causes.setdefault(key, _Cause(text))
            cause.count += 1
            cause.ids.add(node)
