"""Move or turn some of an AP's arrays, and say what that changes in the site file."""

import cmath
import json
import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from rfloc.base.units import FloatArray
from rfloc.site.arrays import Array
from rfloc.site.schema import Ap, Site

KEYS = "position_m", "facing_deg", "facings_deg", "elements_m"


def moved(site: Site, arrays: Sequence[Array], move_m: FloatArray, turn_deg: float) -> Site:
    """The arrays must be one AP's, and only one of them can be turned."""
    ap, wavelength_m = site.ap(arrays[0].radio), site.signal.wavelength_m
    antennas, turn_deg = [number for array in arrays for number in array.antennas], round(turn_deg)
    move_m, offsets_m = move_m.round(2), np.array(ap.antennas_m(wavelength_m))
    middle_m = offsets_m[antennas].mean(axis=0) * arrays[0].on_stripe
    turned = (offsets_m[antennas] - middle_m) @ (1, 1j, 0) * cmath.rect(1, math.radians(turn_deg))
    offsets_m[antennas, :2] = middle_m[:2] + np.column_stack([turned.real, turned.imag])
    facings_deg = np.array(ap.facings_deg or (ap.facing_deg,) * ap.antennas, float)
    facings_deg[antennas] = (
        (facings_deg[antennas] + turn_deg) % 360 if turn_deg else facings_deg[antennas]
    )

    whole, new = len(antennas) == ap.antennas, ap
    if whole:
        x_m, y_m, z_m = (ap.position_m + move_m).round(6).tolist()
        new = replace(new, position_m=(x_m, y_m, z_m))
    else:
        offsets_m[antennas] += move_m
    if not whole or (turn_deg and ap.points_m):
        elements_m = tuple(map(tuple, (offsets_m.round(6) + 0.0).tolist()))
        new = replace(new, spacing_m=None, elements_m=elements_m)
    if turn_deg and whole:
        new = replace(new, facing_deg=round((ap.facing_deg + turn_deg) % 360, 6))
    if turn_deg and (ap.facings_deg or not whole):
        new = replace(new, facings_deg=tuple(facings_deg.round(6).tolist()))
    return replace(site, aps=tuple(new if each is ap else each for each in site.aps))


def changed_lines(before: Ap, after: Ap) -> list[str]:
    """Of its [[ap]] table, in TOML."""
    lines = [
        f"{key} = {json.dumps(getattr(after, key))}"
        for key in KEYS
        if getattr(after, key) != getattr(before, key)
    ]
    return lines + ["no spacing_m"] * (before.spacing_m != after.spacing_m)


def turn_between_deg(before: Ap, after: Ap, wavelength_m: float) -> float | None:
    """That takes the one's antennas to the other's; None if no turn does."""
    old_m, new_m = (np.array(ap.antennas_m(wavelength_m)) for ap in (before, after))
    turn_deg = math.degrees(cmath.phase(np.vdot(old_m @ (1, 1j, 0), new_m @ (1, 1j, 0))))
    return (
        turn_deg
        if np.allclose(before.antennas_m(wavelength_m, turn_deg), new_m, atol=1e-4)
        else None
    )
