"""Logs in other programs' conventions: each is named, and its remedy gives the true route."""

import numpy as np
import pytest
from msgspec.structs import replace

import rfloc
from rfloc.pipeline.checked_table import read_ranges
from tests.conventions.hall import (
    FACINGS_DEG,
    HALL,
    OFFSET_HALL,
    ROUTE_M,
    advised,
    angles_deg,
    errors_m,
    ranges_m,
    said,
    table,
)
from tests.files.common import refusal

R, A = ranges_m(), angles_deg()
BEFORE = np.tile([f"ap{n}" for n in (4, 0, 1, 2, 3)], (12, 1))
OTHERS = np.array([np.roll(range(5), 1 + epoch % 4) for epoch in range(12)])


@pytest.mark.parametrize(
    ("site", "columns", "words"),
    [
        (HALL, {"angle_deg": -A}, "clockwise"),
        (HALL, {"cosine": -np.sin(np.radians(A))}, "antennas were numbered in reverse"),
        (HALL, {"angle_deg": A + 90}, "from the array's axis"),
        (HALL, {"angle_deg": 90 - A}, "clockwise from the array's axis"),
        (HALL, {"angle_deg": (A + FACINGS_DEG) % 360}, "from the site's +x axis"),
        (HALL, {"angle_deg": (90 - A - FACINGS_DEG) % 360}, "compass headings"),
        (HALL, {"angle_deg": np.radians(A)}, "in radians"),
        (HALL, {"angle_deg": np.radians(A + 90)}, "radians, not degrees, and the angles were"),
        (HALL, {"angle_rad": A}, "in degrees"),
        (HALL, {"range_m": R, "angle_deg": -A}, "clockwise"),
        (HALL, {"range_m": 100 * R, "angle_deg": -A}, "centimetres"),
        (HALL, {"range_m": 2 * R / 0.299792458}, "nanoseconds, and the ranges were round trips"),
        (OFFSET_HALL, {"range_m": (R - R[:, :1]) / 299792458}, "in seconds"),
        (OFFSET_HALL, {"range_m": R[:, :1] - R}, "the other sign"),
        (OFFSET_HALL, {"range_m": R - np.roll(R, 1, 1)}, "the AP before it"),
        (OFFSET_HALL, {"range_m": R - np.roll(R, -1, 1)}, "the next AP"),
        (OFFSET_HALL, {"range_m": np.roll(R, 1, 1) - R, "idA": BEFORE}, "in its row less its own"),
        (
            OFFSET_HALL,
            {
                "range_m": R - np.take_along_axis(R, OTHERS, 1),
                "reference": np.char.add("ap", OTHERS.astype(str)),
            },
            "less that of the other AP in its row",
        ),
    ],
)
def test_a_convention_is_named_with_flags_that_undo_it(tmp_path, caplog, site, columns, words):
    path = table(tmp_path, **columns)
    message = refusal(list, rfloc.solve(site, path))
    assert words in message
    flags = {name + "s": advised(message, name) for name in ("column", "convention")}
    assert errors_m(rfloc.solve(site, path, track=False, **flags)).max() < 0.4
    assert "fit" not in caplog.text


def test_time_differences_on_one_clock_are_told_the_mode_and_no_factor(tmp_path):
    path = table(tmp_path, range_m=R - R[:, :1])
    message = refusal(list, read_ranges(path, HALL))
    assert 'set clock.mode = "aps"' in message
    assert not advised(message, "convention") + advised(message, "column")
    assert errors_m(rfloc.solve(OFFSET_HALL, path, track=False)).max() < 0.2


@pytest.mark.parametrize(("offset_m", "is_told"), [(0.25, False), (1.5, True), (4.0, True)])
def test_a_delay_is_named_unless_the_tracker_learns_it(tmp_path, caplog, offset_m, is_told):
    message, _ = said(caplog, read_ranges(table(tmp_path, range_m=R + offset_m), HALL))
    assert ('set clock.mode = "aps"' in message) == is_told == bool(message)


@pytest.mark.parametrize("are_differences", [True, False])
def test_a_reference_that_has_no_row_is_named(tmp_path, caplog, are_differences):
    site = replace(OFFSET_HALL, aps=OFFSET_HALL.aps[:4])
    path = table(tmp_path, range_m=R[:, :3] - R[:, 3:4] * are_differences)
    message, _ = said(caplog, read_ranges(path, site))
    assert ('differences against "ap3"' in message) == are_differences
    if are_differences:
        fixes = rfloc.solve(site, path, track=False, conventions=advised(message, "convention"))
        assert errors_m(fixes).max() < 0.3


def test_angles_that_nothing_explains_are_told_so_and_given_no_flag(tmp_path, caplog):
    path = table(tmp_path, angle_deg=np.random.default_rng(0).uniform(-90, 90, A.shape))
    message, _ = said(caplog, read_ranges(path, HALL))
    assert "angles do not fit the site" in message
    assert "None of the usual conventions" in message
    assert "--co" not in message


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("route_m", [ROUTE_M, np.tile((7.0, 4.5), (12, 1))], ids=["walk", "stand"])
def test_rough_but_sound_logs_are_told_nothing(tmp_path, caplog, route_m, seed):
    biases = np.random.default_rng(seed).normal(0, 1, (2, 5))
    columns = {
        "range_m": ranges_m(route_m, 0.3, seed) + 0.3 * abs(biases[0]),
        "angle_deg": angles_deg(route_m, 4.0, seed) + 2 * biases[1],
    }
    chosen = dict([*columns.items()][seed % 2 :][: 1 + seed // 2])
    assert said(caplog, read_ranges(table(tmp_path, **chosen), HALL)) == ("", False)


def test_a_name_that_does_not_apply_is_refused(tmp_path):
    path = table(tmp_path, angle_deg=A)
    assert 'mean "clockwise"' in refusal(list, read_ranges(path, HALL, conventions=["clockwize"]))
    assert "choose from ours, clockwise," in refusal(
        list, read_ranges(path, HALL, conventions=["round-trip"])
    )
    both = ["compass", "clockwise"]
    assert "rule each other out" in refusal(list, read_ranges(path, HALL, conventions=both))


def test_a_wrong_name_is_not_taken_on_trust(tmp_path, caplog):
    epochs = read_ranges(table(tmp_path, angle_deg=A), HALL, conventions=["compass"])
    assert "read without --convention compass" in said(caplog, epochs)[0]
