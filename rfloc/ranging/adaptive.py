"""Two textbook estimators that the monograph wished for: MUSIC for delay, MVDR for the beam.

One burst gives one look at the channel, so both make more looks by sliding a window across the
tones (Shan, Wax and Kailath's smoothing). Neither yields a variance: they state the single-path
bound, with whatever the chosen path leaves unexplained counted as noise.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rfloc.ranging.beamforming import Aperture
from rfloc.ranging.first_path import Arrival
from rfloc.ranging.sounding import delayed
from rfloc.units import ComplexArray, FloatArray, IntArray

FINER = 8  # times the default scan's density of delays
SIGNAL_EIGENVALUE = 3e-3  # of the largest; and ten times the noise
FIRST_PEAK = 0.1  # of the highest peak's power: above the -13 dB side lobes of an unweighted band
LOADING = 0.03  # of the mean eigenvalue: keeps MVDR from nulling a slightly mis-steered path


def music(tones: ComplexArray, noise: float, aperture: Aperture) -> list[Arrival]:
    """Delays from the noise subspace (Schmidt), then the best beam on the first strong one."""
    half = tones.shape[1] // 2
    window = 2 * half // 3
    # The empty carrier breaks the even spacing, so each side of it is smoothed by itself.
    looks = sliding_window_view(tones.reshape(-1, half), window, axis=1).reshape(-1, window)
    looks = np.concatenate([looks, looks[:, ::-1].conj()]).astype(complex)
    values, vectors = np.linalg.eigh(looks.T @ looks.conj() / len(looks))
    strong = int(np.sum(values > max(SIGNAL_EIGENVALUE * values[-1], 10 * noise)))
    paths = min(max(strong, 1), window - 1)

    delays = _fine_delays(aperture)
    leak = np.abs(delayed(aperture.tones[:window], delays) @ vectors[:, :-paths].conj()) ** 2
    closeness = -leak.sum(axis=1)
    peaks = _peaks(closeness)
    peaks = np.sort(peaks[np.argsort(-closeness[peaks])[:paths]])
    found = np.array([_refined(closeness, peak, delays) for peak in peaks])
    gains = np.linalg.lstsq(delayed(aperture.tones, found).T, tones.T, rcond=1e-2)[0]
    power = np.sum(np.abs(gains) ** 2, axis=1)
    first = int(np.argmax(power >= FIRST_PEAK * power.max()))
    return [_arrival(found[first], gains[first], noise, aperture)]


def mvdr(tones: ComplexArray, noise: float, aperture: Aperture) -> list[Arrival]:
    """The first strong peak over delay of the minimum-variance beams (Capon)."""
    antennas = len(tones)
    covariance = tones @ tones.conj().T / tones.shape[1] + (LOADING + noise) * np.eye(antennas)
    weights = aperture.beam_sums @ np.linalg.inv(covariance)
    weights /= np.sum(weights * aperture.beam_sums.conj(), axis=1, keepdims=True)
    delays = _fine_delays(aperture)
    taps = tones @ delayed(aperture.tones, -delays).T / tones.shape[1]
    power = np.abs(weights.astype(np.complex64) @ taps) ** 2
    profile = power.max(axis=0)
    peaks = _peaks(profile)
    first = peaks[np.argmax(profile[peaks] >= FIRST_PEAK * profile[peaks].max())]
    return [_arrival(_refined(profile, first, delays), taps[:, first], noise, aperture)]


def _fine_delays(aperture: Aperture) -> FloatArray:
    return np.linspace(aperture.delays[0], aperture.delays[-1], FINER * aperture.delays.size)


def _peaks(values: FloatArray) -> IntArray:
    """Local maxima, counting the ends."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    return np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))


def _refined(values: FloatArray, peak: int, grid: FloatArray) -> float:
    """Where a parabola through a peak and its neighbours has its top."""
    if not 0 < peak < values.size - 1:
        return float(grid[peak])
    before, at, after = values[peak - 1 : peak + 2]
    shift = (before - after) / min(2 * (before - 2 * at + after), -1e-30)
    return float(np.interp(peak + shift, np.arange(grid.size), grid))


def _arrival(delay: float, gains: ComplexArray, noise: float, aperture: Aperture) -> Arrival:
    """A path from its delay and its gain on each antenna."""
    beams = np.abs(aperture.beam_sums @ gains / gains.size) ** 2
    best = int(np.argmax(beams))
    cosines, beam_cosine = np.unique(aperture.beams[:, 0], return_inverse=True)
    focused = np.zeros(cosines.size)
    np.maximum.at(focused, beam_cosine, beams)
    cosine = _refined(focused, beam_cosine[best], cosines)
    power = max(float(beams[best]), 1e-6)
    snr = 2 * gains.size * aperture.tones.size * power / max(noise, 1 - power)
    spread_rad = aperture.wavenumber * float(np.std(aperture.offsets_m))
    delay_sigma = 1 / (math.tau * float(np.std(aperture.tones)) * math.sqrt(snr))
    return Arrival(delay, delay_sigma, cosine, 1 / max(spread_rad * math.sqrt(snr), 1.0))
