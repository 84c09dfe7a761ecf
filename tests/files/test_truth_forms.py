"""Truth as motion capture and robots write it, and logs of angles under other headings."""

import math
import re
import shlex

import numpy as np
import pytest

from rfloc.files.tables.headings import NO_FLAG
from rfloc.files.tables.positions import read_truth, truth_choices
from rfloc.files.tables.range_rows import RangeRows
from tests.files.common import ROOT, refusal
from tests.sites import corridor

SAMPLES = ROOT / "tests" / "samples" / "truth"
SITE, PAIR = corridor(), corridor(ues=2)
WALK = [(0, "ue0", 2, 3, 1.5), (0.5, "ue0", 2.5, 3.25, 1.5)]
CART = [(k / 4, "ue1", 7 + k / 8, 4, 1.25) for k in range(3)]
HEADER = "time_s,x_m,y_m,z_m\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, rows=()):
        path = tmp_path / "table.csv"
        path.write_text(text + "".join(",".join(map(str, row)) + "\n" for row in rows))
        return path

    return save


def advised(message):
    return [shlex.split(flag)[0] for flag in re.findall(r"--column ('[^']+'|\S+)", message)]


@pytest.mark.parametrize(
    ("name", "guess"),
    [
        ("motive.csv", 'body "ue0" as "ue0", and left out "cart";'),
        ("vicon.csv", "100 Hz that stands above it, so frame 1 was taken to be at 0 s"),
        ("nexus.csv", 'body "Walker:Top" as "ue0"'),
        ("poses.tum", "no header"),
    ],
)
def test_an_export_needs_no_flag_and_states_its_guess(caplog, name, guess):
    assert read_truth(SAMPLES / name, SITE) == WALK
    assert guess in caplog.text
    assert "assumed" not in caplog.text


@pytest.mark.parametrize("name", ["motive.csv", "vicon.csv"])
def test_bodies_go_to_the_ues_of_their_names_or_as_the_advice_says(saved, name):
    text = (SAMPLES / name).read_text()
    assert sorted(read_truth(saved(text.replace("cart", "UE1")), PAIR)) == sorted(WALK + CART)
    path = saved(text.replace("ue0", "my drone"))
    message = refusal(read_truth, path, SITE)
    assert re.search('"my drone", "cart"|"cart", "my drone"', message)
    assert read_truth(path, SITE, advised(message))[0][2] in (2, 7)
    assert sorted(read_truth(path, PAIR, ["ue0=my drone", "ue1=cart"])) == sorted(WALK + CART)
    assert 'no one body "van"' in refusal(read_truth, path, SITE, ["ue0=van"])


def test_a_heading_that_stands_twice_is_never_taken_by_chance(saved):
    motive, axes = (SAMPLES / "motive.csv").read_text(), ["x=X", "y=Z", "z=Y"]
    assert read_truth(saved(motive), SITE, axes)[0] == (0, "ue0", 2, 1.5, 3)
    assert "bodies" in refusal(read_truth, saved(motive.replace("ue0", "drone")), SITE, axes)
    plain = saved("time_s,E,N,E,N\n0,1,2,3,4")
    assert "two columns are called E" in refusal(read_truth, plain, SITE, ["x=E", "y=N"])
    assert "names no bodies" in refusal(read_truth, saved(HEADER + "0,1,2,3"), SITE, ["ue0=a"])


def test_columns_may_be_moved_but_only_with_their_names(saved):
    def reversed_from(name, first):
        lines = (SAMPLES / name).read_text().splitlines()
        lines[first:] = (",".join(line.split(",")[::-1]) for line in lines[first:])
        return saved("\n".join(lines))

    assert read_truth(reversed_from("motive.csv", 1), SITE) == WALK
    assert "two columns" in refusal(read_truth, reversed_from("vicon.csv", 3), SITE)


def test_an_older_motives_lone_body_is_the_lone_ue_and_its_markers_are_not(saved):
    lines = (SAMPLES / "motive.csv").read_text().replace("ue0", "drone").splitlines()
    own = [lines[0], *(",".join(line.split(",")[:14]) for line in lines[1:])]
    assert read_truth(saved("\n".join(own).replace(" (Seconds)", "")), SITE) == WALK


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# a remark\n0 1 2 3 4 5 6 7\n", "no header"),
        ("ns,a,b,c,d,e,f,g\n0,1,2,3,1,0,0,0\n", '"ns", "a"'),
        ("time,Latitude,Longitude\n0,48.1,11.5\n", "project them to metres"),
    ],
)
def test_what_only_resembles_a_truth_is_refused(saved, text, words):
    message = refusal(read_truth, saved(text), SITE)
    assert words in message
    assert "x=Lat" not in message


def walk(rate_hz, start_m=2.0, z_m=1.5):
    times_s = np.arange(30) / rate_hz
    return np.column_stack([times_s, start_m + times_s, start_m + 0 * times_s, z_m + 0 * times_s])


@pytest.mark.parametrize("rate_hz", [1, 10, 240])
@pytest.mark.parametrize("lost", [slice(8), slice(9, 10), slice(9, 20), slice(25, 30)])
def test_a_hidden_body_is_left_out(saved, rate_hz, lost):
    rows = walk(rate_hz, 4.0)
    rows[lost, 1:] = 0
    for header, cells in ((HEADER, rows), ("time_s,x_m,y_m\n", rows[:, :3])):
        times_s = [row.time_s for row in read_truth(saved(header, cells), SITE)]
        assert times_s == np.delete(rows[:, 0], lost).tolist()


def test_a_slow_truth_shows_a_hidden_body_by_its_height(saved):
    rows = walk(0.5, 1.0)
    rows[0, 1:] = 0
    assert len(read_truth(saved(HEADER, rows), SITE)) == 29


@pytest.mark.parametrize(
    "rows",
    [
        walk(10, 0, 0) - [0, 1.5, 0, 0],
        np.maximum(walk(100, 0, 0) - [0, 0.1, 0, 0], 0),
        [(30 * k, x, y, 0) for k, (x, y) in enumerate([(0, 0), (9, 9), (9, 8)])],
        [(k / 10, k // 20 % 3 * 4, k // 60 * 4, 0) for k in range(120)],
    ],
    ids=["passes", "stands", "points", "grid"],
)
def test_a_ue_that_is_at_the_origin_is_kept(saved, rows):
    assert len(read_truth(saved(HEADER, rows), SITE)) == len(rows)


def test_a_row_with_neither_time_nor_position_is_a_lost_frame(saved):
    assert len(read_truth(saved("n,ue," + HEADER + "1,ue0,0,1,2,3\n2,,,,,\n"), SITE)) == 1


def test_a_clock_that_starts_again_is_refused_but_no_order_of_rows(saved):
    rows = walk(2)
    for order in (rows[::-1], np.roll(rows, 9, 0), np.random.default_rng(0).permutation(rows)):
        assert len(read_truth(saved(HEADER, order), SITE)) == 30
    rows[15:, 0] -= 7.4
    assert "line 17: the clock starts again" in refusal(read_truth, saved(HEADER, rows), SITE)


def test_advice_names_only_a_flag_that_applies(saved, caplog):
    own, others = truth_choices(["x_cm=E", "time=t0", "ue0=cart"], SITE)
    assert (own, others) == (["x_cm=E", "ue0=cart"], ["time=t0"])
    path, (own, _) = saved("when,x,y\n0,1,2"), truth_choices([], SITE)
    assert "--column" not in refusal(read_truth, path, SITE, own)
    assert "--column x=" in refusal(read_truth, saved("time_s,E,N\n0,1,2"), SITE, own)
    read_truth(saved("t,x,y\n0,1,2"), SITE, NO_FLAG)
    assert "the heading x_mm" in caplog.text
    assert "--column" not in caplog.text


def cosine(path, *choices):
    ((_, row),) = RangeRows(path, SITE, choices)
    return row.measured.cosine


@pytest.mark.parametrize(
    "heading", ["azimuth", "azimuth_deg", "AoA (°)", "bearing", "DOA", "angle"]
)
def test_a_log_of_angles_alone_may_call_them_otherwise(saved, caplog, heading):
    assert cosine(saved(f"time_s,ap,{heading}\n0,ap0,30")) == pytest.approx(0.5)
    assert f'"{heading}" as angle' in caplog.text


def test_beside_ranges_such_an_angle_is_only_mentioned(saved, caplog):
    path = saved("time_s,ap,range_m,azimuth\n0,ap0,5,0.5")
    assert math.isnan(cosine(path))
    assert cosine(path, *advised(caplog.text)) == pytest.approx(math.sin(math.radians(0.5)))
    assert cosine(path, "angle_rad") == pytest.approx(math.sin(0.5))
    assert "range=distance" in refusal(cosine, saved("time_s,ap,distance,azimuth\n0,ap0,5,9"))
    assert "a range or an angle" in refusal(cosine, saved("time_s,ap,phi\n0,ap0,9"))
