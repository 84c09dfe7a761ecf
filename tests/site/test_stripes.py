"""Stripes in the site file, and as `rfloc init` lays them out."""

import math
import tomllib

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from rfloc.base.errors import RflocError
from rfloc.model import outline
from rfloc.site.arrays import arrays_of, by_array
from rfloc.site.load import load_site
from rfloc.site.schema import Ap, Area, Site
from rfloc.site.stripe_layout import cable_list, stripe_site
from rfloc.site.template import bare_site, corridor_area, text_of
from tests.sites import BEND

TEXT = """\
[area]
x_m = [0, 40]
y_m = [0, 3]
[clock]
mode = "aps"
coherent = true
[[ap]]
id = "ap0"
position_m = [20, 0, 2.6]
elements_m = [[-15, 0, 0], [15, 3, 0], [-14.974, 0, 0], [2, 0, 0.2]]
facings_deg = [90, 270, 90, 45]
cables_m = [16, 19, 16, 3]
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "site.toml").write_text(text)
        return load_site(tmp_path / "site.toml")

    return load


def test_each_array_has_its_place_facing_delay_and_loss(load):
    pair, far, near = arrays_of(load(TEXT))
    assert [(a.ap.id, a.antennas) for a in (pair, far, near)] == [
        ("ap0/0", (0, 2)),
        ("ap0/1", (1,)),
        ("ap0/3", (3,)),
    ]
    assert (far.ap.position_m, far.ap.facing_deg) == ((35, 3, 2.6), 270)
    assert pair.ap.position_m == pytest.approx((5.013, 0, 2.6))
    assert far.ap.cable_delays_s == pytest.approx([19 / 0.84 / 299_792_458])
    assert near.ap.cable_losses_db(5.8e9 / 4) == pytest.approx([3 * 0.67 / 2])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[16, 19, 16, 3]", "[16, 19]", "cables_m has 2 values for 4 antennas"),
        ("[90, 270, 90, 45]", "[90]", "facings_deg has 1 values for 4"),
        ("[15, 3, 0]", "[1500, 300, 0]", "over the limit of 30 m"),
        ("[15, 3, 0]", "[25, 3, 2.6]", "offsets from position_m"),
        ('"aps"', '"free"', "coherent = true needs APs on one reference"),
        ("elements_m", "antennas = 4\nspacing_m = 2.58\n#", "or elements_m for a stripe"),
    ],
)
def test_a_mistake_is_named(load, old, new, words):
    with pytest.raises(RflocError, match=words):
        load(TEXT.replace(old, new))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10_000), st.integers(1, 12), st.sampled_from([0.02, 0.3, 1.0, 10.0]))
def test_the_arrays_hold_each_antenna_once_and_in_its_place(seed, count, reach_m):
    offsets_m = np.random.default_rng(seed).uniform(-1, 1, (count, 3)) * (reach_m, reach_m, 0.02)
    ap = Ap(id="a", position_m=(1.0, 2.0, 3.0), elements_m=tuple(map(tuple, offsets_m.tolist())))
    site = Site(area=Area((0.0, 9.0), (0.0, 9.0)), aps=(ap,))
    near = np.linalg.norm(offsets_m[:, None] - offsets_m, axis=2) <= 0.5
    groups = connected_components(near)[1]
    assert sorted(n for array in arrays_of(site) for n in array.antennas) == [*range(count)]
    for array in arrays_of(site):
        places_m = np.add(array.ap.position_m, array.ap.antennas_m(0.05))
        np.testing.assert_allclose(places_m, offsets_m[[*array.antennas]] + ap.position_m)
        assert len(set(groups[[*array.antennas]])) == 1
    assert by_array(by_array(site)) == by_array(site)
    assert reach_m > 0.1 or by_array(site) == site


@pytest.mark.parametrize(
    ("area", "walls", "radios", "antennas"),
    [
        (corridor_area(40, 3), None, None, 16),
        (corridor_area(40, 3), "North", None, 16),
        (corridor_area(60, 4), "south, north", 5, 20),
        (BEND, None, None, 16),
        (BEND, "1 2", None, 8),
    ],
)
def test_a_layout_hangs_on_the_walls_faces_the_floor_and_has_cables_that_reach(
    area, walls, radios, antennas
):
    site = stripe_site(bare_site("stripe", area), 2.4, walls, radios)
    assert msgspec.convert(tomllib.loads(text_of("stripe", site)), Site) == site
    assert len(arrays_of(site)) == antennas
    for array in arrays_of(site):
        (*place_m, z_m), facing = array.ap.position_m, math.radians(array.ap.facing_deg)
        assert z_m == 2.4
        assert outline.wall_distance_m(area.corners_m, place_m) < 0.06
        assert not area.outside_m(place_m[0] + math.cos(facing), place_m[1] + math.sin(facing))
        assert (
            0.9
            < array.ap.cables_m[0] - math.dist(array.ap.position_m, site.ap(array.radio).position_m)
            < 1.5
        )
    assert not any(area.outside_m(*beacon.position_m[:2]) for beacon in site.beacons)


def test_the_cables_are_listed():
    site = stripe_site(bare_site("stripe", corridor_area(40, 3)))
    assert next(cable_list(site)).startswith(
        "antenna cables: 8 x 3.5 m, 8 x 8.5 m; the longest loses 5.7"
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"height_m": 260}, "give metres"),
        ({"walls": "suoth"}, "south"),
        ({"walls": "east"}, "choose other --walls"),
        ({"radios": 1}, "one a wall"),
    ],
)
def test_a_layout_that_cannot_be_is_refused(keys, words):
    with pytest.raises(RflocError, match=words):
        stripe_site(bare_site("stripe", corridor_area(40, 3)), **keys)
