"""`rfloc survey` as a whole, rehearsed on simulated radios."""

import io
import time

import pytest
from msgspec.structs import replace

from bench.cluster import free_network, write_site
from rfloc.analysis.evaluation import evaluate
from rfloc.base.errors import RflocError
from rfloc.cli.survey import survey
from rfloc.files.sigmf.reader import open_recording
from rfloc.files.tables.positions import read_truth
from rfloc.pipeline.replay import replay_epochs
from rfloc.radio.protocol import CaptureLostError, RadioError
from rfloc.radio.simulated import SimulatedRadio
from rfloc.site.radio import RadioSettings
from rfloc.survey import recorder
from rfloc.survey.rehearsal import rehearsal
from tests.sites import corridor


@pytest.fixture
def run(tmp_path, monkeypatch):
    def sitting(site, typed, **flags):
        (tmp_path / "points.csv").write_text("x_m,y_m\n4,3\n16,7\n27,2\n")
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        site_file = write_site(site, tmp_path / "site.toml")
        survey(site_file, tmp_path / "survey", tmp_path / "points.csv", **flags)
        return read_truth(tmp_path / "survey" / "survey.csv")

    return sitting


def test_the_recording_of_two_sittings_has_the_ue_where_the_table_says(run, tmp_path, capsys):
    site = corridor(mode="shared", network=free_network())  # so that it locates uncalibrated
    run(site, "\nr\n6 4\nq\n")
    rows = run(site, "\n\n\n")
    assert [(row.x_m, row.y_m) for row in rows] == [(6, 4), (16, 7), (27, 2)]
    said = capsys.readouterr().out
    assert "rehearsal" in said
    assert "ue0 heard by 8 of 8 APs" in said
    assert "rfloc calibrate" in said
    epochs = replay_epochs(site, open_recording(tmp_path / "survey", site), track=False)
    evaluation = evaluate([fix for _, outcome in epochs for fix in outcome.fixes], rows)
    assert evaluation.errors_m.max() < 1.5
    assert evaluation.unmatched == 1  # the point that was redone


def test_notes_only_opens_no_radio(run, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "open_radio", lambda *_: pytest.fail("a radio was opened"))
    monkeypatch.setattr(recorder, "HOLD_S", 0.0)
    site = corridor()
    far = replace(site.aps[0], radio=RadioSettings(driver="pluto", address="ip:ap0.invalid"))
    before_s = time.time()
    (row,) = run(replace(site, aps=(far, *site.aps[1:])), "\nq\n", notes_only=True)
    assert before_s < row.time_s < time.time()
    assert [path.name for path in (tmp_path / "survey").iterdir()] == ["survey.csv"]


def test_another_recording_is_not_added_to(run, tmp_path):
    (tmp_path / "survey").mkdir()
    (tmp_path / "survey" / "ap0.sigmf-data").write_bytes(b"mine")
    with pytest.raises(RflocError, match="choose another folder"):
        run(corridor(), "\n")
    assert [path.read_bytes() for path in (tmp_path / "survey").iterdir()] == [b"mine"]


def test_a_lost_capture_is_retried_and_an_unplugged_radio_reopened(tmp_path, monkeypatch):
    faults = {"ap0": [CaptureLostError("ap0: late")], "ap1": [RadioError("ap1: unplugged")]}

    class Flaky(SimulatedRadio):
        def capture(self, samples, at_ns):
            if faults.get(self._id):
                raise faults[self._id].pop()
            return super().capture(samples, at_ns)

    monkeypatch.setattr(recorder, "open_radio", Flaky)
    site = corridor(network=free_network())
    site = replace(site, aps=site.aps[:3])
    with recorder.Recorder(site, tmp_path, "ue0") as taker, rehearsal(site, site.ues[0]) as carry:
        carry((10.0, 5.0, 1.5))
        first, second = taker.take(), taker.take()
    assert first.hearing("ue0") == first.hearing("beacon0") == ["ap0", "ap2"]
    assert "ap1: unplugged" in first.troubles
    assert sorted(second.hearing("ue0")) == ["ap0", "ap1", "ap2"]


def test_an_unreachable_radio_points_to_notes_only(run, monkeypatch):
    def unreachable(site, ap_id):
        raise RadioError(f"{ap_id}: no answer")

    monkeypatch.setattr(recorder, "open_radio", unreachable)
    with pytest.raises(RflocError, match=r"ap0: no answer.*--live"):
        run(corridor(), "\n")
