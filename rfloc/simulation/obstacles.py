"""What people, pillars and doors do to a link's paths, whichever model made them."""

import math

import numpy as np
from scipy.special import ndtr

from rfloc.base.units import FloatArray
from rfloc.simulation.chance import Fields, stream
from rfloc.simulation.channels.paths import Ends, Paths, Rays, trace, unit
from rfloc.site.schema import Site

BLOCKED_DB = 20.0  # about what a body or a pillar costs at 6 GHz
SHADOW_DEG = 10.0  # half the angle that it covers, seen from the transmitter
SHADOW_REACH_M = 2.0  # how far one walks to leave a shadow
REFLECTOR_M = 3.0  # how far from the direct path a door swings


class Shadows:
    """The patches of floor, `blocked_share` of it in all, from which one AP is hidden."""

    def __init__(self, site: Site, ap_id: str) -> None:
        rng = stream(site.simulation.seed, "shadows", ap_id)
        self._field = Fields(rng, np.array([SHADOW_REACH_M]))
        self._share = site.simulation.blocked_share

    def loss_db(self, position_m: FloatArray) -> float:
        return BLOCKED_DB if ndtr(self._field.at(position_m)[0]) < self._share else 0.0


def blocked(paths: Paths, link: Ends, loss_db: float) -> Paths:
    """Weaken the direct path, and those that leave the same way to bounce off floor or ceiling."""
    bearings = paths.departures[:, :2] @ [1, 1j]
    towards = (link.ap_m - link.tx_m)[:2] @ [1, 1j]
    aside_deg = np.abs(np.angle(bearings * np.conj(towards), deg=True))
    hidden = (aside_deg < SHADOW_DEG) & paths.departures.any(axis=1)
    return paths.scaled(np.where(hidden, 10 ** (-loss_db / 20), 1))


def disturbed(
    paths: Paths, link: Ends, strength: float, wavelength_m: float, rng: np.random.Generator
) -> Paths:
    """Add the echo of something new beside the link, `strength` times as strong as the rest."""
    bearing = rng.uniform(0, math.tau)
    between_m = link.tx_m + rng.uniform(0.2, 0.8) * (link.ap_m - link.tx_m)
    reflector_m = between_m + REFLECTOR_M * np.array([[math.cos(bearing), math.sin(bearing), 0]])
    leg_m = reflector_m - link.tx_m
    rays = Rays(reflector_m, np.linalg.norm(leg_m, axis=1), np.ones(1, complex), unit(leg_m))
    echo = trace(rays, link, wavelength_m)
    scale = strength * math.sqrt(paths.powers.sum() / echo.powers.sum())
    return paths.plus(echo.scaled(scale))
