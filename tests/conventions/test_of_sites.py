"""Sound measurements, and a site file with one of the usual slips."""

import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.pipeline.checked_table import read_ranges
from rfloc.site.schema import Area, Ue
from tests.conventions.hall import (
    APS_M,
    FACINGS_DEG,
    HALL,
    angles_deg,
    ranges_m,
    said,
    table,
    with_aps,
)

RANGES, ANGLES = {"range_m": ranges_m()}, {"angle_deg": angles_deg()}


def placed(places_m, **fields):
    return replace(with_aps(HALL, position_m=[*map(tuple, places_m.tolist())]), **fields)


def facing(facings_deg):
    return with_aps(HALL, facing_deg=facings_deg.tolist())


def in_degrees(order):
    """At 48 degrees north, a degree is 111.19 km of latitude and 74.63 km of longitude."""
    places = (APS_M / (74_630, 111_190, 1) + (11.5, 48.0, 0))[:, order]
    return placed(places, area=Area(*((min(each), max(each)) for each in places.T[:2].tolist())))


@pytest.mark.parametrize(
    ("site", "columns", "words"),
    [
        (placed(APS_M * (1, 1, -1)), RANGES, "z pointed down"),
        (replace(HALL, ues=(Ue(id="ue0", height_m=-1.2),)), RANGES, "z pointed down"),
        (placed(np.add(APS_M, (0, 0, 3))), RANGES, "not at its height_m"),
        (placed(APS_M / 0.3048, area=Area((0, 46), (0, 30))), RANGES, "site file were in feet"),
        (in_degrees([0, 1, 2]), RANGES, "degrees of longitude and latitude"),
        (in_degrees([1, 0, 2]), RANGES, "degrees of latitude and longitude"),
        (replace(in_degrees([1, 0, 2]), area=HALL.area), RANGES, "degrees of latitude and"),
        (in_degrees([1, 0, 2]), ANGLES, "degrees of latitude and longitude"),
        (
            with_aps(HALL, id=["ap0", "ap3", "ap2", "ap1", "ap4"]),
            RANGES | ANGLES,
            '"ap3" and "ap1"',
        ),
        (facing(90 - FACINGS_DEG), ANGLES, "facing_deg were a compass heading"),
        (facing(-FACINGS_DEG), RANGES | ANGLES, "facing_deg were counted clockwise"),
        (facing(np.radians(FACINGS_DEG)), RANGES | ANGLES, "facing_deg were in radians"),
        (facing((FACINGS_DEG + 90) % 360), ANGLES, "along the arrays' axes"),
        (facing(FACINGS_DEG - (0, 0, 180, 0, 0)), RANGES | ANGLES, '"ap2" faced 220 degrees, or'),
        (facing(np.add(FACINGS_DEG, (0, 90, 0, 0, 0))), ANGLES, "set its facing_deg = 150"),
    ],
)
def test_a_slip_in_the_site_file_is_named(tmp_path, caplog, site, columns, words):
    assert words in said(caplog, read_ranges(table(tmp_path, **columns), site))[0]


def test_a_site_in_map_coordinates_is_told_nothing(tmp_path, caplog):
    area = Area((458_000, 458_014), (5_429_000, 5_429_009))
    site = placed(np.add(APS_M, (458_000, 5_429_000, 0)), area=area)
    assert said(caplog, read_ranges(table(tmp_path, **RANGES, **ANGLES), site)) == ("", False)
