"""`rfloc play`, as a process."""

import math
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from bench.cluster import PATIENCE_S, wait_until, write_site
from rfloc.base.errors import RflocError
from rfloc.cli.play import play
from rfloc.dashboard.playback import statuses
from rfloc.files.log import ReportLog
from rfloc.files.tables.positions import read_truth
from rfloc.records.fix import Outcome
from rfloc.simulation.recording import simulate
from tests.dashboard.scenes import get_json
from tests.sites import corridor

SITE = corridor(mode="shared")


@contextmanager
def playing(folder, name, epochs):
    """The player's address, once it has worked out so many epochs."""
    site_file = write_site(SITE, folder / "site.toml")
    command = [sys.executable, "-m", "rfloc", "play", site_file, folder / name]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as player:
        try:
            url = next(line.split()[2] for line in player.stderr if line.startswith("page at"))
            wait_until(lambda: get_json(url, "/v1/status")["epochs"] == epochs, "the replay")
            yield url
            player.send_signal(signal.SIGINT)
            assert player.wait(PATIENCE_S) == 0
        finally:
            player.kill()


def test_a_recording_can_be_looked_at_at_any_moment(tmp_path):
    truth = read_truth(simulate(SITE, tmp_path / "walk", epochs=6))
    with playing(tmp_path, "walk", 6) as url:
        site = get_json(url, "/v1/site")
        status = get_json(url, f"/v1/status?at={truth[2].time_s + 0.05}")
    assert site["playback"]["span_s"] == pytest.approx([truth[0].time_s, truth[5].time_s], abs=0.02)
    assert len(site["simulated"]) == len(SITE.nodes)
    assert status["epochs"] == 3
    assert all(len(ap["profile_db"]) == site["profile"]["steps"] for ap in status["aps"])
    fix = status["ues"][0]["fix"]
    assert math.dist((fix["x_m"], fix["y_m"]), truth[2][2:4]) < 1.5


def test_ranges_are_neither_called_simulated_nor_make_the_aps_look_down(tmp_path):
    rows = [f"7,ue0,{ap.id},{math.dist(ap.position_m, (12, 4, 1.5))}" for ap in SITE.aps]
    (tmp_path / "ranges.csv").write_text("\n".join(["time_s,ue,ap,range_m", *rows]))
    with playing(tmp_path, "ranges.csv", 1) as url:
        assert get_json(url, "/v1/site")["simulated"] == []
        assert get_json(url, "/v1/status")["aps"] == []
        assert get_json(url, "/v1/status")["troubles"] == []
        assert [12, 4] in get_json(url, "/v1/coverage?at=7")["tiles"]
        assert get_json(url, "/v1/coverage?at=6")["tiles"] == []
        assert get_json(url, "/v1/fixes")["fixes"][0]["x_m"] == pytest.approx(12, abs=0.05)


def test_epochs_that_go_back_in_time_are_left_out_with_a_warning(caplog):
    epochs = [((), Outcome(time_s)) for time_s in (1.0, 3.0, 2.0, 4.0)]
    assert [status.time_s for status in statuses(SITE, epochs)] == [1, 3, 4]
    assert "1 epochs go back in time" in caplog.text


def test_an_empty_log_is_refused(tmp_path):
    ReportLog(tmp_path / "reports.jsonl", SITE).close()
    with pytest.raises(RflocError, match="holds no epoch"):
        play(write_site(SITE, tmp_path / "site.toml"), tmp_path / "reports.jsonl")
