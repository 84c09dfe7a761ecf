"""Notice nodes that read another site file than the CPU, or run another method."""

import hashlib

from rfloc.nodes.wire import Heartbeat, encode
from rfloc.report import Trouble
from rfloc.site.schema import Site


def site_digests(site: Site) -> dict[str, str]:
    """By section, what must be the same on all hosts. Radios and addresses may differ.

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
        "area": (site.area.x_m, site.area.y_m),
        "ap": sorted(
            (ap.id, ap.position_m, ap.facing_deg, ap.offsets_m(wavelength_m)) for ap in site.aps
        ),
        "ue": sorted((ue.id, ue.height_m, ue.slot) for ue in site.ues),
        "beacon": sorted((beacon.id, beacon.position_m, beacon.slot) for beacon in site.beacons),
    }
    return {name: hashlib.sha256(encode(part)).hexdigest()[:12] for name, part in sections.items()}


def disagreement(heartbeat: Heartbeat, digests: dict[str, str], method: str) -> Trouble | None:
    """How a node differs from a CPU with these digests and this method."""
    differing = [name for name, own in digests.items() if heartbeat.site.get(name, own) != own]
    if differing:
        return Trouble(
            f"its site file differs from the CPU's in: {', '.join(differing)}",
            "copy one site file to every host, and restart the nodes",
        )
    if heartbeat.method not in (None, method):
        return Trouble(
            f"it runs the method {heartbeat.method!a:.80} and the CPU {method!a}",
            "give every AP and the CPU the same --method",
        )
    return None
