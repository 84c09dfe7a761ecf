"""A short run of `bench.accuracy`, from IQ to a track in a building in use. Its seeds are fixed, so
the bounds stand close above today's mean errors: a change that loses accuracy fails here."""

import numpy as np
import pytest

from bench.accuracy import CASES, scores


@pytest.mark.parametrize(
    ("case", "seeds", "epochs", "tracked_m", "alone_m"),
    [("pluto", (0, 1), 60, 0.55, 0.8), ("usrp", (0,), 25, 0.15, 0.19)],
)
def test_errors_stay_small_and_ellipses_honest(case, seeds, epochs, tracked_m, alone_m):
    found = np.concatenate([scores(CASES[case], epochs, seed) for seed in seeds])
    errors_m, inside = found.mean(axis=0).T
    assert np.all(errors_m < (tracked_m, alone_m, alone_m))  # the last is smoothed
    assert np.all(inside > 0.85)
