"""Walks, scenes, and `rfloc simulate`."""

import subprocess
import sys

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.spatial.distance import cdist, pdist

from rfloc.base.errors import RflocError
from rfloc.files.sigmf.reader import open_recording
from rfloc.files.tables.positions import read_truth
from rfloc.simulation.recording import simulate
from rfloc.simulation.scenes import simulate_epochs, survey_points
from rfloc.simulation.world import World
from rfloc.site.schema import Area
from rfloc.waveform.burst import modulate, symbol_values
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.pilots import pilot_of
from tests.simulation.bench import NOW_NS, bench_site


def route_m(site, ue="ue0", steps=1200):
    world = World(site)
    return np.array([world.position_m(ue, NOW_NS + step * 10**8) for step in range(steps)])


def test_a_walk_is_smooth_and_at_walking_speed():
    # Long enough to pass the place where the route closes.
    velocities = np.diff(route_m(bench_site(), steps=3500), axis=0) * 10
    speeds = np.linalg.norm(velocities, axis=1)
    assert np.median(speeds) == pytest.approx(1.2)
    assert speeds.max() < 1.2001
    assert np.linalg.norm(np.diff(velocities, axis=0) * 10, axis=1).max() < 2  # m/s^2


def test_a_route_follows_from_the_seed_and_the_id_alone():
    site = bench_site()
    route = route_m(site, steps=100)
    np.testing.assert_array_equal(route, route_m(replace(site, ues=site.ues[:1]), steps=100))
    for other in (route_m(site, "ue1", 100), route_m(bench_site(seed=1), steps=100)):
        assert np.linalg.norm(other - route, axis=1).mean() > 1
    assert not np.ptp(route_m(bench_site(walk_m_per_s=0.0), steps=10), axis=0).any()


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(-5e6, 5e6), st.floats(0.01, 1e4), st.floats(0.01, 1e4), st.integers(0, 2**63))
def test_a_walk_stays_inside_any_area(corner_m, length_m, width_m, time_ns):
    area = Area((corner_m, corner_m + length_m * 0.99), (0.0, width_m))
    x_m, y_m, z_m = World(replace(bench_site(), area=area)).position_m("ue0", time_ns)
    assert (area.x_m[0] < x_m < area.x_m[1], 0 < y_m < width_m, z_m) == (True, True, 1.5)


@pytest.mark.parametrize("seed", range(5))
def test_survey_points_cover_the_floor(seed):
    points_m = survey_points(bench_site(seed=seed), 20)
    floor_m = np.mgrid[0:30:31j, 0:10:11j].reshape(2, -1).T
    assert points_m.shape == (20, 2)
    assert pdist(points_m).min() > 2  # a perfect grid has 3.9 m
    assert cdist(floor_m, points_m).min(axis=1).max() < 5


def is_heard(site, tx_id, snapshot):
    """Whether a plain correlation finds a transmitter's two pilot symbols."""
    numerology = Numerology(site.signal)
    burst = modulate(symbol_values(pilot_of(tx_id, numerology), 0, numerology), numerology)
    pilot, row = burst[:544], snapshot.iq[0]
    energy = np.convolve(np.abs(row) ** 2, np.ones(544), "valid") * np.sum(np.abs(pilot) ** 2)
    return (np.abs(np.correlate(row, pilot)) ** 2 / energy).max() > 0.5


def test_a_survey_has_one_ue_and_its_own_power_up():
    site = bench_site(noise_dbm_per_hz=-167.0)
    site = replace(site, signal=replace(site.signal, capacity=3))
    survey, run = (next(simulate_epochs(site, scene)) for scene in ("survey", "random"))
    for epoch, on in ((survey, ["ue0"]), (run, ["ue0", "ue1"])):
        assert list(epoch.truth_m) == on
        found = [tx.id for tx in site.transmitters if is_heard(site, tx.id, epoch.snapshots["ap0"])]
        assert found == [*on, "beacon0"]
    assert survey.snapshots["ap0"].opened_ns != run.snapshots["ap0"].opened_ns


@pytest.mark.parametrize(("scene", "jumps"), [("walk", False), ("random", True)])
def test_the_files_hold_what_was_simulated(tmp_path, scene, jumps):
    site = bench_site("aps", hardware="usrp", noise_dbm_per_hz=None)
    rows = read_truth(simulate(site, tmp_path / "run", scene, 3))
    epochs = list(simulate_epochs(site, scene, 3))
    expected = [(e.time_ns / 1e9, *at_m) for e in epochs for at_m in e.truth_m.values()]
    np.testing.assert_allclose([(row.time_s, *row[2:]) for row in rows], expected, 0, 1e-4)
    assert (np.hypot(rows[2].x_m - rows[0].x_m, rows[2].y_m - rows[0].y_m) > 0.13) == jumps
    recording = open_recording(tmp_path / "run", site)
    assert recording.simulated
    for epoch, read in zip(epochs, recording.snapshots("ap0"), strict=True):
        np.testing.assert_array_equal(read.iq, epoch.snapshots["ap0"].iq)
        assert read.counter == epoch.snapshots["ap0"].counter
    sigmf.fromfile(tmp_path / "run" / "ap1.sigmf-meta").validate()


@pytest.mark.parametrize("name", ["truth.csv", "ap1.sigmf-data"])
def test_nothing_is_overwritten_unasked(tmp_path, name):
    (tmp_path / name).write_text("measured")
    with pytest.raises(RflocError, match="already exists"):
        simulate(bench_site(), tmp_path, epochs=1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["measured"]
    assert len(read_truth(simulate(bench_site(), tmp_path, epochs=1, force=True))) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"epochs": 0}, "1 or more"),
        ({"epochs": 10**12}, "GB are free"),
        ({"scene": "survey", "epochs": 1001}, "1000 points at most"),
        ({"scene": "wak"}, 'did you mean "walk"'),
        ({"site": replace(bench_site(), ues=())}, "no UE to simulate"),
        ({"site": bench_site(channel="imported", paths_file="none.npz")}, "none.npz"),
        ({"folder": f"{__file__}/run"}, "is a file"),
    ],
)
def test_bad_input_loses_nothing_even_if_forced(tmp_path, changes, message):
    (tmp_path / "truth.csv").write_text("measured")
    with pytest.raises(RflocError, match=message):
        simulate(**{"site": bench_site(), "folder": tmp_path, "force": True} | changes)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["measured"]


def test_the_command(tmp_path):
    (tmp_path / "site.toml").write_text(
        "area = { x_m = [0, 8], y_m = [0, 4] }\n"
        'ap = [{ id = "a", position_m = [0, 0, 3] }]\n'
        'ue = [{ id = "u" }]\n'
    )
    command = [sys.executable, "-m", "rfloc", "simulate", "site.toml", "-o", "s", "--scene=survey"]
    first, again = (subprocess.run(command, cwd=tmp_path, capture_output=True) for _ in range(2))
    assert first.returncode == 0, first.stderr
    assert len(read_truth(tmp_path / "s" / "truth.csv")) == 20
    assert again.returncode == 1
    assert b"--force" in again.stderr
    assert b"Traceback" not in again.stderr
