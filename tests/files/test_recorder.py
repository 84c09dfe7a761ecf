"""What a live AP records: channels alone, and limits that delete nothing."""

import math
import shutil

import numpy as np
import pytest
from msgspec.structs import replace

import rfloc
from rfloc.files.recorder import ApRecorder, RecordingPlan
from rfloc.files.sigmf.reader import open_recording
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.replay import replay_epochs
from rfloc.site.load import load_site
from tests.files.common import ROOT, VERSION_1, refusal

SITE = load_site(VERSION_1 / "site.toml")
SAMPLES = ROOT / "tests" / "samples"


def captured(site, folder, ap):
    pipeline = ApPipeline(site, ap)
    for snapshot in open_recording(folder, site).snapshots(ap):
        pipeline.process(snapshot)
        yield snapshot, pipeline.received


def record(plan, captures, site=SITE, ap="ap0", force=False, hardware="", **options):
    with ApRecorder(plan, site, ap, force, hardware, **options) as recorder:
        for each in captures:
            recorder.write(each)


def stored(folder):
    return list(open_recording(folder, SITE).recorded("ap0"))


@pytest.fixture(scope="module")
def two():
    return list(captured(SITE, VERSION_1 / "recording", "ap0"))


def test_channels_alone_calibrate_and_replay_as_the_samples_do(tmp_path):
    truth = rfloc.simulate(SITE, tmp_path / "samples", "survey", 8)
    for ap in SITE.aps:
        plan = RecordingPlan(tmp_path / "channels", channels_only=ap.id != "ap3")
        record(plan, captured(SITE, tmp_path / "samples", ap.id), ap=ap.id)
    calibration = rfloc.calibrate(SITE, tmp_path / "channels", truth)
    samples, channels = (
        list(replay_epochs(SITE, open_recording(tmp_path / name, SITE), calibration, track=False))
        for name in ("samples", "channels")
    )
    assert channels == samples
    fixes = [fix for _, outcome in channels for fix in outcome.fixes]
    assert rfloc.evaluate(SITE, fixes, truth).median_m < 0.5


@pytest.mark.parametrize("name", ["ap-channels-1", "recording-integers-1"])
def test_the_kept_samples_replay(name):
    result = rfloc.evaluate(SITE, rfloc.replay(SITE, SAMPLES / name), VERSION_1 / "truth.csv")
    assert result.errors_m.max() < 0.3


def test_channels_torn_at_any_byte_are_read_and_continued(tmp_path, two):
    plan, path = RecordingPlan(tmp_path, channels_only=True), tmp_path / "ap0.channels.jsonl"
    record(plan, two)
    whole = path.read_bytes()
    for end in range(0, len(whole) - 1, 53):
        path.write_bytes(whole[:end])
        kept = max(whole.count(b"\n", 0, end) - 1, 0)
        if kept:
            assert [each.stamps for each in stored(path)] == [two[0][1].stamps]
        else:
            assert refusal(stored, path)
        record(plan, two[kept:])
        assert path.read_bytes() == whole
    assert np.array_equal(
        stored(path)[1].channels["ue0"].response, two[1][1].channels["ue0"].response
    )


def test_what_channels_cannot_do_or_do_not_fit_is_named(tmp_path, two):
    plan, path = RecordingPlan(tmp_path, channels_only=True), tmp_path / "ap0.channels.jsonl"
    record(plan, two)
    text, retuned = path.read_text(), replace(SITE, signal=replace(SITE.signal, carrier_hz=2.4e9))
    assert "differs in frequency_hz" in refusal(open_recording, tmp_path, retuned)
    assert "another set-up" in refusal(record, plan, two, retuned)
    assert "another set-up" in refusal(record, plan, two, hardware="a Pluto")
    assert "recorded with --channels-only" in refusal(record, RecordingPlan(tmp_path), two)
    assert "needs samples" in refusal(list, open_recording(tmp_path, SITE).snapshots("ap0"))
    assert "needs samples" in refusal(list, rfloc.replay(SITE, tmp_path, method="thesis-nls"))
    assert path.read_text() == text
    for old, new, words in (
        ('"version":1', '"version":2', "upgrade rfloc"),
        ("rfloc-ap", "other", "not a recording of channels"),
        ('"response":"', '"response":"AAAA', "line 2 is damaged"),
    ):
        path.write_text(text.replace(old, new, 1))
        assert words in refusal(stored, tmp_path)


@pytest.mark.parametrize("channels_only", [False, True])
def test_a_size_counts_earlier_runs_and_deletes_nothing(tmp_path, two, caplog, channels_only):
    def size():
        return sum(path.stat().st_size for path in tmp_path.iterdir())

    record(RecordingPlan(tmp_path, channels_only), two * 5)
    earlier = size()
    record(RecordingPlan(tmp_path, channels_only, size=2 * earlier), two * 20)
    assert 1.8 * earlier < size() <= 2 * earlier
    assert caplog.text.count("has reached --record-size") == 1
    count = len(stored(tmp_path))
    record(RecordingPlan(tmp_path, channels_only, size=1), two)
    assert len(stored(tmp_path)) == count >= 18


def test_a_time_limit_ends_the_recording_of_an_earlier_release(tmp_path, two, caplog):
    folder = shutil.copytree(VERSION_1 / "recording", tmp_path / "run")
    record(RecordingPlan(folder, until_s=3), two * 5, clock=iter(range(99)).__next__)
    assert len(stored(folder)) == 2 + 3
    assert np.array_equal(stored(folder)[-1].iq, two[0][0].iq)
    assert caplog.text.count("has reached --record-for") == 1


def test_limits_as_they_are_typed(tmp_path, monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: 100.0)
    plan = RecordingPlan.from_flags
    assert plan(tmp_path, False, "1,5 h", "2gib")[2:] == (5500, 2**31)
    assert plan(tmp_path, False, None, "50MB")[2:] == (math.inf, 5e7)
    for text in ("10", "5m", "0s", "-1h", "1.000s", ""):
        assert "one of the units s, min" in refusal(plan, tmp_path, False, text, None)
    assert "need --record" in refusal(plan, None, True, None, None)
