"""Say in words what a plan shows: how good the layout is, where it is weak, and what would help."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from rfloc.base.text import some
from rfloc.base.units import FloatArray, IntArray
from rfloc.deployment.plan.budget import beacon_budget, holders, planned_ue
from rfloc.deployment.plan.locked import too_slow
from rfloc.deployment.plan.mounting import MOST_NAMED, mounting_faults
from rfloc.deployment.plan.prediction import (
    Plan,
    Prospects,
    aps_needed,
    counted,
    in_use,
    percentile_m,
    plan_site,
)
from rfloc.simulation.hardware import hardware_of, low_gain_notes, tx_power_dbm
from rfloc.site.arrays import arrays_of, by_array
from rfloc.site.schema import Site

WEAK_MEDIANS = 2.0  # an error this many times the floor's median is a weak spot
SPECK = 0.002  # of the floor: a smaller patch is not worth an AP, unless it has no fix
IN_SIGHT = 2  # APs: with fewer, a fix rests on paths through walls
NOISY = 2.0  # times the error without noise: then power would help more than geometry
SPARE_DB = 10.0  # of margin, for fading and for people in the way
UNLOCKED_SHARE = 0.1  # of the floor: so much shows in the 90th percentile
COARSE_CELLS = 1000  # enough for a percentile


def advise(plan: Plan) -> str:
    """What `rfloc plan` prints."""
    site = plan.site
    weak = [*_weak_patches(plan), *_thin_budget(plan)]
    parts = {
        "assumes": [assumptions(site)],
        "error": list(_errors(plan)),
        "bound": [_bound(plan)],
        "link budget": [_budget(plan)],
        "beacons": list(_beacons(site)),
        "warning": [*low_gain_notes(site), *mounting_faults(by_array(site)), *_no_lock(plan)],
        "weak": weak or [f"nowhere: no patch has over {WEAK_MEDIANS:g} times the median error"],
    }
    return "\n".join(
        f"{label * (number == 0):13}{line}"
        for label, lines in parts.items()
        for number, line in enumerate(lines)
    )


def summary(site: Site) -> str:
    """What `rfloc init` prints."""
    aps, beacons = len(site.aps), len(site.beacons)
    return (
        f"{np.ptp(site.area.x_m):g} x {np.ptp(site.area.y_m):g} m, {aps} AP{'s' * (aps != 1)}, "
        f"{beacons} beacon{'s' * (beacons != 1)}\n"
        f"predicted error: {_error(plan_site(site, COARSE_CELLS))}"
    )


def weak_cells(plan: Plan) -> FloatArray:
    """1 where a place has no fix, a far worse one than most, or too few APs in sight; or else 0."""
    errors_m = plan.cells.single_m
    fixed = np.isfinite(errors_m)
    usual_m = np.median(errors_m[fixed]) if fixed.any() else 0.0
    hidden = plan.cells.in_sight < min(IN_SIGHT, len(arrays_of(plan.site)))
    patches, _ = ndimage.label((errors_m > WEAK_MEDIANS * usual_m) | hidden)
    large = np.bincount(patches.ravel())[patches] >= SPECK * plan.on_floor.sum()
    weak: FloatArray = (((patches > 0) & large) | np.isinf(errors_m)).astype(float)
    return weak


def assumptions(site: Site) -> str:
    ue, simulation = planned_ue(site), site.simulation
    heights = " to ".join(f"{height_m:g}" for height_m in sorted(set(ue.heights_m)))
    room = (
        "an empty room" if simulation.channel == "corridor" else f'channel "{simulation.channel}"'
    )
    power_dbm, noise_dbm_per_hz = tx_power_dbm(site, ue), hardware_of(site).noise_dbm_per_hz
    return (
        f"{'a building in use' if simulation.in_use else room}, a calibrated site, "
        f"a UE {heights} m high, {power_dbm:g} dBm, noise of {noise_dbm_per_hz:g} dBm/Hz"
    )


def _errors(plan: Plan) -> Iterator[str]:
    yield _error(plan)
    if not plan.site.simulation.in_use and np.isfinite(plan.cells.single_m).any():
        site = in_use(plan.site)
        site = replace(
            site, simulation=replace(site.simulation, channel="corridor", paths_file=None)
        )
        yield f"in a building in use: {_error(plan_site(site, COARSE_CELLS))}"


def _error(plan: Plan) -> str:
    cells = plan.cells
    if not (fixed := np.isfinite(cells.single_m[plan.on_floor])).any():
        return "no fix anywhere"
    locked_m = cells.where_locked_m
    locked = f"{rough(percentile_m(locked_m))} m on a walk that is locked to the phase, "
    return (
        f"90% within {locked * bool(locked_m.size)}"
        f"{rough(percentile_m(cells.tracked_m))} m on a tracked walk, and "
        f"{rough(percentile_m(cells.single_m))} m for single epochs"
        + f"; no fix on {1 - fixed.mean():.1%} of the floor"
        * (not fixed.all())
    )


def _bound(plan: Plan) -> str:
    if np.isinf(bound_m := percentile_m(plan.cells.bound_m)):
        return "none, as the APs measure too little"
    return f"90% within {rough(bound_m)} m for single epochs, with one path and only thermal noise"


def _no_lock(plan: Plan) -> Iterator[str]:
    if not plan.site.clock.coherent:
        return
    share = np.mean((plan.cells.locked_m >= plan.cells.tracked_m)[plan.on_floor])
    if text := too_slow(plan.site):
        yield text
    elif share > UNLOCKED_SHARE:
        yield (
            f"a walk will not lock to the phase on {share:.0%} of the floor; hang more antennas, "
            "on opposite walls and with wide beams"
        )


def rough(value: float) -> str:
    """To two digits."""
    return f"{float(f'{value:.2g}'):g}"


def _budget(plan: Plan) -> str:
    margin_db = plan.cells.margin_db[plan.on_floor]
    return (
        f"the best {aps_needed(plan.site)} {counted(plan.site)} have a margin of "
        f"{margin_db.min():.0f} dB or more; "
        f"the median over the floor is {np.median(margin_db):.0f} dB"
    )


def _beacons(site: Site) -> Iterator[str]:
    if not site.beacons:
        yield {
            "shared": "none",
            "aps": "none, so a calibration lasts only until an AP restarts; add a [[beacon]]",
            "free": 'none, so the mode "free" gives no ranges at all; add a [[beacon]]',
        }[site.clock.mode]
        return
    budget = beacon_budget(site, site.beacons)
    margins_db = budget.margins_db
    held_by = holders(site, margins_db.max(axis=0))
    own = np.unique(held_by)  # the arrays that hold themselves
    best_db, ids = margins_db.max(axis=0)[own], np.array([ap.id for ap in budget.site.aps])[own]
    if (deaf := best_db < 0).any():
        named = some(ids[deaf].tolist(), MOST_NAMED)
        yield f"none is heard by {named}, so unusable; add a beacon in front"
    else:
        yield f"every AP hears one; {ids[best_db.argmin()]} least, by {best_db.min():.0f} dB"
    if (walled := ~deaf & (budget.passed.max(axis=0)[own] < 1)).any():
        named = some(ids[walled].tolist(), MOST_NAMED)
        yield f"none is in sight of {named}; add one with no wall between"
    if (thin := ~deaf & (best_db < SPARE_DB)).any():
        named = some(ids[thin].tolist(), MOST_NAMED)
        yield f"under {SPARE_DB:g} dB to spare at {named}; add a beacon in front"
    radios = np.array([array.radio for array in arrays_of(site)])
    hears = (margins_db[(margins_db >= 0).any(axis=1)] >= 0) @ (
        radios[:, None] == np.unique(radios)
    )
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
            f"({sizes[index] / plan.on_floor.sum():.1%} of the floor): "
            f"{_cause(plan, np.flatnonzero(patches == index + 1))}"
        )
    if count > MOST_NAMED:
        yield f"and {count - MOST_NAMED} smaller patches, which the plot outlines"


def _cause(plan: Plan, indices: IntArray) -> str:
    cells = Prospects(*(each.ravel()[indices] for each in plan.cells))
    fixed = np.isfinite(cells.single_m)
    if fixed.all():
        state = f"90% within {rough(percentile_m(cells.tracked_m))} m"
    else:
        state = f"no fix on {1 - fixed.mean():.0%} of it" if fixed.any() else "no fix"
    aps = counted(plan.site)
    if (seen := np.median(cells.in_sight)) < aps_needed(plan.site):
        return f"{state}, as walls leave {seen:.0f} of the {aps} in sight of it; add one there"
    if not fixed.all() and (fewest := cells.serving.min()) < len(arrays_of(plan.site)):
        return f"{state}, as only {fewest:.0f} {aps} serve it; add an AP there, or raise the power"
    if not fixed.any():
        return f"{state}, as the APs measure too little; add APs, antennas or a beacon"
    if np.median(cells.single_m[fixed] / cells.noiseless_m[fixed]) > NOISY:
        return f"{state}, as the signal is weak; raise the power, or add an AP that faces it"
    return f"{state}, as the APs see it from too few sides; add one beyond or beside it"


def _thin_budget(plan: Plan) -> Iterator[str]:
    if (share := (plan.cells.margin_db[plan.on_floor] < SPARE_DB).mean()) > 0:
        yield (
            f"on {share:.1%} of the floor the margin is under {SPARE_DB:g} dB, which fading can "
            "take; raise the power, or add APs"
        )
