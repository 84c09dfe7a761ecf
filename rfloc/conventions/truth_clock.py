"""Find by how much a truth's clock is late against that of the fixes."""

from typing import NamedTuple

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.conventions.trial import ALIKE, CLEARLY
from rfloc.conventions.truth_fit import Truth, turn_and_shift, usual_m, usual_step_s

ZONE_S = 900.0  # time zones differ by multiples of this
MOST_BINS = 1 << 14  # in which both motions are correlated
NEAR_S = 0.5  # how far from each guess the search goes, at least
ROUNDS, STEPS = 5, 4  # each round tries so many steps to each side, within the last round's step
NO_BETTER = 1.05  # a guess stands unless refining gains more, as it does not where a UE stands
LEAST_OVERLAP = 0.5  # of the greatest that there can be. Any two routes meet for a moment


class Lateness(NamedTuple):
    """How late the clock is, and by what factor the errors fall once that is undone."""

    late_s: float
    gain: float


def lateness(truth: Truth) -> Lateness | None:
    """In the truth's own frame, unless another origin and turn fit clearly better."""
    guesses_s, reach_s, overlap = _guesses_s(truth)
    least = LEAST_OVERLAP * overlap
    (late_s, error_m), (free_s, free_m) = (
        _best(truth, guesses_s, reach_s, least, is_free) for is_free in (False, True)
    )
    if np.isinf(error_m):
        return None
    given_m, placed_m = (float(_errors_m(truth, np.zeros(1), 0, free)[0]) for free in (False, True))
    if CLEARLY * free_m < min(error_m, placed_m):
        return Lateness(free_s, placed_m / free_m)
    return Lateness(late_s, given_m / error_m)


def _best(
    truth: Truth, guesses_s: FloatArray, reach_s: float, least: float, is_free: bool
) -> tuple[float, float]:
    """Of the guesses that fit alike once refined, as those do that are a lap apart, the first."""
    # Two tables that run together are right to do so, however little they overlap.
    needed = np.where(guesses_s == 0, min(least, 0.1), least)[:, None]
    steps = np.array(sorted(range(-STEPS, STEPS + 1), key=abs)) / STEPS
    first_s, first_m = guesses_s, _errors_m(truth, guesses_s, needed[:, 0], is_free)
    for _ in range(ROUNDS):
        tried_s = guesses_s[:, None] + reach_s * steps
        errors_m = _errors_m(truth, tried_s, needed, is_free)
        guesses_s, reach_s = tried_s[range(len(tried_s)), errors_m.argmin(axis=1)], reach_s / STEPS
    least_m = errors_m.min(axis=1)
    best = int(np.argmax(least_m <= ALIKE * least_m.min()))
    is_better = NO_BETTER * least_m[best] < first_m[best]
    return float((guesses_s if is_better else first_s)[best]), float(least_m[best])


def _errors_m(
    truth: Truth, late_s: FloatArray, least: float | FloatArray, is_free: bool
) -> FloatArray:
    """Infinite where fewer than the `least` share of the fixes have truth."""
    fixes_m, true_m = truth.pairs_m(late_s)
    if is_free:
        turn, shift_m = turn_and_shift(fixes_m, true_m)
        true_m = turn * true_m + shift_m
    return np.where(np.isfinite(true_m).mean(axis=-1) >= least, usual_m(fixes_m - true_m), np.inf)


def _guesses_s(truth: Truth) -> tuple[FloatArray, float, float]:
    """The likeliest first, how far off they may be, and the most of the fixes that get truth.

    They are: none, a time zone, a common start, and where the two motions correlate best, in the
    same frame and in any.
    """
    starts_s = (
        min(route.times_s[0] for route in truth.routes),
        min(track.times_s[0] for track in truth.tracks),
    )
    pairs = [*zip(truth.routes, truth.tracks, strict=True)]
    spans_s = [max(pair[k].times_s[-1] for pair in pairs) - starts_s[k] for k in range(2)]
    steps_s = [max(route.step_s, usual_step_s(track.times_s)) for route, track in pairs]
    bin_s = max(min(*steps_s, NEAR_S), sum(spans_s) / MOST_BINS)
    size = 1 << int(sum(spans_s) / bin_s + 2).bit_length()
    spectra = np.zeros((6, size), complex)
    for route, track in pairs:
        one, true, true2 = _spectra(route.times_s - starts_s[0], route.places_m, bin_s, size)
        own, fix, fix2 = _spectra(track.times_s - starts_s[1], track.places_m, bin_s, size).conj()
        spectra += [one * own, true * own, one * fix, true2 * own, one * fix2, true * fix]
    count, *sums = np.fft.ifft(spectra)
    enough = np.flatnonzero(count.real > max(LEAST_OVERLAP * count.real.max(), 0.5))
    true, fix, true2, fix2, both = (each[enough] / count.real[enough] for each in sums)
    same = (true2 + fix2 - 2 * both).real
    spread = (true2 + fix2).real - abs(true) ** 2 - abs(fix) ** 2
    alike = abs(both - true * fix) / np.maximum(spread, 1e-6)
    lags = enough[[same.argmin(), alike.argmax()]]
    apart_s = starts_s[0] - starts_s[1]
    found_s = apart_s + bin_s * np.where(lags > spans_s[0] / bin_s + 1, lags - size, lags)
    guesses_s = np.array([*dict.fromkeys([0, ZONE_S * round(apart_s / ZONE_S), apart_s, *found_s])])
    fixes_m, true_m = truth.pairs_m(guesses_s)
    overlap = np.isfinite(true_m).sum(axis=-1).max() / len(fixes_m)
    return guesses_s, max(2 * bin_s, NEAR_S), overlap


def _spectra(times_s: FloatArray, places_m: ComplexArray, bin_s: float, size: int) -> ComplexArray:
    """Of whether each bin has a place, of its mean place, and of that place's square."""
    bins, mean_m = np.round(times_s / bin_s).astype(int), np.zeros(size, complex)
    counts = np.bincount(bins, minlength=size)
    np.add.at(mean_m, bins, places_m / counts[bins])
    return np.fft.fft([counts > 0, mean_m, abs(mean_m) ** 2])
