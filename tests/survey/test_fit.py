"""Calibration from recordings, as `rfloc calibrate` does it."""

import dataclasses
import tomllib

import numpy as np
import pytest
from msgspec.structs import replace

from bench.accuracy import CASES, site_of
from rfloc.base.errors import RflocError
from rfloc.files.calibration import load_calibration
from rfloc.files.sigmf.reader import open_recording
from rfloc.files.sigmf.writer import SnapshotWriter
from rfloc.files.tables.positions import TruthRow
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.records.snapshot import Snapshot
from rfloc.simulation.scenes import survey_points
from rfloc.simulation.world import World
from rfloc.site.simulation import Simulation
from rfloc.survey import validation
from rfloc.survey.calibrate import calibrate_cabled, calibrate_survey
from rfloc.survey.fit import fit_survey
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import snapshot_samples
from tests.inference.rooms import error_m
from tests.installation import Installation, calibration_of, survey_of
from tests.ranging.signals import noise
from tests.sites import corridor

SITE = corridor("pluto")


def record(folder, site, epochs):
    """Write snapshots, given by epoch and then by AP."""
    for ap in site.aps:
        with SnapshotWriter(folder, site, ap.id) as writer:
            for snapshots in epochs:
                writer.write(snapshots[ap.id])
    return open_recording(folder, site)


def survey(folder, site, meddle=lambda world, point: None):
    world, rows, epochs = World(site, power_up=1), [], []
    for tx in site.transmitters:
        world.transmit(tx.id, transmit_cycle(site, tx.id))
    for point, (x_m, y_m) in enumerate(survey_points(site, 20).tolist()):
        meddle(world, point)
        world.place("ue0", (x_m, y_m, 1.5))
        rows.append(TruthRow(1000.0 + 5 * point, "ue0", x_m, y_m, 1.5))
        at_ns, samples = int(rows[-1].time_s) * 10**9, snapshot_samples(site)
        epochs.append({ap.id: world.capture(ap.id, samples, at_ns) for ap in site.aps})
    return record(folder, site, epochs), rows


def p90(errors_m):
    return np.percentile(errors_m, 90, method="nearest")


@pytest.fixture
def _two_folds(monkeypatch):
    """For tests that do not look at the points held out, which take most of the time."""
    monkeypatch.setattr(validation, "FOLDS", 2)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return survey(tmp_path_factory.mktemp("survey"), SITE)


def test_the_error_on_points_held_out_bounds_the_error_elsewhere(clean):
    result = calibrate_survey(SITE, *clean, since=calibration_of(SITE))
    elsewhere_m = np.median(Installation(SITE, result.calibration).errors_m(40))
    assert elsewhere_m < np.median(result.held_out_m) < 3 * elsewhere_m  # points lie near walls
    assert result.warnings == ()


def test_a_mistyped_point_is_named_and_left_out(clean):
    recording, rows = clean
    wrong = rows[15]._replace(x_m=round(rows[15].x_m / 10, 2))
    result = calibrate_survey(SITE, recording, [*rows[:15], wrong, *rows[16:]])
    (warning,) = result.warnings
    assert f"[{wrong.x_m}," in warning
    assert len(result.held_out_m) == 19
    assert p90(result.held_out_m) < 1.0


def test_rows_that_match_no_epoch_or_too_few_are_refused_with_the_cause(clean):
    recording, rows = clean
    with pytest.raises(RflocError, match=r"20 of the survey's 20 rows.*1000\.0 to 1095\.0"):
        calibrate_survey(SITE, recording, [row._replace(time_s=row.time_s + 3600) for row in rows])
    with pytest.raises(RflocError, match="3 places are usable"):
        calibrate_survey(SITE, recording, rows[:3])


@pytest.mark.usefixtures("_two_folds")
def test_it_stands_blocked_points_a_surveyor_in_the_beacons_way_and_a_restart(tmp_path):
    def meddle(world, point):
        for index, ap in enumerate(SITE.aps):
            world.block(ap.id, "ue0", 20 * ((point + index) % 4 == 0))
            world.block(ap.id, "beacon0", 20 * (point == index))
            if point == 12:
                world.power_cycle(ap.id)

    result = calibrate_survey(SITE, *survey(tmp_path, SITE, meddle))
    assert p90(Installation(SITE, result.calibration).errors_m(30)) < 1.0


@pytest.mark.parametrize(("profile", "off_m"), [("pluto", 2.0), ("usrp", 0.7)])
@pytest.mark.usefixtures("_two_folds")
def test_an_ap_that_hangs_elsewhere_is_pointed_at(tmp_path, profile, off_m):
    site = corridor(profile, antennas=2)
    moved = survey(tmp_path, site, lambda world, _: world.move_ap("ap2", (20 + off_m, 0.0, 3.0)))
    (warning,) = calibrate_survey(site, *moved).warnings
    assert warning.startswith('ap "ap2" seems to hang near x = ')
    assert float(warning.split("x = ")[1].split(",")[0]) == pytest.approx(20 + off_m, abs=off_m / 2)


@pytest.mark.usefixtures("_two_folds")
def test_a_moved_ap_is_mended_named_as_changed_and_its_line_can_be_pasted(tmp_path):
    def move(world, _=None):
        world.move_ap("ap2", (21.5, 0.0, 3.0))

    def errors_m(site, calibration):
        run = Installation(SITE)
        move(run.world)
        run.aps = {ap.id: ApPipeline(site, ap.id, calibration) for ap in site.aps}
        run.cpu = CpuPipeline(site, track=False)
        return run.errors_m(20)

    result = calibrate_survey(SITE, *survey(tmp_path, SITE, move), since=calibration_of(SITE))
    mended, changed = result.warnings
    assert changed.startswith('since the last calibration, ap "ap2" is placed 1.')
    assert changed.endswith("and hears the beacons otherwise")
    place_m = tuple(tomllib.loads(mended.split("write ")[1])["position_m"])
    assert place_m == pytest.approx((21.5, 0, 3), abs=0.4)
    aps = (replace(ap, position_m=place_m) if ap.id == "ap2" else ap for ap in SITE.aps)
    as_stated_m = errors_m(SITE, result.calibration)
    assert np.median(as_stated_m) < 0.2
    pasted_m = errors_m(replace(SITE, aps=tuple(aps)), result.calibration)
    assert pasted_m == pytest.approx(as_stated_m, abs=0.01)


def test_strong_echoes_in_a_building_in_use_do_not_pass_for_a_large_turn():
    """In this building, the strongest taps of ap5 fit a turn of 60 degrees far better."""
    site = site_of(CASES["pluto"], 1)
    assert validation.large_turns_deg(site, fit_survey(site, survey_of(site))) == {}


def test_mounting_angles_are_found():
    site = corridor("b210", antennas=4, simulation=Simulation(channel="free-space", mounting_deg=0))
    askew = replace(site, aps=tuple(replace(ap, facing_deg=ap.facing_deg + 5) for ap in site.aps))
    turns_deg = [own.turn_deg for own in calibration_of(askew, truly=site).aps.values()]
    assert turns_deg == pytest.approx([-5] * 8, abs=1.5)


@pytest.mark.parametrize(
    "array",
    [{"spacing_m": 0.1}, {"elements_m": (-0.21, -0.12, 0.02, 0.3)}],
    ids=["wide", "uneven"],
)
def test_stripes_with_unequal_cables_and_ambiguous_angles(array):
    site = corridor("b210", antennas=4, simulation=Simulation(antenna_delay_s=30e-9))
    site = replace(site, aps=tuple(replace(ap, **array) for ap in site.aps))
    run, ranges_only = Installation(site, calibration_of(site)), CpuPipeline(site, track=False)
    errors_m, by_ranges_m = [], []
    for _ in range(100):  # the 90th percentile of fewer doubles with the processor's rounding
        errors_m += list(run.errors_m(1))
        fixes = ranges_only.process([without_angles(batch) for batch in run.batches]).fixes
        by_ranges_m.append(error_m(fixes[0] if fixes else None, run.truth()))
    assert p90(errors_m) < 0.8
    assert np.median(errors_m) < 0.6 * np.median(by_ranges_m)


def without_angles(batch):
    reports = [
        replace(report, paths=tuple(replace(path, cosine=None) for path in report.paths))
        for report in batch.reports
    ]
    return replace(batch, reports=tuple(reports))


def test_a_splitter_gives_each_ports_gain_phase_and_delay(tmp_path):
    site, rng = corridor(mode="shared", antennas=3), np.random.default_rng(0)
    site = replace(site, aps=site.aps[:2])
    gains, delays_s = np.array([1, 0.5j, -2]), np.array([-4e-9, 1e-9, 3e-9])
    sent = np.fft.fft(np.roll(transmit_cycle(site, "ue0"), 100)[: snapshot_samples(site)])
    frequencies_hz = np.fft.fftfreq(sent.size, 1 / 30.72e6)

    def cabled(ap_delay_s, epoch):
        late_s = delays_s + ap_delay_s + 6 / 299_792_458
        iq = np.fft.ifft(sent * np.exp(-2j * np.pi * np.outer(late_s, frequencies_hz)))
        iq = 0.2 * gains[:, None] * iq + noise(rng, iq.shape, 1e-6)
        return Snapshot(
            iq.astype(np.complex64), epoch * 10**8, transmit_cycle(site, "ue0").size - 100
        )

    epochs = [{"ap0": cabled(20e-9, n), "ap1": cabled(75e-9, n)} for n in range(3)]
    aps = calibrate_cabled(site, record(tmp_path, site, epochs), 6.0).calibration.aps
    assert [own.delay_s for own in aps.values()] == pytest.approx([20e-9, 75e-9], abs=1e-10)
    assert aps["ap0"].antenna_delays_s == pytest.approx(delays_s, abs=1e-10)
    assert aps["ap0"].gains_db == pytest.approx([0, -6.02, 6.02], abs=0.05)
    assert np.exp(1j * np.radians(aps["ap0"].phases_deg)) == pytest.approx([1, 1j, -1], abs=0.01)


def test_a_cabled_calibration_is_held_by_the_beacon_heard_after_it(tmp_path):
    """Far off on an array's broadside, a UE in free space feeds its ports as a splitter does."""
    site = corridor(simulation=Simulation(channel="free-space", coupling=0, mounting_deg=0))
    world, samples, epochs = World(site, power_up=1), snapshot_samples(site), [{} for _ in range(6)]
    for ap in site.aps:
        x_m, y_m, z_m = ap.position_m
        world.place("ue0", (x_m, 10 - y_m, z_m))
        for number, epoch in enumerate(epochs):
            on, off = ("ue0", "beacon0") if number < 3 else ("beacon0", "ue0")
            world.transmit(on, transmit_cycle(site, on))
            world.silence(off)
            epoch[ap.id] = world.capture(ap.id, samples, (10 + number) * 10**8)
    result = calibrate_cabled(site, record(tmp_path, site, epochs), 0.0)
    assert p90(Installation(site, result.calibration).errors_m(10)) < 0.1


@pytest.mark.usefixtures("_two_folds")
def test_a_table_with_x_and_y_swapped_is_refused(clean):
    recording, rows = clean
    with pytest.raises(RflocError, match="x and y are not swapped"):
        calibrate_survey(SITE, recording, [row._replace(x_m=row.y_m, y_m=row.x_m) for row in rows])


def test_points_at_one_end_of_the_area_are_warned_of(clean):
    recording, rows = clean
    assert "the points span only" in calibrate_survey(SITE, recording, rows[:7]).warnings[0]


def test_a_dead_antenna_spoils_neither_the_calibration_nor_the_fixes(tmp_path):
    site = corridor("b210", antennas=4)
    recording, rows = survey(tmp_path / "live", site)
    alive = np.complex64([[1], [1], [0], [1]])
    epochs = [
        {
            ap: dataclasses.replace(each, iq=each.iq * alive) if ap == "ap1" else each
            for ap, each in zip(recording.aps, epoch, strict=True)
        }
        for epoch in zip(*map(recording.snapshots, recording.aps), strict=True)
    ]
    result = calibrate_survey(site, record(tmp_path / "dead", site, epochs), rows)
    result.calibration.save(tmp_path / "c.json")
    assert load_calibration(tmp_path / "c.json", site).aps["ap1"].gains_db[2] < -30
    assert p90(result.held_out_m) < 1.0


@pytest.mark.parametrize(
    ("stated_deg", "remedy"), [(0, "compass"), (140, "compass"), (270, "from the other end")]
)
@pytest.mark.usefixtures("_two_folds")
def test_an_ap_that_faces_another_way_is_pointed_at(clean, stated_deg, remedy):
    recording, rows = clean
    aps = [replace(ap, facing_deg=stated_deg) if ap.id == "ap1" else ap for ap in SITE.aps]
    result = calibrate_survey(replace(SITE, aps=tuple(aps)), recording, rows)
    (warning,) = (warning for warning in result.warnings if "seems to face" in warning)
    assert warning.startswith('ap "ap1" seems to face about ')
    assert int(warning.split()[6]) == pytest.approx(90, abs=15)
    assert remedy in warning
    assert (stated_deg + result.calibration.aps["ap1"].turn_deg) % 360 == pytest.approx(90, abs=10)
