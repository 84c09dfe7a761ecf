"""The commented site file that `rfloc init` writes, and its usual layout for a corridor."""

import math
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from rfloc.base.errors import RflocError, suggest
from rfloc.site.network import Network
from rfloc.site.profiles import PROFILES, Profile
from rfloc.site.schema import MAX_APS, SITE_VERSION, Ap, Area, Beacon, Clock, Site, Ue
from rfloc.site.simulation import Simulation
from rfloc.site.stripe_layout import stripe_site

AP_PITCH_M = 10.0  # along each wall, as in the monograph
AP_HEIGHT_M = 3.0
BEACON_PITCH_M = 30.0  # neighbouring beacons then share APs, which tie their clocks together
BEACON_HEIGHT_M = 2.8
SHORTEST_SIDE_M = 1.0
WIDEST_M = 100.0  # beyond it, two rows of APs no longer serve the middle
LONGEST_M = AP_PITCH_M * (MAX_APS // 2 - 1)

_MONOGRAPH = Simulation(tx_power_dbm=19.0, noise_dbm_per_hz=-127.0)


def site_text(profile: str, length_m: float = 30.0, width_m: float = 10.0, ues: int = 1) -> str:
    """The file of a corridor with the usual layout."""
    site = corridor_site(profile, corridor_area(length_m, width_m))
    return text_of(
        profile, replace(site, ues=tuple(replace(site.ues[0], id=f"ue{n}") for n in range(ues)))
    )


def corridor_area(length_m: float, width_m: float) -> Area:
    for name, side_m, most_m in (("length", length_m, LONGEST_M), ("width", width_m, WIDEST_M)):
        if not SHORTEST_SIDE_M <= side_m <= most_m:
            raise RflocError(
                f"a corridor's {name} cannot be {side_m:g} m; "
                f"give {SHORTEST_SIDE_M:g} to {most_m:g} m"
            )
    return Area((0.0, length_m), (0.0, width_m))


def profile_named(name: str) -> Profile:
    if name not in PROFILES:
        raise RflocError(f'there is no profile "{name}"; {suggest(name, PROFILES)}')
    return PROFILES[name]


def bare_site(profile: str, area: Area) -> Site:
    """That profile on that floor, with one UE and one AP that is yet to be placed."""
    chosen = profile_named(profile)
    return Site(
        area=area,
        signal=chosen.signal,
        clock=Clock(chosen.mode),
        aps=(Ap(id="ap0", position_m=(*area.corners_m[0], AP_HEIGHT_M), antennas=chosen.antennas),),
        ues=(Ue(id="ue0"),),
        simulation=_MONOGRAPH if profile == "thesis" else Simulation(in_use=True),
    )


def corridor_site(profile: str, area: Area) -> Site:
    """A row of APs on each long wall, facing the other, and beacons along the middle."""
    site, length_m, width_m = bare_site(profile, area), area.x_m[1], area.y_m[1]
    if PROFILES[profile].stripes:
        return stripe_site(site)
    # At least three on each wall: some fixes must outlast a blocked AP and an unknown offset.
    gaps = max(math.ceil(length_m / AP_PITCH_M), 2)
    places = [
        ((length_m * step / gaps, y_m, AP_HEIGHT_M), facing_deg)
        for y_m, facing_deg in ((0.0, 90.0), (width_m, 270.0))
        for step in range(gaps + 1)
    ]
    aps = (
        replace(site.aps[0], id=f"ap{n}", position_m=place_m, facing_deg=facing_deg)
        for n, (place_m, facing_deg) in enumerate(places)
    )
    count = math.ceil(length_m / BEACON_PITCH_M) * (site.clock.mode != "shared")
    beacons = (
        Beacon(
            id=f"beacon{n}", position_m=(length_m * (n + 0.5) / count, width_m / 2, BEACON_HEIGHT_M)
        )
        for n in range(count)
    )
    return replace(site, aps=tuple(aps), beacons=tuple(beacons))


def text_of(profile: str, site: Site) -> str:
    """The file of a site that began as that profile's `bare_site`."""
    radios = PROFILES[profile].radio_lines()
    parts = [
        _preamble(PROFILES[profile], site.area) + _coherence(site.clock),
        *(_stripes if PROFILES[profile].stripes else _aps)(site, radios),
        *(_ue(ue) + next(radios) for ue in site.ues),
        *_beacons(site, radios),
        _network(site.network),
        _simulation(site.simulation),
    ]
    return "\n".join(parts)


def _preamble(profile: Profile, area: Area) -> str:
    signal = profile.signal
    floor = f"x_m = {_metres(area.x_m)}\ny_m = {_metres(area.y_m)}"
    if area.outline_m:
        corners = "".join(f"  {_metres(corner_m)},\n" for corner_m in area.outline_m)
        floor = f"outline_m = [  # the floor's corners; its edges are walls\n{corners}]"
    return f"""\
# An rfloc site: {profile.summary}.
# Every node reads this same file. docs/site-file.md describes each key.
# x and y span the floor, z is up, and angles run counter-clockwise from +x.
# A node without a `radio` line is simulated.
version = {SITE_VERSION}

[area]  # where UEs (user equipment: the transmitters to be located) can be
{floor}
# pillars_m = [{{ position_m = [4, 2], side_m = 0.6 }}]  # squares, or lists of corners
# walls_m = [[[2, 0], [2, 1.5]]]  # inner walls, each from end to end; leave gaps for doors
# image = "floor.png"  # a plan of exactly the rectangle around the floor, for the live page

[signal]  # the band and the power are yours to license
carrier_hz = {signal.carrier_hz / 1e9:g}e9
sample_rate_hz = {signal.sample_rate_hz / 1e6:g}e6
subcarrier_spacing_hz = {signal.subcarrier_spacing_hz / 1e3:g}e3
subcarriers = {signal.subcarriers}  # {signal.bandwidth_hz / 1e6:g} MHz

[clock]
mode = "{profile.mode}"  # who shares a clock: "shared" (all), "aps" or "free" (nobody)
"""


def _coherence(clock: Clock) -> str:
    text = "coherent = true  # their carriers are locked too, so fixes follow the carrier's phase\n"
    return f"{text}epoch_rate_hz = {clock.epoch_rate_hz:g}\n" * clock.coherent


def _ue(ue: Ue) -> str:
    low_m, high_m = ue.heights_m
    return (
        f'[[ue]]\nid = "{ue.id}"\nheight_m = {_metres(ue.heights_m) if high_m > low_m else low_m}\n'
    )


def _stripes(site: Site, radios: Iterator[str]) -> list[str]:
    note = (
        "# An AP (access point) listens. This one is a stripe: a radio with antennas on cables.\n"
        "# Once they hang, measure where, to a centimetre if you can, and correct it here.\n"
        "# elements_m are their offsets from position_m, in the order of the radio's channels.\n"
    )
    return [
        f'{note * (index == 0)}[[ap]]\nid = "{ap.id}"\nposition_m = {_metres(ap.position_m)}\n'
        f"facing_deg = {ap.facing_deg}\nelements_m = [{', '.join(map(_metres, ap.points_m))}]\n"
        f"cables_m = {_metres(ap.cables_m or ())}\n{next(radios)}"
        for index, ap in enumerate(site.aps)
    ]


def _aps(site: Site, radios: Iterator[str]) -> list[str]:
    note = (
        "# An AP (access point) listens. Once it hangs, measure where, and correct it here.\n"
        "# position_m is the middle of a level line of antennas, half a wavelength apart.\n"
        "# Seen from behind, looking along facing_deg, antenna 0 is the rightmost.\n"
    )
    return [
        f'{note * (index == 0)}[[ap]]\nid = "{ap.id}"\nposition_m = {_metres(ap.position_m)}\n'
        f"facing_deg = {ap.facing_deg}\nantennas = {ap.antennas}\n{next(radios)}"
        for index, ap in enumerate(site.aps)
    ]


def _beacons(site: Site, radios: Iterator[str]) -> list[str]:
    note = "# A beacon is a transmitter at a known place, in sight of the APs around it.\n"
    return [
        f'{note * (index == 0)}[[beacon]]\nid = "{beacon.id}"\n'
        f"position_m = {_metres(beacon.position_m)}\n{next(radios)}"
        for index, beacon in enumerate(site.beacons)
    ]


def _network(network: Network) -> str:
    return f"""\
# On one computer, nothing here needs changing. For several, put the address of the CPU node's
# computer in place of 127.0.0.1, and give each node that runs on another a line host = "NAME".
# docs/network.md describes each key.
# [network]
# reports = "{network.reports}"  # where the APs send what they hear
# fixes = "{network.fixes}"  # where programs get the positions
# page = "{network.page}"  # the live map
# keys = "keys"  # the folder that `rfloc keys` fills; needed for any other address
"""


def _simulation(simulation: Simulation) -> str:
    text = (
        "[simulation]  # the world of simulated radios: see docs/simulator.md\n"
        f"seed = {simulation.seed}\n"
        f"in_use = {str(simulation.in_use).lower()}  # furniture, people, Wi-Fi and real antennas\n"
    )
    if simulation == _MONOGRAPH:
        text += (
            f"tx_power_dbm = {simulation.tx_power_dbm}  # the monograph's lowest; "
            "it also tries 25 and 30\n"
            f"noise_dbm_per_hz = {simulation.noise_dbm_per_hz}  # the monograph's, "
            "47 dB over thermal noise\n"
        )
    return text


def _metres(values_m: Iterable[float]) -> str:
    return repr([round(float(value_m), 3) + 0.0 for value_m in values_m])  # the sum mends a -0.0
