"""What commands write, and what they leave alone."""

import shutil
import subprocess
import sys

import pytest
from matplotlib.figure import Figure

from rfloc.analysis.figures import save_figure
from tests.files.common import VERSION_1, refusal, rfloc


@pytest.mark.parametrize(
    "command",
    [
        ("plan",),
        ("inspect", VERSION_1 / "recording"),
        ("evaluate", VERSION_1 / "fixes.csv", "--truth", VERSION_1 / "truth.csv"),
        ("solve", VERSION_1 / "ranges.csv"),
    ],
    ids=lambda command: command[0],
)
def test_no_output_replaces_the_floor_plan(tmp_path, command):
    site, floor = tmp_path / "site.toml", tmp_path / "floor.png"
    text = (VERSION_1 / "site.toml").read_text()
    site.write_text(text.replace("[area]", '[area]\nimage = "floor.png"'))
    Figure().savefig(floor)
    before = floor.read_bytes()
    assert "also an input" in refusal(rfloc, command[0], site, *command[1:], "-o", floor)
    assert floor.read_bytes() == before


def test_without_a_name_fixes_go_to_standard_output(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    shutil.copy(VERSION_1 / "fixes.csv", tmp_path)
    rfloc("solve", VERSION_1 / "site.toml", VERSION_1 / "ranges.csv")
    header, first, *_ = capfd.readouterr().out.splitlines()
    assert header.startswith("time_s,ue,x_m,y_m")
    assert first.split(",")[1] == "ue0"
    assert (tmp_path / "fixes.csv").read_bytes() == (VERSION_1 / "fixes.csv").read_bytes()


def test_ids_that_the_font_lacks_get_one_plain_warning(tmp_path, caplog, recwarn):
    figure = Figure()
    figure.suptitle("\U000f0000\U000f0001")  # for private use, so in no font
    save_figure(figure, tmp_path / "plot.png")
    (line,) = caplog.messages
    assert "set font.family" in line
    assert not recwarn


def test_bare_samples_can_be_calibrated_from(tmp_path):
    site = tmp_path / "site.toml"
    site.write_text((VERSION_1 / "site.toml").read_text())
    rfloc("simulate", site, "-o", tmp_path / "run", "--epochs", 1)
    (tmp_path / "bare").mkdir()
    for data in (tmp_path / "run").glob("*.sigmf-data"):
        shutil.copy(data, tmp_path / "bare" / f"{data.stem}.dat")
    flags = "--cabled", 1, "--raw", "cf32", "-o", tmp_path / "c.json"
    assert "4 APs, by cable" in rfloc("calibrate", site, tmp_path / "bare", *flags)


def test_the_table_is_whole_when_standard_error_shares_its_file(tmp_path):
    files = VERSION_1 / "site.toml", VERSION_1 / "ranges.csv"
    rfloc("solve", *files, "-o", tmp_path / "alone.csv")
    with (tmp_path / "both.txt").open("wb") as both:
        command = [sys.executable, "-m", "rfloc", "solve", *files]
        subprocess.run(command, stdout=both, stderr=both, check=True)
    *table, summary = (tmp_path / "both.txt").read_text().splitlines()
    assert table == (tmp_path / "alone.csv").read_text().splitlines()
    assert summary.startswith(f"{len(table) - 1} fixes")
