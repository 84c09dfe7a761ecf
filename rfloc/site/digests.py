"""Fingerprints of a site file, by which nodes and logs tell whether they had the same one."""

import hashlib

from msgspec.json import encode

from rfloc.site.schema import Site


def site_digests(site: Site) -> dict[str, str]:
    """By section, what must be the same on all hosts. Radios and addresses may differ.

    So may pillars and inner walls, which real APs do not use.

    Values are named one by one, so that a key added in a later release changes no digest.
    """
    signal, wavelength_m = site.signal, site.signal.wavelength_m
    sections = {
        "signal": (
            signal.carrier_hz,
            signal.sample_rate_hz,
            signal.subcarrier_spacing_hz,
            signal.subcarriers,
            signal.pilot,
            signal.capacity,
        ),
        "clock": (site.clock.mode, site.clock.epoch_rate_hz),
        "area": site.area.outline_m or (site.area.x_m, site.area.y_m),
        "ap": sorted(
            (ap.id, ap.position_m, ap.facing_deg, ap.points_m or ap.offsets_m(wavelength_m))
            for ap in site.aps
        ),
        "ue": sorted((ue.id, ue.height_m, ue.slot) for ue in site.ues),
        "beacon": sorted((beacon.id, beacon.position_m, beacon.slot) for beacon in site.beacons),
    }
    return {name: hashlib.sha256(encode(part)).hexdigest()[:12] for name, part in sections.items()}


def differing(ours: dict[str, str], theirs: dict[str, str]) -> list[str]:
    """The sections that both know, and disagree on."""
    return [name for name, own in ours.items() if theirs.get(name, own) != own]
