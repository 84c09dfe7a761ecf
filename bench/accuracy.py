"""`python -m bench.accuracy [SEED ...]`: errors and ellipses in rooms of our own simulator.

Choose the estimators' empirical settings here, on the default seeds, and report on other seeds.
"""

import math
import sys
from itertools import product

import numpy as np
from msgspec.structs import replace

from rfloc.site.schema import Area
from rfloc.site.simulation import Simulation
from tests.installation import Installation, calibration_of
from tests.positioning.rooms import error_m, in_ellipse
from tests.sites import corridor

RIGS = {"ideal": {"profile": "thesis", "antennas": 8}} | {
    name: {"profile": name} for name in ("usrp", "pluto")
}
# Length and width in metres, and the keys of [simulation].
ROOMS = {
    "wide": (36.0, 12.0, {}),
    "narrow": (33.0, 4.0, {}),
    "crowded": (24.0, 8.0, {"blocked_share": 0.25}),
    "3gpp": (36.0, 12.0, {"channel": "3gpp-indoor", "blocked_share": 0.15}),
    "mmmagic": (24.0, 8.0, {"channel": "mmmagic-indoor"}),
}
SEEDS = 0, 1, 2, 3
EPOCHS = 50


def site_of(rig, room, seed):
    """Eight APs in two rows, stretched over the room."""
    length_m, width_m, keys = ROOMS[room]
    site = corridor(**RIGS[rig], simulation=Simulation(seed=seed, **keys))

    def stretched(node):
        x_m, y_m, z_m = node.position_m
        return replace(node, position_m=(x_m * length_m / 30, y_m * width_m / 10, z_m))

    return replace(
        site,
        area=Area((0.0, length_m), (0.0, width_m)),
        aps=tuple(map(stretched, site.aps)),
        beacons=tuple(map(stretched, site.beacons)),
    )


def scored(fixes, true_m):
    """An epoch's error, and whether its 95% ellipse holds the truth; (inf, NaN) with no fix."""
    if not fixes:
        return math.inf, math.nan
    return error_m(fixes[0], true_m), float(in_ellipse(fixes[0], true_m))


def scores(site, walk):
    calibration = calibration_of(site) if site.beacons else None
    run = Installation(site, calibration, track=walk)
    for _ in range(EPOCHS):
        if not walk:
            run.scatter()
        yield scored(run.step().fixes, run.truth())


def summary(found):
    errors_m, inside = np.transpose(found)
    median_m, p90_m = np.quantile(errors_m, [0.5, 0.9], method="inverted_cdf")
    return f"{median_m:.3f} / {p90_m:.3f}, {np.nanmean(inside):.0%}"


def main(seeds):
    print("| Radios | Room | Places one by one | A tracked walk |\n|---|---|---|---|")
    for rig, room in product(RIGS, ROOMS):
        sites = [site_of(rig, room, seed) for seed in seeds]
        cells = (
            summary([each for site in sites for each in scores(site, walk)])
            for walk in (False, True)
        )
        print(f"| {rig} | {room} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or SEEDS)
