"""Tables and logs: as we write them, and as people save them."""

import csv
import math
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from rfloc.files.log import ReportLog, is_log, read_log
from rfloc.files.output import safe_output
from rfloc.files.tables.cells import NumberColumn, cell_text, text_cell
from rfloc.files.tables.positions import (
    FixLog,
    FixWriter,
    TruthRow,
    TruthWriter,
    read_fixes,
    read_truth,
)
from rfloc.pipeline.checked_table import read_ranges
from rfloc.pipeline.replay import solve_epochs
from rfloc.records.fix import Fix
from rfloc.records.report import Path, Report, ReportBatch, Trouble
from tests.files.common import VERSION_1, refusal
from tests.sites import corridor

SITE = corridor(ues=2, mode="shared")
HEADER = "time_s,ue,x_m,y_m,z_m\n"
CLEAN = HEADER + "1735732800.25,ue0,1234.5,-2.125,1.5\n1735732801,ue1,3,4,1.5\n"
TRUTH = [(1735732800.25, "ue0", 1234.5, -2.125, 1.5), (1735732801, "ue1", 3, 4, 1.5)]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": f"Vermessung Büro\n{CLEAN}".encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr, and no last": CLEAN.strip().replace("\n", "\r"),
    "semicolons": f"sep=;\n{GERMAN}",
    "thousands": GERMAN.replace("1234,5", "1.234,5").replace("1735732801", "1 735 732 801"),
    "quoted commas": CLEAN.replace("1234.5", '"1,234.5"').replace("1.5", '"1,5"'),
    "upper case": CLEAN.upper(),
    "headings": CLEAN.replace(HEADER, "# Time (s), UE ,X [m],Y [m],Z [m]\n"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,,\n"),
    "title": f'"Survey; floor 2, east",,,,\n\n{CLEAN}',
    "joined files": CLEAN.replace("\n1735732801", f"\n\ufeff{HEADER}1735732801"),
    "more columns": "".join(f"x,{line},\n" for line in CLEAN.splitlines()),
    "units": CLEAN.replace(HEADER, HEADER + "-,,[m],[m],[m]\n").replace("1.5", "1.5 m"),
    "millimetres": "Time [ms],tag,x (mm),Y_cm,z in metres\n1735732800250,ue0,1234500,-212.5,1.5\n"
    "1735732801000,ue1,3000,400,1.5\n",
    "units below": "time,ue,x,y,z\nµs,,cm,m,m\n1735732800250000,ue0,123450,-2.125,1.5\n"
    "1735732801000000,ue1,300,4,1.5\n",
    "unix ms": CLEAN.replace("800.25", "800250").replace("801,", "801000,"),
    "no units": "# timestamp ue x y z\n" + CLEAN.removeprefix(HEADER).replace(",", " "),
    "no heights": CLEAN.replace(",1.5", "").replace(",z_m", ""),
    "lost frames": CLEAN
    + "1735732802,ue0,,,\n1735732803,ue0,NaN,NaN,NaN\n1735732801.01,ue1,0,0,0\n",
    "full width": CLEAN.replace("3,4", "\uff13,\uff14"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "iso": CLEAN.replace("1735732800.25", "2025-01-01T13:00:00.25+01:00").replace(
        "1735732801", "2025-01-01 12:00:01"
    ),
}
FIX = Fix(0.1, "=cmd()", 1, -2, 1.5, ((0.5, -0.25), (-0.25, 2)), ("-a b", "5%20"), (1, 0), ("x",))
EPOCH = [
    ReportBatch("ap0", 2**62, (Report("ue0", 3, (Path(1e-7 / 3, 1e-9, 0.1),), 20.0),), counter=5),
    ReportBatch("ap1", 2**62 + 1, trouble=Trouble("clipping", "lower the gain")),
]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(saved, form):
    assert read_truth(saved(SAVED[form]), SITE) == TRUTH


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("code page", "Windows-1252"),
        ("iso", "as UTC"),
        ("millimetres", '"tag" as ue'),
        ("unix ms", "as Unix time in milliseconds"),
        ("no units", '"x", "y", "z", so metres were assumed'),
        ("no units", "read as seconds"),
        ("no heights", "height_m was assumed"),
        ("lost frames", "3 of 5 rows have no position"),
    ],
)
def test_a_guess_is_said_aloud(saved, caplog, form, words):
    read_truth(saved(SAVED[form]), SITE)
    assert words in caplog.text


def test_numbers_that_belie_their_heading_are_warned_of(saved, caplog):
    read_truth(saved("time_ms;ue;x_mm;y_mm\n1735732800;ue0;1.234;987\n"))
    seconds, thousands = caplog.messages
    assert "looks like Unix time in seconds" in seconds
    assert '"1.234" were read as having decimals' in thousands


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (HEADER + "1,ue0,1,5,2,5,1,5\n", "line 2: it has 8 cells under 5 headings"),
        (HEADER + '1,ue0,"1,234",0,0\n2,ue0,2.5,0,0\n', 'line 3: x_m has both "1,234" and "2.5"'),
        (HEADER + "01/02/2025 12:00,ue0,0,0,0\n", "is not a time such as"),
        (HEADER + "1.73573E+09,ue0,0,0,0\n", "rounded by a spreadsheet"),
        (HEADER + "1,ue0,12 ft,0,0\n", 'x_m "12 ft" is not a number'),
        (HEADER + "1,ue0,1_0,0,0\n", "is not a number"),
        (HEADER + "1,ue0,0,nan,0\n", "no row has a position"),
        (HEADER + ",ue0,0,0,0\n", "time_s has no number"),
        (HEADER + "1,,0,0,0\n", "give an id"),
        (HEADER + "1,ue0,1e300,0,0\n", "over the limit"),
        (HEADER + "300000000000000,ue0,0,0,0\n", "too large for seconds"),
        (HEADER + "1.73573E+12,ue0,0,0,0\n", "rounded by a spreadsheet"),
        (HEADER + "1,ue0,12 mm,0,0\n", "is not a number"),
        ("note," + HEADER + 'a,1,ue0,0,0,0\n"b,2,ue0,0,0,0\n', "line 2: a quotation mark"),
        (HEADER + "s,,ft,ft,ft\n1,ue0,0,0,0\n", "line 2"),
        (HEADER, "no rows"),
        ("time_s,ue,east,y_m,z_m\n", 'lacks x. Its headings are "time_s", "ue", "east"'),
        ("1,ue0,2,3,1.5\n", "no header"),
        ("time_s,ue,x_m,X_M,y_m,z_m\n", "two columns are called x_m"),
        ("", "no header"),
        ("PK\3\4\n", "workbook"),
        pytest.param("1" * 200_000, "over the limit", id="a long line"),
    ],
)
def test_an_unclear_table_is_refused_with_the_cause(saved, content, words):
    assert words in refusal(read_truth, saved(content))


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_in_any_locale(hundredths, marks):
    cell = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert NumberColumn().number(cell) == hundredths / 100


@pytest.mark.parametrize(
    "name", ["=1+1", "+a", "-a", "@a", "'a", "007", "1e5", "1-2", "MAR1", "true"]
)
def test_an_id_that_a_spreadsheet_would_change_is_marked_as_text(name):
    assert text_cell(name) == f"'{name}"
    assert cell_text(text_cell(name)) == name


@pytest.mark.parametrize("name", ["ue0", "7", "uwb_07", "marker1", "a0", "e", "ap1 ap2"])
def test_a_plain_id_is_written_as_it_is(name):
    assert text_cell(name) == name


@pytest.mark.parametrize("writer", [FixWriter, FixLog])
def test_fixes_round_trip_and_start_with_the_promised_columns(tmp_path, writer):
    with writer(tmp_path / "fixes.csv") as table:
        table.write(FIX)
    assert list(read_fixes(tmp_path / "fixes.csv")) == [FIX]
    header, row = csv.reader((tmp_path / "fixes.csv").read_text().splitlines())
    assert header[:5] == ["time_s", "ue", "x_m", "y_m", "z_m"]
    assert (row[1], row[10][0]) == ("'=cmd()", "'")


def test_a_heights_variance_is_kept_and_an_earlier_releases_table_is_continued(saved, tmp_path):
    estimated = replace(FIX, z_variance_m2=0.25)
    earlier = saved((VERSION_1 / "fixes.csv").read_bytes())
    for path, wanted in ((tmp_path / "new.csv", estimated), (earlier, FIX)):
        with FixLog(path) as table:
            table.write(estimated)
        assert list(read_fixes(path))[-1] == wanted
    assert len(list(read_fixes(earlier))) == 3


def test_fixes_need_only_four_columns(saved):
    (fix,) = read_fixes(saved("time_s,ue,x_m,y_m\n1,ue0,2,3\n2,ue0,,\n"))
    assert (fix.x_m, fix.y_m, fix.velocity_m_per_s) == (2, 3, None)
    assert math.isnan(fix.covariance_m2[0][0])


def test_truth_is_on_disk_at_once_and_can_be_continued(tmp_path):
    path, rows = (
        tmp_path / "truth.csv",
        [TruthRow(0.1, 'a,"b', 1, 2, 3), TruthRow(1, "# c", 4, 5, 6)],
    )
    for count, row in enumerate(rows, 1):
        with TruthWriter(path, append=True) as writer:
            writer.write(row)
            assert read_truth(path) == rows[:count]
    assert "already exists" in refusal(TruthWriter, path)
    assert "holds truth" in refusal(FixWriter(path).__enter__)
    assert [found.name for found in tmp_path.iterdir()] == ["truth.csv"]


def test_ranges_are_gathered_from_any_order(saved, caplog):
    rows = "2,ue0,ap0,5 1,ue1,ap0,7 1.0,UE0,AP0,9 1,ue0,ap1,2 2,ue0,ap1, 1,ue0,ap2,NaN 1,ue0,ap9,3"
    rows += " 1,ue0,ap1,2 1,ue0,ap1,90 3,ue0,ap0,"
    table = saved("time_s,ue,ap,range_m\n" + rows.replace(" ", "\n"))
    assert [(*epoch[:2], epoch.ranges_m) for epoch in read_ranges(table, SITE)] == [
        (1, "ue0", {"ap0": 9, "ap1": 2}),
        (1, "ue1", {"ap0": 7}),
        (2, "ue0", {"ap0": 5}),
        (3, "ue0", {}),
    ]
    assert '1 of 10 rows are left out, as the site has no ap "ap9" on line 8' in caplog.text


def test_ranges_of_another_site_are_refused(saved):
    table = saved("time_s,ue,ap,range_m\n1,eu0,ap0,5\n")
    assert 'did you mean "ue0"' in refusal(list, read_ranges(table, SITE))


def test_a_log_round_trips_and_forgives_only_a_torn_last_line(tmp_path):
    path = tmp_path / "reports.jsonl"
    with ReportLog(path, SITE) as log:
        log.write(EPOCH)
        log.write(EPOCH[:1])
    text = path.read_text()
    assert is_log(path)
    assert list(read_log(path)) == [EPOCH, EPOCH[:1]]
    for end in range(2, 200, 9):
        path.write_text(text[:-end])
        assert list(read_log(path)) == [EPOCH]
    path.write_bytes(text.replace("\n", "\r\n\r\n").encode("utf-16"))
    assert list(read_log(path)) == [EPOCH, EPOCH[:1]]
    for old, new, words in (
        ('"frame":3', '"frame"', "line 3"),
        ('"snr_db":20.0', '"snr_db":1e9', "line 3"),
        ('"ap1"', '"ap0"', "an AP is in it twice"),
        ('"version":1', '"version":2', "upgrade rfloc"),
        ("rfloc-reports", "other", "not a report log"),
    ):
        path.write_text(text.replace(old, new, 1))
        assert words in refusal(list, read_log(path))


def report_log(path, force=False):
    return ReportLog(path, SITE, force)


LIVE_FILES = pytest.mark.parametrize(("writer", "record"), [(FixLog, FIX), (report_log, EPOCH)])


@LIVE_FILES
def test_a_live_file_torn_at_any_byte_is_continued(tmp_path, writer, record):
    path = tmp_path / "live"
    with writer(path) as live:
        live.write(record)
        live.write(record)
    whole = path.read_bytes()
    header, *first_write, _ = whole.splitlines(keepends=True)
    for end in range(len(whole) + 1):
        path.write_bytes(whole[:end] + b"\0" * (end > len(header)) * (end % 2))
        with writer(path) as live:
            live.write(record)
        kept = whole[: whole.rfind(b"\n", 0, end) + 1] or header
        assert path.read_bytes() == kept + b"".join(first_write)


@LIVE_FILES
def test_a_live_file_is_replaced_only_by_force_and_never_while_open(tmp_path, writer, record):
    path = tmp_path / "live"
    path.write_text(foreign := "time_s,ue,x_m,y_m,z_m\n" * 99)
    assert "--force" in refusal(writer, path)
    assert path.read_text() == foreign
    with writer(path, force=True) as live:
        live.write(record)
        for force in (False, True):
            assert "another process" in refusal(writer, path, force)
        assert "another process" in refusal(safe_output(path, force=True).__enter__)
    assert path.read_text().count("\n") == 2 + (writer is report_log)


def test_a_report_log_that_comes_through_a_pipe_is_told_apart():
    reader, writer = os.pipe()
    os.write(writer, b'{"format":"rfloc-reports","version":1}\n')
    os.close(writer)
    assert "as a plain file" in refusal(list, solve_epochs(SITE, f"/dev/fd/{reader}"))
    os.close(reader)


@pytest.mark.parametrize(
    "text",
    [
        "# timestamp tx ty tz qx qy qz qw\n1700000000.5 1 2 3 0 0 0 1",
        "%time,field.pose.position.x,field.pose.position.y,field.pose.position.z,"
        "field.pose.orientation.x\n1700000000500000000,1,2,3,0",
    ],
    ids=["TUM", "ROS"],
)
def test_robots_poses_serve_as_truth(tmp_path, text):
    (tmp_path / "truth.txt").write_text(text)
    assert read_truth(tmp_path / "truth.txt", corridor()) == [(1700000000.5, "ue0", 1, 2, 3)]
