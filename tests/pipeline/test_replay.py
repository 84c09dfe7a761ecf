"""Replay, solve and inspect, on the stored samples of each format and on damaged copies."""

import json
import math
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from rfloc.analysis.evaluation import evaluate
from rfloc.analysis.inspection import ANGLES_DEG, inspect_recording
from rfloc.base.errors import RflocError
from rfloc.files.sigmf.reader import open_recording
from rfloc.files.sigmf.writer import SnapshotWriter
from rfloc.files.tables.positions import read_fixes, read_truth
from rfloc.pipeline import replay
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.simulation.recording import simulate
from rfloc.simulation.scenes import simulate_epochs
from rfloc.site.load import load_site
from tests.files.common import VERSION_1, noise, refusal, rfloc, write_sigmf

SITE_FILE = VERSION_1 / "site.toml"
SITE = load_site(SITE_FILE)
TRUTH = read_truth(VERSION_1 / "truth.csv")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(VERSION_1 / "recording", tmp_path / "run")


def worst_m(path):
    return evaluate(read_fixes(path), TRUTH).errors_m.max()


@pytest.mark.parametrize(
    ("command", "stored"),
    [("replay", "recording"), ("solve", "reports.jsonl"), ("solve", "ranges.csv")],
)
def test_version_1_of_each_format_still_gives_the_true_place(tmp_path, command, stored):
    printed = rfloc(command, SITE_FILE, VERSION_1 / stored, "-o", tmp_path / "fixes.csv")
    assert "2 fixes from 2 epochs" in printed
    assert worst_m(tmp_path / "fixes.csv") < 0.1


def test_version_1_of_the_fixes_is_still_read():
    assert worst_m(VERSION_1 / "fixes.csv") < 0.1
    assert next(read_fixes(VERSION_1 / "fixes.csv")).aps == ("ap0", "ap1", "ap2", "ap3")


def test_an_export_still_has_every_field_of_version_1(tmp_path):
    rfloc("waveform", SITE_FILE, "--tx", "ue0", "-o", tmp_path / "waveform.sigmf-meta")
    old, new = (
        json.loads((at / "waveform.sigmf-meta").read_text()) for at in (VERSION_1, tmp_path)
    )
    assert old["global"].items() <= new["global"].items()


def test_a_replay_equals_the_run_on_any_number_of_cores(tmp_path, monkeypatch):
    epochs = list(simulate_epochs(SITE, epochs=20))
    batches = []
    for ap in SITE.aps:
        pipeline = ApPipeline(SITE, ap.id)
        batches.append([pipeline.process(epoch.snapshots[ap.id]) for epoch in epochs])
        with SnapshotWriter(tmp_path, SITE, ap.id) as writer:
            for epoch in epochs:
                writer.write(epoch.snapshots[ap.id])
    cpu = CpuPipeline(SITE)
    direct = [(epoch, cpu.process(epoch)) for epoch in zip(*batches, strict=True)]
    assert all(outcome.fixes for _, outcome in direct)
    for cores in (1, 3):
        monkeypatch.setattr(replay, "usable_cores", lambda cores=cores: cores)
        assert list(replay.replay_epochs(SITE, open_recording(tmp_path, SITE))) == direct


def test_a_missing_ap_is_a_warning(run, caplog):
    (run / "ap3.sigmf-meta").unlink()
    rfloc("replay", SITE_FILE, run, "-o", "fixes.csv")
    assert "nothing of ap3" in caplog.text
    assert worst_m("fixes.csv") < 0.2


def test_the_end_says_why_there_are_no_fixes(run):
    for ap in ("ap0", "ap2", "ap3"):
        data = run / f"{ap}.sigmf-data"
        np.full(data.stat().st_size // 4, math.nan if ap == "ap0" else 0, "<f4").tofile(data)
    printed = rfloc("replay", SITE_FILE, run, "-o", "fixes.csv")
    for words in ("2 x ue0: no fix: ", "2 x ap0: its snapshot holds NaN", "4 x ap2, ap3: heard no"):
        assert words in printed
    assert list(read_fixes("fixes.csv")) == []


def test_a_recording_that_is_mirrored_throughout_ends_with_that_cause(tmp_path):
    simulate(SITE, tmp_path, epochs=2)
    for data in tmp_path.glob("*.sigmf-data"):
        np.fromfile(data, "<c8").conj().tofile(data)
    with pytest.raises(RflocError, match="no pilot found by any AP: its spectrum is mirrored"):
        list(replay.replay_epochs(SITE, open_recording(tmp_path, SITE)))


def test_noise_is_no_pilot_and_leaves_the_earlier_output(tmp_path):
    write_sigmf(tmp_path / "other", noise(1, 5000), sample_rate=SITE.signal.sample_rate_hz)
    (tmp_path / "fixes.csv").write_text("earlier")
    line = [sys.executable, "-X", "importtime", "-m", "rfloc", "replay", SITE_FILE, "."]
    line += ["-o", "fixes.csv"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "no pilot found" in done.stderr.splitlines()[-1]
    assert (tmp_path / "fixes.csv").read_text() == "earlier"
    imported = {line.rpartition(" ")[2] for line in done.stderr.splitlines()}
    assert imported & {"numpy", "sigmf", "jsonschema", "matplotlib"} == {"numpy"}


def test_our_pilot_from_an_unknown_ap_gives_no_position(run):
    for suffix in (".sigmf-meta", ".sigmf-data"):
        (run / f"ap0{suffix}").rename(f"capture{suffix}")
    assert "named for one of" in refusal(rfloc, "replay", SITE_FILE, "capture.sigmf-meta")


def test_raw_files_replay(run, caplog):
    for data in run.glob("*.sigmf-data"):
        np.fromfile(data, "<f4", data.stat().st_size // 8).astype(">f8").tofile(f"{data.stem}.dat")
    rfloc("replay", SITE_FILE, ".", "--raw", "cf64_be", "-o", "fixes.csv")
    (fix,) = read_fixes("fixes.csv")
    assert math.dist((fix.x_m, fix.y_m), TRUTH[0][2:4]) < 0.1
    assert "as a cycle began" in caplog.text
    assert "also an input" in refusal(
        rfloc, "replay", SITE_FILE, ".", "--raw", "cf64_be", "-o", "ap1.dat"
    )


def test_inspection_shows_the_true_angle_and_the_power():
    recording = open_recording(VERSION_1 / "recording", SITE)
    inspection = inspect_recording(SITE, recording, "ap0", 1)
    (channel,) = inspection.channels
    angle, delay = np.unravel_index(channel.map_db.argmax(), channel.map_db.shape)
    ap, way_m = SITE.aps[0], np.subtract(TRUTH[1][2:], SITE.aps[0].position_m)
    true_deg = math.degrees(math.asin(way_m @ ap.axis() / np.linalg.norm(way_m)))
    assert (ANGLES_DEG[angle], channel.excess_m[delay]) == pytest.approx((true_deg, 0), abs=1)
    power = np.mean(np.abs(list(recording.snapshots("ap0"))[1].iq) ** 2)
    assert (10 ** (inspection.spectrum_dbfs / 10)).sum() / 2 == pytest.approx(power, rel=0.3)
    assert "no snapshot 2" in refusal(inspect_recording, SITE, recording, "ap0", 2)


def test_inspect_plots_with_and_without_a_pilot(run):
    assert "ue0: SNR" in rfloc("inspect", SITE_FILE, run)
    tall = Image.open("inspect.png").height
    noise(1, 1280).tofile(run / "ap1.sigmf-data")
    assert "no pilot found" in rfloc("inspect", SITE_FILE, run, "--ap", "ap1")
    assert Image.open("inspect.png").height == tall // 2
