"""From `rfloc survey` to calibrated fixes, with the APs behind the real drivers."""

import math
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from msgspec.structs import replace

import rfloc
from bench.cluster import write_site
from hil.rig import AHEAD_NS, UE_M, room
from rfloc.cli.survey import survey
from rfloc.radio.protocol import CaptureLostError
from rfloc.site.schema import Area

POINTS_M = [(x_m, y_m, 1.5) for x_m in (11, 13.5, 16.5, 19) for y_m in (2, 5.5, 8)]


@pytest.mark.parametrize(("profile", "model"), [("pluto", "two-channel"), ("b210", "b210")])
def test_a_survey_takes_out_what_echoes_do_to_the_beacon(
    rig, tmp_path, monkeypatch, profile, model
):
    site = replace(room(profile), area=Area((10.0, 20.0), (0.0, 10.0)))
    rig = rig(site, **{ap.id: model for ap in site.aps})
    for tx in site.transmitters:
        rig.pretend(tx.id)
    for ap in site.aps[:2]:
        rig.air.world.disturb(ap.id, "beacon0", 2.0)
    places_m = iter(POINTS_M)

    def carry_and_press_enter(prompt):
        if prompt.startswith("Point"):
            rig.air.world.place("ue0", next(places_m))
        return ""

    monkeypatch.setattr("builtins.input", carry_and_press_enter)
    points, folder = tmp_path / "points.csv", tmp_path / "survey"
    points.write_text("x_m,y_m\n" + "".join(f"{x_m},{y_m}\n" for x_m, y_m, _ in POINTS_M))
    survey(write_site(rig.site, tmp_path / "site.toml"), folder, points)
    calibration = rfloc.calibrate(rig.site, folder, folder / "survey.csv")

    for ap in site.aps:
        rig.air.world.power_cycle(ap.id)
    rig.air.world.place("ue0", UE_M)
    radios = dict(zip(rig.emulators, rig.open_all(), strict=True))
    epochs = [epoch(rig.site, radios) for _ in range(5)]
    surveyed_m, bare_m = (median_error_m(rig.site, each, epochs) for each in (calibration, None))
    assert surveyed_m < 0.2
    assert bare_m > 0.5


def epoch(site, radios):
    """Asks again if a busy machine made a command late."""
    samples, at_ns = rfloc.snapshot_samples(site), time.time_ns() + 2 * AHEAD_NS
    with ThreadPoolExecutor(len(radios)) as pool:
        pending = {ap: pool.submit(radio.capture, samples, at_ns) for ap, radio in radios.items()}
    try:
        return {ap: future.result() for ap, future in pending.items()}
    except CaptureLostError:
        return epoch(site, radios)


def median_error_m(site, calibration, epochs):
    positioner = rfloc.Positioner(site, calibration, track=False)
    fixes = [fix for snapshots in epochs for fix in positioner.locate(snapshots)]
    return statistics.median([math.dist((f.x_m, f.y_m), UE_M[:2]) for f in fixes] or [math.inf])
