"""What a layout will do: the error and the link budget at each place on the floor.

A UE is served by the arrays that hear it best, as on a live site, each less its cable's loss. If
the site has beacons, an AP that hears none is left out, and the beacon's errors add to each range.
The UE is known to be on the floor, clear of the walls, and within its `height_m`. A place has a fix
only with more measurements than unknowns. A track averages as many epochs as the motion model
allows, but a part of the echoes' error remains.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray
from scipy.optimize import brentq

from rfloc.base.errors import RflocError
from rfloc.base.units import LIGHT_M_PER_S, FloatArray, IntArray
from rfloc.deployment.plan import variances
from rfloc.deployment.plan.bound import bound_of
from rfloc.deployment.plan.budget import (
    Budget,
    batches,
    beacon_budget,
    holders,
    planned_ue,
    ue_budget,
)
from rfloc.deployment.plan.locked import locked_error_m
from rfloc.deployment.plan.variances import Variances
from rfloc.model import outline
from rfloc.model.bounds import horizontal_variance_m2, link_information
from rfloc.model.geometry import OFFSET, Z
from rfloc.model.motion import averaged_epochs, lasting_share, mover_of
from rfloc.pipeline.locators import SERVING_APS
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Site

CELLS = 12_000
MOST_CELLS = 500_000  # with those off the floor, which cost little
EPOCH_TAPS = 0.04  # about one epoch's error, which sets how long a track averages
LONE_TAPS = 0.1  # about the error of a lone antenna's range
CLEAR_M = 0.4  # people keep about so far from walls, which matters in a narrow corridor


class Prospects(NamedTuple):
    """By place. Errors are horizontal and RMS, and infinite where there would be no fix.

    Attributes:
        single_m: Of one epoch by itself.
        tracked_m: Of a tracked walk.
        locked_m: Of one that follows the carrier's phase, where it can; else as `tracked_m`.
        noiseless_m: Of one epoch, if power were unlimited.
        bound_m: Of one epoch, by the plain Cramér-Rao bound.
        serving: How many APs would report on the UE.
        in_sight: How many APs have no wall in the way.
        margin_db: At the last of the `aps_needed` APs that hear the UE best.
    """

    single_m: FloatArray
    tracked_m: FloatArray
    locked_m: FloatArray
    noiseless_m: FloatArray
    bound_m: FloatArray
    serving: FloatArray
    in_sight: FloatArray
    margin_db: FloatArray

    @property
    def where_locked_m(self) -> FloatArray:
        """`locked_m` of only those places at which a walk locks."""
        return self.locked_m[self.locked_m < self.tracked_m]


@dataclass(frozen=True, eq=False)
class Plan:
    """`cells` has arrays of shape (y, x), between the edges `x_m` and `y_m`; NaN off the floor."""

    site: Site
    x_m: FloatArray
    y_m: FloatArray
    cells: Prospects

    @property
    def on_floor(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.cells.single_m))

    @property
    def places_m(self) -> FloatArray:
        """The middles of the cells that are on the floor, shape (cell, xy)."""
        return _centres_m(self.x_m, self.y_m)[self.on_floor]


def plan_site(site: Site, cells: int = CELLS) -> Plan:
    site = as_planned(site)
    x_m, y_m, on_floor, places_m = floor_grid(site, cells)
    maps = np.full((len(Prospects._fields), *on_floor.shape), np.nan)
    maps[:, on_floor] = prospects_in_batches(site, places_m)
    return Plan(site, x_m, y_m, Prospects(*maps))


def prospects_in_batches(site: Site, places_m: FloatArray) -> Prospects:
    held = beacon_errors(site)
    return Prospects(*np.hstack([prospects(site, m, held) for m in batches(site, places_m)]))


def as_planned(site: Site) -> Site:
    """Real radios are taken to be in a building that is in use, and others where the site says."""
    return in_use(site) if any(node.radio.is_hardware for node in site.nodes) else site


def in_use(site: Site) -> Site:
    return replace(site, simulation=replace(site.simulation, in_use=True))


def floor_grid(
    site: Site, cells: int
) -> tuple[FloatArray, FloatArray, NDArray[np.bool_], FloatArray]:
    """About so many cells: their edges, which are on the floor (y, x), and those ones' centres."""
    area = site.area
    sides_m = np.ptp([area.x_m, area.y_m], axis=1)
    cell_m2 = max(outline.signed_area_m2(area.faces) / cells, sides_m.prod() / MOST_CELLS)
    counts: IntArray = np.clip(np.rint(sides_m / math.sqrt(cell_m2)), 1, cells).astype(int)
    x_m, y_m = map(np.linspace, *np.transpose([area.x_m, area.y_m]), counts + 1)
    centres_m = _centres_m(x_m, y_m)
    on_floor = np.array([outline.inside(area.faces, row_m) for row_m in centres_m])
    if not on_floor.any():
        raise RflocError("the floor is too thin to plan for; check the corners in [area]")
    return x_m, y_m, on_floor, centres_m[on_floor]


def _centres_m(x_m: FloatArray, y_m: FloatArray) -> FloatArray:
    return np.stack(np.meshgrid((x_m[1:] + x_m[:-1]) / 2, (y_m[1:] + y_m[:-1]) / 2), axis=-1)


class BeaconErrors(NamedTuple):
    """By array: what its best beacon adds to each of its links. Infinite if it hears none."""

    noise: Variances
    echoes: Variances


def beacon_errors(site: Site) -> BeaconErrors:
    nothing = np.zeros(len(arrays_of(site)))
    if not site.beacons:  # free clocks then give no ranges
        lost_m2 = math.inf if site.clock.mode == "free" else 0.0
        return BeaconErrors(Variances(nothing, nothing), Variances(nothing + lost_m2, nothing))
    budget = beacon_budget(site, site.beacons)
    held_by = holders(site, budget.margins_db.max(axis=0))
    best = budget.margins_db.argmax(axis=0)[held_by], held_by
    deaf = np.where(budget.margins_db[best] < 0, np.inf, 0.0)
    noise, echoes = (
        Variances(*(each[best] for each in source(budget)))
        for source in (variances.from_noise, variances.from_echoes)
    )
    # With free clocks a range is the UE's arrival less the beacon's, snapshot by snapshot.
    timed = Variances(noise.range_m2 * (site.clock.mode == "free"), nothing)
    return BeaconErrors(timed, Variances(deaf, deaf).plus(echoes, variances.HELD))


def prospects(site: Site, places_m: FloatArray, held: BeaconErrors | None = None) -> Prospects:
    """For the site's first UE at places (point, xy or xyz), once the site is calibrated."""
    held, budget = held or beacon_errors(site), ue_budget(site, places_m)
    site = budget.site
    ranked_db = np.sort(budget.margins_db, axis=1)[:, ::-1]
    serves = budget.margins_db >= np.maximum(ranked_db[:, :SERVING_APS][:, -1:], 0)
    serves &= np.isfinite(held.echoes.phase)
    ranges = (serves & np.isfinite(held.echoes.range_m2)).sum(axis=1)
    angles = serves @ np.minimum(np.linalg.matrix_rank(variances.spreads(site), 1e-6), 2)
    # As the CPU does, ask for one measurement more than there are unknowns.
    enough = ranges + angles >= 3 + (site.clock.mode != "shared") * (ranges > 0)
    known = prior_information(site, places_m)

    def error_m(epochs: float, noise: float = 1.0, fading: float = 1.0) -> FloatArray:
        information = (links_information(budget, held, epochs, noise, fading) * serves).sum(axis=-1)
        return np.where(enough, np.sqrt(horizontal_variance_m2(known + information)), np.inf)

    tracked_m = error_m(tracked_epochs(site), fading=tracked_fading(site))
    return Prospects(
        error_m(1),
        tracked_m,
        locked_error_m(budget, known, tracked_m) if site.clock.coherent else tracked_m,
        error_m(1, noise=0.0),
        bound_of(budget),
        serves.sum(axis=1),
        (budget.passed == 1).sum(axis=1),
        ranked_db[:, aps_needed(site) - 1],
    )


def links_information(
    budget: Budget, held: BeaconErrors, epochs: float, noise: float = 1.0, fading: float = 1.0
) -> FloatArray:
    """What each link tells when so many epochs are averaged; shape (4, 4, place, AP).

    Args:
        noise, fading: The shares of the noise's and of the echoes' variance that count.
    """
    echoes = fading * (variances.LASTING + (1 - variances.LASTING) / epochs)
    total = (
        variances.from_radios(budget.site)
        .plus(held.echoes)
        .plus(variances.from_noise(budget).plus(held.noise), noise / epochs)
        .plus(variances.from_echoes(budget), echoes)
    )
    phase = np.maximum(total.phase, 1e-12)
    return link_information(budget.towards_m, variances.spreads(budget.site), total.range_m2, phase)


def prior_information(site: Site, places_m: FloatArray) -> FloatArray:
    """What is known beforehand, shape (4, 4, place): the UE is on the floor, at its heights."""
    corners_m, free_offset = site.area.corners_m, site.clock.mode != "shared"
    mover = mover_of(planned_ue(site).heights_m, free_offset, False, site.model)
    across = outline.walls(corners_m)[1][outline.nearest_wall(corners_m, places_m)].T
    information = np.zeros((4, 4, len(places_m)))
    width_m = outline.mean_width_m(corners_m)
    walked_m = max(width_m - 2 * CLEAR_M, width_m / 2)
    # An even spread over a width w has the variance w^2 / 12.
    information[:2, :2] = across[:, None] * across * 12 / walked_m**2
    information[:2, :2] += np.eye(2)[..., None] * 12 / site.area.diagonal_m**2
    information[Z, Z], information[OFFSET, OFFSET] = mover.height_m**-2, mover.offset_m**-2
    return information


def percentile_m(errors_m: FloatArray, share: float = 0.9) -> float:
    """Over the places that have a fix, from each one's RMS error."""
    fixed_m = errors_m[np.isfinite(errors_m)]
    if not fixed_m.size:
        return math.inf
    return float(brentq(lambda m: share_within(m, fixed_m) - share, 0, 10 * fixed_m.max()))


def share_within(radius_m: float, errors_m: FloatArray) -> float:
    """Of all epochs, if each place's error is Rayleigh with that RMS."""
    return float(-np.expm1(-((radius_m / errors_m) ** 2)).mean())


def tracked_epochs(site: Site) -> float:
    sigma_m = EPOCH_TAPS * LIGHT_M_PER_S / site.signal.bandwidth_hz
    return averaged_epochs(sigma_m, 1 / site.clock.epoch_rate_hz, site.model)


def tracked_fading(site: Site) -> float:
    if any(array.ap.antennas > 1 for array in arrays_of(site)):
        return 1.0
    range_m = LONE_TAPS * LIGHT_M_PER_S / site.signal.bandwidth_hz
    return lasting_share(range_m**2, site.model.speed_m_per_s, site.model)


def aps_needed(site: Site) -> int:
    """For a fix from ranges alone, or as many as there are."""
    return min(3 + (site.clock.mode != "shared"), len(arrays_of(site)))


def counted(site: Site) -> str:
    """The word for what `aps_needed`, `serving` and `in_sight` count."""
    return "arrays" if len(arrays_of(site)) > len(site.aps) else "APs"
