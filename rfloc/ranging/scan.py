"""The likelihood of each delay and direction, for a direct path that dense echoes follow.

At unit mean power, each antenna's channel is taken to be

    h = gain * a(direction) * s(delay) + echoes + noise

The gain is complex Gaussian, and the echoes are Gaussian and independent between antennas. What
marks the direct path is then that nothing comes before it, also when a person has weakened it. The
powers of both are unknown, and are summed over. For each delay the echoes are weighed down, the
tones summed, and beams formed on the result: delay-and-sum, in the noise that there really is.
"""

import math

import numpy as np

from rfloc.base.kernels import argmax, kernel, squared, subroutine
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.ranging.aperture import Aperture, array_response
from rfloc.ranging.beamforming import best_beam, delay_response, delay_scan
from rfloc.ranging.echoes import Profile
from rfloc.ranging.mixture import WEIGHT, merge_into

ECHO_POWERS = np.array([0.001, 0.006, 0.03, 0.1, 0.3, 0.8, 2.5])
DIRECT_POWERS = np.array([1.0, 0.25, 0.05])
# By (echo, direct). A direct path that is weak beside its echoes is the exception.
LOG_PRIORS = np.log(
    np.array(
        [[3, 1, 0.2], [5, 1, 0.2], [10, 1, 0.2], [10, 2, 0.3], [10, 8, 1], [4, 10, 8], [1, 6, 3]]
    )
    / 100
)

EARLIEST_M, EARLIEST_TAPS = 25.0, 2.0  # the direct path is looked for so far before the strongest
STRONG = 0.1  # of the highest energy: no direct path comes after a delay that has so much
ANYWHERE = 0.0, 0.0
COARSE_TAPS = 1 / 6
FINEST_TAPS = 0.01
FINE_DELAYS = 24  # the likely delays are divided into about so many,
MOST_PARTS = 5  # each into no more than this,
RESOLVED = 4  # and again if no more than this many of those are likely
LEAST_TAPS = 0.005  # of a delay's sigma: floor and ceiling echo too closely for any less
UNLIKELY = 9.0  # log-likelihood under the best, from which a delay or a direction is left out
DIRECTIONS = 3  # at one delay
MOST_ROWS = 64
VAGUEST = 0.4  # the variance of a cosine that the array hardly sees


@kernel
def scan(
    tones: ComplexArray, aperture: Aperture, profile: Profile, delay: float, width: float
) -> tuple[FloatArray, float]:
    """A mixture of many narrow parts for (antenna, tone) of unit mean power, and its log-evidence.

    The evidence is against that of noise alone, with delays counted in taps.

    Args:
        delay, width: Of the only peak that is to be weighed, or ANYWHERE.
    """
    delays: FloatArray = np.empty(1)
    delays[0], step = delay, width or COARSE_TAPS
    if not width:
        delays = _coarse_delays(tones, aperture)
    rows, logs = _weigh_delays(tones, aperture, profile, delays, step)
    while not width and step > FINEST_TAPS:
        delays, parts = _fine_delays(delays, logs, step)
        if parts == 1:
            break
        step /= parts
        rows, logs = _weigh_delays(tones, aperture, profile, delays, step)
    best, total = logs[argmax(logs)], 0.0
    for log in logs:
        total += math.exp(log - best)
    antennas, axes = aperture.offsets_m.shape
    weight = 0.0
    for row in range(len(rows)):
        weight += rows[row, WEIGHT]
    for row in range(len(rows)):
        rows[row, WEIGHT] /= weight
        for axis in range(axes):  # the delays so far are those of the antennas' middle
            for m in range(antennas):
                rows[row, 1] += (
                    rows[row, 2 + axis] * aperture.offsets_m[m, axis] / antennas / aperture.tap_m
                )
    return rows, best + math.log(total)


@subroutine
def _coarse_delays(tones: ComplexArray, aperture: Aperture) -> FloatArray:
    if aperture.delays.size == 1:
        return aperture.delays
    energy = delay_scan(tones, aperture.delay_sums)[1]
    peak = first = argmax(energy)
    for at in range(peak, max(peak - len(energy) // 4, 0) - 1, -1):
        first = at if energy[at] > STRONG * energy[peak] else first
    reach = min(max(EARLIEST_M / aperture.tap_m, EARLIEST_TAPS), aperture.delays[-1] / 2)
    begin = min(aperture.delays[peak] - reach, aperture.delays[first] - 1)
    delays = np.empty(int((aperture.delays[peak] + 0.7 - begin) / COARSE_TAPS))
    for at in range(len(delays)):
        delays[at] = begin + at * COARSE_TAPS
    return delays


@subroutine
def _fine_delays(delays: FloatArray, logs: FloatArray, step: float) -> tuple[FloatArray, int]:
    """The likely ones of these delays, each divided into parts; and how many parts."""
    best, last = argmax(logs), len(delays) - 1
    # A narrow peak may lie between the best delay and its likelier neighbour.
    beside = max(best - 1, 0) if logs[max(best - 1, 0)] > logs[min(best + 1, last)] else best + 1
    likely, count = np.empty(len(delays)), 0
    for at in range(len(delays)):
        if logs[at] > logs[best] - UNLIKELY or at == beside:
            likely[count] = delays[at]
            count += 1
    parts = min(FINE_DELAYS // max(count, 1), MOST_PARTS) if last else 1
    parts = 1 if parts < 2 or (count > RESOLVED and step < COARSE_TAPS) else parts
    finer = np.empty(count * parts)
    for at in range(len(finer)):
        finer[at] = likely[at // parts] + (at % parts - (parts - 1) / 2) * step / parts
    return finer, parts


@subroutine
def _matched(
    tones: ComplexArray, aperture: Aperture, profile: Profile, delays: FloatArray
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """What each power of echoes makes of a direct path at each delay.

    Returns:
        Each antenna's sum over the tones, s' C^-1 h, shape (delay, echo power, antenna); the
        log-likelihood with no direct path, shape (delay, echo power); and s' C^-1 s.
    """
    (antennas, count), size, levels = tones.shape, len(profile.powers), len(ECHO_POWERS)
    shifted, wave = np.empty((len(delays) * antennas, count), np.complex64), np.empty_like(tones[0])
    for at in range(len(delays)):
        delay_response(aperture.tones, -delays[at], wave)
        for m in range(antennas):
            for tone in range(count):
                shifted[at * antennas + m, tone] = tones[m, tone] * wave[tone]
    parts = np.dot(shifted, profile.projector)

    filters, shares = np.empty((size, levels), np.complex64), np.empty((levels, size))
    gains, sizes = np.zeros(levels), np.zeros(levels)
    for level in range(levels):
        for i in range(size):
            rest = 1 / (1 + ECHO_POWERS[level] * profile.powers[i])
            filters[i, level], shares[level, i] = profile.direct[i].conjugate() * rest, 1 - rest
            gains[level] += squared(profile.direct[i]) * rest
            sizes[level] -= antennas * math.log(rest)
    filtered = np.dot(parts, filters)
    sums, logs = (
        np.empty((len(delays), levels, antennas), np.complex64),
        np.empty((len(delays), levels)),
    )
    energy = np.empty(size)
    for at in range(len(delays)):
        energy.fill(0.0)
        for m in range(antennas):
            for i in range(size):
                energy[i] += squared(parts[at * antennas + m, i])
            for level in range(levels):
                sums[at, level, m] = filtered[at * antennas + m, level]
        for level in range(levels):
            log = -sizes[level]
            for i in range(size):
                log += energy[i] * shares[level, i]
            logs[at, level] = log
    return sums, logs, gains


matched = kernel(_matched)  # for a survey; an AP never calls it, and so never compiles it


@subroutine
def _weigh_delays(
    tones: ComplexArray, aperture: Aperture, profile: Profile, delays: FloatArray, step: float
) -> tuple[FloatArray, FloatArray]:
    """The mixture over these delays, `step` apart, and each one's log-evidence."""
    sums, logs, gains = _matched(tones, aperture, profile, delays)
    (count, levels, antennas), axes = sums.shape, aperture.offsets_m.shape[1]
    # No beam can give more than all antennas in phase, so most cells need none formed.
    bounds = np.empty(count * levels)
    for at in range(count):
        for level in range(levels):
            total = 0.0
            for m in range(antennas):
                total += math.sqrt(squared(sums[at, level, m]))
            bounds[at * levels + level] = logs[at, level] + total**2 / (antennas * gains[level] + 1)

    found, found_logs = np.zeros((MOST_ROWS * 4, 3 + 2 * axes)), np.empty(MOST_ROWS * 4)
    places, by_delay = np.empty(MOST_ROWS * 4, np.int64), np.empty(count)
    by_delay.fill(-1e300)
    best, rows = -math.inf, 0
    while rows + DIRECTIONS <= len(found):
        cell = argmax(bounds)
        if not bounds[cell] > best - UNLIKELY:
            break
        bounds[cell], (at, level) = -math.inf, divmod(cell, levels)
        for _ in range(DIRECTIONS if antennas > 2 else 1):
            log = _take_direction(sums[at, level], gains[level], level, aperture, found[rows])
            log += logs[at, level] + math.log(step)
            if log < best + math.log(step) - UNLIKELY:
                break
            found[rows, 1], found[rows, 2 + axes] = delays[at], step**2 / 6 + LEAST_TAPS**2
            found_logs[rows], places[rows], best = log, at, max(best, log - math.log(step))
            by_delay[at] = max(by_delay[at], log) + math.log1p(math.exp(-abs(by_delay[at] - log)))
            rows += 1
    for row in range(rows):
        found[row, WEIGHT] = math.exp(found_logs[row] - best)
    return _gathered(found[:rows], places), by_delay


@subroutine
def _take_direction(
    sums: ComplexArray, gain: float, level: int, aperture: Aperture, row: FloatArray
) -> float:
    """Take the strongest wave out of `sums`. Its cosines and their variances go into a mixture's
    row, and the log-evidence for a direct path in that lobe is returned."""
    antennas, axes = aperture.offsets_m.shape
    direction = aperture.beams[best_beam(sums, aperture)[0]].copy()
    rows, total, energy = (
        array_response(aperture.offsets_m, aperture.wavenumber, direction),
        0j,
        0.0,
    )
    for m in range(antennas):
        total, energy = total + rows[0, m].conjugate() * sums[m], energy + squared(rows[0, m])
    power = top = squared(total) + 1e-30
    for axis in range(axes):
        slope = mean = 0j
        spread = 0.0
        for m in range(antennas):
            slope += rows[1 + axis, m].conjugate() * sums[m]
            mean += rows[1 + axis, m].conjugate() * rows[0, m] / energy
            spread += squared(rows[1 + axis, m]) / energy
        spread = max(spread - squared(mean), 1e-9)
        rise = ((slope - mean * total) * total.conjugate()).real / power
        move = min(max(rise / spread, -0.7 / math.sqrt(spread)), 0.7 / math.sqrt(spread))
        top += power * rise * move  # one Newton step, to the top of the lobe
        row[2 + axis], row[3 + axes + axis] = direction[axis] + move, spread
    most = 0.0
    for m in range(antennas):
        most += math.sqrt(squared(sums[m]) * squared(rows[0, m]))
        sums[m] -= rows[0, m] * total / energy
    top = min(top, most * most + 1e-30)

    log, sharpness = -math.inf, 0.0
    for kind in range(len(DIRECT_POWERS)):
        growth = 1 + DIRECT_POWERS[kind] * energy * gain
        fit = DIRECT_POWERS[kind] * top / growth
        value = LOG_PRIORS[level, kind] + fit - math.log(growth)
        sharpness = fit if value > log else sharpness
        log = max(log, value) + math.log1p(math.exp(-abs(log - value)))
    for axis in range(axes):
        variance = 1 / (2 * sharpness * row[3 + axes + axis] + 1 / VAGUEST)
        row[3 + axes + axis] = min(variance * aperture.alike, VAGUEST)
        log += math.log(variance / VAGUEST) / 2
    return log


@subroutine
def _gathered(rows: FloatArray, places: IntArray) -> FloatArray:
    """Join the rows that have one direction and neighbouring delays."""
    axes, count = (rows.shape[1] - 3) // 2, 0
    for index in range(len(rows)):
        row, joined = rows[index], False
        for other in range(count):
            near = places[other] // 2 == places[index] // 2
            for axis in range(axes):
                apart = (row[2 + axis] - rows[other, 2 + axis]) ** 2
                near &= apart < 2 * (row[3 + axes + axis] + rows[other, 3 + axes + axis])
            if near:
                merge_into(rows, other, index)
                joined = True
                break
        if not joined and count < MOST_ROWS:
            places[count] = places[index]
            for column in range(len(row)):
                rows[count, column] = row[column]
            count += 1
    return rows[:count]
