"""A corridor of single antennas, and the channels of a walk along it, from geometry alone."""

import numpy as np
from msgspec.structs import replace

from rfloc.site.schema import Ap, Area, Clock, Site, Ue

LIGHT_M_PER_S, CARRIER_HZ = 299_792_458, 5.8e9
WAVENUMBER = 2 * np.pi * CARRIER_HZ / LIGHT_M_PER_S
# Two stripes of four, one on each wall.
ANTENNAS_M = np.array(
    [(1 + 3 * k + 1.5 * side, 3 * side, 2.6) for side in (0, 1) for k in range(4)]
)


def stripes(antennas_m=ANTENNAS_M, ues=1):
    aps = (
        Ap(
            id=f"ap{number}",
            position_m=tuple(run_m[0].tolist()),
            elements_m=tuple(map(tuple, (run_m - run_m[0]).tolist())),
        )
        for number, run_m in enumerate(np.reshape(antennas_m, (-1, 4, 3)))
    )
    return Site(
        area=Area((0.0, 12.0), (0.0, 3.0)),
        clock=Clock("aps", 50.0, coherent=True),
        aps=tuple(aps),
        ues=tuple(Ue(id=f"ue{number}", height_m=(1.0, 1.6)) for number in range(ues)),
    )


def without_phases(site):
    return replace(site, clock=replace(site.clock, coherent=False))


def route_m(times_s, start=0.0):
    """To and fro at up to 1.2 m/s, with a weave and a bounce; shape (time, xyz)."""
    turn = np.asarray(times_s) * 0.28 + start - 0.9
    height_m = 1.3 + 0.1 * np.sin(2.3 * turn) + 0.015 * np.sin(11 * np.asarray(times_s))
    return np.stack([6 + 4.2 * np.sin(turn), 1.5 + 0.6 * np.sin(3.1 * turn), height_m], axis=-1)


def save_walk(path, times_s, routes_m, seed=0):
    """A channel file at 72 MHz, among 40 scatterers, with every antenna's phase unknown."""
    rng, hz = np.random.default_rng(seed), CARRIER_HZ + np.arange(-11.5, 12) * 3e6
    scatterers_m = rng.uniform((0, -0.5, 0), (12, 3.5, 3), (40, 3))
    strengths = np.append(1, 0.1 * rng.standard_normal((40, 2)) @ [1, 1j])
    constants = np.exp(2j * np.pi * rng.random((8, 1)))
    rows = []
    for ue, places_m in routes_m.items():
        for time_s, place_m in zip(times_s, places_m, strict=True):
            via_m = np.vstack([place_m, scatterers_m])
            lengths_m = np.linalg.norm(via_m - place_m, axis=1)
            lengths_m = lengths_m + np.linalg.norm(via_m - ANTENNAS_M[:, None], axis=2)
            turns = (lengths_m[..., None] + rng.uniform(0, 5)) * hz / LIGHT_M_PER_S
            paths = (strengths / lengths_m)[..., None] * np.exp(-2j * np.pi * turns)
            response = constants * paths.sum(axis=1) + 0.007 * rng.standard_normal((8, 24, 2)) @ [
                1,
                1j,
            ]
            rows += ((time_s, ue, f"ap{k}", response[4 * k :][:4]) for k in (0, 1))
    columns = dict(zip(("time_s", "ue", "ap", "response"), zip(*rows, strict=True), strict=True))
    np.savez(path, timing="common", frequency_hz=hz, phases_known=False, **columns)
    return path


def errors_m(fixes, places_m):
    """Each fix's error, and its squared sigmas."""
    apart_m = np.array([(fix.x_m, fix.y_m) for fix in fixes]) - np.asarray(places_m)[:, :2]
    scaled = np.linalg.solve([fix.covariance_m2 for fix in fixes], apart_m[..., None])[..., 0]
    return np.linalg.norm(apart_m, axis=1), np.vecdot(apart_m, scaled)


def locked(fixes):
    return np.array(["phase-locked" in fix.notes for fix in fixes])
