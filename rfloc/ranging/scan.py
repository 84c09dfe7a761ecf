"""The likelihood of each delay and direction, under the model of `rfloc.model.echoes`.

For each delay the echoes are weighed down, the tones summed, and beams formed on the result:
delay-and-sum, in the noise that there really is. With y = s' C^-1 h on each antenna, a beam a, and
a direct path of power p, the log-likelihood against noise alone is

    h' (noise^-1 - C^-1) h  -  log det (C / noise)  +  p |a' y|^2 / g  -  log g

with g = 1 + p |a|^2 s' C^-1 s. Delays are in taps, and channels have the shape (antenna, tone) and
unit mean power.
"""

import math
from typing import NamedTuple

import numpy as np

from rfloc.array.aperture import Aperture
from rfloc.array.beamforming import ONSET, delay_scan, moved_back, strongest_waves
from rfloc.base.kernels import kernel, squared
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.model.evidence import NEGLIGIBLE
from rfloc.ranging.mixture import Mixture
from rfloc.ranging.whitening import Whitening

COARSE_TAPS = 1 / 6
# On a narrow band the likelihood's peak is far sharper than a tap, and its tail is early. Steps
# that miss the peak leave the tail, so the first scan has at least so many.
LEAST_STEPS = 34
ZOOM = 4  # while no more than so many delays are likely, each is divided into so many parts
NO_CHANCE = -30.0  # so far under the highest log-likelihood, an exponential is not worth its time
VAGUEST = 0.4  # the variance of a cosine that the array hardly sees


class Scanned(NamedTuple):
    """A few lobes at each of some delays, which are `step` apart.

    Attributes:
        cosines: Shape (lobe, delay, axis).
        widths: Their variances, shape (lobe, delay, room, axis).
        logs: The log-likelihoods, shape (lobe, delay, room). They add up to the evidence.
    """

    delays: FloatArray
    step: float
    cosines: FloatArray
    widths: FloatArray
    logs: FloatArray

    def log_evidence(self) -> float:
        highest = float(self.logs.max())
        return highest + math.log(np.exp(self.logs - highest).sum())

    def posterior(self, aperture: Aperture) -> tuple[Mixture, FloatArray]:
        """Over delay and direction, and over the rooms."""
        lobes, delays, rooms, axes = self.widths.shape
        weights, widths = np.empty((lobes, delays)), np.zeros((lobes, delays, axes))
        room_chances, size = np.zeros(rooms), 1 + axes
        logs, all_widths = np.ascontiguousarray(self.logs), np.ascontiguousarray(self.widths)
        _sum_chances(logs, all_widths, logs.max(), weights, widths, room_chances)
        means, variances = np.empty((2, *weights.shape, size))
        # The delays so far are those of the antennas' middle, and not of the AP's own place.
        means[..., 0] = self.delays + self.cosines @ aperture.middle_m / aperture.tap_m
        means[..., 1:], variances[..., 0] = self.cosines, self.step**2 / 6
        variances[..., 1:] = np.minimum(widths * aperture.alike, VAGUEST)
        peaks = Mixture(weights.ravel(), means.reshape(-1, size), variances.reshape(-1, size))
        return peaks, room_chances


@kernel
def _sum_chances(
    logs: FloatArray,
    widths: FloatArray,
    highest: float,
    weights: FloatArray,
    mean_widths: FloatArray,
    rooms: FloatArray,
) -> None:
    """Of the chances exp(logs), which add up to 1: their sums over the rooms, the widths' means
    over the rooms, and their sums by room."""
    total = 0.0
    for lobe, delay in np.ndindex(weights.shape):
        weight = 0.0
        for room in range(rooms.size):
            below = logs[lobe, delay, room] - highest
            chance = 1e-300 if below < NO_CHANCE else math.exp(below)
            weight, rooms[room] = weight + chance, rooms[room] + chance
            for axis in range(widths.shape[3]):
                mean_widths[lobe, delay, axis] += chance * widths[lobe, delay, room, axis]
        for axis in range(widths.shape[3]):
            mean_widths[lobe, delay, axis] /= weight
        weights[lobe, delay], total = weight, total + weight
    for lobe, delay in np.ndindex(weights.shape):
        weights[lobe, delay] /= total
    for room in range(rooms.size):
        rooms[room] /= total


def scan(
    tones: ComplexArray,
    aperture: Aperture,
    whitening: Whitening,
    log_priors: FloatArray,
    reach_m: float,
) -> Scanned:
    """From `reach_m` before the strongest path on. `log_priors` are the rooms'."""
    delays, step = _coarse_delays(tones, aperture, reach_m)
    while True:
        sums, logs = matched(tones, aperture, whitening, delays)
        logs += log_priors + math.log(step)
        bounds = in_phase_logs(sums, logs, whitening)
        best = bounds.max(axis=1)
        likely = best > best.max() + math.log(NEGLIGIBLE)
        if not 0 < np.count_nonzero(likely) <= ZOOM or len(delays) == 1:
            break
        likely[best.argsort()[-2]] = True  # a narrow peak may lie between the best two
        step /= ZOOM
        delays = np.add.outer(delays[likely], step * (np.arange(ZOOM) - (ZOOM - 1) / 2)).ravel()
    return Scanned(delays, step, *lobes(sums, logs, bounds, aperture, whitening))


def log_evidence_at(
    tones: ComplexArray, aperture: Aperture, whitening: Whitening, delay: float, width: float
) -> float:
    """Of one peak over delay, in any room."""
    sums, logs = matched(tones, aperture, whitening, np.array([delay]))
    logs += math.log(width / logs.size)
    found = lobes(sums, logs, in_phase_logs(sums, logs, whitening), aperture, whitening)
    return Scanned(np.array([delay]), width, *found).log_evidence()


def in_phase_logs(sums: ComplexArray, logs: FloatArray, whitening: Whitening) -> FloatArray:
    """The log-likelihood (delay, room) if all antennas were in phase, which no beam can better."""
    return logs + direct_path_logs(np.abs(sums).sum(axis=1) ** 2, sums.shape[1], whitening)[0]


def lobes(
    sums: ComplexArray,
    logs: FloatArray,
    bounds: FloatArray,
    aperture: Aperture,
    whitening: Whitening,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The last three parts of `Scanned`. A delay's lobes are sought in its likeliest room."""
    if sums.shape[1] == 1:  # one antenna has no direction, and is in phase with itself
        return np.zeros((1, len(sums), 0)), np.zeros((1, *bounds.shape, 0)), bounds[None]
    cosines, waves = strongest_waves(sums[np.arange(len(sums)), :, bounds.argmax(axis=1)], aperture)
    powers = np.square(np.abs(waves.conj()[:, :, None] @ sums)[:, :, 0], dtype=float)
    direct, fits = direct_path_logs(powers, np.vecdot(waves, waves).real[..., None], whitening)
    # Each lobe counts by its width, which the Cramér-Rao bound gives.
    widths = 1 / (2 * fits[..., None] * aperture.spreads + 1 / VAGUEST)
    return cosines, widths, logs + direct + np.log(widths / VAGUEST).sum(axis=-1) / 2


def matched(
    tones: ComplexArray, aperture: Aperture, whitening: Whitening, delays: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """y, shape (delay, antenna, room); and the first two terms, shape (delay, room)."""
    shifted = moved_back(tones, aperture.tones, delays)
    parts = shifted.reshape(-1, tones.shape[1]) @ whitening.projector
    energies = np.zeros((len(delays), parts.shape[1]))
    _add_energies(parts, energies)
    logs = energies @ whitening.explained - len(tones) * whitening.log_sizes
    return (parts @ whitening.matched).reshape(len(delays), len(tones), -1), logs


@kernel
def _add_energies(parts: ComplexArray, energies: FloatArray) -> None:
    """Sum |parts|^2 (delay and antenna, vector) over the antennas."""
    antennas = len(parts) // len(energies)
    for row in range(len(parts)):
        own = energies[row // antennas]
        for vector in range(own.size):
            own[vector] += squared(np.complex128(parts[row, vector]))


def direct_path_logs(
    powers: FloatArray, energies: FloatArray | float, whitening: Whitening
) -> tuple[FloatArray, FloatArray]:
    """From |a' y|^2, shape (..., room), and |a|^2: what a direct path adds, and its first term."""
    growths = 1 + whitening.direct_powers * whitening.gains * energies
    fits = powers * (whitening.direct_powers / growths)
    return fits - np.log(growths), fits


def _coarse_delays(
    tones: ComplexArray, aperture: Aperture, reach_m: float
) -> tuple[FloatArray, float]:
    """And the step between them."""
    if aperture.delays.size == 1:
        return aperture.delays, COARSE_TAPS
    energies = delay_scan(tones, aperture.delay_sums)[1]
    peak = int(energies.argmax())
    begin = max(peak - len(energies) // 4, 0)
    first = begin + int((energies[begin:] >= ONSET * energies.item(peak)).argmax())
    strongest, onset, last = (aperture.delays.item(at) for at in (peak, first, -1))
    earliest = min(strongest - min(reach_m / aperture.tap_m, last / 2), onset - 1)
    span = strongest + 0.7 - earliest
    steps = max(math.ceil(span / COARSE_TAPS), LEAST_STEPS)
    return earliest + np.arange(steps) * (span / steps), span / steps
