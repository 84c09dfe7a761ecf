"""The bounds and the link budget, held against closed forms and against the simulator."""

import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image
from typer.testing import CliRunner

from rfloc.cli.main import build
from rfloc.deployment.plan.advice import advise
from rfloc.deployment.plan.budget import margins_db
from rfloc.deployment.plan.plot import plot_plan
from rfloc.deployment.plan.prediction import plan_site, prospects
from rfloc.pipeline.ap import ApPipeline
from rfloc.positioning.bounds import position_covariance_m2
from rfloc.simulation.world import World
from rfloc.site.load import load_site
from rfloc.site.schema import Ap, Area, Beacon
from rfloc.site.template import site_text
from rfloc.study.trial import Trial, run_trial
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import snapshot_samples
from tests.study.common import small, with_power


def covariance(aps_m, range_m2, cosine2=np.inf, offset=False, axis=(0, 1, 0)):
    """Of a UE at the origin."""
    count = len(aps_m)
    return position_covariance_m2(
        -np.array([aps_m], float),
        np.tile(axis, (count, 1)),
        np.full((1, count), range_m2),
        np.full((1, count), cosine2),
        offset,
    )[0]


def test_the_bound_has_its_closed_forms():
    ring = [(5, 0, 0), (0, 7, 0), (-9, 0, 0), (0, -2, 0)]
    assert covariance(ring, 0.04) == pytest.approx(0.02 * np.eye(2))
    assert covariance(ring, 0.04, offset=True) == pytest.approx(0.02 * np.eye(2))
    assert covariance([(-10, 0, 0)], 0.04, 1e-4) == pytest.approx(np.diag([0.04, 0.01]))
    assert np.isinf(covariance([(-10, 0, 0), (4, 0, 0)], 0.04)).all()
    assert np.isinf(covariance([(-10, 0, 0)], 0.04, 1e-4, offset=True)).all()


def test_the_bound_with_an_offset_is_that_of_numerical_derivatives():
    aps_m, axis = np.random.default_rng(0).uniform(1, 9, (5, 3)), np.array([0.6, 0.8, 0])

    def whitened(x_m, y_m, offset_m):
        towards_m = [x_m, y_m, 0] - aps_m
        ranges_m = np.linalg.norm(towards_m, axis=1)
        return np.r_[(ranges_m + offset_m) / 0.2, towards_m @ axis / ranges_m / 0.05]

    slopes = np.array([whitened(*step) - whitened(*-step) for step in 1e-5 * np.eye(3)]) / 2e-5
    expected = np.linalg.inv(slopes @ slopes.T)[:2, :2]
    assert covariance(aps_m, 0.2**2, 0.05**2, True, axis) == pytest.approx(expected, rel=1e-5)


def errors_over_bound(site, epochs):
    scores = run_trial(Trial(site, ("default",), "random", epochs))
    bounds_m = prospects(site, np.array([(score.x_m, score.y_m) for score in scores])).bound_m
    return np.array([score.error_m for score in scores]) / bounds_m


@pytest.mark.parametrize(("mode", "antennas"), [("shared", 1), ("shared", 2), ("aps", 1)])
def test_errors_meet_the_bound_in_free_space_where_noise_sets_it(mode, antennas):
    site = small(mode, antennas, 0, channel="free-space", hardware="ideal", ap_element="omni")
    ratios = errors_over_bound(with_power(site, -26.0 if mode == "shared" else -22.0), 40)
    assert 0.75 < np.sqrt(np.mean(ratios**2)) < 1.5


def test_errors_in_the_corridor_are_a_few_times_the_bound():
    assert 1.5 < np.median(errors_over_bound(small(), 20)) < 8


@pytest.mark.parametrize("mode", ["shared", "free"])
def test_an_ap_hears_at_a_margin_of_0_db_and_not_9_db_below(mode):
    site, place_m = small(mode, 2, 0, channel="free-space", tx_power_dbm=0.0), (9.0, 4.0, 1.5)
    margin_db = margins_db(site, site.ues[0], np.array([place_m]))[0, 0]

    def heard(extra_db):
        world = World(with_power(site, extra_db - margin_db))
        world.transmit("ue0", transmit_cycle(site, "ue0"))
        world.place("ue0", place_m)
        ap, samples = ApPipeline(site, "ap0"), snapshot_samples(site)
        snapshots = [world.capture("ap0", samples, epoch * 10**8) for epoch in range(20)]
        return sum(len(ap.process(snapshot).reports) for snapshot in snapshots)

    assert heard(0) >= 18
    assert heard(-9) <= 4


def far_beacons(site, *places_m):
    beacons = [Beacon(id=f"beacon{at}", position_m=place) for at, place in enumerate(places_m)]
    return replace(site, beacons=tuple(beacons))


def row_of_aps(site, xs_m, y_m):
    return replace(site, aps=tuple(Ap(id=f"ap{x}", position_m=(x, y_m, 3.0)) for x in xs_m))


FREE = small("free")
ADVICE = {
    "nowhere: no patch": small(),
    "every AP hears one": FREE,
    "to 45.0 m, y 0.0 to 10.0 m": replace(FREE, area=Area((0.0, 45.0), (0.0, 10.0))),
    "from too few sides": replace(small("aps", 1), area=Area((0.0, 45.0), (0.0, 10.0))),
    "APs serve it; add an AP there": with_power(small(antennas=1), -39.0),
    "no fix anywhere": with_power(small(), -100.0),
    "margin is under 10 dB": with_power(small(), -20.0),
    "none is heard by ap0, ap1, ap2, ap3,": far_beacons(FREE, (15.0, -40.0, 3.0)),
    "no ranges at all": small("free", beacons=0),
    "measure too little": row_of_aps(small(), (0.0, 30.0), 0.0),
    "mirror image": row_of_aps(small(), (0.0, 10.0, 20.0, 30.0), 5.0),
    "2 groups that share no AP": far_beacons(
        row_of_aps(FREE, (0.0, 9.0, 4000.0, 4009.0), 0.0), (5.0, 5.0, 3.0), (4005.0, 5.0, 3.0)
    ),
}


@pytest.mark.parametrize("words", ADVICE)
def test_the_advice_names_the_weakness(words):
    assert words in advise(plan_site(ADVICE[words]))
    assert words not in advise(plan_site(small())) or ADVICE[words] == small()


def test_a_plan_with_no_fix_and_no_ue_is_still_drawn():
    figure = plot_plan(plan_site(replace(with_power(FREE, -100.0), ues=())))
    figure.draw_without_rendering()
    assert "no fix" in figure.axes[0].get_title()
    assert "hears no beacon" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_command_draws_on_the_picture_of_the_floor(tmp_path, caplog):
    site, plot, picture = tmp_path / "site.toml", tmp_path / "plan.png", tmp_path / "floor.png"
    site.write_text(site_text("pluto").replace("# image", "image"))

    def mean_red():
        result = CliRunner().invoke(build(), ["plan", str(site), "-o", str(plot)])
        assert "every AP hears one" in result.stdout
        with Image.open(plot) as drawn:
            return np.asarray(drawn)[..., 0].mean()

    picture.write_text("<svg/>")
    without = mean_red()
    assert "area.image is left out" in caplog.text
    Image.new("RGB", (30, 10), "red").save(picture)
    assert mean_red() > without + 10


def test_specks_in_the_corners_of_a_new_site_are_not_called_weak(tmp_path):
    (tmp_path / "site.toml").write_text(site_text("pluto", 60, 3))
    assert "nowhere" in advise(plan_site(load_site(tmp_path / "site.toml")))
