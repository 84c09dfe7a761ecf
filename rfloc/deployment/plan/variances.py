"""How well one link measures range and angle, with echoes taken as a second kind of noise.

The form is that of the Cramér-Rao bounds. The constants are fitted to rfloc's errors in its own
simulator; docs/planning.md says how far they can be trusted.
"""

from typing import NamedTuple

import numpy as np

from rfloc.base.units import LIGHT_M_PER_S, FloatArray
from rfloc.deployment.plan.budget import Budget
from rfloc.model.bounds import range_variance_m2
from rfloc.model.outline import mean_width_m
from rfloc.simulation.building import building_of
from rfloc.simulation.channels.dense import tail_amplitude
from rfloc.simulation.channels.paths import friis
from rfloc.simulation.hardware import hardware_of
from rfloc.site.schema import Site
from rfloc.waveform.numerology import Numerology

ECHO_REACH_M = 12.0  # echoes that are later than this hardly move a range, however narrow the band
RANGE_PULL = 0.17  # of that reach: the range error, where echoes are as strong as the direct path
REFLECTED = 0.16  # the power of walls' echoes over the direct path's, one floor's width away
CLUSTERED = 0.1  # that of a statistical channel's clusters
SHADOWED = 1.5  # how many times stronger echoes seem, on average, with people in the way
HELD = 0.02  # of the echoes' error on a beacon's link: what people add to the AP's other links
LASTING = 0.1  # of the echoes' error: what stays as the UE moves, such as a survey's own errors
LEAST_TAPS, LEAST_COSINE = 0.005, 0.004  # the errors of the best radios, in an empty room


class Variances(NamedTuple):
    """Of each link's range and mean phase, shape (place, AP), or of each AP's, shape (AP,)."""

    range_m2: FloatArray
    phase: FloatArray

    def plus(self, other: "Variances", share: float = 1.0) -> "Variances":
        return Variances(self.range_m2 + share * other.range_m2, self.phase + share * other.phase)


def from_noise(budget: Budget) -> Variances:
    frequencies_hz, snr = Numerology(budget.site.signal).frequencies_hz, budget.snr
    return Variances(range_variance_m2(snr, frequencies_hz), 1 / (2 * snr))


def from_echoes(budget: Budget) -> Variances:
    site, echoes = budget.site, echo_ratio(budget)
    antennas = np.array([ap.antennas for ap in site.aps])
    unresolved = 1 / (1 + ECHO_REACH_M / _tap_m(site))
    pull_m = RANGE_PULL * ECHO_REACH_M * unresolved
    return Variances(pull_m**2 * echoes / antennas, unresolved * echoes / (2 * antennas))


def from_radios(site: Site) -> Variances:
    """What neither power nor averaging takes away."""
    antennas = np.array([ap.antennas for ap in site.aps])
    mounting = (2 * np.pi * LEAST_COSINE) ** 2 * np.linalg.norm(spreads(site), 2, axis=(1, 2))
    ripple = hardware_of(site).antenna_ripple ** 2 / (2 * antennas)
    return Variances(np.full(antennas.size, (LEAST_TAPS * _tap_m(site)) ** 2), mounting + ripple)


def echo_ratio(budget: Budget) -> FloatArray:
    """The echoes' power over the direct path's."""
    site, distances_m, building = budget.site, budget.distances_m, building_of(budget.site)
    # Dense echoes come from all round, so the antennas' gain favours only the direct path.
    dense = (tail_amplitude(site, distances_m) / friis(distances_m, site.signal.wavelength_m)) ** 2
    if site.simulation.channel == "corridor":
        strong = REFLECTED * distances_m / mean_width_m(site.area.corners_m)
    else:
        strong = np.full_like(distances_m, CLUSTERED * (site.simulation.channel != "free-space"))
    shadowed = building.carried or building.people or site.simulation.blocked_share
    ratio = (dense / budget.gains + strong / np.sqrt(budget.gains)) / budget.passed
    return np.asarray(ratio * (SHADOWED if shadowed else 1.0))


def spreads(site: Site) -> FloatArray:
    """The covariance of each AP's antennas' places, in wavelengths; shape (AP, xyz, xyz)."""
    wavelength_m = site.signal.wavelength_m
    arrays = (np.array(ap.antennas_m(wavelength_m)) / wavelength_m for ap in site.aps)
    return np.array([np.cov(array.T, ddof=0) for array in arrays])


def _tap_m(site: Site) -> float:
    return LIGHT_M_PER_S / site.signal.bandwidth_hz
