"""The commented site file that `rfloc init` writes for a corridor."""

import math
from collections.abc import Iterator

from rfloc.base.errors import RflocError, suggest
from rfloc.site.profiles import PROFILES, Profile
from rfloc.site.schema import MAX_APS, SITE_VERSION

AP_PITCH_M = 10.0  # along each wall, as in the monograph
AP_HEIGHT_M = 3.0
BEACON_PITCH_M = 30.0  # neighbouring beacons then share APs, which tie their clocks together
BEACON_HEIGHT_M = 2.8
SHORTEST_SIDE_M = 1.0
WIDEST_M = 100.0  # beyond it, two rows of APs no longer serve the middle
LONGEST_M = AP_PITCH_M * (MAX_APS // 2 - 1)


def site_text(profile: str, length_m: float = 30.0, width_m: float = 10.0, ues: int = 1) -> str:
    """A site with a row of APs on each long wall, facing the other."""
    if profile not in PROFILES:
        raise RflocError(f'there is no profile "{profile}"; {suggest(profile, PROFILES)}')
    for name, side_m, most_m in (("length", length_m, LONGEST_M), ("width", width_m, WIDEST_M)):
        if not SHORTEST_SIDE_M <= side_m <= most_m:
            raise RflocError(
                f"a corridor's {name} cannot be {side_m:g} m; "
                f"give {SHORTEST_SIDE_M:g} to {most_m:g} m"
            )
    chosen, radios = PROFILES[profile], PROFILES[profile].radio_lines()
    parts = [
        _preamble(chosen, length_m, width_m),
        *_aps(chosen, length_m, width_m, radios),
        *(_ue(index, radios) for index in range(ues)),
        *(_beacons(length_m, width_m, radios) if chosen.mode != "shared" else ()),
        _simulation(profile),
    ]
    return "\n".join(parts)


def _preamble(profile: Profile, length_m: float, width_m: float) -> str:
    signal = profile.signal
    return f"""\
# An rfloc site: {profile.summary}.
# Every node reads this same file. docs/site-file.md describes each key.
# x and y span the floor, z is up, and angles run counter-clockwise from +x.
# A node without a `radio` line is simulated.
version = {SITE_VERSION}

[area]  # where UEs can be
x_m = [0.0, {_metres(length_m)}]
y_m = [0.0, {_metres(width_m)}]
# image = "floor.png"  # a plan of exactly this rectangle, for the live page

[signal]  # the band and the power are yours to license
carrier_hz = {signal.carrier_hz / 1e9:g}e9
sample_rate_hz = {signal.sample_rate_hz / 1e6:g}e6
subcarrier_spacing_hz = {signal.subcarrier_spacing_hz / 1e3:g}e3
subcarriers = {signal.subcarriers}  # {signal.bandwidth_hz / 1e6:g} MHz

[clock]
mode = "{profile.mode}"  # who shares a clock: "shared" (all), "aps" or "free" (nobody)
"""


def _aps(profile: Profile, length_m: float, width_m: float, radios: Iterator[str]) -> list[str]:
    # At least three on each wall: some fixes must outlast a blocked AP and an unknown offset.
    gaps = max(math.ceil(length_m / AP_PITCH_M), 2)
    places = [
        (length_m * step / gaps, y_m, facing_deg)
        for y_m, facing_deg in ((0.0, 90.0), (width_m, 270.0))
        for step in range(gaps + 1)
    ]
    note = (
        "# position_m is the middle of a level line of antennas, half a wavelength apart.\n"
        "# Seen from behind, looking along facing_deg, antenna 0 is the rightmost.\n"
    )
    return [
        f'{note * (index == 0)}[[ap]]\nid = "ap{index}"\n'
        f"position_m = [{_metres(x_m)}, {_metres(y_m)}, {AP_HEIGHT_M}]\n"
        f"facing_deg = {facing_deg}\nantennas = {profile.antennas}\n{next(radios)}"
        for index, (x_m, y_m, facing_deg) in enumerate(places)
    ]


def _ue(index: int, radios: Iterator[str]) -> str:
    return f'[[ue]]\nid = "ue{index}"\nheight_m = 1.5\n{next(radios)}'


def _beacons(length_m: float, width_m: float, radios: Iterator[str]) -> list[str]:
    beacons = math.ceil(length_m / BEACON_PITCH_M)
    note = "# A beacon is a transmitter at a known place, in sight of the APs around it.\n"
    return [
        f'{note * (index == 0)}[[beacon]]\nid = "beacon{index}"\nposition_m = '
        f"[{_metres(length_m * (index + 0.5) / beacons)}, {_metres(width_m / 2)}, "
        f"{BEACON_HEIGHT_M}]\n{next(radios)}"
        for index in range(beacons)
    ]


def _simulation(profile: str) -> str:
    text = "[simulation]  # the world of simulated radios: see docs/simulator.md\nseed = 0\n"
    if profile == "thesis":
        text += (
            "tx_power_dbm = 19.0  # the monograph's lowest; it also tries 25 and 30\n"
            "noise_dbm_per_hz = -127.0  # the monograph's, 47 dB over thermal noise\n"
        )
    return text


def _metres(value_m: float) -> str:
    return repr(round(float(value_m), 3))
