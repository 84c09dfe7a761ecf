"""A direct path and clusters of scattered rays, after 3GPP TR 38.901, section 7.5.

Every random variable is a smooth field over the floor, one set for each AP. So a place always has
the same channel, and a walk changes it gradually. Delays and angles are scaled to give each place
the spreads that were drawn for it.

The delay spread, K-factor, shadow fading and four angle spreads are drawn with their
cross-correlations. Unlike in TR 38.901, the direct path is the first cluster, the others lie evenly
about it, and every cluster's rays are spread in delay.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from rfloc.simulation.chance import Fields, stream
from rfloc.simulation.channels.paths import NEAREST_M, Ends, Paths, Rays, last_legs_m, length, trace
from rfloc.simulation.channels.scenarios import Scenario
from rfloc.site.schema import Site

CLUSTER_REACH_M = 10.0  # TR 38.901, table 7.6.3.1-2
ANGLES = "asd", "asa", "esd", "esa"
WIDEST_DEG = np.array([180.0, 180.0, 90.0, 90.0])  # how far a cluster can lie from the direct path


class _Surroundings(NamedTuple):
    """One AP's random draws. The last three have the shape (..., cluster, ray)."""

    statistics: Fields
    clusters: Fields
    ray_delays_s: FloatArray
    ray_angles_deg: FloatArray
    ray_phases: ComplexArray


class Clustered:
    def __init__(self, site: Site, scenario: Scenario) -> None:
        self._scenario, self._seed, self._signal = scenario, site.simulation.seed, site.signal
        table = np.array(list(scenario.statistics.values()))
        decades = math.log10(1 + site.signal.carrier_hz / 1e9)
        self._means = table[:, 0] + decades * table[:, 1]
        sigmas = np.maximum(table[:, 2] + decades * table[:, 3], 0)
        self._mixing = sigmas[:, None] * np.linalg.cholesky(_correlations(scenario))
        self._reach_m = table[:, 4]
        self._surroundings = cache(self._draw)

    def paths(self, link: Ends) -> Paths:
        around, scenario = self._surroundings(link.ap_id), self._scenario
        values = self._means + self._mixing @ around.statistics.at(link.tx_m)
        drawn = dict(zip(scenario.statistics, values, strict=True))
        normals = around.clusters.at(link.tx_m).reshape(2 + len(ANGLES), -1)
        powers, excess_s = self._profile(drawn, normals[0], normals[1], around.ray_delays_s)

        # Clusters lie evenly about the direct path, as widely as the drawn spreads need.
        shares = np.repeat(2 * ndtr(normals[2:]) - 1, scenario.rays, axis=1)
        spreads_deg = 10 ** np.array([drawn[name] for name in ANGLES])
        widths_deg = np.minimum(spreads_deg / _spread(_after_direct(shares), powers), WIDEST_DEG)
        aside_deg = widths_deg[:, None] * shares + around.ray_angles_deg.reshape(len(ANGLES), -1)
        ap_azimuth, tx_azimuth, ap_elevation, tx_elevation = np.radians(_after_direct(aside_deg))

        direct_m = link.tx_m - link.ap_m
        distance_m = float(length(direct_m))
        arrivals = _turned(direct_m, ap_azimuth, ap_elevation)
        lengths_m = distance_m + LIGHT_M_PER_S * excess_s
        last_leg_m = last_legs_m(direct_m, lengths_m, arrivals)
        last_leg_m[0] = distance_m

        gain = 10 ** ((drawn["sf"] - self._path_loss_db(distance_m)) / 20)
        rays = Rays(
            sources_m=link.ap_m + last_leg_m[:, None] * arrivals,
            lead_m=lengths_m - last_leg_m,
            amplitudes=gain * np.sqrt(powers) * np.append(1, around.ray_phases),
            departures=_turned(-direct_m, tx_azimuth, tx_elevation),
        )
        return trace(rays, link, self._signal.wavelength_m)

    def _profile(
        self, drawn: dict[str, float], lateness: FloatArray, fading: FloatArray, rays_s: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Each ray's share of the power and its excess delay, the direct path first."""
        scenario, spread_s, k_factor = self._scenario, 10 ** drawn["ds"], 10 ** (drawn["k"] / 10)
        spreads = -scenario.delay_scaling * log_ndtr(lateness)  # exponential
        clusters = np.exp(-spreads * (1 - 1 / scenario.delay_scaling))
        clusters *= 10 ** (scenario.cluster_shadowing_db * fading / 10)
        scattered = np.repeat(clusters / clusters.sum() / scenario.rays, scenario.rays)
        powers = np.append(k_factor, scattered) / (k_factor + 1)
        excess_s = np.append(0, spread_s * spreads[:, None] + rays_s)
        return powers, excess_s * spread_s / _spread(excess_s, powers)

    def _path_loss_db(self, distance_m: float) -> float:
        per_metres, constant, per_gigahertz = self._scenario.path_loss_db
        return (
            per_metres * math.log10(max(distance_m, NEAREST_M))
            + constant
            + per_gigahertz * math.log10(self._signal.carrier_hz / 1e9)
        )

    def _draw(self, ap_id: str) -> _Surroundings:
        rng, scenario = stream(self._seed, "clusters", ap_id), self._scenario
        shape = scenario.clusters - 1, scenario.rays
        spreads_deg = np.array(scenario.cluster_spreads_deg)[:, None, None]
        return _Surroundings(
            Fields(rng, self._reach_m),
            Fields(rng, np.full((2 + len(ANGLES)) * shape[0], CLUSTER_REACH_M)),
            rng.exponential(scenario.cluster_delay_spread_s, shape),
            rng.laplace(0, spreads_deg / math.sqrt(2), (len(ANGLES), *shape)),
            np.exp(2j * np.pi * rng.random(shape)),
        )


def _correlations(scenario: Scenario) -> FloatArray:
    names = list(scenario.statistics)
    matrix = np.eye(len(names))
    for pair, correlation in scenario.correlations.items():
        first, second = map(names.index, pair.split())
        matrix[first, second] = matrix[second, first] = correlation
    return matrix


def _after_direct(values: FloatArray) -> FloatArray:
    """Put the direct path's zero in front of each row."""
    return np.column_stack([np.zeros(len(values)), values])


def _spread(values: FloatArray, powers: FloatArray) -> FloatArray:
    """The RMS spread along the last axis, for powers that sum to 1."""
    spread: FloatArray = np.sqrt(values**2 @ powers - (values @ powers) ** 2)
    return spread


def _turned(vector: FloatArray, azimuths: FloatArray, elevations: FloatArray) -> FloatArray:
    """Unit vectors that differ from a vector's direction by these angles; shape (ray, xyz)."""
    azimuths = azimuths + math.atan2(vector[1], vector[0])
    elevations = elevations + math.atan2(vector[2], math.hypot(*vector[:2]))
    level = np.cos(elevations)
    return np.column_stack([level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)])
