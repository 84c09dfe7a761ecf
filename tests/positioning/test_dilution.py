import numpy as np
import pytest

from rfloc.positioning.bounds import horizontal_variance_m2, link_information
from rfloc.positioning.dilution import MOST_DILUTION, dilution
from rfloc.positioning.links import Reading, table_of


@pytest.mark.parametrize("has_offset", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_it_is_the_bound_for_unit_ranges_with_each_link_counted_once(seed, has_offset):
    rng = np.random.default_rng(seed)
    aps_m, place_m = rng.uniform(0, 20, (6, 3)), rng.uniform(0, 20, 3)
    readings = [
        Reading(n, 1.0, *ap_m, 9.0, 0.1) for n, ap_m in enumerate(aps_m) for _ in range(n + 1)
    ]
    ones = np.ones((1, 6))
    links = link_information((place_m - aps_m)[None], np.zeros((6, 3, 3)), ones, ones)
    known = np.diag([MOST_DILUTION**-2, MOST_DILUTION**-2, 1e12, 0 if has_offset else 1e12])
    found = dilution(table_of(readings), np.append(place_m, 0), has_offset)
    assert found.trace() == pytest.approx(horizontal_variance_m2(known + links.sum(axis=(2, 3))))


def test_aps_in_a_line_dilute_across_it_and_no_further_than_the_limit():
    table = table_of([Reading(n, 1.0, 10.0 * n, 0.0, 0.0, 9.0, 0.1) for n in range(4)])
    sigmas = np.sqrt(dilution(table, np.array([15.0, 0, 0, 0]), True).diagonal())
    assert sigmas == pytest.approx([0.5, MOST_DILUTION], rel=0.01)
