"""The CPU node's work: one epoch's reports in, fixes out."""

import math
from collections.abc import Mapping, Sequence

from rfloc.base.units import LIGHT_M_PER_S, NS_PER_S
from rfloc.clock.ranges import Flight
from rfloc.clock.synchroniser import Synchroniser
from rfloc.pipeline.methods import method_named
from rfloc.positioning.aliases import cosine_aliases
from rfloc.positioning.links import UNKNOWN, Reading
from rfloc.positioning.locator import LOGGED, REPORTED, RobustLocator, Trust
from rfloc.positioning.thesis import ThesisLocator
from rfloc.records.fix import Fix, NoFix, Outcome
from rfloc.records.report import Report, ReportBatch
from rfloc.site.schema import Ap, Area, Site, Ue

SERVING_APS = 10  # as in a cell-free network, a UE is served by those that hear it best
SERVING_RANGES = 16  # logged ranges come with no level, so more are kept: the shortest
RUNNER_UP = 0.15  # the odds of each further path of a report, against its first
LOGGED_SIGMA_M = 0.3  # a first guess: the fit finds the true scale

_ALONE = "too few reports: one range; give all the ranges of an epoch the same time_s"


class CpuPipeline:
    """Keeps the APs' clock offsets and the UEs' tracks, so give it epochs in time order.

    Attributes:
        clock: The last epoch's common clock.
    """

    def __init__(self, site: Site, method: str = "default", track: bool = True) -> None:
        self._site, self._track = site, track
        self._solver = method_named(method, site).thesis_solver
        self._aps = {ap.id: ap for ap in site.aps}
        self._order = {ap.id: index for index, ap in enumerate(site.aps)}
        wavelength_m = site.signal.wavelength_m
        self._aliases = {
            ap.id: cosine_aliases(ap.offsets_m(wavelength_m), wavelength_m) for ap in site.aps
        }
        self.clock = Synchroniser(site)
        self._reported = {ue.id: self._locator(ue, REPORTED) for ue in site.ues}
        self._logged = {ue.id: self._locator(ue, LOGGED) for ue in site.ues}
        if not self._solver:
            _warm_up()

    def process(self, batches: Sequence[ReportBatch]) -> Outcome:
        """One epoch: at least one batch, and at most one from each AP."""
        time_s = epoch_time_s(batches)
        known = sorted((b for b in batches if b.ap in self._aps), key=lambda b: self._order[b.ap])
        self.clock.begin_epoch(known)
        heard: dict[str, dict[str, tuple[ReportBatch, Report]]] = {ue: {} for ue in self._reported}
        for batch in known:
            for report in batch.reports:
                if report.tx in heard:
                    heard[report.tx][batch.ap] = batch, report
        results = [
            self._locate(time_s, ue, list(by_ap.values())) for ue, by_ap in heard.items() if by_ap
        ]
        return Outcome(
            time_s,
            tuple(result for result in results if isinstance(result, Fix)),
            tuple(result for result in results if isinstance(result, NoFix)),
            self.clock.offsets_s,
            self.clock.troubles,
        )

    def process_ranges(self, time_s: float, ue: str, ranges_m: Mapping[str, float]) -> Fix | NoFix:
        """One UE's logged slant ranges, by AP. Outside the mode `shared` they have an offset."""
        locator = self._logged.get(ue) or self._logged[self._site.ue(ue).id]
        aps = [
            self._aps.get(ap) or self._site.ap(ap) for ap in ranges_m if math.isfinite(ranges_m[ap])
        ]
        aps = sorted(aps, key=lambda ap: (ranges_m[ap.id], self._order[ap.id]))[:SERVING_RANGES]
        common_m = (
            ranges_m[aps[len(aps) // 2].id] if aps and self._site.clock.mode != "shared" else 0.0
        )
        readings = [
            Reading(link, 1.0, *ap.position_m, ranges_m[ap.id] - common_m, LOGGED_SIGMA_M)
            for link, ap in enumerate(aps)
        ]
        if len(readings) == 1:
            return NoFix(time_s, ue, _ALONE)
        return locator.locate(time_s, [ap.id for ap in aps], readings)

    def _locator(self, ue: Ue, trust: Trust) -> RobustLocator | ThesisLocator:
        if self._solver:
            return ThesisLocator(self._site, ue, self._solver)
        return RobustLocator(self._site, ue, self._track, trust)

    def _locate(
        self, time_s: float, ue: str, heard: list[tuple[ReportBatch, Report]]
    ) -> Fix | NoFix:
        if len(heard) > SERVING_APS and not self._solver:
            heard = sorted(heard, key=lambda pair: -pair[1].snr_db)[:SERVING_APS]
        flights = self.clock.flights(ue, heard)
        aps = [batch.ap for batch, _ in heard]
        readings = [
            reading
            for link, (batch, report) in enumerate(heard)
            for reading in self._readings(link, batch, report, flights.get(batch.ap))
        ]
        lacks = {
            "uncalibrated": not all(batch.calibrated for batch, _ in heard),
            "no-beacon": not self.clock.unheard.isdisjoint(aps),
            "beacon-changed": not self.clock.changed.isdisjoint(aps),
            "angles-only": len(flights) < 2,
        }
        notes = tuple(note for note, applies in lacks.items() if applies)
        return self._reported[ue].locate(time_s, aps, readings, notes)

    def _readings(
        self, link: int, batch: ReportBatch, report: Report, flight: Flight | None
    ) -> list[Reading]:
        """One for each of a report's paths, in each direction that looks alike to its array."""
        ap, aliases = self._aps[batch.ap], self._aliases[batch.ap]
        axis_x, axis_y, _ = ap.axis(batch.turn_deg)
        odds = 1 / (1 + RUNNER_UP * (len(report.paths) - 1))
        readings = []
        for rank, path in enumerate(report.paths):
            range_m, sigma_m = 0.0, UNKNOWN
            if flight:
                range_m = LIGHT_M_PER_S * (flight.time_s + path.delay_s - report.paths[0].delay_s)
                sigma_m = LIGHT_M_PER_S * math.sqrt(flight.variance_s2 + path.delay_sigma_s**2)
            fields = link, odds * (RUNNER_UP if rank else 1), *ap.position_m, range_m, sigma_m
            if path.cosine is None or aliases is None or report.paths[0].cosine is None:
                readings += [Reading(*fields)] if flight else []
                continue
            for alias in aliases:
                if not alias or abs(path.cosine + alias) < 1.1 + 2 * path.cosine_sigma:
                    readings.append(
                        Reading(*fields, axis_x, axis_y, path.cosine + alias, path.cosine_sigma)
                    )
        return readings


def epoch_time_s(batches: Sequence[ReportBatch]) -> float:
    """The median stamp, which one host's wrong clock cannot move."""
    return sorted(batch.time_ns for batch in batches)[len(batches) // 2] / NS_PER_S


def _warm_up() -> None:
    """Run every kernel once, on a made-up room."""
    corners = [(x, y, 3.0) for x in (0.0, 9.0) for y in (0.0, 9.0)]
    site = Site(area=Area((0.0, 9.0), (0.0, 9.0)), aps=(Ap(id="ap", position_m=corners[0]),))
    locator = RobustLocator(site, Ue(id="ue"), True, REPORTED)
    readings = [
        Reading(link, 1.0, *corner, math.dist(corner, (2, 3, 1.5)), 0.1)
        for link, corner in enumerate(corners)
    ]
    for time_s in (0.0, 0.1):
        locator.locate(time_s, "abcd", readings)
