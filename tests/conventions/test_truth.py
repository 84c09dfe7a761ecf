"""A truth in another convention is named, and following the advice gives the right score."""

import re

import numpy as np
import pytest
from msgspec.structs import replace

import rfloc
from rfloc.conventions.truth import checked_survey, checked_truth
from rfloc.files.tables.positions import TruthRow
from rfloc.records.fix import Fix
from rfloc.site.area import Area
from tests.conventions.hall import HALL
from tests.files.common import VERSION_1, refusal
from tests.files.common import rfloc as command
from tests.sites import corridor

SITE = corridor(area=Area((0.0, 10.0), (0.0, 8.0)))
TIMES_S = np.arange(201) / 20
FOOT_M = 0.3048


def curve(times_s):
    return 5 + 4j + 3.5 * np.sin(0.7 * times_s) + 2.5j * np.sin(0.45 * times_s + 1)


def line(times_s):
    return 1 + 1j + (0.8 + 0.5j) * times_s


def stand(times_s):
    return 3 + 5j + 0 * times_s


def fixes_on(route, off_m=0.01, velocity=None):
    """By default 1 cm off, with no stated error."""
    times_s, unknown = TIMES_S[::2], ((np.nan, np.nan),) * 2
    pairs = zip(times_s.tolist(), (route(times_s) + off_m).tolist(), strict=True)
    return [Fix(t, "ue0", at.real, at.imag, 1.5, unknown, (), velocity) for t, at in pairs]


def written(route, change=lambda *row: row):
    at = route(TIMES_S)
    return np.column_stack(change(TIMES_S, at.real, at.imag, 1.5 + 0 * TIMES_S))


def rows_of(table):
    return [TruthRow(time_s, "ue0", *place_m) for time_s, *place_m in table.tolist()]


def saved(folder, table, header="time_s,x_m,y_m,z_m"):
    np.savetxt(folder / "truth.csv", table, "%.12f", ",", header=header, comments="")
    return folder / "truth.csv"


def verdicts(caplog):
    return [each for each in caplog.messages if each.startswith("the truth's rows")]


CASES = {
    "y axis pointed up, in a right": lambda t, x, y, z: (t, x, z, -y),
    "y axis pointed up, in a left": lambda t, x, y, z: (t, x, z, y),
    "north, east and down": lambda t, x, y, z: (t, y, x, -z),
    "x and y axes were swapped": lambda t, x, y, z: (t, y, x, z),
    "y axis had the other sign": lambda t, x, y, z: (t, x, -y, z),
    "in feet": lambda t, x, y, z: (t, x / FOOT_M, y / FOOT_M, z / FOOT_M),
    "in centimetres": lambda t, x, y, z: (t, 100 * x, 100 * y, np.nan * z),
    "origin, and were shifted by -11.990 m in x": lambda t, x, y, z: (t, x + 12, y + 9, z),
    "rotated by -36.9 degrees": lambda t, x, y, z: (t, 0.8 * x - 0.6 * y, 0.6 * x + 0.8 * y, z),
    r"clock were 0.0[34]\d s later": lambda t, x, y, z: (t + 0.035, x, y, z),
    r"clock were [23].[09]\d\d s earlier": lambda t, x, y, z: (t - 3, x, y, z),
    r"\(2 h\) later": lambda t, x, y, z: (t + 7200, x, y, z),
    "in milliseconds": lambda t, x, y, z: (1000 * t, x, y, z),
    "frames, at a rate of 120 Hz": lambda t, x, y, z: (np.round(120 * t), x, y, z),
    "up.* millimetres.* clock": lambda t, x, y, z: (t + 1.7e9, 1e3 * x, 1e3 * z, -1e3 * y),
    "clock.* origin": lambda t, x, y, z: (t + 500, x - 5, y - 4, z),
}


@pytest.mark.parametrize("cause", CASES)
def test_the_cause_is_named_and_its_remedy_gives_the_right_score(tmp_path, caplog, cause):
    fixes, path = fixes_on(curve), saved(tmp_path, written(curve, CASES[cause]))
    checked_truth(rows_of(written(curve, CASES[cause])), SITE, (), fixes)
    advice = verdicts(caplog)[0].partition("also fit")[0]
    assert re.search(cause, advice)
    columns, names = (
        re.findall(rf"--{flag} ([\w-]+)", advice) for flag in ("column", "convention")
    )
    result = rfloc.evaluate(SITE, fixes, path, columns=columns, conventions=names)
    assert result.p90_m < 0.02
    assert result.fixed_share > 0.98
    assert len(verdicts(caplog)) == 1
    assert ("flatters" in caplog.text) == bool({"clock", "origin", "turn"} & {*names})


def test_a_heading_that_states_the_wrong_unit_is_advised_the_right_one(tmp_path, caplog):
    path = saved(tmp_path, written(curve), "time_s,x_mm,y_mm,z_mm")
    rfloc.evaluate(SITE, fixes_on(curve), path)
    assert "in metres: give --column x_m --column y_m --column z_m" in caplog.text


@pytest.mark.parametrize(
    ("route", "change", "words"),
    [
        (line, lambda t, x, y, z: (t + 0.1, x, y, z), "if their clock.* also fit if .* origin"),
        (curve, lambda t, x, y, z: (t, 60 + y / 111320, 9 + x / 55660, z), "latitude.*: project"),
        (curve, lambda t, x, y, z: (t, 5 + 4 * np.sin(3 * t), 4 + 3 * np.cos(5 * t), z), "None of"),
    ],
)
def test_other_verdicts(caplog, route, change, words):
    checked_truth(rows_of(written(route, change)), SITE, (), fixes_on(route))
    assert re.search(words, caplog.text)


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        ("y axis pointed up, in a right", "--convention y-up"),
        ("y axis pointed up, in a left", "--convention y-up-left-handed"),
        ("north, east and down", "--convention north-east-down"),
        ("in feet", "--column x_ft"),
        ("in centimetres", "--column x_cm"),
        ("origin, and were shifted by -11.990 m in x", "another origin"),
    ],
)
def test_without_fixes_the_floor_and_the_height_tell(caplog, cause, words):
    rows = rows_of(written(curve, CASES[cause]))
    checked_truth(rows, SITE)
    assert words in caplog.text.partition("also fit")[0]
    assert ("feet" in caplog.text) == (cause == "in feet")
    if words.startswith("--convention"):
        assert checked_truth(rows, SITE, words.split()[1:]) == rows_of(written(curve))


@pytest.mark.parametrize("route", [curve, line, stand])
def test_good_data_is_left_in_peace(caplog, route):
    noise_m = np.random.default_rng(0).normal(size=(101, 2)) @ [1, 1j]
    rows = rows_of(written(route))
    for off_m in (0.01, 0.2j, 0.1 * noise_m, 2 * noise_m, 1 + np.cumsum(noise_m) / 4):
        checked_truth(rows, SITE, (), fixes_on(route, off_m))
    lagging = fixes_on(lambda t: route(t - 0.3), 0.12 * noise_m, velocity=(1.0, 0.0))
    checked_truth(rows, SITE, (), lagging)
    checked_truth([row._replace(z_m=4.9) for row in rows], SITE)
    assert not caplog.messages


def test_a_bias_where_the_ue_stands_is_no_other_origin(caplog):
    checked_truth(rows_of(written(stand)), SITE, (), fixes_on(stand, 1.5))
    assert not caplog.messages


def test_names_that_cannot_be_undone_are_refused():
    rows = rows_of(written(curve))
    assert "fitted to fixes" in refusal(checked_truth, rows, SITE, ["clock"])
    assert 'did you mean "y-up"' in refusal(checked_truth, rows, SITE, ["yup"])
    assert "rule each other out" in refusal(checked_truth, rows, SITE, ["y-up", "x-negated"])


def test_the_command_scores_all_tables_against_the_truth_that_the_first_has_mended(
    tmp_path, caplog
):
    tables = [tmp_path / "good.csv", tmp_path / "late.csv"]
    rfloc.save_fixes(fixes_on(line), tables[0])
    rfloc.save_fixes([replace(fix, time_s=fix.time_s + 1) for fix in fixes_on(line)], tables[1])
    path = saved(tmp_path, written(line, lambda t, x, y, z: (t + 0.5, x, y, z)))
    start = "evaluate", VERSION_1 / "site.toml", *tables, "--truth", path
    assert "0.480" in command(*start, "--convention", "ours")
    assert not verdicts(caplog)
    printed = command(*start, "--convention", "clock")
    assert re.search(r"good .* 0\.005 .*\n *late .* 0\.943 ", printed)
    assert caplog.text.count("was shifted 0.5") == 1


def test_no_calibration_is_made_from_a_survey_with_y_up(tmp_path):
    rows = "".join(f"{n},ue0,{2 + n},1.2,{-1 - n % 7}\n" for n in range(11))
    (path := tmp_path / "survey.csv").write_text(f"time_s,ue,x_m,y_m,z_m\n{rows}")
    assert "--convention y-up" in refusal(checked_survey, path, HALL, (), ())
    assert checked_survey(path, HALL, (), ["y-up"])[3] == (3, "ue0", 5, 4, 1.2)
