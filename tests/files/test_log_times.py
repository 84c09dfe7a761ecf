"""A logger's times: a clock that starts again, failed rows, and APs that are polled in turn."""

import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.pipeline.checked_table import read_ranges
from rfloc.site.schema import Area
from tests.conventions.hall import HALL, OFFSET_HALL, ranges_m, table
from tests.files.common import refusal

TIMES_S = np.arange(60)[:, None] / 10 + np.zeros(5)


def at(times_s, speed=1.5):
    """Shape (epoch, AP), each at its own time."""
    routes_m = np.stack([2 + speed * times_s, 4 + 0 * times_s], axis=-1)
    return np.column_stack([ranges_m(routes_m[:, ap], 0.0)[:, ap] for ap in range(5)])


def read(path, site=HALL, **keywords):
    epochs = list(read_ranges(path, site, **keywords))
    return np.array([(each.time_s, *each.ranges_m.values()) for each in epochs])


def reordered(path, key):
    header, *rows = path.read_text().split("\n")
    path.write_text("\n".join([header, *sorted(rows, key=key)]))
    return path


@pytest.mark.parametrize("lasts_s", [3.0, 2.0])
@pytest.mark.parametrize("by_ap", [False, True])
def test_a_clock_that_starts_again_loses_no_epoch(tmp_path, caplog, lasts_s, by_ap):
    path = table(tmp_path, range_m=at(TIMES_S), time_s=(TIMES_S % lasts_s).round(3))
    epochs = read(reordered(path, lambda row: row[-3:] * by_ap))
    assert epochs == pytest.approx(np.column_stack([TIMES_S[:, 0], at(TIMES_S)]))
    assert f"line {2 + round(lasts_s * (10 if by_ap else 50))}: its clock falls back" in caplog.text
    assert len(read(path, conventions=["ours"])) == 10 * lasts_s


@pytest.mark.parametrize(
    "key",
    [
        lambda row: row[-3:],
        lambda row: -float(row.split(",")[0]),
        lambda row: float(row.split(",")[0]) < 3,
        lambda row: float(row.split(",")[2]),
        lambda row: row[-8:-4],
        lambda row: round(10 * float(row.split(",")[0])) % 2,
        lambda row: float(row.split(",")[0]) + 2 * row.startswith("1.3"),
    ],
    ids=["by AP", "falling", "halves", "by range", "shuffled", "odd ones last", "one late"],
)
def test_rows_in_any_order_keep_their_times(tmp_path, key):
    epochs = read(reordered(table(tmp_path, range_m=at(TIMES_S), time_s=TIMES_S), key))
    assert epochs == pytest.approx(np.column_stack([TIMES_S[:, 0], at(TIMES_S)]))


def test_rows_that_were_sent_twice_count_once(tmp_path, caplog):
    path = table(tmp_path, range_m=np.vstack([at(TIMES_S)] * 2), time_s=np.vstack([TIMES_S] * 2))
    assert read(path)[:, 1:] == pytest.approx(at(TIMES_S))
    assert not caplog.text


@pytest.mark.parametrize("no_answer", ["", "-1", "0", "nan"])
def test_only_a_failed_row_may_lack_its_time(tmp_path, caplog, no_answer):
    times_s, values = TIMES_S.astype(str), at(TIMES_S).astype(str)
    times_s[3, 1] = ""
    assert "line 18: time_s has no" in refusal(
        read, table(tmp_path, range_m=values, time_s=times_s)
    )
    values[3, 1] = no_answer
    epochs = list(read_ranges(table(tmp_path, range_m=values, time_s=times_s), HALL))
    assert [len(each.links) for each in epochs] == [5] * 3 + [4] + [5] * 56
    assert "1 rows have no time and no range" in caplog.text


@pytest.mark.parametrize("site", [HALL, OFFSET_HALL], ids=["absolute", "offset"])
@pytest.mark.parametrize("turn_s", [0.004, 0.018])
def test_polled_ranges_keep_up_with_a_car(tmp_path, site, turn_s):
    starts_s, site = TIMES_S[:20] + 0.8, replace(site, area=Area((0.0, 60.0), (0.0, 9.0)))
    times_s = (starts_s + turn_s * np.arange(5)).round(4)
    epochs = read(table(tmp_path, range_m=at(times_s, 20), time_s=times_s), site)
    assert np.abs(at(times_s, 20) - at(starts_s, 20)).max() > 0.3
    assert epochs[:, 1:] == pytest.approx(at(starts_s, 20), abs=0.07)


def test_a_jump_is_not_taken_for_speed(tmp_path):
    times_s = (TIMES_S + 0.015 * np.arange(5)).round(4)
    values = at(times_s)
    values[30, 4] += 2.5
    errors_m = read(table(tmp_path, range_m=values, time_s=times_s))[:, 1:] - at(TIMES_S)
    assert np.abs(np.delete(errors_m, 30, 0)).max() < 0.1
