"""What the page is told of the site: its geometry and picture, but no address and no key."""

import math
import re
from pathlib import Path

from rfloc.base.errors import RflocError
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.records.report import PROFILE_LEAD, PROFILE_STEPS
from rfloc.site.arrays import arrays_of, is_stripe
from rfloc.site.nodes import CLOSEST_M
from rfloc.site.schema import Ap, Site

MAX_IMAGE_BYTES = 32 << 20
_SIGNATURES = {
    "image/png": rb"\x89PNG",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/webp": rb"RIFF....WEBP",
    "image/svg+xml": rb"(\xef\xbb\xbf)?\s*(<[?!].*)?<svg\b",
}


def simulated_nodes(site: Site) -> list[str]:
    """The ids of the nodes that have no real radio."""
    return [node.id for node in site.nodes if not node.radio.is_hardware]


def describe(site: Site) -> dict[str, object]:
    area = site.area
    return {
        "area": {
            "x_m": area.x_m,
            "y_m": area.y_m,
            "corners_m": area.corners_m,
            "pillars_m": area.pillar_corners_m,
            "walls_m": area.walls_m or (),
            "image": area.image is not None,
        },
        "carrier_hz": site.signal.carrier_hz,
        "bandwidth_hz": site.signal.bandwidth_hz,
        "clock_mode": site.clock.mode,
        "epoch_rate_hz": site.clock.epoch_rate_hz,
        "profile": {
            "steps": PROFILE_STEPS,
            "peak": PROFILE_LEAD,
            "step_m": LIGHT_M_PER_S / (2 * site.signal.bandwidth_hz),
        },
        "aps": [
            {
                "id": ap.id,
                "position_m": ap.position_m,
                "facing_deg": ap.facing_deg,
                "antennas": ap.antennas,
                **(
                    _stripe(site, ap)
                    if is_stripe(site, ap)
                    else _seen_from_above(ap, site.signal.wavelength_m)
                ),
            }
            for ap in site.aps
        ],
        "beacons": [{"id": b.id, "position_m": b.position_m} for b in site.beacons],
        "ues": [{"id": ue.id} for ue in site.ues],
    }


def _stripe(site: Site, ap: Ap) -> dict[str, object]:
    """Drawn as a radio that tells no bearings, with a cable to each of its `arrays`."""
    arrays = [{"id": each.ap.id, "position_m": each.ap.position_m} for each in arrays_of(site, ap)]
    return {"shape": "point", "broadside_deg": ap.facing_deg, "arrays": arrays}


def _seen_from_above(ap: Ap, wavelength_m: float) -> dict[str, object]:
    """A "line" of antennas tells bearings on its broadside, a "plane" all round, a "point" none."""
    axis_x, axis_y, _ = ap.axis()
    antennas_m = ap.antennas_m(wavelength_m)
    along_m = [x * axis_x + y * axis_y for x, y, _ in antennas_m]
    across_m = [x * axis_y - y * axis_x for x, y, _ in antennas_m]
    spreads = sum(max(each) - min(each) >= CLOSEST_M for each in (along_m, across_m))
    broadside_deg = round(math.degrees(math.atan2(-axis_x, axis_y)), 3)
    return {"shape": ("point", "line", "plane")[spreads], "broadside_deg": broadside_deg}


def read_image(path: str) -> tuple[bytes, str]:
    """The picture and its media type. Going by content, no other kind of file gets served."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_IMAGE_BYTES + 1)
    except OSError as error:
        raise RflocError(
            f"area.image: {path}: {error.strerror}; correct the path, or remove the key"
        ) from None
    if len(content) > MAX_IMAGE_BYTES:
        raise RflocError(
            f"area.image: {path} is over the limit of {MAX_IMAGE_BYTES >> 20} MiB; scale it down"
        )
    for media_type, signature in _SIGNATURES.items():
        if re.match(signature, content[:4096], re.DOTALL):
            return content, media_type
    raise RflocError(f"area.image: {path} is no PNG, JPEG, WebP or SVG picture; export it as one")
