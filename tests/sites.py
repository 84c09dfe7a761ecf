"""Sites for tests."""

from msgspec.structs import replace

from rfloc.site.profiles import PROFILES
from rfloc.site.schema import Ap, Area, Beacon, Clock, Site, Ue

# A corridor 3 m wide that turns a corner.
BEND = Area(outline_m=((0, 0), (20, 0), (20, 15), (17, 15), (17, 3), (0, 3)))
# Of the corridor below: a pillar of 2 x 1 m, and a wall across it with a door 1 m wide.
OFFICES = Area(
    (0.0, 30.0),
    (0.0, 10.0),
    pillars_m=(((9, 4.5), (11, 4.5), (11, 5.5), (9, 5.5)),),
    walls_m=(((18, 0), (18, 4.3)), ((18, 5.3), (18, 10))),
)


def corridor(profile="pluto", *, mode=None, antennas=None, ues=1, beacons=None, **sections):
    """Eight APs around 30 x 10 m. Unless the clock is shared, one beacon hangs in the middle."""
    chosen = PROFILES[profile]
    mode = mode or chosen.mode
    beacons = int(mode != "shared") if beacons is None else beacons
    places = [
        (x, y, facing) for y, facing in ((0.0, 90.0), (10.0, 270.0)) for x in range(0, 31, 10)
    ]
    fields = {
        "area": Area((0.0, 30.0), (0.0, 10.0)),
        "signal": chosen.signal,
        "clock": Clock(mode),
        "aps": tuple(
            Ap(
                id=f"ap{index}",
                position_m=(float(x), y, 3.0),
                facing_deg=facing,
                antennas=antennas or chosen.antennas,
            )
            for index, (x, y, facing) in enumerate(places)
        ),
        "ues": tuple(Ue(id=f"ue{index}") for index in range(ues)),
        "beacons": tuple(
            Beacon(id=f"beacon{index}", position_m=(30.0 * (index + 1) / (beacons + 1), 5.0, 2.8))
            for index in range(beacons)
        ),
    }
    return Site(**fields | sections)


def with_hosts(site, **hosts):
    """With these nodes on these hosts."""
    placed = {
        kind: tuple(replace(node, host=hosts.get(node.id)) for node in getattr(site, kind))
        for kind in ("aps", "ues", "beacons")
    }
    return replace(site, **placed)
