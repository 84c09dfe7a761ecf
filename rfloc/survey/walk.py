"""Calibrate from a walk whose route is not known.

The beacon's place is known, so its own channel gives each AP's delay and phases to a metre or two.
With those the walk is smoothed, and its route is fitted together with their errors. The route then
stands in for a survey's points, which gives a better calibration, and so a better route.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from msgspec import structs

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.calibration.parameters import ApCalibration
from rfloc.clock.linker import epoch_time_s
from rfloc.files.calibration import Calibration
from rfloc.files.sigmf.reader import Recording
from rfloc.files.tables.positions import TruthRow
from rfloc.model.geometry import OFFSET
from rfloc.model.motion import VELOCITY
from rfloc.records.raw import Received
from rfloc.records.report import Trouble
from rfloc.site.schema import Site
from rfloc.survey.calibrate import Calibrated, nearest_epoch, stamped
from rfloc.survey.changes import Earlier
from rfloc.survey.coverage import coverage_of
from rfloc.survey.fit import SurveyFit, fit_from_beacons, fit_survey
from rfloc.survey.listening import list_epochs, listen
from rfloc.survey.mending import Attempt, mend
from rfloc.survey.observed import Leg, known_legs
from rfloc.survey.places import NOT_LOCKED, refine_places
from rfloc.survey.residuals import SurveyPoint, linked
from rfloc.survey.route import smoothed_walk, thinning, usual_step_s, with_the_delays
from rfloc.survey.swaps import swapped_pairs, without
from rfloc.survey.validation import doubts_about_aps, large_turns_deg

ROUNDS = 4
MOST_HEARD = 6000  # epochs of a recording: ten minutes at 10 Hz, and one at 100 Hz
MOST_POINTS = 150
# A UE that stands still seems to move a little. A walk must span this, or so much of a small floor.
LEAST_SPAN_M, LEAST_SPAN_SHARE = 3.0, 0.25
LEAST_COVERED = 0.5
SHORT_WALK_S = 20.0
STILL = 0.15  # of the site's speed: a slower UE is taken to stand still

Epoch = dict[str, Received]


class _Fitted(NamedTuple):
    fit: SurveyFit
    route: list[SurveyPoint]
    troubles: dict[str, Trouble]


def calibrate_walk(
    site: Site,
    epochs: Sequence[Epoch],
    known: Sequence[TruthRow] = (),
    progress: Progress = silent,
    since: Calibration | None = None,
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
    every, epochs = epochs, epochs[:: thinning(times_s)]

    earlier = Earlier(site, since)
    attempt = partial(
        _attempt, epochs=epochs, surveyed=surveyed, earlier=earlier, progress=progress
    )
    (fit, route, troubles), mended = mend(site, attempt)
    site, points = mended.site, [*surveyed, *_some(route)]
    aps = mended.with_sigmas(_with_what_the_track_hides(site, fit))
    coverage = coverage_of(site, np.array([point.position_m[:2] for point in points]))
    if coverage.share < LEAST_COVERED:
        warnings.append("the walk missed most of the floor, and errors there will be larger")
    step_s = usual_step_s(times_s) * thinning(times_s)
    if (moved_s := len(route) * min(step_s, 1.0)) < SHORT_WALK_S:
        warnings.append(
            f"the UE moved for only {moved_s:.0f} s, which may do no better than no calibration; "
            "walk for a minute"
        )
    for array, _ in swapped:  # they would pass for dead ones
        troubles.pop(array.radio, None)
    warnings += (f'ap "{ap}": {each.cause}; {each.remedy}' for ap, each in troubles.items())
    warnings += doubts_about_aps(site, fit, swapped)
    places = None
    if site.clock.coherent:
        places = refine_places(site, [*chain(*linked(site, aps, every))], progress)
        aps = places.applied(aps) if places else aps
        warnings += places.warnings() if places else [NOT_LOCKED]
    aps = mended.as_stated(aps)
    warnings += *mended.warnings(), *earlier.changes(aps)
    calibration = Calibration.of(mended.stated, aps, times_s[-1])
    return Calibrated(
        calibration, (), tuple(warnings), coverage, places.summary() if places else ""
    )


def calibrate_recorded_walk(
    site: Site,
    recording: Recording,
    known: Sequence[TruthRow] = (),
    progress: Progress = silent,
    since: Calibration | None = None,
) -> Calibrated:
    epochs = list_epochs(site, recording)
    heard = listen(site, recording, epochs[:MOST_HEARD], progress)
    try:
        result = calibrate_walk(site, heard, known, progress, since)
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


def _attempt(
    site: Site,
    epochs: Sequence[Epoch],
    surveyed: Sequence[SurveyPoint],
    earlier: Earlier,
    progress: Progress,
) -> Attempt[_Fitted]:
    aps, fit = fit_from_beacons(site, epochs), None
    for _ in progress(range(ROUNDS), "tracking the walk and fitting to it", ROUNDS):
        aps = _with_what_the_track_hides(site, fit) if fit else aps
        walk = linked(site, aps, epochs)
        legs, troubles = smoothed_walk(site, [*chain(*walk)])
        legs = with_the_delays(site, aps, legs)
        by_time = {
            each.time_s: epoch for own, epoch in zip(walk, epochs, strict=True) for each in own
        }
        route = sorted(_moving(site, legs, by_time), key=_time_ns)
        _refuse_if_still(site, [*surveyed, *route])
        fit = fit_survey(site, sorted([*surveyed, *_some(route)], key=_time_ns), fit)
    assert fit
    legs, turns_deg = (
        legs + known_legs(site, aps, surveyed),
        large_turns_deg(site, fit, walked=True),
    )
    return Attempt(_Fitted(fit, route, troubles), aps, legs, turns_deg, earlier.suspects(aps))


def _moving(site: Site, legs: Sequence[Leg], epochs: dict[float, Epoch]) -> Iterator[SurveyPoint]:
    """Where each UE was whenever it moved. `epochs` are by time."""
    for leg in legs:
        for heard, state in zip(leg.heard, leg.states, strict=True):
            if math.hypot(*state[VELOCITY]) > STILL * site.model.speed_m_per_s:
                x_m, y_m, z_m = (leg.origin_m + state[:OFFSET]).tolist()
                yield SurveyPoint(heard.ue, (x_m, y_m, z_m), epochs[heard.time_s])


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
