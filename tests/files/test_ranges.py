"""Other radios' logs of ranges, against the geometry that they were made from."""

import math
import re
import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from rfloc.files.tables.rounds import Measured, Rhythm, Row
from rfloc.pipeline.checked_table import read_ranges
from tests.files.common import refusal
from tests.sites import corridor

SITE, OFFSET_SITE = corridor(mode="shared"), corridor(mode="aps")
APS = [ap.id for ap in SITE.aps]
APS_M = np.array([ap.position_m for ap in SITE.aps])
TIMES_S = np.arange(30) / 10
FOOT_M = 0.3048


def distances_m(times_s):
    """To a UE that walks at 1.5 m/s. Times of shape (epoch, 1) or (epoch, AP) give (epoch, AP)."""
    x_m, y_m, z_m = APS_M.T
    return np.sqrt((4 + 1.5 * times_s - x_m) ** 2 + (3 - y_m) ** 2 + (1.5 - z_m) ** 2)


TRUE_M = distances_m(TIMES_S[:, None])


@pytest.fixture
def table(tmp_path):
    def save(header, rows):
        path = tmp_path / "ranges.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return path

    return save


def links(values, times=TIMES_S[:, None]):
    times = np.broadcast_to(times, values.shape)
    return [(times[at], "ue0", APS[at[1]], value) for at, value in np.ndenumerate(values)]


def read(path, *columns, site=SITE):
    """The epochs' times, and their ranges in the shape (epoch, AP)."""
    epochs = list(read_ranges(path, site, columns=columns))
    ranges_m = [[epoch.ranges_m.get(ap, math.nan) for ap in APS] for epoch in epochs]
    return np.array([epoch.time_s for epoch in epochs]), np.array(ranges_m)


def advised(message):
    """The flags in a message, as the shell would hand them over."""
    flags = re.findall(r"--column ('[^']+'|\S*[^\s.])", message)
    return [shlex.split(flag)[0] for flag in flags if "HEADING" not in flag]


@pytest.mark.parametrize(
    ("heading", "per_m"),
    [
        ("{}_m", 1),
        ("{}", 1),
        ("{} (mm)", 1000),
        ("range_{}_cm", 100),
        ("Distance to {} [feet]", 1 / FOOT_M),
        ("Anchor {} (m)", 1),
    ],
)
def test_a_column_for_each_ap(table, caplog, heading, per_m):
    header = ",".join(["time_s", *(heading.format(ap) for ap in [*APS, "ap9"]), "ap0 rssi (dBm)"])
    rows = [
        (time_s, *ranges_m * per_m, 1, -80)
        for time_s, ranges_m in zip(TIMES_S, TRUE_M, strict=True)
    ]
    times_s, ranges_m = read(table(header, rows))
    assert times_s.tolist() == TIMES_S.tolist()
    assert ranges_m == pytest.approx(TRUE_M)
    assert 'all its rows were taken as "ue0"' in caplog.text
    assert f'columns "{heading.format("ap9")}" are left out' in caplog.text
    assert ("metres were assumed" in caplog.text) == (heading == "{}")
    assert "lacks ue" in refusal(read, table(header, rows), site=corridor(ues=2))


@pytest.mark.parametrize("heading", ["time_s", "timestamp", "time ({})"])
@pytest.mark.parametrize(("unit", "per_s"), [("ms", 10**3), ("us", 10**6), ("ns", 10**9)])
def test_unix_time_in_finer_units(table, heading, unit, per_s):
    counts = 1_735_732_800 * per_s + np.arange(30)[:, None] * (per_s // 10)
    times_s, _ = read(table(f"{heading.format(unit)},ue,ap,range_m", links(TRUE_M, counts)))
    assert times_s - 1_735_732_800 == pytest.approx(TIMES_S, abs=1e-6)


@pytest.mark.parametrize(
    ("header", "per_m"),
    [("%time,field.tag,field.id,field.distanceFromTag", 1), ("t_s,ue,ap,raw range (mm)", 1000)],
)
def test_unknown_headings_are_shown_with_flags_that_work_and_keep_the_unit(table, header, per_m):
    path = table(header, links(TRUE_M * per_m))
    message = refusal(read, path)
    assert all(f'"{heading}"' in message for heading in header.split(","))
    assert not re.search(r"range_m\b", message)
    assert read(path, *advised(message))[1] == pytest.approx(TRUE_M)


def test_the_flag_maps_columns_and_units(table):
    path = table("when,ue,ap,d (cm)", links(TRUE_M * 100, 1000 * TIMES_S[:, None]))
    times_s, ranges_m = read(path, "time_ms=When", "range_m=d (cm)")
    assert times_s == pytest.approx(TIMES_S)
    assert ranges_m == pytest.approx(TRUE_M)
    assert 'no heading "dist"' in refusal(read, path, "time=when", "range=dist")
    assert 'did you mean "range"' in refusal(read, path, "rang=d (cm)")
    wide = table("time_s,ue,D0,D1", [(0, "ue0", *TRUE_M[0, :2] * 1000)])
    assert read(wide, "ap0=D0", "ap1=D1", "range_mm")[1][0, :2] == pytest.approx(TRUE_M[0, :2])


@pytest.mark.parametrize("site", [SITE, OFFSET_SITE], ids=["absolute", "offset"])
@pytest.mark.parametrize(("unit", "per_m"), [("ft", 1 / FOOT_M), ("cm", 100), ("mm", 1000)])
def test_a_log_in_another_unit_is_refused_with_a_flag_that_mends_it(table, site, unit, per_m):
    noisy_m = TRUE_M + np.random.default_rng(0).normal(0, 0.1, TRUE_M.shape)
    path = table("time_s,ue,ap,range_m", links(noisy_m * per_m))
    (remedy,) = advised(refusal(read, path, site=site))
    assert remedy == f"range_{unit}"
    assert read(path, remedy, site=site)[1] == pytest.approx(noisy_m)
    assert len(read(path, "range_m", site=site)[0]) == len(TIMES_S)
    assert len(list(read_ranges(path, site, conventions=["ours"]))) == len(TIMES_S)


@pytest.mark.parametrize(
    ("heading", "values", "words"),
    [
        ("range_mm", TRUE_M, "were in metres, not millimetres"),
        ("range_m", TRUE_M * FOOT_M, "if the site file were in feet"),
        ("range_m", 2 * TRUE_M, "round trips"),
        ("range_m", TRUE_M / 2, "half as long"),
        ("range_m", -40 - 20 * np.log10(TRUE_M), "not signal levels"),
        ("range_m", TRUE_M + 154, "common offset"),
        ("range_m", 40 + TRUE_M**2, "the APs' ids and positions"),
    ],
)
def test_other_impossible_logs_are_named(table, heading, values, words):
    assert words in refusal(read, table(f"time_s,ue,ap,{heading}", links(values)))


def test_ids_that_are_mixed_up_are_warned_of(table, caplog):
    read(table("time_s,ue,ap,range_m", links(TRUE_M[:, [3, 1, 5, 0, 6, 2, 4, 7]])))
    assert "do not fit the site" in caplog.text


@pytest.mark.parametrize("site", [SITE, OFFSET_SITE], ids=["absolute", "offset"])
def test_two_aps_under_each_others_ids_are_named(table, caplog, site):
    read(table("time_s,ue,ap,range_m", links(TRUE_M[:, [0, 2, 1, 3, 4, 5, 6, 7]])), site=site)
    assert '"ap1" and "ap2" were exchanged' in caplog.text


def test_an_arduinos_log_that_numpy_saved_again(tmp_path):
    aps = tuple(replace(ap, id=str(number)) for number, ap in enumerate(SITE.aps))
    site, path = replace(SITE, aps=aps), tmp_path / "ranges.csv"
    rows = [(100 * epoch, ap, range_m) for (epoch, ap), range_m in np.ndenumerate(TRUE_M)]
    np.savetxt(path, rows, delimiter=",", header="millis,ap,range_m")
    epochs = list(read_ranges(path, site, columns=advised(refusal(read, path, site=site))))
    assert [epoch.time_s for epoch in epochs] == pytest.approx(TIMES_S)
    assert epochs[7].ranges_m == pytest.approx({ap.id: TRUE_M[7, int(ap.id)] for ap in aps})


@pytest.mark.parametrize("aps", [3, 4, 8])
@pytest.mark.parametrize("site", [SITE, OFFSET_SITE], ids=["absolute", "offset"])
def test_a_poor_radio_among_echoes_is_not_refused(table, caplog, site, aps):
    rng = np.random.default_rng(aps)
    errors_m = rng.exponential(1.5, 8) + rng.normal(0, 1.5, TRUE_M.shape)
    values = np.where(np.isin(range(8), rng.permutation(8)[:aps]), TRUE_M + errors_m, math.nan)
    _, ranges_m = read(table("time_s,ue,ap,range_m", links(values)), site=site)
    assert np.isfinite(ranges_m).sum() > 0.9 * aps * len(TIMES_S)
    assert "exchanged" not in caplog.text


@pytest.mark.parametrize(
    ("site", "offset_m", "wrong_m"), [(SITE, 0, [0, -1, 65.535]), (OFFSET_SITE, 9e3, [0, -1, 9100])]
)
def test_impossible_ranges_are_left_out_and_counted(table, caplog, site, offset_m, wrong_m):
    values, wanted_m = TRUE_M + offset_m, TRUE_M + offset_m
    at = [4, 9, 9], [1, 1, 2]
    values[at], wanted_m[at] = wrong_m, math.nan
    _, ranges_m = read(table("time_s,ue,ap,range_m", links(values)), site=site)
    assert ranges_m == pytest.approx(wanted_m, nan_ok=True)
    (message,) = caplog.messages
    assert re.search("3 of 240 ranges are impossible.*2 of ap1, 1 of ap2", message)


@pytest.mark.parametrize(("period_s", "turn_s"), [(0.1, 0.0004), (0.1, 0.0125), (0.4, 0.05)])
def test_aps_that_are_polled_in_turn_give_one_epoch_a_round(table, caplog, period_s, turn_s):
    starts_s = period_s * np.arange(30)[:, None]
    times_s = starts_s + turn_s * np.arange(8)
    rows = links(distances_m(times_s), times_s)
    found_s, ranges_m = read(table("time_s,ue,ap,range_m", rows[::-1]))
    assert found_s == pytest.approx(starts_s[:, 0])
    # Read as they stand, those of the slowest round would be off by 0.5 m.
    assert ranges_m[1:] == pytest.approx(distances_m(starts_s)[1:], abs=0.03)
    assert "each round of the APs is taken as one epoch" in caplog.text


def test_a_column_for_each_ap_may_be_filled_in_turn(table):
    rows = [
        (TIMES_S[epoch] + ap / 1000, *[""] * ap, range_m)
        for (epoch, ap), range_m in np.ndenumerate(TRUE_M)
    ]
    assert read(table(",".join(["time_s", *APS]), rows))[1] == pytest.approx(TRUE_M)


def test_polling_in_an_unknown_unit_of_time_is_named(table, caplog):
    read(table("time_s,ue,ap,range_m", links(TRUE_M, 1000 * TIMES_S[:, None] + 10 * np.arange(8))))
    assert "only every 100 s" in caplog.text


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([0, 0.0003, 0.003]), st.integers(1, 3))
def test_rounds_survive_lost_answers_any_order_coarse_stamps_and_repeats(seed, turn_s, repeats):
    rng = np.random.default_rng(seed)
    rows = [
        Row(round(epoch / 10 + (turn + repeat / repeats) * turn_s, 3), ap, Measured(epoch))
        for epoch in range(20)
        for turn, ap in enumerate(rng.permutation(8).tolist())
        if rng.random() > 0.2
        for repeat in range(repeats if turn_s > 0.001 else 1)
    ]
    found = [{row.measured.range_m for row in same} for same in Rhythm.of(rows).rounds(rows)]
    assert found == [{epoch} for epoch in range(20)]


def test_angles_and_sigmas_and_rows_with_no_range(table, caplog):
    header = "time_s,ue,ap,range_m,range_sigma_cm,cosine,cosine_sigma,angle_deg,angle_sigma_deg"
    cells = ["ap0,5,20,0.5,0.1,80,9", "ap1,,,,,-30,2", "ap2,,,,,90,10", "ap3,,,45,,,"]
    (epoch,) = read_ranges(table(header, [(0, "ue0", row) for row in cells]), SITE)
    assert epoch.links["ap0"][:4] == (5, 0.2, 0.5, 0.1)
    drawn = np.random.default_rng(0).normal([-30, 90], [2, 10], (100_000, 2))
    for ap, cosine, sigma in zip(
        ("ap1", "ap2"), (-0.5, 1), np.sin(np.radians(drawn)).std(0), strict=True
    ):
        assert epoch.links[ap][2:4] == pytest.approx((cosine, sigma), rel=0.03)
    assert list(epoch.links) == ["ap0", "ap1", "ap2"]
    assert "1 of 4 cosines are not within -1 to 1" in caplog.text
    assert "line 2: range_sigma_m is -0.01" in refusal(read, table(header, [(0, "ue0,ap0,5,-1")]))
