import numpy as np
import pytest

from rfloc.survey.facing import misfacing_deg
from tests.sites import corridor


@pytest.mark.parametrize(("turn_deg", "named"), [(0, False), (22, False), (-50, True), (170, True)])
def test_only_a_gross_turn_is_named_and_by_its_size(turn_deg, named):
    site, rng = corridor(antennas=4), np.random.default_rng(0)
    ap, wavelength_m = site.aps[1], site.signal.wavelength_m
    towards_m = rng.uniform((-10, 1, -1.5), (20, 10, -1.5), (20, 3))
    axis = np.radians(ap.facing_deg + turn_deg + 90)
    antennas_m = np.outer(ap.offsets_m(wavelength_m), [np.cos(axis), np.sin(axis), 0])
    lengths_m = np.linalg.norm(towards_m[:, None] - antennas_m, axis=-1)
    signatures = np.exp(-2j * np.pi * (lengths_m / wavelength_m + rng.random(4)))
    found_deg = misfacing_deg(site, ap, signatures, towards_m)
    assert found_deg == (pytest.approx(turn_deg, abs=2) if named else None)
