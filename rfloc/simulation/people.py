"""What people do to a link: each throws a shadow, and adds an echo.

The shadow is the Fresnel diffraction round an upright rectangular screen. The echo follows the
radar equation.
"""

import math

import numpy as np
from scipy.special import fresnel

from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from rfloc.simulation.channels.paths import Ends, Paths, Rays, friis, length, trace, unit
from rfloc.simulation.channels.surfaces import hiding_faces, through_walls
from rfloc.site.schema import Site

WIDTH_M = 0.42
TALL_M = 1.75
CHEST_M = 1.3  # the height from which the echo comes
CROSS_SECTION_M2 = 0.5  # about -3 dBsm, as bodies have at a few gigahertz
NEAR_M = 0.6  # nearer than this a body is no point, and its echo grows no stronger
FAR = 3.0  # in Fresnel's parameter: the faint fringes are faded out by this far from an edge
ARM_M = 0.3  # from a carried UE to its carrier's body
SWAY_M = 0.08  # how far a hand goes above and below the UE's stated height


def among_people(paths: Paths, link: Ends, people_m: FloatArray, site: Site) -> Paths:
    """The link's paths with people at these places, shape (person, xy)."""
    wavelength_m = site.signal.wavelength_m
    echoes = trace(_echoes(link, people_m, site), link, wavelength_m)
    return paths.scaled(shadows(paths, link.tx_m, people_m, wavelength_m)).plus(echoes)


def shadows(
    paths: Paths, tx_m: FloatArray, people_m: FloatArray, wavelength_m: float
) -> ComplexArray:
    """What is left of each path's amplitude, by the line on which it leaves the transmitter."""
    level = paths.departures[:, :2] @ [1, 1j]
    reach = np.maximum(np.abs(level), 1e-9)
    # Each person as seen along each path: ahead, and to the left; shape (person, path).
    seen_m = ((people_m - tx_m[:2]) @ [1, 1j])[:, None] * (level.conj() / reach)
    near_m, whole_m = seen_m.real / reach, np.maximum(LIGHT_M_PER_S * paths.delays_s[0], 1e-9)
    z_m = tx_m[2] + near_m * paths.departures[:, 2]
    zone_m2 = wavelength_m / 2 * near_m * (1 - near_m / whole_m)  # negative beyond either end
    clear_m = np.maximum(np.maximum(np.abs(seen_m.imag) - WIDTH_M / 2, np.abs(z_m) - TALL_M), 0)
    close = clear_m**2 < FAR**2 * zone_m2
    aside_m, z_m, per_m = seen_m.imag[close], z_m[close], zone_m2[close] ** -0.5

    # The screen goes on below the floor as its mirror image, which a ray off the floor meets.
    edges_m = [aside_m + WIDTH_M / 2, aside_m - WIDTH_M / 2, z_m + TALL_M, z_m - TALL_M]
    sines, cosines = fresnel(np.array(edges_m) * per_m)
    left, right, bottom, top = cosines - 1j * sines
    fading = 1 - (clear_m[close] * per_m / FAR) ** 4
    kept = np.ones(seen_m.shape, complex)
    kept[close] = 1 - 0.5j * (left - right) * (bottom - top) * fading  # by Babinet's principle
    return np.asarray(kept.prod(axis=0))


def _echoes(link: Ends, people_m: FloatArray, site: Site) -> Rays:
    chests_m = np.column_stack([people_m, np.full(len(people_m), CHEST_M)])
    out_m, on_m = chests_m - link.tx_m, link.ap_m - chests_m
    departures, lead_m = unit(out_m), length(out_m)
    # A body echoes most straight back. What it sends straight on is its shadow.
    turned = length(unit(on_m) - departures) / 2
    caught = turned * math.sqrt(CROSS_SECTION_M2 / (4 * math.pi)) / np.hypot(lead_m, NEAR_M)
    amplitudes = caught * friis(np.hypot(length(on_m), NEAR_M), site.signal.wavelength_m)
    if len(hiding_faces(site.area)):
        ends_m = np.array([[link.tx_m], [link.ap_m]])
        amplitudes *= through_walls(site, ends_m, chests_m).prod(axis=0)
    return Rays(chests_m, lead_m, amplitudes.astype(complex), departures)
