"""A survey's points, what the APs would report of them, and how far that is from the truth."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rfloc.base.units import LIGHT_M_PER_S, FloatArray
from rfloc.calibration.corrector import Corrector
from rfloc.calibration.parameters import ApCalibration
from rfloc.clock.ranges import ApTime, absolute_flights, relative_flights
from rfloc.positioning.aliases import cosine_aliases
from rfloc.ranging.first_path import first_path
from rfloc.ranging.ranger import Ranger
from rfloc.ranging.site_tones import on_site_tones
from rfloc.records.channel import Channel
from rfloc.records.report import Report, ReportBatch
from rfloc.site.schema import Site
from rfloc.waveform.schedule import schedule_of


class SnapshotChannels(NamedTuple):
    """One AP's snapshot: its stamps, as a batch without reports, and its channels."""

    stamps: ReportBatch
    channels: dict[str, Channel]


class SurveyPoint(NamedTuple):
    """One epoch in which a UE stood at a known place. `heard` is by AP."""

    ue: str
    position_m: tuple[float, float, float]
    heard: dict[str, SnapshotChannels]


class Residuals:
    """Arrays here have the shape (point, AP), with NaN where an AP did not hear a point."""

    def __init__(
        self, site: Site, aps: dict[str, ApCalibration], points: Sequence[SurveyPoint]
    ) -> None:
        self._site, self._points = site, points
        correctors = {ap.id: Corrector(site, ap, aps[ap.id]) for ap in site.aps}
        rangers = {ap.id: Ranger(on_site_tones(first_path, site)) for ap in site.aps}

        def reports(ap: str, channels: dict[str, Channel], opened_ns: int) -> tuple[Report, ...]:
            ues, beacons = correctors[ap].correct(channels, opened_ns)
            return *map(rangers[ap].beacon_report, beacons), *map(rangers[ap].report, ues)

        self.epochs = [
            [
                replace(
                    stamps,
                    reports=reports(ap, channels, stamps.opened_ns),
                    calibrated=True,
                    turn_deg=aps[ap].turn_deg,
                )
                for ap, (stamps, channels) in point.heard.items()
            ]
            for point in points
        ]
        places_m = np.array([point.position_m for point in points], float)
        self.towards_m = places_m[:, None] - [ap.position_m for ap in site.aps]
        self.distances_m = np.linalg.norm(self.towards_m, axis=-1)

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
            for (column, _, report), flight in zip(found, flights, strict=True):
                sigma_s = math.sqrt(flight.variance_s2 + report.paths[0].delay_sigma_s ** 2)
                ranges_m[row, column] = LIGHT_M_PER_S * flight.time_s
                sigmas_m[row, column] = LIGHT_M_PER_S * sigma_s
        return ranges_m, sigmas_m

    def cosine_errors(self) -> tuple[FloatArray, FloatArray]:
        """Measured less true cosines, and their sigmas."""
        errors, sigmas = np.full((2, *self.distances_m.shape), np.nan)
        wavelength_m = self._site.signal.wavelength_m
        for row in range(len(self._points)):
            for column, batch, report in self._reports(row):
                ap, path = self._site.aps[column], report.paths[0]
                aliases = cosine_aliases(ap.offsets_m(wavelength_m), wavelength_m)
                if path.cosine is not None and aliases:
                    along_m = self.towards_m[row, column] @ ap.axis(batch.turn_deg)
                    error = path.cosine - along_m / max(self.distances_m[row, column], 0.1)
                    errors[row, column] = min((error + alias for alias in aliases), key=abs)
                    sigmas[row, column] = path.cosine_sigma
        return errors, sigmas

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
