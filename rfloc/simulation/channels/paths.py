"""What every channel model takes and gives, and the geometry that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from rfloc.simulation.channels import elements
from rfloc.simulation.phasor import phasor
from rfloc.site.schema import Ap, Site, Transmitter, Ue
from rfloc.site.section import Point
from rfloc.site.simulation import Element

NEAREST_M = 0.1  # closer than this, a signal grows no stronger
THICK_M = 0.005  # antennas within this of an upright plane are a panel on a wall


@dataclass(frozen=True, eq=False)
class Ends:
    """Both ends of a channel. `antennas_m` has the shape (antenna, xyz)."""

    ap_id: str
    ap_m: FloatArray
    antennas_m: FloatArray
    ap_element: Element
    ap_facing_deg: float | None
    tx_m: FloatArray
    tx_element: Element
    tx_facing_deg: float
    ripple: elements.Ripple | None


@dataclass(frozen=True, eq=False)
class Paths:
    """The channel H(f) = sum of gain * exp(-2j pi f delay), with f counted from the carrier.

    Attributes:
        gains: With path loss, antenna patterns and the carrier's phase; shape (antenna, path).
        delays_s: Shape (antenna, path).
        departures: The unit vector along which each path leaves the transmitter, or zeros where
            that is unknown; shape (path, xyz), or (antenna, path, xyz) once `stacked`.
    """

    gains: ComplexArray
    delays_s: FloatArray
    departures: FloatArray

    @property
    def powers(self) -> FloatArray:
        """Each path's power gain, averaged over the antennas."""
        powers: FloatArray = (np.abs(self.gains) ** 2).sum(axis=0) / len(self.gains)
        return powers

    def scaled(self, factors: float | FloatArray | ComplexArray) -> Self:
        return replace(self, gains=self.gains * factors)

    def without_faint(self, share: float) -> "Paths":
        """Those with more than a share of the whole power, and the first path in any case."""
        powers = self.powers
        kept = powers > share * powers.sum()
        kept[:1] = True
        return Paths(self.gains[:, kept], self.delays_s[:, kept], self.departures[kept])

    def plus(self, more: "Paths") -> "Paths":
        return Paths(
            np.hstack([self.gains, more.gains]),
            np.hstack([self.delays_s, more.delays_s]),
            np.vstack([self.departures, more.departures]),
        )


def stacked(parts: Sequence[tuple[Sequence[int], Paths]]) -> Paths:
    """One radio's, from those of its arrays, each with the numbers of its antennas."""
    if len(parts) == 1:
        return parts[0][1]
    shape = sum(len(rows) for rows, _ in parts), max(own.gains.shape[1] for _, own in parts)
    gains, departures = np.zeros(shape, complex), np.zeros((*shape, 3))
    delays_s = np.full(shape, min(own.delays_s.min() for _, own in parts))
    for rows, own in parts:
        at = [*rows], slice(own.gains.shape[1])
        gains[at], delays_s[at], departures[at] = own.gains, own.delays_s, own.departures
    return Paths(gains, delays_s, departures)


class ChannelModel(Protocol):
    def paths(self, link: Ends) -> Paths:
        """The same paths whenever the link is the same."""


@dataclass(frozen=True, eq=False)
class Rays:
    """Paths as spherical waves, one row each.

    Attributes:
        sources_m: Where the wave seems to come from: an image, or the last scatterer.
        lead_m: How far it has travelled by then.
        amplitudes: At the AP's centre, between isotropic antennas, without the phase of distance.
        departures: As in `Paths`.
    """

    sources_m: FloatArray
    lead_m: FloatArray
    amplitudes: ComplexArray
    departures: FloatArray


def antenna_positions_m(site: Site, ap: Ap) -> FloatArray:
    """Shape (antenna, xyz)."""
    offsets_m: FloatArray = np.array(ap.antennas_m(site.signal.wavelength_m))
    return offsets_m + ap.position_m


def facing_of(ap: Ap) -> float | None:
    """Where its elements face. None if they spread over a level plane, as on a ceiling."""
    if len(ap.points_m) < 3:
        return ap.facing_deg
    from_above_m = np.array(ap.points_m)[:, :2]
    spread = np.linalg.matrix_rank(from_above_m - from_above_m.mean(axis=0), tol=THICK_M) > 1
    return None if spread else ap.facing_deg


def element_of(site: Site, node: Ap | Transmitter) -> Element:
    if isinstance(node, Ap):
        # A lone antenna is seldom given a facing, so it is not made directional unasked.
        directional = node.antennas > 1 and facing_of(node) is not None
        return site.simulation.ap_element or ("3gpp" if directional else "omni")
    return site.simulation.ue_element if isinstance(node, Ue) else "omni"


def link_between(
    site: Site, ap: Ap, tx: Transmitter, tx_m: Point, ripple: elements.Ripple | None
) -> Ends:
    return Ends(
        ap.id,
        ap_m=np.array(ap.position_m, float),
        antennas_m=antenna_positions_m(site, ap),
        ap_element=element_of(site, ap),
        ap_facing_deg=facing_of(ap),
        tx_m=np.array(tx_m, float),
        tx_element=element_of(site, tx),
        tx_facing_deg=site.simulation.ue_facing_deg,
        ripple=ripple,
    )


def trace(rays: Rays, link: Ends, wavelength_m: float) -> Paths:
    """Follow each ray to each antenna, over its true distance."""
    arrivals_m = rays.sources_m - link.antennas_m[:, None]
    lengths_m = rays.lead_m + length(arrivals_m)
    centre_m = rays.lead_m + length(rays.sources_m - link.ap_m)
    spreading = np.maximum(centre_m, NEAREST_M) / np.maximum(lengths_m, NEAREST_M)
    sent = rays.amplitudes * elements.amplitude(
        link.tx_element, link.tx_facing_deg, rays.departures
    )
    received = spreading * elements.amplitude(link.ap_element, link.ap_facing_deg, arrivals_m)
    gains = sent * received * phasor(-lengths_m / wavelength_m)
    if link.ripple:
        gains *= link.ripple.gains(unit(arrivals_m))
    return Paths(gains, lengths_m / LIGHT_M_PER_S, rays.departures)


def last_legs_m(direct_m: FloatArray, lengths_m: FloatArray, arrivals: FloatArray) -> FloatArray:
    """How far from the AP one bounce would give each ray its length and direction.

    Args:
        direct_m: From the AP to the transmitter.
        arrivals: Unit vectors from the AP, shape (ray, xyz).
    """
    slack_m = np.maximum(lengths_m - arrivals @ direct_m, 1e-9)
    return np.asarray((lengths_m**2 - float(length(direct_m)) ** 2) / (2 * slack_m))


def friis(lengths_m: FloatArray, wavelength_m: float) -> FloatArray:
    """The amplitude gain between isotropic antennas in free space."""
    return wavelength_m / (4 * np.pi * np.maximum(lengths_m, NEAREST_M))


def length(vectors: FloatArray) -> FloatArray:
    lengths: FloatArray = np.sqrt(np.einsum("...i,...i", vectors, vectors))
    return lengths


def unit(vectors: FloatArray) -> FloatArray:
    """Vectors of shape (..., xyz) scaled to length 1. Zeros stay zeros."""
    return vectors / np.maximum(length(vectors), 1e-12)[..., None]
