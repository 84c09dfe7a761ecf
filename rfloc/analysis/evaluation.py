"""Compare fixes with the truth."""

import logging
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from rfloc.analysis.pairing import pair_up
from rfloc.analysis.truth_checks import of_known_ues, unmatched_error
from rfloc.base.errors import RflocError
from rfloc.base.units import FloatArray
from rfloc.conventions.truth import checked_truth
from rfloc.files.tables.positions import TruthRow
from rfloc.records.fix import ELLIPSE_95, Fix
from rfloc.site.schema import Clock, Site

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
        height_errors_m: Of the fixes whose height was estimated, where the truth has one.
        beyond: How many of the epochs without a fix lie before their UE's first or after its last,
            where the truth has a rate of its own.
    """

    ues: tuple[str, ...]
    truth_m: FloatArray
    fixes_m: FloatArray
    covariances_m2: FloatArray
    long_axis: int
    unmatched: int
    height_errors_m: FloatArray = field(default_factory=lambda: np.zeros(0))
    beyond: int = 0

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
        return quantile(self.errors_m, 0.5)

    @property
    def p90_m(self) -> float:
        return quantile(self.errors_m, 0.9)

    def along_m(self, share: float) -> float:
        """The error along the corridor that so large a share of the fixes stay within."""
        return quantile(np.abs(self.fixes_m - self.truth_m)[:, self.long_axis], share)

    def across_m(self, share: float) -> float:
        """The same across the corridor."""
        return quantile(np.abs(self.fixes_m - self.truth_m)[:, 1 - self.long_axis], share)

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
        if self.beyond:
            lines.append(
                f"{'':17}{self.beyond} of the rest lie before the first fix or after the last"
            )
        along, across = "xy"[self.long_axis], "yx"[self.long_axis]
        rows = {
            "error": (self.median_m, self.p90_m),
            f"  along ({along})": (self.along_m(0.5), self.along_m(0.9)),
            f"  across ({across})": (self.across_m(0.5), self.across_m(0.9)),
        }
        if self.height_errors_m.size:
            heights_m = np.abs(self.height_errors_m)
            rows["height (z)"] = quantile(heights_m, 0.5), quantile(heights_m, 0.9)
        for label, (median_m, p90_m) in rows.items() if fixed else ():
            lines.append(f"{label:17}median {median_m:.3f} m, 90th percentile {p90_m:.3f} m")
        if not math.isnan(self.ellipse_share):
            lines.append(f"in 95% ellipse   {self.ellipse_share:.1%}")
        if self.unmatched:
            lines.append(f"not scored       {self.unmatched} fixes with no truth at their time")
        return "\n".join(lines)


def evaluate(
    fixes: Iterable[Fix],
    truth: Sequence[TruthRow],
    site: Site | None = None,
    conventions: Collection[str] = (),
) -> Evaluation:
    """Score each epoch's fix. `pairing` says what the epochs are.

    The corridor runs along the longer side of the site's area, or else of the truth's extent.
    With a site, the truth's named `conventions` are undone, and any others are warned of.
    """
    if not truth:
        raise RflocError("the truth has no rows; give one for each epoch")
    fixes = list(fixes)
    if not fixes:
        log.warning("there are no fixes to score: the table is empty, or the iterator is spent")
    if site:
        truth = checked_truth(truth, site, conventions, fixes)
    known = of_known_ues(truth, {fix.ue for fix in fixes}, site) if site else truth
    period_s = 1 / (site.clock if site else Clock()).epoch_rate_hz
    pairs = pair_up(fixes, known, period_s)
    scored = [(pair.truth, pair.fix) for pair in pairs if pair.fix]
    if fixes and not scored:
        raise unmatched_error("fix", fixes[-1].time_s, fixes[-1].ue, truth)
    truth_m = np.array([(pair.truth.x_m, pair.truth.y_m) for pair in pairs], float)
    fixes_m, covariances_m2 = np.full_like(truth_m, np.nan), np.full((len(pairs), 2, 2), np.nan)
    for index, (_, fix, _) in enumerate(pairs):
        if fix:
            fixes_m[index], covariances_m2[index] = (fix.x_m, fix.y_m), fix.covariance_m2
    rises_m = np.array([fix.z_m - row.z_m for row, fix in scored if fix.z_variance_m2 is not None])
    sides_m = np.ptp([site.area.x_m, site.area.y_m] if site else truth_m.T, axis=1)
    return Evaluation(
        tuple(pair.truth.ue for pair in pairs),
        truth_m,
        fixes_m,
        covariances_m2,
        long_axis=int(sides_m.argmax()),
        unmatched=len(fixes) - len(scored),
        height_errors_m=rises_m[np.isfinite(rises_m)],
        beyond=sum(pair.beyond for pair in pairs),
    )


def quantile(values: FloatArray, share: float) -> float:
    """Of the finite values, or NaN if there is none."""
    finite = values[np.isfinite(values)]
    return float(np.quantile(finite, share)) if finite.size else math.nan
