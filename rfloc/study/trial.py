"""One trial: simulate a site, survey it if need be, and score each method on the same snapshots.

A trial is a pure function of its description, so it gives the same scores wherever it runs.
"""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from msgspec import Struct

from rfloc.base.units import LIGHT_M_PER_S, NS_PER_S
from rfloc.files.calibration import Calibration
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.methods import MethodChoice, method_named
from rfloc.ranging.ranger import Estimator
from rfloc.records.link import UNTIMED
from rfloc.records.report import ReportBatch
from rfloc.simulation.hardware import hardware_of
from rfloc.simulation.scenes import Scene, SimulatedEpoch, simulate_epochs
from rfloc.site.arrays import by_array
from rfloc.site.schema import Site
from rfloc.site.section import Point
from rfloc.survey.calibrate import LEAST_PLACES
from rfloc.survey.fit import fit_survey
from rfloc.survey.listening import Listener
from rfloc.survey.residuals import SurveyPoint

DECIMALS = 5  # of a metre


@dataclass(frozen=True)
class Trial:
    """A walk is tracked; random places are solved one by one.

    `functions` holds those of the methods that are neither ours nor installed, by name.
    """

    site: Site
    methods: tuple[str, ...]
    scene: Scene
    epochs: int
    functions: Mapping[str, Estimator] = field(default_factory=dict)


class Score(Struct, frozen=True, array_like=True):
    """One UE in one epoch, under one method.

    Attributes:
        x_m, y_m: Where it truly was.
        error_m: Horizontal; None without a fix.
        range_error_m: The mean size of the APs' range errors, less any common offset; None
            without a range.
    """

    method: str
    epoch: int
    ue: str
    x_m: float
    y_m: float
    error_m: float | None
    range_error_m: float | None


def run_trial(trial: Trial) -> list[Score]:
    site = trial.site
    # Methods with one estimator, as the monograph's two are, share the APs' work.
    methods = {name: trial.functions.get(name, name) for name in trial.methods}
    estimators = {name: method_named(methods[name], site).estimator for name in methods}
    groups = {estimators[name]: methods[name] for name in methods}
    calibration = _surveyed(site) if any(groups) and needs_survey(site) else None
    track = trial.scene == "walk"
    aps = {
        estimator: [
            ApPipeline(site, ap.id, estimator and calibration, method, track) for ap in site.aps
        ]
        for estimator, method in groups.items()
    }
    scorers = {name: _Scorer(site, name, methods[name], track) for name in trial.methods}
    scores: list[Score] = []
    for number, epoch in enumerate(simulate_epochs(site, trial.scene, trial.epochs)):
        snapshots = [epoch.snapshots[ap.id] for ap in site.aps]
        batches = {
            estimator: list(map(ApPipeline.process, own, snapshots))
            for estimator, own in aps.items()
        }
        for name, scorer in scorers.items():
            scores += scorer.score(number, epoch, batches[estimators[name]])
    return scores


def needs_survey(site: Site) -> bool:
    """Whether the simulated APs have any flaw that a calibration mends."""
    own = hardware_of(site)
    array = own.antenna_phase_deg, own.antenna_gain_db, own.antenna_delay_s, own.cable_delay_s
    return site.clock.mode != "shared" or any(
        (*array, own.coupling, own.ap_delay_s, own.mounting_deg, own.filters)
    )


def _surveyed(site: Site) -> Calibration | None:
    """None if too little was heard: in a sweep that is a result, and no reason to stop."""
    listeners, ue = {ap.id: Listener(site, ap) for ap in site.aps}, site.ues[0].id
    points = []
    # Without a beacon, a calibration does not outlast a power-up.
    for epoch in simulate_epochs(site, "survey", survey_power_up=int(bool(site.beacons))):
        heard = {
            ap: each
            for ap, snapshot in epoch.snapshots.items()
            if (each := listeners[ap].hear(snapshot))
        }
        if any(ue in each.channels for each in heard.values()):
            points.append(SurveyPoint(ue, epoch.truth_m[ue], heard))
    if len(points) < LEAST_PLACES:
        return None
    return Calibration.of(site, fit_survey(site, points).aps, epoch.time_ns / NS_PER_S)


class _Scorer:
    """The CPU's work under one method, held against the truth."""

    def __init__(self, site: Site, name: str, method: MethodChoice, track: bool) -> None:
        self._site, self._method = site, name
        self._cpu = CpuPipeline(site, method, track, every_link=True)
        self._places_m = {ap.id: ap.position_m for ap in by_array(site).aps}

    def score(
        self, number: int, epoch: SimulatedEpoch, batches: Sequence[ReportBatch]
    ) -> Iterator[Score]:
        fixes_m = {fix.ue: (fix.x_m, fix.y_m) for fix in self._cpu.process(batches).fixes}
        for ue, true_m in epoch.truth_m.items():
            yield Score(
                self._method,
                number,
                ue,
                round(true_m[0], DECIMALS),
                round(true_m[1], DECIMALS),
                round(math.dist(fixes_m[ue], true_m[:2]), DECIMALS) if ue in fixes_m else None,
                self._range_error_m(ue, true_m),
            )

    def _range_error_m(self, ue: str, true_m: Point) -> float | None:
        errors_m = [
            LIGHT_M_PER_S * link.report.paths[0].delay_s
            - math.dist(self._places_m[link.ap], true_m)
            for heard in self._cpu.heard
            for link in heard.links
            if heard.ue == ue and link.clock_variance_s2 != UNTIMED
        ]
        has_offset = self._site.clock.mode != "shared"
        if len(errors_m) <= has_offset:
            return None
        common_m = statistics.median(errors_m) if has_offset else 0.0
        return round(statistics.fmean(abs(each - common_m) for each in errors_m), DECIMALS)
