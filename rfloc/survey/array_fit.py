"""Learn an array's flaws from how the direct paths of a survey's points arrive."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.linalg import block_diag

from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray, IntArray
from rfloc.calibration.array import Equaliser, coupling_of, gains_of, ideal_response, with_gains
from rfloc.calibration.parameters import MAX_COUPLING, ApCalibration
from rfloc.ranging.beamforming import Aperture, array_response
from rfloc.ranging.first_path import choose
from rfloc.ranging.multipath import COSINE, DELAY, IMAG, NEARNESS, REAL, fit_paths
from rfloc.records.channel import Channel
from rfloc.site.schema import Ap
from rfloc.survey.facing import TURN_SIGMA_RAD, best_turn
from rfloc.waveform.tones import delayed

ROUNDS = 7  # of finding the direct paths and fitting the array to them
COUPLED = 3  # neighbours on each side
# Between neighbours, falling with distance: a part that all such pairs share, and each pair's own.
COMMON_COUPLING, OWN_COUPLING = 0.07, 0.03
SIGNIFICANT = 3.0  # standard errors, below which a first guess at a cable's delay is taken as 0
MEDIAN_ERROR = 1.86  # a median's standard error, in median absolute deviations over sqrt(n)


class PointChannel(NamedTuple):
    """One survey point's channel, and the vector from the AP to it."""

    channel: Channel
    towards_m: FloatArray


def fit_array(ap: Ap, aperture: Aperture, looks: Sequence[PointChannel]) -> ApCalibration:
    """Gains, phases, antenna delays, coupling and turn. Blocked or mistyped points do no harm."""
    if ap.antennas == 1 or not looks:
        return ApCalibration.ideal(ap.antennas)
    calibration = _first_guess(ap, aperture, looks)
    for _ in range(ROUNDS):
        equalise = Equaliser(calibration, aperture)
        direct = [_direct_path(equalise(look.channel), aperture) for look in looks]
        signatures, weights, slips = map(np.array, zip(*direct, strict=True))
        raw = (signatures @ coupling_of(calibration)) * gains_of(calibration)
        for _ in range(4):
            calibration = _refit(calibration, ap, aperture, looks, raw, weights)
        slips_s = np.median(slips, axis=0) * aperture.tap_m / LIGHT_M_PER_S
        delays_s = calibration.antenna_delays_s + slips_s
        calibration = replace(calibration, antenna_delays_s=(delays_s - delays_s.mean()).tolist())
    return calibration


def strongest_taps(
    aperture: Aperture, looks: Sequence[PointChannel]
) -> tuple[FloatArray, ComplexArray]:
    """Each antenna's delay in taps; and, less those, each point's strongest tap on each antenna."""
    values = np.array([look.channel.normalised()[0] for look in looks])  # (point, antenna, tone)
    lags = np.arange(-aperture.delays[-1] / 2, aperture.delays[-1] / 2, 0.02)
    reference = np.argmax(np.sum(np.abs(values) ** 2, axis=(0, 2)))
    products = values * values[:, reference, None].conj()
    slips = lags[np.abs(products @ delayed(aperture.tones, -lags).T).argmax(axis=-1)]
    delays = np.median(slips, axis=0)
    error = MEDIAN_ERROR * np.median(np.abs(slips - delays), axis=0) / math.sqrt(len(looks))
    delays = np.where(np.abs(delays) > SIGNIFICANT * error, delays, 0.0)
    delays -= delays.mean()

    sums = delayed(aperture.tones, -aperture.delays)
    taps = (values * delayed(aperture.tones, -delays)) @ sums.T
    strongest = np.sum(np.abs(taps) ** 2, axis=1).argmax(axis=-1)
    return delays, taps[np.arange(len(looks)), :, strongest]


def _first_guess(ap: Ap, aperture: Aperture, looks: Sequence[PointChannel]) -> ApCalibration:
    """From each point's strongest tap, which at most points is the direct path."""
    delays, signatures = strongest_taps(aperture, looks)
    towards_m = np.array([look.towards_m for look in looks])
    turn_deg, phases = best_turn(ap, aperture, signatures, towards_m)
    values = np.array([look.channel.normalised()[0] for look in looks])
    levels = np.sqrt(np.mean(np.abs(values) ** 2, axis=(0, 2)))
    delays_s = delays * aperture.tap_m / LIGHT_M_PER_S
    start = replace(
        ApCalibration.ideal(ap.antennas),
        antenna_delays_s=delays_s.tolist(),
        turn_deg=turn_deg,
        coupling=[(one, other, 0.0, 0.0) for one, other, _ in _pairs(aperture)],
    )
    return with_gains(start, levels * np.exp(1j * phases))


def _direct_path(channel: Channel, aperture: Aperture) -> tuple[ComplexArray, float, FloatArray]:
    """The first path's gain on each antenna, how clean it is, and each antenna's slip in taps."""
    values, noise = channel.normalised()
    paths, variances, rest = fit_paths(values, noise, aperture)
    first = choose(paths, noise / rest.size)[0]
    path = paths[first]
    gain, direction = complex(path[REAL], path[IMAG]), path[[COSINE, NEARNESS]]
    modelled = gain * array_response(aperture.offsets_m, aperture.wavenumber, *direction)[0]
    left = rest @ delayed(aperture.tones, -path[DELAY]) / rest.shape[1]
    # A weak first path is likely blocked, and one with close echoes has an uncertain angle.
    cleanness = min(abs(gain), 1.0) * math.sqrt(variances[:, 1].min() / variances[first, 1])
    slope = -2j * np.pi * aperture.tones * (values - rest)
    slips = np.sum(slope.conj() * rest, axis=1).real / (np.sum(np.abs(slope) ** 2, axis=1) + 1e-9)
    return modelled + left, cleanness, slips


def _refit(
    calibration: ApCalibration,
    ap: Ap,
    aperture: Aperture,
    looks: Sequence[PointChannel],
    signatures: ComplexArray,
    weights: FloatArray,
) -> ApCalibration:
    """One reweighted Gauss-Newton step on the logarithm of (point, antenna) signatures."""
    turn_deg, antennas = calibration.turn_deg, ap.antennas
    ideal, turned = (
        np.array([ideal_response(ap, turn, aperture, look.towards_m)[0] for look in looks])
        for turn in (turn_deg, turn_deg + math.degrees(1e-5))
    )
    coupled = ideal @ coupling_of(calibration)
    ratios = signatures / (coupled * gains_of(calibration))
    errors = np.log(ratios / (ratios.mean(axis=1, keepdims=True) + 1e-30) + 1e-9)
    pairs = _pairs(aperture)
    by_coupling = np.zeros((len(looks), antennas, len(pairs)), complex)
    for pair, (one, other, _) in enumerate(pairs):
        by_coupling[:, [one, other], pair] = ideal[:, [other, one]] / coupled[:, [one, other]]
    by_turn = ((turned / ideal - 1) / 1e-5)[..., None]
    by_gain = np.broadcast_to(np.eye(antennas), (len(looks), antennas, antennas))
    slopes = np.concatenate(
        [by_turn, by_coupling, 1j * by_coupling, by_gain, 1j * by_gain], axis=-1
    )
    # Each point's own level and phase are unknown.
    errors -= errors.mean(axis=1, keepdims=True)
    slopes -= slopes.mean(axis=1, keepdims=True)

    misfits = np.sqrt(np.mean(np.abs(errors) ** 2, axis=1)) * weights
    scale = max(float(np.median(misfits)), 1e-4)
    # A point's antennas err together, through the same echoes: each counts as two numbers.
    trust = weights / np.sqrt(scale**2 + misfits**2 / 2) * math.sqrt(2 / antennas)
    rows = (slopes * trust[:, None, None]).reshape(-1, slopes.shape[-1])
    leaks = np.array(calibration.coupling)[:, 2:].T
    now = np.array([math.radians(turn_deg), *leaks.flat, *[0.0] * 2 * antennas])
    prior = _prior_information(np.array([apart for _, _, apart in pairs]), antennas)
    pull = (rows.conj().T @ (errors * trust[:, None]).ravel()).real - prior @ now
    after = now + np.linalg.solve((rows.conj().T @ rows).real + prior, pull)

    turn, leaks, gains = np.split(after, [1, 1 + leaks.size])
    real, imag = np.clip(leaks, -MAX_COUPLING, MAX_COUPLING).round(6).reshape(2, -1).tolist()
    coupling = [(one, other, a, b) for (one, other, _), a, b in zip(pairs, real, imag, strict=True)]
    moved = replace(
        calibration, coupling=coupling, turn_deg=math.remainder(math.degrees(turn[0]), 360)
    )
    return with_gains(
        moved, gains_of(calibration) * np.exp(gains[:antennas] + 1j * gains[antennas:])
    )


def _prior_information(apart: IntArray, antennas: int) -> FloatArray:
    """Over the turn, the pairs' real and imaginary couplings, and the steps of the log gains."""
    alike = COMMON_COUPLING**2 * (apart[:, None] == apart) + OWN_COUPLING**2 * np.eye(apart.size)
    leaks = np.linalg.inv(alike / np.outer(apart, apart))
    return block_diag([[TURN_SIGMA_RAD**-2]], leaks, leaks, 0.01 * np.eye(2 * antennas))


def _pairs(aperture: Aperture) -> list[tuple[int, int, int]]:
    """Each two antennas that are near enough to couple, and how many places apart they are."""
    places = np.argsort(np.argsort(aperture.offsets_m)).tolist()
    pairs = ((a, b, abs(places[a] - places[b])) for a, b in combinations(range(len(places)), 2))
    return [pair for pair in pairs if pair[2] <= COUPLED]
