"""Sites too large to simulate: reports from geometry, with the errors of the simulated building."""

import math
from functools import cache

import numpy as np
from msgspec.structs import replace

from bench.building import walk
from bench.stripes import site_of
from bench.synthetic import Geometry
from rfloc.base.units import LIGHT_M_PER_S, NS_PER_S
from rfloc.ranging.gains import AROUND_TAPS, STEP_TAPS
from rfloc.records.link import UNTIMED
from rfloc.records.report import Gains, Path, Report
from rfloc.site.arrays import arrays_of, with_arrays
from rfloc.site.schema import Ap, Area
from tests.installation import Installation, calibration_of
from tests.sites import corridor

PITCH_M = 10.0
CIRCLE_M = 4.0  # each UE walks round one, or where that does not fit, up and down the corridor
SPEED_M_PER_S, CLEAR_M = 1.2, 0.6
BAND_M = 3.0  # a link borrows the errors of one that is as long, within this
BORROWED_NS = NS_PER_S // 10  # and keeps them for so long
SCATTER, SCATTER_M = 0.35, 15.0  # against the direct path's gain; and where that has doubled


def hall(columns, rows, ues, width_m=None):
    """APs on a grid, with one clock."""
    length_m, width_m = PITCH_M * (columns - 1), width_m or PITCH_M * (rows - 1)
    aps = tuple(
        Ap(
            id=f"ap{rows * column + row}",
            position_m=(PITCH_M * column, width_m * row / (rows - 1), 3.0),
            facing_deg=90.0,
            antennas=2,
        )
        for column in range(columns)
        for row in range(rows)
    )
    return corridor(mode="shared", ues=ues, aps=aps, area=Area((0.0, length_m), (0.0, width_m)))


def long_corridor(antennas, ues):
    """Stripes and beacons as `rfloc init --profile stripe` lays them out, at 100 Hz."""
    site = site_of(0, floor_m=(2.5 * antennas, 3), radios=antennas // 4)
    return replace(site, ues=tuple(replace(site.ues[0], id=f"ue{n}") for n in range(ues)))


class Crowd:
    """Every UE walks, and every antenna hears every UE. An AP hears the beacons within 60 m.

    `errors` are reports less the truth, in a list for each BAND_M of a link's length.
    """

    def __init__(self, site, first_ns=0, errors=None):
        self._site, self._first_ns, self._rng = site, first_ns, np.random.default_rng(0)
        sides_m = np.array([site.area.x_m[1], site.area.y_m[1]])
        is_wide = sides_m.min() > 2 * CIRCLE_M
        self._radii_m = np.full(2, CIRCLE_M) if is_wide else sides_m / 2 - CLEAR_M
        self._turns = np.array([SPEED_M_PER_S / self._radii_m[0], SPEED_M_PER_S / CIRCLE_M])
        least_m = self._radii_m + CLEAR_M
        self._centres_m = least_m + (sides_m - 2 * least_m) * self._rng.random((len(site.ues), 2))
        # Away from a corridor's ends, where a UE stands for a while.
        self._phases = self._rng.uniform(0.7, 2.0, len(site.ues)) + math.pi * np.arange(
            len(site.ues)
        )
        self._arrays = arrays_of(site)
        self._aps_m = np.array([array.ap.position_m for array in self._arrays])[:, None]
        self._axes = np.array([array.ap.axis() for array in self._arrays])[:, None]
        self._clock, self._lent = Geometry(site, {}), errors or _errors(site.clock.coherent)

    def places_m(self, time_ns):
        """Shape (UE, xyz)."""
        time_s = (time_ns - self._first_ns) / NS_PER_S
        angles = self._phases[:, None] + self._turns * time_s + (math.pi / 2, 0)
        places_m = self._centres_m + self._radii_m * np.sin(angles)
        return np.column_stack([places_m, [ue.middle_height_m for ue in self._site.ues]])

    def epoch(self, time_ns):
        towards_m = self.places_m(time_ns) - self._aps_m
        ranges_m = np.linalg.norm(towards_m, axis=-1)
        cosines = np.sum(towards_m * self._axes, axis=-1) / ranges_m
        counter, bursts = self._clock.bursts(time_ns)
        frames, starts_s = zip(*(bursts[ue.id] for ue in self._site.ues), strict=True)
        bands = np.minimum(ranges_m // BAND_M, len(self._lent) - 1).astype(int)
        draws = np.random.default_rng(time_ns // BORROWED_NS).random(bands.shape)
        picks = (draws * np.array([*map(len, self._lent)])[bands]).astype(int)
        truths = ranges_m / LIGHT_M_PER_S + starts_s, cosines, 50 - 20 * np.log10(ranges_m)
        columns = [column.tolist() for column in (bands, picks, self._gains(ranges_m), *truths)]
        reports = {ap.id: self._beacon_reports(ap, bursts) for ap in self._site.aps}
        for array, *links in zip(self._arrays, *columns, strict=True):
            for ue, frame, band, pick, gain, *truth in zip(
                self._site.ues, frames, *links, strict=True
            ):
                lent = self._lent[band][pick]
                report = _moved(lent, ue.id, frame, *truth)
                if array.on_stripe:
                    gains = self._around(gain, lent.paths[0].delay_s)
                    report = replace(report, antenna=array.antennas[0], gains=gains)
                reports[array.radio].append(report)
        return [
            replace(batch, reports=tuple(reports[batch.ap]), counter=counter, calibrated=True)
            for batch in self._clock.epoch(time_ns)
        ]

    def _gains(self, ranges_m):
        """Each UE's oscillator has a new phase in each epoch."""
        turns = ranges_m / self._site.signal.wavelength_m + self._rng.random(ranges_m.shape[1])
        scatter = self._rng.normal(0, 0.5**0.5, (*ranges_m.shape, 2)) @ [1, 1j]
        return np.exp(-1j * math.tau * turns) + SCATTER * (1 + ranges_m / SCATTER_M) * scatter

    def _around(self, gain, error_s):
        """At the delays around a first path that is so late."""
        signal = self._site.signal
        pulse = np.sinc(AROUND_TAPS + error_s * signal.bandwidth_hz)
        first_s, step_s = (round(t / signal.bandwidth_hz, 12) for t in (AROUND_TAPS[0], STEP_TAPS))
        return Gains.of(0.7 * gain * pulse[:, None], signal.carrier_hz, float(first_s), step_s)

    def _beacon_reports(self, ap, bursts):
        gains = Gains.of(np.ones((1, ap.antennas)), self._site.signal.carrier_hz, 0, 1)
        return [
            Report(beacon.id, frame, (path,), 20.0, gains=gains)
            for beacon in self._site.beacons
            if (range_m := math.dist(beacon.position_m, ap.position_m)) < 60
            for frame, start_s in [bursts[beacon.id]]
            for path in [Path(start_s + range_m / LIGHT_M_PER_S, 1e-10)]
        ]


def _moved(report, ue, frame, delay_s, cosine, snr_db):
    """Rounded as an AP rounds, so that it takes as many bytes."""
    paths = tuple(
        Path(
            int((delay_s + path.delay_s) * 1e13) / 1e13,
            path.delay_sigma_s,
            path.cosine and int(((cosine + path.cosine + 1) % 2 - 1) * 1e5) / 1e5,
            path.cosine_sigma,
            path.weight,
        )
        for path in report.paths
    )
    return Report(ue, frame, paths, int(snr_db * 100) / 100, errors=report.errors)


def _stripe_walk():
    """As `walk`, along a corridor with stripes, ten times a second."""
    site = site_of(0)
    site = replace(site, clock=replace(site.clock, epoch_rate_hz=10.0))
    run, epochs = Installation(site, calibration_of(site), track=True), []
    for _ in range(60):
        run.step()
        epochs += [(heard, run.truth()) for heard in run.cpu.heard]
    return site, epochs


@cache
def _errors(of_stripes):
    """A walk's reports less the truth, by the link's length."""
    site, epochs = _stripe_walk() if of_stripes else walk()
    aps, by_band = {ap.id: ap for ap in with_arrays(site).aps}, {}
    for heard, place_m in epochs:
        links = [
            link
            for link in heard.links
            if link.clock_variance_s2 != UNTIMED
            if of_stripes or link.report.paths[0].cosine is not None
        ]
        towards_m = np.subtract(place_m, [aps[link.ap].position_m for link in links])
        ranges_m = np.linalg.norm(towards_m, axis=1)
        flights_s = ranges_m / LIGHT_M_PER_S
        flights_s += np.median([link.report.paths[0].delay_s for link in links] - flights_s)
        for link, unit, range_m, flight_s in zip(
            links, towards_m / ranges_m[:, None], ranges_m, flights_s.tolist(), strict=True
        ):
            cosine = float(unit @ aps[link.ap].axis(link.turn_deg))
            paths = tuple(
                replace(p, delay_s=p.delay_s - flight_s, cosine=p.cosine and p.cosine - cosine)
                for p in link.report.paths
            )
            by_band.setdefault(int(range_m // BAND_M), []).append(replace(link.report, paths=paths))
    return [
        by_band[min(by_band, key=lambda band: abs(band - wanted))]
        for wanted in range(max(by_band) + 1)
    ]
