"""A survey's points, what the APs would report of them, and how far that is from the truth."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfloc.base.units import LIGHT_M_PER_S, FloatArray
from rfloc.calibration.parameters import ApCalibration
from rfloc.clock.linker import Linker
from rfloc.clock.ranges import ApTime, absolute_flights, relative_flights
from rfloc.inference.phase_links import MOST_LINKS
from rfloc.inference.tabulation import Tabulator
from rfloc.model.geometry import POSE, RANGE, sight
from rfloc.model.link import weigh
from rfloc.model.outline import walls_crossed
from rfloc.pipeline.reporter import Reporter
from rfloc.ranging.direct_path import DirectPath
from rfloc.records.link import Link, UeLinks
from rfloc.records.raw import Received
from rfloc.records.report import Report, ReportBatch
from rfloc.site.schema import Site
from rfloc.waveform.schedule import schedule_of


class SurveyPoint(NamedTuple):
    """One epoch in which a UE stood at a known place. `heard` is by AP."""

    ue: str
    position_m: tuple[float, float, float]
    heard: dict[str, Received]


def reported(
    site: Site, aps: dict[str, ApCalibration], epochs: Sequence[dict[str, Received]]
) -> list[list[ReportBatch]]:
    """What APs with these calibrations, by array, would have sent in each epoch."""
    reporters = {
        ap.id: Reporter(site, ap, aps, lambda site: DirectPath(site.model)) for ap in site.aps
    }
    return [[reporters[ap].batch(heard) for ap, heard in epoch.items()] for epoch in epochs]


def linked(
    site: Site, aps: dict[str, ApCalibration], epochs: Sequence[dict[str, Received]]
) -> list[list[UeLinks]]:
    """And each UE's links that the CPU node would have made of those."""
    linker = Linker(site, MOST_LINKS)
    return [linker.links(batches) for batches in reported(site, aps, epochs)]


def through_walls(site: Site, aps_m: ArrayLike, places_m: ArrayLike) -> NDArray[np.bool_]:
    """Whether each link leaves the floor and enters it again."""
    return np.asarray(walls_crossed(site.area.corners_m, aps_m, places_m) > 1)


class Residuals:
    """Arrays here have the shape (point, AP), with NaN where an AP did not hear a point."""

    def __init__(
        self, site: Site, aps: dict[str, ApCalibration], points: Sequence[SurveyPoint]
    ) -> None:
        self._site, self._points, self._tabulator = site, points, Tabulator(site)
        self.epochs = reported(site, aps, [point.heard for point in points])
        places_m = np.array([point.position_m for point in points], float)
        towards_m = places_m[:, None] - [ap.position_m for ap in site.aps]
        self.distances_m = np.linalg.norm(towards_m, axis=-1)
        self._later_m, self._variances_m2, *self._cosines = np.full(
            (4, *self.distances_m.shape), np.nan
        )
        # A range through a wall is long for a reason of its own, and says nothing of the AP.
        self.walled = through_walls(
            site, np.array([ap.position_m for ap in site.aps]), places_m[:, None]
        )
        self.sideways = np.zeros(self.distances_m.shape)
        for row in range(len(points)):
            for column, batch, report in self._reports(row):
                self._choose(row, column, Link(batch.ap, report, 0.0, batch.turn_deg))

    def ranges_m(
        self, clocks: Sequence[tuple[int, dict[str, ApTime]]]
    ) -> tuple[FloatArray, FloatArray]:
        """Measured ranges and their sigmas, given each epoch's counter origin and AP times.

        Unless the mode is `shared`, each point's ranges have an offset of their own.
        """
        site, rate_hz = self._site, self._site.signal.sample_rate_hz
        ranges_m, sigmas_m = np.full((2, *self.distances_m.shape), np.nan)
        for row, (origin, times) in enumerate(clocks):
            found = [each for each in self._reports(row) if each[1].ap in times]
            heard = [(times[batch.ap], report) for _, batch, report in found]
            schedule = schedule_of(site, site.ue(self._points[row].ue))
            if site.clock.mode == "shared":
                flights = absolute_flights(heard, schedule, origin, rate_hz)
            elif len(heard) > 1:
                flights = relative_flights(heard, schedule, rate_hz)
            else:
                continue
            for (column, _, _), flight in zip(found, flights, strict=True):
                ranges_m[row, column] = LIGHT_M_PER_S * flight.time_s + self._later_m[row, column]
                variance_m2 = (
                    LIGHT_M_PER_S**2 * flight.variance_s2 + self._variances_m2[row, column]
                )
                sigmas_m[row, column] = math.sqrt(variance_m2)
        return ranges_m, sigmas_m

    def cosine_errors(self) -> tuple[FloatArray, FloatArray]:
        """Measured less true cosines, and their sigmas."""
        errors, sigmas = self._cosines
        return errors, sigmas

    def _choose(self, row: int, column: int, link: Link) -> None:
        """Sum a report's peaks up, each by how well it points at the known place."""
        first_s, place_m = link.report.paths[0].delay_s, np.array(self._points[row].position_m)
        links = self._tabulator.measurements([link], place_m, first_s)
        links.measured[RANGE] = False
        seen = sight(links.geometry, np.zeros((POSE, 1)))
        unsure = np.full((1, 1, 1), self._site.model.array_cosine**2)
        odds = weigh(links, seen, unsure, np.array(False), self._site.model).chances[:-1, 0, 0]
        odds /= odds.sum()
        values, variances = links.values[..., 0], links.variances[..., 0]
        self._later_m[row, column] = later_m = odds @ values[RANGE]
        self._variances_m2[row, column] = odds @ (variances[RANGE] + (values[RANGE] - later_m) ** 2)
        if len(values) > 1:
            best, cosine = odds.argmax(), seen.quantities[1, 0, 0]
            self.sideways[row, column] = cosine * links.is_line[0]
            self._cosines[0][row, column] = values[1, best] - cosine
            self._cosines[1][row, column] = math.sqrt(variances[1, best])

    def _reports(self, row: int) -> list[tuple[int, ReportBatch, Report]]:
        """For each AP that heard a point's UE: its column, its batch and its report."""
        found = {
            batch.ap: (batch, report)
            for batch in self.epochs[row]
            for report in batch.reports
            if report.tx == self._points[row].ue
        }
        aps = enumerate(self._site.aps)
        return [(column, *found[ap.id]) for column, ap in aps if ap.id in found]
