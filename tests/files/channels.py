"""Channel files written out from geometry, as someone else's program would."""

import numpy as np
from scipy.constants import c

from rfloc.site.schema import Ap, Area, Site, Ue

SPACING_M = 0.06
CORNERS = (0, 0, 45), (12, 0, 135), (12, 8, 225), (0, 8, 315)
ROOM = Site(
    area=Area((0.0, 12.0), (0.0, 8.0)),
    aps=tuple(
        Ap(id=f"ap{n}", position_m=(x, y, 1.5), facing_deg=to, antennas=4, spacing_m=SPACING_M)
        for n, (x, y, to) in enumerate(CORNERS)
    ),
    ues=(Ue(id="ue0"), Ue(id="ue1")),
)
PLACES_M = (4.0, 5.0), (8.5, 2.0), (6.0, 3.5)
WIFI_HZ = 2.437e9 + 1.25e6 * np.delete(np.arange(-30, 31), 30)


def arrays(timing="absolute", hz=WIFI_HZ, looks=1):
    """Lines of sight from ue0, at one of PLACES_M each second."""
    rng, rows = np.random.default_rng(0), []
    for time_s, place_m in enumerate(PLACES_M):
        common_m = rng.uniform(5, 30) * (timing == "common")
        for number, (x, y, facing) in [*enumerate(CORNERS)] * looks:
            axis = np.exp(1j * np.radians(facing + 90))
            antennas_m = complex(x, y) + axis * SPACING_M * (np.arange(4) - 1.5)
            late_m = common_m + rng.uniform(0, 50) * (timing == "none")
            lengths_m = np.abs(antennas_m - complex(*place_m)) + late_m
            response = np.exp(-2j * np.pi * np.outer(lengths_m, hz) / c)
            response += 0.01 * rng.standard_normal((*response.shape, 2)) @ [1, 1j]
            rows.append(
                (float(time_s), f"ap{number}", response * np.exp(rng.normal(size=2) @ [1, 1j]))
            )
    time_s, ap, response = map(np.array, zip(*rows, strict=True))
    return {
        "time_s": time_s,
        "ue": np.full(len(rows), "ue0"),
        "ap": ap,
        "frequency_hz": np.tile(hz, (len(rows), 1)),
        "response": response,
        "timing": np.array(timing),
    }


def saved(folder, given, save=np.savez):
    save(folder / "channels.npz", **given)
    return folder / "channels.npz"
