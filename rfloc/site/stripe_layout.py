"""Lay radio stripes along a floor's walls, for `rfloc init --profile stripe`."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import count

import numpy as np
from msgspec.structs import replace

from rfloc.base.errors import RflocError, suggest
from rfloc.base.units import FloatArray
from rfloc.model import outline
from rfloc.site.schema import MAX_APS, Ap, Area, Beacon, Clock, Site, Ue

RATE_HZ = 100.0
HEIGHT_M = 2.6
HELD_M = 1.0, 1.6  # the heights of a UE in the hand
PITCH_M = 5.0  # along each of two facing walls; a lone wall gets half of it
PITCHES_M = 1.0, 15.0  # the least that is worth a cable, and the most that one can bear
OFF_WALL_M = 0.05
SLACK_M = 1.0  # of each cable, for bends and the way down to the radio
BEACONS_APART_M = 12.0
SIDES = "south", "east", "north", "west"  # of a rectangle, in the order of its walls


def stripe_site(
    bare: Site, height_m: float = HEIGHT_M, walls: str | None = None, radios: int | None = None
) -> Site:
    """`bare` has the floor, and one AP whose antennas each radio gets. `walls` is as typed."""
    if not HELD_M[1] < height_m <= 20:
        raise RflocError(f"--height cannot be {height_m:g}; give metres, over a UE's {HELD_M[1]:g}")
    area, per_radio = bare.area, bare.aps[0].antennas
    starts_m = area.corners_m
    spans_m, normals = np.roll(starts_m, -1, axis=0) - starts_m, outline.walls(starts_m)[1]
    lengths_m = np.linalg.norm(spans_m, axis=1)
    chosen = _long_walls(lengths_m) if walls is None else _typed_walls(walls, area)
    counts = _radio_counts(lengths_m[chosen], per_radio, radios)

    aps, beacons_m, ids = [], list[FloatArray](), (f"ap{number}" for number in count())
    for wall, own in zip(chosen, counts, strict=True):
        # Facing walls run opposite ways, so this staggers their antennas.
        shares = (np.arange(own * per_radio) + 0.25) / (own * per_radio)
        places_m = starts_m[wall] + OFF_WALL_M * normals[wall] + np.outer(shares, spans_m[wall])
        for run_m in places_m.reshape(own, per_radio, 2):
            aps.append(_radio(next(ids), run_m, height_m, normals[wall]))
            beacon_m = run_m.mean(axis=0) + normals[wall] * min(_width_m(area) / 2, 5.0)
            if all(math.dist(beacon_m, other_m) > BEACONS_APART_M for other_m in beacons_m):
                beacons_m.append(beacon_m)
    beacons = (
        Beacon(
            id=f"beacon{number}", position_m=(round(float(x_m), 1), round(float(y_m), 1), height_m)
        )
        for number, (x_m, y_m) in enumerate(beacons_m)
    )
    return replace(
        bare,
        clock=Clock("aps", RATE_HZ, coherent=True),
        aps=tuple(aps),
        ues=(Ue(id="ue0", height_m=HELD_M),),
        beacons=tuple(beacons),
    )


def cable_list(site: Site) -> Iterator[str]:
    """Lines that say which cables to buy."""
    lengths = Counter(length_m for ap in site.aps for length_m in ap.cables_m or ())
    listed = ", ".join(f"{number} x {length_m:g} m" for length_m, number in sorted(lengths.items()))
    most_db = max(max(ap.cable_losses_db(site.signal.carrier_hz)) for ap in site.aps)
    yield f"antenna cables: {listed}; the longest loses {most_db:.1f} dB"
    places_m = np.array([ap.position_m for ap in site.aps])
    middle_m = places_m.mean(axis=0)
    reach_m = _bought_m(float(np.abs(places_m - middle_m).sum(axis=1).max()))
    yield (
        f"10 MHz and PPS cables: {2 * len(site.aps)} x {reach_m:g} m, from a distributor at "
        f"x = {middle_m[0]:.1f}, y = {middle_m[1]:.1f}"
    )


def _radio(id: str, run_m: FloatArray, height_m: float, normal: FloatArray) -> Ap:
    """In the middle of its antennas."""
    middle_m = run_m.mean(axis=0).round(2)
    offsets_m = (run_m - middle_m).round(2).tolist()
    return Ap(
        id=id,
        position_m=(float(middle_m[0]), float(middle_m[1]), height_m),
        facing_deg=round(math.degrees(math.atan2(normal[1], normal[0])), 1) % 360,
        elements_m=tuple((x_m, y_m, 0.0) for x_m, y_m in offsets_m),
        cables_m=tuple(_bought_m(math.hypot(*offset_m)) for offset_m in offsets_m),
    )


def _bought_m(way_m: float) -> float:
    return math.ceil(2 * (way_m + SLACK_M) - 0.1) / 2


def _width_m(area: Area) -> float:
    return outline.mean_width_m(area.corners_m)


def _long_walls(lengths_m: FloatArray) -> list[int]:
    """Those that are over half as long as the longest."""
    return [wall for wall, length_m in enumerate(lengths_m) if length_m > lengths_m.max() / 2]


def _typed_walls(text: str, area: Area) -> list[int]:
    numbers = {str(wall + 1): wall for wall in range(len(area.corners_m))}
    known = numbers if area.outline_m else dict(zip(SIDES, count()))
    words = text.lower().replace(",", " ").split() or [""]
    if wrong := [word for word in words if word not in known]:
        hint = "count them from the outline's first corner, from 1" if area.outline_m else None
        raise RflocError(
            f'--walls: there is no wall "{wrong[0]}"; {hint or suggest(wrong[0], known)}'
        )
    return sorted({known[word] for word in words})


def _radio_counts(lengths_m: FloatArray, per_radio: int, radios: int | None) -> list[int]:
    """For each wall: so many in all, or as many as the usual pitch needs."""
    counts = np.ones(len(lengths_m), int)
    if radios is None:
        pitch_m = PITCH_M / (1 + (len(lengths_m) == 1))
        counts = np.ceil(lengths_m / (per_radio * pitch_m) - 0.2).clip(1).astype(int)
    elif not len(counts) <= radios <= MAX_APS:
        raise RflocError(
            f"cannot place {radios} APs; ask for {len(counts)} (one a wall) to {MAX_APS}"
        )
    while radios and counts.sum() < radios:
        counts[np.argmax(lengths_m / counts)] += 1
    pitches_m = lengths_m / (per_radio * counts)
    if pitches_m.min() < PITCHES_M[0] or pitches_m.max() > PITCHES_M[1]:
        raise RflocError(
            f"the antennas would be {pitches_m.min():.1f} to {pitches_m.max():.1f} m apart, and a "
            f"stripe's are {PITCHES_M[0]:g} to {PITCHES_M[1]:g}; choose other --walls or --aps"
        )
    return [int(each) for each in counts]
