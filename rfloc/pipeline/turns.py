"""Where epochs are many, let the UEs take turns to have their ranges taken in.

Ranges err by more than a UE walks in a tenth of a second, so a hundred a second tell little more
than a dozen. Between its turns a UE's track coasts, and only its phases are followed.
"""

import math
from typing import NamedTuple

from rfloc.clock.estimates import median
from rfloc.records.fix import Fix, NoFix
from rfloc.records.link import UNTIMED, UeLinks
from rfloc.site.schema import Site

EACH_S = 0.01  # a round of turns lasts so long for each UE, which bounds the work
LONGEST_ROUND_S = 0.08
STILL_HEARD = 0.5  # of the links in its last turn; with fewer, something has happened


class Carried(NamedTuple):
    """What a fix between turns keeps of the last turn's; and the offset that its delays share."""

    aps: tuple[str, ...]
    notes: tuple[str, ...]
    offset_s: float


class _Turn(NamedTuple):
    number: int
    notes: tuple[str, ...]
    delays_s: dict[str, float]
    carried: Carried


class Turns:
    """Give it each UE's epochs in time order. Where a round is short, each is a turn."""

    def __init__(self, site: Site) -> None:
        self._round_s = min(EACH_S * len(site.ues), LONGEST_ROUND_S)
        self._takes_turns = self._round_s * site.clock.epoch_rate_hz > 1.5
        # So that no epoch has all of the work.
        self._leads = {ue.id: number / len(site.ues) for number, ue in enumerate(site.ues)}
        self._last: dict[str, _Turn] = {}

    def note(self, heard: UeLinks, result: Fix | NoFix, offset_s: float) -> None:
        """What came of a turn. After a bad one, the next is at once."""
        if self._takes_turns and isinstance(result, Fix) and "predicted" not in result.notes:
            notes = tuple(note for note in result.notes if note != "ambiguous")
            carried = Carried(result.aps, notes, offset_s)
            self._last[heard.ue] = _Turn(
                self._number(heard), heard.notes, _delays_s(heard), carried
            )
        else:
            self._last.pop(heard.ue, None)

    def carried(self, heard: UeLinks) -> Carried | None:
        """None if it is this UE's turn."""
        last = self._last.get(heard.ue)
        if not last or last.number != self._number(heard) or last.notes != heard.notes:
            return None
        now_s = _delays_s(heard)
        steps_s = [now_s[ap] - then_s for ap, then_s in last.delays_s.items() if ap in now_s]
        if len(steps_s) <= STILL_HEARD * len(last.delays_s):
            return None
        aps, notes, offset_s = last.carried
        return Carried(aps, notes, offset_s + median(steps_s) * (heard.timing == "common"))

    def _number(self, heard: UeLinks) -> int:
        return math.floor(heard.time_s / self._round_s + self._leads[heard.ue])


def _delays_s(heard: UeLinks) -> dict[str, float]:
    return {k.ap: k.report.paths[0].delay_s for k in heard.links if k.clock_variance_s2 != UNTIMED}
