"""Learn the arrays' flaws and the radios' filters from channels whose direction is known.

The fit maximises the likelihood that ranging uses. Each round finds every channel's direct path
and its echoes' power, and takes one Gauss-Newton step on all the flaws at once. Priors of the size
that such flaws really have keep it from fitting more than the channels support.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.linalg import block_diag

from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from rfloc.calibration.array import Equaliser, coupling_of, filter_shapes, gains_of, with_gains
from rfloc.calibration.parameters import FILTER_ORDERS, MAX_COUPLING, ApCalibration
from rfloc.ranging.aperture import Aperture, ap_aperture
from rfloc.site.arrays import steering
from rfloc.site.schema import Ap, Site
from rfloc.survey.facing import TURN_SIGMA_RAD, best_turn
from rfloc.survey.looks import PointChannel, aligned_channels, strongest_taps

ROUNDS = 5
COUPLED = 3.5  # times the nearest two antennas' distance: others pick up nothing from each other
MOST_PAIRS = 96
# Between neighbours, falling with distance: a part that all such pairs share, and each pair's own.
COMMON_COUPLING, OWN_COUPLING = 0.05, 0.02
GAIN_SIGMA, PHASE_SIGMA_RAD, DELAY_SIGMA_TAPS = 0.5, 2.0, 0.5  # of one step; next to no prior
# Of each term of the filters' logarithm. A baseband filter's level is even over the band, and its
# phase odd, so the other terms are small.
FILTER_SIGMA, LOPSIDED_SIGMA = 0.1, 0.008
SHARED = 2 * FILTER_ORDERS - 1  # real and imaginary terms; the first imaginary one is a delay
FREEDOM = 2.0  # of Student's t, for how far a direct path departs from the array's response
TRUST = 0.5  # of what the likelihood claims: its model is not exact


class _Equations(NamedTuple):
    """One AP's normal equations. The filters' unknowns, which all APs share, come last."""

    matrix: FloatArray
    pull: FloatArray


def fit_arrays(
    site: Site,
    looks: Mapping[str, Sequence[PointChannel]],
    start: Mapping[str, ApCalibration] | None = None,
    rounds: int = ROUNDS,
) -> dict[str, ApCalibration]:
    """Gains, phases, antenna delays, coupling, turn and filter. Blocked points do no harm."""
    aps = {
        ap.id: start[ap.id] if start else _first_guess(site, ap, looks[ap.id]) for ap in site.aps
    }
    heard = [ap for ap in site.aps if looks[ap.id]]
    symmetric = np.delete(np.arange(1, FILTER_ORDERS + 1)[:, None] % 2 == [0, 1], 1)
    terms, sigmas = np.zeros(SHARED), np.where(symmetric, FILTER_SIGMA, LOPSIDED_SIGMA)
    if start and (known := start[site.aps[0].id].filter):
        terms = np.delete(np.ravel(known), 1)
    for _ in range(rounds):
        # Each AP's own unknowns are eliminated, which leaves a small system for the filters.
        matrix, pull = np.diag(sigmas**-2), -terms / sigmas**2
        solved = {}
        for ap in heard:
            own = _equations(site, ap, aps[ap.id], looks[ap.id])
            links = own.matrix[:-SHARED, -SHARED:]
            sides = np.column_stack([links, own.pull[:-SHARED]])
            solved[ap.id] = np.linalg.solve(own.matrix[:-SHARED, :-SHARED], sides)
            matrix += own.matrix[-SHARED:, -SHARED:] - links.T @ solved[ap.id][:, :-1]
            pull += own.pull[-SHARED:] - links.T @ solved[ap.id][:, -1]
        step = np.linalg.solve(matrix, pull)
        terms = np.clip(terms + step, -1, 1)
        for ap in heard:
            own_step = solved[ap.id][:, -1] - solved[ap.id][:, :-1] @ step
            aps[ap.id] = _moved(aps[ap.id], own_step, ap_aperture(site, ap))
        pairs = [
            (real, imag) for real, imag in np.insert(terms, 1, 0).round(5).reshape(-1, 2).tolist()
        ]
        aps = {ap: replace(own, filter=pairs) for ap, own in aps.items()}
    return aps


def _first_guess(site: Site, ap: Ap, looks: Sequence[PointChannel]) -> ApCalibration:
    """From each point's strongest tap, which at most points is the direct path."""
    start = ApCalibration.ideal(ap.antennas)
    if ap.antennas == 1 or not looks:
        return start
    aperture = ap_aperture(site, ap)
    delays, signatures = strongest_taps(aperture, looks)
    turn_deg, phases = best_turn(site, ap, signatures, np.array([look.towards_m for look in looks]))
    values = np.array([look.channel.normalised()[0] for look in looks])
    levels = np.sqrt(np.mean(np.abs(values) ** 2, axis=(0, 2)))
    delays_s = (delays * aperture.tap_m / LIGHT_M_PER_S).tolist()
    start = replace(start, antenna_delays_s=delays_s, turn_deg=turn_deg)
    return with_gains(start, levels * np.exp(1j * phases))


def _equations(
    site: Site, ap: Ap, calibration: ApCalibration, looks: Sequence[PointChannel]
) -> _Equations:
    aperture = ap_aperture(site, ap)
    equalise, pairs = Equaliser(calibration, aperture), _pairs(aperture)
    towards_m = np.array([look.towards_m for look in looks])
    turn_deg = calibration.turn_deg
    responses, turned = (
        steering(site, ap, turn, towards_m) for turn in (turn_deg, turn_deg + 1e-3)
    )
    by_turn = np.angle(turned * responses.conj()) / math.radians(1e-3)
    found = aligned_channels([equalise(look.channel) for look in looks], responses, aperture)

    # A flaw adds (a matrix over antennas) @ path * (a shape over tones) to what is received.
    antennas, shapes = ap.antennas, filter_shapes(aperture.tones)
    shapes = np.vstack([np.ones_like(aperture.tones), -math.tau * aperture.tones, shapes])
    alone = np.eye(antennas) - 1 / antennas  # a change of all antennas alike is none of the array's
    size = 1 + 2 * len(pairs) + 3 * antennas + SHARED
    matrix, pull = np.zeros((size, size)), np.zeros(size)
    for look, turning, direct in zip(looks, by_turn, found, strict=True):
        # Flaws are read from the direct path alone. Echoes that come from one side would pass for
        # coupling, and those that decay otherwise than expected for a filter.
        plain, spectra = direct.tones @ direct.basis, shapes @ direct.basis
        flat = spectra[0].conj() / np.linalg.norm(spectra[0])
        path = direct.path * np.vdot(direct.path, plain)
        sloped, *shaped = (path @ flat)[:, None] * spectra[1:, None] / np.linalg.norm(spectra[0])
        leaks = np.zeros((len(pairs), *plain.shape), np.complex64)
        for pair, (one, other, _) in enumerate(pairs):
            leaks[pair, one], leaks[pair, other] = path[other], path[one]
        each = alone[..., None] * path
        misfit = np.sum(np.abs((plain - path) @ flat) ** 2)
        filters = [part * shape for shape in shaped for part in (1, 1j)]
        slopes = np.concatenate(
            [
                [1j * turning[:, None] * path],
                leaks,
                1j * leaks,
                each,
                1j * each,
                1j * alone[..., None] * sloped,
                filters[:1] + filters[2:],
                [1j * sloped, plain],  # the look's own delay, and last the channel itself
            ],
            dtype=np.complex64,
        )
        rows = direct.whiten(slopes).reshape(len(slopes), -1).view(np.float32)
        products = (rows @ rows.T).astype(float)
        products -= np.outer(products[-2], products[-2]) / (products[-2, -2] + 1e-9)
        weight = 2 * TRUST * look.weight * direct.clear
        weight *= min((FREEDOM + antennas - 1) / (FREEDOM + misfit), 1.0)
        matrix += weight * products[:size, :size]
        pull += weight * products[:size, -1]

    coupling = coupling_of(calibration)
    leaks = np.array([coupling[one, other] for one, other, _ in pairs], complex)
    now = np.concatenate([[math.radians(turn_deg)], leaks.real, leaks.imag])
    prior = _prior_information(np.array([apart for _, _, apart in pairs]), antennas)
    return _Equations(matrix + prior, pull - prior[:, : now.size] @ now)


def _moved(calibration: ApCalibration, step: FloatArray, aperture: Aperture) -> ApCalibration:
    pairs, coupling = _pairs(aperture), coupling_of(calibration)
    turn, real, imag, rest = np.split(step, np.cumsum([1, len(pairs), len(pairs)]))
    levels, phases, delays = np.split(rest, 3)
    leaks: ComplexArray = real + 1j * imag + [coupling[one, other] for one, other, _ in pairs]
    parts = np.clip([leaks.real, leaks.imag], -MAX_COUPLING, MAX_COUPLING).round(6).T.tolist()
    delays_s = calibration.antenna_delays_s + delays * aperture.tap_m / LIGHT_M_PER_S
    moved = replace(
        calibration,
        coupling=[(one, other, a, b) for (one, other, _), (a, b) in zip(pairs, parts, strict=True)],
        turn_deg=math.remainder(calibration.turn_deg + math.degrees(turn[0]), 360),
        antenna_delays_s=(delays_s - delays_s.mean()).tolist(),
    )
    return with_gains(moved, gains_of(calibration) * np.exp(np.clip(levels, -1, 1) + 1j * phases))


def _prior_information(apart: FloatArray, antennas: int) -> FloatArray:
    """Over the turn, the pairs' real and imaginary couplings, and the steps of all the rest."""
    alike = COMMON_COUPLING**2 * (apart[:, None] == apart) + OWN_COUPLING**2 * np.eye(apart.size)
    leaks = np.linalg.inv(alike / np.outer(apart, apart))
    steps = np.repeat([GAIN_SIGMA, PHASE_SIGMA_RAD, DELAY_SIGMA_TAPS], antennas) ** -2.0
    return block_diag([[TURN_SIGMA_RAD**-2]], leaks, leaks, np.diag(steps), np.zeros((SHARED,) * 2))


def _pairs(aperture: Aperture) -> list[tuple[int, int, float]]:
    """Each two antennas that are near enough to couple, and their distance against the nearest."""
    places = aperture.offsets_m.tolist()
    pairs = [
        (a, b, math.dist(places[a], places[b])) for a, b in combinations(range(len(places)), 2)
    ]
    nearest_m = max(min((apart_m for _, _, apart_m in pairs), default=0.0), 1e-4)
    pairs = [(a, b, max(round(apart_m / nearest_m, 1), 1.0)) for a, b, apart_m in pairs]
    return sorted((pair for pair in pairs if pair[2] <= COUPLED), key=lambda pair: pair[2])[
        :MOST_PAIRS
    ]
