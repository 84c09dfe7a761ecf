"""Compare fixes with the truth. Each row of the truth is one epoch of one UE."""

import logging
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.text import folded
from rfloc.base.units import FloatArray
from rfloc.files.tables.positions import TruthRow
from rfloc.records.fix import ELLIPSE_95, Fix
from rfloc.site.schema import Site

SAME_EPOCH_S = 0.05  # more than the stamps of one epoch can differ
OUTSIDE_M = 1.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Horizontal errors. The statistics are over the epochs that have a fix, or NaN if none has.

    Attributes:
        ues: The UE of each epoch.
        truth_m: Shape (epoch, xy).
        fixes_m: Shape (epoch, xy); NaN where there is no fix.
        covariances_m2: Shape (epoch, xy, xy); NaN where there is none.
        long_axis: Which of x (0) and y (1) runs along the corridor.
        unmatched: How many fixes belong to no epoch of the truth.
    """

    ues: tuple[str, ...]
    truth_m: FloatArray
    fixes_m: FloatArray
    covariances_m2: FloatArray
    long_axis: int
    unmatched: int

    @property
    def errors_m(self) -> FloatArray:
        """For each epoch; infinite where there is no fix."""
        errors_m: FloatArray = np.hypot(*(self.fixes_m - self.truth_m).T)
        return np.where(np.isnan(errors_m), np.inf, errors_m)

    @property
    def fixed_share(self) -> float:
        return float(np.isfinite(self.errors_m).mean())

    @property
    def median_m(self) -> float:
        return _quantile(self.errors_m, 0.5)

    @property
    def p90_m(self) -> float:
        return _quantile(self.errors_m, 0.9)

    def along_m(self, share: float) -> float:
        """The error along the corridor that so large a share of the fixes stay within."""
        return _quantile(np.abs(self.fixes_m - self.truth_m)[:, self.long_axis], share)

    def across_m(self, share: float) -> float:
        """The same across the corridor."""
        return _quantile(np.abs(self.fixes_m - self.truth_m)[:, 1 - self.long_axis], share)

    @property
    def ellipse_share(self) -> float:
        """The share of fixes whose own 95% ellipse holds the truth."""
        (xx, xy), (_, yy) = self.covariances_m2.transpose(1, 2, 0)
        dx, dy = (self.fixes_m - self.truth_m).T
        determinant = xx * yy - xy**2
        inside = yy * dx**2 - 2 * xy * dx * dy + xx * dy**2 < ELLIPSE_95 * determinant
        known = np.isfinite(determinant)
        return float((inside & (determinant > 0))[known].mean()) if known.any() else math.nan

    def summary(self) -> str:
        """What `rfloc evaluate` prints."""
        fixed = int(np.isfinite(self.errors_m).sum())
        lines = [f"epochs fixed     {fixed} of {len(self.ues)} ({self.fixed_share:.1%})"]
        along, across = "xy"[self.long_axis], "yx"[self.long_axis]
        rows = {
            "error": (self.median_m, self.p90_m),
            f"  along ({along})": (self.along_m(0.5), self.along_m(0.9)),
            f"  across ({across})": (self.across_m(0.5), self.across_m(0.9)),
        }
        for label, (median_m, p90_m) in rows.items() if fixed else ():
            lines.append(f"{label:17}median {median_m:.3f} m, 90th percentile {p90_m:.3f} m")
        if not math.isnan(self.ellipse_share):
            lines.append(f"in 95% ellipse   {self.ellipse_share:.1%}")
        if self.unmatched:
            lines.append(f"not scored       {self.unmatched} fixes with no row of truth")
        return "\n".join(lines)


def evaluate(
    fixes: Iterable[Fix], truth: Sequence[TruthRow], site: Site | None = None
) -> Evaluation:
    """Give each fix to its UE's nearest row of truth, within 50 ms. Nothing is interpolated.

    The corridor runs along the longer side of the site's area, or else of the truth's extent.
    """
    if not truth:
        raise RflocError("the truth has no rows; give one for each epoch")
    matches, count = _match(fixes, truth)
    if not count:
        log.warning("there are no fixes to score: the table is empty, or the iterator is spent")
    outside = sum(site.area.outside_m(row.x_m, row.y_m) > OUTSIDE_M for row in truth) if site else 0
    if outside > len(truth) / 2:
        log.warning(
            f"{outside} of the truth's {len(truth)} rows lie outside the site's [area]; check that "
            "they belong together, and that both are in metres"
        )
    truth_m = np.array([(row.x_m, row.y_m) for row in truth], float)
    fixes_m, covariances_m2 = np.full_like(truth_m, np.nan), np.full((len(truth), 2, 2), np.nan)
    for index, fix in matches.items():
        fixes_m[index], covariances_m2[index] = (fix.x_m, fix.y_m), fix.covariance_m2
    sides_m = np.ptp([site.area.x_m, site.area.y_m] if site else truth_m.T, axis=1)
    ues = tuple(row.ue for row in truth)
    return Evaluation(
        ues, truth_m, fixes_m, covariances_m2, int(sides_m.argmax()), count - len(matches)
    )


def _match(fixes: Iterable[Fix], truth: Sequence[TruthRow]) -> tuple[dict[int, Fix], int]:
    """The nearest fix by the row's index, and how many fixes there were."""
    timelines: dict[str, list[tuple[float, int]]] = defaultdict(list)
    for time_s, index in sorted((row.time_s, index) for index, row in enumerate(truth)):
        timelines[folded(truth[index].ue)].append((time_s, index))
    matches: dict[int, Fix] = {}
    count, fix = 0, None
    for fix in fixes:
        count += 1
        timeline = timelines.get(folded(fix.ue), [])
        after = bisect_left(timeline, (fix.time_s, 0))
        near = [(abs(at - fix.time_s), row) for at, row in timeline[max(after - 1, 0) : after + 1]]
        gap_s, index = min(near, default=(math.inf, 0))
        rival_s = abs(matches[index].time_s - truth[index].time_s) if index in matches else math.inf
        if gap_s <= SAME_EPOCH_S and gap_s < rival_s:
            matches[index] = fix
    if fix and not matches:
        raise RflocError(
            f'no fix is within {SAME_EPOCH_S:g} s of a row of truth: the last is of "{fix.ue}" at '
            f'{fix.time_s:.3f} s, and the truth\'s of "{truth[-1].ue}" at {truth[-1].time_s:.3f} s'
            "; give both tables the same ids and the same clock"
        )
    return matches, count


def _quantile(values: FloatArray, share: float) -> float:
    finite = values[np.isfinite(values)]
    return float(np.quantile(finite, share)) if finite.size else math.nan
