"""Say in words what a plan shows: how good the layout is, where it is weak, and what would help."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from rfloc.base.text import some
from rfloc.base.units import FloatArray, IntArray
from rfloc.deployment.plan.prediction import (
    Plan,
    aps_needed,
    beacon_margins_db,
    planned_ue,
    range_floor_m,
)
from rfloc.ranging.site_tones import COSINE_FLOOR
from rfloc.simulation.hardware import hardware_of, tx_power_dbm
from rfloc.site.schema import Site

WEAK_MEDIANS = 2.0  # a bound this many times the floor's median is a weak spot
SPECK = 0.002  # of the floor: a smaller patch is not worth an AP, unless it has no fix
NOISY = 2.0  # times the bound without noise: then power would help more than geometry
SPARE_DB = 10.0  # of margin, for fading and for people in the way
LINE_M = 0.5  # APs this near one line cannot tell its sides apart
MOST_NAMED = 6


def advise(plan: Plan) -> str:
    """What `rfloc plan` prints."""
    site = plan.site
    weak = [*_weak_patches(plan), *_mirror(site), *_thin_budget(plan)]
    parts = {
        "assumes": _assumptions(site),
        "error bound": [_bound(plan)],
        "link budget": [_budget(plan)],
        "beacons": list(_beacons(site)),
        "weak": weak or [f"nowhere: no patch is over {WEAK_MEDIANS:g} times the median bound"],
    }
    return "\n".join(
        f"{label * (number == 0):13}{line}"
        for label, lines in parts.items()
        for number, line in enumerate(lines)
    )


def weak_cells(plan: Plan) -> FloatArray:
    """1 where a place has no fix, or a far worse one than most; or else 0."""
    bound_m = plan.cells.bound_m
    fixed = np.isfinite(bound_m)
    usual_m = np.median(bound_m[fixed]) if fixed.any() else 0.0
    patches, _ = ndimage.label(bound_m > WEAK_MEDIANS * usual_m)
    large = np.bincount(patches.ravel())[patches] >= SPECK * patches.size
    weak: FloatArray = (((patches > 0) & large) | ~fixed).astype(float)
    return weak


def _assumptions(site: Site) -> list[str]:
    hardware, power_dbm = hardware_of(site), tx_power_dbm(site, planned_ue(site))
    return [
        f"free space, {power_dbm:g} dBm, noise of {hardware.noise_dbm_per_hz:g} "
        f"dBm/Hz, a UE {planned_ue(site).middle_height_m:g} m high, a calibrated site",
        f"floors of {range_floor_m(site):.3f} m in range and {COSINE_FLOOR:g} in cosine; no echoes",
    ]


def _bound(plan: Plan) -> str:
    fixed = np.isfinite(plan.cells.bound_m)
    if not fixed.any():
        return "no fix anywhere"
    median_m, p90_m, worst_m = np.quantile(plan.cells.bound_m[fixed], [0.5, 0.9, 1])
    return (
        f"median {median_m:.3f} m, 90th percentile {p90_m:.3f} m, worst {worst_m:.3f} m; "
        f"a fix on {fixed.mean():.1%} of the floor"
    )


def _budget(plan: Plan) -> str:
    margin_db = plan.cells.margin_db
    return (
        f"the best {aps_needed(plan.site)} APs have a margin of {margin_db.min():.0f} dB or "
        f"more; the median over the floor is {np.median(margin_db):.0f} dB"
    )


def _beacons(site: Site) -> Iterator[str]:
    if not site.beacons:
        yield {
            "shared": "none",
            "aps": "none, so a calibration lasts only until an AP restarts; add a [[beacon]]",
            "free": 'none, so the mode "free" gives no ranges at all; add a [[beacon]]',
        }[site.clock.mode]
        return
    margins_db = beacon_margins_db(site)
    best_db, ids = margins_db.max(axis=0), np.array([ap.id for ap in site.aps])
    if (deaf := best_db < 0).any():
        named = some(ids[deaf].tolist(), MOST_NAMED)
        yield f"none is heard by {named}, so unusable; add a beacon in front"
    else:
        yield f"every AP hears one; {ids[best_db.argmin()]} least, by {best_db.min():.0f} dB"
    if (thin := ~deaf & (best_db < SPARE_DB)).any():
        named = some(ids[thin].tolist(), MOST_NAMED)
        yield f"under {SPARE_DB:g} dB to spare at {named}; add a beacon in front"
    hears = (margins_db[(margins_db >= 0).any(axis=1)] >= 0).astype(float)
    if (groups := connected_components(hears @ hears.T)[0]) > 1:
        yield f"they form {groups} groups that share no AP; add one between, to tie their clocks"


def _weak_patches(plan: Plan) -> Iterator[str]:
    patches, count = ndimage.label(weak_cells(plan))
    sizes, boxes = np.bincount(patches.ravel())[1:], ndimage.find_objects(patches)
    for index in np.argsort(-sizes, kind="stable")[:MOST_NAMED]:
        rows, columns = boxes[index]
        yield (
            f"x {plan.x_m[columns.start]:.1f} to {plan.x_m[columns.stop]:.1f} m, "
            f"y {plan.y_m[rows.start]:.1f} to {plan.y_m[rows.stop]:.1f} m "
            f"({sizes[index] / patches.size:.1%} of the floor): "
            f"{_cause(plan, np.flatnonzero(patches == index + 1))}"
        )
    if count > MOST_NAMED:
        yield f"and {count - MOST_NAMED} smaller patches, which the plot outlines"


def _cause(plan: Plan, cells: IntArray) -> str:
    bound_m, floor_bound_m, serving, _ = (each.ravel()[cells] for each in plan.cells)
    fixed = np.isfinite(bound_m)
    if fixed.all():
        state = f"up to {bound_m.max():.2f} m"
    else:
        state = f"no fix on {1 - fixed.mean():.0%} of it" if fixed.any() else "no fix"
    if not fixed.all() and (fewest := serving.min()) < len(plan.site.aps):
        return f"{state}, as only {fewest} APs serve it; add an AP there, or raise the power"
    if not fixed.any():
        return f"{state}, as the APs measure too little; add APs, antennas or a beacon"
    if np.median(bound_m[fixed] / floor_bound_m[fixed]) > NOISY:
        return f"{state}, as the signal is weak; raise the power, or add an AP that faces it"
    return f"{state}, as the APs see it from too few sides; add one beyond or beside it"


def _mirror(site: Site) -> Iterator[str]:
    """The bound looks only near the truth, so it misses a second place that fits as well."""
    aps_m = np.array([ap.position_m[:2] for ap in site.aps])
    centre_m = aps_m.mean(axis=0)
    across = np.linalg.svd(aps_m - centre_m)[2][1]
    arrays = np.reshape([ap.axis()[:2] for ap in site.aps if ap.antennas > 1], (-1, 2))
    corners_m = np.array([(x, y) for x in site.area.x_m for y in site.area.y_m])
    sides_m = (corners_m - centre_m) @ across
    if (
        np.abs((aps_m - centre_m) @ across).max() < LINE_M
        and (np.abs(arrays @ across) < 0.2).all()  # an array across the line tells its sides apart
        and min(sides_m.max(), -sides_m.min()) > 2 * LINE_M
    ):
        yield "the APs are in line, so a place and its mirror image look alike; move one aside"


def _thin_budget(plan: Plan) -> Iterator[str]:
    if (share := (plan.cells.margin_db < SPARE_DB).mean()) > 0:
        yield (
            f"on {share:.1%} of the floor the margin is under {SPARE_DB:g} dB, which fading can "
            "take; raise the power, or add APs"
        )
