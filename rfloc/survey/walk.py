"""Calibrate from a walk whose route is not known.

The beacon's place is known, so its own channel gives each AP's delay and phases to a metre or two.
With those the walk is tracked, forwards and backwards. The track then stands in for a survey's
points, which gives a better calibration, and so a better track.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.calibration.parameters import ApCalibration
from rfloc.clock.linker import Linker, epoch_time_s
from rfloc.files.calibration import Calibration
from rfloc.files.sigmf.reader import Recording
from rfloc.files.tables.positions import TruthRow
from rfloc.inference.phase_links import MOST_LINKS
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.locators import Locators
from rfloc.records.fix import Fix
from rfloc.records.link import UeLinks
from rfloc.records.raw import Received
from rfloc.records.report import Trouble
from rfloc.site.schema import Site
from rfloc.survey.calibrate import Calibrated, nearest_epoch, stamped
from rfloc.survey.coverage import coverage_of
from rfloc.survey.fit import SurveyFit, fit_from_beacons, fit_survey
from rfloc.survey.listening import list_epochs, listen
from rfloc.survey.places import NOT_LOCKED, refine_places
from rfloc.survey.residuals import SurveyPoint, reported
from rfloc.survey.swaps import swapped_pairs, without
from rfloc.survey.validation import doubts_about_aps, doubts_about_facings, doubts_about_positions

ROUNDS = 5
MOST_HEARD = 6000  # epochs of a recording: ten minutes at 10 Hz, and one at 100 Hz
MOST_EPOCHS = 400  # that are tracked; a longer walk is thinned
LONGEST_STEP_S = 0.5  # but not further than a track can follow
MOST_POINTS = 150
LEAST_FIXED = 0.5  # of the epochs that hold a UE
# A UE that stands still seems to move a little. A walk must span this, or so much of a small floor.
LEAST_SPAN_M, LEAST_SPAN_SHARE = 3.0, 0.25
LEAST_COVERED = 0.5
SHORT_WALK_S = 20.0
STILL = 0.15  # of the site's speed: a slower UE is taken to stand still

Epoch = dict[str, Received]


def calibrate_walk(
    site: Site, epochs: Sequence[Epoch], known: Sequence[TruthRow] = (), progress: Progress = silent
) -> Calibrated:
    """From each AP's raw channels in each epoch, in time order, and any places that are known."""
    ues = {ue.id for ue in site.ues}
    epochs = [
        epoch for epoch in epochs if any(ues & each.channels.keys() for each in epoch.values())
    ]
    if not epochs:
        raise RflocError(
            "no AP heard a UE during the walk; check that one is sending, and walk again"
        )
    times_s = [epoch_time_s([each.stamps for each in epoch.values()]) for epoch in epochs]
    swapped = swapped_pairs(site, epochs)
    epochs = [without(epoch, swapped) for epoch in epochs]
    surveyed, warnings = _known_points(site, epochs, times_s, known)
    step_s = float(np.median(np.diff(times_s))) if len(epochs) > 1 else LONGEST_STEP_S
    most = max(int(LONGEST_STEP_S / max(step_s, 1e-3)), 1)
    thinning = min(math.ceil(len(epochs) / MOST_EPOCHS), most)
    every, epochs = epochs, epochs[::thinning]

    aps, fit = fit_from_beacons(site, epochs), None
    for _ in progress(range(ROUNDS), "tracking the walk and fitting to it", ROUNDS):
        route, troubles = _route(site, aps, epochs)
        _refuse_if_still(site, [*surveyed, *route])
        points = [*surveyed, *_some(route)]
        fit = fit_survey(site, sorted(points, key=_time_ns), fit)
        aps = _with_what_the_track_hides(site, fit)
    assert fit
    coverage = coverage_of(site, np.array([point.position_m[:2] for point in points]))
    if coverage.share < LEAST_COVERED:
        warnings.append("the walk missed most of the floor, and errors there will be larger")
    if (moved_s := len(route) * min(step_s * thinning, 1.0)) < SHORT_WALK_S:
        warnings.append(
            f"the UE moved for only {moved_s:.0f} s, which may do no better than no calibration; "
            "walk for a minute"
        )
    for array, _ in swapped:  # they would pass for dead ones
        troubles.pop(array.radio, None)
    warnings += (f'ap "{ap}": {each.cause}; {each.remedy}' for ap, each in troubles.items())
    warnings += doubts_about_aps(site, fit, swapped)
    warnings += doubts_about_positions(site, fit, walked=True)
    warnings += doubts_about_facings(site, fit, walked=True)
    places = site.clock.coherent and refine_places(site, _links(site, aps, every), progress)
    if places:
        aps = {id: structs.replace(own, placing=places.placings.get(id)) for id, own in aps.items()}
    warnings += places.warnings() if places else [NOT_LOCKED] * site.clock.coherent
    calibration = Calibration.of(site, aps, times_s[-1])
    return Calibrated(
        calibration, (), tuple(warnings), coverage, places.summary() if places else ""
    )


def calibrate_recorded_walk(
    site: Site, recording: Recording, known: Sequence[TruthRow] = (), progress: Progress = silent
) -> Calibrated:
    epochs = list_epochs(site, recording)
    heard = listen(site, recording, epochs[:MOST_HEARD], progress)
    try:
        result = calibrate_walk(site, heard, known, progress)
    except RflocError as error:
        raise RflocError(f"{recording.path}: {error}") from None
    cut = (f"only the first {MOST_HEARD} epochs are used",) * (len(epochs) > MOST_HEARD)
    calibration = stamped(site, recording, epochs, result.calibration.aps)
    return replace(result, calibration=calibration, warnings=result.warnings + cut)


def _with_what_the_track_hides(site: Site, fit: SurveyFit) -> dict[str, ApCalibration]:
    """The track has followed part of the ranges' lateness, which the fit therefore cannot see."""
    sigma_m = float(np.median(fit.range_sigmas_m[np.isfinite(fit.range_errors_m)]))
    least_m = round(site.model.walk_late * sigma_m, 3)
    return {
        ap: structs.replace(own, late_m=max(own.late_m, least_m)) for ap, own in fit.aps.items()
    }


def _known_points(
    site: Site, epochs: Sequence[Epoch], times_s: list[float], known: Sequence[TruthRow]
) -> tuple[list[SurveyPoint], list[str]]:
    points = []
    for row in known:
        if (nearest := nearest_epoch(times_s, row.time_s)) is not None:
            points.append(
                SurveyPoint(site.ue(row.ue).id, (row.x_m, row.y_m, row.z_m), epochs[nearest])
            )
    strays = len(known) - len(points)
    warning = (
        f"{strays} of the {len(known)} known points have a time_s that is near none of the walk's "
        f"epochs, which run from {times_s[0]:.1f} to {times_s[-1]:.1f} s"
    )
    return _some(points), [warning] * (strays > 0)


def _links(site: Site, aps: dict[str, ApCalibration], epochs: Sequence[Epoch]) -> list[UeLinks]:
    linker = Linker(site, MOST_LINKS)
    return [heard for batches in reported(site, aps, epochs) for heard in linker.links(batches)]


def _route(
    site: Site, aps: dict[str, ApCalibration], epochs: Sequence[Epoch]
) -> tuple[list[SurveyPoint], dict[str, Trouble]]:
    """Where each UE was whenever it moved, from both directions of time; and any wrong cables."""
    forwards, backwards = CpuPipeline(site), Locators(site)
    steps = []
    for epoch, batches in zip(epochs, reported(site, aps, epochs), strict=True):
        fixes = {fix.ue: fix for fix in forwards.process(batches).fixes}
        steps += [(epoch, heard, fixes.get(heard.ue)) for heard in forwards.heard]
    route, fixed = [], 0
    for epoch, heard, before in reversed(steps):
        after = backwards.locate(heard._replace(time_s=-heard.time_s))
        if before and isinstance(after, Fix):
            fixed += 1
            if _speed(before, after) > STILL * site.model.speed_m_per_s:
                route.append(SurveyPoint(heard.ue, _between(before, after), epoch))
    if fixed < LEAST_FIXED * len(steps):
        raise RflocError(
            f"only {fixed} of the walk's {len(steps)} epochs get a fix; check that three APs or "
            "more hear the UE and a beacon, and the APs' and beacons' places in the site file"
        )
    return route[::-1], backwards.cables.troubles


def _between(one: Fix, other: Fix) -> tuple[float, float, float]:
    gain = one.covariance_m2 @ np.linalg.inv(np.add(one.covariance_m2, other.covariance_m2))
    dx_m, dy_m = (gain @ (other.x_m - one.x_m, other.y_m - one.y_m)).tolist()
    return one.x_m + dx_m, one.y_m + dy_m, (one.z_m + other.z_m) / 2


def _speed(before: Fix, after: Fix) -> float:
    """The mean of the two tracks', of which the second runs backwards."""
    return math.dist(before.velocity_m_per_s or (), after.velocity_m_per_s or ()) / 2


def _refuse_if_still(site: Site, points: Sequence[SurveyPoint]) -> None:
    span_m = max(_spans_m(points), default=0.0)
    least_m = min(LEAST_SPAN_M, LEAST_SPAN_SHARE * site.area.diagonal_m)
    if span_m < least_m:
        raise RflocError(
            f"the UE kept within {max(span_m, 1):.0f} m, too little to tell an AP's delay "
            "from the UE's place; carry it over the whole floor for a minute, and calibrate again"
        )


def _spans_m(points: Sequence[SurveyPoint]) -> Iterator[float]:
    for ue in {point.ue for point in points}:
        places_m = [point.position_m[:2] for point in points if point.ue == ue]
        yield math.dist(*np.quantile(places_m, [0.1, 0.9], axis=0))


def _some(points: Sequence[SurveyPoint]) -> list[SurveyPoint]:
    picks = np.linspace(0, len(points) - 1, min(len(points), MOST_POINTS))
    return [points[round(at)] for at in picks]


def _time_ns(point: SurveyPoint) -> int:
    return next(iter(point.heard.values())).stamps.time_ns
