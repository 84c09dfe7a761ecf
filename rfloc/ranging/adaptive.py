"""Two textbook estimators that the monograph wished for: MUSIC for delay, MVDR for the beam.

Each finds paths in its own way. The default's rule then picks the first credible one, so that a
comparison is of the estimators alone. Neither yields a variance: they state the single-path bound,
with whatever else arrives at about that delay counted as noise. docs/study.md compares them.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rfloc.array.aperture import LEAST_TONES, NEAREST_M, Aperture, array_response, channel_aperture
from rfloc.base.errors import RflocError
from rfloc.base.units import ComplexArray, FloatArray, IntArray
from rfloc.model.evidence import AGREEMENT
from rfloc.ranging.first_path import NEARBY_TAPS, first_path
from rfloc.ranging.mixture import Mixture
from rfloc.ranging.multipath import DYNAMIC_RANGE, MOST_FITTED
from rfloc.ranging.paths import paths_of
from rfloc.records.channel import Channel
from rfloc.records.report import Path
from rfloc.waveform.tones import delayed

DELAY_STEP = 1 / 16  # of a tap; a parabola does the rest
WINDOW = 2 / 3  # of the tones. A longer window resolves more, but gives fewer samples.
LOADING = 0.1  # of the total power: keeps MVDR from nulling a path that is slightly off its model
FIRST_PEAK = 0.25  # of a beam's highest peak: side lobes are 13 dB down, and two can add up

Direction = tuple[float, float]  # cosine and nearness


class _Path(NamedTuple):
    delay: float
    direction: Direction
    amplitude: float


class _Tables(NamedTuple):
    """For one tuning.

    Attributes:
        delays: The scanned delays.
        delay_sums: Their conjugate responses, shape (tone, delay).
        to_even: Interpolates onto evenly spaced tones, which the empty carrier keeps ours from
            being; shape (tone, tone).
        window_sums: As `delay_sums`, over one window of those tones.
    """

    delays: FloatArray
    delay_sums: ComplexArray
    to_even: ComplexArray
    window_sums: ComplexArray


def music(channel: Channel) -> list[Path]:
    """Delays whose responses lie in the signal subspace; then the best beam on each.

    One burst is one sample, in which all paths are coherent. A window that slides across each
    antenna's tones, forwards and backwards, makes many samples and tells the paths apart.
    """
    tones, noise, aperture = _opened(channel)
    tables = _tables_of(aperture)
    window = len(tables.window_sums)
    samples = sliding_window_view(tones @ tables.to_even, window, axis=1).reshape(-1, window)
    forward = (samples.T @ samples.conj()).astype(complex) / len(samples)
    values, vectors = np.linalg.eigh((forward + forward[::-1, ::-1].conj()) / 2)
    # The highest eigenvalue that noise alone gives, by the Marchenko-Pastur law.
    edge = noise * (1 + math.sqrt(window / (2 * len(samples)))) ** 2
    count = int(np.clip(np.sum(values > max(edge, DYNAMIC_RANGE * values[-1])), 1, window - 1))

    in_signal = np.sum(np.abs(vectors[:, -count:].T @ tables.window_sums) ** 2, axis=0)
    delays = np.array([_refined(in_signal, at, tables.delays) for at in _peaks(in_signal)[:count]])
    gains = np.linalg.lstsq(delayed(aperture.tones, delays).T, tones.T, rcond=1e-2)[0]
    paths = [_beam_on(*path, aperture) for path in zip(delays.tolist(), gains, strict=True)]
    return _arrivals(paths, tones, noise, aperture)


def mvdr(channel: Channel) -> list[Path]:
    """Directions from the peaks of 1 / (a' R^-1 a); then each beam's first strong peak in delay.

    The beam is w = R^-1 a / (a' R^-1 a). R is averaged over the tones, which decorrelates paths of
    different delays.
    """
    tones, noise, aperture = _opened(channel)
    tables, antennas = _tables_of(aperture), len(tones)
    covariance = (tones @ tones.conj().T).astype(complex) / tones.shape[1]
    inverse = np.linalg.inv(covariance + LOADING * antennas * np.eye(antennas))

    def spectrum(sums: ComplexArray) -> FloatArray:
        power: FloatArray = 1 / np.sum(sums @ inverse * sums.conj(), axis=1).real
        return power

    found: list[_Path] = []
    for direction in _directions(spectrum, aperture, MOST_FITTED):
        sums = _sums([direction], aperture)
        beam = (sums @ inverse * spectrum(sums))[0] @ tones
        power = np.abs(beam.astype(np.complex64) @ tables.delay_sums / beam.size) ** 2
        peaks = _peaks(power)
        least = max(FIRST_PEAK * power.max(), AGREEMENT**2 * noise / tones.size)
        first = peaks[power[peaks] >= min(least, power.max())].min()
        delay = _refined(power, first, tables.delays)
        found.append(_Path(delay, direction, math.sqrt(power[first])))
    return _arrivals(found, tones, noise, aperture)


def _opened(channel: Channel) -> tuple[ComplexArray, float, Aperture]:
    aperture = channel_aperture(channel)
    if aperture.offsets_m.shape[1] > 1 or aperture.tones.size < LEAST_TONES:
        raise RflocError(
            f'ap "{channel.ap}": the methods "music" and "mvdr" need antennas on one line, and '
            f'{LEAST_TONES} tones or more; use the method "default"'
        )
    return *channel.normalised(), aperture


def _beam_on(delay: float, gains: ComplexArray, aperture: Aperture) -> _Path:
    """The path that has this gain on each antenna."""
    (direction,) = _directions(lambda sums: np.abs(sums @ gains), aperture, 1)
    return _Path(delay, direction, float(abs(_sums([direction], aperture)[0] @ gains)) / gains.size)


def _directions(
    spectrum: Callable[[ComplexArray], FloatArray], aperture: Aperture, most: int
) -> list[Direction]:
    """The highest peaks of a function of conjugate array responses (beam, antenna)."""
    if not aperture.offsets_m.size:
        return [(0.0, 0.0)]
    from scipy.optimize import minimize  # slow to import, and the default method does without

    scanned = spectrum(_normalised(aperture.beam_sums))
    cosines, of_beam = np.unique(aperture.beams[:, 0], return_inverse=True)
    focused = np.zeros(cosines.size)
    np.maximum.at(focused, of_beam, scanned)
    bounds = (-1.0, 1.0), (0.0, aperture.curved / NEAREST_M)
    highest = scanned.max() + 1e-30

    def depth(at: FloatArray) -> float:
        return -float(spectrum(_sums([(at[0], at[1])], aperture))[0] / highest)

    directions = []
    for peak in _peaks(focused)[:most]:
        best = aperture.beams[np.argmax(np.where(of_beam == peak, scanned, -1))]
        top = minimize(depth, best, bounds=bounds)
        directions.append((float(top.x[0]), float(top.x[1])))
    return directions


def _sums(directions: list[Direction], aperture: Aperture) -> ComplexArray:
    rows = array_response(
        aperture.offsets_m,
        aperture.wavenumber,
        np.array(directions)[:, -1 - aperture.spreads.size :],
    )
    return _normalised(np.conj(rows))


def _normalised(sums: ComplexArray) -> ComplexArray:
    """To unit mean power: a spherical wave's is not quite."""
    scaled: ComplexArray = sums / np.sqrt(np.mean(np.abs(sums) ** 2, axis=1, keepdims=True))
    return scaled


def _arrivals(
    paths: list[_Path], tones: ComplexArray, noise: float, aperture: Aperture
) -> list[Path]:
    delays, powers = np.array([(path.delay, path.amplitude**2) for path in paths]).T
    found = _bound(paths[first_path(delays, powers, noise / tones.size)], tones, noise, aperture)
    mean, sigmas = np.array(found)[:, : 1 + aperture.offsets_m.shape[1]]
    return paths_of(Mixture(np.ones(1), mean[None], sigmas[None] ** 2).scaled(aperture.tap_m))


def _bound(
    path: _Path, tones: ComplexArray, noise: float, aperture: Aperture
) -> tuple[tuple[float, float], tuple[float, float]]:
    """A path's delay and cosine, and their sigmas."""
    sums = np.outer(_sums([path.direction], aperture), delayed(aperture.tones, -path.delay))
    rest = tones - np.mean(tones * sums) * sums.conj()
    nearby = rest @ delayed(aperture.tones, -path.delay - np.arange(*NEARBY_TAPS, 0.5)).T
    level = max(noise, float(np.mean(np.abs(nearby) ** 2)) / tones.shape[1], 1e-12)
    sharpness = math.sqrt(2 * tones.size / level) * max(path.amplitude, 1e-3)
    delay_sigma = 1 / (math.tau * float(np.std(aperture.tones)) * sharpness)
    spread_m = float(np.std(aperture.offsets_m, axis=0).sum())
    cosine_sigma = 1 / max(aperture.wavenumber * spread_m * sharpness, 1)
    return (path.delay, path.direction[0]), (delay_sigma, cosine_sigma)


def _tables_of(aperture: Aperture) -> _Tables:
    # Over the whole span, the tones' responses would leave no room for noise.
    earliest, latest = aperture.delays[[0, -1]] * (0.8, 0.55)
    return _tables(tuple(aperture.tones.tolist()), earliest, latest)


@lru_cache(maxsize=8)
def _tables(frequencies: tuple[float, ...], earliest: float, latest: float) -> _Tables:
    tones, delays = np.array(frequencies), np.arange(earliest, latest, DELAY_STEP)
    even = np.linspace(tones[0], tones[-1], tones.size)
    ours, wanted = delayed(tones, delays), delayed(even, delays)
    # Only what paths can give is moved, so the noise stays nearly white.
    to_even = np.eye(tones.size) + np.linalg.lstsq(ours, wanted - ours, rcond=1e-3)[0]
    window = round(WINDOW * tones.size)
    return _Tables(delays, ours.conj().T, to_even.astype(np.complex64), wanted.conj().T[:window])


def _peaks(values: FloatArray) -> IntArray:
    """Local maxima, counting the ends, highest first."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    return peaks[np.argsort(-values[peaks])]


def _refined(values: FloatArray, peak: int, grid: FloatArray) -> float:
    """Where a parabola through a peak and its neighbours has its top."""
    if not 0 < peak < values.size - 1:
        return float(grid[peak])
    before, at, after = values[peak - 1 : peak + 2].tolist()
    shift = (before - after) / min(2 * (before - 2 * at + after), -1e-30)
    return float(grid[peak] + shift * (grid[1] - grid[0]))
