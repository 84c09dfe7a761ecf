"""The bounds and the link budget, held against closed forms and against the simulator."""

import re

import numpy as np
import pytest
from matplotlib.quiver import Quiver
from msgspec.structs import replace
from PIL import Image
from typer.testing import CliRunner

from rfloc.cli.main import build
from rfloc.deployment.plan.advice import advise
from rfloc.deployment.plan.budget import Budget
from rfloc.deployment.plan.placement import placed_site
from rfloc.deployment.plan.plot import plot_plan
from rfloc.deployment.plan.prediction import percentile_m, plan_site, prospects
from rfloc.model.bounds import horizontal_variance_m2, link_information
from rfloc.pipeline.ap import ApPipeline
from rfloc.simulation.world import World
from rfloc.site.load import load_site
from rfloc.site.radio import RadioSettings
from rfloc.site.schema import Ap, Area, Beacon
from rfloc.site.stripe_layout import stripe_site
from rfloc.site.template import bare_site, corridor_area, site_text
from rfloc.study.trial import Trial, run_trial
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import snapshot_samples
from tests.sites import BEND
from tests.study.common import small, with_power


def variance_m2(aps_m, range_m2, arrays=None, phase=np.inf, offset=False, height=False):
    """Of a UE at the origin."""
    count = len(aps_m)
    spreads = (
        np.zeros((count, 3, 3))
        if arrays is None
        else np.tile(np.cov(arrays.T, ddof=0), (count, 1, 1))
    )
    links = link_information(
        -np.array([aps_m], float),
        spreads,
        np.full((1, count), range_m2),
        np.full((1, count), phase),
    )
    known = np.diag([0, 0, 1e12 * (not height), 1e12 * (not offset)])
    return horizontal_variance_m2(known + links.sum(axis=(2, 3)))


def test_the_bound_has_its_closed_forms():
    ring = [(5, 0, 0), (0, 7, 0), (-9, 0, 0), (0, -2, 0)]
    assert variance_m2(ring, 0.04) == pytest.approx(0.04)
    assert variance_m2(ring, 0.04, offset=True) == pytest.approx(0.04)
    pair = np.array([(0, -0.25, 0), (0, 0.25, 0)])
    across_m2 = 10**2 * 1e-3 / (np.pi / 2) ** 2
    assert variance_m2([(-10, 0, 0)], 0.04, pair, 1e-3) == pytest.approx(0.04 + across_m2)


def test_the_bound_of_any_array_is_that_of_numerical_derivatives():
    rng = np.random.default_rng(0)
    aps_m, array = rng.uniform(1, 9, (5, 3)), rng.uniform(-1, 1, (6, 3))

    def whitened(x_m, y_m, z_m, offset_m):
        towards_m = [x_m, y_m, z_m] - aps_m
        ranges_m = np.linalg.norm(towards_m, axis=1)
        phases = 2 * np.pi * (towards_m / ranges_m[:, None]) @ (array - array.mean(axis=0)).T
        return np.r_[(ranges_m + offset_m) / 0.2, phases.ravel() / np.sqrt(6 * 0.01)]

    slopes = np.array([whitened(*step) - whitened(*-step) for step in 1e-5 * np.eye(4)]) / 2e-5
    expected = np.linalg.inv(slopes @ slopes.T)[:2, :2].trace()
    assert variance_m2(aps_m, 0.2**2, array, 0.01, True, True) == pytest.approx(expected, rel=1e-5)


def test_a_percentile_is_that_of_random_errors():
    rms_m = np.repeat([0.1, 0.3, 1.0, np.inf], [6, 3, 1, 5])
    errors_m = np.random.default_rng(0).rayleigh(rms_m[:10] / np.sqrt(2), (20_000, 10))
    assert percentile_m(rms_m) == pytest.approx(np.quantile(errors_m, 0.9), rel=0.02)


def errors_over_bound(site, epochs):
    scores = run_trial(Trial(site, ("default",), "random", epochs))
    bounds_m = prospects(site, np.array([(score.x_m, score.y_m) for score in scores])).single_m
    return np.array([score.error_m for score in scores]) / bounds_m


@pytest.mark.parametrize(("mode", "antennas"), [("shared", 1), ("shared", 2), ("aps", 1)])
def test_errors_meet_the_bound_in_free_space_where_noise_sets_it(mode, antennas):
    site = small(mode, antennas, 0, channel="free-space", hardware="ideal", ap_element="omni")
    ratios = errors_over_bound(with_power(site, -26.0 if mode == "shared" else -22.0), 40)
    assert 0.75 < np.sqrt(np.mean(ratios**2)) < 1.5


def test_errors_in_an_empty_room_are_as_predicted():
    assert 0.5 < np.quantile(errors_over_bound(small(), 20), 0.9) / np.sqrt(np.log(10)) < 2


def test_a_walk_through_a_new_site_in_use_has_the_predicted_error():
    site = placed_site("pluto", Area((0.0, 12.0), (0.0, 8.0)), 4)
    assert site.simulation.in_use
    # One short walk's 90th percentile can be twice another's.
    sites = [replace(site, simulation=replace(site.simulation, seed=seed)) for seed in (0, 1)]
    scores = [score for each in sites for score in run_trial(Trial(each, ("default",), "walk", 60))]
    errors_m = [score.error_m for score in scores]
    predicted_m = percentile_m(plan_site(site, 1000).cells.tracked_m)
    assert 0.5 < np.quantile(errors_m, 0.9) / predicted_m < 2


@pytest.mark.parametrize("mode", ["shared", "free"])
def test_an_ap_hears_at_a_margin_of_0_db_and_not_9_db_below(mode):
    site, place_m = small(mode, 2, 0, channel="free-space", tx_power_dbm=0.0), (9.0, 4.0, 1.5)
    margin_db = Budget(site, site.ues, np.array([place_m])).margins_db[0, 0]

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


def turned(site, facing_deg):
    return replace(site, aps=(*site.aps[:-1], replace(site.aps[-1], facing_deg=facing_deg)))


FREE = small("free")
ONE_ARM = far_beacons(
    replace(row_of_aps(FREE, (0.0, 4.0, 8.0, 12.0), 0.0), area=BEND), (18.0, 14.0, 2.8)
)
ADVICE = {
    "nowhere: no patch": small(),
    "every AP hears one": FREE,
    "to 45.0 m, y 0.0 to 10.0 m": replace(FREE, area=Area((0.0, 45.0), (0.0, 10.0))),
    "from too few sides": replace(small("aps", 1), area=Area((0.0, 45.0), (0.0, 10.0))),
    "APs serve it; add an AP there": with_power(small(antennas=1), -39.0),
    "the best 4 arrays have": stripe_site(bare_site("stripe", corridor_area(16, 3))),
    "no fix anywhere": with_power(small(), -100.0),
    "margin is under 10 dB": with_power(small(), -24.0),
    "none is heard by ap0, ap1, ap2, ap3,": far_beacons(FREE, (15.0, -40.0, 3.0)),
    "ap7 faces a wall, at facing_deg = 20; turn it to about 205": turned(small(), 20.0),
    "a wall hides the floor from ap5": replace(small(), area=BEND, aps=small().aps[5:6]),
    "walls leave 0 of the APs in sight": ONE_ARM,
    "none is in sight of ap0.0, ap4.0": ONE_ARM,
    "no ranges at all": small("free", beacons=0),
    "measure too little": row_of_aps(small(), (0.0, 30.0), 0.0),
    "mirror image": row_of_aps(small(), (0.0, 10.0, 20.0, 30.0), 5.0),
    "2 groups that share no AP": far_beacons(
        row_of_aps(FREE, (0.0, 9.0, 4000.0, 4009.0), 0.0), (5.0, 5.0, 3.0), (4005.0, 5.0, 3.0)
    ),
}


@pytest.mark.parametrize("words", ADVICE)
def test_the_advice_names_the_weakness(words):
    assert words in advise(plan_site(ADVICE[words], 3000))
    assert words not in advise(plan_site(small(), 1000)) or ADVICE[words] == small()


def test_a_plan_with_no_fix_and_no_ue_is_still_drawn():
    figure = plot_plan(plan_site(replace(with_power(FREE, -100.0), ues=())))
    figure.draw_without_rendering()
    assert "no fix" in figure.axes[0].get_title()
    assert "hears no beacon" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_plot_shows_each_facing_and_nothing_off_the_floor():
    site = replace(FREE, area=BEND, aps=FREE.aps[:3])
    axes = plot_plan(plan_site(turned(site, 135.0))).axes[0]
    (arrows,) = (each for each in axes.collections if isinstance(each, Quiver))
    assert np.degrees(np.arctan2(arrows.V, arrows.U)) == pytest.approx([90, 90, 135])
    assert axes.images[0].get_array().mask.mean() == pytest.approx(1 - 96 / 300, abs=0.01)


def test_real_radios_are_planned_for_a_building_in_use_and_others_for_both():
    empty, busy = (advise(plan_site(small("free", in_use=each), 1000)) for each in (False, True))
    figures = re.search("90% .*", busy)[0]
    assert f"in a building in use: {figures}" in empty
    radio = RadioSettings("pluto", "usb:1.4.5")
    real = replace(FREE, aps=tuple(replace(ap, radio=radio) for ap in FREE.aps))
    assert advise(plan_site(real, 1000)) == busy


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


@pytest.mark.parametrize(
    ("walls", "rate_hz", "words"),
    [(None, 100.0, ""), ("south", 100.0, "will not lock to"), (None, 10.0, "needs 25 epochs")],
)
def test_it_warns_of_stripes_on_which_a_walk_will_not_lock(walls, rate_hz, words):
    site = stripe_site(bare_site("stripe", corridor_area(40, 3)), walls=walls)
    text = advise(plan_site(replace(site, clock=replace(site.clock, epoch_rate_hz=rate_hz)), 500))
    assert ("warning" in text) == bool(words)
    assert words in text
    assert ("locked to the phase" in text) == (rate_hz > 10)


def test_the_error_of_a_locked_walk_leaves_out_the_floor_on_which_none_locks():
    site = stripe_site(bare_site("stripe", corridor_area(40, 3)), walls="south")
    text = advise(plan_site(site, 500))
    locked_m, tracked_m = map(float, re.findall(r"([\d.]+) m on a", text))
    assert locked_m < tracked_m / 2  # only so much better a fix counts as locked
