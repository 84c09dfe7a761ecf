"""Gather one UE's logged ranges into epochs.

Rows with one time are one epoch. But many radios poll their APs in turn and stamp each range
itself, and then an epoch is one round of the polling.
"""

import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

MAX_ROUND_S = 5.0  # ranges further apart than this are not of one place
PAUSE_SHARE = 0.55  # of a round: more than lies between two APs, even if there are only two
SPLIT_SHARE = 0.1  # of a round: how far apart the stamps of APs that were read together can be


class Measured(NamedTuple):
    """What a table says of one link. NaN is what it leaves out.

    Attributes:
        cosine: Of the angle between the AP's array and the direction to the UE.
        angle_deg: As it was logged, since its cosine would not tell front from back.
        other_ap: A second AP that its row names, as for a difference of two ranges; or -1.
    """

    range_m: float = math.nan
    range_sigma_m: float = math.nan
    cosine: float = math.nan
    cosine_sigma: float = math.nan
    angle_deg: float = math.nan
    angle_sigma_deg: float = math.nan
    other_ap: int = -1

    def at_angle(self, angle_deg: float) -> "Measured":
        cosine, spread = math.sin(math.radians(angle_deg)), math.radians(self.angle_sigma_deg)
        # The second term keeps an angle along the array's axis from counting as exact.
        sigma = spread * math.sqrt(1 - cosine**2 + (cosine * spread) ** 2 / 2)
        sigma = self.cosine_sigma if math.isnan(sigma) else sigma
        return self._replace(cosine=cosine, cosine_sigma=sigma, angle_deg=angle_deg)


class Row(NamedTuple):
    time_s: float
    ap: int
    measured: Measured


class Round(NamedTuple):
    """One epoch of the UE with this index, in time order."""

    time_s: float
    ue: int
    rows: list[Row]


class Rhythm(NamedTuple):
    """How one UE was logged.

    Attributes:
        period_s: From one reading of an AP to the next.
        polled: Whether most ranges have a time of their own, or nearly.
    """

    period_s: float
    polled: bool

    @classmethod
    def of(cls, rows: Iterable[Row]) -> "Rhythm":
        stamps = [(at, {row.ap for row in same}) for at, same in groupby(rows, _time_s)]
        intervals_s, began_s, before = [], dict[int, float](), set[int]()
        for time_s, aps in stamps:
            # Several readings of one AP on end are one turn.
            for ap in aps if len(aps) > 1 or aps != before else ():
                intervals_s += [time_s - began_s[ap]] if ap in began_s else []
                began_s[ap] = time_s
            before = aps
        size = statistics.median(len(aps) for _, aps in stamps)
        polled = size <= 2 and size < len(began_s)
        return cls(statistics.median(intervals_s or [MAX_ROUND_S * polled]), polled)

    @property
    def too_slow(self) -> bool:
        return self.polled and self.period_s > MAX_ROUND_S

    def rounds(self, rows: Iterable[Row]) -> Iterator[list[Row]]:
        """Cut rows that are in time order. A round ends at a pause, or when an AP comes again."""
        longest_s = min(self.period_s, MAX_ROUND_S)
        pause_s = longest_s * (PAUSE_SHARE if self.polled else SPLIT_SHARE)
        pending: list[Row] = []
        seen, before = set[int](), set[int]()
        for time_s, group in groupby(rows, _time_s):
            same = list(group)
            aps = {row.ap for row in same}
            again = not seen.isdisjoint(aps) and not (self.polled and len(aps | before) == 1)
            if pending and (
                again
                or time_s - pending[-1].time_s > pause_s
                or time_s - pending[0].time_s > longest_s
            ):
                yield pending
                pending, seen = [], set()
            pending += same
            seen |= aps
            before = aps
        if pending:
            yield pending


def by_ap(rows: list[Row]) -> list[Row]:
    """One row for each AP that has a range or an angle. Repeats count as their median."""
    merged = []
    for ap, group in groupby(sorted(rows, key=_ap), _ap):
        row, *repeats = same = list(group)
        if repeats:
            values = map(_median, zip(*(each.measured for each in same), strict=True))
            row = Row(_median([each.time_s for each in same]), ap, Measured._make(values))
        if not (math.isnan(row.measured.range_m) and math.isnan(row.measured.cosine)):
            merged.append(row)
    return merged


def _median(values: Sequence[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return statistics.median(known) if known else math.nan


def _time_s(row: Row) -> float:
    return row.time_s


def _ap(row: Row) -> int:
    return row.ap
