import numpy as np
import pytest

from rfloc.calibration.hold import match
from tests.ranging.signals import aperture, normalised, path, tones


def test_the_compiled_match_is_the_peak_of_each_antennas_cross_correlation():
    rng, array = np.random.default_rng(0), aperture(3)
    stored = tones(path(3, 0.0, 0.3) + 0.7 * path(3, 5.0, -0.6), 0.0, rng)[0]
    changed = tones(path(3, 9.0, 0.3) + 0.4 * path(3, 14.0, -0.6), 0.0, rng)[0]
    now = normalised(changed * np.complex64([[1], [1j], [-0.8]]), 0.0)[0]

    lags = np.arange(0, 4, 1e-4)
    sums = (now * stored.conj()) @ np.exp(2j * np.pi * np.outer(array.tones, lags))
    peaks = np.abs(sums).argmax(axis=1)
    gains = sums[range(3), peaks] / np.sum(np.abs(stored) ** 2, axis=1)
    model = gains[:, None] * stored * np.exp(-2j * np.pi * np.outer(lags[peaks], array.tones))

    found = match(now, 0.0, stored, array)
    assert found.delays == pytest.approx(lags[peaks], abs=3e-4)
    assert found.gains == pytest.approx(gains, abs=1e-3)
    assert found.mismatch == pytest.approx(np.mean(np.abs(now - model) ** 2), rel=1e-2)
