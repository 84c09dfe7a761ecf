"""How far a survey's calibration can be trusted, and what in the survey looks wrong."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rfloc.array.aperture import ap_aperture
from rfloc.base.progress import Progress
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.site.arrays import arrays_of, by_array
from rfloc.site.schema import Site
from rfloc.survey.direct_paths import strongest_taps
from rfloc.survey.facing import misfacing_deg
from rfloc.survey.fit import SurveyFit, fit_survey
from rfloc.survey.residuals import SurveyPoint, reported
from rfloc.survey.swaps import Pair, warning_of

FOLDS = 5
LEAST_SPREAD = 0.4  # of each side of the area
TRACKS_TURN_DEG = 90.0  # a walk's track can be stretched so that it mimics any smaller turn
POOR_COSINE = 0.065  # where angles fit better, it is only strong echoes that ask for a turn
THIN_POINTS = 8  # an AP that heard fewer is named


def held_out_errors_m(
    site: Site, points: Sequence[SurveyPoint], whole: SurveyFit, progress: Progress
) -> list[float]:
    """Each point's error under a calibration made without that place; inf where there is no fix."""
    places = list(dict.fromkeys(point.position_m for point in points))
    folds = [places.index(point.position_m) % FOLDS for point in points]
    errors_m = [math.inf] * len(points)
    for fold in progress(sorted(set(folds)), "trying points held out", FOLDS):
        held = [index for index, own in enumerate(folds) if own == fold]
        rest = [point for point, own in zip(points, folds, strict=True) if own != fold]
        fit = fit_survey(site, rest, whole)
        epochs = reported(site, fit.aps, [points[index].heard for index in held])
        cpu = CpuPipeline(site, track=False)
        for index, epoch in zip(held, epochs, strict=True):
            for fix in cpu.process(epoch).fixes:
                if fix.ue == points[index].ue:
                    errors_m[index] = math.dist((fix.x_m, fix.y_m), points[index].position_m[:2])
    return errors_m


def doubts_about_spread(site: Site, points: Sequence[SurveyPoint]) -> Iterator[str]:
    spans_m = np.ptp([point.position_m[:2] for point in points], axis=0)
    sides_m = np.ptp([site.area.x_m, site.area.y_m], axis=1)
    if np.any(spans_m < LEAST_SPREAD * sides_m):
        yield (
            f"the points span only {spans_m[0]:.1f} x {spans_m[1]:.1f} m of the area, so errors "
            "elsewhere will be larger; survey out to its edges"
        )


def doubts_about_aps(site: Site, fit: SurveyFit, swapped: Sequence[Pair] = ()) -> Iterator[str]:
    yield from (warning_of(*pair) for pair in swapped)
    heard = np.isfinite(fit.range_errors_m)
    arrays = arrays_of(site)
    held = {array.radio for array in arrays if fit.aps[array.ap.id].beacons}
    for index, (ap, radio, _) in enumerate(arrays):
        if any(arrays[index] in pair for pair in swapped):
            continue
        # One antenna of a stripe needs no phases held, and has its time from the others.
        if site.beacons and not (fit.aps[ap.id].beacons or (ap.antennas == 1 and radio in held)):
            yield f'ap "{ap.id}" heard no beacon with the UE, and is unusable; add a beacon near it'
        elif not (count := int(heard[:, index].sum())) and ap.id != radio:
            yield f'ap "{ap.id}" gave no range; check its cable, and that the UE came near it'
        elif count < min(THIN_POINTS, len(heard)):
            yield f'ap "{ap.id}" heard only {count} points; survey more of them near it'
    if len(heard) < THIN_POINTS:
        yield f"there are only {len(heard)} points; about 20 give a better calibration"


def large_turns_deg(site: Site, fit: SurveyFit, walked: bool = False) -> dict[str, float]:
    """By array, where the angles clearly ask for one."""
    turns_deg = {}
    for ap in by_array(site).aps:
        channels = fit.channels[ap.id]
        fits = fit.aps[ap.id].cosine_sigma < POOR_COSINE
        if fits or ap.antennas == 1 or len(channels) < THIN_POINTS:
            continue
        aperture, towards_m = ap_aperture(site, ap), np.array([each.towards_m for each in channels])
        turn_deg = misfacing_deg(site, ap, strongest_taps(aperture, channels)[1], towards_m)
        if turn_deg and abs(turn_deg) >= walked * TRACKS_TURN_DEG:
            turns_deg[ap.id] = turn_deg
    return turns_deg
