"""From a recording to a calibration, and an account of how far it can be trusted."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.calibration.parameters import ApCalibration
from rfloc.clock.linker import epoch_time_s
from rfloc.files.calibration import Calibration
from rfloc.files.sigmf.reader import Recording
from rfloc.files.tables.positions import TruthRow
from rfloc.pipeline.epochs import Epoch
from rfloc.records.raw import Received
from rfloc.site.schema import Site
from rfloc.survey.cabled import fit_cabled
from rfloc.survey.changes import Earlier
from rfloc.survey.coverage import Coverage
from rfloc.survey.fit import SurveyFit, fit_survey
from rfloc.survey.listening import list_epochs, listen
from rfloc.survey.mending import Attempt, mend
from rfloc.survey.observed import known_legs
from rfloc.survey.residuals import SurveyPoint
from rfloc.survey.stripes import with_hardware
from rfloc.survey.swaps import swapped_pairs, without
from rfloc.survey.validation import (
    doubts_about_aps,
    doubts_about_spread,
    held_out_errors_m,
    large_turns_deg,
)

LEAST_PLACES = 5
NEAREST_EPOCH_S = 1.0  # a row further than this from every epoch labels none
MOST_EPOCHS = 500  # more add time and memory, and nothing else
# A point is mistyped when it is located this far from its row, and many times worse than most.
MISTYPED_M = 1.0
MISTYPED_MEDIANS = 8.0
# A calibration is refused if its median error is this large, and this share of the area's diagonal.
USELESS_M = 2.0
USELESS_SHARE = 0.15

T = TypeVar("T")


@dataclass(frozen=True)
class Calibrated:
    """A calibration, and what making it showed.

    Attributes:
        held_out_m: Each survey point's error under a calibration made without it; inf for no fix.
        warnings: Points that were left out, APs that were mended or heard too little, and changes.
        coverage: Of a walk.
        places: What its phases showed of the antennas' places.
    """

    calibration: Calibration
    held_out_m: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()
    coverage: Coverage | None = None
    places: str = ""

    @property
    def accuracy_m(self) -> tuple[float, float] | None:
        """The median and the 90th percentile of the errors held out."""
        if not self.held_out_m:
            return None
        median_m, p90_m = np.quantile(self.held_out_m, [0.5, 0.9], method="inverted_cdf")
        return float(median_m), float(p90_m)

    def summary(self) -> str:
        text = f"{len(self.calibration.setup.aps)} APs"
        if self.coverage:
            return "; ".join(filter(None, (text, self.places, self.coverage.summary())))
        if not self.accuracy_m:
            return f"{text}, by cable; check it at a few known points"
        median_m, p90_m = self.accuracy_m
        fixed = int(np.isfinite(self.held_out_m).sum())
        return (
            f"{text}; on points held out, median error {median_m:.2f} m, 90th percentile "
            f"{p90_m:.2f} m, {fixed} of {len(self.held_out_m)} fixed"
        )


def calibrate_survey(
    site: Site,
    recording: Recording,
    rows: Sequence[TruthRow],
    progress: Progress = silent,
    since: Calibration | None = None,
) -> Calibrated:
    """Calibrate from a UE at known points, and say what has changed `since` another."""
    epochs = list_epochs(site, recording)
    hear = partial(listen, site, recording, progress=progress)
    points, warnings = _survey_points(site, recording.path, epochs, rows, hear)
    result = _calibrate_points(site, recording.path, points, warnings, progress, since)
    calibration = stamped(site, recording, epochs, result.calibration.aps)
    return Calibrated(calibration, result.held_out_m, result.warnings)


def calibrate_measured(
    site: Site,
    measured: Sequence[dict[str, Received]],
    rows: Sequence[TruthRow],
    where: Path,
    progress: Progress = silent,
    since: Calibration | None = None,
) -> Calibrated:
    """The same from channels that running APs sent, in time order. Errors name `where`."""
    by_stamps = {tuple(each.stamps for each in heard.values()): heard for heard in measured}
    points, warnings = _survey_points(
        site, where, list(by_stamps), rows, lambda epochs: [by_stamps[each] for each in epochs]
    )
    return _calibrate_points(site, where, points, warnings, progress, since)


def _calibrate_points(
    site: Site,
    where: Path,
    points: list[SurveyPoint],
    warnings: list[str],
    progress: Progress,
    since: Calibration | None,
) -> Calibrated:
    swapped = swapped_pairs(site, [point.heard for point in points])
    points = [point._replace(heard=without(point.heard, swapped)) for point in points]
    earlier = Earlier(site, since)

    def attempt(site: Site) -> Attempt[SurveyFit]:
        fit = fit_survey(site, points)
        legs, turns_deg = known_legs(site, fit.aps, points), large_turns_deg(site, fit)
        return Attempt(fit, fit.aps, legs, turns_deg, earlier.suspects(fit.aps))

    fit, mended = mend(site, attempt)
    site = mended.site
    errors_m = held_out_errors_m(site, points, fit, progress)
    median_m = float(np.median(errors_m))
    _refuse_if_useless(site, where, points, median_m)
    limit_m = max(MISTYPED_M, MISTYPED_MEDIANS * median_m)
    wrong = {
        point.position_m: error_m
        for point, error_m in zip(points, errors_m, strict=True)
        if limit_m < error_m < math.inf
    }
    if wrong:
        warnings += [
            f"the point {list(place)} was located {error_m:.1f} m from there, so it is left "
            "out; check its row"
            for place, error_m in wrong.items()
        ]
        points = [point for point in points if point.position_m not in wrong]
        fit = fit_survey(site, points)
        errors_m = held_out_errors_m(site, points, fit, progress)
    warnings += doubts_about_spread(site, points)
    warnings += doubts_about_aps(site, fit, swapped)
    aps = mended.as_stated(mended.with_sigmas(fit.aps))
    warnings += *mended.warnings(), *earlier.changes(aps)
    made_s = epoch_time_s([each.stamps for each in points[-1].heard.values()])
    return Calibrated(Calibration.of(mended.stated, aps, made_s), tuple(errors_m), tuple(warnings))


def calibrate_cabled(
    site: Site, recording: Recording, cable_m: float, progress: Progress = silent
) -> Calibrated:
    """Calibrate from the site's first UE, fed to every port over `cable_m` of electrical length."""
    if not site.ues:
        raise RflocError("the site has no UE to feed the splitter; add a [[ue]]")
    epochs = _thinned(list_epochs(site, recording))
    aps = fit_cabled(site, listen(site, recording, epochs, progress), cable_m)
    warnings = tuple(
        f'ap "{ap}" heard no beacon once the UE was off; record on with its antennas connected'
        for ap, own in aps.items()
        if site.beacons and not own.beacons
    )
    return Calibrated(stamped(site, recording, epochs, aps), (), warnings)


def nearest_epoch(times_s: Sequence[float], time_s: float) -> int | None:
    """The number of the epoch that a row of that time labels, if any is near enough."""
    after = bisect.bisect(times_s, time_s)
    around = range(max(after - 1, 0), min(after + 1, len(times_s)))
    apart_s, nearest = min((abs(times_s[at] - time_s), at) for at in around)
    return nearest if apart_s <= NEAREST_EPOCH_S else None


def _survey_points(
    site: Site,
    where: Path,
    epochs: list[Epoch],
    rows: Sequence[TruthRow],
    hear: Callable[[list[Epoch]], list[dict[str, Received]]],
) -> tuple[list[SurveyPoint], list[str]]:
    """The rows whose nearest epoch holds their UE, and what became of the others."""
    times_s = [epoch_time_s(epoch) for epoch in epochs]
    labelled = []
    for row in rows:
        if (nearest := nearest_epoch(times_s, row.time_s)) is not None:
            labelled.append((site.ue(row.ue).id, (row.x_m, row.y_m, row.z_m), epochs[nearest]))
    warnings = []
    if strays := len(rows) - len(labelled):
        warnings.append(
            f"{strays} of the survey's {len(rows)} rows have a time_s that is near none of the "
            f"recording's epochs, which run from {times_s[0]:.1f} to {times_s[-1]:.1f} s"
        )

    labelled = _thinned(labelled)
    heard = hear([epoch for _, _, epoch in labelled])
    points = [
        SurveyPoint(ue, position_m, by_ap)
        for (ue, position_m, _), by_ap in zip(labelled, heard, strict=True)
        if any(ue in each.channels for each in by_ap.values())
    ]
    if unheard := len(labelled) - len(points):
        warnings.append(f"no pilot found of the UE at {unheard} of the survey's rows")
    if (places := len({point.position_m for point in points})) < LEAST_PLACES:
        raise RflocError(
            f"{where}: {places} places are usable, and a calibration needs {LEAST_PLACES} "
            f"or more; {'; '.join([*warnings, 'survey about 20, with the UE sending'])}"
        )
    return points, warnings


def _refuse_if_useless(site: Site, where: Path, points: list[SurveyPoint], median_m: float) -> None:
    if not math.isfinite(median_m):
        raise RflocError(
            f"{where}: most of the survey's points get no fix; check that three APs or "
            "more hear the UE, and a beacon if the site has one"
        )
    if median_m > max(USELESS_M, USELESS_SHARE * site.area.diagonal_m):
        outside = sum(site.area.outside_m(*point.position_m[:2]) > 1 for point in points)
        raise RflocError(
            f"{where}: the survey does not fit: its points are located {median_m:.1f} m "
            f"from their rows at the median, and {outside} of them lie outside [area]; check that "
            "x and y are not swapped, in the table or the site file, and each row's time"
        )


def stamped(
    site: Site, recording: Recording, epochs: list[Epoch], aps: dict[str, ApCalibration]
) -> Calibration:
    aps = with_hardware(site, aps, {ap.id: recording.hardware(ap.id) for ap in site.aps})
    return Calibration.of(site, aps, epoch_time_s(epochs[-1]))


def _thinned(items: list[T]) -> list[T]:
    return items[:: math.ceil(len(items) / MOST_EPOCHS) or 1]
