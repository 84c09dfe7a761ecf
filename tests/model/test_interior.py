"""Pillars and inner walls, against Matplotlib's paths and against counting squares."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path

from rfloc.model import floor, outline
from rfloc.model.interior import floor_faces
from rfloc.model.parameters import Parameters

ROOM = np.array([(0, 0), (8, 0), (8, 6), (0, 6)], float)
# On whole metres, they often touch, overlap and lie along each other.
SPOTS = st.tuples(st.integers(0, 7), st.integers(0, 5))
BOXES = st.lists(st.tuples(SPOTS, st.tuples(st.integers(1, 2), st.integers(1, 2))), max_size=5)
WALLS = st.lists(st.lists(SPOTS, min_size=2, max_size=3, unique=True), max_size=3)


def box(low_m, sides_m):
    return low_m + np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * sides_m


@settings(derandomize=True, deadline=None, max_examples=60)
@given(BOXES, WALLS, st.sampled_from([(1, 0), (np.exp(0.7j), 5e5 + 6e6j)]))
def test_the_floor_is_what_pillars_leave_however_they_overlap(boxes, walls_m, frame):
    def moved(points_m):
        turned_m = np.asarray(points_m) @ [1, 1j] * frame[0] + frame[1]
        return np.stack([turned_m.real, turned_m.imag], axis=-1)

    free = np.ones((8, 6), bool)
    for (x, y), (length, width) in boxes:
        free[x : x + length, y : y + width] = False
    faces = floor_faces(moved(ROOM), [moved(box(*b)) for b in boxes], [*map(moved, walls_m)])
    assert outline.signed_area_m2(faces) == pytest.approx(free.sum(), abs=1e-4)
    places_m = moved(np.moveaxis(np.mgrid[0.05:8:0.1, 0.05:6:0.1], 0, -1))
    expected = np.kron(free, np.ones((10, 10), bool))
    np.testing.assert_array_equal(outline.inside_grid(faces, places_m), expected)
    for place_m in places_m[~expected][::97]:
        nearest_m = np.array(outline.nearest_point(faces, place_m))
        assert np.linalg.norm(places_m[expected] - nearest_m, axis=1).min() < 0.08


@pytest.mark.parametrize("seed", range(3))
def test_a_link_is_walled_if_it_meets_a_pillar_or_an_inner_wall(seed):
    rng = np.random.default_rng(seed)
    pillar_m, wall_m = box(rng.uniform(1, 4, 2), (1.5, 0.6)), rng.uniform(0.5, 5.5, (3, 2))
    site = floor.floor_of(ROOM, [pillar_m], [wall_m])
    ends_m = rng.uniform(0, 6, (40, 2))
    ends_m = ends_m[outline.outside_m(pillar_m, ends_m) > outline.BEHIND_M]
    things = Path([*pillar_m, pillar_m[0]]), Path(wall_m)
    expected = [
        [
            any(each.intersects_path(Path([a, b]), filled=False) for each in things)
            for b in ends_m[15:]
        ]
        for a in ends_m[:15]
    ]
    assert 0.05 < np.mean(expected) < 0.95
    np.testing.assert_array_equal(floor.walled(site, ends_m[:15], ends_m[15:]), expected)


def test_no_link_slips_through_a_joint_and_an_ap_may_hang_on_a_pillar():
    site = floor.floor_of(ROOM, [box((2, 2), 1)], [[(5, 0), (5, 4), (7, 6)]])
    aps_m, places_m = np.array([(1, 1), (4.5, 4), (2.95, 2.5)]), np.array([(4, 4), (6, 4), (1, 2)])
    walled = floor.walled(site, aps_m, places_m)
    assert walled[0, 0]
    assert walled[1, 1]
    assert walled[2].tolist() == [False, True, True]


def test_a_pillar_pushes_only_what_is_inside_it_and_an_inner_wall_nothing():
    site = floor.floor_of(ROOM, [box((3, 2), 1)], [[(5, 0), (5, 4)]])
    places_m = np.array([(3.2, 2.5), (2.99, 2.5), (4.01, 3.01), (4.99, 3), (5.01, 3)])
    pushed = floor.push(site, places_m, floor.bounding_walls(site, places_m), 0.3, Parameters())
    step_m = np.linalg.pinv(pushed.information[0]) @ pushed.gradients[0]
    assert step_m == pytest.approx([-0.2, 0])
    assert not pushed.gradients[1:].any()
