"""Decide what the epochs of a run were, and give each its truth and its fix.

A survey or a simulation has one row of truth for each epoch. Motion capture has a rate of its own:
the fixes then set the epochs, and the truth is interpolated to their times.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rfloc.base.text import folded, quoted
from rfloc.base.units import FloatArray, IntArray
from rfloc.conventions.truth_fit import BRIDGED_S, SAME_EPOCH_S, SLOWEST_TRACK_S
from rfloc.files.tables.positions import TruthRow
from rfloc.records.fix import Fix

SAME_STAMP_S = 0.015  # as far as the stamps of one epoch differ
FASTEST_M_PER_S = 15.0  # rows that would need more are points too
SAME_RATE = 0.1  # the share by which two periods may differ
LEAST_STEPS = 5  # that show a rate

log = logging.getLogger(__name__)


class Pair(NamedTuple):
    """One epoch of one UE.

    Attributes:
        beyond: Whether it was only inferred, before the UE's first fix or after its last.
    """

    truth: TruthRow
    fix: Fix | None
    beyond: bool = False


def pair_up(fixes: Sequence[Fix], truth: Sequence[TruthRow], period_s: float) -> list[Pair]:
    """Every epoch, in the order of the truth's rows. `period_s` is that of the site's epochs."""
    fixes_of = defaultdict[str, list[Fix]](list)
    for fix in sorted(fixes, key=lambda fix: fix.time_s):
        fixes_of[folded(fix.ue)].append(fix)
    placed = [
        (route.indices[row], pair)
        for ue, route in routes_of(truth).items()
        for row, pair in _pairs(route, fixes_of[ue], period_s)
    ]
    return [pair for _, pair in sorted(placed, key=lambda each: each[0])]


def truth_at(route: "Route", times_s: FloatArray, period_s: float) -> dict[float, TruthRow]:
    """By time, the truth that `pair_up` would give fixes at these times, where there is any."""
    if _interpolates(route, times_s, period_s):
        return {time_s: row for time_s in times_s.tolist() if (row := route.at(time_s))}
    return {float(times_s[at]): route.rows[row] for row, at in _owners(route, times_s).items()}


def routes_of(truth: Sequence[TruthRow]) -> dict[str, "Route"]:
    """By each UE's folded id."""
    rows_of = defaultdict[str, list[int]](list)
    for index in sorted(range(len(truth)), key=lambda index: truth[index].time_s):
        rows_of[folded(truth[index].ue)].append(index)
    return {ue: Route(truth, indices) for ue, indices in rows_of.items()}


class Route:
    """One UE's rows of truth, in time order.

    Attributes:
        indices: Where they stand in the whole truth.
        step_s: The usual time between rows.
        continuous: Whether they follow a motion closely enough to interpolate.
        reach_s: A time that is further than this from every row has no truth.
    """

    def __init__(self, truth: Sequence[TruthRow], indices: list[int]) -> None:
        self.rows, self.indices = [truth[index] for index in indices], indices
        self.times_s = np.array([row.time_s for row in self.rows], float)
        self._borders_s = (self.times_s[1:] + self.times_s[:-1]) / 2
        self._places_m = np.array([row[2:] for row in self.rows], float)
        steps_s = np.diff(self.times_s)
        moves_m = np.hypot(*np.diff(self._places_m[:, :2], axis=0).T)
        self.step_s = float(np.median(steps_s[steps_s > 0])) if steps_s.any() else np.inf
        self.continuous = (
            len(steps_s) >= LEAST_STEPS
            and self.step_s < SLOWEST_TRACK_S
            and float(np.median(moves_m)) < FASTEST_M_PER_S * self.step_s
        )
        self.reach_s = max(BRIDGED_S, 1.5 * self.step_s) if self.continuous else SAME_EPOCH_S

    def nearest(self, times_s: FloatArray) -> tuple[IntArray, FloatArray]:
        """The row that is nearest to each time, and how far it is."""
        rows = self._borders_s.searchsorted(times_s)
        return rows, np.abs(self.times_s[rows] - times_s)

    def at(self, time_s: float) -> TruthRow | None:
        """The truth at a time, unless that lies beyond its ends or among lost frames."""
        after = min(max(int(self.times_s.searchsorted(time_s)), 1), len(self.rows) - 1)
        start_s, end_s = self.times_s[after - 1 : after + 1]
        if start_s < time_s < end_s and end_s - start_s < self.reach_s:
            start_m, end_m = self._places_m[after - 1 : after + 1]
            place_m = start_m + (end_m - start_m) * (time_s - start_s) / (end_s - start_s)
            return TruthRow(time_s, self.rows[0].ue, *place_m.tolist())
        row = self.rows[after - int(time_s - start_s < end_s - time_s)]
        return row if abs(row.time_s - time_s) <= SAME_STAMP_S else None


def _pairs(route: Route, fixes: list[Fix], period_s: float) -> list[tuple[int, Pair]]:
    """One UE's epochs, each with the row that is nearest to it."""
    times_s = np.array([fix.time_s for fix in fixes], float)
    epoch_s = _epoch_period_s(times_s, period_s)
    if _interpolates(route, times_s, period_s):
        log.warning(
            f"the truth of {quoted(route.rows[0].ue)} comes every {route.step_s:.3g} s, so it was "
            f"interpolated to the fixes' times; an epoch was taken to be due every {epoch_s:.3g} s"
        )
        pairs = list(_interpolated(route, fixes, epoch_s))
        places = route.nearest(np.array([pair.truth.time_s for pair in pairs]))[0].tolist()
        return list(zip(places, pairs, strict=True))
    if route.continuous and epoch_s > 1.5 * max(route.step_s, period_s):
        log.warning(
            f"the fixes of {quoted(route.rows[0].ue)} come every {epoch_s:.3g} s, but the site's "
            f"epochs every {period_s:.3g} s; if none is missing, set clock.epoch_rate_hz = "
            f"{1 / epoch_s:.3g}"
        )
    owners = _owners(route, times_s)
    return [
        (index, Pair(row, fixes[owners[index]] if index in owners else None))
        for index, row in enumerate(route.rows)
    ]


def _owners(route: Route, times_s: FloatArray) -> dict[int, int]:
    """By row, which of the times is its epoch: the nearest, if that is near enough."""
    rows, gaps_s = route.nearest(times_s)
    farthest_first = np.argsort(-gaps_s, kind="stable").tolist()
    return {int(rows[at]): at for at in farthest_first if gaps_s[at] <= SAME_EPOCH_S}


def _epoch_period_s(times_s: FloatArray, period_s: float) -> float:
    """The fixes' own period where they keep one, and otherwise the site's at most."""
    steps_s = np.diff(np.unique(times_s))
    if len(steps_s) < LEAST_STEPS:
        return period_s
    unbroken_s = steps_s[steps_s < 1.7 * np.quantile(steps_s, 0.1)]
    usual_s = float(np.median(unbroken_s))
    return usual_s if len(unbroken_s) >= len(steps_s) / 2 else min(usual_s, period_s)


def _interpolates(route: Route, times_s: FloatArray, period_s: float) -> bool:
    """Whether the truth is a motion that is denser than the epochs, or whose rows they miss."""
    if not route.continuous:
        return False
    step_s, epoch_s = route.step_s, _epoch_period_s(times_s, period_s)
    if step_s < (1 - SAME_RATE) * epoch_s and abs(step_s / period_s - 1) > SAME_RATE:
        return True
    rows, gaps_s = route.nearest(times_s)
    # Between sparse rows, the nearest fix is a better match than a straight line.
    within_s = SAME_EPOCH_S if step_s > BRIDGED_S else SAME_STAMP_S
    near = rows[gaps_s <= step_s / 2 + within_s]
    return len(set(rows[gaps_s <= within_s])) < 0.8 * len(set(near))


def _interpolated(route: Route, fixes: list[Fix], epoch_s: float) -> Iterator[Pair]:
    """Each fix, and each epoch that was due and has none, wherever the truth is known."""
    first_s, last_s = route.times_s[[0, -1]].tolist()

    def missed(start_s: float, step_s: float, count: float, beyond: bool) -> Iterator[Pair]:
        # Only the part that the truth covers, however far off the fixes' clock is.
        ends = sorted((time_s - start_s) / step_s for time_s in (first_s, last_s))
        for step in range(max(int(ends[0]), 1), int(min(count, ends[1] + 1e-6)) + 1):
            if row := route.at(start_s + step * step_s):
                yield Pair(row, None, beyond)

    if not fixes:
        yield from missed(first_s - epoch_s, epoch_s, np.inf, False)
        return
    yield from missed(fixes[0].time_s, -epoch_s, np.inf, True)
    for fix, after in pairwise([*fixes, None]):
        assert fix is not None
        if row := route.at(fix.time_s):
            yield Pair(row, fix)
        if after is None:
            yield from missed(fix.time_s, epoch_s, np.inf, True)
        elif (steps := round((after.time_s - fix.time_s) / epoch_s)) > 1:
            yield from missed(fix.time_s, (after.time_s - fix.time_s) / steps, steps - 1, False)
