"""Move the links of a round of polling to the time at which it began."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from rfloc.files.tables.rounds import MAX_ROUND_S, Round, Row

BRIEF_S = 0.02  # a walking UE moves less in this time than any radio can tell
NEIGHBOURS = -1, 1, -2, 2  # the rounds that show how fast a value changes, the best first


class _Pace(NamedTuple):
    """Of one quantity: its noise, and how fast it changes at most for a walker and for a car."""

    noise: float
    walking_per_s: float
    fastest_per_s: float


_PACES = {"range_m": _Pace(0.3, 3.0, 100.0), "cosine": _Pace(0.05, 1.0, 10.0)}


def at_first_times(rounds: Iterable[Round], has_offsets: bool) -> Iterator[Round]:
    """For one UE's rounds with a row for each AP at most.

    Args:
        has_offsets: Whether each round's ranges may have an offset of their own.
    """
    reach = max(NEIGHBOURS)
    window = deque[Round | None]([None] * reach, 2 * reach + 1)
    for each in chain(rounds, [None] * reach):
        window.append(each)
        if len(window) <= 2 * reach or (now := window[reach]) is None:
            continue
        if any(row.time_s != now.time_s for row in now.rows):
            near = [{r.ap: r for r in it.rows} for at in NEIGHBOURS if (it := window[reach + at])]
            rows = [
                _moved(row, now.time_s, [it[row.ap] for it in near if row.ap in it], has_offsets)
                for row in now.rows
            ]
            now = now._replace(rows=rows)
        yield now


def _moved(row: Row, to_s: float, others: Sequence[Row], has_offsets: bool) -> Row:
    """Along the line through its nearest neighbour, unless the step to that is a jump."""
    if not others or not 0 < abs(apart_s := others[0].time_s - row.time_s) < 2 * MAX_ROUND_S:
        return row
    moved = {}
    for name, pace in _PACES.items():
        value, nearest, *further = (getattr(each.measured, name) for each in (row, *others[:2]))
        step, per_s = abs(nearest - value), (nearest - value) / apart_s
        is_slow = step < pace.noise + pace.walking_per_s * abs(apart_s)
        is_steady = abs(per_s) < pace.fastest_per_s and any(
            abs(value + per_s * (others[1].time_s - row.time_s) - each) < pace.noise + step / 2
            for each in further
        )
        if is_slow and (row.time_s - to_s < BRIEF_S or (has_offsets and not is_steady)):
            continue
        if is_slow or is_steady:
            moved[name] = value + per_s * (to_s - row.time_s)
    return row._replace(measured=row.measured._replace(**moved))
