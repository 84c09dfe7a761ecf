"""The CPU node's work: one epoch's reports in, fixes out."""

import math
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from rfloc.base.units import LIGHT_M_PER_S, NS_PER_S
from rfloc.clock.estimates import median
from rfloc.clock.ranges import Flight
from rfloc.clock.synchroniser import Synchroniser
from rfloc.pipeline.compiling import compile_kernels
from rfloc.pipeline.methods import MethodChoice, method_named
from rfloc.positioning.aliases import cosine_aliases
from rfloc.positioning.links import UNKNOWN, Reading
from rfloc.positioning.locator import LOGGED, REPORTED, RobustLocator, Trust
from rfloc.positioning.thesis import ThesisLocator
from rfloc.records.fix import Fix, NoFix, Outcome
from rfloc.records.link import UNTIMED, Link, Timing, UeLinks
from rfloc.records.report import Report, ReportBatch
from rfloc.site.schema import Ap, Area, Site, Ue

SERVING_APS = 10  # as in a cell-free network, a UE is served by those that hear it best
SERVING_RANGES = 16  # logged ranges come with no level, so more are kept: the shortest
LOGGED_SIGMA_M = 0.3  # a first guess: the fit finds the true scale

_ALONE = "too few reports: one range; give all the ranges of an epoch the same time_s"


class CpuPipeline:
    """Keeps the APs' clock offsets and the UEs' tracks, so give it epochs in time order.

    Attributes:
        clock: The last epoch's common clock.
        heard: The last epoch's links, for each UE that was heard. Only the APs that serve a UE are
            among them, unless `every_link` is set.
    """

    def __init__(
        self,
        site: Site,
        method: MethodChoice = "default",
        track: bool = True,
        every_link: bool = False,
    ) -> None:
        self._site, self._track, self._every_link = site, track, every_link
        self._timing: Timing = "absolute" if site.clock.mode == "shared" else "common"
        self._solver = method_named(method, site).thesis_solver
        self._aps = {ap.id: ap for ap in site.aps}
        self._order = {ap.id: index for index, ap in enumerate(site.aps)}
        wavelength_m = site.signal.wavelength_m
        self._offsets_m = {ap.id: ap.offsets_m(wavelength_m) for ap in site.aps}
        self.clock = Synchroniser(site)
        self.heard: list[UeLinks] = []
        self._locators: dict[tuple[str, Timing, Trust], RobustLocator | ThesisLocator] = {}
        for ue in site.ues:
            self._locator(ue.id, self._timing, REPORTED)
        if not self._solver:
            compile_kernels("positioning")
            _warm_up()

    def process(self, batches: Sequence[ReportBatch]) -> Outcome:
        """One epoch: at least one batch, and at most one from each AP."""
        time_s = epoch_time_s(batches)
        known = sorted((b for b in batches if b.ap in self._aps), key=lambda b: self._order[b.ap])
        self.clock.begin_epoch(known)
        heard: dict[str, dict[str, tuple[ReportBatch, Report]]] = {
            ue.id: {} for ue in self._site.ues
        }
        for batch in known:
            for report in batch.reports:
                if report.tx in heard:
                    heard[report.tx][batch.ap] = batch, report
        self.heard = [
            self._on_one_clock(time_s, ue, list(by_ap.values()))
            for ue, by_ap in heard.items()
            if by_ap
        ]
        results = [self.process_links(*each) for each in self.heard]
        return Outcome(
            time_s,
            tuple(result for result in results if isinstance(result, Fix)),
            tuple(result for result in results if isinstance(result, NoFix)),
            self.clock.offsets_s,
            self.clock.troubles,
        )

    def process_links(
        self,
        time_s: float,
        ue: str,
        links: Sequence[Link],
        timing: Timing,
        notes: tuple[str, ...] = (),
        logged: bool = False,
    ) -> Fix | NoFix:
        """One UE's links, at most one for each of the site's APs.

        Args:
            logged: Whether their sigmas are only guesses, as those of an unknown radio are.
        """
        if len(links) > SERVING_APS and not self._solver:
            most = SERVING_RANGES if logged else SERVING_APS
            links = sorted(links, key=lambda k: (-k.report.snr_db, k.report.paths[0].delay_s))[
                :most
            ]
        links = sorted(links, key=lambda link: self._order[link.ap])
        if timing == "none":
            links = [link._replace(clock_variance_s2=UNTIMED) for link in links]
        delays_s = [k.report.paths[0].delay_s for k in links if k.clock_variance_s2 != UNTIMED]
        common_s = median(delays_s) if delays_s and timing == "common" else 0.0
        readings = [
            reading
            for number, link in enumerate(links)
            for reading in self._readings(number, link, common_s)
        ]
        notes += ("angles-only",) * (len(delays_s) < 2)
        locator = self._locator(ue, timing, LOGGED if logged else REPORTED)
        return locator.locate(time_s, [link.ap for link in links], readings, notes)

    def process_ranges(self, time_s: float, ue: str, ranges_m: Mapping[str, float]) -> Fix | NoFix:
        """One UE's logged slant ranges, by AP. Outside the mode `shared` they have an offset."""
        locator = self._locator(ue, self._timing, LOGGED)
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

    def _locator(self, ue: str, timing: Timing, trust: Trust) -> RobustLocator | ThesisLocator:
        if (ue, timing, trust) not in self._locators:
            site = self._site
            if timing != self._timing:
                clock = replace(site.clock, mode="shared" if timing == "absolute" else "aps")
                site = replace(site, clock=clock)
            self._locators[ue, timing, trust] = (
                ThesisLocator(site, site.ue(ue), self._solver)
                if self._solver
                else RobustLocator(site, site.ue(ue), self._track, trust)
            )
        return self._locators[ue, timing, trust]

    def _on_one_clock(
        self, time_s: float, ue: str, heard: list[tuple[ReportBatch, Report]]
    ) -> UeLinks:
        serving = heard
        if len(heard) > SERVING_APS and not self._solver:
            serving = sorted(heard, key=lambda pair: -pair[1].snr_db)[:SERVING_APS]
        flights = self.clock.flights(ue, serving)
        aps = [batch.ap for batch, _ in serving]
        lacks = {
            "uncalibrated": not all(batch.calibrated for batch, _ in serving),
            "no-beacon": not self.clock.unheard.isdisjoint(aps),
            "beacon-changed": not self.clock.changed.isdisjoint(aps),
        }
        notes = tuple(note for note, applies in lacks.items() if applies)
        if self._every_link and len(serving) < len(heard):
            flights, serving = flights | self._other_flights(ue, heard, aps, flights), heard
        links = [_link(batch, report, flights.get(batch.ap)) for batch, report in serving]
        return UeLinks(time_s, ue, links, self._timing, notes)

    def _other_flights(
        self,
        ue: str,
        heard: list[tuple[ReportBatch, Report]],
        serving: list[str],
        flights: dict[str, Flight],
    ) -> dict[str, Flight]:
        """Those of the APs that do not serve a UE, on the clock of those that do."""
        troubles = dict(self.clock.troubles)
        every = self.clock.flights(ue, heard)
        self.clock.troubles = troubles
        steps_s = [flights[ap].time_s - every[ap].time_s for ap in flights if ap in every]
        return {
            ap: flight._replace(time_s=flight.time_s + median(steps_s))
            for ap, flight in every.items()
            if steps_s and ap not in serving
        }

    def _readings(self, number: int, link: Link, common_s: float) -> list[Reading]:
        """One for each of a report's paths, in each direction that looks alike to its array."""
        ap, report, timed = self._aps[link.ap], link.report, link.clock_variance_s2 != UNTIMED
        wavelength_m = LIGHT_M_PER_S / (link.carrier_hz or self._site.signal.carrier_hz)
        aliases = cosine_aliases(self._offsets_m[ap.id], wavelength_m)
        axis_x, axis_y, _ = ap.axis(link.turn_deg)
        readings = []
        for path, share in zip(report.paths, report.shares(), strict=True):
            range_m, sigma_m = 0.0, UNKNOWN
            if timed:
                range_m = LIGHT_M_PER_S * (path.delay_s - common_s)
                sigma_m = LIGHT_M_PER_S * math.sqrt(link.clock_variance_s2 + path.delay_sigma_s**2)
            fields = number, share, *ap.position_m, range_m, sigma_m
            if path.cosine is None or aliases is None or report.paths[0].cosine is None:
                readings += [Reading(*fields)] if timed else []
                continue
            for alias in aliases:
                if not alias or abs(path.cosine + alias) < 1.1 + 2 * path.cosine_sigma:
                    readings.append(
                        Reading(*fields, axis_x, axis_y, path.cosine + alias, path.cosine_sigma)
                    )
        return readings


def _link(batch: ReportBatch, report: Report, flight: Flight | None) -> Link:
    if flight is None:
        return Link(batch.ap, report, UNTIMED, batch.turn_deg)
    first_s = report.paths[0].delay_s
    paths = tuple(replace(p, delay_s=flight.time_s + (p.delay_s - first_s)) for p in report.paths)
    return Link(batch.ap, replace(report, paths=paths), flight.variance_s2, batch.turn_deg)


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
