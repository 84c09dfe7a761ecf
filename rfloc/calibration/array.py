"""An array's flaws: how to undo them, and how to learn them from a survey.

What antenna m delivers is  gain[m] * exp(-2j pi f delay[m]) * (a[m] + coupling * neighbours[m]),
where a is the ideal response of an array that is turned a little from its stated facing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rfloc.calibration.file import ApCalibration
from rfloc.ranging.beamforming import Aperture, array_response
from rfloc.ranging.first_path import choose
from rfloc.ranging.multipath import COSINE, DELAY, IMAG, NEARNESS, REAL, fit_paths
from rfloc.ranging.sounding import Tones, delayed
from rfloc.site.schema import Ap
from rfloc.units import LIGHT_M_PER_S, ComplexArray, FloatArray

ROUNDS = 5  # of finding the direct paths and fitting the array to them
COUPLING_SIGMA = 0.05
MAX_COUPLING = 0.3
TURN_SIGMA_RAD = math.radians(4)  # an installer's eye
SIGNIFICANT = 3.0  # standard errors, below which a first guess at a cable's delay is taken as 0


class Look(NamedTuple):
    """One survey point's channel, and the vector from the AP to it."""

    tones: Tones
    towards_m: FloatArray


class Equaliser:
    """Takes an AP's (antenna, tone) to what an ideal array would have received."""

    def __init__(self, calibration: ApCalibration, aperture: Aperture) -> None:
        gains = _gains(calibration)
        undo = gains.conj() / (np.abs(gains) ** 2 + 1e-3)  # a dead antenna stays quiet
        delays = np.array(calibration.antenna_delays_s) * LIGHT_M_PER_S / aperture.tap_m
        self._factors = (undo[:, None] * delayed(aperture.tones, -delays)).astype(np.complex64)
        self._decoupling = np.linalg.inv(_coupling(calibration, aperture)).astype(np.complex64)

    def __call__(self, tones: Tones) -> Tones:
        return Tones.normalised(self._decoupling @ (self._factors * tones.values), tones.noise)


def fit_array(ap: Ap, aperture: Aperture, looks: Sequence[Look]) -> ApCalibration:
    """Gains, phases, antenna delays, coupling and turn. Blocked or mistyped points do no harm."""
    if ap.antennas == 1 or not looks:
        return ApCalibration.ideal(ap.antennas)
    calibration = _first_guess(ap, aperture, looks)
    for _ in range(ROUNDS):
        equalise = Equaliser(calibration, aperture)
        direct = [_direct_path(equalise(look.tones), aperture) for look in looks]
        signatures, weights, slips = map(np.array, zip(*direct, strict=True))
        raw = (signatures @ _coupling(calibration, aperture)) * _gains(calibration)
        for _ in range(4):
            calibration = _refit(calibration, ap, aperture, looks, raw, weights)
        slips_s = np.median(slips, axis=0) * aperture.tap_m / LIGHT_M_PER_S
        delays_s = calibration.antenna_delays_s + slips_s
        calibration = replace(calibration, antenna_delays_s=(delays_s - delays_s.mean()).tolist())
    return calibration


def ideal_response(
    ap: Ap, turn_deg: float, aperture: Aperture, towards_m: FloatArray
) -> ComplexArray:
    """The rows of `array_response` for a point."""
    nearness = 1 / max(float(np.linalg.norm(towards_m)), 0.1)
    cosine = float(towards_m @ ap.axis(turn_deg)) * nearness
    return array_response(aperture.offsets_m, aperture.wavenumber, cosine, nearness)


def _first_guess(ap: Ap, aperture: Aperture, looks: Sequence[Look]) -> ApCalibration:
    """From each point's strongest tap, which at most points is the direct path."""
    values = np.array([look.tones.values for look in looks])  # (point, antenna, tone)
    lags = np.arange(-aperture.delays[-1] / 2, aperture.delays[-1] / 2, 0.02)
    reference = np.argmax(np.sum(np.abs(values) ** 2, axis=(0, 2)))
    products = values * values[:, reference, None].conj()
    slips = lags[np.abs(products @ delayed(aperture.tones, -lags).T).argmax(axis=-1)]
    delays = np.median(slips, axis=0)
    error = 1.86 * np.median(np.abs(slips - delays), axis=0) / math.sqrt(len(looks))
    delays = np.where(np.abs(delays) > SIGNIFICANT * error, delays, 0.0)
    delays -= delays.mean()

    taps = (values * delayed(aperture.tones, -delays)) @ aperture.delay_sums.T
    strongest = np.sum(np.abs(taps) ** 2, axis=1).argmax(axis=-1)
    ideal = np.array([ideal_response(ap, 0.0, aperture, look.towards_m)[0] for look in looks])
    ratios = taps[np.arange(len(looks)), :, strongest] / ideal
    ratios /= np.linalg.norm(ratios, axis=1, keepdims=True)
    phases = np.angle(np.linalg.svd(ratios, full_matrices=False)[2][0])
    levels = np.sqrt(np.mean(np.abs(values) ** 2, axis=(0, 2)))
    delays_s = delays * aperture.tap_m / LIGHT_M_PER_S
    start = replace(ApCalibration.ideal(ap.antennas), antenna_delays_s=delays_s.tolist())
    return with_gains(start, levels * np.exp(1j * phases))


def _direct_path(tones: Tones, aperture: Aperture) -> tuple[ComplexArray, float, FloatArray]:
    """The first path's gain on each antenna, how clean it is, and each antenna's slip in taps."""
    paths, variances, rest = fit_paths(tones.values, tones.noise, aperture)
    first = choose(paths, tones.noise / rest.size)[0]
    path = paths[first]
    spatial = array_response(aperture.offsets_m, aperture.wavenumber, path[COSINE], path[NEARNESS])[
        0
    ]
    left = rest @ delayed(aperture.tones, -path[DELAY]) / rest.shape[1]
    gain = complex(path[REAL], path[IMAG])
    slope = -2j * np.pi * aperture.tones * (tones.values - rest)
    slips = np.sum(slope.conj() * rest, axis=1).real / (np.sum(np.abs(slope) ** 2, axis=1) + 1e-9)
    return (
        gain * spatial + left,
        min(abs(gain), 1.0) * math.sqrt(variances[:, 1].min() / variances[first, 1]),
        slips,
    )


def _refit(
    calibration: ApCalibration,
    ap: Ap,
    aperture: Aperture,
    looks: Sequence[Look],
    signatures: ComplexArray,
    weights: FloatArray,
) -> ApCalibration:
    """One reweighted Gauss-Newton step on the logarithm of (point, antenna) signatures."""
    turn_deg, antennas = calibration.turn_deg, ap.antennas
    ideal, turned = (
        np.array([ideal_response(ap, turn, aperture, look.towards_m)[0] for look in looks])
        for turn in (turn_deg, turn_deg + math.degrees(1e-5))
    )
    coupled = ideal @ _coupling(calibration, aperture)
    ratios = signatures / (coupled * _gains(calibration))
    errors = np.log(ratios / (ratios.mean(axis=1, keepdims=True) + 1e-30) + 1e-9)
    by_coupling = (ideal @ _neighbours(aperture) / coupled)[..., None]
    by_turn = ((turned / ideal - 1) / 1e-5)[..., None]
    by_gain = np.broadcast_to(np.eye(antennas), (len(looks), antennas, antennas))
    slopes = np.concatenate(
        [by_gain, 1j * by_gain, by_coupling, 1j * by_coupling, by_turn], axis=-1
    )
    # Each point's own level and phase are unknown.
    errors -= errors.mean(axis=1, keepdims=True)
    slopes -= slopes.mean(axis=1, keepdims=True)

    misfits = np.sqrt(np.mean(np.abs(errors) ** 2, axis=1)) * weights
    scale = max(float(np.median(misfits)), 1e-4)
    # A point's antennas err together, through the same echoes: each counts as two numbers.
    trust = weights / np.sqrt(scale**2 + misfits**2 / 2) * math.sqrt(2 / antennas)
    rows = (slopes * trust[:, None, None]).reshape(-1, slopes.shape[-1])
    sigmas = np.array([*[10.0] * 2 * antennas, COUPLING_SIGMA, COUPLING_SIGMA, TURN_SIGMA_RAD])
    now = np.array([*[0.0] * 2 * antennas, *calibration.coupling, math.radians(turn_deg)])
    normal = (rows.conj().T @ rows).real + np.diag(sigmas**-2)
    pull = (rows.conj().T @ (errors * trust[:, None]).ravel()).real - now / sigmas**2
    step = np.linalg.solve(normal, pull)

    real, imag = np.clip(now[-3:-1] + step[-3:-1], -MAX_COUPLING, MAX_COUPLING).tolist()
    turn_deg = math.remainder(turn_deg + math.degrees(step[-1]), 360)
    gains = _gains(calibration) * np.exp(step[:antennas] + 1j * step[antennas:-3])
    return with_gains(replace(calibration, coupling=(real, imag), turn_deg=turn_deg), gains)


def _gains(calibration: ApCalibration) -> ComplexArray:
    levels = 10 ** (np.array(calibration.gains_db) / 20)
    gains: ComplexArray = levels * np.exp(1j * np.radians(calibration.phases_deg))
    return gains


def with_gains(calibration: ApCalibration, gains: ComplexArray) -> ApCalibration:
    """Levels against their median, phases against the first antenna's."""
    levels_db = np.clip(20 * np.log10(np.abs(gains) / np.median(np.abs(gains)) + 1e-9), -90, 90)
    phases_deg = np.degrees(np.angle(gains * gains[0].conj()))
    return replace(calibration, gains_db=levels_db.tolist(), phases_deg=phases_deg.tolist())


def _neighbours(aperture: Aperture) -> FloatArray:
    """1 for each two antennas that are next to each other on the line."""
    places = np.argsort(np.argsort(aperture.offsets_m))
    neighbours: FloatArray = (np.abs(places[:, None] - places) == 1).astype(float)
    return neighbours


def _coupling(calibration: ApCalibration, aperture: Aperture) -> ComplexArray:
    return np.eye(aperture.offsets_m.size) + complex(*calibration.coupling) * _neighbours(aperture)
