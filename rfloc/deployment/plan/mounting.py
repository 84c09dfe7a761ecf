"""Mistakes in where the APs hang and which way they face, which the predicted error can hide."""

from collections.abc import Iterator

import numpy as np

from rfloc.base.text import some
from rfloc.deployment.plan.prediction import floor_grid
from rfloc.deployment.plan.variances import spreads
from rfloc.model.outline import walls_crossed
from rfloc.simulation.channels.paths import element_of, facing_of
from rfloc.simulation.channels.surfaces import hiding_faces
from rfloc.site.schema import Site

CELLS = 1000
AHEAD = 0.15  # an AP that has less of the floor that it can see before it faces a wall
LINE_M = 0.5  # APs this near one line cannot tell its sides apart
ACROSS = 0.2  # of its own spread: an array that reaches so far across that line can
MOST_NAMED = 6


def mounting_faults(site: Site) -> Iterator[str]:
    yield from _facings(site)
    yield from _mirror(site)


def _facings(site: Site) -> Iterator[str]:
    places_m, hidden, turned = floor_grid(site, CELLS)[3], [], {}
    for ap in site.aps:
        seen_m = places_m[walls_crossed(hiding_faces(site.area), ap.position_m, places_m) == 0]
        bearings = np.exp(1j * np.angle((seen_m - ap.position_m[:2]) @ [1, 1j]))
        ahead = (bearings * np.exp(-1j * np.radians(ap.facing_deg))).real > 0
        if not len(seen_m) and site.area.outside_m(*ap.position_m[:2]):
            hidden.append(ap.id)
        elif (
            element_of(site, ap) != "omni"
            and facing_of(ap) is not None
            and ahead.sum() < AHEAD * ahead.size
        ):
            turned[ap.id] = ap.facing_deg, round(np.angle(bearings.sum(), deg=True) / 5) * 5 % 360
    if hidden:
        yield f"a wall hides the floor from {some(hidden, MOST_NAMED)}; check position_m"
    for id, (facing_deg, better_deg) in list(turned.items())[:MOST_NAMED]:
        yield f"{id} faces a wall, at facing_deg = {facing_deg:g}; turn it to about {better_deg}"
    if more := list(turned)[MOST_NAMED:]:
        yield f"likewise {some(more, MOST_NAMED)}"


def _mirror(site: Site) -> Iterator[str]:
    """The prediction looks only near the truth, so it misses a second place that fits as well."""
    aps_m, arrays = np.array([ap.position_m[:2] for ap in site.aps]), spreads(site)[:, :2, :2]
    centre_m = aps_m.mean(axis=0)
    across = np.linalg.svd(aps_m - centre_m)[2][1]
    sides_m = (site.area.corners_m - centre_m) @ across
    if (
        np.abs((aps_m - centre_m) @ across).max() < LINE_M
        and (across @ arrays @ across <= ACROSS**2 * arrays.trace(axis1=1, axis2=2)).all()
        and min(sides_m.max(), -sides_m.min()) > 2 * LINE_M
    ):
        yield "the APs are in line, so a place and its mirror image look alike; move one aside"
