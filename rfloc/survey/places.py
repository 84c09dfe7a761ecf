"""Refine the antennas' places from the carrier's phases along a walk.

The phase track estimates each antenna's place anyway. Here it keeps them all, and trusts the site
file only as far as the walk bears it out. The layout's own place on the floor stays the tape's.
"""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.base.text import some
from rfloc.base.units import FloatArray
from rfloc.calibration.parameters import ApCalibration
from rfloc.files.calibration import Calibration
from rfloc.inference.phase_filter import Antenna
from rfloc.inference.phase_lock import PhaseLock, phase_model
from rfloc.pipeline.channel_file import range_channels
from rfloc.pipeline.locators import Locators
from rfloc.records.fix import LOCKED, Fix
from rfloc.records.link import UeLinks
from rfloc.records.report import Placing
from rfloc.site.arrays import by_array
from rfloc.site.schema import Site
from rfloc.survey.calibrate import Calibrated
from rfloc.survey.changes import Earlier
from rfloc.survey.coverage import coverage_of
from rfloc.survey.mending import Attempt, mend
from rfloc.survey.route import smoothed_walk, thinning

ROUNDS = 3
MOST_EPOCHS = 30_000  # five minutes at 100 Hz
LEAST_LOCKED = 0.3  # of the walk
SEEN = 0.7  # of the tape's sigma: a place that is known no better was not passed
GOOD_M = 0.015  # and one that is known so well needs no more

NOT_LOCKED = (
    "the walk did not lock to the carrier's phase, so the antennas' places stay as they are; "
    "walk for a minute among eight antennas or more, with epoch_rate_hz = 100"
)


class Places(NamedTuple):
    """By array, where it hangs; the route (place, xy) while locked; and the tape's sigma."""

    placings: dict[str, Placing]
    route_m: FloatArray
    tape_m: float

    def applied(self, aps: Mapping[str, ApCalibration]) -> dict[str, ApCalibration]:
        return {id: replace(own, placing=self.placings.get(id)) for id, own in aps.items()}

    def summary(self) -> str:
        moves_m = {id: np.linalg.norm(each.moved_m) for id, each in self.placings.items()}
        most = max(moves_m, key=moves_m.__getitem__)
        return (
            f"the site file's places were good to {100 * self.tape_m:.1f} cm along each axis, and "
            f'"{most}" moved the most, by {100 * moves_m[most]:.1f} cm'
        )

    def warnings(self) -> list[str]:
        unseen = [
            id
            for id, own in self.placings.items()
            if min(own.sigmas_m) > max(SEEN * self.tape_m, GOOD_M)
        ]
        text = f"the walk says little of the place of {some(unseen)}; walk past every antenna"
        return [text] if unseen else []


def refine_places(
    site: Site, walk: Sequence[UeLinks], progress: Progress = silent
) -> Places | None:
    """None if too little of the walk is locked. A link's `placing` says how well it was mended."""
    mended = {k.ap: k.report.placing for heard in walk for k in heard.links if k.report.placing}
    tape_m = max(site.model.tape_m, site.model.rough_tape_m)
    for _ in progress(range(ROUNDS), "following the walk's phases", ROUNDS):
        assumed_m, surveyed = tape_m, dict[str, Antenna]()
        taped = replace(site, model=replace(site.model, tape_m=assumed_m))
        locators = Locators(taped)
        model = phase_model(taped)
        locators.phases.locks = {ue.id: PhaseLock(ue, model, surveyed) for ue in site.ues}
        fixes = [locators.locate(heard) for heard in walk]
        locked = [fix for fix in fixes if isinstance(fix, Fix) and LOCKED in fix.notes]
        if not surveyed or len(locked) < LEAST_LOCKED * len(walk):
            return None
        taped_only = [each for id, each in surveyed.items() if id not in mended] or [
            *surveyed.values()
        ]
        moves_m = np.array([each.move_m for each in taped_only])
        variances_m2 = np.array([each.covariance_m2.diagonal() for each in taped_only])
        # The mean square of the moves, over as many of them as the walk has decided.
        tape_m = float(np.sum(moves_m**2) / np.sum(np.abs(1 - variances_m2 / assumed_m**2))) ** 0.5
        tape_m = min(max(tape_m, site.model.least_tape_m), 1.0)

    unseen = Placing.of(np.zeros(3), np.full(3, tape_m))
    placings = {ap.id: mended.get(ap.id, unseen) for ap in by_array(site).aps}
    for id, each in surveyed.items():
        placings[id] = Placing.of(each.move_m, np.sqrt(each.covariance_m2.diagonal()))
    route_m = np.array([(fix.x_m, fix.y_m) for fix in locked])
    return Places(placings, route_m[:: len(route_m) // 500 + 1], tape_m)


def calibrate_channel_walk(
    site: Site,
    path: Path,
    progress: Progress = silent,
    since: Calibration | None = None,
    conventions: Collection[str] = (),
) -> Calibrated:
    """A channel file is corrected already, so the antennas' places are all that is left to find."""
    if not site.clock.coherent:
        raise RflocError(
            f"{path} holds corrected channels, so a walk can only refine the antennas' places, "
            "from the carrier's phase; set coherent = true in [clock] if the APs share a reference"
        )
    ranged = range_channels(site, path, "default", progress, conventions=conventions)
    walk = [*islice(ranged, MOST_EPOCHS)]
    if not (found := calibrate_places(site, walk, progress, since)):
        raise RflocError(f"{path}: {NOT_LOCKED}")
    cut = (f"only the first {MOST_EPOCHS} epochs are used",) * bool(next(ranged, None))
    return dataclasses.replace(found, warnings=found.warnings + cut)


def calibrate_places(
    site: Site,
    walk: Sequence[UeLinks],
    progress: Progress = silent,
    since: Calibration | None = None,
) -> Calibrated | None:
    """From a walk's corrected links. None if too little of it is locked."""
    walk = [heard.placed({}) for heard in walk]  # not as an earlier calibration had them
    aps = {ap.id: ApCalibration.ideal(ap.antennas) for ap in by_array(site).aps}
    times_s = sorted({heard.time_s for heard in walk})
    some_s = set(times_s[:: thinning(times_s)])
    thinned = [heard for heard in walk if heard.time_s in some_s]

    def attempt(site: Site) -> Attempt[None]:
        return Attempt(None, aps, smoothed_walk(site, thinned).legs, can_turn=False)

    _, mended = mend(site, attempt)
    aps = mended.with_sigmas(aps)
    placings = {id: own.placing for id, own in aps.items()}
    walk = [heard.placed(placings) for heard in walk]
    if not (places := refine_places(mended.site, walk, progress)):
        return None
    aps = mended.as_stated(places.applied(aps))
    calibration = replace(Calibration.of(site, aps, walk[-1].time_s), only_places=True)
    warnings = *mended.warnings(), *places.warnings(), *Earlier(site, since).changes(aps)
    return Calibrated(
        calibration, (), warnings, coverage_of(site, places.route_m), places.summary()
    )
